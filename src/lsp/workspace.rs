//! The build files that the server knows: the editor's text for those that are open, and the disk's for the rest.

use std::rc::Rc;

use bstr::ByteSlice;
use rustc_hash::FxHashMap;
use serde_json::Value;

use super::document::Document;
use super::protocol;
use crate::eval::{Registry, library};
use crate::fs::{Entry, EntryKind, PathId, Stamp, sys};
use crate::rules::ROOT_FILES;
use crate::syntax::outline::Link;

pub struct Workspace {
    pub registry: Registry,
    open: FxHashMap<PathId, Rc<Document>>,
    read: FxHashMap<PathId, (Stamp, Rc<Document>)>,
    /// The build files under each root.
    projects: FxHashMap<PathId, Vec<PathId>>,
    /// What is left to do while the editor is quiet.
    unlisted: Vec<(PathId, PathId)>,
    unparsed: Vec<PathId>,
    /// An editor can only show files, so the embedded library is written out when first needed.
    library_copy: Option<tempfile::TempDir>,
}

fn is_file(path: PathId) -> bool {
    sys::stamp(path).kind.is_file()
}

/// The file that the project around `path` starts from.
pub fn root_file(path: PathId) -> Option<PathId> {
    path.dir().ancestors().flat_map(|dir| ROOT_FILES.map(|name| dir.join(name))).find(|&file| is_file(file))
}

fn is_build_file(name: &[u8]) -> bool {
    (name.starts_with(b"OMakefile") || name == b"OMakeroot" || name.ends_with(b".om"))
        && !name.ends_with(b".omc")
        && !name.ends_with(b"~")
}

impl Workspace {
    pub fn new() -> Workspace {
        let (open, read, projects, unlisted, unparsed) = Default::default();
        Workspace {
            registry: crate::rules::registry(),
            open,
            read,
            projects,
            unlisted,
            unparsed,
            library_copy: None,
        }
    }

    pub fn open(&mut self, path: PathId, uri: Value, text: &str) {
        if self.open.insert(path, Rc::new(Document::new(path, uri, text.into()))).is_some() {
            return;
        }
        let Some(root) = root_file(path).map(PathId::dir) else { return };
        if !self.projects.contains_key(&root) {
            self.look_for_new_files(path);
        }
        self.add(root, path);
    }

    pub fn close(&mut self, path: PathId) {
        self.open.remove(&path);
    }

    pub fn open_documents(&self) -> Vec<PathId> {
        self.open.keys().copied().collect()
    }

    /// Has the directories of the project around `path` listed again. Names in `.SUBDIRS` may be computed, so
    /// following them would miss files.
    pub fn look_for_new_files(&mut self, path: PathId) {
        if let Some(root) = root_file(path).map(PathId::dir) {
            self.projects.entry(root).or_default();
            self.unlisted.retain(|&(owner, _)| owner != root);
            self.unlisted.push((root, root));
        }
    }

    fn add(&mut self, root: PathId, file: PathId) {
        let files = self.projects.entry(root).or_default();
        if !files.contains(&file) {
            files.push(file);
            self.unparsed.push(file);
        }
    }

    fn list_one_directory(&mut self) -> bool {
        let Some((root, dir)) = self.unlisted.pop() else { return false };
        let entries = Entry::read_all(dir).unwrap_or_default();
        let starts_project = entries.iter().any(|entry| entry.name.as_ref() == b"OMakeroot");
        if starts_project && dir != root {
            return true;
        }
        for entry in entries.iter().filter(|entry| !entry.name.as_ref().starts_with(b".")) {
            if entry.kind == EntryKind::Directory {
                self.unlisted.push((root, dir.join(&entry.name)));
            } else if is_build_file(entry.name.as_ref()) {
                self.add(root, dir.join(&entry.name));
            }
        }
        true
    }

