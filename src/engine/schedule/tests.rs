//! The scheduler alone, with made-up rules, jobs and clock. No process starts and no file is touched.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Answer, Fault, Permit, Picked, Planned, Resolution, Scheduler, Step};
use crate::db::Record;
use crate::diagnostic::Diagnostic;
use crate::engine::task::{BuiltRead, Turn};
use crate::engine::{
    Action, Batch, BatchRunner, BuildSettings, Job, JobContext, Outcome, Plan, Planning, Progress, Recipe,
    Rule, Status,
};
use crate::fs::{Digest, Notes, PathId};
use crate::report::Failure;
use crate::target::{Dependency, Target};

/// The scheduler must never call any of these.
struct Inert;

impl Recipe for Inert {
    fn plan(&mut self, _: &Planning<'_>) -> Result<Plan, Diagnostic> {
        unreachable!()
    }
}

impl Job for Inert {
    fn text(&self) -> Vec<u8> {
        unreachable!()
    }

    fn run(&mut self, _: &JobContext) -> Result<Progress, Diagnostic> {
        unreachable!()
    }
}

impl BatchRunner for Inert {
    fn run(&self, _: &[&[u8]], _: &JobContext) -> Option<Vec<Outcome>> {
        unreachable!()
    }
}

#[derive(Clone, Default)]
struct Spec {
    needs: &'static str,
    seconds: u64,
    /// Files of other rules that it read last time, and that it reads now.
    read_before: &'static str,
    reads: &'static str,
    fails: bool,
    effect: bool,
    batched: bool,
}

fn needs(needs: &'static str) -> Spec {
    Spec { needs, ..Spec::default() }
}

fn target(name: &str) -> Target {
    Target::file(PathId::current_dir().unwrap().join(name))
}

fn name(target: Target) -> String {
    target.path.name().to_string()
}

fn reads(names: &str) -> Vec<BuiltRead> {
    let read = |maker: Target| BuiltRead { file: maker.path, maker, changed: false };
    names.split_whitespace().map(target).map(read).collect()
}

/// Plays the workers, the planner and the runner. Every rule is stale, and jobs end in the order in which they began.
struct Simulation {
    scheduler: Scheduler,
    rules: BTreeMap<&'static str, Spec>,
    running: VecDeque<(Permit, Picked)>,
    ran: Vec<String>,
    most_at_once: usize,
    cycles: Vec<String>,
}

