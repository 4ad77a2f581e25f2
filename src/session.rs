//! One run over a project: lock, load, build, save. The command line, the watcher and the library all go through it.

use std::cell::Cell;
use std::sync::Arc;

use crate::diagnostic::Diagnostic;
use crate::engine::{BuildSettings, Client, Engine, PreviousRun, Summary};
use crate::exec::Cancel;
use crate::fs::{ChangePolicy, Digest, PathId};
use crate::report::Listener;
use crate::target::{Target, TargetKind};

/// Gets one line on the other build that we wait for.
pub type Announce = Box<dyn Fn(String)>;

pub struct Session {
    pub engine: Engine,
    pub cancel: Cancel,
    announce: Announce,
    /// If the run may take shortcuts and leave a record.
    key: Option<Digest>,
    previous: Cell<Option<PreviousRun>>,
}

/// Targets to build around the goals.
#[derive(Clone, Copy, Default)]
pub struct Hooks {
    pub begin: Option<Target>,
    pub success: Option<Target>,
    pub failure: Option<Target>,
}

/// A phony goal like `clean` must be over before later goals are even judged.
fn clears_the_way(goal: &Target) -> bool {
    goal.kind == TargetKind::Phony && memchr::memmem::find(goal.path.name().bytes(), b"clean").is_some()
}

impl Session {
    /// It leaves the disk alone until it is opened, or something is built.
    pub fn new(
        root: PathId,
        policy: ChangePolicy,
        settings: BuildSettings,
        listener: Arc<dyn Listener>,
        announce: Announce,
    ) -> Self {
        let cancel = Cancel::new();
        let engine = Engine::new(root, policy, settings, listener, cancel.clone());
        Self { engine, cancel, announce, key: None, previous: Cell::default() }
    }

    /// Waits for the project's lock, and opens its database.
    pub fn open(&self) -> Result<(), Diagnostic> {
        self.engine.open(&self.announce)
    }

    /// Lets other builds have the project.
    pub fn release(&self) {
        self.engine.release();
    }

    /// False if one of them has changed it, so that a new session is needed.
    pub fn resume(&self) -> Result<bool, Diagnostic> {
        self.engine.resume(&self.announce)
    }

    /// Goes by the record of the last run with this `key`, and will leave one. The key stands for all that the run is
    /// asked to do. If `times_count`, a file that was only touched has changed.
    pub fn allow_shortcuts(&mut self, key: Digest, times_count: bool) {
        self.key = Some(key);
        self.previous.set(self.engine.previous_run(key, times_count));
    }

    pub fn forbid_shortcuts(&mut self) {
        self.key = None;
        self.previous.set(None);
    }

    /// The previous run, if this one would do nothing but print the same.
    pub fn repeats_previous_run(&mut self) -> Option<&PreviousRun> {
        let previous = self.previous.get_mut().as_mut()?;
        if previous.nothing_to_do(&self.engine) { Some(previous) } else { None }
    }

    /// Reads the build files by `load`, while other threads take the stamps of the files that the build will want.
    pub fn load<T>(&self, load: impl FnOnce() -> T) -> T {
        self.engine.follow_move();
        let mut previous = self.previous.take();
        let loaded = match &mut previous {
            Some(previous) => previous.checking_meanwhile(&self.engine, load),
            None => self.engine.prefetching(load),
        };
        self.previous.set(previous);
        loaded
    }

    pub fn build(&mut self, client: &dyn Client, goals: &[Target], hooks: Hooks) -> Summary {
        let engine = &self.engine;
        let begin = hooks.begin.as_slice();
        let stages = [begin].into_iter().chain(goals.split_inclusive(clears_the_way));
        let stages: Vec<_> = stages.filter(|stage| !stage.is_empty()).collect();
        let mut summary = Summary::default();
        for (position, stage) in stages.iter().enumerate() {
            if position > 0 {
                client.forget_lookups();
            }
            let has_stamps = self.previous.get_mut().is_some() || engine.has_graph();
            // An earlier stage may change anything, so the record is only held against what the last one finds.
            if position + 1 == stages.len()
                && let Some(previous) = self.previous.take()
            {
                previous.take_over(engine);
            }
            let build = || engine.build(client, stage);
            summary.add(if has_stamps { build() } else { engine.prefetching(build) });
            if !summary.succeeded() && (position < begin.len() || !engine.settings().keep_going) {
                break;
            }
        }
        // If the hook for success fails, so has the build.
        for (hook, follows_success) in [(hooks.success, true), (hooks.failure, false)] {
            if let Some(hook) = hook
                && summary.succeeded() == follows_success
                && !summary.cancelled
            {
                client.forget_lookups();
                summary.add(engine.build(client, &[hook]));
            }
        }
        engine.look_for_gone_rules(client);
        summary
    }

    /// Keeps what the build has learnt. `flags` are the options that the build files set.
    pub fn save(&self, summary: &Summary, flags: Vec<Vec<u8>>) -> Result<(), Diagnostic> {
        let settings = self.engine.settings();
        // A watcher looks at each file again as it changes, and must not keep the next edit waiting.
        if !settings.watching {
            self.engine.settle();
        }
        if let Some(key) = self.key
            && summary.succeeded()
        {
            self.engine.remember_run(key, flags);
        }
        let saved = self.engine.save();
        if let Some(store) = settings.store {
            store.finish();
        }
        saved
    }
}
