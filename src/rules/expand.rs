//! Expands a rule's body into lines to run, one stage at a time: what follows a `need` waits until it is reached.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};

use bstr::ByteSlice;

use super::Project;
use super::definition::Definition;
use super::names::{self, value_of};
use super::need::Needs;
use super::selection::Selection;
use crate::eval::{Builtin, Interp, Result, Scope, Step, StepKind, Value, command};
use crate::fs::{Digester, PathId, Symbol};
use crate::shell::{Marks, Pipeline};
use crate::target::{Target, TargetKind};

static NEED: LazyLock<Symbol> = LazyLock::new(|| Symbol::new("need"));

/// The rule's scope with the automatic variables for `target`. `found` is the value of `$&`.
pub fn automatic_scope(rule: &Definition, target: Target, found: &Value) -> Scope {
    static NAMES: LazyLock<[Symbol; 6]> = LazyLock::new(|| ["@", "*", "<", "+", "^", "&"].map(Symbol::new));
    let cwd = rule.scope.cwd();
    let target = match target.kind {
        TargetKind::Value => Target::file(super::scan::split_owner(target.path).0),
        _ => target,
    };
    let sources = Value::array(rule.sources().map(|source| value_of(source, cwd)));
    let is_sorted = rule.sources().is_sorted_by(|left, right| left.cmp_names(*right).is_lt());
    let values = [
        value_of(target, cwd),
        match target.kind {
            TargetKind::File => Value::Builtin(&TARGET_WITHOUT_SUFFIX),
            _ => value_of(Target { path: without_suffix(target.path), ..target }, cwd),
        },
        rule.sources().next().map(|source| value_of(source, cwd)).unwrap_or_default(),
        sources.clone(),
        if is_sorted { sources } else { names::sorted_array(rule.sources().collect(), cwd) },
        found.clone(),
    ];
    let mut scope = rule.scope.clone();
    for (&name, value) in NAMES.iter().zip(values) {
        scope.define(name, value);
    }
    scope
}

/// Few rules use `$*`, and naming a path is the dearest part of an expansion.
static TARGET_WITHOUT_SUFFIX: Builtin = Builtin::variable("*", "", |cx, _| {
    let target = cx.variable(Symbol::new("@"))?.unwrap_or_default();
    Ok(Value::File(without_suffix(cx.path(&target)?)))
});

fn without_suffix(path: PathId) -> PathId {
    let name = path.name().bytes();
    match name.rfind_byte(b'.').map(|dot| &name[..dot]) {
        None | Some(b"" | b"." | b"..") => path,
        Some(root) => path.dir().child(Symbol::new(root)),
    }
}

/// A step of a body, with the scope that it runs in.
#[derive(Clone)]
pub struct Task {
    pub scope: Arc<Scope>,
    pub step: Step,
}

impl Task {
    /// Whether it is a call of the builtin `need`, and not of a function of the project's by that name.
    fn is_need(&self) -> bool {
        self.step.kind == StepKind::Need && self.scope.defined(*NEED).is_none()
    }

    /// The statement as it is written.
    pub fn text(&self) -> &'static [u8] {
        let span = self.step.span;
        span.source.text()[span.start as usize..span.end as usize].trim()
    }

    fn digest(&self, interp: &mut Interp, digester: &mut Digester) -> Result<()> {
        interp.enter(&self.scope).digest_body(&self.step.body, digester.tag(b'e'))
    }
}

#[derive(Clone)]
pub struct Line {
    pub task: Task,
    /// `None` for a statement that is evaluated in its turn.
    pub command: Option<(Marks, Pipeline)>,
}

impl Line {
    pub fn text(&self) -> Vec<u8> {
        self.command.as_ref().map_or_else(|| self.task.text().to_vec(), |(_, pipeline)| pipeline.to_bytes())
    }

    pub fn digest(&self, project: &Project, interp: &mut Interp, digester: &mut Digester) -> Result<()> {
        digester.path(self.task.scope.cwd(), project.root);
        let Some((marks, pipeline)) = &self.command else { return self.task.digest(interp, digester) };
        digester.tag(marks.ignores_failure.into());
        // The summary has another name in every run.
        if let Some(summary) = project.existing_summary_file()
            && let (text, name) = (pipeline.to_bytes(), summary.name().bytes())
            && text.contains_str(name)
        {
            digester.bytes(text.replace(name, "BUILD_SUMMARY"));
            return Ok(());
        }
        command::digest(&mut interp.enter(&self.task.scope), pipeline, digester)
    }
}

pub enum Stage {
    /// These must be built before the body can go on.
    Need(Vec<Target>),
    /// None are left once the body has ended.
    Lines(Vec<Line>),
}

/// What is left to expand of a rule's bodies.
#[derive(Default)]
pub struct Script(VecDeque<Task>);

impl Script {
    pub fn new(rule: &Selection, target: Target, found: &Value) -> Script {
        let mut tasks = VecDeque::with_capacity(rule.pieces.iter().map(|piece| piece.steps().len()).sum());
        for piece in &rule.pieces {
            let own = if piece.rule.targets.contains(&target) { target } else { piece.rule.targets[0] };
            let scope = Arc::new(automatic_scope(&piece.rule, own, found));
            tasks.extend(
                piece.steps().iter().map(|step| Task { scope: Arc::clone(&scope), step: step.clone() }),
            );
        }
        Script(tasks)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn tasks(&self) -> impl Iterator<Item = &Task> {
        self.0.iter()
    }

    /// Digests the syntax and the variables of all that is not expanded yet.
    pub fn digest(&self, interp: &mut Interp, digester: &mut Digester) -> Result<()> {
        self.0.iter().try_for_each(|task| task.digest(interp, digester))
    }

    /// `needs` belongs to the host of `interp`.
    pub fn next_stage(&mut self, project: &Project, interp: &mut Interp, needs: &Needs) -> Result<Stage> {
        loop {
            let lines = needs.attempt(|| self.advance(project, interp, needs));
            match (needs.take_wanted(), lines) {
                (wanted, _) if !wanted.is_empty() => return Ok(Stage::Need(wanted)),
                (_, Ok(lines)) if lines.is_empty() && !self.is_empty() => {}
                (_, lines) => return lines.map(Stage::Lines),
            }
        }
    }

    /// Takes a `need`, or the lines up to the next one. After an error nothing has been taken.
    fn advance(&mut self, project: &Project, interp: &mut Interp, needs: &Needs) -> Result<Vec<Line>> {
        let mut commands = Vec::new();
        for task in &self.0 {
            let mut cx = interp.enter(&task.scope);
            let at_step = |error: crate::eval::Error| error.at(task.step.span);
            if task.is_need() {
                if commands.is_empty() {
                    let files = cx.expand_command(&task.step).map_err(at_step)?;
                    needs.want(names::targets(project, &mut cx, &files).map_err(at_step)?);
                    commands.push(None);
                }
                break;
            } else if task.step.kind == StepKind::Command {
                let line = cx.expand_command(&task.step).map_err(at_step)?;
                commands.push(command::read(&mut cx, &line).map_err(at_step)?);
            } else {
                commands.push(None);
                if task.step.body.mentions(*NEED) {
                    break;
                }
            }
        }
        let lines =
            self.0.drain(..commands.len()).zip(commands).map(|(task, command)| Line { task, command });
        let is_work = |line: &Line| {
            line.command.is_some() || line.task.step.kind != StepKind::Command && !line.task.is_need()
        };
        Ok(lines.filter(is_work).collect())
    }
}
