//! The open database, as the rest of omk sees it.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::backup::Backup;
use super::file::Unusable;
use super::snapshot::Snapshot;
use super::state::State;
use super::{Absence, BlobCache, BlobKind, Made, Origin, Record, run};
use crate::fs::{Content, DATABASE_NAME, Digest, FileCache, PathId, Stamp, sys};
use crate::target::Target;

/// How many runs with different targets or options can each have a fast no-op at once.
const RUNS_KEPT: usize = 4;

/// The caller holds the project's [`Lock`](super::Lock) while this is in use.
pub struct Database(Mutex<State>);

impl Database {
    /// A database for the project at `root` that is empty and writes nothing, until it is attached.
    pub fn detached(root: PathId) -> Self {
        Self(Mutex::new(State::new(root)))
    }

    /// Has the file lie at `path`, from the next attachment on.
    pub fn keep_at(&self, path: PathId) {
        self.0.lock().path = path;
    }

    /// Keeps a copy of the list of made files in `dir`, and takes that up if the project's own file was lost.
    pub fn back_up_made_in(&self, dir: PathId) {
        let backup = Backup::new(self.facts().root, dir);
        let is_lost = {
            let state = self.0.lock();
            state.open.is_none() && state.written.is_empty()
        };
        if is_lost {
            self.0.lock().pending.made.extend(backup.read().into_iter().map(|made| (made.path, made)));
        } else if !backup.exists() {
            let all = self.made_where(&|_, _| true);
            self.0.lock().not_backed_up.extend(all.into_iter().map(|made| (made.path, made)));
        }
        self.0.lock().backup = Some(backup);
    }

    /// Adds rows without reading those that are there, unless it is time for a new snapshot.
    pub(super) fn append_made(&self, made: Vec<Made>) {
        let mut state = self.0.lock();
        state.pending.made.extend(made.into_iter().map(|made| (made.path, made)));
        state.flush();
        if state.has_long_journal() {
            drop(state);
            self.attach(false);
            self.0.lock().attempt(State::compact);
        }
    }

    /// Takes up the project's file, in place of all that was known. The text is a notice for the user, if the file
    /// had to be set aside.
    pub fn attach(&self, read_only: bool) -> Option<String> {
        let mut state = self.0.lock();
        *state = State { read_only, path: state.path, ..State::new(state.root) };
        let what = match state.load().err()? {
            Unusable::Foreign => "was not written by omk".to_owned(),
            Unusable::OtherVersion(version) => format!("has format {version}, which this omk does not know"),
            Unusable::Damaged => "is damaged".to_owned(),
        };
        Some(format!("{DATABASE_NAME} {what}; starting a new one"))
    }

    pub fn detach(&self) {
        let mut state = self.0.lock();
        *state = State { path: state.path, ..State::new(state.root) };
    }

