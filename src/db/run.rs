//! The stored form of a run record: all that one successful run observed, and the graph that it found current.

use std::sync::Arc;

use rkyv::rancor::Failure;
use rkyv::util::AlignedVec;

use super::PathTable;
pub use super::paths::narrow;
pub use super::tables::{Decoder, TargetRow, native};
use crate::fs::{Digest, NameFilter, Stamp, Stdio};
use crate::target::{Role, TargetKind};

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub struct RunRecord {
    pub variables: Vec<(Vec<u8>, Option<Digest>)>,
    /// The options that the build files set.
    pub flags: Vec<Vec<u8>>,
    pub answers: Digest,
    pub printed: Vec<(Stdio, Vec<u8>)>,
    /// Evaluation must happen even if nothing has changed.
    pub must_evaluate: bool,
    pub paths: PathTable,
    /// One for each row of `paths`.
    pub files: Vec<FileRow>,
    /// For each directory of `paths`: a stamp that proves that its missing files are still missing.
    pub dirs: Vec<Option<Stamp>>,
    pub listings: Vec<ListingRow>,
    pub rules: Vec<RuleRow>,
    /// The lists of all rules, one after another.
    pub outputs: Vec<TargetRow>,
    pub dependencies: Vec<DependencyRow>,
    pub watched: Vec<u32>,
}

#[derive(Clone, Copy, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub struct FileRow {
    /// Only its kind counts, unless the file is read or watched.
    pub stamp: Stamp,
    /// Evaluation asked what kind of file this is.
    pub probed: bool,
    /// Evaluation read it.
    pub read: bool,
    /// Some rule rests on its content.
    pub watched: bool,
}

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub struct ListingRow {
    pub dir: u32,
    pub filter: NameFilter,
    pub digest: Digest,
    /// A stamp of the directory that proves the listing.
    pub stamp: Option<Stamp>,
}

/// Each `_end` is where this rule's part of the list of that name ends.
#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub struct RuleRow {
    pub outputs_end: u32,
    pub dependencies_end: u32,
    pub watched_end: u32,
    pub declared: u32,
    /// How many times its dependencies were added to.
    pub stages: u8,
    /// It must be planned again on the next run, whatever has changed.
    pub volatile: bool,
    /// Its plan lists or looks for files, so it must be planned again if a job changes what is there.
    pub looks_up: bool,
}

#[derive(rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub struct DependencyRow {
    pub path: u32,
    pub kind: TargetKind,
    pub role: Role,
    pub optional: bool,
}

impl ArchivedDependencyRow {
    pub fn target(&self) -> TargetRow {
        TargetRow { path: self.path.to_native(), kind: native(&self.kind) }
    }
}

const KEY_LENGTH: usize = size_of::<Digest>();

impl RunRecord {
    pub fn stored(&self, key: Digest) -> Option<Stored> {
        Stored::new(Arc::new(self.encode(key)?))
    }

    /// The key, and then the archive.
    pub(super) fn encode(&self, key: Digest) -> Option<AlignedVec> {
        let mut bytes = AlignedVec::new();
        bytes.extend_from_slice(&key.0);
        rkyv::api::high::to_bytes_in::<_, Failure>(self, bytes).ok()
    }
}

pub(super) fn has_key(bytes: &[u8], key: Digest) -> bool {
    bytes.get(..KEY_LENGTH) == Some(&key.0[..])
}

/// A run record that has passed validation.
pub struct Stored(Arc<AlignedVec>);

impl Stored {
    pub(super) fn new(bytes: Arc<AlignedVec>) -> Option<Self> {
        let record = rkyv::access::<ArchivedRunRecord, Failure>(&bytes).ok()?;
        let whole =
            record.files.len() == record.paths.row_count() && record.dirs.len() == record.paths.dir_count();
        whole.then_some(Self(bytes))
    }
}

impl ArchivedRunRecord {
    pub fn copy(&self) -> Option<RunRecord> {
        rkyv::deserialize::<RunRecord, Failure>(self).ok()
    }
}

impl std::ops::Deref for Stored {
    type Target = ArchivedRunRecord;

    fn deref(&self) -> &ArchivedRunRecord {
        // SAFETY: `new` validated these bytes, and nothing can change them.
        unsafe { rkyv::access_unchecked(&self.0) }
    }
}
