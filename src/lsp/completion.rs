//! Completes names: those in reach, the library's and the builtins; methods after a dot; modules after `open`.

use std::ops::ControlFlow;
use std::rc::Rc;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use serde_json::{Value, json};

use super::document::Document;
use super::protocol::completion_kind as kind;
use super::workspace::Workspace;
use super::{navigation, resolve};
use crate::eval::{library, manual};
use crate::syntax::outline::ItemKind;
use crate::syntax::words::{self, is_name_byte};

const KEYWORDS: &str = "case catch class declare default else elseif export extends finally if include match open \
                        private public return section switch try value when while";

/// The first of each name stays.
#[derive(Default)]
struct Offers(IndexMap<String, Offer, FxBuildHasher>);

struct Offer {
    kind: u8,
    is_standard: bool,
}

impl Offers {
    fn add(&mut self, name: impl ToString, kind: u8, is_standard: bool) {
        self.0.entry(name.to_string()).or_insert(Offer { kind, is_standard });
    }
}

fn kind_of(item: ItemKind) -> u8 {
    match item {
        ItemKind::Function => kind::FUNCTION,
        ItemKind::Object => kind::CLASS,
        ItemKind::Field => kind::FIELD,
        ItemKind::Variable | ItemKind::Parameter | ItemKind::Rule => kind::VARIABLE,
    }
}

pub fn list(workspace: &mut Workspace, document: &Rc<Document>, offset: usize) -> Value {
    let line = &document.text[words::line_at(&document.text, offset).start..offset];
    let mut typed = line.iter().rev().take_while(|&&byte| is_name_byte(byte)).count();
    let before = line[..line.len() - typed].trim_ascii_start();
    let mut offers = Offers::default();
    if before.starts_with(b"open ") || before.starts_with(b"include ") && !before.contains(&b'$') {
        typed = line.iter().rev().take_while(|byte| !byte.is_ascii_whitespace()).count();
        let names = library::modules().iter().map(|module| module.name.trim_end_matches(".om"));
        let public = names.filter(|name| name.matches('/').count() == 1);
        public.for_each(|name| offers.add(name, kind::MODULE, false));
    } else if before.ends_with(b".") && !before.ends_with(b"private.") && !before.ends_with(b"public.") {
        members(workspace, document, &mut offers);
    } else {
        names(workspace, document, offset, &mut offers);
        if before.is_empty() {
            KEYWORDS.split(' ').for_each(|word| offers.add(word, kind::KEYWORD, true));
        }
    }
    let prefix = &line[line.len() - typed..];
    let matches =
        |name: &str| name.as_bytes().get(..typed).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
    // Names have dashes, so the editor's own idea of a word will not do.
    let range = document.range(&(offset - typed..offset));
    let item = |(name, offer): (String, Offer)| {
        let edit = json!({"range": range, "newText": name});
        json!({"label": name, "kind": offer.kind, "textEdit": edit, "data": offer.is_standard})
    };
    offers.0.into_iter().filter(|(name, _)| matches(name)).map(item).collect()
}

fn names(workspace: &mut Workspace, document: &Rc<Document>, offset: usize, offers: &mut Offers) {
    let _ = resolve::in_reach(workspace, document, offset, &mut |found| {
        let item = found.item();
        offers.add(item.name, kind_of(item.kind), !item.replaces);
        ControlFlow::Continue(())
    });
    for (name, entry) in manual::entries() {
        offers.add(name, if entry.is_function { kind::FUNCTION } else { kind::VARIABLE }, true);
    }
    for builtin in workspace.registry.families.iter().flat_map(|(_, builtins)| *builtins) {
        offers.add(builtin.name, if builtin.arity.max == 0 { kind::VARIABLE } else { kind::FUNCTION }, true);
    }
    workspace.registry.classes.iter().for_each(|class| offers.add(class.name, kind::CLASS, true));
}

/// Only evaluation knows an object's class, so these are the members of all.
fn members(workspace: &Workspace, document: &Document, offers: &mut Offers) {
    let items = &document.outline().items;
    for item in items.iter().filter(|item| item.kind != ItemKind::Rule) {
        if item.parent.is_some_and(|parent| items[parent].kind == ItemKind::Object) {
            offers.add(item.name, kind_of(item.kind), false);
        }
    }
    for method in workspace.registry.classes.iter().flat_map(|class| class.methods) {
        offers.add(method.name, kind::METHOD, true);
    }
}

/// Fills in the item that the user has selected.
pub fn with_documentation(workspace: &Workspace, mut item: Value) -> Value {
    if item["data"] == true
        && let Some(text) = item["label"].as_str().and_then(|name| navigation::documentation(workspace, name))
    {
        item["documentation"] = json!({"kind": "markdown", "value": text});
    }
    item
}
