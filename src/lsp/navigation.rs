//! Hover, go to definition, references and the outline.

use std::ops::Range;
use std::rc::Rc;

use bstr::ByteSlice;
use serde_json::{Value, json};

use super::document::Document;
use super::protocol::symbol_kind;
use super::resolve::{self, Definitions, Found};
use super::workspace::Workspace;
use crate::eval::builtins::reference;
use crate::eval::{library, manual};
use crate::fs::Symbol;
use crate::syntax::outline::{Item, ItemKind, UseKind};
use crate::syntax::words;

const MAX_HOVERED: usize = 8;

/// The name under the cursor.
struct Mention {
    name: Symbol,
    place: Range<usize>,
    is_field: bool,
    /// Where to look back from. A definition counts for itself.
    seen_from: usize,
}

fn touches(place: &Range<usize>, offset: usize) -> bool {
    place.start <= offset && offset <= place.end
}

fn mention_at(document: &Document, offset: usize) -> Option<Mention> {
    let outline = document.outline();
    if let Some(used) = outline.uses.iter().rfind(|used| touches(&used.place, offset)) {
        let is_field = used.kind == UseKind::Field;
        return Some(Mention { name: used.name, place: used.place.clone(), is_field, seen_from: offset });
    }
    let item =
        outline.items.iter().find(|item| item.kind != ItemKind::Rule && touches(&item.place, offset))?;
    let (is_field, seen_from) = (item.kind == ItemKind::Field, item.extent.end);
    Some(Mention { name: item.name, place: item.place.clone(), is_field, seen_from })
}

fn is_standard(workspace: &Workspace, name: Symbol) -> bool {
    workspace.registry.get(name).is_some() || manual::entry(name).is_some()
}

fn definitions(workspace: &mut Workspace, document: &Rc<Document>, mention: &Mention) -> Definitions {
    let name = mention.name;
    let mut found = Definitions { own: Vec::new(), extends_standard: true };
    if !mention.is_field {
        found = resolve::definitions(workspace, document, name, mention.seen_from);
    }
    if found.own.is_empty() && (mention.is_field || !is_standard(workspace, name)) {
        found.own = resolve::anywhere(workspace, document, name);
    }
    found
}

/// The description of a builtin or of a name of the library, in Markdown.
pub fn documentation(workspace: &Workspace, name: &str) -> Option<String> {
    let help = reference::describe(&workspace.registry, name)?;
    let line = |line: &str| match line.strip_prefix(' ') {
        None if !line.is_empty() => format!("```omake\n{line}\n```\n"),
        _ => format!("{}\n", line.trim()),
    };
    Some(help.lines().map(line).collect())
}

/// The defining line, where it is, and the comment above it.
fn describe(found: &Found, from: &Document) -> String {
    let (document, item) = (&found.document, found.item());
    let line = document.text[words::line_at(&document.text, item.place.start)].trim().as_bstr();
    let (file, number) =
        (document.path.display_from(from.path.dir()), document.line_number(item.place.start) + 1);
    let comment = match item.kind {
        ItemKind::Parameter => "A parameter.".to_owned(),
        _ => words::comment_above(&document.text, item.place.start),
    };
    format!("```omake\n{line}\n```\n{file}:{number}\n\n{comment}").trim_end().to_owned()
}

pub fn hover(workspace: &mut Workspace, document: &Rc<Document>, offset: usize) -> Option<Value> {
    let mention = mention_at(document, offset)?;
    let found = definitions(workspace, document, &mention);
    let mut parts: Vec<_> =
        found.own.iter().take(MAX_HOVERED).map(|found| describe(found, document)).collect();
    if found.extends_standard {
        parts.extend(documentation(workspace, &mention.name.to_string()));
    }
    if parts.is_empty() {
        return None;
    }
    let contents = json!({"kind": "markdown", "value": parts.join("\n\n---\n")});
    Some(json!({"contents": contents, "range": document.range(&mention.place)}))
}

