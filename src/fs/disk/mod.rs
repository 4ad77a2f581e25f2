//! What this run knows of each file: its stamp and, once someone has asked, its content.
//!
//! A stamp is believed until the next command ends, since any command may write any file. A content is believed
//! for as long as its stamp stays the same, provided that the stamp was settled when the file was read.

mod lookups;
mod state;
mod versions;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use state::{Slot, State};

use super::existence::ExistenceCache;
use super::stamped::StampedListings;
use super::{Content, Digest, Digester, PathId, Stamp, sys};
use crate::counters::Counter;

/// How changes to files are detected: the `--change` option.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ChangePolicy {
    /// Compare digests, and hash a file again only when its stat has changed.
    #[default]
    Auto,
    /// Trust no stat from an earlier run.
    Digest,
    /// Hash sources, and compare built files by their stats.
    Inputs,
    /// Hash nothing.
    Stat,
}

/// The contents that earlier runs worked out.
pub trait FileCache: Send + Sync {
    /// The content that `path` had when it last had this `stamp`.
    fn recall(&self, path: PathId, stamp: Stamp) -> Option<Content>;
    /// Notes a content that was read under a settled stamp.
    fn remember(&self, path: PathId, stamp: Stamp, content: Content);
}

/// That a file was looked at, and in which of its states. See [`Disk::still_holds`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FileVersion {
    pub path: PathId,
    number: u32,
}

/// From this size on, waiting for a stamp to settle is cheaper than hashing the file twice.
const WORTH_WAITING_FOR: u64 = 2 << 20;

/// No clock tick is longer. Coarser stamps are left for a later run to confirm.
const LONGEST_WAIT: Duration = Duration::from_millis(25);

/// The time just before some stats were taken.
#[derive(Clone, Copy)]
pub struct Moment {
    pub clock: i64,
    writes: u64,
    version: u32,
}

pub struct Disk {
    state: Mutex<State>,
    cache: Option<Arc<dyn FileCache>>,
    policy: ChangePolicy,
}

impl Disk {
    pub fn new(cache: Option<Arc<dyn FileCache>>, policy: ChangePolicy) -> Self {
        let state = State {
            slots: Vec::new(),
            existence: ExistenceCache::new(),
            listings: StampedListings::where_useful().filter(|_| policy != ChangePolicy::Digest),
            epoch: 1,
            writes: 0,
            latest_version: 0,
        };
        Self { state: Mutex::new(state), cache, policy }
    }

    pub fn policy(&self) -> ChangePolicy {
        self.policy
    }

    pub fn moment(&self) -> Moment {
        self.state.lock().moment()
    }

    /// Whether nothing has been written since `moment`.
    pub fn quiet_since(&self, moment: Moment) -> bool {
        self.state.lock().writes == moment.writes
    }

    /// Those of `paths` that have not been looked at since the last command ended.
    pub fn lacking_stamps(&self, paths: &[PathId]) -> Vec<PathId> {
        let state = self.state.lock();
        paths.iter().copied().filter(|&path| state.fresh(path).is_none()).collect()
    }

    /// Takes in stamps that the caller took after `moment`.
    pub fn learn(&self, moment: Moment, stamps: impl IntoIterator<Item = (PathId, Stamp)>) {
        let mut state = self.state.lock();
        for (path, stamp) in stamps {
            if state.fresh(path).is_none() {
                state.accept(path, stamp.trimmed(), moment);
            }
        }
    }

    fn slot(&self, path: PathId) -> Slot {
        let moment = {
            let state = self.state.lock();
            if let Some(slot) = state.fresh(path) {
                return slot;
            }
            state.moment()
        };
        let (stamp, clock) =
            self.confirmed_stamp(path).unwrap_or_else(|| (sys::stamp(path).trimmed(), moment.clock));
        self.state.lock().accept(path, stamp, Moment { clock, ..moment })
    }

    pub fn stamp(&self, path: PathId) -> Stamp {
        self.slot(path).stamp
    }

    /// The content, if it can be had without reading the file.
    pub fn content_at_hand(&self, path: PathId) -> Option<(Content, FileVersion)> {
        let slot = self.slot(path);
        let content = self.known_content(path, &slot)?;
        Some((content, FileVersion { path, number: slot.version }))
    }

    fn known_content(&self, path: PathId, slot: &Slot) -> Option<Content> {
        if !slot.stamp.kind.is_file() {
            return Some(Content::new(slot.stamp.kind, Digest::default()));
        }
        if slot.trusted {
            return slot.content;
        }
        let cache = self.cache.as_ref().filter(|_| self.policy != ChangePolicy::Digest)?;
        let content =
            cache.recall(path, slot.stamp).filter(|known| !known.by_stamp || self.goes_by_stamp(slot))?;
        Counter::FileCacheHits.bump();
        let mut state = self.state.lock();
        let now = state.slot(path);
        if now.version == slot.version {
            (now.content, now.trusted) = (Some(content), true);
        }
        Some(content)
    }

