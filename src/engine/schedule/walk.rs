//! The walk through the graph: visiting dependencies, waiting for them, and taking each rule to its task.

use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::{Answer, Entry, Node, NodeId, Phase, Planned, Resolution, Scheduler, Step};
use crate::db::Record;
use crate::engine::shortcut::Cutoff;
use crate::engine::task::{BuiltRead, Task};
use crate::engine::{Action, Plan, Rule, Status};
use crate::fs::Notes;
use crate::report::Failure;
use crate::target::{Dependency, Role, Target};

/// Without a record every rule counts the same, and the critical path is the one with most steps.
const UNKNOWN_DURATION: Duration = Duration::from_millis(20);

impl Scheduler {
    /// Whether [`Self::next_step`] may find something.
    pub fn has_step(&self) -> bool {
        !self.round.faults.is_empty() || self.may_walk()
    }

    fn may_walk(&self) -> bool {
        // With one slot each rule is judged only when those before it have run, as `-j1 clean all` expects.
        let job_goes_first = self.round.queue.is_serial() && self.round.queue.has_single();
        !self.is_halted() && !self.round.worklist.is_empty() && !job_goes_first
    }

    pub fn next_step(&mut self) -> Option<Step> {
        loop {
            if let Some(fault) = self.round.faults.pop_front() {
                return Some(Step::Report(fault));
            }
            if !self.may_walk() {
                return None;
            }
            let id = self.round.worklist.pop()?;
            self.graph[id].on_worklist = false;
            if let Some(step) = self.advance(id) {
                return Some(step);
            }
        }
    }

    pub fn apply(&mut self, answer: Answer) {
        match answer {
            Answer::Resolved(id, dependency, resolution, notes) => {
                self.resolved(id, dependency, resolution, notes);
            }
            Answer::Planned(id, planned, notes) => {
                self.graph[id].note(notes);
                self.planned(id, planned);
            }
            Answer::Compared(id, files) => {
                if self.graph.confirm_cutoff(id, files) {
                    self.confirm_reads(id, Status::Current, true);
                } else {
                    self.put_on_worklist(id);
                }
            }
            Answer::Judged(id, task, turn) => self.take_turn(id, task, turn),
            Answer::Abandoned(id, versions) => {
                self.graph[id].versions.extend(versions);
                self.finish(id, Status::Blocked);
            }
            Answer::Reported(id, failure) => self.reported(id, failure),
        }
    }

    pub(super) fn put_on_worklist(&mut self, id: NodeId) {
        if !self.graph[id].on_worklist {
            self.graph[id].on_worklist = true;
            self.round.worklist.push(id);
        }
    }

    /// Goes down to a dependency that is new, or else on with the node itself.
    fn advance(&mut self, id: NodeId) -> Option<Step> {
        while let Some(&dependency) = self.graph[id].dependencies.get(self.graph[id].visited) {
            self.graph[id].visited += 1;
            if !self.visit(id, dependency) {
                return Some(Step::Resolve(id, dependency));
            }
            if self.round.stopping {
                return None;
            }
        }
        let node = &mut self.graph[id];
        if node.unfinished > 0 {
            return None;
        }
        match &node.phase {
            Phase::Planning { .. } | Phase::Confirming { .. } if node.blocked => {
                self.finish(id, Status::Blocked)
            }
            Phase::Planning { recipe: None, .. } => self.finish_well(id, Status::Current, true),
            Phase::Planning { .. } => return self.plan(id),
            Phase::Needing(_) => return self.judge(id),
            &Phase::Confirming { status, same_results } => return self.confirm(id, status, same_results),
            Phase::Ready(_) | Phase::Busy | Phase::Done(_) | Phase::Vacant => {}
        }
        None
    }

