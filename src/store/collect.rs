//! Surveys the folder, and removes what has expired and what was used least recently.
//!
//! Builds go on meanwhile. One that loses a file to a collection sees a miss, and nothing worse.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rustc_hash::FxHashMap;

use super::folder::{BLOB_SUFFIX, room_for, since_1970, versioned};
use super::upkeep::Usage;
use super::{Body, Keep, Key, Record, temporary};

/// A file that nothing refers to may be one that a build is still writing.
const GRACE: Duration = Duration::from_secs(600);

/// Expired records are misses at once, so removing them need not happen often.
const LEAST_INTERVAL: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Totals {
    pub results: usize,
    pub bytes: u64,
}

struct Stored {
    path: PathBuf,
    room: u64,
    used: Duration,
}

struct StoredRecord {
    file: Stored,
    keep: Keep,
    is_result: bool,
    blobs: Vec<Key>,
}

#[derive(Default)]
struct Survey {
    records: Vec<StoredRecord>,
    /// With the number of references to each.
    blobs: FxHashMap<Key, (Stored, usize)>,
    damaged: Vec<Stored>,
    unfinished: Vec<Stored>,
    totals: Totals,
}

/// The files in the sixteen subfolders.
fn files(dir: &Path) -> impl Iterator<Item = std::fs::DirEntry> {
    let listing = move |digit| std::fs::read_dir(versioned(dir).join(format!("{digit:x}"))).ok();
    (0..16).filter_map(listing).flatten().flatten()
}

pub fn holds_at_most(dir: &Path, count: usize) -> bool {
    files(dir).nth(count).is_none()
}

impl Survey {
    fn of(dir: &Path) -> Self {
        let mut survey = Self::default();
        for entry in files(dir) {
            let Some(metadata) = entry.metadata().ok().filter(std::fs::Metadata::is_file) else { continue };
            let used = metadata.modified().map(since_1970).unwrap_or_default();
            let file = Stored { path: entry.path(), room: room_for(metadata.len()), used };
            survey.add(&entry.file_name().to_string_lossy(), file);
        }
        for blob in survey.records.iter().flat_map(|record| &record.blobs) {
            survey.blobs.entry(*blob).and_modify(|(_, references)| *references += 1);
        }
        survey
    }

    /// Files with names that are not ours are left alone.
    fn add(&mut self, name: &str, file: Stored) {
        let room = file.room;
        if let Some(key) = Key::from_hex(name) {
            self.add_record(key, file);
        } else if let Some(key) = name.strip_suffix(BLOB_SUFFIX).and_then(Key::from_hex) {
            self.blobs.insert(key, (file, 0));
        } else if name.starts_with(temporary::PREFIX) {
            self.unfinished.push(file);
        } else {
            return;
        }
        self.totals.bytes += room;
    }

    fn add_record(&mut self, key: Key, file: Stored) {
        let Some(record) = std::fs::read(&file.path).ok().and_then(|bytes| Record::decode(key, &bytes))
        else {
            return self.damaged.push(file);
        };
        let is_result = matches!(record.body, Body::Result(_));
        self.totals.results += usize::from(is_result);
        let blobs = record.blobs().map(|(_, blob)| blob.hash).collect();
        self.records.push(StoredRecord { file, keep: record.keep, is_result, blobs });
    }

    fn remove_strays(&mut self, older_than: Duration) -> io::Result<()> {
        let orphans = self.blobs.values().filter(|(_, references)| *references == 0).map(|(file, _)| file);
        let old = orphans.chain(&self.unfinished).filter(|file| file.used < older_than);
        old.chain(&self.damaged).try_for_each(|file| remove(file, &mut self.totals))
    }

    fn remove_record(&mut self, record: &StoredRecord) -> io::Result<()> {
        remove(&record.file, &mut self.totals)?;
        self.totals.results -= usize::from(record.is_result);
        for blob in &record.blobs {
            let Some((file, references)) = self.blobs.get_mut(blob) else { continue };
            *references -= 1;
            if *references == 0 {
                remove(file, &mut self.totals)?;
            }
        }
        Ok(())
    }

