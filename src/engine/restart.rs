//! Starting afresh within a build when a source is edited, while the jobs that it does not affect run on.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::MutexGuard;
use rustc_hash::FxHashSet;

use super::graph::{Entry, Node, NodeId, Phase};
use super::workers::{Build, Guard, State};
use super::{Disturbance, Engine, Status};
use crate::db::Record;
use crate::exec::Cancel;
use crate::fs::{Moment, PathId};
use crate::target::Target;

/// A rule that rewrites its own input would otherwise cancel itself for ever. Later edits wait for the build's end.
const MOST_RESTARTS: usize = 10;

/// A job that an edit may outdate.
pub struct Running {
    pub cancel: Cancel,
    pub began: Moment,
    pub previous: Option<Arc<Record>>,
}

impl Running {
    /// What it read last time without declaring it, and so is likely to read now.
    fn habits(&self) -> impl Iterator<Item = PathId> {
        let discovered = self.previous.iter().flat_map(|record| &record.discovered);
        discovered.filter(|file| file.1.exists()).map(|file| file.0)
    }
}

impl Engine {
    /// The build files, and the sources that the running jobs use directly.
    pub fn sources_in_use(&self) -> Vec<PathId> {
        let State { graph, round, .. } = &*self.0.state.lock();
        let running = round.running.keys().filter_map(|&target| graph.node_of(target));
        let files = running
            .flat_map(|id| &graph[id].dependencies)
            .filter_map(|dependency| dependency.target.as_file());
        let habits =
            round.running.values().flat_map(Running::habits).filter(|path| path.is_within(self.root()));
        files.chain(habits).chain(self.observer().observations().contents.keys().copied()).collect()
    }

    /// Tells a build that is under way that `path` may have been edited.
    pub fn edited_meanwhile(&self, path: PathId) {
        let listening = |state: &State| state.goal.is_some() && state.round.restarts < MOST_RESTARTS;
        let mut state = self.0.state.lock();
        if !listening(&state) || state.graph.node_of(Target::file(path)).is_some() {
            return;
        }
        let is_source = matches!(state.graph.entry(Target::file(path)), Some(Entry::Source(_)));
        let read = self.observer().observations().contents.contains_key(&path);
        let readers = state.round.running.values().filter(|job| job.habits().any(|habit| habit == path));
        let began: Vec<_> = readers.map(|job| job.began).collect();
        let is_edited = || {
            let under_a_job = || began.iter().any(|&began| !self.disk().unchanged_since(path, began));
            self.disk().refresh(path) && (is_source || read || under_a_job())
        };
        if !(is_source || read || !began.is_empty()) || !MutexGuard::unlocked(&mut state, is_edited) {
            return;
        }
        if read {
            // The rules themselves may be other now.
            self.0.cancel.cancel();
        } else if listening(&state) {
            state.round.edited.push(path);
            state.cancel_outdated();
        }
        self.0.wake.notify_all();
    }
}

impl State {
    pub fn enter_running(&mut self, target: Target, job: Running) {
        self.round.running.insert(target, job);
        if !self.round.edited.is_empty() {
            self.cancel_outdated();
        }
    }

    /// Returns the nodes that the edits have outdated.
    fn cancel_outdated(&self) -> FxHashSet<NodeId> {
        let edited: FxHashSet<_> = self.round.edited.iter().map(|&path| Target::file(path)).collect();
        let uses_edited = |node: &Node| {
            let job = node.name().and_then(|name| self.round.running.get(&name));
            let seen = node.versions.iter().map(|version| version.path);
            let read = seen.chain(job.into_iter().flat_map(Running::habits)).map(Target::file);
            node.dependencies
                .iter()
                .map(|dependency| dependency.target)
                .chain(read)
                .any(|it| edited.contains(&it))
        };
        let seeds = self.graph.nodes().filter(|(_, node)| uses_edited(node)).map(|(id, _)| id);
        let outdated = self.graph.dependents().closure(seeds);
        let running = outdated.iter().filter_map(|&id| self.round.running.get(&self.graph[id].name()?));
        running.map(|job| &job.cancel).filter(|cancel| !cancel.is_cancelled()).for_each(Cancel::cancel);
        outdated
    }
}

impl<'a> Build<'a> {
    /// Does nothing, and says so, while an outdated job has yet to end.
    pub fn restart(&self, state: &mut Guard<'a>) -> bool {
        let outdated = state.cancel_outdated();
        if outdated.iter().any(|&id| matches!(state.graph[id].phase, Phase::Busy)) {
            return false;
        }
        let State { graph, round, .. } = &mut **state;
        let survives = |id: NodeId, node: &Node| match node.phase {
            Phase::Busy => true,
            Phase::Done(Status::Current | Status::Rebuilt | Status::Failed) => !outdated.contains(&id),
            _ => false,
        };
        let (kept, dropped): (Vec<_>, Vec<_>) =
            graph.nodes().map(|(id, _)| id).partition(|&id| survives(id, &graph[id]));
        let dropped: Vec<_> = dropped.into_iter().map(|id| graph.remove(id)).collect();
        (round.rules_left, round.work_left) = (0, Duration::ZERO);
        for id in kept {
            let node = &mut graph[id];
            node.waiters.clear();
            node.asked_by = None;
            if matches!(node.phase, Phase::Busy) {
                round.rules_left += 1;
                round.work_left += node.estimate;
            }
        }
        round.edited.drain(..).for_each(|path| graph.forget_source(Target::file(path)));
        round.failures.retain(|&target, _| graph.node_of(target).is_some());
        round.to_confirm.retain(|&id| !matches!(graph[id].phase, Phase::Vacant));
        round.agenda.clear();
        round.queue.clear();
        round.restarts += 1;
        if round.restarts == MOST_RESTARTS {
            round.disturbance = round.disturbance.max(Disturbance::Incessant);
        }
        state.aim_at(self.goals);
        MutexGuard::unlocked(state, || self.discard(dropped));
        true
    }

    /// A suspended job unwinds when it is dropped, and may call the engine as it does: the state must be unlocked.
    pub fn discard(&self, phases: Vec<Phase>) {
        for phase in phases {
            if let Phase::Needing(mut task) | Phase::Ready(mut task) = phase {
                self.abandon(&mut task);
            }
        }
    }
}