pub fn definition(workspace: &mut Workspace, document: &Rc<Document>, offset: usize) -> Option<Value> {
    let Some(mention) = mention_at(document, offset) else {
        let link = document.outline().links.iter().find(|link| touches(&link.place, offset))?;
        let file = workspace.follow(document, link)?;
        let target = match library::get(file) {
            Some(module) => workspace.library_document(module.name),
            None => workspace.document(file),
        };
        return Some(json!([target?.location(&(0..0))]));
    };
    let found = definitions(workspace, document, &mention);
    let mut places: Vec<_> =
        found.own.iter().map(|found| found.document.location(&found.item().place)).collect();
    if found.extends_standard
        && !mention.is_field
        && let Some(entry) = manual::entry(mention.name)
        && let Some(module) = workspace.library_document(entry.file)
    {
        places.push(module.location(&(entry.offset..entry.offset + mention.name.bytes().len())));
    }
    Some(places.into())
}

/// The parameter or private variable that `name` means at `offset`, if it means one.
fn local_binding(document: &Document, name: Symbol, offset: usize) -> Option<&Item> {
    let holds = |item: &&Item| {
        let in_scope = item.scope.as_ref().is_none_or(|scope| touches(scope, offset));
        (item.is_private || item.kind == ItemKind::Parameter) && item.place.start <= offset && in_scope
    };
    // Later definitions in the same scope set the same variable.
    let innermost = document.outline().definitions(name).rfind(holds)?;
    document.outline().definitions(name).filter(holds).find(|item| item.scope == innermost.scope)
}

pub fn references(
    workspace: &mut Workspace,
    document: &Rc<Document>,
    offset: usize,
    with_definitions: bool,
) -> Option<Value> {
    let Mention { name, place, .. } = mention_at(document, offset)?;
    let binding_at =
        |document: &Document, offset| local_binding(document, name, offset).map(|item| item.place.start);
    let binding = binding_at(document, place.start);
    let mut documents =
        if binding.is_some() { vec![Rc::clone(document)] } else { workspace.project(document.path) };
    documents.retain(|other| other.mentions(name));
    documents.sort_by(|left, right| left.path.cmp_names(right.path));
    let mut locations = Vec::new();
    for other in documents {
        let outline = other.outline();
        let uses = outline.uses.iter().filter(|used| used.name == name).map(|used| &used.place);
        // `+=` reads as well.
        let defined = outline.definitions(name).filter(|item| with_definitions || !item.replaces);
        let mut places: Vec<_> = uses.chain(defined.map(|item| &item.place)).collect();
        places.retain(|place| binding_at(&other, place.start) == binding);
        places.sort_by_key(|place| place.start);
        locations.extend(places.into_iter().map(|place| other.location(place)));
    }
    Some(locations.into())
}

/// Rules, functions, objects and variables, each within what holds it.
pub fn outline(document: &Document) -> Value {
    /// JSON is written by recursion, and nobody reads an outline deeper than this.
    const MAX_DEPTH: usize = 16;
    let items = &document.outline().items;
    let mut children: Vec<Vec<Value>> = vec![Vec::new(); items.len()];
    let mut top = Vec::new();
    for (index, item) in items.iter().enumerate().rev() {
        let depth = std::iter::successors(item.parent, |&parent| items[parent].parent).count();
        if item.kind == ItemKind::Parameter || item.name.bytes().is_empty() || depth > MAX_DEPTH {
            continue;
        }
        let own: Value = std::mem::take(&mut children[index]).into_iter().rev().collect();
        let symbol = json!({
            "name": item.name.to_string(),
            "kind": symbol_kind(item.kind),
            "range": document.range(&item.extent),
            "selectionRange": document.range(&item.place),
            "children": own,
        });
        item.parent.map_or(&mut top, |parent| &mut children[parent]).push(symbol);
    }
    top.into_iter().rev().collect()
}
