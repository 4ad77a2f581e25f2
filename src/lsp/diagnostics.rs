//! What is wrong with a document: its syntax error, a build's warnings, and the errors that a build would run into.

use std::ops::{ControlFlow, Range};
use std::rc::Rc;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashSet};
use serde_json::{Value, json};

use super::document::Document;
use super::protocol::severity::{ERROR, WARNING};
use super::resolve;
use super::workspace::Workspace;
use crate::diagnostic::near_miss;
use crate::eval::{library, manual};
use crate::fs::{Symbol, sys};
use crate::syntax::outline::UseKind;
use crate::syntax::{habits, words};

/// A shorter name is close to too many others.
const MIN_GUESSED_LENGTH: usize = 4;

fn diagnostic(
    document: &Document,
    place: Range<usize>,
    severity: u8,
    message: &str,
    help: Option<String>,
) -> Value {
    let message = help.map_or_else(|| message.to_owned(), |help| format!("{message}; {help}"));
    // A statement of several lines is marked on its first.
    let place = place.start..place.end.min(words::line_at(&document.text, place.start).end);
    json!({"range": document.range(&place), "severity": severity, "source": "omk", "message": message})
}

pub fn of(workspace: &mut Workspace, document: &Rc<Document>) -> Vec<Value> {
    let analysis = document.analysis();
    if let Some(error) = &analysis.error {
        let place = error.span.start as usize..error.span.end as usize;
        return vec![diagnostic(document, place, ERROR, &error.message, error.advice(&document.text))];
    }
    let mut found = Vec::new();
    for warning in &analysis.warnings {
        let mut is_read = |name: Symbol| {
            let project = workspace.project(document.path);
            library::mentions(name) || project.iter().any(|other| words::may_read(&other.text, name.bytes()))
        };
        if !warning.unless_read.is_some_and(&mut is_read) {
            let place = warning.span.start as usize..warning.span.end as usize;
            let (message, help) = (warning.message.to_string(), warning.help.to_string());
            found.push(diagnostic(document, place, WARNING, &message, Some(help)));
        }
    }
    for place in &analysis.outline.actions {
        let line = &document.text[place.clone()];
        if let Some(help) = habits::of_directive(line)
            && document.outline().definitions(Symbol::new(words::split_name(line).0)).next().is_none()
        {
            found.push(diagnostic(
                document,
                place.clone(),
                WARNING,
                "this is Make's syntax",
                Some(help.to_owned()),
            ));
        }
    }
    found.extend(unknown_names(workspace, document));
    found
}

/// Names that nothing defines. One may still come from the command line, so it takes a likely mend to warn.
fn unknown_names(workspace: &mut Workspace, document: &Rc<Document>) -> Vec<Value> {
    let mut reads: IndexMap<Symbol, Vec<&Range<usize>>, FxBuildHasher> = IndexMap::default();
    for used in document.outline().uses.iter().filter(|used| used.kind == UseKind::Read) {
        reads.entry(used.name).or_default().push(&used.place);
    }
    let mut known: FxHashSet<Symbol> = workspace.registry.names().collect();
    known.extend(manual::entries().map(|(name, _)| name));
    let methods = workspace.registry.classes.iter().flat_map(|class| class.methods);
    known.extend(methods.map(|method| Symbol::new(method.name)));
    known.extend(document.outline().items.iter().map(|item| item.name));
    let _ = resolve::in_reach(workspace, document, document.text.len(), &mut |found| {
        known.insert(found.item().name);
        ControlFlow::Continue(())
    });
    let mut found = Vec::new();
    for (name, places) in reads.into_iter().filter(|(name, _)| !known.contains(name)) {
        let Some(help) = mend(name, &known) else { continue };
        // Any other mention may bind it: a `catch`, a `declare`, a test with `defined`.
        let is_only_read = words::occurrences(&document.text, name.bytes()).count() == places.len();
        if is_only_read
            && sys::env_var(name.bytes()).is_none()
            && resolve::anywhere(workspace, document, name).is_empty()
        {
            let message = format!("nothing defines `{name}`");
            let mark = |place: &Range<usize>| {
                diagnostic(document, place.clone(), WARNING, &message, Some(help.clone()))
            };
            found.extend(places.into_iter().map(mark));
        }
    }
    found
}

fn mend(name: Symbol, known: &FxHashSet<Symbol>) -> Option<String> {
    if let Some(counterpart) = habits::counterpart(name.bytes()) {
        return Some(counterpart.to_owned());
    }
    if name.bytes().len() < MIN_GUESSED_LENGTH {
        return None;
    }
    let is_upper = |name: &Symbol| !name.bytes().iter().any(u8::is_ascii_lowercase);
    let alike = known.iter().filter(|other| is_upper(other) == is_upper(&name));
    near_miss(name.bytes(), alike).map(|near| format!("did you mean `{near}`?"))
}
