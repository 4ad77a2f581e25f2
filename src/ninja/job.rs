//! Runs an edge's command on a worker.

use std::io;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::client::Rules;
use super::command::{rough_words, steps};
use super::generator::Generator;
use super::lexer::Result;
use super::logging::{Run, logged_command};
use super::manifest::{Edge, EdgeId};
use super::reads::{self, Report};
use super::relocate::hides_root;
use super::times::{self, LastRun, is_marker};
use crate::db::Record;
use crate::diagnostic::{Diagnostic, exit_code};
use crate::engine::{Adoption, Engine, Job, JobContext, Outcome, Progress};
use crate::evidence::Evidence;
use crate::exec::{Capture, Command, Io, Signal, Status, Stream};
use crate::fs::{Digester, PathId, os_string, sys};
use crate::report::{Event, Invocation};
use crate::target::Target;
use crate::tools::{Assessment, Recorder};

pub struct EdgeJob {
    pub rules: Rules,
    edge: EdgeId,
    /// The files whose change makes the edge stale.
    pub sources: Vec<PathId>,
    pub line: Vec<u8>,
    /// The response file and its content.
    pub response: Option<(PathId, Vec<u8>)>,
    pub report: Report,
    /// The outputs that the dyndep file adds.
    pub further_outputs: Vec<PathId>,
    pub generator: Option<Generator>,
    pub assessment: Option<Assessment>,
    /// It is a compile whose key in the store leaves out the build folder's path.
    pub is_relocated: bool,
    /// What the command gave, while the generated files that it read are being checked.
    outcome: Option<Box<Outcome>>,
}

/// What a run gave, and the files that the command itself said that it read.
type Performed = (Outcome, Vec<PathId>);

/// What the shell would have said, had it started a program that died of `signal`.
fn crash_notice(signal: Signal) -> String {
    match signal.0 {
        4 => "Illegal instruction\n".into(),
        6 => "Aborted\n".into(),
        8 => "Floating point exception\n".into(),
        9 => "Killed\n".into(),
        11 => "Segmentation fault\n".into(),
        15 => "Terminated\n".into(),
        number => format!("Killed by signal {number}\n"),
    }
}

impl Job for EdgeJob {
    fn text(&self) -> Vec<u8> {
        self.line.clone()
    }

    fn invocations(&self) -> Vec<Invocation> {
        let directory = self.rules.manifest().root;
        let words = match steps(&self.line) {
            Some(steps) => steps.into_iter().map(|step| step.words).collect(),
            None => rough_words(&self.line),
        };
        words.into_iter().map(|words| Invocation { directory, words }).collect()
    }

    fn scratch_files(&self) -> Vec<PathId> {
        self.report.depfile().into_iter().chain(self.response.as_ref().map(|response| response.0)).collect()
    }

    fn done_elsewhere(&self, engine: &Engine) -> Option<Adoption> {
        match &self.generator {
            // The plan has found its times in order, or else the engine would not ask.
            Some(generator) => Some(Adoption { read: generator.read.clone(), took: Duration::ZERO }),
            None => self.adopt(engine),
        }
    }

    fn received(&self, record: &Record, took: Duration, engine: &Engine) {
        // The store keeps no depfile's list. All that the command read has that in it.
        let files = record.discovered.iter().filter(|file| file.1.kind.is_file());
        let listed: Vec<_> = files.map(|file| file.0).collect();
        self.note_success(times::now(), took, &listed, engine);
    }

