//! The one way by which evaluation reads the outside world.
//!
//! The fast no-op, partial rebuilds and watch mode conclude from what is written down here that evaluating again
//! would give the same rules. Whatever is read past the observer can therefore make a build stale.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::{Mutex, MutexGuard};

use super::{
    ChangePolicy, Content, Digest, Disk, Entry, Kind, NameFilter, Notes, Observation, Observations, PathId,
};
use super::{EntryKind, FileVersion, NameKind, Root, Stdio, Symbol, Uses, sys};

struct World {
    disk: Disk,
    observations: Mutex<Observations>,
    leftover_test: Mutex<Option<LeftoverTest>>,
}

/// Says whether a file is one that omk made and that no rule makes now.
type LeftoverTest = Arc<dyn Fn(PathId) -> bool + Send + Sync>;

#[derive(Clone)]
enum Scope {
    Shared,
    Rule(Arc<Mutex<Notes>>),
    /// The flag, if any, is raised by a side effect.
    Unrecorded(Option<Arc<AtomicBool>>),
}

/// A cheap handle on the file caches and the record of one run.
#[derive(Clone)]
pub struct Observer {
    world: Arc<World>,
    scope: Scope,
    sees_leftovers: bool,
    uses: Option<Arc<Mutex<Uses>>>,
}

impl Observer {
    pub fn new(disk: Disk) -> Self {
        let world = World { disk, observations: Mutex::default(), leftover_test: Mutex::default() };
        Self { world: Arc::new(world), scope: Scope::Shared, sees_leftovers: false, uses: None }
    }

    /// An observer with no `.omakedb` behind it and no record, for scripts and tests.
    pub fn standalone() -> Self {
        Self::new(Disk::new(None, ChangePolicy::Auto)).unrecorded()
    }

    fn with_scope(&self, scope: Scope) -> Self {
        Self { world: Arc::clone(&self.world), scope, sees_leftovers: self.sees_leftovers, uses: None }
    }

    /// A phony rule's globs match leftovers too, so that `clean` removes them.
    pub fn seeing_leftovers(&self, sees_leftovers: bool) -> Self {
        Self { sees_leftovers, ..self.clone() }
    }

    pub fn set_leftover_test(&self, test: LeftoverTest) {
        *self.world.leftover_test.lock() = Some(test);
    }

    /// Takes out of a listing of `dir` what a glob must not match.
    pub fn drop_leftovers(&self, dir: PathId, entries: &mut Vec<Entry>) {
        let test = self.world.leftover_test.lock().clone();
        if let (Some(is_leftover), false) = (test, self.sees_leftovers) {
            entries.retain(|entry| entry.kind == EntryKind::Directory || !is_leftover(dir.join(&entry.name)));
        }
    }

    /// The observer for working out anything that is **kept and used again by other rules** (a memo table, a
    /// `.MEMO` value, a compiler's identity). Otherwise only the first rule to ask would be known to depend on it.
    pub fn shared(&self) -> Self {
        self.with_scope(Scope::Shared)
    }

    /// The observer for work that a later run will not repeat: a running job, the body of a `static.` section.
    /// Writes still reach the caches.
    pub fn unrecorded(&self) -> Self {
        self.with_scope(Scope::Unrecorded(None))
    }

    /// Like [`Self::unrecorded`], but any side effect raises `flag`.
    pub fn flagging_effects(&self, flag: Arc<AtomicBool>) -> Self {
        Self { scope: Scope::Unrecorded(Some(flag)), ..self.clone() }
    }

    /// The observer for a running job whose body is code.
    pub fn noting_uses(&self, uses: Arc<Mutex<Uses>>) -> Self {
        Self { uses: Some(uses), ..self.clone() }
    }

    pub fn notes_uses(&self) -> bool {
        self.uses.is_some()
    }

    /// Reports that code has looked up a name that it may have computed.
    pub fn used(&self, kind: NameKind, name: &[u8]) {
        if let Some(uses) = &self.uses {
            uses.lock().names.insert((kind, Symbol::new(name)));
        }
    }

    /// The observer for planning one rule. The engine collects with [`Self::take_notes`].
    pub fn for_rule(&self) -> Self {
        self.with_scope(Scope::Rule(Arc::default()))
    }

    pub fn take_notes(&self) -> Notes {
        match &self.scope {
            Scope::Rule(notes) => std::mem::take(&mut notes.lock()),
            _ => Notes::default(),
        }
    }

    /// The caches themselves. Reads through them are not recorded.
    pub fn disk(&self) -> &Disk {
        &self.world.disk
    }

