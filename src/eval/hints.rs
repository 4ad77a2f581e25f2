//! Works out why a name is unbound. It runs only for an error that is shown.

use super::{manual, modules};
use crate::diagnostic::Step;
use crate::fs::Symbol;
use crate::syntax::outline::{Item, ItemKind, Outline};
use crate::syntax::{Span, habits, words};

/// A likely cause, which takes the place of a guess at the spelling.
pub struct Cause {
    pub note: Option<Step>,
    pub help: String,
}

pub fn of_unbound(name: Symbol, used_at: Option<Span>) -> Option<Cause> {
    if let Some(cause) = out_of_reach(name, used_at) {
        return Some(cause);
    }
    let help = if let Some(counterpart) = habits::counterpart(name.bytes()) {
        counterpart.to_owned()
    } else if let [b'@', function @ ..] = name.bytes()
        && !function.is_empty()
    {
        "`@` silences a command; a call of a function takes none".to_owned()
    } else if let b"@" | b"<" | b"^" | b"+" | b"*" = name.bytes() {
        format!("`${name}` has a value only in a rule's body; `$`{name}` puts off reading it until then")
    } else {
        format!("the standard library defines it: add `open {}`", manual::module_defining(name)?)
    };
    Some(Cause { note: None, help })
}

/// A definition that the project has, and why it does not reach `used_at`.
fn out_of_reach(name: Symbol, used_at: Option<Span>) -> Option<Cause> {
    let mut trees = modules::project_trees();
    trees.sort_by_key(|tree| Some(tree.block.span.source) != used_at.map(|span| span.source));
    for tree in trees {
        let source = tree.block.span.source;
        if words::occurrences(source.text(), name.bytes()).next().is_none() {
            continue;
        }
        let outline = Outline::of(tree, source.text());
        let use_offset = used_at.filter(|span| span.source == source).map(|span| span.start as usize);
        // The nearest one above the use comes first.
        let mut items: Vec<_> = outline.definitions(name).collect();
        items.sort_by_key(|item| use_offset.map(|at| (item.place.start > at, item.place.start.abs_diff(at))));
        for item in items {
            if let Some(help) = obstacle(item, use_offset) {
                let span = Span { source, start: item.place.start as u32, end: item.place.end as u32 };
                let note =
                    Step { what: format!("`{name}` is defined here"), location: Some(span.location()) };
                return Some(Cause { note: Some(note), help: help.to_owned() });
            }
        }
    }
    None
}

/// `use_offset` is `None` for a use in another file.
fn obstacle(item: &Item, use_offset: Option<usize>) -> Option<&'static str> {
    if matches!(item.kind, ItemKind::Parameter | ItemKind::Field) {
        return None;
    }
    let is_confined =
        item.scope.as_ref().is_some_and(|scope| use_offset.is_none_or(|at| !scope.contains(&at)));
    Some(match use_offset {
        // That is the failed `+=` itself, or a definition in terms of itself.
        Some(at) if item.extent.contains(&at) => return None,
        Some(at) if at < item.place.start => "that definition comes later; a file is read from the top down",
        None if item.is_private => "that definition is private to its file",
        _ if is_confined => "that definition ends with its block; end the block with `export` to keep it",
        None => "that definition had not run, or was in a directory that does not `export` it to this one",
        Some(_) => "that definition did not run, or is on another line of a rule's body, outside a `section`",
    })
}
