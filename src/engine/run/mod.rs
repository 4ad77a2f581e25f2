//! One job, from judging it to recording it. Nothing here can see the graph or the queue.
//!
//! Every job has the same life: it is judged, its inputs are noted, its outputs are *produced*, and [`Runner::conclude`]
//! looks at the inputs again, records, stores and reports. Only the producing varies: from the store or on a remote
//! worker ([`stored`]), here ([`local`]), or here by one command for many ([`batch`]).

mod adopt;
mod audit;
mod batch;
mod facts;
mod inputs;
mod judge;
mod local;
mod outputs;
mod record;
mod stored;
mod unknown_inputs;

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU32, AtomicUsize, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use rustc_hash::FxHashSet;
use smallvec::{SmallVec, smallvec};

pub use unknown_inputs::UnknownInputs;

use super::jobserver::JobServer;
use super::schedule::{NodeId, Permit};
use super::task::{Printed, Stage, Task, Turn};
use super::{BuildSettings, Client, Engine, JobContext, Mode, Outcome, Status};
use crate::db::Database;
use crate::diagnostic::Diagnostic;
use crate::exec::{Cancel, Io, Token};
use crate::fs::{Disk, Moment, Observer, PathId, Stdio, sys, wait_until};
use crate::report::{Ending, Event, JobId, JobInfo, Listener, without_colour};
use crate::target::Target;
use judge::{Effort, Halt};

/// How much of a job's output is kept for the store and for the summary of failures. All of it is shown.
const LONGEST_OUTPUT: usize = 16 << 20;

pub struct Runner<'a> {
    root: PathId,
    disk: &'a Disk,
    /// For what all rules rest on.
    observer: Observer,
    database: &'a Database,
    listener: &'a std::sync::Arc<dyn Listener>,
    jobserver: &'a JobServer,
    /// Only to ask where a rule is written, and what is a leftover.
    client: &'a dyn Client,
    settings: &'a BuildSettings,
    /// What every job's context starts from.
    context: JobContext,
    /// When files that `disk` has not seen may last have been written: before the build, or by a job on the side.
    unseen_writes: AtomicI64,
    /// No further job may start, also if it has a slot already and waits for a token.
    stopped: AtomicBool,
    failures: AtomicUsize,
    /// The files of the jobs that have begun, which the database may not know of yet.
    claimed: Mutex<FxHashSet<PathId>>,
}

/// Where a task is at work.
#[derive(Clone, Copy)]
struct Slot<'a> {
    number: usize,
    cancel: &'a Cancel,
}

/// What came of one way of producing a task's outputs.
#[expect(clippy::large_enum_variant, reason = "it is returned once and taken apart, never stored")]
enum Attempt {
    /// This way is closed, and nothing has happened.
    Declined,
    /// These must be built first.
    Needs(Vec<Target>),
    Produced(Produced),
}

struct Produced {
    /// `None` if the user has yet to be told of the job, and of `printed`.
    job: Option<JobId>,
    printed: Printed,
    ending: Ending,
    began: Moment,
    took: Duration,
    /// What the command takes, also when it did not run.
    cost: Duration,
    result: Result<Outcome, Diagnostic>,
}

impl Produced {
    fn new(ending: Ending, began: Moment, took: Duration, result: Result<Outcome, Diagnostic>) -> Self {
        Self { job: None, printed: Vec::new(), ending, began, took, cost: took, result }
    }
}

fn new_job_id() -> JobId {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    JobId(NEXT.fetch_add(1, Ordering::Relaxed))
}

impl<'a> Runner<'a> {
    pub fn new(engine: &'a Engine, client: &'a dyn Client, settings: &'a BuildSettings) -> Self {
        Self {
            root: engine.root(),
            disk: engine.disk(),
            observer: engine.observer().shared(),
            database: &engine.0.database,
            listener: &engine.0.listener,
            jobserver: &engine.0.jobserver,
            client,
            settings,
            context: JobContext {
                engine: engine.clone(),
                io: Io::inherited(),
                cancel: engine.0.cancel.clone(),
                observer: engine.observer().unrecorded(),
                id: new_job_id(),
            },
            unseen_writes: AtomicI64::new(sys::file_clock()),
            stopped: AtomicBool::new(false),
            failures: AtomicUsize::new(0),
            claimed: Mutex::default(),
        }
    }

