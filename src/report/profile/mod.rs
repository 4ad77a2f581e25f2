//! `--report`: where a build's time goes, as text, as JSON or as one HTML page.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::console::one_line;
use super::explain::explain;
use super::links::{Links, Walk};
use super::timeline::{Run, Timeline};
use super::{BuildGraph, Ending, target_name};
use crate::fs::PathId;
use crate::store::MissKind;
use crate::target::Target;

/// How many entries a list has in the text, and how many of the costliest files the data has.
const TEXT_ENTRIES: usize = 10;
const COSTLY_FILES: usize = 100;
/// The status of a rule that had no job.
const CURRENT: &str = "current";

/// Rules are named by their place in the graph.
pub struct Profile<'a> {
    graph: &'a BuildGraph,
    root: PathId,
    took: Duration,
    /// Each rule's job in this build.
    runs: Vec<Option<&'a Run>>,
    /// What each rule takes to run: in this build, or else as recorded.
    durations: Vec<Duration>,
    /// The rules that have a command, slowest first.
    slowest: Vec<usize>,
    critical_path: Vec<usize>,
    costly_files: Vec<EditCost>,
}

/// All that may run again after an edit to `file`.
struct EditCost {
    file: Target,
    rules: usize,
    work: Duration,
}

impl<'a> Profile<'a> {
    pub fn new(graph: &'a BuildGraph, timeline: &'a Timeline, root: PathId, took: Duration) -> Self {
        let by_target: FxHashMap<Target, &Run> = timeline.runs().map(|run| (run.target, run)).collect();
        let runs: Vec<_> = graph.rules.iter().map(|rule| by_target.get(&rule.outputs[0]).copied()).collect();
        let durations: Vec<Duration> = std::iter::zip(&graph.rules, &runs)
            .map(|(rule, run)| match run {
                Some(run) if !matches!(run.ending, Ending::Restored | Ending::Skipped) => run.took,
                _ => rule.duration.unwrap_or_default(),
            })
            .collect();
        let has_command = |rule: &usize| runs[*rule].is_some() || graph.rules[*rule].duration.is_some();
        let mut slowest: Vec<usize> = (0..graph.rules.len()).filter(has_command).collect();
        slowest.sort_by_key(|rule| Reverse(durations[*rule]));
        let critical_path =
            Links::new(graph).critical_path(&durations).into_iter().filter(has_command).collect();
        let costly_files = costly_files(graph, &durations, root);
        Profile { graph, root, took, runs, durations, slowest, critical_path, costly_files }
    }

    /// The report in the form that the file's extension asks for.
    pub fn render_for(&self, file: &Path) -> String {
        match file.extension().and_then(|extension| extension.to_str()) {
            Some("json") => self.data().to_string(),
            // With no `<` in it, no name can end the script element that holds the data.
            Some("html" | "htm") => include_str!("page.html")
                .replace("@SCRIPT@", include_str!("page.js"))
                .replace("@DATA@", &self.data().to_string().replace('<', "\\u003c")),
            _ => self.text(),
        }
    }

    fn name(&self, rule: usize) -> String {
        target_name(self.graph.rules[rule].outputs[0], self.root)
    }