    /// Makes `id` wait for a dependency if it must. False if the dependency has to be resolved first.
    fn visit(&mut self, id: NodeId, dependency: Dependency) -> bool {
        if let Some(goal) = self.goal
            && dependency.role == Role::Beside
        {
            self.graph[goal].dependencies.push(Dependency { role: Role::Order, ..dependency });
            self.put_on_worklist(goal);
            return true;
        }
        match self.graph.recall(dependency.target) {
            None => return false,
            Some(Entry::Source(version)) => self.graph[id].versions.push(version),
            Some(Entry::Node(known)) => match self.graph[known].phase {
                Phase::Done(Status::Current | Status::Rebuilt) => {}
                Phase::Done(Status::Failed) => {
                    self.repeat_failure(known);
                    self.graph[id].blocked = true;
                }
                Phase::Done(Status::Blocked) => self.graph[id].blocked = true,
                // An earlier build left it unfinished.
                Phase::Done(Status::Pending) => {
                    self.graph.remove(known);
                    return false;
                }
                _ => {
                    self.wait_for(id, known);
                    self.round.priorities.request();
                }
            },
        }
        true
    }

    fn resolved(&mut self, id: NodeId, dependency: Dependency, resolution: Resolution, notes: Notes) {
        let target = dependency.target;
        // A node that is busy with its own name starts over. Any other is in the middle of its dependencies.
        let starts_over = matches!(self.graph[id].phase, Phase::Busy);
        if starts_over {
            self.graph[id].phase = Phase::Planning { recipe: None, previous: None };
        }
        self.put_on_worklist(id);
        match resolution {
            Resolution::Rule(rule, previous, reads) if starts_over => {
                let node = &mut self.graph[id];
                node.start_over(rule.dependencies, Phase::Planning { recipe: rule.recipe, previous });
                node.built_reads = reads;
            }
            Resolution::Rule(rule, previous, reads) => {
                let new = self.add_rule(id, rule, previous, reads);
                self.graph[new].note(notes);
                return self.put_on_worklist(new);
            }
            Resolution::Source(version) => {
                // The next rule that wants this source is not told what the answer rested on.
                if notes.contents.is_empty() && !notes.volatile && !starts_over {
                    self.graph.add_source(version);
                }
                self.graph[id].versions.push(version);
            }
            Resolution::Absent(version) => self.graph[id].versions.extend(version),
            Resolution::Unbuildable(version, diagnostic) => {
                self.graph[id].versions.extend(version);
                self.fail_dependency(id, Failure::new(target, diagnostic));
            }
        }
        self.graph[id].note(notes);
        if !starts_over {
            self.has_no_rule(target);
        }
    }

    fn add_rule(
        &mut self,
        asker: NodeId,
        rule: Rule,
        previous: Option<Arc<Record>>,
        built_reads: Vec<BuiltRead>,
    ) -> NodeId {
        let Rule { outputs, dependencies, recipe } = rule;
        let estimate = match (&recipe, &previous) {
            (None, _) => Duration::ZERO,
            (Some(_), None) => UNKNOWN_DURATION,
            (Some(_), Some(record)) => record.duration.max(Duration::from_micros(1)),
        };
        self.round.rules_left += usize::from(recipe.is_some());
        self.round.work_left = self.round.work_left.saturating_add(estimate);
        for &output in &outputs {
            if let Some(abandoned) = self.graph.node_of(output)
                && matches!(self.graph[abandoned].phase, Phase::Done(Status::Pending))
            {
                self.graph.remove(abandoned);
            }
        }
        let phase = Phase::Planning { recipe, previous };
        let id = self.graph.add(Node {
            asked_by: Some(asker),
            estimate,
            priority: self.graph[asker].priority.saturating_add(estimate),
            built_reads,
            ..Node::new(SmallVec::from_slice(&outputs), dependencies, phase)
        });
        self.wait_for(asker, id);
        id
    }

    fn plan(&mut self, id: NodeId) -> Option<Step> {
        let node = &self.graph[id];
        let is_pure = matches!(&node.phase, Phase::Planning { recipe: Some(recipe), .. } if recipe.is_pure());
        if is_pure && !node.planned {
            match self.graph.try_cutoff(id) {
                Cutoff::Plan => {}
                Cutoff::Need(more) => {
                    self.wait_for_more(id, more);
                    return None;
                }
                Cutoff::Compare(_) if self.parks_for_reads(id) => return None,
                Cutoff::Compare(files) => return Some(Step::Compare(id, files)),
            }
        }
        let node = &mut self.graph[id];
        let Phase::Planning { recipe, .. } = &mut node.phase else { return None };
        Some(Step::Plan(id, node.outputs[0], recipe.take()?))
    }

