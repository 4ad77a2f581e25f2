//! What the interpreter comes to use while it runs a rule's body, and that the body's text does not show.

use rustc_hash::FxHashSet;

use super::{PathId, Stamp, Symbol, sys};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum NameKind {
    Variable,
    Environment,
    Alias,
}

pub type Name = (NameKind, Symbol);

pub struct Uses {
    /// The file clock when the job began.
    began: i64,
    pub names: FxHashSet<Name>,
    opened: Vec<(PathId, Stamp)>,
    ran_command: bool,
    written: FxHashSet<PathId>,
}

impl Uses {
    pub fn starting_now() -> Self {
        Self {
            began: sys::file_clock(),
            names: FxHashSet::default(),
            opened: Vec::new(),
            ran_command: false,
            written: FxHashSet::default(),
        }
    }

    pub(super) fn opened(&mut self, path: PathId, stamp: Stamp) {
        // What has changed since a command ran is the job's own work.
        if !stamp.kind.exists() || stamp.kind.is_file() && !(self.ran_command && stamp.changed >= self.began)
        {
            self.opened.push((path, stamp));
        }
    }

    pub(super) fn ran_command(&mut self) {
        self.ran_command = true;
    }

    pub(super) fn wrote(&mut self, path: PathId) {
        self.written.insert(path);
    }

    /// The files that were there before the job and that it only read, or else those that it did not find.
    pub fn files(&self, were_there: bool) -> impl Iterator<Item = PathId> {
        // A command may have written any of them, as TeX does the files by which its rule tells when to stop.
        let is_own_work = |&(path, stamp): &(PathId, Stamp)| {
            self.written.contains(&path) || self.ran_command && sys::stamp(path).trimmed() != stamp
        };
        let files =
            self.opened.iter().filter(move |file| file.1.kind.exists() == were_there && !is_own_work(file));
        files.map(|file| file.0)
    }
}
