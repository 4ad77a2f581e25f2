//! Describes the public names of the standard library, from its text and from its page of the manual.

use std::sync::LazyLock;

use bstr::ByteSlice;
use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::library;
use crate::fs::Symbol;
use crate::syntax::outline::{ItemKind, Outline};
use crate::syntax::{self, words};

const PAGE: &str = include_str!("../../docs/stdlib.md");

/// The first definition of a name.
pub struct Entry {
    pub is_function: bool,
    /// The file's path within the library.
    pub file: &'static str,
    pub text: &'static [u8],
    /// Where in `text` the name stands.
    pub offset: usize,
}

static ENTRIES: LazyLock<IndexMap<Symbol, Entry, FxBuildHasher>> = LazyLock::new(|| {
    let mut entries = IndexMap::default();
    for module in library::modules() {
        let reader = || syntax::codec::Reader::new(module.tree, module.source())?.get();
        let Some(tree) = syntax::with_deep_stack(reader) else { continue };
        for item in Outline::of(&tree, module.text).items {
            let is_internal = item.name.bytes().starts_with(b"Omk") || item.name.bytes().starts_with(b"omk-");
            let is_global = item.scope.is_none() && item.parent.is_none() && !item.is_private;
            if is_global && !is_internal && matches!(item.kind, ItemKind::Variable | ItemKind::Function) {
                let (is_function, offset) = (item.kind == ItemKind::Function, item.place.start);
                entries.entry(item.name).or_insert(Entry {
                    is_function,
                    file: module.name,
                    text: module.text,
                    offset,
                });
            }
        }
    }
    entries
});

pub fn entries() -> impl Iterator<Item = (Symbol, &'static Entry)> {
    ENTRIES.iter().map(|(name, entry)| (*name, entry))
}

pub fn entry(name: Symbol) -> Option<&'static Entry> {
    ENTRIES.get(&name)
}

/// What a project has to `open` to have `name`.
pub fn module_defining(name: Symbol) -> Option<&'static str> {
    let file = entry(name)?.file;
    Some(if file.starts_with("build/ocaml/") { "build/OCaml" } else { file.trim_end_matches(".om") })
}

/// The line that defines `name`, and paragraphs about it.
pub fn describe(name: Symbol) -> Option<(String, Vec<String>)> {
    let found = entry(name)?;
    let line = found.text[words::line_at(found.text, found.offset)].to_str_lossy();
    let usage = line.trim().trim_start_matches("public.");
    let usage = if found.is_function { usage.trim_end_matches([' ', '=']) } else { usage };
    let mut paragraphs = from_page(&name.to_string());
    let comment = words::comment_above(found.text, found.offset).replace('\n', " ");
    if paragraphs.is_empty() && !comment.is_empty() {
        paragraphs.push(comment);
    }
    paragraphs.push(format!("From `open {}`.", module_defining(name)?));
    Some((usage.to_owned(), paragraphs))
}

fn mentions(text: &str, name: &str) -> bool {
    [format!("`{name}`"), format!("`{name}("), format!("`$({name})`")].iter().any(|form| text.contains(form))
}

/// The cells of the table row for `name`, each under its heading; or else the sentences that mention it.
fn from_page(name: &str) -> Vec<String> {
    let cells = |row: &'static str| row.trim_matches('|').split('|').map(str::trim);
    for table in PAGE.split("\n\n").filter(|block| block.starts_with('|')) {
        let mut rows = table.lines();
        let headings = rows.next().unwrap_or_default();
        if let Some(row) = rows.find(|row| cells(row).next().is_some_and(|names| mentions(names, name))) {
            let shared = cells(row).next().filter(|names| names.matches('`').count() > 2);
            let filled = cells(headings).zip(cells(row)).skip(1).filter(|(_, cell)| !cell.is_empty());
            let lines = filled.map(|(heading, cell)| format!("{heading}: {cell}."));
            return shared.map(|names| format!("For {names}:")).into_iter().chain(lines).collect();
        }
    }
    let family =
        ["Copy", "Install"].into_iter().find(|ending| name.len() > ending.len() && name.ends_with(ending));
    let prose =
        PAGE.split("\n\n").filter(|block| !block.starts_with(['|', '#']) && !block.starts_with("```"));
    let is_about = |sentence: &&str| match family {
        Some(ending) => sentence.contains(&format!("`...{ending}(")),
        None => mentions(sentence, name),
    };
    let sentences =
        prose.flat_map(|block| block.split_inclusive(". ").flat_map(|part| part.split_inclusive(".\n")));
    sentences.filter(is_about).take(1).map(|sentence| sentence.trim().replace('\n', " ")).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_public_name_of_the_library_is_described() {
        let is_bare = |name: &_| super::describe(*name).is_none_or(|(_, paragraphs)| paragraphs.len() < 2);
        let bare: Vec<_> =
            super::entries().map(|(name, _)| name).filter(is_bare).map(|name| name.to_string()).collect();
        assert!(super::entries().count() > 150 && bare.is_empty(), "{bare:?}");
    }
}
