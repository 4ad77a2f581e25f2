//! Starting afresh within a build when a source is edited, while the jobs that it does not affect run on.
//!
//! This only takes rules back that were finished or under way. Each goes before the judge again.

use std::sync::Arc;

use parking_lot::MutexGuard;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::db::Record;
use crate::engine::schedule::{Entry, Node, NodeId, Phase};
use crate::engine::task::{Stage, Task};
use crate::engine::workers::State;
use crate::engine::{ConcurrentEdit, Engine};
use crate::exec::Cancel;
use crate::fs::{Moment, PathId};
use crate::target::Target;

/// A rule that rewrites its own input would otherwise cancel itself for ever. Later edits wait for the build's end.
const MOST_RESTARTS: usize = 10;

#[derive(Default)]
pub struct Edits {
    running: FxHashMap<Target, Running>,
    /// Sources that were edited during the build. Nothing new begins until it has started afresh.
    edited: Vec<PathId>,
    restarts: usize,
    /// The files that jobs have written since the watcher last asked.
    pub(super) written: Vec<PathId>,
}

/// A job that an edit may outdate, whether it runs here, in a batch or remotely, or is being restored.
struct Running {
    cancel: Cancel,
    began: Moment,
    previous: Option<Arc<Record>>,
}

impl Running {
    /// What it read last time without declaring it, and so is likely to read now.
    fn previous_inputs(&self) -> impl Iterator<Item = PathId> {
        self.previous.iter().flat_map(|record| record.reads())
    }
}

impl Edits {
    pub fn begin(&mut self) {
        *self = Self { written: std::mem::take(&mut self.written), ..Self::default() };
    }

    pub fn job_begins(&mut self, task: &Task, cancel: &Cancel, now: Moment) {
        let began = task.began.unwrap_or(now);
        self.running
            .insert(task.name(), Running { cancel: cancel.clone(), began, previous: task.previous.clone() });
    }

    pub fn job_ended(&mut self, task: &Task) {
        self.running.remove(&task.name());
        if task.began.is_some() || !matches!(task.stage, Stage::Judging) {
            self.written.extend(task.may_write());
        }
    }
}

impl Engine {
    /// The build files, and the sources that the running jobs use directly.
    pub fn sources_in_use(&self) -> Vec<PathId> {
        let State { scheduler, edits, .. } = &*self.0.state.lock();
        let mut files: Vec<_> = self.observer().observations().contents.keys().copied().collect();
        for (&target, job) in &edits.running {
            let node = scheduler.graph.node_of(target).map(|id| &scheduler.graph[id]);
            files.extend(
                node.iter().flat_map(|node| &node.dependencies).filter_map(|item| item.target.as_file()),
            );
            files.extend(job.previous_inputs().filter(|path| path.is_within(self.root())));
        }
        files
    }

    /// Tells a build that is under way that `path` may have been edited.
    pub fn edited_meanwhile(&self, path: PathId) {
        let mut state = self.0.state.lock();
        let entry = state.scheduler.graph.entry(Target::file(path));
        if !state.hears_edits() || matches!(entry, Some(Entry::Node(_))) {
            return;
        }
        let is_build_file = self.observer().observations().contents.contains_key(&path);
        let is_known = entry.is_some() || is_build_file;
        let readers =
            state.edits.running.values().filter(|job| job.previous_inputs().any(|read| read == path));
        let began: Vec<_> = readers.map(|job| job.began).collect();
        if !is_known && began.is_empty() {
            return;
        }
        let is_edited = || {
            let under_a_job = || began.iter().any(|&began| !self.disk().unchanged_since(path, began));
            self.disk().refresh(path) && (is_known || under_a_job())
        };
        if !MutexGuard::unlocked(&mut state, is_edited) {
            return;
        }
        if is_build_file {
            // The rules themselves may be other now.
            self.0.cancel.cancel();
        } else if state.hears_edits() {
            state.edits.edited.push(path);
            state.scheduler.pause();
            state.cancel_outdated();
        }
        self.0.wake.notify_all();
    }
}

impl State {
    fn hears_edits(&self) -> bool {
        self.scheduler.is_building() && self.edits.restarts < MOST_RESTARTS
    }

    /// Returns the nodes that the edits have outdated.
    fn cancel_outdated(&self) -> FxHashSet<NodeId> {
        let (graph, running) = (&self.scheduler.graph, &self.edits.running);
        let edited: FxHashSet<_> = self.edits.edited.iter().copied().collect();
        let job_of = |node: &Node| running.get(&node.name()?);
        let uses_edited = |node: &Node| {
            let declared = node.dependencies.iter().filter_map(|dependency| dependency.target.as_file());
            let seen = node.versions.iter().map(|version| version.path);
            let likely = job_of(node).into_iter().flat_map(Running::previous_inputs);
            declared.chain(seen).chain(likely).any(|path| edited.contains(&path))
        };
        let seeds = graph.nodes().filter(|(_, node)| uses_edited(node)).map(|(id, _)| id);
        let outdated = graph.dependents().closure(seeds);
        for job in outdated.iter().filter_map(|&id| job_of(&graph[id])) {
            if !job.cancel.is_cancelled() {
                job.cancel.cancel();
            }
        }
        outdated
    }

    /// Returns what was dropped. `None` if nothing was edited, or an outdated job has yet to end.
    pub fn restart_after_edits(&mut self, goals: &[Target]) -> Option<Vec<Phase>> {
        if self.edits.edited.is_empty() {
            return None;
        }
        let outdated = self.cancel_outdated();
        let graph = &mut self.scheduler.graph;
        // The rest of a batch is cancelled with its outdated part, and must be picked up by this restart too.
        let is_ending = self.edits.running.values().any(|job| job.cancel.is_cancelled());
        if is_ending || outdated.iter().any(|&id| matches!(graph[id].phase, Phase::Busy)) {
            return None;
        }
        for path in self.edits.edited.drain(..) {
            graph.forget_source(Target::file(path));
        }
        self.edits.restarts += 1;
        if self.edits.restarts == MOST_RESTARTS {
            self.scheduler.note_concurrent_edit(ConcurrentEdit::Incessant);
        }
        Some(self.scheduler.restart(goals, &outdated))
    }
}
