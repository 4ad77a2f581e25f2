//! What happens next: the graph, the worklist and the tasks that are ready.
//!
//! The scheduler does no I/O, reads no clock and calls no client, so it can be held under one lock and tested alone.
//! Whatever takes time leaves it as a [`Step`] for the planner or as [`Picked`] tasks for the runner, and comes back as
//! an [`Answer`] or a [`Turn`].

mod built_reads;
mod failures;
mod graph;
mod priorities;
mod queue;
mod step;
#[cfg(test)]
mod tests;
mod walk;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

pub use failures::{Fault, LONGEST_TRAIL};
pub use graph::{Dependents, Entry, Extras, Graph, Node, NodeId, Phase, Sameness};
pub use queue::{Permit, Picked};
pub use step::{Answer, Planned, Resolution, Step};

use super::task::{Task, Turn};
use super::{BuildSettings, ConcurrentEdit, Mode, Status, Summary};
use crate::fs::{FileVersion, PathId};
use crate::report::Failure;
use crate::target::{Dependency, Target, TargetKind};
use built_reads::Parked;
use priorities::PriorityPass;
use queue::Queue;

#[derive(Default)]
pub struct Scheduler {
    /// It outlives a build, so that a later one starts from what is finished.
    pub graph: Graph,
    /// The node of the goals, while a build is under way.
    goal: Option<NodeId>,
    round: Round,
}

/// What belongs to one walk from the goals.
#[derive(Default)]
struct Round {
    settings: BuildSettings,
    /// Nodes that can make progress. Last in, first out, so the walk is depth-first.
    worklist: Vec<NodeId>,
    queue: Queue,
    parked: Parked,
    priorities: PriorityPass,
    /// Failures that the planner has yet to put into words.
    faults: VecDeque<Fault>,
    /// `None` until then.
    failures: FxHashMap<Target, Option<Failure>>,
    ended: Ended,
    rules_left: usize,
    work_left: Duration,
    /// Nothing new begins until the build has started afresh.
    paused: bool,
    /// Nothing new begins at all.
    stopping: bool,
}

/// What a round leaves.
#[derive(Default)]
pub struct Ended {
    pub summary: Summary,
    /// Rules whose plan went by their previous value.
    pub to_confirm: Vec<Target>,
    /// The files that jobs wrote, each with the rule that did so last.
    pub written: FxHashMap<PathId, (FileVersion, Target)>,
    /// The command of a phony rule has run.
    pub ran_phony: bool,
    /// Tasks that were left halfway.
    pub abandoned: Vec<Phase>,
}

impl Scheduler {
    pub fn is_building(&self) -> bool {
        self.goal.is_some()
    }

    /// Starts a round with `settings.jobs` local slots.
    pub fn begin(&mut self, goals: &[Target], settings: &BuildSettings, remote_jobs: usize) {
        let queue = Queue::new(settings.jobs, remote_jobs);
        self.round = Round { settings: settings.clone(), queue, ..Round::default() };
        self.aim_at(goals);
    }

    fn aim_at(&mut self, goals: &[Target]) {
        let dependencies = goals.iter().map(|&goal| Dependency::order(goal)).collect();
        let phase = Phase::Planning { recipe: None, previous: None };
        let goal = self.graph.add(Node::new(SmallVec::new(), dependencies, phase));
        self.goal = Some(goal);
        self.put_on_worklist(goal);
    }

    /// Ends the round. It has succeeded only if the goals' node is finished, however the work came to a stop.
    pub fn end(&mut self) -> Ended {
        let mut round = std::mem::take(&mut self.round);
        let summary = &mut round.ended.summary;
        summary.failures = round.failures.into_values().flatten().collect();
        summary.failures.sort_by(|a, b| a.target.cmp_names(b.target));
        if let Some(goal) = self.goal.take() {
            if summary.succeeded() && self.graph[goal].status() != Status::Current {
                summary.failures.extend(failures::unfinished(&self.graph[goal]));
            }
            self.graph.remove(goal);
        }
        self.graph.rechecked.clear();
        // What was left halfway starts afresh if it is wanted again. Watch mode still needs its file versions.
        let halfway = self.graph.nodes().filter(|(_, node)| node.status() == Status::Pending);
        for id in halfway.map(|(id, _)| id).collect::<Vec<_>>() {
            let phase = std::mem::replace(&mut self.graph[id].phase, Phase::Done(Status::Pending));
            round.ended.abandoned.push(phase);
        }
        round.ended
    }

    pub fn cancel(&mut self) {
        self.round.stopping = true;
        self.round.ended.summary.cancelled = true;
    }

    pub fn is_stopping(&self) -> bool {
        self.round.stopping
    }

    fn is_halted(&self) -> bool {
        self.round.stopping || self.round.paused
    }

    /// Holds all new work back until [`Self::restart`].
    pub fn pause(&mut self) {
        self.round.paused = true;
    }

    /// Walks from `goals` again. It keeps the running jobs and what is finished and not `outdated`, and returns the rest.
    pub fn restart(&mut self, goals: &[Target], outdated: &FxHashSet<NodeId>) -> Vec<Phase> {
        let Self { graph, round, .. } = self;
        let mut dropped = Vec::new();
        round.rules_left = 0;
        round.work_left = Duration::ZERO;
        for id in graph.nodes().map(|(id, _)| id).collect::<Vec<_>>() {
            let node = &mut graph[id];
            node.waiters.clear();
            node.asked_by = None;
            match node.phase {
                Phase::Busy => {
                    round.rules_left += 1;
                    round.work_left += node.estimate;
                }
                Phase::Done(Status::Current | Status::Rebuilt | Status::Failed)
                    if !outdated.contains(&id) => {}
                _ => dropped.push(graph.remove(id)),
            }
        }
        round.failures.retain(|&target, _| graph.node_of(target).is_some());
        round.ended.to_confirm.retain(|&target| graph.node_of(target).is_some());
        round.worklist.clear();
        round.queue.clear();
        round.parked = Parked::default();
        round.paused = false;
        self.aim_at(goals);
        dropped
    }

