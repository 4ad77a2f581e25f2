//! What a result rests on beside the contents of files, in the form that records and the store keep.

use std::cell::OnceCell;

use rustc_hash::FxHashSet;

use crate::fs::{Content, Digest, Digester, Kind, PathId, sys};

/// The numbers are part of the store's format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Aspect {
    /// Where a symbolic link points.
    Link = 0,
    /// The names in a directory.
    Listing = 1,
    /// Where the project lies. The path is its root.
    Location = 2,
    /// That a side output is there. Other rules may write it too, so its content does not count.
    Presence = 3,
    /// The programs and the environment of a job whose command does not hold them. The path is its directory.
    Context = 4,
    /// Which entries of a directory have the name of a file that the job read. It stands for that many absent files.
    Namesakes = 5,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fact {
    pub aspect: Aspect,
    pub path: PathId,
    pub digest: Digest,
}

/// Only a regular file has a digest or goes by its stamp, so no file's [`Content`] has any of these forms.
const FORMS: [(Aspect, Kind, bool); 6] = [
    (Aspect::Link, Kind::Special, false),
    (Aspect::Listing, Kind::Directory, false),
    (Aspect::Location, Kind::Directory, true),
    (Aspect::Presence, Kind::Missing, true),
    (Aspect::Context, Kind::Special, true),
    (Aspect::Namesakes, Kind::Missing, false),
];

/// The files that a job read, for [`Aspect::Namesakes`].
pub struct ReadNames<'a> {
    files: &'a [(PathId, Content)],
    names: OnceCell<FxHashSet<Vec<u8>>>,
}

impl<'a> ReadNames<'a> {
    /// Those of `files` that are missing do not count.
    pub fn new(files: &'a [(PathId, Content)]) -> Self {
        Self { files, names: OnceCell::new() }
    }

    /// The digest of those `entries` that have one of the names.
    pub fn namesakes<'n>(&self, entries: impl Iterator<Item = &'n [u8]>) -> Digest {
        let names = self.names.get_or_init(|| {
            let read = self.files.iter().filter(|file| file.1.exists());
            read.map(|file| sys::folded(file.0.name().bytes()).into_owned()).collect()
        });
        let mut digester = Digester::new();
        for name in entries.filter(|name| names.contains(&*sys::folded(name))) {
            digester.bytes(name);
        }
        digester.finish()
    }
}

impl Aspect {
    pub fn from_number(number: u8) -> Option<Self> {
        FORMS.get(usize::from(number)).map(|form| form.0)
    }
}

impl Fact {
    pub fn link(path: PathId, target: &[u8]) -> Self {
        Self { aspect: Aspect::Link, path, digest: Digest::of(target) }
    }

    pub fn location(root: PathId) -> Self {
        Self { aspect: Aspect::Location, path: root, digest: Digest::of(&root.to_bytes()) }
    }

    /// The fact as `.omakedb` keeps it, in one list with the files that a job read.
    pub fn to_row(self) -> (PathId, Content) {
        let (_, kind, by_stamp) = FORMS[self.aspect as usize];
        (self.path, Content { kind, digest: self.digest, by_stamp })
    }

    /// `None` for the row of a file.
    pub fn from_row((path, content): (PathId, Content)) -> Option<Self> {
        if content.kind.is_file() || !content.by_stamp && content.digest == Digest::default() {
            return None;
        }
        let form = FORMS.iter().find(|form| (form.1, form.2) == (content.kind, content.by_stamp))?;
        Some(Self { aspect: form.0, path, digest: content.digest })
    }
}

#[cfg(test)]
mod tests {
    use super::{Aspect, Content, Digest, FORMS, Fact, Kind, PathId};

    #[test]
    fn rows_tell_facts_from_files() {
        let (path, digest) = (PathId::current_dir().unwrap(), Digest::of(b"x"));
        for (number, (aspect, ..)) in (0..).zip(FORMS) {
            let fact = Fact { aspect, path, digest };
            assert_eq!(
                (Fact::from_row(fact.to_row()), Aspect::from_number(number)),
                (Some(fact), Some(aspect))
            );
        }
        let kinds =
            [Kind::Missing, Kind::Directory, Kind::Special].map(|kind| Content::new(kind, Digest::default()));
        for content in kinds.into_iter().chain([Content::new(Kind::File, digest)]) {
            assert_eq!(Fact::from_row((path, content)), None);
        }
    }
}