    fn status(&self, rule: usize) -> &'static str {
        self.runs[rule].map_or(CURRENT, Run::status)
    }

    fn count(&self, status: &str) -> usize {
        self.slowest.iter().filter(|rule| self.status(**rule) == status).count()
    }

    fn work(&self, rules: &[usize]) -> Duration {
        rules.iter().map(|rule| self.durations[*rule]).sum()
    }

    /// What the restored rules would have taken.
    fn saved(&self) -> Duration {
        let restored = self.slowest.iter().filter(|rule| self.status(**rule) == "restored");
        restored.map(|rule| self.durations[*rule]).sum()
    }

    /// For each reason that rules were not restored: how many, and what they took. The dearest comes first.
    fn misses(&self) -> Vec<(MissKind, usize, Duration)> {
        let mut sums: BTreeMap<MissKind, (usize, Duration)> = BTreeMap::new();
        for run in self.runs.iter().flatten() {
            if let Some(miss) = &run.miss {
                let sum = sums.entry(miss.kind).or_default();
                *sum = (sum.0 + 1, sum.1 + run.took);
            }
        }
        let mut misses: Vec<_> = sums.into_iter().map(|(kind, (rules, took))| (kind, rules, took)).collect();
        misses.sort_by_key(|miss| Reverse(miss.2));
        misses
    }

    fn text(&self) -> String {
        let line =
            |took: Duration, what: String| format!("\n{:>10.3} s  {}", took.as_secs_f64(), one_line(&what));
        let rule_line = |rule: &usize| {
            line(self.durations[*rule], format!("{} ({})", self.name(*rule), self.status(*rule)))
        };
        let counts = ["ran", "remote", "restored", CURRENT, "skipped", "failed", "cancelled"]
            .map(|status| (self.count(status), status))
            .into_iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, status)| format!(", {count} {status}"));
        let mut text = format!("{} rules{}", self.slowest.len(), counts.collect::<String>());
        text += &line(self.took, "this build".to_owned());
        text += &line(self.work(&self.slowest), "all rules, one after another".to_owned());
        text += &line(self.work(&self.critical_path), "critical path".to_owned());
        text += &line(self.saved(), format!("saved by {} cache hits", self.count("restored")));
        let misses = self.misses();
        if !misses.is_empty() {
            text += "\n\nNot restored:";
        }
        for (kind, rules, took) in misses {
            let plural = if rules == 1 { "" } else { "s" };
            let remedy = kind.remedy().map(|remedy| format!("; see {remedy}")).unwrap_or_default();
            text += &line(took, format!("{} ({rules} rule{plural}{remedy})", kind.title()));
        }
        text += "\n\nCritical path:";
        text.extend(self.critical_path.iter().map(rule_line));
        text += "\n\nSlowest rules:";
        text.extend(self.slowest.iter().take(TEXT_ENTRIES).map(rule_line));
        text += "\n\nFiles whose edits cost most:";
        for cost in self.costly_files.iter().take(TEXT_ENTRIES) {
            let plural = if cost.rules == 1 { "" } else { "s" };
            text += &line(
                cost.work,
                format!("{} ({} rule{plural})", target_name(cost.file, self.root), cost.rules),
            );
        }
        text
    }

    fn data(&self) -> Value {
        let step =
            |rule: &usize| json!({"name": self.name(*rule), "seconds": seconds(self.durations[*rule])});
        let file = |cost: &EditCost| json!({"name": target_name(cost.file, self.root), "rules": cost.rules, "seconds": seconds(cost.work)});
        let miss = |(kind, rules, took): (MissKind, usize, Duration)| json!({"reason": kind.title(), "remedy": kind.remedy(), "rules": rules, "seconds": seconds(took)});
        json!({
            "version": 1,
            "root": self.root.to_path_buf().to_string_lossy(),
            "seconds": seconds(self.took),
            "work_seconds": seconds(self.work(&self.slowest)),
            "cache": {"hits": self.count("restored"), "saved_seconds": seconds(self.saved())},
            "not_restored": self.misses().into_iter().map(miss).collect::<Value>(),
            "critical_path": self.critical_path.iter().map(step).collect::<Value>(),
            "costly_files": self.costly_files.iter().map(file).collect::<Value>(),
            "rules": self.slowest.iter().map(|rule| self.rule_data(*rule)).collect::<Value>(),
        })
    }

    fn rule_data(&self, rule: usize) -> Value {
        let run = self.runs[rule];
        let spans = run.iter().flat_map(|run| &run.spans);
        let command = match run {
            Some(run) if !run.commands.is_empty() => run.commands.join("\n"),
            _ => String::from_utf8_lossy(&self.graph.rules[rule].text).into_owned(),
        };
        json!({
            "name": self.name(rule),
            "status": self.status(rule),
            "seconds": seconds(self.durations[rule]),
            "command": command,
            "reason": run.map(|run| explain(&run.reason, self.root)),
            "not_restored": run.and_then(|run| Some(&run.miss.as_ref()?.reason)),
            "spans": spans
                .map(|span| json!({"slot": span.slot, "start": seconds(span.start), "seconds": seconds(span.length)}))
                .collect::<Value>(),
        })
    }
}

/// To the microsecond, which keeps the data short.
fn seconds(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1e6
}

fn costly_files(graph: &BuildGraph, durations: &[Duration], root: PathId) -> Vec<EditCost> {
    let (links, mut walk) = (Links::of_content(graph), Walk::default());
    let sources = links.sources().filter(|source| source.as_file().is_some_and(|path| path.is_within(root)));
    let mut costs: Vec<EditCost> = sources
        .map(|file| {
            let stale = links.downstream(&[file], &mut walk);
            let rules = stale.iter().filter(|rule| !durations[**rule].is_zero()).count();
            EditCost { file, rules, work: stale.iter().map(|rule| durations[*rule]).sum() }
        })
        .filter(|cost| cost.rules > 0)
        .collect();
    costs.sort_by(|a, b| b.work.cmp(&a.work).then_with(|| a.file.cmp_names(b.file)));
    costs.truncate(COSTLY_FILES);
    costs
}