    pub fn stop(&self) {
        self.stopped.store(true, Ordering::Relaxed);
    }

    /// Takes one task, or several of one batch, as far as it can go. Returns a turn for each.
    pub fn perform(
        &self,
        tasks: &mut [(NodeId, Box<Task>)],
        permit: &Permit,
        cancel: &Cancel,
    ) -> SmallVec<[Turn; 1]> {
        let slot = Slot { number: permit.slot, cancel };
        let [(_, task)] = tasks else { return self.perform_batch(tasks, slot) };
        if let Some(turn) = self.prepare(task, slot) {
            return smallvec![turn];
        }
        // A job that fails keeps its token until the build has been stopped, so that no other starts in between.
        let token = if permit.remote { Ok(None) } else { self.token(cancel) };
        let attempt = match token {
            Err(Stopped) => Attempt::Declined,
            Ok(_) if permit.remote => self.run_remotely(task, slot),
            Ok(_) => self.run_here(task, slot),
        };
        smallvec![self.after(task, slot, attempt).unwrap_or(Turn::Queue)]
    }

    /// Does all that comes before running. `None` if the job must now run.
    fn prepare(&self, task: &mut Task, slot: Slot<'_>) -> Option<Turn> {
        if let Some(turn) = self.judge(task, Effort::Hash) {
            return Some(turn);
        }
        if let Err(Halt::Unreadable(diagnostic)) = self.take_in_inputs(task) {
            self.abandon(task);
            return Some(Turn::Failed(diagnostic));
        }
        if !matches!(task.stage, Stage::Restoring(_)) {
            return None;
        }
        if let Some(turn) = self.adopt(task) {
            return Some(turn);
        }
        if self.settings.mode.pretends() || self.settings.mode == Mode::Touch && !task.makes_value() {
            return Some(self.skip(task, slot));
        }
        self.claim_outputs(task);
        let attempt = self.restore(task, slot);
        let turn = self.after(task, slot, attempt);
        if turn.is_none() {
            task.needed.clear();
            task.stage = Stage::Due(task.reason());
        }
        turn
    }

    /// `None` if another way must be tried.
    fn after(&self, task: &mut Task, slot: Slot<'_>, attempt: Attempt) -> Option<Turn> {
        match attempt {
            Attempt::Declined => None,
            Attempt::Needs(targets) => Some(task.need(targets)),
            Attempt::Produced(produced) => Some(self.conclude(task, slot, produced)),
        }
    }

    /// To be called before a command of the task may write anything. Returns the time of that.
    fn begin(&self, task: &mut Task) -> Moment {
        self.remove_own_links(task);
        // All directories look alike, so only the record can tell that one is half written.
        let outputs = task.previous.iter().flat_map(|record| &record.outputs);
        if outputs.into_iter().any(|output| output.1.kind.is_dir()) {
            self.record_unfinished(task);
        }
        let is_watched = self.settings.watching && task.failure_hides_inputs();
        if is_watched {
            task.invocations = task.action.job.invocations();
        }
        // Files written just before the job must not look as if they had changed under it.
        if task.action.discovers || is_watched {
            wait_until(self.unseen_writes.load(Ordering::Relaxed) + 1);
        }
        *task.began.insert(self.disk.moment())
    }

    /// The end of every job, however its outputs were produced.
    fn conclude(&self, task: &mut Task, slot: Slot<'_>, produced: Produced) -> Turn {
        let Produced { job, printed, ending, began, took, cost, result } = produced;
        let job = job.unwrap_or_else(|| self.announce_afterwards(task, slot, ending, printed));
        let (ending, turn) = match result {
            // A cancelled command may end "well" on a signal, or have its failure ignored.
            _ if slot.cancel.is_cancelled() => (Ending::Cancelled, Turn::Cancelled),
            Ok(outcome) => match self.record_run(task, outcome, record::Times { began, took, cost }) {
                Ok(()) => (ending, Turn::Done(Status::Rebuilt)),
                Err(diagnostic) => (Ending::Failed, Turn::Failed(diagnostic)),
            },
            Err(diagnostic) => {
                task.report.command_failed = true;
                (Ending::Failed, Turn::Failed(diagnostic))
            }
        };
        if matches!(ending, Ending::Restored | Ending::RanRemotely)
            && let Some(record) = task.previous.as_ref().filter(|record| record.command.is_some())
        {
            task.action.job.received(record, took, &self.context.engine);
        }
        if ending == Ending::Failed
            && self.settings.gives_up_after(self.failures.fetch_add(1, Ordering::Relaxed) + 1)
        {
            self.stop();
        }
        if ending == Ending::Failed && self.settings.watching {
            self.note_causes(task);
        }
        if !matches!(turn, Turn::Done(_)) {
            self.jobserver.renew();
            self.record_unfinished(task);
        }
        if self.settings.explains_misses {
            self.explain_reuse(task, job, ending);
        }
        self.listener.event(Event::Finished { job, ending, took });
        turn
    }

