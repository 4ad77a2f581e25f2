//! Early cutoff for planning: a rule downstream of an edit is not planned if all that it rests on came out the same.
//!
//! The judge would find it current: a pure plan follows from the shared observations and from the rule's files, and the
//! judge reads nothing else. What a spared plan lists or looks for is checked after the build, since any job may
//! change that.

use super::inherited::watched_rows;
use crate::db::run::{narrow, native};
use crate::engine::Status;
use crate::engine::schedule::{Graph, NodeId, Sameness};
use crate::fs::{FileVersion, PathId, Stamp};
use crate::target::{Dependency, Target};

/// What to do with a node whose dependencies so far are finished.
pub enum Cutoff {
    Plan,
    /// Its plan would ask for these, as it did last time.
    Need(Vec<Dependency>),
    /// It is current, if [`Graph::confirm_cutoff`] agrees once these files have been looked at.
    Compare(Vec<(PathId, Stamp)>),
}

impl Graph {
    fn all_dependencies(&self, id: NodeId, holds: impl Fn(Sameness) -> bool) -> bool {
        let mut makers =
            self[id].dependencies.iter().filter_map(|dependency| self.node_of(dependency.target));
        makers.all(|maker| self[maker].inherited.is_some() || holds(self[maker].sameness))
    }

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
            && self.all_dependencies(id, |sameness| sameness.edges);
        // A rule without a command passes on what it gathers.
        let passes_on =
            !self[id].estimate.is_zero() || self.all_dependencies(id, |sameness| sameness.results);
        self[id].sameness = Sameness { edges, results: same_results && passes_on && !self[id].always };
    }

    /// For a node that has not been planned yet. If the answer is `Plan`, its dependencies are the declared ones.
    pub fn try_cutoff(&mut self, id: NodeId) -> Cutoff {
        self.cutoff(id).unwrap_or_else(|| {
            self.give_up_cutoff(id);
            Cutoff::Plan
        })
    }

    fn give_up_cutoff(&mut self, id: NodeId) {
        let node = &mut self[id];
        node.dependencies.truncate(node.declared);
        node.visited = node.declared;
        node.stages = 0;
        node.planned = true;
    }

    fn cutoff(&mut self, id: NodeId) -> Option<Cutoff> {
        let name = self[id].name().filter(|name| !self.rechecked.contains(name))?;
        let inherited = self.inherited.as_mut()?;
        let rule = inherited.rule_of(name).filter(|&rule| !inherited.touched[rule])?;
        let then = inherited.node(rule)?;
        let node = &self[id];
        // With a second stage, what is asked for there may follow from the first.
        if node.volatile || then.stages > 1 || then.outputs != node.outputs || then.declared != node.declared
        {
            return None;
        }
        let rest = then.dependencies.strip_prefix(&node.dependencies[..])?;
        if !self.all_dependencies(id, |sameness| sameness.edges && sameness.results) {
            return None;
        }
        if !rest.is_empty() {
            return Some(Cutoff::Need(rest.to_vec()));
        }
        let inherited = self.inherited.as_mut()?;
        let (record, rows) = (&*inherited.record, &mut inherited.rows);
        let file = |row| Some((rows.path(&record.paths, narrow(row))?, native(&record.files[row].stamp)));
        Some(Cutoff::Compare(watched_rows(record, rule).map(file).collect::<Option<_>>()?))
    }

    /// Whether each file has its recorded stamp, or was made again just as it was. If not, the node is to be planned.
    pub fn confirm_cutoff(&mut self, id: NodeId, files: Vec<(FileVersion, bool)>) -> bool {
        let came_out_the_same = |version: &FileVersion| {
            self.node_of(Target::file(version.path)).is_some_and(|maker| {
                let maker = &self[maker];
                maker.status() != Status::Pending
                    && maker.sameness.results
                    && maker.versions.contains(version)
            })
        };
        let holds = files.iter().all(|(version, has_its_stamp)| *has_its_stamp || came_out_the_same(version));
        if holds {
            self[id].versions.extend(files.into_iter().map(|(version, _)| version));
            if let Some((name, inherited)) = self[id].name().zip(self.inherited.as_mut())
                && let Some(rule) = inherited.rule_of(name)
            {
                self[id].spared_lookups = inherited.record.rules[rule].looks_up;
            }
        } else {
            self.give_up_cutoff(id);
        }
        holds
    }
}