    pub fn observations(&self) -> MutexGuard<'_, Observations> {
        self.world.observations.lock()
    }

    fn record(&self, write: impl FnOnce(&mut Observations)) {
        if !matches!(self.scope, Scope::Unrecorded(_)) {
            write(&mut self.observations());
        }
    }

    fn saw(&self, version: FileVersion) {
        match &self.scope {
            Scope::Shared => self.observations().saw_content(version),
            Scope::Rule(notes) => notes.lock().contents.push(version),
            Scope::Unrecorded(_) => {}
        }
        if let Some(uses) = &self.uses {
            uses.lock().opened(version.path, self.disk().stamp(version.path));
        }
    }

    fn looked_up(&self, observation: impl FnOnce() -> Observation) {
        if let Scope::Rule(notes) = &self.scope {
            notes.lock().lookups.push(observation());
        }
    }

    /// What `path` is, with symbolic links followed.
    pub fn kind(&self, path: PathId) -> Kind {
        let kind = self.disk().kind(path);
        self.record(|seen| seen.saw_kind(path, kind));
        self.looked_up(|| Observation::Kind(path, kind));
        kind
    }

    pub fn exists(&self, path: PathId) -> bool {
        self.kind(path).exists()
    }

    /// Whether no entry of `dir` has this root. Only a yes is recorded: it stands for any number of missing files.
    pub fn lacks_root(&self, dir: PathId, root: Root) -> bool {
        let lacks = self.disk().lacks_root(dir, root);
        if lacks {
            self.record(|seen| _ = seen.missing_roots.entry(dir).or_default().insert(root.0));
        }
        lacks
    }

    /// The target of `path`, if that is a symbolic link.
    pub fn link_target(&self, path: PathId) -> Option<Vec<u8>> {
        let target = super::links::target(path);
        let digest = Digest::of(target.as_deref().unwrap_or_default());
        self.record(|seen| seen.saw_listing(path.dir(), NameFilter::for_link(path), digest));
        target
    }

    pub fn is_executable(&self, path: PathId) -> bool {
        self.kind(path) == Kind::Executable
    }

    /// The entries of `dir`, sorted by name. Prefer [`Self::list_matching`].
    pub fn list(&self, dir: PathId) -> io::Result<Vec<Entry>> {
        self.list_matching(dir, &NameFilter::default())
    }

    /// Those entries of `dir` that pass `filter`, sorted by name. Only they are recorded, so the objects that a
    /// build puts beside `*.c` do not count as a change.
    pub fn list_matching(&self, dir: PathId, filter: &NameFilter) -> io::Result<Vec<Entry>> {
        let entries = Entry::read_all(dir);
        self.record(|seen| {
            let digest = filter.digest(dir, entries.as_deref().ok());
            seen.saw_listing(dir, filter.clone(), digest);
            self.looked_up(|| Observation::Listing(dir, filter.clone(), digest));
        });
        let mut entries = entries?;
        entries.retain(|entry| filter.admits(entry));
        Ok(entries)
    }

    /// The bytes of a file.
    pub fn read(&self, path: PathId) -> io::Result<Vec<u8>> {
        let (bytes, version) = self.disk().read(path);
        self.saw(version);
        // A device, a pipe or a file of `/proc` changes without its stat showing it.
        let stamp = self.disk().stamp(path);
        if let Some(bytes) = bytes.as_ref().ok().filter(|bytes| bytes.len() as u64 != stamp.size) {
            self.answer(bytes);
        }
        bytes
    }

    /// The file as a rule's input, through the file cache. One that is not there has [`Content::MISSING`].
    pub fn content(&self, path: PathId) -> io::Result<Content> {
        let result = self.disk().content(path);
        self.saw(result.as_ref().map_or_else(|_| self.disk().version(path), |&(_, version)| version));
        result.map(|(content, _)| content)
    }

    /// The MD5 of a regular file's bytes, through the file cache; `None` for anything else.
    pub fn digest(&self, path: PathId) -> io::Result<Option<Digest>> {
        match self.content(path)? {
            content if !content.kind.is_file() => Ok(None),
            content if content.by_stamp => Digest::of_file(path).map(Some),
            content => Ok(Some(content.digest)),
        }
    }

    /// A variable of the environment that omk was started with.
    pub fn env_var(&self, name: &[u8]) -> Option<Vec<u8>> {
        let value = sys::env_var(name);
        self.record(|seen| seen.saw_variable(name, value.as_deref()));
        value
    }

    /// Reports that it matters which variables the environment has.
    pub fn depends_on_variable_names(&self) {
        self.record(|seen| seen.saw_variable(super::observation::ALL_VARIABLES, Some(&sys::env_names())));
    }

    /// Reports something that came in and that only evaluating again can check: a command's output and status,
    /// the time, a random number, a raw stat, bytes from a channel.
    pub fn answer(&self, bytes: &[u8]) {
        self.effect();
        if matches!(self.scope, Scope::Shared) {
            let mut seen = self.observations();
            seen.answers.bytes(bytes);
        }
    }

    /// Reports a side effect, which must happen again on the next run.
    pub fn effect(&self) {
        match &self.scope {
            Scope::Shared => {
                let mut seen = self.observations();
                seen.unreliable |= seen.sealed;
                seen.must_evaluate = true;
            }
            Scope::Rule(notes) => notes.lock().volatile = true,
            Scope::Unrecorded(Some(flag)) => flag.store(true, Ordering::Relaxed),
            Scope::Unrecorded(None) => {}
        }
    }

    /// Reports, afterwards, that the one file `path` was created, written or removed.
    pub fn wrote(&self, path: PathId) {
        self.disk().wrote(path);
        if let Some(uses) = &self.uses {
            uses.lock().wrote(path);
        }
        self.effect();
    }

    /// Reports, afterwards, that a command ran or that a tree or a link was changed.
    pub fn wrote_unknown(&self) {
        self.disk().wrote_unknown();
        if let Some(uses) = &self.uses {
            uses.lock().ran_command();
        }
        self.effect();
    }

    /// Reports text that evaluation wrote to omk's own standard output or error. The fast no-op prints it again.
    pub fn printed(&self, stream: Stdio, bytes: &[u8]) {
        if matches!(self.scope, Scope::Shared) {
            let mut seen = self.observations();
            if !seen.sealed {
                match seen.printed.last_mut() {
                    Some((last, text)) if *last == stream => text.extend_from_slice(bytes),
                    _ => seen.printed.push((stream, bytes.to_vec())),
                }
                return;
            }
        }
        self.effect();
    }
}