    fn run(&mut self, context: &JobContext) -> Result<Progress> {
        if let Some(outcome) = self.outcome.take() {
            return Ok(Progress::Done(*outcome));
        }
        let shared = &self.rules.0;
        let running = shared.settings.load_limit.map(|limit| shared.throttle.admit(limit, &context.cancel));
        let (clock, began, timer) = (sys::file_clock(), times::now(), Instant::now());
        let performed = self.perform(context);
        drop(running);
        context.observer.wrote_unknown();
        let outcome =
            performed.inspect_err(|_| self.note_failure(&context.engine)).map(|(outcome, listed)| {
                let rewritten = self.accept_edits(clock, &context.engine);
                let began = rewritten.iter().map(|&path| sys::stamp(path).modified).fold(began, i64::max);
                self.note_success(began, timer.elapsed(), &listed, &context.engine);
                Outcome { rewritten, ..outcome }
            });
        if let Some(generator) = &self.generator {
            let note = if outcome.is_ok() { Generator::accept } else { Generator::reject };
            note(generator, &context.engine, &context.observer);
        }
        let outcome = outcome?;
        // The graph must learn of generated headers now, as the next run may take it over without asking again.
        let mut unknown = self.unknown_generated(&outcome.evidence.read, &context.engine);
        // The engine itself orders what a recorded rule makes, and an empty phony edge makes nothing. Asking for those
        // would file this result in the store under another key than the next run's.
        unknown.retain(|target| match self.rules.manifest().producer(target.path) {
            Some(maker) if maker.is_phony() => !maker.inputs().is_empty(),
            Some(maker) => context.engine.recorded(Target::file(maker.outputs()[0].path)).is_none(),
            None => true,
        });
        if unknown.is_empty() {
            return Ok(Progress::Done(outcome));
        }
        self.outcome = Some(Box::new(outcome));
        Ok(Progress::Need(unknown))
    }
}

impl EdgeJob {
    pub fn new(rules: &Rules, edge: EdgeId, report: Report) -> Result<Self> {
        let variables = rules.manifest().variables(rules.manifest().edge(edge));
        let with_content = |path| variables.text("rspfile_content").map(|content| (path, content));
        Ok(Self {
            rules: rules.clone(),
            edge,
            line: variables.text("command")?,
            response: variables.path("rspfile")?.map(with_content).transpose()?,
            report,
            sources: Vec::new(),
            further_outputs: Vec::new(),
            generator: None,
            assessment: None,
            is_relocated: false,
            outcome: None,
        })
    }

    /// All that the edge's variables say of the result.
    pub fn digest(&self) -> Digester {
        let mut digester = Digester::new();
        digester.bytes(&self.line).bytes(self.response.as_ref().map_or(&[][..], |response| &response.1));
        let depfile = self.report.depfile().map(|path| path.portable(self.rules.manifest().root));
        digester.bytes(depfile.unwrap_or_default()).tag(matches!(self.report, Report::Msvc(_)).into());
        digester
    }

    pub fn outputs(&self) -> impl Iterator<Item = PathId> {
        self.edge().outputs().iter().map(|name| name.path)
    }

    pub fn edge(&self) -> &Edge {
        self.rules.manifest().edge(self.edge)
    }

    pub fn logged_command(&self) -> Vec<u8> {
        logged_command(&self.line, self.response.as_ref().map(|response| &response.1[..]))
    }

    /// Those of `read` that another edge makes, and that the graph does not have among this edge's dependencies.
    pub fn unknown_generated(&self, read: &[PathId], engine: &Engine) -> Vec<Target> {
        let mut unknown = self.rules.generated(read.iter().copied(), self.edge);
        if !unknown.is_empty() {
            let known = engine.dependencies(Target::file(self.edge().outputs()[0].path));
            unknown.retain(|&target| known.iter().flatten().all(|dependency| dependency.target != target));
        }
        unknown
    }

    fn note_success(&self, began: i64, took: Duration, listed: &[PathId], engine: &Engine) {
        let edge = self.edge();
        let run = LastRun {
            timed: times::timed_among(listed, engine),
            ..LastRun::ending_now(&self.rules, edge, began)
        };
        run.keep(edge, engine);
        self.rules.0.runs.note(edge);
        // A generator rewrites its own inputs.
        let time = if self.generator.is_some() { run.ended } else { run.began };
        let reads = self.report.is_logged().then_some(listed);
        let run = Run { edge, command: &self.logged_command(), took, time, reads };
        self.rules.log(&run, &self.further_outputs, engine);
    }

