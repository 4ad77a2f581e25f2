//! What `.omakedb` knows of a rule and of the files that rules created.

use std::sync::Arc;
use std::time::Duration;

use crate::evidence::Fact;
use crate::fs::links::OwnStat;
use crate::fs::{Content, Digest, PathId};
use crate::target::Target;

/// A rule's last run.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record {
    /// `None` when the last run left nothing that can be trusted.
    pub command: Option<Digest>,
    /// The command as the user would read it, to explain a change.
    pub text: Vec<u8>,
    pub duration: Duration,
    /// The dependencies that count. One that counts by existence has no digest.
    pub inputs: Vec<(Target, Content)>,
    /// What the job asked for while it ran: one list for each time that it asked.
    pub needed: Vec<Vec<(Target, Content)>>,
    /// What the job turned out to read, and the places where it found nothing.
    pub discovered: Vec<(PathId, Content)>,
    pub facts: Vec<Fact>,
    pub outputs: Vec<(PathId, Content)>,
    pub value: Option<Arc<[u8]>>,
    /// How many snapshots in a row were written while the build files had no such rule.
    pub missed: u8,
}

impl Record {
    pub fn paths(&self) -> impl Iterator<Item = PathId> {
        let targets = self.inputs.iter().chain(self.needed.iter().flatten()).map(|input| input.0.path);
        let files = self.discovered.iter().chain(&self.outputs).map(|file| file.0);
        targets.chain(files).chain(self.facts.iter().map(|fact| fact.path))
    }

    /// The discovered files and the facts, which are kept as one list.
    pub(super) fn discovered_rows(&self) -> Vec<(PathId, Content)> {
        self.discovered.iter().copied().chain(self.facts.iter().map(|fact| fact.to_row())).collect()
    }

    /// Undoes [`Self::discovered_rows`] for a record that has just been read.
    pub(super) fn with_facts_apart(mut self) -> Self {
        self.facts = self.discovered.iter().filter_map(|&row| Fact::from_row(row)).collect();
        self.discovered.truncate(self.discovered.len() - self.facts.len());
        self
    }

    /// The discovered files that existed.
    pub fn reads(&self) -> impl Iterator<Item = PathId> {
        self.discovered.iter().filter(|(_, content)| content.exists()).map(|&(path, _)| path)
    }
}

/// How omk came to write a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub enum Origin {
    /// It was not there until a rule made it.
    Created,
    /// A rule wrote over a file that may have been the user's, so `--clean` leaves it.
    Overwritten,
    /// It is the copy or link of a `vmount`.
    Mounted,
}

/// A file that omk wrote.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Made {
    pub path: PathId,
    /// As omk last left it.
    pub content: Content,
    /// The first output of its rule, under which the [`Record`] is kept. For a mounted file, the original.
    pub rule: Target,
    pub origin: Origin,
    /// The time of the entry itself, where that is known.
    pub modified: Option<i64>,
    /// It is a symbolic link or shares its bytes with another name, so a write would reach another file.
    pub is_link: bool,
    /// No rule made it when the build files were last read.
    pub was_leftover: bool,
}

impl Made {
    pub fn new(path: PathId, content: Content, rule: Target, origin: Origin, entry: Option<OwnStat>) -> Self {
        let modified = entry.map(|entry| entry.modified);
        let is_link = entry.is_some_and(|entry| entry.is_symlink || !entry.is_dir && entry.names > 1);
        Self { path, content, rule, origin, modified, is_link, was_leftover: false }
    }
}
