//! Questions about the graph, from clients and for reports.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::schedule::{Graph, Node};
use super::task::Task;
use super::{Engine, Status};
use crate::fs::PathId;
use crate::report::{BuildGraph, GraphRule};
use crate::target::{Dependency, Target, TargetKind};

/// Each dependency once, in the order of first mention.
fn distinct(dependencies: &[Dependency]) -> Vec<Dependency> {
    let mut seen = FxHashSet::default();
    dependencies
        .iter()
        .filter(|dependency| seen.insert((dependency.target, dependency.role)))
        .copied()
        .collect()
}

impl Engine {
    /// The value of a finished target. In a dry run or a query, the one last recorded, if any.
    pub fn value(&self, target: Target) -> Option<Arc<[u8]>> {
        let known = self.0.state.lock().scheduler.graph.values.get(&target).cloned();
        // A rule that a shortcut passed over is current, and so is its record.
        known.or_else(|| self.recorded(self.first_output(target)?)?.value.clone())
    }

    /// The name under which the rule that makes `target` is recorded.
    pub(super) fn first_output(&self, target: Target) -> Option<Target> {
        self.0.state.lock().scheduler.graph.recall_node(target)?.name()
    }

    /// `None` for a target that has not been reached, or that has no rule.
    pub fn status(&self, target: Target) -> Option<Status> {
        Some(self.0.state.lock().scheduler.graph.recall_node(target)?.status())
    }

    /// All dependencies found so far for a target that has been reached and has a rule, declared ones first.
    pub fn dependencies(&self, target: Target) -> Option<Vec<Dependency>> {
        Some(distinct(&self.0.state.lock().scheduler.graph.recall_node(target)?.dependencies))
    }

    /// Whether anything has been built or judged yet.
    pub fn has_graph(&self) -> bool {
        !self.0.state.lock().scheduler.graph.goals.is_empty()
    }

    /// Every target with a rule that has been reached.
    pub fn targets(&self) -> Vec<(Target, Status)> {
        let graph = &mut self.0.state.lock().scheduler.graph;
        let nodes = graph.reachable().into_iter().map(|id| &graph[id]);
        nodes.flat_map(|node| node.outputs.iter().map(|&output| (output, node.status()))).collect()
    }

    pub fn graph(&self) -> BuildGraph {
        let graph = &mut self.0.state.lock().scheduler.graph;
        let reachable = graph.reachable();
        let describe = |id| {
            let node: &Node = &graph[id];
            let record = node.name().and_then(|name| self.recorded(name));
            let planned = node.extras.as_deref().filter(|extras| !extras.text.is_empty());
            let text = planned.map(|extras| &extras.text).or(record.as_ref().map(|record| &record.text));
            GraphRule {
                outputs: node.outputs.to_vec(),
                dependencies: distinct(&node.dependencies),
                declared: distinct(&node.dependencies[..node.declared]).len(),
                discovered: record.iter().flat_map(|record| record.reads()).collect(),
                duration: record.as_ref().map(|record| record.duration),
                text: text.cloned().unwrap_or_default(),
                invocations: planned.map(|extras| extras.invocations.clone()).unwrap_or_default(),
            }
        };
        BuildGraph { goals: graph.goals.clone(), rules: reachable.into_iter().map(describe).collect() }
    }
}

impl Graph {
    /// The task's dependencies, with whatever is made along with them, and those that its phony dependencies gather.
    ///
    /// For a compiler that we know, indirect dependencies count too: it checks them through the direct ones.
    pub fn readable_by(&self, task: &Task) -> FxHashSet<PathId> {
        let deep = task.action.discovers || !task.action.side_outputs.is_empty() || task.action.always;
        let mut seen = FxHashSet::default();
        let mut files = FxHashSet::default();
        let mut stack: Vec<Target> = vec![task.name()];
        while let Some(target) = stack.pop() {
            files.extend(target.as_file());
            if let Some(id) = self.node_of(target)
                && seen.insert(target)
            {
                files.extend(self[id].outputs.iter().filter_map(|output| output.as_file()));
                if deep || target == task.name() || target.kind == TargetKind::Phony {
                    stack.extend(self[id].dependencies.iter().map(|dependency| dependency.target));
                }
            }
        }
        files
    }
}
