//! What is stale and what runs next. Knows no build language: a [`Client`] supplies the rules.
//!
//! The [`schedule`] says what happens next, under the engine's one lock. The [`workers`] carry its steps to the
//! [`planner`], which asks the client, and its tasks to [`run`], which judges and runs them. `docs/hacking.md` has a tour.

mod action;
mod converge;
mod jobserver;
mod made;
mod moved;
mod planner;
mod rule;
mod run;
mod schedule;
mod settings;
mod shortcut;
mod task;
mod view;
pub mod watch;
mod workers;

use std::sync::Arc;

use parking_lot::{Condvar, Mutex, RwLock};

pub use action::{Action, Adoption, Batch, BatchRunner, Job, JobContext, Outcome, Pool, Progress};
pub use rule::{Client, Plan, Planning, Recipe, Rule};
pub use run::UnknownInputs;
pub use settings::{BuildSettings, Mode};
pub use shortcut::PreviousRun;
pub use watch::{Change, Interests};

use crate::db::{BlobCache, Database, Lock, Record, Wait};
use crate::diagnostic::Diagnostic;
use crate::exec::Cancel;
use crate::fs::{ChangePolicy, DATABASE_NAME, Disk, Observer, PathId, sys, wait_until};
use crate::report::{Event, Failure, Listener};
use crate::target::Target;
use jobserver::JobServer;
use workers::State;

/// A cheap handle on the graph, the database and the workers of one project.
#[derive(Clone)]
pub struct Engine(Arc<Shared>);

struct Shared {
    root: PathId,
    home: Mutex<Home>,
    database: Arc<Database>,
    /// The project's lock, while the database is open.
    lock: Mutex<Option<Lock>>,
    observer: Observer,
    listener: Arc<dyn Listener>,
    cancel: Cancel,
    settings: RwLock<BuildSettings>,
    jobserver: JobServer,
    state: Mutex<State>,
    /// Where idle threads wait for `state` to change.
    wake: Condvar,
}

/// Where a project's database and lock are.
#[derive(Clone, Copy)]
pub struct Home {
    pub dir: PathId,
    /// A command of a build may start another build of the project. The inner one only reads the database, so the
    /// client must have its own way to tell the outer one what was done.
    pub allows_nesting: bool,
}

/// How a target stands in this run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Pending,
    /// Nothing had to be done.
    Current,
    /// Its job ran or its result was restored.
    Rebuilt,
    Failed,
    /// Something that it needs has failed.
    Blocked,
}

/// How a call of [`Engine::build`] went.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    /// Each cause once, in the order of the targets' names. They have been sent to the listener already.
    pub failures: Vec<Failure>,
    pub cancelled: bool,
    pub concurrent_edit: ConcurrentEdit,
}

/// How files were written under a build, in rising order of how much it looks like the build's own doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ConcurrentEdit {
    #[default]
    None,
    /// Sources were edited each time that the build started afresh.
    Incessant,
    /// A job's own input was written while it ran.
    UnderAJob,
}

impl Summary {
    /// Takes in the outcome of a later build.
    pub fn add(&mut self, later: Self) {
        self.cancelled |= later.cancelled;
        self.concurrent_edit = self.concurrent_edit.max(later.concurrent_edit);
        for failure in later.failures {
            if let Err(place) = self.failures.binary_search_by(|known| known.target.cmp_names(failure.target))
            {
                self.failures.insert(place, failure);
            }
        }
    }

    pub fn succeeded(&self) -> bool {
        self.failures.is_empty() && !self.cancelled
    }
}

impl Engine {
    /// An engine for the project at `root`, which knows nothing of earlier runs until it is opened.
    pub fn new(
        root: PathId,
        policy: ChangePolicy,
        settings: BuildSettings,
        listener: Arc<dyn Listener>,
        cancel: Cancel,
    ) -> Self {
        let database = Arc::new(Database::detached(root));
        let observer = Observer::new(Disk::new(Some(database.clone()), policy));
        Self(Arc::new(Shared {
            root,
            home: Mutex::new(Home { dir: root, allows_nesting: false }),
            database,
            lock: Mutex::default(),
            observer,
            listener,
            cancel,
            settings: RwLock::new(settings),
            jobserver: JobServer::default(),
            state: Mutex::default(),
            wake: Condvar::new(),
        }))
    }

    /// To be called before the engine is opened. The usual home is the root.
    pub fn set_home(&self, home: Home) {
        *self.0.home.lock() = home;
        self.0.database.keep_at(home.dir.join(DATABASE_NAME));
    }

    /// Waits for the project's lock, and opens its database. `announce` gets a line on whom we wait for.
    pub fn open(&self, announce: &dyn Fn(String)) -> Result<(), Diagnostic> {
        self.take_lock(announce)?;
        self.attach();
        Ok(())
    }

    /// Opens the database. Without the lock, the mode must be one that writes nothing.
    pub fn attach(&self) {
        let is_nested = self.0.lock.lock().as_ref().is_some_and(Lock::is_nested);
        let read_only = is_nested || self.0.settings.read().mode == Mode::SkipCommands;
        if let Some(notice) = self.0.database.attach(read_only) {
            self.emit(Event::Warning(&Diagnostic::new(notice)));
        }
    }