    fn goes_by_stamp(&self, slot: &Slot) -> bool {
        self.policy == ChangePolicy::Stat || self.policy == ChangePolicy::Inputs && slot.built
    }

    /// The content, read now if need be. A file that is not there has [`Content::MISSING`].
    pub fn content(&self, path: PathId) -> io::Result<(Content, FileVersion)> {
        let mut slot = self.slot(path);
        if let Some(content) = self.known_content(path, &slot) {
            return Ok((content, FileVersion { path, number: slot.version }));
        }
        let by_stamp = self.goes_by_stamp(&slot);
        if !slot.settled && if by_stamp { !slot.built } else { slot.stamp.size >= WORTH_WAITING_FOR } {
            wait_until(slot.stamp.settles_at());
        }
        if !slot.settled && slot.stamp.is_settled(sys::file_clock()) {
            self.forget(path);
            slot = self.slot(path);
        }
        let content = match self.read_content(path, &slot) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.forget(path);
                return Ok((Content::MISSING, FileVersion { path, number: slot.version }));
            }
            other => other?,
        };
        Ok((content, self.keep_content(path, &slot, content, slot.settled || by_stamp)))
    }

    fn read_content(&self, path: PathId, slot: &Slot) -> io::Result<Content> {
        let Stamp { size, modified, changed, inode, kind, .. } = slot.stamp;
        if !kind.is_file() {
            Ok(Content::new(kind, Digest::default()))
        } else if self.goes_by_stamp(slot) {
            let mut digester = Digester::new();
            digester.number(size).number(modified as u64).number(changed as u64).number(inode.into());
            Ok(Content { kind, digest: digester.finish(), by_stamp: true })
        } else {
            Ok(Content::new(kind, Digest::of_file(path)?))
        }
    }

    fn keep_content(&self, path: PathId, before: &Slot, content: Content, trusted: bool) -> FileVersion {
        let mut state = self.state.lock();
        let slot = state.slot(path);
        if slot.version != before.version {
            return FileVersion { path, number: before.version };
        }
        let slot = match slot.content {
            Some(earlier) if earlier != content => state.new_version(path),
            _ => slot,
        };
        (slot.content, slot.trusted) = (Some(content), trusted);
        let version = FileVersion { path, number: slot.version };
        drop(state);
        if let Some(cache) = self.cache.as_ref().filter(|_| trusted) {
            cache.remember(path, before.stamp, content);
        }
        version
    }

    /// Reads a whole file.
    pub fn read(&self, path: PathId) -> (io::Result<Vec<u8>>, FileVersion) {
        let slot = self.slot(path);
        let bytes = sys::patiently(|| std::fs::read(path.to_path_buf()));
        let version = match &bytes {
            // Only a digest can later show that an unsettled stamp stood for these very bytes.
            Ok(bytes) if !slot.settled && !self.goes_by_stamp(&slot) => {
                self.keep_content(path, &slot, Content::new(slot.stamp.kind, Digest::of(bytes)), false)
            }
            _ => FileVersion { path, number: slot.version },
        };
        (bytes, version)
    }

    /// Notes that a rule makes `path`, which matters under [`ChangePolicy::Inputs`].
    pub fn mark_built(&self, path: PathId) {
        if self.policy != ChangePolicy::Auto {
            self.state.lock().slot(path).built = true;
        }
    }

    /// To be called after writing the one file `path`.
    pub fn wrote(&self, path: PathId) {
        let mut state = self.state.lock();
        state.writes += 1;
        state.existence.forget(path);
        state.forget(path);
    }

    /// To be called after a command has ended, or after a write that may reach several files.
    pub fn wrote_unknown(&self) {
        let mut state = self.state.lock();
        state.writes += 1;
        state.epoch = state.epoch.checked_add(1).unwrap_or(1);
        state.existence.clear();
    }

    fn forget(&self, path: PathId) {
        self.state.lock().forget(path);
    }
}

/// Sleeps until the file clock reads `moment`, unless that is more than a tick away.
pub fn wait_until(moment: i64) {
    let ahead = || {
        u64::try_from(moment.saturating_sub(sys::file_clock())).map_or(Duration::ZERO, Duration::from_nanos)
    };
    let step = Duration::from_micros(250);
    let mut budget = if ahead() > LONGEST_WAIT { Duration::ZERO } else { LONGEST_WAIT };
    while !budget.is_zero() && !ahead().is_zero() {
        std::thread::sleep(step);
        budget = budget.saturating_sub(step);
    }
}
