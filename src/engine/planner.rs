//! The walk through the graph: resolving targets, waiting for dependencies, and asking rules for their plans.
//!
//! The client is always called with the state unlocked, since it may ask about the graph.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::MutexGuard;
use smallvec::SmallVec;

use super::graph::{Entry, Extras, Node, NodeId, Phase};
use super::shortcut::Verdict;
use super::task::{Task, Turn};
use super::workers::{Build, Guard, State};
use super::{Action, Mode, Plan, Planning, Recipe, Rule, Status};
use crate::db::Record;
use crate::diagnostic::Diagnostic;
use crate::fs::{FileVersion, Notes};
use crate::target::{Dependency, Role, Target, TargetKind};

/// Without a record every rule counts the same, and the critical path is the one with most steps.
const UNKNOWN_DURATION: Duration = Duration::from_millis(20);

enum Resolution {
    Rule(Rule, Option<Arc<Record>>),
    Source(FileVersion),
    /// No rule and, if it is a file, not there.
    Absent(Option<FileVersion>),
}

impl State {
    pub fn put_on_agenda(&mut self, id: NodeId) {
        if !std::mem::replace(&mut self.graph[id].on_agenda, true) {
            self.round.agenda.push(id);
        }
    }

    fn note(&mut self, id: NodeId, notes: Notes) {
        let node = &mut self.graph[id];
        node.versions.extend(notes.contents);
        node.volatile |= notes.volatile;
    }

    fn wait_for(&mut self, waiter: NodeId, id: NodeId) {
        self.graph[id].waiters.push(waiter);
        self.graph[waiter].unfinished += 1;
    }

    pub fn finish(&mut self, id: NodeId, status: Status) {
        let node = &mut self.graph[id];
        node.phase = Phase::Done(status);
        node.versions.sort_unstable();
        node.versions.dedup();
        if !node.estimate.is_zero() {
            self.round.rules_left -= 1;
            self.round.work_left = self.round.work_left.saturating_sub(node.estimate);
        }
        for waiter in std::mem::take(&mut node.waiters).into_iter().rev() {
            self.stop_waiting(waiter, matches!(status, Status::Failed | Status::Blocked));
        }
    }

    pub fn stop_waiting(&mut self, waiter: NodeId, blocked: bool) {
        let node = &mut self.graph[waiter];
        node.blocked |= blocked;
        node.unfinished -= 1;
        if node.unfinished == 0 {
            self.put_on_agenda(waiter);
        }
    }
}

