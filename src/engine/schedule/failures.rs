//! Noting failures: each cause once, with the chain of targets that led to it.

use super::{Node, NodeId, Scheduler};
use crate::diagnostic::Diagnostic;
use crate::engine::Status;
use crate::report::Failure;
use crate::target::Target;

/// The nearest targets tell most; a chain may be thousands long.
pub const LONGEST_TRAIL: usize = 12;

/// A failure that has yet to be given its places in the build files.
pub enum Fault {
    /// The rule of a node has failed. The targets are those that led to it, nearest first.
    Rule(NodeId, Failure, Vec<Target>),
    /// A dependency has no rule and is not there.
    Dependency(Failure, Vec<Target>),
    /// Each waits for the next, and the last for the first.
    Cycle(Vec<Target>),
    /// It needs nothing more.
    Complete(Failure),
}

impl Scheduler {
    /// Says whether this is the first failure of `target`.
    fn is_news(&mut self, target: Target) -> bool {
        let is_news = !self.round.failures.contains_key(&target);
        self.round.failures.entry(target).or_insert(None);
        self.round.stopping |= self.round.settings.gives_up_after(self.round.failures.len());
        is_news
    }

    fn trail(&self, asker: Option<NodeId>) -> Vec<Target> {
        let askers = std::iter::successors(asker, |&id| self.graph[id].asked_by).take(LONGEST_TRAIL);
        askers.filter_map(|id| self.graph[id].name()).collect()
    }

    pub(super) fn fail(&mut self, id: NodeId, failure: Failure) {
        if self.is_news(failure.target) {
            let trail = self.trail(self.graph[id].asked_by);
            self.round.faults.push_back(Fault::Rule(id, failure, trail));
        }
        self.finish(id, Status::Failed);
    }

    /// `id` wants a target for which no rule can be had.
    pub(super) fn fail_dependency(&mut self, id: NodeId, failure: Failure) {
        self.graph[id].blocked = true;
        if self.is_news(failure.target) {
            let trail = self.trail(Some(id));
            self.round.faults.push_back(Fault::Dependency(failure, trail));
        }
    }

    /// A rule that failed in an earlier build is wanted again, and nothing that it rests on has changed.
    pub(super) fn repeat_failure(&mut self, id: NodeId) {
        let Some(failure) = self.graph[id].extras.as_ref().and_then(|extras| extras.failure.clone()) else {
            return;
        };
        if self.is_news(failure.target) {
            self.round.faults.push_back(Fault::Complete(Failure { repeated: true, ..failure }));
        }
    }

    /// Fails the build at its end, and stops nothing.
    pub(super) fn object(&mut self, failure: Failure) {
        self.round.failures.insert(failure.target, None);
        self.round.faults.push_back(Fault::Complete(failure));
    }

    pub(super) fn break_cycle(&mut self, cycle: &[NodeId]) {
        let (first, last) = (cycle[0], cycle[cycle.len() - 1]);
        if let Some(position) = self.graph[first].waiters.iter().position(|&waiter| waiter == last) {
            self.graph[first].waiters.remove(position);
            self.stop_waiting(last, true);
        }
        let mut targets: Vec<_> = cycle.iter().filter_map(|&id| self.graph[id].name()).collect();
        // Where the walk came upon the cycle depends on timing; where its listing starts must not.
        let Some(start) = (0..targets.len()).min_by(|&a, &b| targets[a].cmp_names(targets[b])) else {
            return;
        };
        targets.rotate_left(start);
        if self.is_news(targets[0]) {
            self.round.faults.push_back(Fault::Cycle(targets));
        }
    }

    pub(super) fn reported(&mut self, id: Option<NodeId>, failure: Failure) {
        if let Some(id) = id {
            self.graph[id].extras.get_or_insert_default().failure = Some(failure.clone());
        }
        self.round.failures.insert(failure.target, Some(failure));
    }
}

/// The failure of a build that has come to a stop short of its goals, with no cause on record.
pub(super) fn unfinished(goal: &Node) -> Option<Failure> {
    let diagnostic = Diagnostic::new("the build stopped before its goals were built")
        .with_help("this is a fault in omk; building again may get further");
    Some(Failure::new(goal.dependencies.first()?.target, diagnostic))
}