    fn planned(&mut self, id: NodeId, planned: Planned) {
        let node = &mut self.graph[id];
        let Phase::Planning { recipe: place, previous } = &mut node.phase else { return };
        match planned {
            Planned::Plan(Plan::Need(more), recipe) => {
                *place = Some(recipe);
                self.wait_for_more(id, more);
            }
            Planned::Plan(Plan::Recheck(targets), recipe) => {
                *place = Some(recipe);
                let more = self.reopen(targets);
                self.wait_for_more(id, more);
            }
            Planned::Plan(Plan::Nothing, _) => self.finish(id, Status::Current),
            Planned::Plan(Plan::Run(action), _) => {
                let previous = previous.take();
                self.make_task(id, action, previous);
            }
            Planned::Described(extras) => {
                // What the job needed last time is the best guess at what it would need now.
                let needed = previous.iter().flat_map(|record| record.needed.iter().flatten());
                node.dependencies.extend(needed.map(|input| Dependency::content(input.0).optional()));
                node.extras = Some(Box::new(extras));
                self.put_on_worklist(id);
            }
            Planned::Skipped => self.finish(id, Status::Rebuilt),
            Planned::Failed(diagnostic) => {
                let failure = Failure::new(node.outputs[0], diagnostic);
                self.fail(id, failure);
            }
        }
    }

    fn make_task(&mut self, id: NodeId, action: Action, previous: Option<Arc<Record>>) {
        let (node, settings) = (&self.graph[id], &self.round.settings);
        let mut task = Task::new(action, node.outputs.clone(), &node.dependencies, previous);
        let is_forced = settings.unconditional || settings.audit || settings.rescan && task.makes_value();
        task.lookups = node.lookups().to_vec();
        task.forced = is_forced && !self.graph.rechecked.contains(&task.name());
        self.graph[id].phase = Phase::Needing(Box::new(task));
        self.put_on_worklist(id);
    }

    fn judge(&mut self, id: NodeId) -> Option<Step> {
        let blocked = self.graph[id].blocked;
        if !blocked && self.parks_for_reads(id) {
            return None;
        }
        let task = self.graph[id].take_task()?;
        Some(if blocked { Step::Abandon(id, task) } else { Step::Judge(id, task) })
    }

    fn wait_for_more(&mut self, id: NodeId, more: Vec<Dependency>) {
        self.graph[id].add_stage(more);
        self.put_on_worklist(id);
    }

    /// Forgets the finished nodes of `targets`, and returns the dependencies that bring them back.
    fn reopen(&mut self, targets: Vec<Target>) -> Vec<Dependency> {
        for &target in &targets {
            if let Some(id) = self.graph.node_of(target)
                && self.graph[id].has_succeeded()
            {
                let name = self.graph[id].name();
                self.graph.rechecked.extend(name);
                self.round.ended.to_confirm.retain(|&other| Some(other) != name);
                self.graph.remove(id);
            }
        }
        targets.into_iter().map(Dependency::order).collect()
    }

    fn wait_for(&mut self, waiter: NodeId, id: NodeId) {
        self.graph[id].waiters.push(waiter);
        self.graph[waiter].unfinished += 1;
    }

    pub(super) fn stop_waiting(&mut self, waiter: NodeId, blocked: bool) {
        let node = &mut self.graph[waiter];
        node.blocked |= blocked;
        node.unfinished -= 1;
        if node.unfinished == 0 {
            self.put_on_worklist(waiter);
        }
    }

    pub(super) fn finish_well(&mut self, id: NodeId, status: Status, same_results: bool) {
        self.graph.compare_with_record(id, same_results);
        self.finish(id, status);
    }

    pub(super) fn finish(&mut self, id: NodeId, status: Status) {
        let node = &mut self.graph[id];
        node.phase = Phase::Done(status);
        node.built_reads = Vec::new();
        node.versions.sort_unstable();
        node.versions.dedup();
        if !node.estimate.is_zero() {
            self.round.rules_left -= 1;
            self.round.work_left = self.round.work_left.saturating_sub(node.estimate);
        }
        for waiter in std::mem::take(&mut node.waiters).into_iter().rev() {
            self.stop_waiting(waiter, matches!(status, Status::Failed | Status::Blocked));
        }
        self.wake_readers(id);
    }
}
