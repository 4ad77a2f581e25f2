//! The entries of a directory.

use std::io;

use super::{DATABASE_NAME, Digest, Digester, PathId, sys};
use crate::counters::Counter;

/// What a directory entry is, without following symbolic links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryKind {
    File,
    Directory,
    Symlink,
    Special,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub name: Box<[u8]>,
    pub kind: EntryKind,
}

/// A hash of a file's name up to its first dot, in either case: what `list.ml` and `List.cmi` have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Root(pub u32);

impl Root {
    pub fn of(name: &[u8]) -> Self {
        let name = sys::folded(name);
        let root = name.iter().take_while(|&&byte| byte != b'.').map(u8::to_ascii_lowercase);
        Self(xxhash_rust::xxh3::xxh3_64(&root.collect::<smallvec::SmallVec<[u8; 64]>>()) as u32)
    }
}

/// The names that a reader of a directory cares about, so that other files may come and go unnoticed.
/// Letters match in either case, since some file systems ignore it.
#[derive(
    Clone,
    Debug,
    Default,
    PartialEq,
    Eq,
    Hash,
    PartialOrd,
    Ord,
    rkyv::Archive,
    rkyv::Serialize,
    rkyv::Deserialize,
)]
pub struct NameFilter {
    pub prefix: Vec<u8>,
    pub suffix: Vec<u8>,
    pub directories_only: bool,
    /// Unless it is empty: the numbers of the only [`Root`]s that count, sorted.
    pub roots: Vec<u32>,
    /// All that counts is where the symbolic link called `prefix` points.
    pub link: bool,
}

impl NameFilter {
    /// A link passes for a directory, as it may lead to one.
    pub fn admits(&self, entry: &Entry) -> bool {
        self.admits_name(&entry.name)
            && (!self.directories_only || matches!(entry.kind, EntryKind::Directory | EntryKind::Symlink))
    }

    /// Whether it is `other`, but perhaps for more roots.
    pub fn includes(&self, other: &Self) -> bool {
        (&self.prefix, &self.suffix, self.directories_only, self.link)
            == (&other.prefix, &other.suffix, other.directories_only, other.link)
            && self.roots.is_empty() == other.roots.is_empty()
            && other.roots.iter().all(|root| self.roots.binary_search(root).is_ok())
    }

    pub fn admits_name(&self, name: &[u8]) -> bool {
        let tail = name.len().checked_sub(self.suffix.len()).map(|start| &name[start..]);
        name.get(..self.prefix.len()).is_some_and(|head| head.eq_ignore_ascii_case(&self.prefix))
            && tail.is_some_and(|tail| tail.eq_ignore_ascii_case(&self.suffix))
            && (self.roots.is_empty() || self.roots.binary_search(&Root::of(name).0).is_ok())
    }

    pub fn for_link(path: PathId) -> Self {
        Self { prefix: path.name().bytes().to_vec(), link: true, ..Self::default() }
    }

    /// The digest of the admitted entries of a listing of `dir`; a directory that cannot be read has its own.
    pub fn digest(&self, dir: PathId, listing: Option<&[Entry]>) -> Digest {
        if self.link {
            return Digest::of(&super::links::target(dir.join(&self.prefix)).unwrap_or_default());
        }
        let mut digester = Digester::new();
        digester.tag(listing.is_some().into());
        for entry in listing.unwrap_or_default() {
            if self.admits(entry) && !entry.name.starts_with(DATABASE_NAME.as_bytes()) {
                digester.bytes(&entry.name).tag(entry.kind as u8);
            }
        }
        digester.finish()
    }
}

impl From<&ArchivedNameFilter> for NameFilter {
    fn from(stored: &ArchivedNameFilter) -> Self {
        let (prefix, suffix) = (stored.prefix.to_vec(), stored.suffix.to_vec());
        let roots = stored.roots.iter().map(|root| root.to_native()).collect();
        Self { prefix, suffix, directories_only: stored.directories_only, roots, link: stored.link }
    }
}

impl Entry {
    /// Reads `dir` past every cache. The entries are sorted by name, without `.` and `..`.
    pub fn read_all(dir: PathId) -> io::Result<Vec<Self>> {
        Counter::Listings.bump();
        let mut entries = Vec::new();
        for entry in std::fs::read_dir(dir.to_path_buf())? {
            let entry = entry?;
            let kind = match entry.file_type() {
                Ok(kind) if kind.is_symlink() => EntryKind::Symlink,
                Ok(kind) if kind.is_dir() => EntryKind::Directory,
                Ok(kind) if kind.is_file() => EntryKind::File,
                Ok(_) => EntryKind::Special,
                // It went away while we were reading.
                Err(_) => continue,
            };
            entries.push(Self { name: sys::bytes_of(&entry.file_name()).into(), kind });
        }
        entries.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(entries)
    }
}