    fn take_lock(&self, announce: &dyn Fn(String)) -> Result<(), Diagnostic> {
        let Home { dir, allows_nesting } = *self.0.home.lock();
        let lock = Lock::acquire(dir, &Wait { cancel: &self.0.cancel, announce, allows_nesting })?;
        *self.0.lock.lock() = Some(lock);
        Ok(())
    }

    /// Lets go of the database and the lock.
    pub fn release(&self) {
        self.0.database.release();
        *self.0.lock.lock() = None;
    }

    /// Takes both up again. False if another build has written meanwhile: this engine is then of no further use.
    pub fn resume(&self, announce: &dyn Fn(String)) -> Result<bool, Diagnostic> {
        self.take_lock(announce)?;
        let is_unchanged = self.0.database.resume();
        if !is_unchanged {
            *self.0.lock.lock() = None;
        }
        Ok(is_unchanged)
    }

    /// Opens the project just for `work`, unless it is open already. A script's engine is not.
    fn open_for(&self, work: impl FnOnce() -> Option<Summary>) -> Option<Summary> {
        if self.0.lock.lock().is_some() {
            return work();
        }
        let warn = |diagnostic: Diagnostic| self.emit(Event::Warning(&diagnostic));
        if let Err(error) = self.open(&|text| warn(Diagnostic::new(text))) {
            warn(error);
            return Some(Summary { cancelled: true, ..Summary::default() });
        }
        self.disk().wrote_unknown();
        let summary = work();
        self.save().unwrap_or_else(warn);
        self.0.database.detach();
        *self.0.lock.lock() = None;
        summary
    }

    pub fn root(&self) -> PathId {
        self.0.root
    }

    /// The observer for evaluation.
    pub fn observer(&self) -> &Observer {
        &self.0.observer
    }

    fn disk(&self) -> &Disk {
        self.0.observer.disk()
    }

    pub fn blobs(&self) -> Arc<dyn BlobCache> {
        self.0.database.clone()
    }

    pub fn settings(&self) -> BuildSettings {
        self.0.settings.read().clone()
    }

    /// Takes effect with the next build.
    pub fn configure(&self, settings: BuildSettings) {
        *self.0.settings.write() = settings;
    }

    /// Builds `goals`. What an earlier call finished stays finished.
    pub fn build(&self, client: &dyn Client, goals: &[Target]) -> Summary {
        self.observer().observations().sealed = true;
        let settings = self.settings();
        self.try_build(client, goals, &settings).unwrap_or(Summary { cancelled: true, ..Summary::default() })
    }

    /// Builds `goals` in the middle of evaluation, for `.INCLUDE` and `build`, and then forgets the graph, since
    /// more rules may follow. Commands run even in a dry run. `None` if called from within a rule.
    pub fn build_early(&self, client: &dyn Client, goals: &[Target]) -> Option<Summary> {
        let settings = BuildSettings { mode: Mode::Build, ..self.settings() };
        let summary = self.open_for(|| self.try_build(client, goals, &settings))?;
        let graph = std::mem::take(&mut self.0.state.lock().scheduler.graph);
        let mut seen = self.observer().observations();
        for (_, node) in graph.nodes() {
            node.versions.iter().for_each(|&version| seen.saw_content(version));
            // What such a rule's plan took in has not been written down.
            seen.unreliable |= node.volatile || node.always;
        }
        seen.unreliable |= !summary.succeeded();
        Some(summary)
    }

    /// `None` if a build is under way already.
    fn try_build(&self, client: &dyn Client, goals: &[Target], settings: &BuildSettings) -> Option<Summary> {
        let mut state = self.0.state.lock();
        if state.scheduler.is_building() {
            return None;
        }
        let known = &mut state.scheduler.graph.goals;
        let new: Vec<_> = goals.iter().filter(|goal| !known.contains(goal)).copied().collect();
        known.extend(new);
        drop(state);
        converge::build(self, client, goals, settings)
    }

    /// What `.omakedb` has on the rule whose first output is `target`.
    pub fn recorded(&self, target: Target) -> Option<Arc<Record>> {
        self.0.database.rule(target)
    }

    pub fn emit(&self, event: Event<'_>) {
        self.0.listener.event(event);
    }

    /// Reads again the files that were read in the tick of their last change, so that the next run can go by stats.
    pub fn settle(&self) {
        let mut paths: Vec<PathId> = self.observer().observations().contents.keys().copied().collect();
        let state = self.0.state.lock();
        paths.extend(
            state.scheduler.graph.nodes().flat_map(|(_, node)| &node.versions).map(|version| version.path),
        );
        drop(state);
        let mut unsettled = self.disk().unsettled(paths);
        unsettled.sort_unstable_by_key(|&(path, settles_at)| (settles_at, path));
        unsettled.dedup();
        for (path, settles_at) in unsettled {
            wait_until(settles_at);
            if self.0.cancel.is_cancelled() || sys::file_clock() < settles_at {
                break;
            }
            self.disk().look_again(path);
        }
    }

    /// Writes what is still to be written, and reports the first write that has failed.
    pub fn save(&self) -> Result<(), Diagnostic> {
        self.0.database.tidy();
        self.0.database.save().map_err(|error| {
            Diagnostic::new(format!("cannot write {}: {error}", self.0.home.lock().dir.join(DATABASE_NAME)))
                .with_help("what was built but not recorded will be built again")
        })
    }
}
