//! Between the builds of watch mode: which files matter, and which rules a change to them reopens.
//!
//! A rule that is not reopened stays finished. The judge would agree, since every file that it would read is watched.

use bstr::ByteSlice;
use rustc_hash::FxHashSet;

use crate::engine::schedule::{Dependents, NodeId, Phase};
use crate::engine::workers::State;
use crate::engine::{Engine, Status, UnknownInputs};
use crate::fs::{FileVersion, NameFilter, Now, PathId};
use crate::target::Target;

/// What the last build rests on. It is worked out while nothing is happening, so that a change is answered at once.
#[derive(Default)]
pub struct Interests {
    /// Sorted.
    versions: Vec<(FileVersion, NodeId)>,
    dependents: Dependents,
    /// To be planned again with any change: what did not succeed, and what rests on more than files.
    unsure: Vec<NodeId>,
    /// Of the failures that may rest on any file, such as a scanner's that misses a header.
    pub unknown_inputs: Option<UnknownInputs>,
    /// While there are such: what the last build wrote, with the directories above it.
    pub written: FxHashSet<PathId>,
    /// What evaluation read, or asked about.
    shared: FxHashSet<PathId>,
    listings: Vec<(PathId, NameFilter)>,
}

/// How far a change reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    None,
    /// Some rules have been reopened. The interests are out of date.
    Rules,
    /// The build files must be evaluated again.
    Everything,
}

impl Interests {
    /// Every file that matters, there or not.
    pub fn files(&self) -> impl Iterator<Item = PathId> {
        let files = self.versions.chunk_by(|a, b| a.0.path == b.0.path).map(|same| same[0].0.path);
        files.chain(self.shared.iter().copied())
    }

    /// Every directory that was listed.
    pub fn listed(&self) -> impl Iterator<Item = PathId> {
        self.listings.iter().map(|listing| listing.0)
    }

    pub fn has_file(&self, path: PathId) -> bool {
        self.shared.contains(&path) || self.versions_of(path).next().is_some()
    }

    /// Whether a listing of `dir` would show an entry called `name`.
    pub fn lists(&self, dir: PathId, name: &[u8]) -> bool {
        self.listings.iter().any(|(listed, filter)| *listed == dir && filter.admits_name(name))
    }

    /// Whether a file with the extension of `path` matters.
    pub fn has_file_like(&self, path: PathId) -> bool {
        let extension = |path: PathId| Some(path.name().bytes().rsplit_once_str(".")?.1);
        extension(path).is_some_and(|wanted| self.files().any(|file| extension(file) == Some(wanted)))
    }

    fn versions_of(&self, path: PathId) -> impl Iterator<Item = (FileVersion, NodeId)> {
        let start = self.versions.partition_point(|(version, _)| version.path < path);
        self.versions[start..].iter().copied().take_while(move |(version, _)| version.path == path)
    }
}

impl Engine {
    pub fn interests(&self) -> Interests {
        let State { scheduler, edits, .. } = &mut *self.0.state.lock();
        let graph = &scheduler.graph;
        let mut interests = Interests { dependents: graph.dependents(), ..Interests::default() };
        for (id, node) in graph.nodes() {
            interests.versions.extend(node.versions.iter().map(|&version| (version, id)));
            let unknown = node.extras.as_ref().and_then(|extras| extras.unknown_inputs.clone());
            let has_known_inputs = unknown.is_none();
            interests.unknown_inputs =
                interests.unknown_inputs.into_iter().chain(unknown).reduce(UnknownInputs::merged);
            match node.phase {
                Phase::Done(Status::Failed) if has_known_inputs => {}
                Phase::Done(Status::Current | Status::Rebuilt) if !node.volatile => {}
                _ => interests.unsure.push(id),
            }
        }
        interests.versions.sort_unstable();
        let written = std::mem::take(&mut edits.written);
        if interests.unknown_inputs.is_some() {
            interests.written = written.into_iter().flat_map(PathId::ancestors).collect();
        }
        let mut seen = self.observer().observations();
        seen.list_missing_roots();
        interests.shared = seen.kinds.keys().chain(seen.contents.keys()).copied().collect();
        interests.listings = seen.listings.keys().cloned().collect();
        interests
    }

    /// Looks again at `files` and at the listings of `dirs`, and reopens the rules that rest on what has changed.
    pub fn absorb(&self, interests: &Interests, files: &[PathId], dirs: &[PathId]) -> Change {
        let disk = self.disk();
        // Files that did not give an event may have changed all the same, and are not taken on trust.
        disk.wrote_unknown();
        let is_read = |path: &&PathId| {
            interests.versions_of(**path).next().is_some()
                || self.observer().observations().contents.contains_key(path)
        };
        files.iter().filter(is_read).for_each(|&path| disk.refresh_at_rest(path));
        let shared = self.observer().observations().about(files, dirs);
        let mut now = Now::new(disk);
        if !shared.iter().all(|observation| observation.holds(&mut now)) {
            return Change::Everything;
        }
        let versions = files.iter().flat_map(|&path| interests.versions_of(path));
        let outdated: Vec<_> = versions.filter(|&(version, _)| !disk.still_holds(version)).collect();
        if outdated.is_empty() {
            return Change::None;
        }
        self.reopen(interests, &outdated)
    }

    /// Reopens what did not succeed, without any known cause.
    pub fn retry(&self, interests: &Interests) -> Change {
        self.disk().wrote_unknown();
        self.reopen(interests, &[])
    }

    fn reopen(&self, interests: &Interests, outdated: &[(FileVersion, NodeId)]) -> Change {
        let graph = &mut self.0.state.lock().scheduler.graph;
        outdated.iter().for_each(|(version, _)| graph.forget_source(Target::file(version.path)));
        let seeds = outdated.iter().map(|&(_, id)| id).chain(interests.unsure.iter().copied());
        for id in interests.dependents.closure(seeds) {
            graph.remove(id);
        }
        Change::Rules
    }
}
