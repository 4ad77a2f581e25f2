//! A worker's turn with a task: judging it in full, and running it if it is stale.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::judge::{Effort, Halt};
use super::queue::Permit;
use super::restart::Running;
use super::task::{Printed, Run, Stage, Task, Turn};
use super::workers::Build;
use super::{JobContext, Mode, Progress, Status};
use crate::diagnostic::Diagnostic;
use crate::exec::{Audit, Cancel, Io, Stream, Token};
use crate::fs::{Stdio, wait_until};
use crate::report::{Ending, Event, JobId, JobInfo, Reason};
use crate::target::Role;

/// How much of a job's output is kept for the store and for the summary of failures. All of it is shown.
pub const LONGEST_OUTPUT: usize = 16 << 20;

pub fn new_job_id() -> JobId {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    JobId(NEXT.fetch_add(1, Ordering::Relaxed))
}

fn keep(printed: &mut Printed, stream: Stdio, bytes: &[u8], total: &AtomicU32) {
    let length = u32::try_from(bytes.len()).unwrap_or(u32::MAX);
    if (total.load(Ordering::Relaxed) as usize) < LONGEST_OUTPUT {
        total.fetch_add(length, Ordering::Relaxed);
        match printed.last_mut() {
            Some((last, text)) if *last == stream => text.extend_from_slice(bytes),
            _ => printed.push((stream, bytes.to_vec())),
        }
    }
}