impl<'a> Build<'a> {
    /// Calls the client with an observer of its own for the rule of `target`.
    pub fn ask<T>(&self, target: Target, question: impl FnOnce(&Planning<'_>) -> T) -> (T, Notes) {
        let observer = self.engine.observer().for_rule();
        let answer = question(&Planning { engine: self.engine, observer: &observer, target });
        (answer, observer.take_notes())
    }

    /// Takes one step with a node: down to a dependency that is new, or on with the node itself.
    pub fn advance(&self, state: &mut Guard<'a>, id: NodeId) {
        state.graph[id].on_agenda = false;
        while let Some(&dependency) = state.graph[id].dependencies.get(state.graph[id].visited) {
            state.graph[id].visited += 1;
            if let Some(new) = self.visit(state, id, dependency) {
                state.put_on_agenda(id);
                return state.put_on_agenda(new);
            } else if state.round.stopping {
                return;
            }
        }
        let node = &mut state.graph[id];
        if node.unfinished > 0 || !matches!(node.phase, Phase::Planning { .. } | Phase::Needing(_)) {
            return;
        }
        match std::mem::replace(&mut node.phase, Phase::Busy) {
            phase if node.blocked => {
                if let Phase::Needing(mut task) = phase {
                    MutexGuard::unlocked(state, || self.abandon(&mut task));
                    state.graph[id].versions.append(&mut task.versions);
                    MutexGuard::unlocked(state, || drop(task));
                }
                state.finish(id, Status::Blocked);
            }
            Phase::Planning { recipe: Some(recipe), previous } => {
                self.follow_recipe(state, id, recipe, previous)
            }
            Phase::Needing(task) => self.consider(state, id, task),
            _ => finish_well(state, id, Status::Current, true),
        }
    }

    /// Makes `id` wait for a dependency if it must. Returns the dependency's node if that is new.
    fn visit(&self, state: &mut Guard<'a>, id: NodeId, dependency: Dependency) -> Option<NodeId> {
        if let Some(goal) = state.goal.filter(|_| dependency.role == Role::Beside) {
            state.graph[goal].dependencies.push(Dependency { role: Role::Order, ..dependency });
            state.put_on_agenda(goal);
            return None;
        }
        match state.graph.recall(dependency.target) {
            Some(Entry::Source(version)) => state.graph[id].versions.push(version),
            Some(Entry::Node(known)) => match state.graph[known].phase {
                Phase::Done(Status::Current | Status::Rebuilt) => {}
                Phase::Done(Status::Failed) => {
                    self.repeat_failure(state, known);
                    state.graph[id].blocked = true;
                }
                // An earlier build left it unfinished.
                Phase::Done(Status::Pending) => {
                    state.graph.remove(known);
                    return self.resolve(state, id, dependency);
                }
                Phase::Done(Status::Blocked) => state.graph[id].blocked = true,
                _ => {
                    state.wait_for(id, known);
                    state.round.surveys.request();
                }
            },
            None => return self.resolve(state, id, dependency),
        }
        None
    }

    fn resolve(&self, state: &mut Guard<'a>, id: NodeId, dependency: Dependency) -> Option<NodeId> {
        let target = dependency.target;
        let (resolution, notes) =
            MutexGuard::unlocked(state, || self.ask(target, |planning| self.look_up(planning)));
        match resolution {
            Ok(Resolution::Rule(rule, previous)) => {
                let new = self.add_rule(state, id, rule, previous);
                state.note(new, notes);
                return Some(new);
            }
            Ok(Resolution::Source(version)) => {
                // The next rule that wants this source is not told what the answer rested on.
                if notes.contents.is_empty() && !notes.volatile {
                    state.graph.add_source(version);
                }
                state.graph[id].versions.push(version);
            }
            Ok(Resolution::Absent(version)) => {
                state.graph[id].versions.extend(version);
                if !dependency.optional {
                    let diagnostic = MutexGuard::unlocked(state, || self.client.unbuildable(target));
                    self.fail_dependency(state, id, target, diagnostic);
                }
            }
            Err(diagnostic) => self.fail_dependency(state, id, target, diagnostic),
        }
        state.note(id, notes);
        None
    }

    fn look_up(&self, planning: &Planning<'_>) -> Result<Resolution, Diagnostic> {
        let (target, disk) = (planning.target, self.engine.disk());
        let Some(mut rule) = self.client.resolve(target, planning)? else {
            let Some(path) = target.as_file() else { return Ok(Resolution::Absent(None)) };
            let version = disk.version(path);
            return Ok(match disk.stamp(path).kind.exists() {
                true => Resolution::Source(version),
                false => Resolution::Absent(Some(version)),
            });
        };
        if !rule.outputs.contains(&target) {
            rule.outputs.push(target);
        }
        let previous = rule.recipe.as_ref().and_then(|_| self.engine.recorded(rule.outputs[0]));
        Ok(Resolution::Rule(rule, previous))
    }

    fn add_rule(
        &self,
        state: &mut State,
        asker: NodeId,
        rule: Rule,
        previous: Option<Arc<Record>>,
    ) -> NodeId {
        let Rule { outputs, dependencies, recipe } = rule;
        let estimate = match (&recipe, &previous) {
            (None, _) => Duration::ZERO,
            (Some(_), None) => UNKNOWN_DURATION,
            (Some(_), Some(record)) => record.duration.max(Duration::from_micros(1)),
        };
        state.round.rules_left += usize::from(recipe.is_some());
        state.round.work_left = state.round.work_left.saturating_add(estimate);
        for &output in &outputs {
            let abandoned = |&id: &NodeId| matches!(state.graph[id].phase, Phase::Done(Status::Pending));
            if let Some(abandoned) = state.graph.node_of(output).filter(abandoned) {
                state.graph.remove(abandoned);
            }
        }
        let mut node =
            Node::new(SmallVec::from_slice(&outputs), dependencies, Phase::Planning { recipe, previous });
        node.asked_by = Some(asker);
        node.estimate = estimate;
        node.priority = state.graph[asker].priority.saturating_add(estimate);
        let id = state.graph.add(node);
        state.wait_for(asker, id);
        id
    }

    fn follow_recipe(
        &self,
        state: &mut Guard<'a>,
        id: NodeId,
        mut recipe: Box<dyn Recipe>,
        previous: Option<Arc<Record>>,
    ) {
        if !state.graph[id].planned && recipe.is_pure() {
            match self.try_cutoff(state, id) {
                Verdict::Plan => state.graph[id].planned = true,
                Verdict::Need(more) => return wait_for_more(state, id, more, recipe, previous),
                Verdict::Current => return finish_well(state, id, Status::Current, true),
            }
        }
        let target = state.graph[id].outputs[0];
        let (plan, notes) =
            MutexGuard::unlocked(state, || self.ask(target, |planning| recipe.plan(planning)));
        state.note(id, notes);
        let more = match plan {
            Ok(Plan::Need(dependencies)) => dependencies,
            Ok(Plan::Recheck(targets)) => reopen(state, targets),
            Ok(Plan::Nothing) => return state.finish(id, Status::Current),
            Ok(Plan::Run(action)) => return self.act(state, id, action, previous),
            // The plan may read a file that a real build would have made by now.
            Err(_) if self.settings.mode.pretends() && self.lacks_inputs(state, id) => {
                return state.finish(id, Status::Rebuilt);
            }
            Err(diagnostic) => return self.fail(state, id, diagnostic, None),
        };
        wait_for_more(state, id, more, recipe, previous);
    }

    fn lacks_inputs(&self, state: &State, id: NodeId) -> bool {
        state.graph[id].dependencies.iter().any(|dependency| {
            state.graph.node_of(dependency.target).is_some_and(|maker| {
                state.graph[maker].status() == Status::Rebuilt
                    || dependency.target.as_file().is_some_and(|path| !self.engine.disk().kind(path).exists())
            })
        })
    }

    fn act(&self, state: &mut Guard<'a>, id: NodeId, action: Action, previous: Option<Arc<Record>>) {
        if self.settings.mode == Mode::Query {
            let describe = move || Extras {
                text: action.job.text(),
                invocations: action.job.invocations(),
                ..Extras::default()
            };
            state.graph[id].extras = Some(Box::new(MutexGuard::unlocked(state, describe)));
            // What the job needed last time is the best guess at what it would need now.
            let needed = previous.iter().flat_map(|record| record.needed.iter().flatten());
            state.graph[id].dependencies.extend(needed.map(|input| Dependency::content(input.0).optional()));
            state.graph[id].phase = Phase::Planning { recipe: None, previous: None };
            return state.put_on_agenda(id);
        }
        let node = &state.graph[id];
        let mut task = Task::new(action, node.outputs.clone(), &node.dependencies, previous);
        task.forced = self.is_forced(&task) && !state.graph.rechecked.contains(&task.name());
        self.consider(state, id, Box::new(task));
    }

    fn is_forced(&self, task: &Task) -> bool {
        let settings = self.settings;
        settings.unconditional || settings.audit || settings.rescan && task.makes_value()
    }

    /// Settles a task here if that takes no reading of files, and otherwise hands it to the workers.
    fn consider(&self, state: &mut Guard<'a>, id: NodeId, mut task: Box<Task>) {
        let turn = MutexGuard::unlocked(state, || self.judge_at_a_glance(&mut task));
        self.take_turn(state, id, task, turn);
    }

    pub fn take_turn(&self, state: &mut Guard<'a>, id: NodeId, mut task: Box<Task>, turn: Turn) {
        let node = &mut state.graph[id];
        node.versions.append(&mut task.versions);
        node.volatile |= task.volatile;
        node.always |= task.action.always;
        match turn {
            Turn::Queue => {
                let State { graph, round, .. } = &mut **state;
                round.queue.push(graph, id, task);
            }
            Turn::Need(dependencies) => {
                node.add_stage(dependencies);
                node.phase = Phase::Needing(task);
                state.put_on_agenda(id);
            }
            Turn::Done(status) => {
                keep_value(state, id, &task);
                if task.command_followed_result {
                    state.round.to_confirm.push(id);
                }
                finish_well(state, id, status, status == Status::Current || task.same_results);
            }
            Turn::Failed(diagnostic) => {
                let scanned =
                    node.dependencies.iter().any(|dependency| dependency.target.kind == TargetKind::Value);
                let blindness = task.blindness.take().filter(|_| task.makes_value() || !scanned);
                self.fail(state, id, diagnostic, Some(&mut task));
                state.graph[id].extras.get_or_insert_default().blindness = blindness;
            }
            Turn::Cancelled => {
                node.phase = Phase::Done(Status::Pending);
                state.round.cancelled |= self.engine.0.cancel.is_cancelled();
                state.round.stopping |= state.round.cancelled;
            }
        }
    }

    /// Plans once more the rules whose command went by their previous value, to learn what they now rest on.
    pub fn confirm_plans(&self) {
        let mut state = self.lock();
        for id in std::mem::take(&mut state.round.to_confirm) {
            let Some(target) = state.graph[id].name() else { continue };
            let replan = |planning: &Planning<'_>| {
                let mut recipe = self.client.resolve(target, planning).ok()??.recipe?;
                let Plan::Run(action) = recipe.plan(planning).ok()? else { return None };
                Some(self.engine.recorded(target)?.command == Some(action.command))
            };
            // A plan with effects must not be made a second time.
            if !state.graph[id].volatile {
                let (confirmed, notes) = MutexGuard::unlocked(&mut state, || self.ask(target, replan));
                state.note(id, Notes { volatile: notes.volatile || confirmed != Some(true), ..notes });
            }
        }
    }
}