impl Simulation {
    fn new(jobs: usize, keep_going: bool, goals: &str, rules: &[(&'static str, Spec)]) -> Self {
        let mut scheduler = Scheduler::default();
        let goals: Vec<_> = goals.split_whitespace().map(target).collect();
        scheduler.begin(&goals, &BuildSettings { jobs, keep_going, ..BuildSettings::default() }, 0);
        let rules = rules.iter().cloned().collect();
        Self {
            scheduler,
            rules,
            running: VecDeque::new(),
            ran: Vec::new(),
            most_at_once: 0,
            cycles: Vec::new(),
        }
    }

    fn spec(&self, target: Target) -> Spec {
        self.rules.get(&*name(target)).cloned().unwrap_or_default()
    }

    fn answer(&mut self, step: Step) -> Answer {
        match step {
            Step::Resolve(id, dependency) => {
                let spec = self.spec(dependency.target);
                let dependencies =
                    spec.needs.split_whitespace().map(target).map(Dependency::content).collect();
                let rule =
                    Rule { outputs: vec![dependency.target], dependencies, recipe: Some(Box::new(Inert)) };
                let record =
                    Arc::new(Record { duration: Duration::from_secs(spec.seconds), ..Record::default() });
                let resolution = Resolution::Rule(rule, Some(record), reads(spec.read_before));
                Answer::Resolved(id, dependency, resolution, Notes::default())
            }
            Step::Plan(id, wanted, recipe) => {
                let spec = self.spec(wanted);
                let mut action = Action::new(Digest::default(), wanted.path.dir(), Box::new(Inert));
                if spec.effect {
                    action.effects.push(target("log").path);
                }
                if spec.batched {
                    action.batch =
                        Some(Batch { key: Digest::default(), item: Vec::new(), runner: Arc::new(Inert) });
                }
                Answer::Planned(id, Planned::Plan(Plan::Run(action), recipe), Notes::default())
            }
            Step::Judge(id, task) => Answer::Judged(id, task, Turn::Queue),
            Step::Report(Fault::Rule(id, failure, _)) => Answer::Reported(Some(id), failure),
            Step::Report(Fault::Cycle(targets)) => {
                self.cycles.push(targets.iter().copied().map(name).collect::<Vec<_>>().join(" "));
                Answer::Reported(None, Failure::new(targets[0], Diagnostic::new("cycle")))
            }
            _ => unreachable!(),
        }
    }

    fn plan(&mut self) {
        while let Some(step) = self.scheduler.next_step() {
            let answer = self.answer(step);
            self.scheduler.apply(answer);
        }
    }

    /// Of a batch only the last is done, as if it came from the store. The others come back one by one.
    fn finish_oldest(&mut self) -> bool {
        let Some((permit, picked)) = self.running.pop_front() else { return false };
        self.scheduler.release(permit);
        let last = picked.len() - 1;
        for (position, (id, mut task)) in picked.into_iter().enumerate() {
            let spec = self.spec(task.name());
            let turn = if position < last {
                task.action.batch = None;
                Turn::Queue
            } else {
                self.ran.push(name(task.name()));
                task.report.built_reads = Some(reads(spec.reads));
                if spec.fails { Turn::Failed(Diagnostic::new("failed")) } else { Turn::Done(Status::Rebuilt) }
            };
            self.scheduler.take_turn(id, task, turn);
        }
        true
    }

    /// Returns the rules in the order in which they ended, and the failed targets.
    fn run(&mut self) -> (String, String) {
        let now = Instant::now();
        loop {
            self.plan();
            self.scheduler.priority_pass(|| now);
            self.plan();
            while let Some(picked) = self.scheduler.pick(true) {
                self.running.push_back(picked);
            }
            self.most_at_once = self.most_at_once.max(self.running.len());
            if !self.finish_oldest() && !self.scheduler.unblock(|| now) {
                break;
            }
        }
        let failures = self.scheduler.end().summary.failures;
        (
            self.ran.join(" "),
            failures.iter().map(|failure| name(failure.target)).collect::<Vec<_>>().join(" "),
        )
    }
}

fn order(jobs: usize, goals: &str, rules: &[(&'static str, Spec)]) -> String {
    let (ran, failed) = Simulation::new(jobs, false, goals, rules).run();
    assert_eq!(failed, "");
    ran
}

#[test]
fn one_slot_goes_depth_first_in_the_order_written() {
    assert_eq!(
        order(1, "top", &[("top", needs("b a")), ("b", needs("d c")), ("a", needs("c"))]),
        "d c b a top"
    );
}

#[test]
fn the_longest_path_starts_first() {
    let rules = [("top", needs("a b late")), ("late", Spec { seconds: 9, ..needs("early") })];
    assert!(order(2, "top", &rules).starts_with("early "));
}

#[test]
fn slots_and_effects_hold_jobs_back() {
    for (effect, at_once) in [(false, 3), (true, 1)] {
        let rules = ["a", "b", "c", "d"].map(|name| (name, Spec { effect, ..Spec::default() }));
        let mut simulation = Simulation::new(3, false, "a b c d", &rules);
        assert_eq!((simulation.run().0.len(), simulation.most_at_once), (7, at_once));
    }
}

#[test]
fn a_batch_that_falls_apart_does_not_end_the_build() {
    let batched = Spec { batched: true, ..Spec::default() };
    let rules = [("top", needs("a b c")), ("a", batched.clone()), ("b", batched.clone()), ("c", batched)];
    assert_eq!(order(1, "top", &rules), "c a b top");
}

#[test]
fn a_failure_stops_the_build_or_only_its_dependents() {
    let rules = [("top", needs("bad good")), ("bad", Spec { fails: true, ..Spec::default() })];
    assert_eq!(Simulation::new(1, false, "top", &rules).run(), ("bad".into(), "bad".into()));
    assert_eq!(Simulation::new(1, true, "top", &rules).run(), ("bad good".into(), "bad".into()));
}

#[test]
fn a_cycle_is_listed_from_its_first_name() {
    let rules = [("c", needs("a")), ("a", needs("b")), ("b", needs("c"))];
    let mut simulation = Simulation::new(2, true, "c free", &rules);
    assert_eq!(simulation.run(), ("free".into(), "a".into()));
    assert_eq!(simulation.cycles, ["a b c"]);
}

#[test]
fn a_build_that_stops_short_is_no_success() {
    let mut simulation = Simulation::new(1, false, "top", &[]);
    simulation.plan();
    assert!(!simulation.scheduler.end().summary.succeeded());
}

#[test]
fn a_rule_waits_for_what_it_read_last_time() {
    let reader = Spec { read_before: "lib", reads: "lib", ..Spec::default() };
    assert_eq!(order(1, "link lib", &[("link", reader)]), "lib link");
}

#[test]
fn what_a_rule_no_longer_reads_is_not_built_and_closes_no_cycle() {
    let reader = Spec { read_before: "other", ..Spec::default() };
    assert_eq!(order(2, "a", &[("a", reader.clone())]), "a");
    assert_eq!(order(2, "other", &[("a", reader), ("other", needs("a"))]), "a other");
}

#[test]
fn a_rule_that_read_too_early_starts_over_before_its_dependents() {
    let rules = [("top", needs("link")), ("link", Spec { reads: "lib", ..Spec::default() })];
    assert_eq!(order(1, "top", &rules), "link lib link top");
}

#[test]
fn priority_passes_take_a_small_share_of_the_time() {
    let mut simulation = Simulation::new(2, false, "a b", &[("a", needs("c")), ("b", needs("c"))]);
    simulation.plan();
    let (start, readings) = (Instant::now(), Cell::new(0));
    let at = |seconds| start + Duration::from_secs(seconds);
    let passes = &mut simulation.scheduler;
    assert_eq!(passes.priority_pass_due(|| start), Some(Duration::ZERO));
    passes.priority_pass(|| at(readings.replace(1)));
    assert_eq!(passes.priority_pass_due(|| start), None);
    passes.round.priorities.request();
    assert_eq!(passes.priority_pass_due(|| at(1)), Some(Duration::from_secs(30)));
}
