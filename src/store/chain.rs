//! The chain of records that leads from a computation to its result, in any one storage.
//!
//! The first key covers what is known beforehand. A record there that is not yet the result says which files to
//! look at, and their contents give the next key: first each group that the job asked for, then one of the lists of
//! files that earlier runs turned out to read.

use std::path::PathBuf;

use super::key::{KeyBuilder, Names};
use super::outputs::place_of;
use super::{Blob, Body, Computation, Entry, Key, Outcome, ReadList, Record, Storage};
use crate::fs::{Content, Kind, PathId};

/// The lists kept under one key. Each costs a look at its files on a miss.
const MOST_LISTS: usize = 16;

/// What a file holds now: `None` if it cannot be read.
pub type Contents<'a> = &'a dyn Fn(PathId) -> Option<Content>;

pub enum Found {
    Needs(Vec<PathId>),
    Result(Box<Stored>),
}

/// A result, with what it depends on.
pub struct Stored {
    pub record: Record,
    pub read: Vec<(PathId, Content)>,
    pub absent: Vec<PathId>,
}

pub struct Chain<'a> {
    computation: &'a Computation<'a>,
    root: PathId,
    /// The first key, and the one after each group that was asked for.
    keys: Vec<Key>,
}

impl<'a> Chain<'a> {
    pub fn new(computation: &'a Computation<'a>, root: PathId) -> Self {
        let mut keys = vec![computation.first_key(root)];
        for (step, group) in computation.needed.iter().enumerate() {
            keys.push(
                KeyBuilder::new("needed").bytes(keys[step].0).files(group, computation.names(root)).finish(),
            );
        }
        Self { computation, root, keys }
    }

    fn names(&self) -> Names {
        self.computation.names(self.root)
    }

    fn last_key(&self) -> Key {
        self.keys[self.computation.needed.len()]
    }

    pub fn result_key(&self, read: &[(PathId, Content)], absent: &[PathId]) -> Key {
        if read.is_empty() && absent.is_empty() {
            return self.last_key();
        }
        let absent: Vec<_> = absent.iter().map(|&path| (path, Content::MISSING)).collect();
        let bound = read.iter().any(|&(path, _)| path == self.root);
        let mut key = KeyBuilder::new("read");
        key.bytes(self.last_key().0).bytes(if bound { self.root.to_bytes() } else { Vec::new() });
        key.files(read, self.names()).files(&absent, self.names()).finish()
    }

    pub fn find(&self, storage: &dyn Storage, contents: Contents<'_>) -> Option<Found> {
        let record = storage.get(self.last_key())?;
        let stored = match &record.body {
            Body::Needs(names) => return Some(Found::Needs(self.paths(names))),
            Body::Lists(lists) => lists.iter().find_map(|list| self.follow(list, storage, contents))?,
            Body::Result(_) => Stored { record, read: Vec::new(), absent: Vec::new() },
        };
        Some(Found::Result(Box::new(stored)))
    }

    fn follow(&self, list: &ReadList, storage: &dyn Storage, contents: Contents<'_>) -> Option<Stored> {
        let present = |path| Some((path, contents(path)?));
        let read: Vec<_> = self.paths(&list.read).into_iter().map(present).collect::<Option<_>>()?;
        let absent = self.paths(&list.absent);
        let record = storage.get(self.result_key(&read, &absent))?;
        let empty = |&path| contents(path).is_some_and(|content| content.kind == Kind::Missing);
        absent.iter().all(empty).then_some(Stored { record, read, absent })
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
        let key = self.result_key(&stored.read, &stored.absent);
        storage.put(key, &stored.record, &self.blob_files(&stored.record));
        let link = |key, body| storage.put(key, &Record { keep: stored.record.keep, body }, &[]);
        if key != self.last_key() {
            let read = self.sorted_names(stored.read.iter().map(|&(path, _)| path));
            let list = ReadList { read, absent: self.sorted_names(stored.absent.iter().copied()) };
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
            Body::Needs(_) | Body::Lists(_) => None,
        }
    }

    pub fn into_outcome(self) -> Option<Outcome> {
        let Body::Result(Entry { printed, value, duration, .. }) = self.record.body else { return None };
        Some(Outcome { printed, value, duration, read: self.read, absent: self.absent })
    }
}