    /// Does a small piece of work that a later request would need. False if there is none left.
    pub fn read_ahead(&mut self) -> bool {
        if self.list_one_directory() {
            return true;
        }
        let Some(path) = self.unparsed.pop() else { return false };
        if let Some(document) = self.document(path) {
            // An included file may have any name.
            for link in document.outline().links.iter().filter(|link| !link.is_directory) {
                if let Some(file) =
                    self.follow_nearby(&document, link).filter(|&file| !library::contains(file))
                    && let Some(root) = root_file(path)
                {
                    self.add(root.dir(), file);
                }
            }
        }
        true
    }

    /// The file as it is now.
    pub fn document(&mut self, path: PathId) -> Option<Rc<Document>> {
        if let Some(document) = self.open.get(&path) {
            return Some(Rc::clone(document));
        }
        let stamp = sys::stamp(path);
        if let Some((known, document)) = self.read.get(&path)
            && *known == stamp
        {
            return Some(Rc::clone(document));
        }
        // Reading a pipe would never end.
        if !stamp.kind.is_file() {
            return None;
        }
        let document =
            Rc::new(Document::new(path, protocol::uri_of(path), std::fs::read(path.to_path_buf()).ok()?));
        self.read.insert(path, (stamp, Rc::clone(&document)));
        Some(document)
    }

    fn project_files(&mut self, path: PathId) -> Vec<PathId> {
        while self.list_one_directory() {}
        let files = root_file(path).and_then(|root| self.projects.get(&root.dir()));
        let mut files = files.cloned().unwrap_or_default();
        if !files.contains(&path) {
            files.push(path);
        }
        files
    }

    /// All the build files of the project around `path`.
    pub fn project(&mut self, path: PathId) -> Vec<Rc<Document>> {
        self.project_files(path).into_iter().filter_map(|file| self.document(file)).collect()
    }

    /// A copy on disk of the file `name` of the embedded library.
    pub fn library_document(&mut self, name: &str) -> Option<Rc<Document>> {
        if self.library_copy.is_none() {
            let folder = tempfile::Builder::new().prefix("omk-stdlib-").tempdir().ok()?;
            for module in library::modules() {
                let file = folder.path().join(module.name);
                std::fs::create_dir_all(file.parent()?)
                    .and_then(|()| std::fs::write(&file, module.text))
                    .ok()?;
            }
            self.library_copy = Some(folder);
        }
        self.document(PathId::from_path(self.library_copy.as_ref()?.path()).ok()?.join(name))
    }

    /// Looks where `OMAKEPATH` leads by default.
    fn follow_nearby(&self, from: &Document, link: &Link) -> Option<PathId> {
        let (here, standard) = (from.path.dir(), library::directory(from.path));
        let root = || root_file(from.path).map_or(here, PathId::dir);
        let name = link.name.trim_with(|mark| mark == '"' || mark == '\'');
        let (dirs, name) = match name.split_once_str("/") {
            Some((b"$(STDLIB)", rest)) => (vec![standard], rest),
            Some((b"$(ROOT)", rest)) => (vec![root()], rest),
            _ if link.is_directory => (vec![here], name),
            _ => (vec![here, standard, root()], name),
        };
        let endings: &[&[u8]] = if link.is_directory { &[b"/OMakefile"] } else { &[b".om", b""] };
        let mut candidates =
            dirs.iter().flat_map(|dir| endings.iter().map(|ending| dir.join([name, ending].concat())));
        candidates
            .find(|&file| library::get(file).is_some() || self.open.contains_key(&file) || is_file(file))
    }

    /// The file that `link` names. If a variable or `OMAKEPATH` says where, any of the project's by that name.
    pub fn follow(&mut self, from: &Document, link: &Link) -> Option<PathId> {
        let nearby = self.follow_nearby(from, link);
        if nearby.is_some() || link.is_directory {
            return nearby;
        }
        let tail = link.name.rsplit_str(")").next()?.trim_start_with(|letter| letter == '/' || letter == '.');
        let endings = [[b"/", tail, b".om"].concat(), [b"/", tail].concat()];
        let is_named =
            |file: &PathId| endings.iter().any(|ending| file.to_bytes().replace("\\", "/").ends_with(ending));
        self.project_files(from.path).into_iter().find(is_named)
    }
}
