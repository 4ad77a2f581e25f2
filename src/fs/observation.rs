//! One thing that was seen of the outside world, and the one test of whether it still holds.

use super::{Digest, Disk, Entry, FileVersion, Kind, NameFilter, PathId, sys};

/// No variable can have this name. Its value is the names of them all.
pub const ALL_VARIABLES: &[u8] = b"=";

#[derive(Clone, Debug)]
pub enum Observation {
    Kind(PathId, Kind),
    Content(FileVersion),
    /// The digest of those entries of a directory that pass the filter.
    Listing(PathId, NameFilter, Digest),
    /// A variable of the process's environment, with the digest of its value.
    Variable(Vec<u8>, Option<Digest>),
}

/// What observations are held against: the disk as it is [`Now`], or the record of an earlier run.
/// `None` and `false` also stand for "not known".
pub trait World {
    fn kind(&mut self, path: PathId) -> Option<Kind>;
    fn has_version(&mut self, version: FileVersion) -> bool;
    fn has_listing(&mut self, dir: PathId, filter: &NameFilter, digest: Digest) -> bool;
    fn variable(&mut self, name: &[u8]) -> Option<Option<Digest>>;
}

impl Observation {
    pub fn holds(&self, world: &mut impl World) -> bool {
        match self {
            Self::Kind(path, kind) => world.kind(*path) == Some(*kind),
            Self::Content(version) => world.has_version(*version),
            Self::Listing(dir, filter, digest) => world.has_listing(*dir, filter, *digest),
            Self::Variable(name, value) => world.variable(name) == Some(*value),
        }
    }
}

/// The disk and the environment as they are.
pub struct Now<'a> {
    disk: &'a Disk,
    /// Files that are taken for absent.
    ignored: &'a dyn Fn(PathId) -> bool,
    /// The directory that was read last, since its listings tend to come one after another.
    listed: Option<(PathId, Option<Vec<Entry>>)>,
}

impl<'a> Now<'a> {
    pub fn new(disk: &'a Disk) -> Self {
        Self { disk, ignored: &|_| false, listed: None }
    }

    /// The same without some files.
    pub fn without<'b>(&self, ignored: &'b dyn Fn(PathId) -> bool) -> Now<'b>
    where
        'a: 'b,
    {
        let listed = self.listed.clone().map(|(dir, mut entries)| {
            entries.iter_mut().for_each(|entries| entries.retain(|entry| !ignored(dir.join(&entry.name))));
            (dir, entries)
        });
        Now { disk: self.disk, ignored, listed }
    }
}

impl World for Now<'_> {
    fn kind(&mut self, path: PathId) -> Option<Kind> {
        Some(if (self.ignored)(path) { Kind::Missing } else { self.disk.kind(path) })
    }

    fn has_version(&mut self, version: FileVersion) -> bool {
        self.disk.still_holds(version)
    }

    fn has_listing(&mut self, dir: PathId, filter: &NameFilter, digest: Digest) -> bool {
        if filter.link {
            return filter.digest(dir, None) == digest;
        }
        self.listed.take_if(|listed| listed.0 != dir);
        let (_, entries) = self.listed.get_or_insert_with(|| (dir, Entry::read_all(dir).ok()));
        filter.digest(dir, entries.as_deref()) == digest
    }

    fn variable(&mut self, name: &[u8]) -> Option<Option<Digest>> {
        let value = if name == ALL_VARIABLES { Some(sys::env_names()) } else { sys::env_var(name) };
        Some(value.as_deref().map(Digest::of))
    }
}
