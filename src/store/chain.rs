//! The chain of records that leads from a computation to its result, in any one storage.
//!
//! The first key covers what is known beforehand. A record there that is not yet the result says which files to
//! look at, and their contents give the next key: first each group that the job asked for, then one of the lists of
//! files that earlier runs turned out to read.

use std::path::PathBuf;

use super::key::{KeyBuilder, Names};
use super::outputs::place_of;
use super::{Blob, Body, Computation, Entry, Key, Outcome, Present, ReadList, Record, Storage};
use crate::evidence::{Aspect, Fact, ReadNames};
use crate::fs::{Content, Digest, Kind, PathId};

/// The lists kept under one key. Each costs a look at its files on a miss.
const MOST_LISTS: usize = 16;

pub enum Found {
    Needs(Vec<PathId>),
    Result(Box<Stored>),
}

/// A result, with what it depends on.
pub struct Stored {
    pub record: Record,
    pub basis: Basis,
}

/// What a run turned out to depend on.
#[derive(Clone, Default)]
pub struct Basis {
    pub read: Vec<(PathId, Content)>,
    pub absent: Vec<PathId>,
    pub facts: Vec<Fact>,
}

pub struct Chain<'a> {
    computation: &'a Computation<'a>,
    root: PathId,
    /// The keys hold the checkout's path.
    pub is_bound: bool,
    /// The first key, and the one after each group that was asked for.
    keys: Vec<Key>,
}

impl<'a> Chain<'a> {
    pub fn new(computation: &'a Computation<'a>, root: PathId, is_bound: bool) -> Self {
        let mut keys = vec![computation.first_key(root, is_bound)];
        for (step, group) in computation.needed.iter().enumerate() {
            keys.push(
                KeyBuilder::new("needed").bytes(keys[step].0).files(group, computation.names(root)).finish(),
            );
        }
        Self { computation, root, is_bound, keys }
    }

    fn names(&self) -> Names {
        self.computation.names(self.root)
    }

    fn last_key(&self) -> Key {
        self.keys[self.computation.needed.len()]
    }

    pub fn result_key(&self, Basis { read, absent, facts }: &Basis) -> Key {
        if read.is_empty() && absent.is_empty() && facts.is_empty() {
            return self.last_key();
        }
        let absent: Vec<_> = absent.iter().map(|&path| (path, Content::MISSING)).collect();
        // A list without facts says that its result is bound by naming the root.
        let bound = read.iter().any(|&(path, _)| path == self.root);
        let mut key = KeyBuilder::new("read");
        key.bytes(self.last_key().0).bytes(if bound { self.root.to_bytes() } else { Vec::new() });
        key.files(read, self.names()).files(&absent, self.names());
        for (aspect, name, digest) in self.sorted_facts(facts) {
            key.number(aspect as usize).bytes(name).bytes(digest.0);
        }
        key.finish()
    }

    fn sorted_facts(&self, facts: &[Fact]) -> Vec<(Aspect, Vec<u8>, Digest)> {
        let mut named: Vec<_> =
            facts.iter().map(|fact| (fact.aspect, self.names().of(fact.path), fact.digest)).collect();
        named.sort_unstable();
        named.dedup();
        named
    }

    pub fn find(&self, storage: &dyn Storage, present: &dyn Present) -> Option<Found> {
        let record = storage.get(self.last_key())?;
        let stored = match &record.body {
            Body::Needs(names) => return Some(Found::Needs(self.paths(names))),
            Body::Lists(lists) => lists.iter().find_map(|list| self.follow(list, storage, present))?,
            Body::Result(_) => Stored { record, basis: Basis::default() },
            Body::Summary(_) => return None,
        };
        Some(Found::Result(Box::new(stored)))
    }

    fn follow(&self, list: &ReadList, storage: &dyn Storage, present: &dyn Present) -> Option<Stored> {
        let mut basis = Basis { absent: self.paths(&list.absent), ..Basis::default() };
        for path in self.paths(&list.read) {
            basis.read.push((path, present.content(path).filter(|content| content.exists())?));
        }
        let read = ReadNames::new(&basis.read);
        for (aspect, name) in &list.facts {
            let path = self.root.join(name);
            basis.facts.push(Fact { aspect: *aspect, path, digest: present.fact(*aspect, path, &read)? });
        }
        let record = storage.get(self.result_key(&basis))?;
        let is_empty = |&path| present.content(path).is_some_and(|content| content.kind == Kind::Missing);
        basis.absent.iter().all(is_empty).then_some(Stored { record, basis })
    }

    fn paths(&self, names: &[Vec<u8>]) -> Vec<PathId> {
        names.iter().map(|name| self.root.join(name)).collect()
    }

    fn sorted_names(&self, paths: impl Iterator<Item = PathId>) -> Vec<Vec<u8>> {
        let mut names: Vec<_> = paths.map(|path| self.names().of(path)).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Files `stored`, whose outputs are on disk, and then the records that lead to it.
    pub fn write(&self, storage: &dyn Storage, stored: &Stored) {
        let key = self.result_key(&stored.basis);
        storage.put(key, &stored.record, &self.blob_files(&stored.record));
        let link = |key, body| storage.put(key, &Record { keep: stored.record.keep, body }, &[]);
        if key != self.last_key() {
            let Basis { read, absent, facts } = &stored.basis;
            let list = ReadList {
                read: self.sorted_names(read.iter().map(|&(path, _)| path)),
                absent: self.sorted_names(absent.iter().copied()),
                facts: self.sorted_facts(facts).into_iter().map(|(aspect, name, _)| (aspect, name)).collect(),
            };
            let mut lists = match storage.get(self.last_key()) {
                Some(Record { body: Body::Lists(lists), .. }) => lists,
                _ => Vec::new(),
            };
            lists.retain(|other| *other != list);
            lists.insert(0, list);
            lists.truncate(MOST_LISTS);
            link(self.last_key(), Body::Lists(lists));
        }
        for (group, &key) in self.computation.needed.iter().zip(&self.keys).rev() {
            link(key, Body::Needs(group.iter().map(|(path, _)| self.names().of(*path)).collect()));
        }
    }

    fn blob_files(&self, record: &Record) -> Vec<(Blob, PathBuf)> {
        let outputs = self.computation.all_outputs();
        record
            .blobs()
            .map(|(item, blob)| (blob, place_of(item, &outputs[item.output].to_path_buf())))
            .collect()
    }
}

impl Stored {
    pub fn entry(&self) -> Option<&Entry> {
        match &self.record.body {
            Body::Result(entry) => Some(entry),
            Body::Needs(_) | Body::Lists(_) | Body::Summary(_) => None,
        }
    }

    /// `is_bound` says that it was found in a chain that is.
    pub fn into_outcome(self, root: PathId, is_bound: bool) -> Option<Outcome> {
        let Body::Result(Entry { printed, value, duration, .. }) = self.record.body else { return None };
        let Basis { mut read, absent, mut facts } = self.basis;
        if is_bound || read.iter().any(|file| file.0 == root) {
            read.retain(|file| file.0 != root);
            facts.retain(|fact| fact.aspect != Aspect::Location);
            facts.push(Fact::location(root));
        }
        Some(Outcome { printed, value, duration, read, absent, facts })
    }
}
