//! Answers the scheduler's steps: it calls the client, and judges what can be judged by stats.
//!
//! One thread at a time is the planner. It never holds the scheduler's lock, since the client may ask about the graph.

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::run::Runner;
use super::schedule::{Answer, Extras, Fault, LONGEST_TRAIL, NodeId, Planned, Resolution, Step};
use super::task::{BuiltRead, Task};
use super::{BuildSettings, Client, Engine, Mode, Plan, Planning, Recipe, Status};
use crate::db::Record;
use crate::diagnostic::{Diagnostic, exit_code};
use crate::fs::{Content, Digest, Kind, Notes, PathId};
use crate::report::{Event, Failure};
use crate::target::{Dependency, Target, TargetKind};

pub struct Planner<'a> {
    engine: &'a Engine,
    client: &'a dyn Client,
    settings: &'a BuildSettings,
    /// The rules that made the files which records name. The same headers come up in rule after rule.
    makers: Mutex<FxHashMap<PathId, Option<Target>>>,
}

impl<'a> Planner<'a> {
    pub fn new(engine: &'a Engine, client: &'a dyn Client, settings: &'a BuildSettings) -> Self {
        Self { engine, client, settings, makers: Mutex::default() }
    }

    pub fn answer(&self, step: Step, runner: &Runner<'_>) -> Answer {
        match step {
            Step::Resolve(id, dependency) => {
                let (resolution, mut notes) =
                    self.ask(dependency.target, |planning| self.resolve(dependency, planning, runner));
                // Every rule looks for its sources here, and no shortcut spares a rule that.
                notes.lookups = Vec::new();
                Answer::Resolved(id, dependency, resolution, notes)
            }
            Step::Plan(id, target, recipe) => {
                let (planned, notes) = self.ask(target, |planning| self.plan(recipe, planning));
                Answer::Planned(id, planned, notes)
            }
            Step::Compare(id, files) => {
                let disk = self.engine.disk();
                let look = |(path, stamp)| (disk.version(path), disk.stamp(path) == stamp);
                Answer::Compared(id, files.into_iter().map(look).collect())
            }
            Step::Judge(id, mut task) => {
                self.describe_inputs(&mut task);
                let turn = runner.judge_at_a_glance(&mut task);
                Answer::Judged(id, task, turn)
            }
            Step::Abandon(id, mut task) => {
                runner.abandon(&mut task);
                Answer::Abandoned(id, task.report.versions)
            }
            Step::Report(fault) => {
                let (id, failure) = self.describe(fault);
                self.engine.emit(Event::Failed(&failure));
                Answer::Reported(id, failure)
            }
        }
    }

