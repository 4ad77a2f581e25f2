//! What a job read, wrote and looked for, and how well that is known. It does not know who found that out.

mod fact;
mod traced;

use rustc_hash::FxHashSet;

pub use fact::{Aspect, Fact, ReadNames};
pub use traced::Surroundings;

use crate::fs::PathId;

/// How well a job's reads and writes are known.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Grade {
    /// Every word of the command is understood, and the tool listed what it read.
    #[default]
    Reported,
    /// The file system calls of the command and all its children were seen.
    Traced,
    /// It may have read more, for this reason.
    Partial(String),
}

/// The names that a job found in a directory.
#[derive(Clone, Debug, PartialEq)]
pub struct Listing {
    pub dir: PathId,
    /// Sorted.
    pub names: Vec<Vec<u8>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Evidence {
    pub grade: Grade,
    /// Files count by their content, and directories by being there.
    pub read: Vec<PathId>,
    /// Places where the job would have found a file had there been one.
    pub absent: Vec<PathId>,
    /// Symbolic links on the way to any of those, with their targets.
    pub links: Vec<(PathId, Vec<u8>)>,
    pub listed: Vec<Listing>,
    /// Directories in which it looked in vain for files that it then read elsewhere. They are not in `absent`.
    pub searched: Vec<Listing>,
    /// What the job made, changed or removed, beyond its outputs and its known side outputs.
    pub written: Vec<PathId>,
    /// What the job found depends on where the project lies.
    pub path_bound: bool,
    /// Its outputs are expected to hold the project's path.
    pub embeds_path: bool,
    /// Why files do not tell the whole story: it used the network, the terminal or the clock, or left a process.
    pub unrepeatable: Option<String>,
}

impl Evidence {
    /// For a job of which only `read` is known.
    pub fn of_files(read: Vec<PathId>) -> Self {
        Self { read, ..Self::default() }
    }

    /// Lowers the grade, and keeps all that is known. The first reason stands.
    pub fn doubt(&mut self, reason: impl Into<String>) {
        if !self.is_partial() {
            self.grade = Grade::Partial(reason.into());
        }
    }

    pub fn is_partial(&self) -> bool {
        matches!(self.grade, Grade::Partial(_))
    }

    pub fn note_unrepeatable(&mut self, reason: impl Into<String>) {
        self.unrepeatable.get_or_insert_with(|| reason.into());
    }

    /// Why putting the outputs back could not stand in for the job, as a clause. Paths are shown from `dir`.
    pub fn obstacle_to_storing(&self, dir: PathId) -> Option<String> {
        if let Grade::Partial(reason) = &self.grade {
            return Some(format!("not all that it reads is known: {reason}"));
        }
        let stray = self.written.first().map(|path| format!("it also changes {}", path.display_from(dir)));
        self.unrepeatable.clone().or(stray)
    }

    pub fn merge(&mut self, other: Evidence) {
        if let Grade::Partial(reason) = other.grade {
            self.doubt(reason);
        }
        self.read.extend(other.read);
        self.absent.extend(other.absent);
        self.links.extend(other.links);
        self.listed.extend(other.listed);
        self.searched.extend(other.searched);
        self.written.extend(other.written);
        self.path_bound |= other.path_bound;
        self.unrepeatable = self.unrepeatable.take().or(other.unrepeatable);
    }

    /// Drops repetitions, and the files in `known`.
    pub fn tidy(&mut self, mut known: FxHashSet<PathId>) {
        self.read.retain(|&path| known.insert(path));
        self.absent.retain(|&path| known.insert(path));
    }
}