impl Build<'_> {
    pub fn perform(&self, task: &mut Task, permit: &Permit) -> Turn {
        self.prepare(task, permit).unwrap_or_else(|| match permit.remote {
            true => self.run_remotely(task, permit),
            false => self.run_here(task, permit),
        })
    }

    /// Does all that comes before running. `None` if the job must now run.
    pub fn prepare(&self, task: &mut Task, permit: &Permit) -> Option<Turn> {
        if let Some(turn) = self.judge(task, Effort::Hash) {
            return Some(turn);
        }
        if let Err(Halt::Unreadable(diagnostic)) = self.take_in_inputs(task) {
            self.abandon(task);
            return Some(Turn::Failed(diagnostic));
        }
        let Stage::Restoring(reason) = &task.stage else { return None };
        let reason = reason.clone();
        if self.settings.mode.pretends() || self.settings.mode == Mode::Touch && !task.makes_value() {
            return Some(self.skip(task, permit, reason));
        }
        task.owned = self.files_to_own(task);
        if self.settings.watching {
            self.lock().written.extend(task.may_write());
        }
        if let Some(turn) = self.restore(task, permit, &reason) {
            return Some(turn);
        }
        task.needed.clear();
        task.stage = Stage::Due(reason);
        None
    }

    /// Notes the state of the dependencies before the job, and of what it has just needed.
    fn take_in_inputs(&self, task: &mut Task) -> Result<(), Halt> {
        if let Some(asked) = task.asked.take() {
            let group = asked.into_iter().map(|target| (target, Role::Content));
            let group = self.inputs(group, Effort::Hash, &mut task.versions)?;
            task.needed.push(group);
        } else if !task.has_started() {
            task.inputs = self.inputs(task.dependencies.iter().copied(), Effort::Hash, &mut Vec::new())?;
            let disk = self.engine.disk();
            let by_existence = task.dependencies.iter().filter(|dependency| dependency.1 == Role::Existence);
            task.versions
                .extend(by_existence.filter_map(|item| item.0.as_file()).map(|path| disk.version(path)));
        }
        Ok(())
    }

    fn skip(&self, task: &mut Task, permit: &Permit, reason: Reason) -> Turn {
        let job = self.announce_start(task, permit, reason);
        if self.settings.mode == Mode::DryRun {
            self.announce_commands(task, job);
        } else if self.settings.mode == Mode::Touch {
            self.record_as_is(task);
        }
        self.engine.emit(Event::Finished { job, ending: Ending::Skipped, took: Duration::ZERO });
        Turn::Done(Status::Rebuilt)
    }

    pub fn announce_commands(&self, task: &Task, job: JobId) {
        for text in task.action.job.text().split(|&byte| byte == b'\n').filter(|line| !line.is_empty()) {
            self.engine.emit(Event::Command { job, text });
        }
    }

    pub fn announce_start(&self, task: &Task, permit: &Permit, reason: Reason) -> JobId {
        let info = JobInfo {
            id: new_job_id(),
            target: task.name(),
            directory: task.action.directory,
            slot: permit.slot,
            reason,
            recorded: task.previous.as_ref().map(|record| record.duration),
            verbosity: task.action.verbosity,
            description: task.action.description.clone(),
            console: task.action.console,
        };
        self.engine.emit(Event::Started(&info));
        info.id
    }

    /// A job token, if there is a jobserver. The error is that the build was stopped meanwhile.
    pub fn token(&self) -> Result<Option<Token>, Turn> {
        let tokens = self.engine.tokens(self.settings.jobs);
        let token =
            tokens.map(|tokens| tokens.acquire(&self.engine.0.cancel).ok_or(Turn::Cancelled)).transpose()?;
        if self.lock().round.is_paused() { Err(Turn::Queue) } else { Ok(token) }
    }

    fn run_here(&self, task: &mut Task, permit: &Permit) -> Turn {
        let _token = match self.token() {
            Ok(token) => token,
            Err(turn) => return turn,
        };
        let mut run = match std::mem::replace(&mut task.stage, Stage::Judging) {
            Stage::Running(run) => {
                self.engine.emit(Event::Resumed { job: run.context.id, slot: permit.slot });
                run
            }
            Stage::Due(reason) | Stage::Restoring(reason) => self.start(task, permit, reason),
            Stage::Judging => self.start(task, permit, Reason::Forced),
        };
        let running =
            Running { cancel: run.context.cancel.clone(), began: run.began, previous: task.previous.clone() };
        self.lock().enter_running(task.name(), running);
        let began = Instant::now();
        let progress = task.action.job.run(&run.context);
        run.took += began.elapsed();
        self.engine.disk().wrote_unknown();
        self.lock().round.running.remove(&task.name());

        let (job, cancelled) = (run.context.id, run.context.cancel.is_cancelled());
        let result = match progress {
            Ok(Progress::Need(targets)) => {
                self.engine.emit(Event::Suspended { job });
                task.stage = Stage::Running(run);
                return task.need(targets);
            }
            // A cancelled command may end "well" on a signal, or have its failure ignored.
            _ if cancelled => Err(None),
            Ok(Progress::Done(outcome)) => {
                if let Some(audit) = &run.audit {
                    self.report_undeclared(task, &outcome, &audit.finish());
                }
                self.record_run(task, outcome, run.began, run.took).map_err(Some)
            }
            Err(diagnostic) => {
                task.command_failed = true;
                Err(Some(diagnostic))
            }
        };
        self.conclude(task, job, run.took, result.map(|()| Ending::Ran))
    }

    /// Reports how a job ended. An error without a diagnostic is a cancellation.
    pub fn conclude(
        &self,
        task: &mut Task,
        job: JobId,
        took: Duration,
        result: Result<Ending, Option<Diagnostic>>,
    ) -> Turn {
        let (ending, turn) = match result {
            Ok(ending) => (ending, Turn::Done(Status::Rebuilt)),
            Err(Some(diagnostic)) => (Ending::Failed, Turn::Failed(diagnostic)),
            Err(None) => (Ending::Cancelled, Turn::Cancelled),
        };
        if ending == Ending::Failed && !self.settings.keep_going {
            self.lock().round.stopping = true;
        }
        if ending == Ending::Failed && self.settings.watching {
            self.note_causes(task);
        }
        if !matches!(turn, Turn::Done(_)) {
            self.record_unfinished(task);
        }
        self.engine.emit(Event::Finished { job, ending, took });
        turn
    }

    /// Ends a job that is suspended and cannot go on.
    pub fn abandon(&self, task: &mut Task) {
        if let Stage::Running(run) = std::mem::replace(&mut task.stage, Stage::Judging) {
            self.record_unfinished(task);
            self.engine.emit(Event::Finished {
                job: run.context.id,
                ending: Ending::Cancelled,
                took: run.took,
            });
        }
    }

    fn start(&self, task: &mut Task, permit: &Permit, reason: Reason) -> Box<Run> {
        self.before_running(task);
        let id = self.announce_start(task, permit, reason);
        let io = if task.action.console { Io::inherited() } else { self.captured_io(task, id) };
        let audit = self.settings.audit.then(Audit::new);
        let cancel = &self.engine.0.cancel;
        let context = self.job_context(
            id,
            io,
            audit.clone().map_or_else(|| cancel.child(), |audit| cancel.audited(audit)),
        );
        Box::new(Run { context, audit, began: self.engine.disk().moment(), took: Duration::ZERO })
    }

    pub fn before_running(&self, task: &mut Task) {
        // All directories look alike, so only the record can tell that one is half written.
        if task
            .previous
            .as_ref()
            .is_some_and(|record| record.outputs.iter().any(|output| output.1.kind.is_dir()))
        {
            self.record_unfinished(task);
        }
        let watched = self.settings.watching && task.may_fail_blindly();
        if watched {
            task.invocations = task.action.job.invocations();
        }
        // Files saved just before the build must not look as if they had changed under the job.
        if task.action.discovers || watched {
            wait_until(self.began + 1);
        }
        task.began = Some(self.engine.disk().moment());
    }

    pub fn job_context(&self, id: JobId, io: Io, cancel: Cancel) -> JobContext {
        JobContext {
            engine: self.engine.clone(),
            io,
            cancel,
            observer: self.engine.observer().unrecorded(),
            id,
        }
    }

    fn captured_io(&self, task: &mut Task, job: JobId) -> Io {
        let printed = task.printed.insert(Arc::new(Mutex::new(Vec::new())));
        let total = Arc::new(AtomicU32::new(0));
        let capture = |stream| {
            let (listener, printed, total) = (self.engine.0.listener.clone(), printed.clone(), total.clone());
            let colour = listener.shows_colour(stream);
            let sink = Arc::new(move |bytes: &[u8]| {
                keep(&mut printed.lock(), stream, bytes, &total);
                listener.event(Event::Output { job, stream, bytes });
            });
            if colour { Stream::Terminal(sink) } else { Stream::Sink(sink) }
        };
        Io { stdin: Stream::Stdin, stdout: capture(Stdio::Out), stderr: capture(Stdio::Err) }
    }
}