    /// Calls the client with an observer of its own for the rule of `target`.
    fn ask<T>(&self, target: Target, question: impl FnOnce(&Planning<'_>) -> T) -> (T, Notes) {
        let observer = self.engine.observer().for_rule().seeing_leftovers(target.kind == TargetKind::Phony);
        let answer = question(&Planning { engine: self.engine, observer: &observer, target });
        (answer, observer.take_notes())
    }

    fn resolve(&self, dependency: Dependency, planning: &Planning<'_>, runner: &Runner<'_>) -> Resolution {
        let target = dependency.target;
        let mut rule = match self.client.resolve(target, planning) {
            Ok(Some(rule)) => rule,
            Ok(None) => return self.without_rule(dependency),
            Err(diagnostic) => return Resolution::Unbuildable(None, diagnostic),
        };
        if !rule.outputs.contains(&target) {
            rule.outputs.push(target);
        }
        let previous = if rule.recipe.is_some() { self.engine.recorded(rule.outputs[0]) } else { None };
        let reads = previous.as_deref().map(|record| self.built_reads(record, runner)).unwrap_or_default();
        Resolution::Rule(rule, previous, reads)
    }

    fn without_rule(&self, dependency: Dependency) -> Resolution {
        let disk = self.engine.disk();
        let version = dependency.target.as_file().map(|path| disk.version(path));
        match version {
            Some(version)
                if disk.stamp(version.path).kind.exists() && !self.client.is_leftover(version.path) =>
            {
                Resolution::Source(version)
            }
            _ if dependency.optional => Resolution::Absent(version),
            _ => Resolution::Unbuildable(version, self.client.unbuildable(dependency.target)),
        }
    }

    fn built_reads(&self, record: &Record, runner: &Runner<'_>) -> Vec<BuiltRead> {
        if record.discovered.is_empty() || self.settings.mode != Mode::Build {
            return Vec::new();
        }
        let mut makers = self.makers.lock();
        let built = |file| {
            let maker = *makers.entry(file).or_insert_with(|| runner.maker_of_read(file));
            Some(BuiltRead { file, maker: maker?, changed: false })
        };
        record.reads().filter_map(built).collect()
    }

    fn plan(&self, mut recipe: Box<dyn Recipe>, planning: &Planning<'_>) -> Planned {
        match recipe.plan(planning) {
            Ok(Plan::Run(action)) if self.settings.mode == Mode::Query => Planned::Described(Extras {
                text: action.job.text(),
                invocations: action.job.invocations(),
                ..Extras::default()
            }),
            Ok(plan) => Planned::Plan(plan, recipe),
            Err(_) if self.settings.mode.pretends() && self.lacks_inputs(planning.target) => Planned::Skipped,
            Err(diagnostic) => Planned::Failed(diagnostic),
        }
    }

    /// Whether a real build would have made a dependency of `target` by now.
    fn lacks_inputs(&self, target: Target) -> bool {
        let is_lacking = |dependency: &Dependency| match self.engine.status(dependency.target) {
            None => false,
            Some(Status::Rebuilt) => true,
            Some(_) => {
                dependency.target.as_file().is_some_and(|path| !self.engine.disk().kind(path).exists())
            }
        };
        self.engine.dependencies(target).unwrap_or_default().iter().any(is_lacking)
    }

    /// Tells the task what only the graph knows of the inputs that have just been built.
    fn describe_inputs(&self, task: &mut Task) {
        let declared = if task.asked.is_none() { &task.dependencies[..] } else { &[] };
        for target in declared.iter().map(|input| input.0).chain(task.asked.iter().flatten().copied()) {
            if target.kind == TargetKind::Value
                && let Some(value) = self.engine.value(target)
            {
                task.values.insert(target, Content::new(Kind::File, Digest::of(&value)));
            }
            if self.settings.mode.pretends() && self.engine.status(target) == Some(Status::Rebuilt) {
                task.stale_inputs.push(target);
            }
        }
        if self.settings.mode.pretends() {
            let is_rebuilt = |target: &&Target| self.engine.status(**target) == Some(Status::Rebuilt);
            task.stale_inputs.extend(task.action.rediscovered.iter().filter(is_rebuilt));
        }
    }

    /// Plans once more a rule whose command went by its previous value, to learn what it now rests on.
    pub fn confirm_plan(&self, target: Target) -> Notes {
        let replan = |planning: &Planning<'_>| {
            let mut recipe = self.client.resolve(target, planning).ok()??.recipe?;
            let Plan::Run(action) = recipe.plan(planning).ok()? else { return None };
            Some(self.engine.recorded(target)?.command == Some(action.command))
        };
        let (confirmed, notes) = self.ask(target, replan);
        Notes { volatile: notes.volatile || confirmed != Some(true), lookups: Vec::new(), ..notes }
    }

    fn describe(&self, fault: Fault) -> (Option<NodeId>, Failure) {
        match fault {
            Fault::Rule(id, mut failure, trail) => {
                if failure.diagnostic.location.is_none() {
                    failure.diagnostic = failure.diagnostic.at(self.client.locate(failure.target));
                }
                (Some(id), self.with_trail(failure, "needed by", &trail))
            }
            Fault::Dependency(failure, trail) => (None, self.with_trail(failure, "needed by", &trail)),
            Fault::Cycle(targets) => {
                let path: Vec<_> = targets.iter().chain(&targets[..1]).map(|&step| self.show(step)).collect();
                let diagnostic = Diagnostic::new(format!("dependency cycle: {}", path.join(" -> ")))
                    .at(self.client.locate(targets[0]))
                    .with_exit_code(exit_code::CYCLE);
                (None, self.with_trail(Failure::new(targets[0], diagnostic), "through", &targets[1..]))
            }
            Fault::Complete(failure) => (None, failure),
        }
    }

    fn with_trail(&self, mut failure: Failure, relation: &str, trail: &[Target]) -> Failure {
        for &target in trail.iter().take(LONGEST_TRAIL) {
            let text = format!("{relation} {}", self.show(target));
            failure.diagnostic = failure.diagnostic.with_step(text, self.client.locate(target));
        }
        failure
    }

    fn show(&self, target: Target) -> String {
        target.display_from(self.engine.root())
    }
}