fn wait_for_more(
    state: &mut State,
    id: NodeId,
    more: Vec<Dependency>,
    recipe: Box<dyn Recipe>,
    previous: Option<Arc<Record>>,
) {
    state.graph[id].add_stage(more);
    state.graph[id].phase = Phase::Planning { recipe: Some(recipe), previous };
    state.put_on_agenda(id);
}

fn finish_well(state: &mut State, id: NodeId, status: Status, same_results: bool) {
    state.graph.compare_with_record(id, same_results);
    state.finish(id, status);
}

/// Forgets the finished nodes of `targets`, and returns the dependencies that bring them back.
fn reopen(state: &mut State, targets: Vec<Target>) -> Vec<Dependency> {
    for &target in &targets {
        let finished = |&id: &NodeId| matches!(state.graph[id].status(), Status::Current | Status::Rebuilt);
        if let Some(id) = state.graph.node_of(target).filter(finished) {
            let name = state.graph[id].name();
            state.graph.rechecked.extend(name);
            state.round.to_confirm.retain(|&other| other != id);
            state.graph.remove(id);
        }
    }
    targets.into_iter().map(Dependency::order).collect()
}

fn keep_value(state: &mut State, id: NodeId, task: &Task) {
    for &output in task.outputs.iter().filter(|output| output.as_file().is_none()) {
        let Some(value) = &task.value else { continue };
        let earlier = state.graph.values.insert(output, value.clone());
        // Other rules may have been planned with the earlier value.
        let rechecked = state.graph.rechecked.contains(&task.name());
        state.graph[id].volatile |= rechecked && earlier.is_some_and(|earlier| earlier != *value);
    }
}
