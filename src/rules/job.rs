//! Runs a rule's lines on a worker.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Project;
use super::expand::{Line, Script, Stage, Task};
use super::host::Activity;
use super::languages::{self, Format};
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
use crate::shell::{Marks, Pipeline};
use crate::target::{Role, Target, TargetKind};
use crate::tools::{Assessment, Trace};

/// OMake's exit code for a command that a signal ended.
const KILLED: i32 = 127;

pub struct RuleJob {
    pub project: Project,
    pub rule: Arc<Selection>,
    /// The rule's digest without its `:value:` expressions.
    pub commands: Digest,
    pub assessment: Option<Assessment>,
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
    trace: Option<Trace>,
    /// For each command still to run that was assessed, its number.
    traced: std::ops::Range<usize>,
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
            lines: lines.into(),
            text: None,
            script,
            needs,
            waiting: None,
            output: (rule.outputs[0].kind == TargetKind::Value).then(Capture::default),
            trace: None,
            traced: 0..0,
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

    fn interp(&self, context: &JobContext) -> Interp {
        let mut interp = self.project.interp_for(Activity::Building(self.needs.clone()), &context.observer);
        (interp.io, interp.cancel) = (context.io.clone(), context.cancel.clone());
        if let Some(output) = &self.output {
            interp.io.stdout = output.stream();
        }
        interp
    }

    fn go_on(&mut self, context: &JobContext) -> Result<Progress> {
        self.text = self.text.take().or_else(|| Some(self.text()));
        if let Some(assessment) = self.assessment.take() {
            self.trace = Some(assessment.trace());
            self.traced = 0..self.pipelines().count();
        }
        let mut interp = self.interp(context);
        loop {
            if let Some(statement) = &mut self.waiting {
                let result = match statement.resume(&interp)? {
                    Turn::Wants(targets) => return Ok(Progress::Need(targets)),
                    Turn::Ended(result) => result,
                };
                self.waiting = None;
                result.or_else(|error| if error.exit_code() == Some(0) { Ok(()) } else { Err(error) })?;
            } else if let Some(Line { task, command }) = self.lines.pop_front() {
                match command {
                    Some((marks, pipeline)) => self.execute(&task, marks, pipeline, &mut interp, context)?,
                    None => {
                        context.announce(task.text());
                        self.waiting = Some(Box::new(Statement::new(task, &self.needs)));
                    }
                }
            } else if self.script.is_empty() {
                return self.finish(&mut interp).map(Progress::Done);
            } else {
                match self.script.next_stage(&self.project, &mut interp, &self.needs)? {
                    Stage::Need(targets) => return Ok(Progress::Need(targets)),
                    Stage::Lines(lines) => self.lines = lines.into(),
                }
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
        if !marks.quiet {
            context.announce(&pipeline.to_bytes());
        }
        if let (Some(number), Some(trace), Some(simple)) =
            (self.traced.next(), &self.trace, pipeline.as_simple())
            && let extra = trace.extra_args(number)
            && !extra.is_empty()
        {
            pipeline = simple.with_arguments(extra);
        }
        let status = command::execute(&mut interp.enter(&task.scope), &pipeline)
            .map_err(|error| error.at(task.step.span))?;
        let code = match status {
            Status::Cancelled => return Err(Error::fatal(command::INTERRUPTED)),
            _ if status.success() || marks.ignores_failure => return Ok(()),
            Status::Exited(code) => code,
            Status::Signaled(_) => KILLED,
        };
        // `cl` prints its errors where it lists the headers.
        if let (Some(Format::CHeaders), Some(output)) = (self.rule.format(), &self.output) {
            let _ = context.io.stderr.write_bytes(&languages::diagnostics_in(&output.take()));
        }
        Err(Error::from(Diagnostic::new(format!("the command {status}")).with_exit_code(code))
            .at(task.step.span))
    }

    fn finish(&mut self, interp: &mut Interp) -> Result<Outcome> {
        let mut outcome = Outcome { value: self.output.as_ref().map(Capture::take), ..Outcome::default() };
        if let Some(trace) = self.trace.take() {
            let known = self.project.engine.dependencies(self.rule.outputs[0]).unwrap_or_default();
            let declared = known.iter().filter(|known| known.role == Role::Content).map(|known| known.target);
            let declared: Vec<PathId> = declared.filter_map(Target::as_file).collect();
            let reads = trace.finish(outcome.value.as_deref().unwrap_or_default(), &declared);
            self.project.notice_use(|| reads.files.clone(), &interp.observer);
            (outcome.read, outcome.absent, outcome.unstorable) =
                (reads.files, reads.absent, reads.incomplete);
        }
        if let Some(output) = &mut outcome.value {
            if let Some(format) = self.rule.format() {
                *output = format.record(output)?;
            }
            outcome.command = self.digest_after_scan(output, interp)?;
        }
        Ok(outcome)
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