    pub fn note_concurrent_edit(&mut self, edit: ConcurrentEdit) {
        let worst = &mut self.round.ended.summary.concurrent_edit;
        *worst = edit.max(*worst);
    }

    /// How many rules may still have to run, and the work that they took last time.
    pub fn outlook(&self) -> (usize, Duration) {
        (self.round.rules_left, self.round.work_left)
    }

    /// How many slots are taken.
    pub fn running(&self) -> usize {
        self.round.queue.running()
    }

    /// Whether [`Self::pick`] may find something.
    pub fn can_start(&self, batches_too: bool) -> bool {
        !self.is_halted() && self.round.queue.can_start(batches_too)
    }

    /// The most urgent task that has a slot. Batches are best left to grow while the planner is at work.
    pub fn pick(&mut self, batches_too: bool) -> Option<(Permit, Picked)> {
        if self.is_halted() {
            return None;
        }
        self.round.queue.pick(&mut self.graph, batches_too)
    }

    /// Takes back the slot of picked tasks. Each then goes to [`Self::take_turn`].
    pub fn release(&mut self, permit: Permit) {
        self.round.queue.release(&self.graph, permit);
    }

    /// Takes back a task that was handed out.
    pub fn take_turn(&mut self, id: NodeId, mut task: Box<Task>, turn: Turn) {
        self.take_report(id, &mut task);
        let node = &mut self.graph[id];
        match turn {
            Turn::Queue => self.round.queue.push(&mut self.graph, id, task),
            Turn::Need(dependencies) => {
                node.add_stage(dependencies);
                node.phase = Phase::Needing(task);
                self.put_on_worklist(id);
            }
            Turn::Done(status) => {
                self.keep_value(id, &task);
                if task.report.command_followed_result {
                    self.round.ended.to_confirm.push(task.name());
                }
                self.confirm_reads(id, status, status == Status::Current || task.report.same_results);
            }
            Turn::Failed(diagnostic) => {
                // What a scanner has found is known, even if the compile fails.
                let is_scanned = node.dependencies.iter().any(|item| item.target.kind == TargetKind::Value);
                if task.report.unknown_inputs.is_some() && (task.makes_value() || !is_scanned) {
                    node.extras.get_or_insert_default().unknown_inputs = task.report.unknown_inputs.take();
                }
                let failure = Failure {
                    output: task.printed(),
                    by_command: task.report.command_failed,
                    ..Failure::new(task.name(), diagnostic)
                };
                self.fail(id, failure);
            }
            Turn::Cancelled => node.phase = Phase::Done(Status::Pending),
        }
    }

    fn take_report(&mut self, id: NodeId, task: &mut Task) {
        let (name, node) = (task.name(), &mut self.graph[id]);
        let report = &mut task.report;
        node.versions.append(&mut report.versions);
        node.volatile |= report.volatile;
        node.always |= task.action.always;
        if report.changed_lookups {
            node.extras.get_or_insert_default().changed_lookups = true;
        }
        if let Some(reads) = report.built_reads.take() {
            node.built_reads = reads;
        }
        let ended = &mut self.round.ended;
        ended.written.extend(report.written.drain(..).map(|version| (version.path, (version, name))));
        ended.ran_phony |= name.kind == TargetKind::Phony && task.began.is_some();
        if report.concurrent_edit {
            self.note_concurrent_edit(ConcurrentEdit::UnderAJob);
        }
        if let Some(objection) = report.objection.take() {
            self.object(Failure::new(name, objection));
        }
    }

    fn keep_value(&mut self, id: NodeId, task: &Task) {
        let Some(value) = &task.report.value else { return };
        for &output in task.outputs.iter().filter(|output| output.as_file().is_none()) {
            let earlier = self.graph.values.insert(output, value.clone());
            // Other rules may have been planned with the earlier value.
            if self.graph.rechecked.contains(&task.name()) && earlier.is_some_and(|earlier| earlier != *value)
            {
                self.graph[id].volatile = true;
            }
        }
    }

    /// How long from `now` until the next priority pass, if one is wanted.
    pub fn priority_pass_due(&self, now: impl FnOnce() -> Instant) -> Option<Duration> {
        if self.is_halted() {
            return None;
        }
        self.round.priorities.due(now)
    }

    /// Ranks the waiting rules and breaks their cycles. Says whether there was one.
    pub fn priority_pass(&mut self, clock: impl Fn() -> Instant) -> bool {
        let cycles = self.round.priorities.run(&mut self.graph, clock);
        self.round.queue.reorder(&self.graph);
        for cycle in &cycles {
            self.break_cycle(cycle);
        }
        !cycles.is_empty()
    }

    /// To be called when nothing runs and nothing can start. Says whether that has changed.
    pub fn unblock(&mut self, clock: impl Fn() -> Instant) -> bool {
        !self.round.stopping && (self.priority_pass(clock) || self.stop_parking())
    }

    fn is_real_build(&self) -> bool {
        self.round.settings.mode == Mode::Build
    }
}
