//! Stamps of directories that let the next run skip listing them, or a stat of each file that is absent from them.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::db::run::{FileRow, RunRecord};
use crate::fs::{Entry, Kind, NameSet, PathId, Stamp, sys, wait_until};

/// Proving fewer absences than this by the directory's stamp saves nothing.
const ABSENCES_WORTH_PROVING: usize = 4;

/// A directory's entries, with a stamp that stands for them if one can be had.
struct Listing {
    stamp: Option<Stamp>,
    entries: Option<Vec<Entry>>,
}

impl Listing {
    fn read(dir: PathId) -> Self {
        let (mut clock, mut stamp) = (sys::file_clock(), sys::stamp(dir));
        if !stamp.is_settled(clock) {
            wait_until(stamp.settles_at());
            (clock, stamp) = (sys::file_clock(), sys::stamp(dir));
        }
        Self { stamp: stamp.is_settled(clock).then_some(stamp), entries: Entry::read_all(dir).ok() }
    }

    /// The stamp, if under it all of `names` are missing.
    fn proves_absent(&self, dir: PathId, names: &[&[u8]]) -> Option<Stamp> {
        let Some(entries) = &self.entries else { return self.stamp.filter(|stamp| !stamp.kind.is_dir()) };
        let listed = NameSet::of(entries);
        // A link that leads nowhere is missing too, but may come to life without its directory changing.
        let has_entry = |name: &[u8]| entries.binary_search_by(|entry| (*entry.name).cmp(name)).is_ok();
        let is_missing = |name: &&[u8]| {
            listed.lacks(name) || !has_entry(name) && !sys::stamp(dir.join(name)).kind.exists()
        };
        self.stamp.filter(|_| names.iter().all(is_missing))
    }
}

fn absent_names(record: &RunRecord, rows: Range<usize>) -> Vec<&[u8]> {
    let is_absence =
        |file: &FileRow| (file.probed || file.read || file.watched) && file.stamp.kind == Kind::Missing;
    rows.filter(|&row| is_absence(&record.files[row])).map(|row| record.paths.name(row)).collect()
}

/// Renews the proofs that are missing or out of date. Says whether every listing is still as it was observed.
pub fn renew(record: &mut RunRecord, root: PathId) -> bool {
    let dirs: Vec<_> = record.paths.dirs(root).collect();
    let holds = |proof: Option<Stamp>, dir| proof.is_some_and(|stamp| stamp == sys::stamp(dir));
    let mut read = FxHashMap::default();
    record.dirs.resize(dirs.len(), None);
    for (index, (dir, rows)) in dirs.iter().cloned().enumerate() {
        if !holds(record.dirs[index], dir) {
            let absent = absent_names(record, rows);
            let listing = (absent.len() >= ABSENCES_WORTH_PROVING)
                .then(|| read.entry(dir).or_insert_with(|| Listing::read(dir)));
            record.dirs[index] = listing.and_then(|listing| listing.proves_absent(dir, &absent));
        }
    }
    let mut all_hold = true;
    for observed in &mut record.listings {
        let row = observed.dir as usize;
        let Some((parent, _)) = dirs.get(dirs.partition_point(|(_, rows)| rows.end <= row)) else {
            return false;
        };
        let dir = parent.join_stored(record.paths.name(row));
        if !holds(observed.stamp, dir) {
            let listing = read.entry(dir).or_insert_with(|| Listing::read(dir));
            let same = observed.filter.digest(dir, listing.entries.as_deref()) == observed.digest;
            observed.stamp = listing.stamp.filter(|_| same);
            all_hold &= same;
        }
    }
    all_hold
}
