//! What a run has seen of the outside world, as the [`Observer`](super::Observer) writes it down.

use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Digest, Digester, FileVersion, Kind, NameFilter, Observation, PathId};

/// One of the two output streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub enum Stdio {
    Out,
    Err,
}

/// What the graph as a whole rests on. Each thing keeps its first observation.
#[derive(Default)]
pub struct Observations {
    pub kinds: FxHashMap<PathId, Kind>,
    pub listings: FxHashMap<(PathId, NameFilter), Digest>,
    /// For each directory, roots that none of its names has. See [`Self::list_missing_roots`].
    pub missing_roots: FxHashMap<PathId, FxHashSet<u32>>,
    pub contents: FxHashMap<PathId, FileVersion>,
    /// Variables of the process's environment, with the digests of their values.
    pub variables: FxHashMap<Vec<u8>, Option<Digest>>,
    /// All that came in and can only be had again by evaluating, in order.
    pub answers: Digester,
    pub printed: Vec<(Stdio, Vec<u8>)>,
    /// Evaluation had answers or effects, so it must happen on every run.
    pub must_evaluate: bool,
    /// Evaluation is over, and the build has begun.
    pub sealed: bool,
    /// One thing was seen in two states, or an answer came after the seal: nothing can be concluded from these.
    pub unreliable: bool,
}

/// What the planning of one rule rests on, beside the shared [`Observations`].
#[derive(Default)]
pub struct Notes {
    pub contents: Vec<FileVersion>,
    /// These are among the shared observations too.
    pub lookups: Vec<Observation>,
    /// It had answers or effects, or printed, so it must be planned on every run.
    pub volatile: bool,
}

/// Keeps the first value of `key`, and says whether `value` agrees with it.
fn agrees<K: Hash + Eq, V: PartialEq + Copy>(table: &mut FxHashMap<K, V>, key: K, value: V) -> bool {
    *table.entry(key).or_insert(value) == value
}

impl Observations {
    pub fn all(&self) -> impl Iterator<Item = Observation> {
        let variables =
            self.variables.iter().map(|(name, &value)| Observation::Variable(name.clone(), value));
        let kinds = self.kinds.iter().map(|(&path, &kind)| Observation::Kind(path, kind));
        let contents = self.contents.values().copied().map(Observation::Content);
        let listings =
            self.listings.iter().map(|(key, &digest)| Observation::Listing(key.0, key.1.clone(), digest));
        variables.chain(kinds).chain(contents).chain(listings)
    }

    /// Those of `files`, and the listings of `dirs`.
    pub fn about(&self, files: &[PathId], dirs: &[PathId]) -> Vec<Observation> {
        let mut found = Vec::new();
        for path in files {
            found.extend(self.kinds.get(path).map(|&kind| Observation::Kind(*path, kind)));
            found.extend(self.contents.get(path).copied().map(Observation::Content));
        }
        for ((dir, filter), &digest) in self.listings.iter().filter(|(key, _)| dirs.contains(&key.0)) {
            found.push(Observation::Listing(*dir, filter.clone(), digest));
        }
        found
    }

    pub fn saw_kind(&mut self, path: PathId, kind: Kind) {
        self.unreliable |= !agrees(&mut self.kinds, path, kind);
    }

    pub fn saw_listing(&mut self, dir: PathId, filter: NameFilter, digest: Digest) {
        if filter.roots.is_empty() {
            self.unreliable |= !agrees(&mut self.listings, (dir, filter), digest);
        } else {
            self.missing_roots.entry(dir).or_default().extend(filter.roots);
        }
    }

    /// Puts each directory's missing roots among the `listings`, as one that came out empty.
    pub fn list_missing_roots(&mut self) {
        self.listings.retain(|(_, filter), _| filter.roots.is_empty());
        for (&dir, roots) in &self.missing_roots {
            let mut filter = NameFilter { roots: roots.iter().copied().collect(), ..NameFilter::default() };
            filter.roots.sort_unstable();
            let nothing = filter.digest(dir, Some(&[]));
            self.listings.insert((dir, filter), nothing);
        }
    }

    pub fn saw_content(&mut self, version: FileVersion) {
        self.unreliable |= !agrees(&mut self.contents, version.path, version);
    }

    pub fn saw_variable(&mut self, name: &[u8], value: Option<&[u8]>) {
        if !self.variables.contains_key(name) {
            self.variables.insert(name.to_vec(), value.map(Digest::of));
        }
    }
}