    fn skip(&self, task: &mut Task, slot: Slot<'_>) -> Turn {
        let job = self.announce_start(task, slot);
        if self.settings.mode == Mode::DryRun {
            self.announce_commands(task, job);
        } else if self.settings.mode == Mode::Touch {
            self.record_as_is(task);
        }
        self.listener.event(Event::Finished { job, ending: Ending::Skipped, took: Duration::ZERO });
        Turn::Done(Status::Rebuilt)
    }

    /// Ends a job that is suspended and cannot go on.
    pub fn abandon(&self, task: &mut Task) {
        if let Stage::Running(started) = std::mem::replace(&mut task.stage, Stage::Judging) {
            self.record_unfinished(task);
            let (job, took) = (started.context.id, started.took);
            self.listener.event(Event::Finished { job, ending: Ending::Cancelled, took });
        }
    }

    /// A job token, if there is a jobserver.
    fn token(&self, cancel: &Cancel) -> Result<Option<Token>, Stopped> {
        let token = match self.jobserver.tokens(self.settings) {
            Some(tokens) => Some(tokens.acquire(cancel).ok_or(Stopped)?),
            None => None,
        };
        if self.stopped.load(Ordering::Relaxed) || cancel.is_cancelled() { Err(Stopped) } else { Ok(token) }
    }

    fn announce_start(&self, task: &Task, slot: Slot<'_>) -> JobId {
        let info = JobInfo {
            id: new_job_id(),
            target: task.name(),
            further_outputs: task.outputs[1..].to_vec(),
            directory: task.action.directory,
            slot: slot.number,
            reason: task.reason(),
            recorded: task.previous.as_ref().map(|record| record.duration),
            verbosity: task.action.verbosity,
            description: task.action.description.clone(),
            console: task.action.console,
        };
        self.listener.event(Event::Started(&info));
        info.id
    }

    fn announce_commands(&self, task: &Task, job: JobId) {
        for text in task.action.job.text().split(|&byte| byte == b'\n').filter(|line| !line.is_empty()) {
            self.listener.event(Event::Command { job, text });
        }
    }

    /// For a way that may decline, and leave the job to be announced by another.
    fn announce_afterwards(
        &self,
        task: &mut Task,
        slot: Slot<'_>,
        ending: Ending,
        printed: Printed,
    ) -> JobId {
        let job = self.announce_start(task, slot);
        if ending != Ending::Restored {
            self.announce_commands(task, job);
        }
        for &(stream, ref bytes) in &printed {
            // The run that printed this may have had a terminal.
            if stream == Stdio::Err && !self.listener.shows_colour(stream) {
                self.listener.event(Event::Output { job, stream, bytes: &without_colour(bytes) });
            } else {
                self.listener.event(Event::Output { job, stream, bytes });
            }
        }
        task.printed = Some(std::sync::Arc::new(printed.into()));
        job
    }

    /// The rule that made a file which a job has read. If that rule is gone, the file goes too, as in a clean checkout.
    pub fn maker_of_read(&self, path: PathId) -> Option<Target> {
        let maker = self.database.maker_of(path)?;
        if self.client.is_leftover(path) {
            self.context.engine.set_aside(&self.database.made(path)?);
        }
        Some(maker)
    }

    fn show(&self, path: PathId) -> String {
        path.display_from(self.root)
    }
}

/// The build was stopped, or the job cancelled, while it waited.
struct Stopped;
