//! Runs a rule's lines on a worker.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::Project;
use super::expand::{Line, Script, Stage, Task};
use super::host::Activity;
use super::languages::Format;
use super::names::{self, Names};
use super::need::{Needs, Statement, Turn};
use super::recipe::digest_with_values;
use super::scan::Findings;
use super::selection::Selection;
use crate::diagnostic::Diagnostic;
use crate::engine::{Job, JobContext, Outcome, Progress};
use crate::eval::{Error, Interp, Result, Scope, Value, command};
use crate::exec::{Capture, Status};
use crate::fs::{Digest, PathId};
use crate::report::Invocation;
use crate::shell::{Marks, Pipeline, Simple};
use crate::target::{Role, Target, TargetKind};
use crate::tools::{self, Assessment, Recorder, Shown};

/// OMake's exit code for a command that a signal ended.
const KILLED: i32 = 127;

pub struct RuleJob {
    pub project: Project,
    pub rule: Arc<Selection>,
    /// The rule's digest without its `:value:` expressions.
    pub commands: Digest,
    pub assessment: Option<Assessment>,
    /// The headers that a scan has found, if the evidence will have them too.
    pub scanned: FxHashSet<Target>,
    lines: VecDeque<Line>,
    /// What all the lines were, once the first has been taken.
    text: Option<Vec<u8>>,
    /// What comes after `lines`.
    script: Script,
    needs: Needs,
    /// The statement that waits in `need`.
    waiting: Option<Box<Statement>>,
    /// A scanner's standard output.
    output: Option<Capture>,
    recorder: Option<Recorder>,
    /// The lines that have begun, while there is a recorder that may want them run again.
    begun: Vec<Line>,
    /// How many of the job's first commands were assessed.
    assessed: usize,
    /// What a repeated run prints, which is shown only if it fails.
    repeated_output: Capture,
}

impl Job for RuleJob {
    fn text(&self) -> Vec<u8> {
        if let Some(text) = &self.text {
            return text.clone();
        }
        let later = self.script.tasks().map(|task| task.text().to_vec());
        bstr::join("\n", self.lines.iter().map(Line::text).chain(later))
    }

    fn invocations(&self) -> Vec<Invocation> {
        let of_line = |(pipeline, scope): (&Pipeline, &Scope)| {
            let argvs = pipeline.commands().into_iter().filter_map(|simple| simple.argv());
            argvs.map(|words| Invocation { directory: scope.cwd(), words }).collect::<Vec<_>>()
        };
        self.pipelines().flat_map(of_line).collect()
    }

    fn run(&mut self, context: &JobContext) -> std::result::Result<Progress, Diagnostic> {
        self.go_on(context).map_err(|error| error.at(self.rule.rules[0].span).into())
    }
}

impl RuleJob {
    pub fn new(
        project: &Project,
        rule: &Arc<Selection>,
        lines: Vec<Line>,
        script: Script,
        needs: Needs,
    ) -> RuleJob {
        RuleJob {
            project: project.clone(),
            rule: Arc::clone(rule),
            commands: Digest::default(),
            assessment: None,
            scanned: FxHashSet::default(),
            lines: lines.into(),
            text: None,
            script,
            needs,
            waiting: None,
            output: (rule.outputs[0].kind == TargetKind::Value).then(Capture::default),
            recorder: None,
            begun: Vec::new(),
            assessed: 0,
            repeated_output: Capture::default(),
        }
    }

    pub fn pipelines(&self) -> impl Iterator<Item = (&Pipeline, &Scope)> {
        self.lines.iter().filter_map(|line| Some((&line.command.as_ref()?.1, &*line.task.scope)))
    }

    /// Whether running [`Self::pipelines`] until one fails is all that the job does.
    pub fn is_all_commands(&self) -> bool {
        let is_plain = |line: &Line| line.command.as_ref().is_some_and(|(marks, _)| !marks.ignores_failure);
        self.script.is_empty() && self.lines.iter().all(is_plain)
    }

    pub fn shown(&self) -> Shown {
        if self.is_all_commands() {
            Shown::Everything
        } else if self.script.is_empty() && self.lines.iter().all(|line| line.command.is_some()) {
            Shown::Programs
        } else {
            Shown::Part
        }
    }

    fn is_repeat(&self) -> bool {
        self.recorder.as_ref().is_some_and(Recorder::is_repeat)
    }

    fn interp(&self, context: &JobContext) -> Interp {
        let mut interp = self.project.interp_for(Activity::Building(self.needs.clone()), &context.observer);
        let cancel = self.recorder.as_ref().map_or(&context.cancel, Recorder::cancel);
        (interp.io, interp.cancel) = (context.io.clone(), cancel.clone());
        if self.is_repeat() {
            (interp.io.stdout, interp.io.stderr) =
                (self.repeated_output.stream(), self.repeated_output.stream());
        }
        if let Some(output) = &self.output {
            interp.io.stdout = output.stream();
        }
        interp
    }

