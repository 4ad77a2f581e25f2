//! Comparing a run record with the file system, on all cores and without interning a path for each file.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::db::PathRows;
use crate::db::run::{ArchivedListingRow, ArchivedRunRecord, narrow, native};
use crate::engine::Engine;
use crate::fs::sys::{self, OpenDir};
use crate::fs::{Entry, FileVersion, Kind, Moment, NameFilter, NameSet, Now, Observation, PathId, Stamp};

/// A huge directory is shared out in pieces of this many files.
const ROWS_PER_PIECE: usize = 4096;

/// Fewer files than this are looked at sooner than a thread starts.
pub const ROWS_PER_THREAD: usize = 400;
const LISTINGS_PER_THREAD: usize = 4;

/// To confirm more absences than this, listing the directory is cheaper than a stat of each.
const ABSENCES_WORTH_LISTING: usize = 16;

/// A glance takes one in this many of the files, and only of a project whose whole check is worth overlapping.
const SHARE_AT_A_GLANCE: usize = 64;
const ROWS_WORTH_A_GLANCE: usize = 4000;

pub struct Findings {
    pub moment: Moment,
    pub listings_hold: bool,
    /// The rows that differ, with their stamps now. Sorted.
    pub changed: Vec<(usize, Stamp)>,
}

impl Findings {
    /// Whether all that evaluation observed is unchanged.
    pub fn shared_hold(&self, engine: &Engine, record: &ArchivedRunRecord) -> bool {
        let mut rows = PathRows::new(&record.paths, engine.root());
        let mut now = Now::new(engine.disk());
        // What has its recorded stamp holds without asking.
        let holds = |&(row, _): &(usize, Stamp)| {
            let file = &record.files[row];
            let observation = match rows.path(&record.paths, narrow(row)) {
                None => return false,
                Some(path) if file.read => Observation::Content(FileVersion::outdated(path)),
                Some(path) if file.probed => Observation::Kind(path, native(&file.stamp.kind)),
                Some(_) => return true,
            };
            observation.holds(&mut now)
        };
        self.listings_hold && self.changed.iter().all(holds)
    }
}

/// Whether a file has changed its size in one of the directories that changed last, where the next edit is likeliest.
pub fn finds_an_edit(engine: &Engine, record: &ArchivedRunRecord) -> bool {
    if record.files.len() < ROWS_WORTH_A_GLANCE {
        return false;
    }
    let last_change =
        |dir| record.files[record.paths.rows_of(dir)].iter().map(|file| file.stamp.changed.to_native()).max();
    let mut dirs: Vec<_> = (0..record.paths.dir_count()).collect();
    dirs.sort_by_cached_key(|&dir| std::cmp::Reverse(last_change(dir)));
    let mut changed = Vec::new();
    let mut budget = record.files.len() / SHARE_AT_A_GLANCE;
    for dir in dirs {
        let rows = record.paths.rows_of(dir);
        let Some(left) = budget.checked_sub(rows.len()) else { break };
        budget = left;
        check_piece(engine, record, dir, rows, &mut changed);
    }
    changed.iter().any(|&(row, now)| now.size != record.files[row].stamp.size.to_native())
}

pub fn check(engine: &Engine, record: &ArchivedRunRecord) -> Findings {
    let moment = engine.disk().moment();
    let pieces_of = |dir| {
        let rows = record.paths.rows_of(dir);
        rows.clone()
            .step_by(ROWS_PER_PIECE)
            .map(move |start| (dir, start..rows.end.min(start + ROWS_PER_PIECE)))
    };
    let pieces: Vec<_> = (0..record.paths.dir_count()).flat_map(pieces_of).collect();
    let threads = record.files.len() / ROWS_PER_THREAD;
    let mut changed = on_all_cores(&pieces, threads, |(dir, rows), changed| {
        check_piece(engine, record, *dir, rows.clone(), changed)
    });
    changed.sort_unstable_by_key(|&(row, _)| row);
    Findings { moment, listings_hold: listings_hold(engine, record), changed }
}

