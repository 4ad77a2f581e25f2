//! Look-ups in the snapshot, in place in the mapped file.

use std::sync::Arc;

use rkyv::rancor::Failure;

use super::file::Mapping;
use super::tables::{ArchivedTables, Decoder, Facts, TargetRow, native};
use super::{BlobKind, Made, Origin, PathRows, Record};
use crate::fs::{Content, PathId, Stamp};
use crate::target::Target;

pub struct Snapshot {
    mapping: Mapping,
    rows: PathRows,
}

/// What is worth keeping of a snapshot while it is unmapped.
pub struct Parked {
    checksum: u64,
    rows: PathRows,
}

fn tables(mapping: &Mapping) -> &ArchivedTables {
    // SAFETY: a `Snapshot` is only made of bytes that passed validation, or that have the checksum of such bytes.
    unsafe { rkyv::access_unchecked(mapping.bytes()) }
}

impl Snapshot {
    /// `None` if the bytes are not tables.
    pub fn new(mapping: Mapping, root: PathId, parked: Option<Parked>) -> Option<Self> {
        let rows = match parked.filter(|parked| parked.checksum == mapping.checksum()) {
            Some(parked) => parked.rows,
            None => {
                PathRows::new(&rkyv::access::<ArchivedTables, Failure>(mapping.bytes()).ok()?.paths, root)
            }
        };
        Some(Self { mapping, rows })
    }

    pub fn park(self) -> Parked {
        Parked { checksum: self.mapping.checksum(), rows: self.rows }
    }

    fn open(&mut self) -> (&ArchivedTables, Decoder<'_>) {
        let tables = tables(&self.mapping);
        (tables, Decoder { table: &tables.paths, rows: &mut self.rows })
    }

    fn row(&mut self, path: PathId) -> Option<u32> {
        self.rows.row(&tables(&self.mapping).paths, path)
    }

    pub fn file(&mut self, path: PathId) -> Option<(Stamp, Content)> {
        let row = self.row(path)?;
        let files = &tables(&self.mapping).files;
        let file = &files[files.binary_search_by_key(&row, |file| file.path.to_native()).ok()?];
        Some((native(&file.stamp), tables(&self.mapping).content(file.content)?))
    }

    pub fn rule(&mut self, target: Target) -> Option<Arc<Record>> {
        let key = TargetRow { path: self.row(target.path)?, kind: target.kind };
        let (tables, mut decoder) = self.open();
        let found = tables.rules.binary_search_by_key(&key, |rule| native(&rule.target)).ok()?;
        decoder.record(tables, &tables.rules[found]).map(Arc::new)
    }

    pub fn made(&mut self, path: PathId) -> Option<Made> {
        let row = self.row(path)?;
        let (tables, mut decoder) = self.open();
        decoder.made(
            tables,
            &tables.made[tables.made.binary_search_by_key(&row, |made| made.path.to_native()).ok()?],
        )
    }

    /// `wanted` gets a file's name, and whether it is a link or mounted.
    pub fn made_where(&mut self, wanted: &dyn Fn(&[u8], bool) -> bool) -> Vec<Made> {
        let (tables, mut decoder) = self.open();
        let mut found = Vec::new();
        for made in tables.made.iter() {
            let row = made.path.to_native() as usize;
            let is_special = made.is_link || native::<Origin>(&made.origin) == Origin::Mounted;
            if row < tables.paths.row_count() && wanted(tables.paths.name(row), is_special) {
                found.extend(decoder.made(tables, made));
            }
        }
        found
    }

    pub fn rule_names(&mut self) -> Vec<Target> {
        let (tables, mut decoder) = self.open();
        tables.rules.iter().filter_map(|rule| decoder.target(&rule.target)).collect()
    }

    /// The files of the file cache from position `start` on, at most `count`, with those of a directory together.
    pub fn files(&mut self, start: usize, count: usize) -> Vec<PathId> {
        let (tables, mut decoder) = self.open();
        tables
            .files
            .get(start..)
            .unwrap_or_default()
            .iter()
            .take(count)
            .filter_map(|row| decoder.path(row.path))
            .collect()
    }

    pub fn blob(&self, kind: BlobKind, key: &[u8]) -> Option<&[u8]> {
        let blobs = &tables(&self.mapping).blobs;
        let found = blobs
            .binary_search_by(|blob| (native::<BlobKind>(&blob.kind), blob.key.as_slice()).cmp(&(kind, key)));
        Some(blobs[found.ok()?].value.as_slice())
    }

    pub fn everything(&mut self) -> Facts {
        let (tables, mut decoder) = self.open();
        decoder.everything(tables).unwrap_or_default()
    }
}