    fn facts(&self) -> parking_lot::MutexGuard<'_, State> {
        let mut state = self.0.lock();
        state.decode();
        state
    }

    pub fn rule(&self, target: Target) -> Option<Arc<Record>> {
        let mut state = self.facts();
        let newer = state.pending.rules.get(&target).or_else(|| state.written.rules.get(&target)).cloned();
        newer.or_else(|| state.snapshot.as_mut()?.rule(target))
    }

    /// Writes a rule's record to the journal at once, with all else that is pending.
    pub fn put_rule(&self, target: Target, record: Arc<Record>, made: impl IntoIterator<Item = Made>) {
        let mut state = self.facts();
        state.pending.rules.insert(target, record);
        state.pending.made.extend(made.into_iter().map(|made| (made.path, made)));
        state.drop_runs();
        state.flush();
    }

    pub fn made(&self, path: PathId) -> Option<Made> {
        let mut state = self.facts();
        let newer = state.pending.made.get(&path).or_else(|| state.written.made.get(&path)).copied();
        newer.or_else(|| state.snapshot.as_mut()?.made(path)).filter(|made| made.content.exists())
    }

    /// The target by which to ask for the rule that made `path`: itself, or for a side output that rule's first output.
    pub fn maker_of(&self, path: PathId) -> Option<Target> {
        let rule = self.made(path)?.rule;
        let is_output =
            rule == Target::file(path) || self.rule(rule)?.outputs.iter().any(|output| output.0 == path);
        Some(if is_output { Target::file(path) } else { rule })
    }

    /// In the order of their names. `wanted` gets a file's name, and whether it is a link or mounted.
    pub fn made_where(&self, wanted: &dyn Fn(&[u8], bool) -> bool) -> Vec<Made> {
        let mut state = self.facts();
        let mut stored =
            state.snapshot.as_mut().map(|snapshot| snapshot.made_where(wanted)).unwrap_or_default();
        let (written, pending) = (&state.written.made, &state.pending.made);
        stored.retain(|made| !written.contains_key(&made.path) && !pending.contains_key(&made.path));
        let newer = written.values().filter(|made| !pending.contains_key(&made.path)).chain(pending.values());
        let is_wanted =
            |made: &&Made| wanted(made.path.name().bytes(), made.is_link || made.origin == Origin::Mounted);
        let mut made = stored;
        made.extend(newer.filter(is_wanted));
        made.retain(|made| made.content.exists());
        made.sort_unstable_by(|a, b| a.path.cmp_names(b.path));
        made
    }

    pub fn put_made(&self, made: Made) {
        self.facts().pending.made.insert(made.path, made);
    }

    pub fn rule_names(&self) -> Vec<Target> {
        let mut state = self.facts();
        let mut names = state.snapshot.as_mut().map(Snapshot::rule_names).unwrap_or_default();
        names.extend(state.written.rules.keys().chain(state.pending.rules.keys()));
        names
    }

    pub fn note_absent_rules(&self, absent: FxHashMap<Target, Absence>) {
        self.0.lock().absent_rules = absent;
    }

    /// Whether [`Self::tidy`] will write one.
    pub fn needs_snapshot(&self) -> bool {
        let mut state = self.0.lock();
        state.flush();
        state.has_long_journal()
    }

    pub fn forget_made(&self, path: PathId) {
        if let Some(made) = self.made(path) {
            self.facts().pending.made.insert(path, Made { content: Content::MISSING, ..made });
        }
    }

    /// Part of the snapshot's list of files, in which those of one directory stand together.
    pub fn known_files(&self, start: usize, count: usize) -> Vec<PathId> {
        self.facts().snapshot.as_mut().map(|snapshot| snapshot.files(start, count)).unwrap_or_default()
    }

    /// The record of the last run with this key, if no rule has run since.
    pub fn run(&self, key: Digest) -> Option<run::Stored> {
        let state = self.0.lock();
        state.runs.iter().find(|bytes| run::has_key(bytes, key)).cloned().and_then(run::Stored::new)
    }

    pub fn has_run(&self, key: Digest) -> bool {
        self.0.lock().runs.iter().any(|bytes| run::has_key(bytes, key))
    }

    /// Replaces the record of the runs with this key. It is written by [`Self::save`].
    pub fn put_run(&self, key: Digest, record: Option<&run::RunRecord>) {
        let bytes = record.and_then(|record| record.encode(key));
        let mut state = self.0.lock();
        let earlier = state.runs.iter().position(|bytes| run::has_key(bytes, key));
        if earlier.map(|index| state.runs[index].as_slice()) == bytes.as_deref() {
            return;
        }
        state.runs.retain(|bytes| !run::has_key(bytes, key));
        state.runs.splice(..0, bytes.map(Arc::new));
        state.runs.truncate(RUNS_KEPT);
        state.runs_written = false;
    }

    /// Writes all that is pending, and a new snapshot if the journal has grown long.
    pub fn tidy(&self) {
        let mut state = self.0.lock();
        state.flush();
        if state.has_long_journal() {
            state.attempt(State::compact);
        }
    }

    /// Writes all that is pending, and reports the first write that has failed since the last call.
    pub fn save(&self) -> io::Result<()> {
        let mut state = self.0.lock();
        state.flush();
        if !state.runs_written {
            state.attempt(State::write_runs);
        }
        let made: Vec<_> = state.not_backed_up.drain().map(|(_, made)| made).collect();
        if let Some(backup) = &state.backup
            && !made.is_empty()
        {
            backup.add(made);
        }
        state.error.take().map_or(Ok(()), Err)
    }

    /// Lets go of the file and its mapping, ahead of giving up the lock.
    pub fn release(&self) {
        let mut state = self.facts();
        state.parked = state.snapshot.take().map(Snapshot::park);
        let end = state.open.take().map(|open| open.end);
        state.released = (sys::stamp(state.path), end);
    }

    /// Takes the file up again, if it is as it was released. If not, this database is of no further use.
    pub fn resume(&self) -> bool {
        let mut state = self.0.lock();
        let (stamp, end) = state.released;
        sys::stamp(state.path) == stamp && end.is_none_or(|end| state.reopen(end).is_some())
    }
}

impl FileCache for Database {
    fn recall(&self, path: PathId, stamp: Stamp) -> Option<Content> {
        let mut state = self.facts();
        let newer = state.pending.files.get(&path).or_else(|| state.written.files.get(&path)).copied();
        let (known, content) = newer.or_else(|| state.snapshot.as_mut()?.file(path))?;
        (known == stamp).then_some(content)
    }

    fn remember(&self, path: PathId, stamp: Stamp, content: Content) {
        if self.recall(path, stamp) != Some(content) {
            self.facts().pending.files.insert(path, (stamp, content));
        }
    }
}

impl BlobCache for Database {
    fn get(&self, kind: BlobKind, key: &[u8]) -> Option<Vec<u8>> {
        let state = self.facts();
        let name = (kind, key.to_vec());
        let newer = state.pending.blobs.get(&name).or_else(|| state.written.blobs.get(&name));
        newer.map(|value| &value[..]).or_else(|| state.snapshot.as_ref()?.blob(kind, key)).map(<[u8]>::to_vec)
    }

    fn put(&self, kind: BlobKind, key: &[u8], value: Vec<u8>) {
        if self.get(kind, key).is_some_and(|known| known == value) {
            return;
        }
        let mut state = self.facts();
        state.pending.blobs.insert((kind, key.to_vec()), value.into());
        if kind == BlobKind::Statics {
            state.drop_runs();
        }
    }
}
