//! Runs a pipeline. Subshells are threads with a copy of the scope, since omk never forks.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use super::{Error, Host, Meaning, Outcome, Pipeline, Simple, Stage, jobs};

use crate::exec::{Cancel, Io, Status, Stream};
use crate::fs::{Observer, PathId};

/// One thread's view of a running command line.
pub struct Shell<'a> {
    pub(super) host: &'a mut dyn Host,
    pub(super) line: Line,
}

/// What all the commands of a line share.
#[derive(Clone)]
pub(super) struct Line {
    pub observer: Observer,
    pub cancel: Cancel,
    /// Where the line started. Wildcards and redirections are relative to it even after a `cd`.
    pub directory: PathId,
    /// The standard input before any pipe or redirection.
    pub stdin: Stream,
    /// Set by what the observer cannot follow, such as a program.
    pub is_opaque: Arc<AtomicBool>,
}

impl<'a> Shell<'a> {
    /// Runs `pipeline` to its end, and tells `observer` what that read and changed.
    pub fn run(
        host: &'a mut dyn Host,
        pipeline: &Pipeline,
        io: &Io,
        cancel: &Cancel,
        observer: &Observer,
    ) -> Result<Outcome, Error> {
        let mut shell = Shell::new(host, io, cancel, observer);
        let expanded = shell.expanded(pipeline)?;
        let result = shell.pipeline(expanded.as_ref().unwrap_or(pipeline), io);
        if shell.line.is_opaque.load(Ordering::Relaxed) {
            observer.answer(&result.as_ref().map_or(-1, |outcome| outcome.status.code()).to_le_bytes());
        }
        result
    }

    pub fn new(host: &'a mut dyn Host, io: &Io, cancel: &Cancel, observer: &Observer) -> Shell<'a> {
        let (observer, cancel, stdin) = (observer.clone(), cancel.clone(), io.stdin.clone());
        let line = Line { observer, cancel, directory: host.cwd(), stdin, is_opaque: Arc::default() };
        Shell { host, line }
    }

    pub(super) fn become_opaque(&self) {
        self.line.is_opaque.store(true, Ordering::Relaxed);
    }

    fn pipeline(&mut self, pipeline: &Pipeline, io: &Io) -> Result<Outcome, Error> {
        if self.line.cancel.is_cancelled() {
            return Ok(Outcome::of(Status::Cancelled));
        }
        match pipeline {
            Pipeline::Background(inner) => self.start_in_background(inner, io),
            Pipeline::Sequence(parts) => self.chain(parts, io, |_| true),
            Pipeline::Or(parts) => self.chain(parts, io, |status| !status.success()),
            Pipeline::And(parts) => self.chain(parts, io, Status::success),
            Pipeline::Pipe(_) | Pipeline::Group(..) if self.wants_job() => {
                self.run_in_foreground(pipeline, io)
            }
            Pipeline::Pipe(stages) => self.pipe(stages, io),
            Pipeline::Group(inner, redirections) => self.redirected(redirections, io, |shell, io| {
                Ok(subshell(shell.host.fork(), shell.line.clone(), inner, io))
            }),
            Pipeline::Simple(simple) => {
                let meaning = self.meaning(simple)?;
                if matches!(meaning, Meaning::Program) && self.wants_job() {
                    // Here, since an error in a job would be a mere status.
                    self.locate(&simple.words[0], &simple.variables)?;
                    return self.run_in_foreground(pipeline, io);
                }
                self.simple(simple, meaning, io)
            }
        }
    }

    pub(super) fn meaning(&mut self, command: &Simple) -> Result<Meaning, Error> {
        command.alias_name().map_or(Ok(Meaning::Program), |name| self.host.meaning(name))
    }

    /// At a prompt, what starts processes is a job, which Ctrl-Z can set aside.
    fn wants_job(&self) -> bool {
        jobs::is_controlled() && self.line.cancel.group().is_none()
    }

    /// Runs `parts` in order, as long as `goes_on` holds for the status.
    fn chain(&mut self, parts: &[Pipeline], io: &Io, goes_on: fn(Status) -> bool) -> Result<Outcome, Error> {
        let mut outcome = Outcome::SUCCESS;
        for part in parts {
            outcome = self.pipeline(part, io)?;
            if !goes_on(outcome.status) || self.was_told_to_stop(outcome.status) {
                break;
            }
        }
        Ok(outcome)
    }

    /// A signal for a job reaches only its processes, but is meant for the rest of its line too.
    fn was_told_to_stop(&self, status: Status) -> bool {
        match status {
            Status::Signaled(signal) => signal.asks_to_end() && self.line.cancel.group().is_some(),
            _ => status == Status::Cancelled,
        }
    }

    /// The status is that of the rightmost stage that fails.
    fn pipe(&mut self, stages: &[Stage], io: &Io) -> Result<Outcome, Error> {
        let failure = |error| Error::cannot_run(format_args!("cannot set up a pipeline: {error}"));
        let (last, leading) = stages.split_last().expect("a pipe has stages");
        thread::scope(|scope| {
            let mut stdin = io.stdin.clone();
            let mut threads = Vec::new();
            for stage in leading {
                let (reader, stdout) = Stream::pipe().map_err(failure)?;
                let stderr = if stage.pipes_errors { &stdout } else { &io.stderr }.clone();
                let io = Io { stdin: std::mem::replace(&mut stdin, reader), stdout, stderr };
                let (host, line) = (self.host.fork(), self.line.clone());
                let run = move || subshell(host, line, &stage.command, &io);
                threads.push(thread::Builder::new().spawn_scoped(scope, run).map_err(failure)?);
            }
            // The last stage's input must be closed before the wait, for a writer that it has left behind.
            let io = Io { stdin, stdout: io.stdout.clone(), stderr: io.stderr.clone() };
            let last = subshell(self.host.fork(), self.line.clone(), &last.command, &io);
            drop(io);
            let joined = threads
                .into_iter()
                .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            Ok(joined
                .chain([last])
                .filter(|outcome| !outcome.status.success())
                .last()
                .unwrap_or(Outcome::SUCCESS))
        })
    }

    fn simple(&mut self, simple: &Simple, meaning: Meaning, io: &Io) -> Result<Outcome, Error> {
        let (name, arguments, variables) = (&simple.words[0], &simple.words[1..], &simple.variables);
        match meaning {
            Meaning::Program => {
                let command = self.command(name, arguments, variables)?;
                self.redirected(&simple.redirections, io, |shell, io| shell.spawn(&command, io))
            }
            Meaning::Builtin(builtin) => {
                self.redirected(&simple.redirections, io, |shell, io| shell.builtin(builtin, arguments, io))
            }
            Meaning::Alias => self.redirected(&simple.redirections, io, |shell, io| {
                shell.host.call_alias(&name.text, arguments, variables, io, &shell.line.cancel)
            }),
        }
    }
}

/// Runs `pipeline` so that `cd`, `exit` and errors reach no further.
pub(super) fn subshell(mut host: Box<dyn Host>, line: Line, pipeline: &Pipeline, io: &Io) -> Outcome {
    let mut shell = Shell { host: &mut *host, line };
    Outcome::of(match shell.pipeline(pipeline, io) {
        Ok(outcome) => outcome.status,
        Err(Error::Exit(code)) => Status::Exited(code),
        Err(Error::Fault(fault)) => Outcome::report(io, format_args!("omk: {fault}")).status,
        Err(Error::Fatal(message)) => Outcome::report(io, format_args!("omk: {message}")).status,
    })
}
