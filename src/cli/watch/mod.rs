//! `-p` and `-P`: building again whenever something that the build rests on changes.
//!
//! A session lasts until the build files must be evaluated again. Within it the graph stays in memory, and between
//! its rounds neither the lock nor the database is held.

mod sensor;
mod signals;

use std::sync::mpsc;
use std::time::Duration;

use sensor::Sensor;

use super::frontend::{Frontend, Loaded, Stop};
use super::options::{Options, Watch};
use super::run::Run;
use crate::diagnostic::Diagnostic;
use crate::engine::{self, Change, ConcurrentEdit, Engine};
use crate::exec;
use crate::report::Reporter;
use crate::target::Target;

/// How often the inputs of running jobs are looked at while no events can be had for them.
const GLANCE_EVERY: Duration = Duration::from_millis(50);

/// What a round adds to the suspicion that the build itself makes the changes. A script that edits as soon as it
/// sees an output can look the same for a while, and must not be given up on.
const STRONG_SIGN: u32 = 20;
const WEAK_SIGN: u32 = 1;

/// From this much suspicion on, a round waits until all has been quiet for [`CALM`].
const SUSPICION_FOR_CALM: u32 = 4 * STRONG_SIGN;
const CALM: Duration = Duration::from_millis(200);

/// If even such rounds end with changed inputs, it is the build that changes them.
const SUSPICION_FOR_GIVING_UP: u32 = 7 * STRONG_SIGN;

struct Watcher<'a> {
    frontend: &'a dyn Frontend,
    options: &'a Options,
    reporter: Reporter,
    sensor: Sensor,
    /// Grows while rounds end with a change already waiting.
    suspicion: u32,
    /// That of the last round.
    concurrent_edit: ConcurrentEdit,
}

/// How a session ended.
enum Next {
    Exit(i32),
    Evaluate,
}

pub fn run(frontend: &dyn Frontend, options: &Options, reporter: &Reporter) -> Result<i32, Diagnostic> {
    Watcher::new(frontend, options, reporter).run()
}

/// Starts watching because the build files, which have just been read, ask for it.
pub fn go_on(
    frontend: &dyn Frontend,
    mut run: Run,
    loaded: &dyn Loaded,
    options: &Options,
) -> Result<i32, Diagnostic> {
    let mut watcher = Watcher::new(frontend, options, &run.reporter);
    match watcher.rounds(&mut run, loaded)? {
        Next::Exit(code) => Ok(code),
        Next::Evaluate => watcher.run(),
    }
}

impl<'a> Watcher<'a> {
    fn new(frontend: &'a dyn Frontend, options: &'a Options, reporter: &Reporter) -> Self {
        let sensor = Sensor::new(frontend.root(), reporter.clone());
        Self {
            frontend,
            options,
            reporter: reporter.clone(),
            sensor,
            suspicion: 0,
            concurrent_edit: ConcurrentEdit::None,
        }
    }

    fn run(&mut self) -> Result<i32, Diagnostic> {
        let mut options = self.options.clone();
        loop {
            if let Next::Exit(code) = self.session(&options)? {
                return Ok(code);
            }
            // Distrust applies to what was known before this run.
            (options.unconditional, options.rescan, options.configure) = (false, false, false);
        }
    }

    fn session(&mut self, options: &Options) -> Result<Next, Diagnostic> {
        let mut run = Run::open(self.frontend, options, &self.reporter)?;
        self.reporter.begin_round();
        match run.load(self.frontend)? {
            Ok(loaded) => self.rounds(&mut run, &*loaded),
            Err(Stop::Error(error)) => Ok(self.wait_for_repair(&run, &error)),
            Err(Stop::Exit(code)) => run.engine().save().map(|()| Next::Exit(code)),
        }
    }

    fn wait_for_repair(&mut self, run: &Run, error: &Diagnostic) -> Next {
        let code = run.give_up(error);
        self.rest(run).map_or(Next::Exit(code), |_| Next::Evaluate)
    }

    fn rounds(&mut self, run: &mut Run, loaded: &dyn Loaded) -> Result<Next, Diagnostic> {
        let goals = match loaded.goals(run) {
            Ok(goals) => goals,
            Err(error) => return Ok(self.wait_for_repair(run, &error)),
        };
        let engine = &run.engine().clone();
        let mut first = true;
        loop {
            let code = self.round(run, loaded, &goals, std::mem::take(&mut first));
            if code == 0 && run.options().watch == Some(Watch::UntilSuccess) {
                return Ok(Next::Exit(0));
            }
            engine.configure(engine::BuildSettings {
                unconditional: false,
                rescan: false,
                ..engine.settings()
            });
            match self.rest(run) {
                None => return Ok(Next::Exit(code)),
                Some(Change::Everything) => return Ok(Next::Evaluate),
                Some(_) => {}
            }
            // Another omk may have built meanwhile. Its results are in the database.
            if !run.session.resume()? {
                return Ok(Next::Evaluate);
            }
            self.reporter.begin_round();
        }
    }

    fn round(&mut self, run: &mut Run, loaded: &dyn Loaded, goals: &[Target], first: bool) -> i32 {
        let engine = run.engine().clone();
        self.sensor.forward_to(Some(engine.clone()));
        let mut build = || run.build(loaded, goals);
        let summary = if first || self.sensor.polls() {
            self.sensor.build_begins_unheard();
            glancing(&engine, build)
        } else {
            build()
        };
        self.sensor.forward_to(None);
        self.concurrent_edit = summary.concurrent_edit;
        run.conclude(loaded, &summary)
    }

    /// Gives up the project and waits for a change. `None` after an interrupt.
    fn rest(&mut self, run: &Run) -> Option<Change> {
        let engine = run.engine();
        run.session.release();
        self.sensor.build_ended();
        if run.session.cancel.is_cancelled() {
            return exec::interrupted().is_none().then_some(Change::Everything);
        }
        let interests = engine.interests();
        let mut change = self.sensor.changes(engine, &interests, Some(Duration::ZERO));
        self.suspicion = match (change, std::mem::take(&mut self.concurrent_edit)) {
            (Change::None, _) | (Change::Rules, ConcurrentEdit::None) => 0,
            (Change::Rules, ConcurrentEdit::Incessant) => self.suspicion + WEAK_SIGN,
            _ => self.suspicion + STRONG_SIGN,
        };
        if self.suspicion >= SUSPICION_FOR_CALM && self.sensor.stirs_within(CALM) {
            self.suspicion = 0;
        }
        let postponed = if self.suspicion >= SUSPICION_FOR_GIVING_UP {
            self.reporter
                .notice("the build keeps changing files that it depends on; waiting for another change");
            self.suspicion = 0;
            std::mem::replace(&mut change, Change::None)
        } else {
            Change::None
        };
        if change == Change::None {
            self.reporter.status("watching for changes");
        }
        while change == Change::None && exec::interrupted().is_none() {
            change = self.sensor.changes(engine, &interests, None);
        }
        exec::interrupted().is_none().then_some(change.max(postponed))
    }
}

/// Runs `build` while another thread keeps an eye on what its running jobs read.
fn glancing<T>(engine: &Engine, build: impl FnOnce() -> T) -> T {
    let (running, ended) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        // Without the thread, edits are answered when the build ends.
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
            while ended.recv_timeout(GLANCE_EVERY) == Err(mpsc::RecvTimeoutError::Timeout) {
                engine.sources_in_use().into_iter().for_each(|path| engine.edited_meanwhile(path));
            }
        });
        let result = build();
        drop(running);
        result
    })
}