    /// Returns the time at which the first of the remaining records expires.
    fn shrink(&mut self, limit: u64, now: Duration) -> io::Result<Option<Duration>> {
        self.remove_strays(now.saturating_sub(GRACE))?;
        let expiry = |record: &StoredRecord| record.keep.expiry(record.file.used);
        let (expired, mut live): (Vec<_>, Vec<_>) = std::mem::take(&mut self.records)
            .into_iter()
            .partition(|record| expiry(record).is_some_and(|expiry| expiry < now));
        expired.iter().try_for_each(|record| self.remove_record(record))?;
        // Some room is left, so that the next build does not start the next collection.
        let goal = if self.totals.bytes > limit { limit - limit / 10 } else { limit };
        live.sort_unstable_by_key(|record| {
            std::cmp::Reverse((record.keep == Keep::Forever, record.file.used))
        });
        let must_go =
            |bytes, record: &StoredRecord| bytes > if record.keep == Keep::Forever { limit } else { goal };
        while let Some(record) = live.pop_if(|record| must_go(self.totals.bytes, record)) {
            self.remove_record(&record)?;
        }
        Ok(live.iter().filter_map(expiry).min())
    }
}

fn remove(file: &Stored, totals: &mut Totals) -> io::Result<()> {
    match std::fs::remove_file(&file.path) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        _ => totals.bytes -= file.room,
    }
    Ok(())
}

pub fn totals(dir: &Path) -> Totals {
    Survey::of(dir).totals
}

fn open_lock(dir: &Path) -> io::Result<File> {
    File::options().write(true).create(true).truncate(false).open(versioned(dir).join("collecting"))
}

/// Has `sweep` remove files, sets the usage right, and returns the totals before and after.
fn sweep_with(
    dir: &Path,
    sweep: impl FnOnce(&mut Survey, Duration) -> io::Result<Option<Duration>>,
) -> io::Result<(Totals, Totals)> {
    let at_start = Usage::update(dir, |usage| Usage { bytes: usage.bytes.min(u64::MAX / 2), ..usage })?;
    let mut survey = Survey::of(dir);
    let (before, now) = (survey.totals, since_1970(SystemTime::now()));
    let expiry =
        sweep(&mut survey, now)?.map_or(u64::MAX, |expiry| expiry.max(now + LEAST_INTERVAL).as_secs());
    let counted = Usage { bytes: survey.totals.bytes, first_expiry: expiry };
    Usage::update(dir, |usage| {
        let first_expiry =
            if usage.first_expiry < at_start.first_expiry { usage.first_expiry } else { u64::MAX };
        counted.plus(Usage { bytes: usage.bytes.saturating_sub(at_start.bytes), first_expiry })
    })?;
    Ok((before, survey.totals))
}

/// Waits for any other collection, and then does `work`. A store that is not there is left so.
fn in_turn(dir: &Path, work: impl FnOnce() -> io::Result<(Totals, Totals)>) -> io::Result<(Totals, Totals)> {
    let lock = match open_lock(dir) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Default::default()),
        lock => lock?,
    };
    lock.lock()?;
    work()
}

/// Brings the folder under `limit`, and returns its totals before and after.
pub fn collect(dir: &Path, limit: u64) -> io::Result<(Totals, Totals)> {
    in_turn(dir, || sweep_with(dir, |survey, now| survey.shrink(limit, now)))
}

pub fn collect_unless_busy(dir: &Path, limit: u64) -> io::Result<(Totals, Totals)> {
    let lock = open_lock(dir)?;
    lock.try_lock()?;
    sweep_with(dir, |survey, now| survey.shrink(limit, now))
}

/// Removes every record and blob, and returns the totals before and after.
pub fn clear(dir: &Path) -> io::Result<(Totals, Totals)> {
    let remove_all = |survey: &mut Survey, _| {
        super::summaries::clear(dir);
        survey.remove_strays(Duration::MAX)?;
        std::mem::take(&mut survey.records).iter().try_for_each(|record| survey.remove_record(record))?;
        Ok(None)
    };
    in_turn(dir, || sweep_with(dir, remove_all))
}
