//! Between the builds of watch mode: which files matter, and which rules a change to them reopens.

use bstr::ByteSlice;
use rustc_hash::FxHashSet;

use super::graph::{Dependents, NodeId, Phase};
use super::workers::State;
use super::{Blindness, Engine, Status};
use crate::fs::{Entry, FileVersion, NameFilter, PathId};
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
    pub blindness: Option<Blindness>,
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
        let sighted = self.versions.chunk_by(|a, b| a.0.path == b.0.path).map(|same| same[0].0.path);
        sighted.chain(self.shared.iter().copied())
    }

    /// Every directory that was listed.
    pub fn listed(&self) -> impl Iterator<Item = PathId> {
        self.listings.iter().map(|listing| listing.0)
    }

    pub fn has_file(&self, path: PathId) -> bool {
        self.shared.contains(&path) || self.sighted(path).next().is_some()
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

    fn sighted(&self, path: PathId) -> impl Iterator<Item = (FileVersion, NodeId)> {
        let start = self.versions.partition_point(|(version, _)| version.path < path);
        self.versions[start..].iter().copied().take_while(move |(version, _)| version.path == path)
    }
}

impl Engine {
    pub fn interests(&self) -> Interests {
        let State { graph, written, .. } = &mut *self.0.state.lock();
        let mut interests = Interests { dependents: graph.dependents(), ..Interests::default() };
        for (id, node) in graph.nodes() {
            interests.versions.extend(node.versions.iter().map(|&version| (version, id)));
            let blindness = node.extras.as_ref().and_then(|extras| extras.blindness.clone());
            let is_blind = blindness.is_some();
            interests.blindness = interests.blindness.into_iter().chain(blindness).reduce(Blindness::merged);
            match node.phase {
                Phase::Done(Status::Failed) if !is_blind => {}
                Phase::Done(Status::Current | Status::Rebuilt) if !node.volatile => {}
                _ => interests.unsure.push(id),
            }
        }
        interests.versions.sort_unstable();
        let written = std::mem::take(written);
        if interests.blindness.is_some() {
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
        let sighted = |path: &&PathId| {
            interests.sighted(**path).next().is_some()
                || self.observer().observations().contents.contains_key(path)
        };
        files.iter().filter(sighted).for_each(|&path| disk.refresh_at_rest(path));
        if !self.shared_observations_hold(files, dirs) {
            return Change::Everything;
        }
        let versions = files.iter().flat_map(|&path| interests.sighted(path));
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
        let graph = &mut self.0.state.lock().graph;
        outdated.iter().for_each(|(version, _)| graph.forget_source(Target::file(version.path)));
        let seeds = outdated.iter().map(|&(_, id)| id).chain(interests.unsure.iter().copied());
        for id in interests.dependents.closure(seeds) {
            graph.remove(id);
        }
        Change::Rules
    }

    fn shared_observations_hold(&self, files: &[PathId], dirs: &[PathId]) -> bool {
        let (disk, seen) = (self.disk(), self.observer().observations());
        let file_holds = |path| {
            seen.kinds.get(path).is_none_or(|&kind| disk.kind(*path) == kind)
                && seen.contents.get(path).is_none_or(|&version| disk.still_holds(version))
        };
        let mut listings = seen.listings.iter().filter(|((dir, _), _)| dirs.contains(dir));
        files.iter().all(file_holds)
            && listings.all(|((dir, filter), &digest)| {
                filter.digest(Entry::read_all(*dir).as_deref().ok()) == digest
            })
    }
}