    fn go_on(&mut self, context: &JobContext) -> Result<Progress> {
        self.text = self.text.take().or_else(|| Some(self.text()));
        if let (Some(assessment), None) = (&self.assessment, &self.recorder) {
            self.recorder = Some(assessment.recorder(&self.project.toolbox, &context.cancel));
            self.assessed = self.pipelines().count();
            if let Some(notice) = self.project.toolbox.take_notice() {
                self.project.warn(&Diagnostic::new(notice));
            }
        }
        let mut interp = self.interp(context);
        loop {
            let result = if let Some(statement) = &mut self.waiting {
                let result = match statement.resume(&interp)? {
                    Turn::Wants(targets) => return Ok(Progress::Need(targets)),
                    Turn::Ended(result) => result,
                };
                self.waiting = None;
                result.or_else(|error| if error.exit_code() == Some(0) { Ok(()) } else { Err(error) })
            } else if let Some(line) = self.lines.pop_front() {
                if self.recorder.is_some() {
                    self.begun.push(line.clone());
                }
                let Some((marks, pipeline)) = line.command else {
                    context.announce(line.task.text());
                    self.waiting = Some(Box::new(Statement::new(line.task, &self.needs)));
                    continue;
                };
                self.execute(&line.task, marks, pipeline, &mut interp, context)
            } else if self.script.is_empty() {
                if let Some(outcome) = self.finish(&mut interp)? {
                    return Ok(Progress::Done(outcome));
                }
                self.lines = std::mem::take(&mut self.begun).into();
                interp = self.interp(context);
                continue;
            } else {
                match self.script.next_stage(&self.project, &mut interp, &self.needs)? {
                    Stage::Need(targets) => return Ok(Progress::Need(targets)),
                    Stage::Lines(lines) => self.lines = lines.into(),
                }
                continue;
            };
            if self.recorder.as_mut().is_some_and(Recorder::was_hindered)
                && let Some(line) = self.begun.pop()
            {
                self.lines.push_front(line);
                interp = self.interp(context);
            } else if result.is_err() {
                if self.is_repeat() {
                    let _ = context.io.stderr.write_bytes(&self.repeated_output.take());
                }
                result?;
            }
        }
    }

    fn execute(
        &mut self,
        task: &Task,
        marks: Marks,
        mut pipeline: Pipeline,
        interp: &mut Interp,
        context: &JobContext,
    ) -> Result<()> {
        if !marks.quiet && !self.is_repeat() {
            context.announce(&pipeline.to_bytes());
        }
        let mut scope = Scope::clone(&task.scope);
        if let Some(recorder) = &self.recorder {
            if recorder.amends_environment() {
                recorder.amend_environment(scope.env_mut());
            }
            let number = self.begun.iter().filter(|line| line.command.is_some()).count() - 1;
            if number < self.assessed
                && let Some(simple) = pipeline.as_simple()
            {
                pipeline = match recorder.direct_command(number) {
                    Some(words) => Simple { words: Vec::new(), ..simple.clone() }
                        .with_arguments(words.into_iter().chain(recorder.extra_args(number))),
                    None => simple.with_arguments(recorder.extra_args(number)),
                };
            }
        }
        let status = command::execute(&mut interp.enter(&scope), &pipeline)
            .map_err(|error| error.at(task.step.span))?;
        let code = match status {
            Status::Cancelled => return Err(Error::fatal(command::INTERRUPTED)),
            _ if status.success() || marks.ignores_failure => return Ok(()),
            Status::Exited(code) => code,
            Status::Signaled(_) => KILLED,
        };
        // `cl` prints its errors where it lists the headers.
        if let (Some(Format::CHeaders), Some(output)) = (self.rule.format(), &self.output)
            && tools::shows_includes(&self.text())
        {
            let _ = context.io.stderr.write_bytes(&tools::read_notes(&output.take(), None, scope.cwd()).rest);
        }
        Err(Error::from(Diagnostic::new(format!("the command {status}")).with_exit_code(code))
            .at(task.step.span))
    }

    /// `None` if the lines must run again.
    fn finish(&mut self, interp: &mut Interp) -> Result<Option<Outcome>> {
        let (mut outcome, value) = (Outcome::default(), self.output.as_ref().map(Capture::take));
        if let Some(recorder) = &mut self.recorder {
            let known = self.project.engine.dependencies(self.rule.outputs[0]).unwrap_or_default();
            let declared = known.iter().filter(|known| known.role == Role::Content).map(|known| known.target);
            let declared: Vec<PathId> = declared.filter_map(Target::as_file).collect();
            let Some(mut evidence) = recorder.finish(value.as_deref().unwrap_or_default(), &declared) else {
                return Ok(None);
            };
            for file in recorder.unreported(&evidence, &declared) {
                let (root, rule) = (self.project.root, self.rule.outputs[0]);
                let message = format!(
                    "omk's model of the tools for {} misses {}",
                    rule.display_from(root),
                    file.display_from(root)
                );
                self.project
                    .warn(&Diagnostic::new(message).with_help("`--trace-jobs=always` follows such files"));
            }
            // What a scan found counts through the evidence, and the other dependencies by themselves.
            evidence.read.extend(self.scanned.iter().filter_map(|target| target.as_file()));
            let is_scanned = |path: &PathId| self.scanned.contains(&Target::file(*path));
            evidence.tidy(declared.into_iter().filter(|path| !is_scanned(path)).collect());
            outcome.evidence = evidence;
        }
        if let Some(mut output) = value {
            if let Some(format) = self.rule.format() {
                output = format.record(&output, &self.text(), self.rule.pieces[0].rule.scope.cwd())?;
            }
            outcome.command = self.digest_after_scan(&output, interp)?;
            outcome.value = Some(output);
        }
        Ok(Some(outcome))
    }

    /// Checks a scanner's output. If the scanner has a `:value:`, gives the digest that the next run will find.
    fn digest_after_scan(&self, output: &[u8], interp: &mut Interp) -> Result<Option<Digest>> {
        let scope = &self.rule.pieces[0].rule.scope;
        let findings =
            Findings::read(output, Names { project: &self.project, scope, observer: &interp.observer })?;
        if self.rule.rules.iter().all(|rule| rule.values.is_empty()) {
            return Ok(None);
        }
        let found =
            Value::array(findings.all().into_iter().map(|target| names::value_of(target, scope.cwd())));
        // A file that is yet to be generated may make the value fail. No later digest then matches.
        Ok(Some(digest_with_values(&self.rule, self.commands, &found, interp).unwrap_or_default()))
    }
}
