//! Early cutoff for planning: a rule downstream of an edit is not planned if all that it rests on came out the same.

use parking_lot::MutexGuard;

use super::inherited::watched_rows;
use crate::db::run::{narrow, native};
use crate::engine::Status;
use crate::engine::graph::{Graph, NodeId, Sameness};
use crate::engine::workers::{Build, Guard};
use crate::fs::{PathId, Stamp};
use crate::target::{Dependency, Target};

/// What to do with a node whose dependencies so far are finished.
pub enum Verdict {
    Plan,
    /// Its plan would ask for these, as it did last time.
    Need(Vec<Dependency>),
    Current,
}

fn all_dependencies(graph: &Graph, id: NodeId, holds: impl Fn(Sameness) -> bool) -> bool {
    let mut makers = graph[id].dependencies.iter().filter_map(|dependency| graph.node_of(dependency.target));
    makers.all(|maker| graph[maker].inherited.is_some() || holds(graph[maker].sameness))
}

impl Graph {
    /// To be called when a node has finished well, with whether it left its outputs and its value as they were.
    pub fn compare_with_record(&mut self, id: NodeId, same_results: bool) {
        let Some((name, inherited)) = self[id].name().zip(self.inherited.as_mut()) else { return };
        // A second look says nothing of what the first one changed.
        if self.rechecked.contains(&name) {
            return;
        }
        let then = inherited.rule_of(name).and_then(|rule| inherited.node(rule));
        // Plans may ask about the whole graph below them, as `file-sort` does.
        let edges = then.is_some_and(|then| then.dependencies == self[id].dependencies)
            && all_dependencies(self, id, |sameness| sameness.edges);
        // A rule without a command passes on what it gathers.
        let passes_on =
            !self[id].estimate.is_zero() || all_dependencies(self, id, |sameness| sameness.results);
        self[id].sameness = Sameness { edges, results: same_results && passes_on && !self[id].always };
    }
}

impl<'a> Build<'a> {
    /// For a node that has not been planned yet. If the answer is `Plan`, its dependencies are the declared ones.
    pub fn try_cutoff(&self, state: &mut Guard<'a>, id: NodeId) -> Verdict {
        self.cutoff(state, id).unwrap_or_else(|| {
            let node = &mut state.graph[id];
            node.dependencies.truncate(node.declared);
            (node.visited, node.stages) = (node.declared, 0);
            Verdict::Plan
        })
    }

    fn cutoff(&self, state: &mut Guard<'a>, id: NodeId) -> Option<Verdict> {
        let graph = &mut state.graph;
        let name = graph[id].name().filter(|name| !graph.rechecked.contains(name))?;
        let inherited = graph.inherited.as_mut()?;
        let rule = inherited.rule_of(name).filter(|&rule| !inherited.touched[rule])?;
        let then = inherited.node(rule)?;
        let node = &graph[id];
        // With a second stage, what is asked for there may follow from the first.
        let comparable = !node.volatile
            && then.stages <= 1
            && (&then.outputs, then.declared) == (&node.outputs, node.declared);
        let rest = then.dependencies.strip_prefix(&node.dependencies[..]).filter(|_| comparable)?;
        all_dependencies(graph, id, |sameness| sameness.edges && sameness.results).then_some(())?;
        if !rest.is_empty() {
            return Some(Verdict::Need(rest.to_vec()));
        }

        let inherited = graph.inherited.as_mut()?;
        let (record, rows) = (&*inherited.record, &mut inherited.rows);
        let file = |row| Some((rows.path(&record.paths, narrow(row))?, native(&record.files[row].stamp)));
        let files: Vec<(PathId, Stamp)> = watched_rows(record, rule).map(file).collect::<Option<_>>()?;
        let disk = self.engine.disk();
        let look = |&(path, then): &(PathId, Stamp)| (disk.version(path), disk.stamp(path) == then);
        let seen: Vec<_> = MutexGuard::unlocked(state, || files.iter().map(look).collect());
        let graph = &mut state.graph;
        for &(version, _) in seen.iter().filter(|(_, has_its_stamp)| !has_its_stamp) {
            let maker = &graph[graph.node_of(Target::file(version.path))?];
            (maker.status() != Status::Pending
                && maker.sameness.results
                && maker.versions.contains(&version))
            .then_some(())?;
        }
        graph[id].versions.extend(seen.into_iter().map(|(version, _)| version));
        Some(Verdict::Current)
    }
}
