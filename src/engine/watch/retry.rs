//! Changes to files that nothing is known to rest on, but that may mend a job which failed before it could say what
//! it reads.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::engine::{Interests, UnknownInputs};
use crate::fs::{Entry, EntryKind, PathId, sys};

/// Watches are a limited resource, and a project may hold trees of any size that it never builds.
const MOST_DIRS: usize = 2000;

/// A file that changes within this many nanoseconds of a build's end may be the build's log.
const ECHO_TIME: i64 = 1_000_000_000;

/// After so many echoes a file is taken for a log, unless the build reads others of its kind.
const MOST_ECHOES: u32 = 3;

/// After so many retries in a row that only echoes caused, no echo counts.
const LONGEST_STREAK: u32 = 30;

#[derive(Default)]
pub struct RetryHeuristic {
    /// When the last build ended, by a clock that no file's time is ahead of.
    rested: i64,
    echoes: FxHashMap<PathId, u32>,
    streak: u32,
    /// The files that the user has been told no longer count.
    dismissed: FxHashSet<PathId>,
    /// The entries of directories that give no events, from before the build. Nothing else shows a deletion under it.
    names: FxHashMap<PathId, Vec<Entry>>,
    /// The directories outside the project that the last failure named.
    outside: Vec<PathId>,
}

/// What to do about some changed files.
pub enum Verdict {
    Retry,
    /// For the first time, this one is passed over.
    Dismissed(PathId),
    Nothing,
}

impl RetryHeuristic {
    pub fn build_ended(&mut self) {
        self.rested = sys::exact_clock();
    }

    /// A known input has changed, which retries the failure anyway.
    pub fn overtaken(&mut self) {
        self.streak = 0;
    }

    /// Whether the entry of an event has changed under the job or since. It is `new` if the event made it.
    pub fn has_changed(unknown: &UnknownInputs, path: PathId, new: bool) -> bool {
        let stamp = sys::stamp(path);
        // What came and went was a temporary file.
        if stamp.kind.exists() {
            new || stamp.kind.is_file() && !stamp.is_settled(unknown.since)
        } else {
            !new
        }
    }

    pub fn note_names(&mut self, root: PathId) {
        self.names.clear();
        walk(root, &self.outside, |_| (), |dir, (), entries| _ = self.names.insert(dir, entries));
    }

    /// Returns what has changed in the directories near the job that gave no events. `watch` starts to watch a
    /// directory, and says whether it was one of them.
    pub fn search(
        &mut self,
        root: PathId,
        unknown: &UnknownInputs,
        watch: impl FnMut(PathId) -> bool,
    ) -> Vec<PathId> {
        self.outside.clone_from(&unknown.dirs);
        let mut names = std::mem::take(&mut self.names);
        let mut changed = Vec::new();
        walk(root, &unknown.dirs, watch, |dir, is_unheard, entries| {
            if !is_unheard {
                return;
            }
            for entry in entries.iter().filter(|entry| entry.kind != EntryKind::Directory) {
                if !sys::stamp(dir.join(&entry.name)).is_settled(unknown.since) {
                    changed.push(dir.join(&entry.name));
                }
            }
            for earlier in names.remove(&dir).unwrap_or_default() {
                if entries.binary_search_by(|entry| entry.name.cmp(&earlier.name)).is_err() {
                    changed.push(dir.join(&earlier.name));
                }
            }
            if self.has_new_entries(dir) {
                changed.push(dir);
            }
        });
        changed
    }

    /// Files that were deleted or moved here show only in their directory, which the build wrote to until it ended.
    fn has_new_entries(&self, dir: PathId) -> bool {
        let stamp = sys::stamp(dir);
        stamp.kind.is_dir() && stamp.changed > self.rested
    }

    pub fn weigh(&mut self, mut changed: Vec<PathId>, interests: &Interests) -> Verdict {
        changed.retain(|&path| !interests.written.contains(&path) || self.has_new_entries(path));
        let is_echo = |path: PathId| {
            let stamp = sys::stamp(path);
            let time = if stamp.kind.exists() { stamp.changed } else { sys::exact_clock() };
            time <= self.rested + ECHO_TIME
        };
        let (echoes, edits): (Vec<_>, Vec<_>) = changed.into_iter().partition(|&path| is_echo(path));
        if !edits.is_empty() {
            self.echoes.retain(|path, _| !edits.contains(path));
            self.streak = 0;
            return Verdict::Retry;
        }
        let mut counts = false;
        for &path in &echoes {
            let times = self.echoes.entry(path).or_default();
            *times = times.saturating_add(1);
            counts |= *times <= MOST_ECHOES || interests.has_file_like(path);
        }
        if counts && self.streak < LONGEST_STREAK {
            self.streak += 1;
            return Verdict::Retry;
        }
        let first = echoes.first().copied().filter(|path| !self.dismissed.contains(path));
        self.dismissed.extend(echoes);
        first.map_or(Verdict::Nothing, Verdict::Dismissed)
    }
}

/// Goes through the project and the `others`, nearest first. `enter` gets each directory before it is read.
fn walk<T>(
    root: PathId,
    others: &[PathId],
    mut enter: impl FnMut(PathId) -> T,
    mut visit: impl FnMut(PathId, T, Vec<Entry>),
) {
    let mut seen = FxHashSet::default();
    let mut dirs: VecDeque<_> = [root].into_iter().chain(others.iter().copied()).collect();
    while seen.len() < MOST_DIRS
        && let Some(dir) = dirs.pop_front()
    {
        if seen.insert(dir) {
            let entered = enter(dir);
            let mut entries = Entry::read_all(dir).unwrap_or_default();
            entries.retain(|entry| !is_an_editors(&entry.name));
            let below = entries.iter().filter(|entry| entry.kind == EntryKind::Directory);
            dirs.extend(below.map(|entry| dir.join(&entry.name)));
            visit(dir, entered, entries);
        }
    }
}

pub fn is_an_editors(name: &[u8]) -> bool {
    name.starts_with(b".") || name.starts_with(b"#") || name.ends_with(b"~")
}
