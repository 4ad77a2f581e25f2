//! Finds the definitions that can reach a place, by reading backwards: up the file, into what it has opened or
//! included, and on from the `.SUBDIRS` that led to it.

use std::ops::ControlFlow;
use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::document::Document;
use super::workspace::{Workspace, root_file};
use crate::fs::{PathId, Symbol};
use crate::syntax::outline::{Item, ItemKind};

/// An item of a document.
pub struct Found {
    pub document: Rc<Document>,
    index: usize,
}

impl Found {
    pub fn item(&self) -> &Item {
        &self.document.outline().items[self.index]
    }
}

#[derive(Default)]
pub struct Definitions {
    /// The latest first.
    pub own: Vec<Found>,
    /// None of them hides what is predefined or the library's.
    pub extends_standard: bool,
}

struct Search<'a> {
    workspace: &'a mut Workspace,
    seen: FxHashSet<PathId>,
    visit: &'a mut dyn FnMut(Found) -> ControlFlow<()>,
}

fn reaches(item: &Item, offset: usize, is_own_file: bool) -> bool {
    let is_defined = match item.kind {
        ItemKind::Rule => return false,
        ItemKind::Function | ItemKind::Parameter => item.place.start <= offset,
        _ => item.extent.end <= offset,
    };
    let in_scope = item.scope.as_ref().is_none_or(|scope| scope.start <= offset && offset <= scope.end);
    is_defined && in_scope && (is_own_file || !item.is_private)
}

impl Search<'_> {
    fn file(&mut self, document: &Rc<Document>, offset: usize, is_own: bool) -> ControlFlow<()> {
        if !self.seen.insert(document.path) {
            return ControlFlow::Continue(());
        }
        let outline = document.outline();
        let mut links =
            outline.links.iter().filter(|link| !link.is_directory && link.place.end <= offset).collect();
        for (index, item) in outline.items.iter().enumerate().rev() {
            self.links_after(document, &mut links, item.place.start)?;
            if reaches(item, offset, is_own) {
                (self.visit)(Found { document: Rc::clone(document), index })?;
            }
        }
        self.links_after(document, &mut links, 0)
    }

    fn links_after(
        &mut self,
        document: &Document,
        links: &mut Vec<&crate::syntax::outline::Link>,
        offset: usize,
    ) -> ControlFlow<()> {
        while let Some(link) = links.pop_if(|link| link.place.start >= offset) {
            let file = self.workspace.follow(document, link);
            if let Some(included) = file.and_then(|file| self.workspace.document(file)) {
                self.file(&included, usize::MAX, false)?;
            }
        }
        ControlFlow::Continue(())
    }

    /// The build files of the directories from that of `path` up to the root.
    fn above(&mut self, path: PathId) -> ControlFlow<()> {
        let Some(root) = root_file(path).filter(|&root| root != path) else {
            return ControlFlow::Continue(());
        };
        let dirs = path.dir().ancestors().take_while(|dir| dir.is_within(root.dir()));
        let mut child = path.dir();
        for file in dirs.map(|dir| dir.join("OMakefile")).chain([root]) {
            let Some(parent) = self.workspace.document(file) else { continue };
            let links = &parent.outline().links;
            let entry = links.iter().find(|link| link.is_directory && file.dir().join(&link.name) == child);
            self.file(&parent, entry.map_or(usize::MAX, |link| link.place.start), false)?;
            child = file.dir();
        }
        ControlFlow::Continue(())
    }
}

/// Visits the project's definitions that reach `offset`, the latest first, until `visit` breaks.
pub fn in_reach(
    workspace: &mut Workspace,
    document: &Rc<Document>,
    offset: usize,
    visit: &mut dyn FnMut(Found) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let mut search = Search { workspace, seen: FxHashSet::default(), visit };
    search.file(document, offset, true)?;
    search.above(document.path)
}

/// The definitions that make up the value of `name` at `offset`.
pub fn definitions(
    workspace: &mut Workspace,
    document: &Rc<Document>,
    name: Symbol,
    offset: usize,
) -> Definitions {
    let mut own = Vec::new();
    let flow = in_reach(workspace, document, offset, &mut |found| {
        if found.item().name != name {
            return ControlFlow::Continue(());
        }
        let replaces = found.item().replaces;
        own.push(found);
        if replaces { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    Definitions { own, extends_standard: flow.is_continue() }
}

/// Every definition of `name` that could be meant at all: a function sees its caller's variables, and a method may
/// be any object's.
pub fn anywhere(workspace: &mut Workspace, from: &Document, name: Symbol) -> Vec<Found> {
    let mut found = Vec::new();
    for document in workspace.project(from.path).into_iter().filter(|document| document.mentions(name)) {
        for (index, item) in document.outline().items.iter().enumerate() {
            if item.name == name
                && item.kind != ItemKind::Rule
                && (!item.is_private || document.path == from.path)
            {
                found.push(Found { document: Rc::clone(&document), index });
            }
        }
    }
    found.sort_by_key(|found| (found.item().kind == ItemKind::Parameter, found.document.path != from.path));
    found
}