    /// No entry that the log has so far speaks for what a failed run has left.
    fn note_failure(&self, engine: &Engine) {
        let ended = LastRun::ending_now(&self.rules, self.edge(), 0).ended;
        LastRun { ended, ..LastRun::of(self.edge(), engine).unwrap_or_default() }.keep(self.edge(), engine);
    }

    /// Under the name `ninja`, omk's own complaint about a job is part of the job's output.
    fn perform(&self, context: &JobContext) -> Result<Performed> {
        match self.try_to_perform(context) {
            Ok(ended) => ended.map_err(|status| {
                if !context.cancel.is_cancelled() {
                    self.rules.0.settings.last_failure.store(status.code(), Ordering::Relaxed);
                }
                Diagnostic::new(format!("the command {status}")).with_exit_code(status.code())
            }),
            Err(error) if self.rules.0.settings.merges_output => {
                context.io.stdout.write_bytes(format!("ninja: error: {}\n", error.message).as_bytes()).ok();
                Err(error.with_exit_code(1))
            }
            Err(error) => Err(error),
        }
    }

    /// The inner error is how the command failed.
    fn try_to_perform(&self, context: &JobContext) -> Result<std::result::Result<Performed, Status>> {
        let root = self.rules.manifest().root;
        self.prepare(context)?;
        context.announce(&self.line);
        let (mut io, notes) = (context.io.clone(), Capture::default());
        if !self.edge().uses_console() {
            io.stdin = Stream::Null;
        }
        if let Report::Msvc(_) = self.report {
            io.stdout = notes.stream();
        }
        if self.rules.0.settings.merges_output && !self.edge().uses_console()
            || matches!(self.report, Report::Msvc(_))
        {
            io.stderr = io.stdout.clone();
        }
        let (status, evidence) = self.execute_for_evidence(&io, context)?;
        let mut outcome = Outcome::default();
        if let Report::Msvc(prefix) = &self.report {
            let (files, rest) = reads::noted_in(&notes.take(), prefix, root);
            outcome.evidence.read = files;
            if !rest.is_empty() {
                context.io.stdout.write_bytes(&rest).ok();
            }
        }
        if !status.success() {
            return Ok(Err(status));
        }
        let listed = self.collect_reads(evidence, &mut outcome, context)?;
        self.tidy();
        Ok(Ok((outcome, listed)))
    }

    /// Makes the directories that the command writes into, and its response file.
    fn prepare(&self, context: &JobContext) -> Result<()> {
        let root = self.rules.manifest().root;
        let failed = |path: PathId, error: io::Error| {
            Diagnostic::new(format!("cannot create {}: {error}", path.display_from(root)))
        };
        let side_files = self.report.depfile().into_iter().chain(self.response.as_ref().map(|file| file.0));
        for dir in self.edge().outputs().iter().map(|name| name.path).chain(side_files).map(PathId::dir) {
            if dir != root && !context.observer.kind(dir).is_dir() {
                std::fs::create_dir_all(dir.to_path_buf()).map_err(|error| failed(dir, error))?;
            }
        }
        let Some((path, content)) = &self.response else { return Ok(()) };
        std::fs::write(path.to_path_buf(), content).map_err(|error| failed(*path, error))
    }

    /// There is evidence if the edge was assessed, and its command succeeded.
    fn execute_for_evidence(&self, io: &Io, context: &JobContext) -> Result<(Status, Option<Evidence>)> {
        let Some(assessment) = &self.assessment else { return Ok((self.execute(io, None, context)?, None)) };
        let mut recorder = assessment.recorder(&self.rules.0.toolbox, &context.cancel);
        if let Some(notice) = self.rules.0.toolbox.take_notice() {
            context.engine.emit(Event::Warning(&Diagnostic::new(notice)));
        }
        let declared: Vec<_> = self.edge().sources().iter().map(|name| name.path).collect();
        let (repeated, mut status) = (Capture::default(), Status::SUCCESS);
        let quiet = Io { stdin: Stream::Null, stdout: repeated.stream(), stderr: repeated.stream() };
        while status.success() {
            status =
                self.execute(if recorder.is_repeat() { &quiet } else { io }, Some(&recorder), context)?;
            if recorder.was_hindered() {
                status = Status::SUCCESS;
            } else if status.success()
                && let Some(mut evidence) = recorder.finish(&[], &declared)
            {
                let root = self.rules.manifest().root;
                evidence.path_bound |=
                    self.is_relocated && !hides_root(&evidence.read, root, &context.observer);
                return Ok((status, Some(evidence)));
            }
        }
        if recorder.is_repeat() {
            io.stderr.write_bytes(&repeated.take()).ok();
        }
        Ok((status, None))
    }

