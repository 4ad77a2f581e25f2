//! A success leaves nothing to do: rules that looked at a file before this build made it are judged again.
//!
//! The scheduler orders what a job is known to read. That leaves what it looked for in vain, what its plan listed, and
//! the files of rules that never ran before.

use rustc_hash::FxHashSet;

use super::schedule::{Ended, Graph, Node, NodeId};
use super::{BuildSettings, Client, Engine, Mode, Status, Summary, workers};
use crate::fs::{Now, PathId};
use crate::target::Target;

/// Two rules that keep changing what the other looks at are left for the next build.
const MOST_PASSES: usize = 4;

/// Builds `goals`, and then whatever that has outdated. `None` if a build is under way already.
pub fn build(
    engine: &Engine,
    client: &dyn Client,
    goals: &[Target],
    settings: &BuildSettings,
) -> Option<Summary> {
    let mut ended = workers::build(engine, client, goals, settings)?;
    let mut summary = std::mem::take(&mut ended.summary);
    // What was forced has run.
    let settings = &BuildSettings { unconditional: false, rescan: false, audit: false, ..settings.clone() };
    for _ in 0..MOST_PASSES {
        if settings.mode != Mode::Build || !summary.succeeded() || ended.written.is_empty() {
            break;
        }
        let early = reopen_early_rules(&mut engine.0.state.lock().scheduler.graph, &ended, engine);
        if early.is_empty() {
            break;
        }
        // Most often they are current after all. Their dependents, phony ones above all, then need not run again.
        client.forget_lookups();
        ended = workers::build(engine, client, &early, settings)?;
        summary.add(std::mem::take(&mut ended.summary));
        if summary.succeeded() && reopen_dependents(&mut engine.0.state.lock().scheduler.graph, &early) {
            let later = workers::build(engine, client, goals, settings)?;
            summary.add(later.summary);
            ended.written.extend(later.written);
            ended.ran_phony |= later.ran_phony;
        }
    }
    Some(summary)
}

/// Forgets the rules that came too early, and returns their names.
fn reopen_early_rules(graph: &mut Graph, ended: &Ended, engine: &Engine) -> Vec<Target> {
    let disk = engine.disk();
    let mut now = Now::new(disk);
    let mut early: Vec<Target> = Vec::new();
    for (_, node) in graph.nodes().filter(|(_, node)| node.has_succeeded() && !node.always) {
        // What a phony command does to a folder, as `clean` does, is meant to stay.
        if saw_an_older_version(node, ended) || !ended.ran_phony && looked_too_early(node, ended, &mut now) {
            early.extend(node.name());
        }
    }
    let cut_off = graph.nodes().filter(|(_, node)| node.spared_lookups && node.inherited.is_none());
    let cut_off = cut_off.filter_map(|(_, node)| node.name()).collect();
    if let Some(inherited) = &mut graph.inherited {
        early.extend(inherited.outdate_watchers(ended.written.keys().copied(), disk));
        early.extend(inherited.outdate_lookups(engine, cut_off));
    }
    early.sort_unstable_by(|a, b| a.cmp_names(*b));
    for &name in &early {
        if let Some(id) = graph.node_of(name) {
            graph.remove(id);
        }
    }
    // The run record knows them as they were before this build, so it cannot spare them their plans.
    graph.rechecked.extend(&early);
    early
}

fn saw_an_older_version(node: &Node, ended: &Ended) -> bool {
    node.versions.iter().any(|&seen| match ended.written.get(&seen.path) {
        Some(&(written, writer)) => seen.is_older_than(written) && node.name() != Some(writer),
        None => false,
    })
}

/// What a rule's own job did to its look-ups does not count: a clean build would not have seen that either.
fn looked_too_early(node: &Node, ended: &Ended, now: &mut Now<'_>) -> bool {
    let is_ambiguous = node.extras.as_ref().is_some_and(|extras| extras.changed_lookups);
    let is_written = |path: PathId| ended.written.contains_key(&path);
    let is_own =
        |path: PathId| ended.written.get(&path).is_some_and(|written| Some(written.1) == node.name());
    node.lookups().iter().any(|lookup| {
        if lookup.holds(now) || lookup.holds(&mut now.without(&is_own)) {
            return false;
        }
        !is_ambiguous || lookup.holds(&mut now.without(&is_written))
    })
}

/// Forgets what depends on those of `rules` that have run. Says whether there was anything.
fn reopen_dependents(graph: &mut Graph, rules: &[Target]) -> bool {
    let ids = rules.iter().filter_map(|&name| graph.node_of(name));
    let changed: FxHashSet<NodeId> = ids.filter(|&id| graph[id].status() == Status::Rebuilt).collect();
    if changed.is_empty() {
        return false;
    }
    let mut seeds: Vec<_> = changed.iter().copied().collect();
    let names: Vec<_> = seeds.iter().filter_map(|&id| graph[id].name()).collect();
    if let Some(mut inherited) = graph.inherited.take() {
        inherited.outdate_dependents(&names);
        let is_outdated = |node: &Node| node.inherited.is_some_and(|rule| inherited.outdated[rule as usize]);
        seeds.extend(graph.nodes().filter(|(_, node)| is_outdated(node)).map(|(id, _)| id));
        graph.inherited = Some(inherited);
    }
    for id in graph.dependents().closure(seeds).difference(&changed).copied() {
        let name = graph[id].name();
        graph.rechecked.extend(name);
        graph.remove(id);
    }
    true
}
