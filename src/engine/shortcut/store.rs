//! Making the record of a run that has succeeded.

use rustc_hash::FxHashMap;

use super::amend::Amendment;
use super::proofs;
use crate::db::PathTable;
use crate::db::run::{DependencyRow, FileRow, ListingRow, RuleRow, RunRecord, TargetRow, narrow};
use crate::engine::Engine;
use crate::engine::schedule::{Graph, Node};
use crate::fs::{ChangePolicy, Digest, Disk, NameFilter, Observations, PathId, Stamp};
use crate::target::Target;

type Rows = FxHashMap<PathId, u32>;

impl Engine {
    /// Keeps what this run observed, for the next run with the same `key`. `flags` are the options that the build
    /// files set. To be called after [`Self::settle`] and before [`Self::save`].
    pub fn remember_run(&self, key: Digest, flags: Vec<Vec<u8>>) {
        // A new snapshot changes the root directory, whose stamp may go into the record.
        self.0.database.tidy();
        let (database, disk) = (&self.0.database, self.disk());
        let graph = &mut self.0.state.lock().scheduler.graph;
        let seen = &mut *self.observer().observations();
        let amended = graph.inherited.take().and_then(|mut inherited| {
            let amendment =
                inherited.covers(seen, disk).then(|| Amendment::find(&mut inherited, graph, disk));
            graph.inherited = Some(inherited);
            amendment.flatten()
        });
        let mut record = match amended {
            Some(amendment) if amendment.is_empty() && database.has_run(key) => return,
            Some(amendment) => {
                graph.inherited.as_ref().and_then(|inherited| amendment.applied_to(&inherited.record))
            }
            None if disk.policy() == ChangePolicy::Digest => None,
            None => self.run_record(graph, seen, flags),
        };
        record.take_if(|record| !proofs::renew(record, self.root()));
        database.put_run(key, record.as_ref());
    }

    fn run_record(
        &self,
        graph: &mut Graph,
        seen: &mut Observations,
        flags: Vec<Vec<u8>>,
    ) -> Option<RunRecord> {
        let reachable = graph.reachable();
        if let Some(mut inherited) = graph.inherited.take() {
            inherited.add_observations(seen, self.disk())?;
            for &id in &reachable {
                let node = &mut graph[id];
                if let Some(rule) = node.inherited {
                    let versions = inherited.versions(rule as usize, self.disk());
                    (node.volatile, node.versions) = (versions.is_none(), versions.unwrap_or_default());
                }
            }
        }
        seen.list_missing_roots();
        let nodes: Vec<&Node> = reachable.into_iter().map(|id| &graph[id]).collect();
        if seen.unreliable || !nodes.iter().all(|node| node.has_succeeded()) {
            return None;
        }
        let of_nodes = nodes.iter().flat_map(|node| {
            let targets =
                node.outputs.iter().chain(node.dependencies.iter().map(|dependency| &dependency.target));
            targets.map(|target| target.path).chain(node.versions.iter().map(|version| version.path))
        });
        let shared =
            seen.kinds.keys().chain(seen.contents.keys()).chain(seen.listings.keys().map(|key| &key.0));
        let (paths, rows) = PathTable::build(of_nodes.chain(shared.copied()), self.root());
        let mut variables: Vec<_> =
            seen.variables.iter().map(|(name, &value)| (name.clone(), value)).collect();
        variables.sort_unstable();
        let mut record = RunRecord {
            variables,
            flags,
            answers: seen.answers.finish(),
            printed: seen.printed.clone(),
            must_evaluate: seen.must_evaluate,
            files: vec![
                FileRow { stamp: Stamp::MISSING, probed: false, read: false, watched: false };
                rows.len()
            ],
            paths,
            dirs: Vec::new(),
            listings: listings(seen, &rows),
            rules: Vec::with_capacity(nodes.len()),
            outputs: Vec::with_capacity(nodes.len()),
            dependencies: Vec::new(),
            watched: Vec::new(),
        };
        nodes.iter().for_each(|node| add_rule(&mut record, node, &rows, self.disk()));
        add_shared_files(&mut record, seen, &rows, self.disk())?;
        Some(record)
    }
}

fn add_rule(record: &mut RunRecord, node: &Node, rows: &Rows, disk: &Disk) {
    let row = |target: Target| TargetRow { path: rows[&target.path], kind: target.kind };
    record.outputs.extend(node.outputs.iter().map(|&output| row(output)));
    record.dependencies.extend(node.dependencies.iter().map(|dependency| DependencyRow {
        path: rows[&dependency.target.path],
        kind: dependency.target.kind,
        role: dependency.role,
        optional: dependency.optional,
    }));
    let mut volatile = node.volatile || node.always;
    for &version in &node.versions {
        let Some(stamp) = disk.proof(version) else {
            volatile = true;
            continue;
        };
        let row = rows[&version.path];
        record.watched.push(row);
        let file = &mut record.files[row as usize];
        (file.stamp, file.watched) = (stamp, true);
    }
    record.rules.push(RuleRow {
        outputs_end: narrow(record.outputs.len()),
        dependencies_end: narrow(record.dependencies.len()),
        watched_end: narrow(record.watched.len()),
        declared: narrow(node.declared),
        stages: node.stages,
        volatile,
        looks_up: node.looks_up(),
    });
}

/// `None` if the run itself has changed something that evaluation observed.
fn add_shared_files(record: &mut RunRecord, seen: &Observations, rows: &Rows, disk: &Disk) -> Option<()> {
    for (path, &version) in &seen.contents {
        let file = &mut record.files[rows[path] as usize];
        (file.stamp, file.read) = (disk.proof(version)?, true);
    }
    for (path, &kind) in &seen.kinds {
        let file = &mut record.files[rows[path] as usize];
        if !(file.read || file.watched) {
            file.stamp = Stamp::of_kind(kind);
        }
        file.probed = true;
        if file.stamp.kind != kind {
            return None;
        }
    }
    Some(())
}

/// In the order of their directories' rows, and as yet without proofs.
fn listings(seen: &Observations, rows: &Rows) -> Vec<ListingRow> {
    let mut observed: Vec<_> = seen.listings.iter().collect();
    observed.sort_unstable_by_key(|((dir, filter), _)| (rows[dir], filter));
    let row = |((dir, filter), &digest): (&(PathId, NameFilter), &Digest)| ListingRow {
        dir: rows[dir],
        filter: filter.clone(),
        digest,
        stamp: None,
    };
    observed.into_iter().map(row).collect()
}