    fn execute(&self, io: &Io, recorder: Option<&Recorder>, context: &JobContext) -> Result<Status> {
        let (cwd, mut env) = (self.rules.manifest().root.to_path_buf(), self.rules.0.env.clone());
        let cancel = recorder.map_or(&context.cancel, Recorder::cancel);
        if let Some(recorder) = recorder {
            recorder.amend_environment(&mut env);
        }
        let through_shell = |line| {
            let status = Command::system(line, &cwd, env.clone()).run(io, cancel);
            status.map_err(|error| Diagnostic::new(error.to_string()).with_exit_code(exit_code::CANNOT_RUN))
        };
        let Some(steps) = steps(&self.line) else { return through_shell(&self.line) };
        for (number, mut step) in steps.into_iter().enumerate() {
            let program = os_string(step.words.remove(0));
            step.words.extend(recorder.into_iter().flat_map(|recorder| recorder.extra_args(number)));
            match Command::new(program, step.words, &cwd, env.clone()).run(io, cancel) {
                Ok(Status::SUCCESS) => {}
                Ok(status) => {
                    if let Status::Signaled(signal) = status
                        && !context.cancel.is_cancelled()
                    {
                        io.stderr.write_bytes(crash_notice(signal).as_bytes()).ok();
                    }
                    return Ok(status);
                }
                // The shell may know better, and otherwise says what is wrong as it does under Ninja.
                Err(_) => return through_shell(&self.line[step.start..]),
            }
        }
        Ok(Status::SUCCESS)
    }

    fn collect_reads(
        &self,
        evidence: Option<Evidence>,
        outcome: &mut Outcome,
        context: &JobContext,
    ) -> Result<Vec<PathId>> {
        let manifest = self.rules.manifest();
        if let Some(depfile) = self.report.depfile() {
            context.observer.wrote(depfile);
            match reads::listed_in(depfile, manifest.root, &context.observer)? {
                Some(files) => outcome.evidence.read = files,
                // As in Ninja, the lack of its depfile keeps the edge stale, which the next run must look to find.
                None if matches!(self.report, Report::Depfile(_)) => {
                    context.engine.observer().effect();
                    outcome.unstorable = Some("it wrote no depfile");
                }
                None => {}
            }
        }
        let listed = outcome.evidence.read.clone();
        if let Some(evidence) = evidence {
            outcome.evidence = Evidence { read: [&listed[..], &evidence.read].concat(), ..evidence };
            if self.outputs().any(|path| is_marker(path, sys::stamp(path))) {
                outcome.unstorable = Some("its output only marks the time of its run");
            }
        }
        Ok(listed)
    }

    fn tidy(&self) {
        let settings = &self.rules.0.settings;
        let response = self.response.as_ref().map(|file| file.0).filter(|_| !settings.keeps_response_files);
        let depfile = self
            .report
            .depfile()
            .filter(|_| matches!(self.report, Report::Gcc(_)) && !settings.keeps_depfiles);
        let is_output = |path: &PathId| self.rules.manifest().node(*path).producer.is_some();
        for path in response.into_iter().chain(depfile).filter(|path| !is_output(path)) {
            // One that stays does no harm.
            std::fs::remove_file(path.to_path_buf()).ok();
        }
    }
}