/// Gathers what `work` finds for each item, on at most `threads` threads.
pub fn on_all_cores<T: Sync, F: Send>(
    items: &[T],
    threads: usize,
    work: impl Fn(&T, &mut Vec<F>) + Sync,
) -> Vec<F> {
    let next = AtomicUsize::new(0);
    let share = || {
        let mut found = Vec::new();
        while let Some(item) = items.get(next.fetch_add(1, Ordering::Relaxed)) {
            work(item, &mut found);
        }
        found
    };
    let threads = if threads > 1 { threads.min(sys::cores()) } else { 1 };
    std::thread::scope(|scope| {
        let spawn = |_| std::thread::Builder::new().spawn_scoped(scope, share).ok();
        let others: Vec<_> = (1..threads).filter_map(spawn).collect();
        let mut found = share();
        for other in others {
            found.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        found
    })
}

fn listings_hold(engine: &Engine, record: &ArchivedRunRecord) -> bool {
    if record.listings.is_empty() {
        return true;
    }
    let mut rows = PathRows::new(&record.paths, engine.root());
    let mut doubtful = Vec::new();
    for listings in record.listings.chunk_by(|a, b| a.dir == b.dir) {
        let Some(dir) = rows.path(&record.paths, listings[0].dir) else { return false };
        let now = Some(sys::stamp(dir));
        if listings.iter().any(|listing| native::<Option<Stamp>>(&listing.stamp) != now) {
            doubtful.push((dir, listings));
        }
    }
    let differing =
        on_all_cores(&doubtful, doubtful.len() / LISTINGS_PER_THREAD, |&(dir, listings), differing| {
            let mut now = Now::new(engine.disk());
            let holds = |row: &ArchivedListingRow| {
                Observation::Listing(dir, NameFilter::from(&row.filter), native(&row.digest)).holds(&mut now)
            };
            if !listings.iter().all(holds) {
                differing.push(dir);
            }
        });
    differing.is_empty()
}

/// What can be said of a directory's absent files without a stat of each.
enum Absences {
    Unchanged,
    Listed(NameSet),
    Unknown,
}

fn absences(record: &ArchivedRunRecord, index: usize, dir: PathId, rows: Range<usize>) -> Absences {
    if native::<Option<Stamp>>(&record.dirs[index]).is_some_and(|stamp| stamp == sys::stamp(dir)) {
        return Absences::Unchanged;
    }
    let absent = record.files[rows].iter().filter(|file| native::<Kind>(&file.stamp.kind) == Kind::Missing);
    match (absent.count() > ABSENCES_WORTH_LISTING).then(|| Entry::read_all(dir)) {
        Some(Ok(entries)) => Absences::Listed(NameSet::of(&entries)),
        _ => Absences::Unknown,
    }
}

fn check_piece(
    engine: &Engine,
    record: &ArchivedRunRecord,
    index: usize,
    rows: Range<usize>,
    changed: &mut Vec<(usize, Stamp)>,
) {
    let dir = record.paths.dir(index, engine.root());
    let listing = engine.disk().stamped_listing(dir, rows.len());
    let absences =
        if listing.is_some() { Absences::Unknown } else { absences(record, index, dir, rows.clone()) };
    let mut open = None;
    for row in rows {
        let (file, name) = (&record.files[row], record.paths.name(row));
        let expected: Stamp = native(&file.stamp);
        let as_expected = |listed: Stamp| {
            if file.read || file.watched { listed == expected } else { listed.kind == expected.kind }
        };
        let now = match &absences {
            _ if !(file.probed || file.read || file.watched) => continue,
            _ if listing.as_ref().and_then(|listing| listing.stamp(name)).is_some_and(as_expected) => {
                continue;
            }
            Absences::Unchanged if expected.kind == Kind::Missing => continue,
            Absences::Listed(names) if expected.kind == Kind::Missing && names.lacks(name) => continue,
            // Evaluation wants these stamps too, or has them already.
            _ if file.read => engine.disk().stamp(dir.join_stored(name)),
            _ => open.get_or_insert_with(|| OpenDir::open(dir)).stamp(name).trimmed(),
        };
        if !as_expected(now) {
            changed.push((row, now));
        }
    }
}
