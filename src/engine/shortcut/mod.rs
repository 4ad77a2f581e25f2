//! The run record, and the two shortcuts that it allows.
//!
//! A successful run stores all that it observed, and its graph. If the next run with the same key finds every
//! observation unchanged, it need not evaluate anything. If only the contents of some rules' files have changed, it
//! evaluates the build files, takes over the graph as finished, and plans only the rules downstream of those files.
//!
//! Neither decides anything of its own. The judge found each recorded rule current, or the rule has run since, under
//! observations that the record lists in full. While they hold, the same plan would meet the same judge with the same
//! files. A rule of which that cannot be said is *volatile*, and is always planned.

mod amend;
mod check;
mod cutoff;
mod inherited;
mod prefetch;
mod proofs;
mod refresh;
mod store;

use check::{Findings, ROWS_PER_THREAD};
pub use cutoff::Cutoff;
pub use inherited::Inherited;

use super::Engine;
use crate::db::run::{Stored, native};
use crate::fs::{ChangePolicy, Digest, Now, Observation, Stdio};

/// The record of the last run with one key, as far as it has been compared with the world.
pub struct PreviousRun {
    key: Digest,
    record: Stored,
    times_count: bool,
    findings: Option<Findings>,
}

impl Engine {
    /// `key` stands for all that the run was asked to do, and for the program that does it.
    /// If `times_count`, a file that was only touched has changed.
    pub fn previous_run(&self, key: Digest, times_count: bool) -> Option<PreviousRun> {
        if self.disk().policy() == ChangePolicy::Digest {
            return None;
        }
        let record = self.0.database.run(key)?;
        let mut now = Now::new(self.disk());
        for variable in record.variables.iter() {
            if !Observation::Variable(variable.0.to_vec(), native(&variable.1)).holds(&mut now) {
                return None;
            }
        }
        Some(PreviousRun { key, record, times_count, findings: None })
    }
}

impl PreviousRun {
    /// Whether a whole run would do nothing but print [`Self::printed`].
    pub fn nothing_to_do(&mut self, engine: &Engine) -> bool {
        // Evaluation's effects must come before the files are looked at.
        if self.record.must_evaluate || self.record.rules.iter().any(|rule| rule.volatile) {
            return false;
        }
        if check::finds_an_edit(engine, &self.record) {
            return false;
        }
        let findings = self.check(engine);
        let nothing = findings.changed.is_empty() && findings.listings_hold;
        self.findings = Some(findings);
        nothing
    }

    /// Runs `evaluate`, and meanwhile looks at the files if that is still to do. An effect would outdate the look.
    pub fn checking_meanwhile<T>(&mut self, engine: &Engine, evaluate: impl FnOnce() -> T) -> T {
        if self.findings.is_some() || self.record.must_evaluate || self.record.files.len() < ROWS_PER_THREAD {
            return evaluate();
        }
        let record = &self.record;
        let (result, findings) = std::thread::scope(|scope| {
            // Without the thread, the files are looked at afterwards.
            let checker = std::thread::Builder::new().spawn_scoped(scope, || check::check(engine, record));
            (evaluate(), checker.ok().and_then(|checker| checker.join().ok()))
        });
        if let Some(findings) = findings.filter(|findings| engine.disk().quiet_since(findings.moment)) {
            self.findings = Some(self.refresh(engine, findings));
        }
        result
    }

    fn check(&mut self, engine: &Engine) -> Findings {
        self.refresh(engine, check::check(engine, &self.record))
    }

    fn refresh(&mut self, engine: &Engine, mut findings: Findings) -> Findings {
        if self.times_count {
            return findings;
        }
        let changed = findings.changed.clone();
        if let Some(amended) = refresh::refresh_stats(engine, &self.record, &mut findings) {
            // Once a rule has run, the record is not to come back by this way.
            let keep = engine.0.database.has_run(self.key);
            match amended.stored(self.key) {
                Some(record) => self.record = record,
                None => findings.changed = changed,
            }
            if keep {
                engine.0.database.put_run(self.key, Some(&amended));
            }
        }
        findings
    }

    /// To be called after evaluation, just before the last goals are built. From then on the record stands in for
    /// the rules that no change reaches, if evaluation saw what it saw then. The stamps serve the build in any case.
    pub fn take_over(mut self, engine: &Engine) {
        let disk = engine.disk();
        let findings = self.findings.take().filter(|findings| disk.quiet_since(findings.moment));
        let findings = findings.unwrap_or_else(|| self.check(engine));
        // With one job, a phony rule may change files that later rules are then judged by.
        let order_matters = engine.settings().jobs == 1 && self.record.rules.iter().any(|rule| rule.volatile);
        let shared_hold = findings.shared_hold(engine, &self.record);
        let mut inherited = Inherited::new(self.record, engine.root(), &findings);
        let usable =
            shared_hold && !order_matters && inherited.covers(&mut engine.observer().observations(), disk);
        if !usable {
            inherited.outdated.fill(true);
        }
        inherited.hand_over_stamps(&findings, disk);
        if usable {
            engine.0.state.lock().scheduler.graph.inherited = Some(inherited);
        }
    }

    /// The options that the build files set.
    pub fn flags(&self) -> Vec<Vec<u8>> {
        self.record.flags.iter().map(|word| word.to_vec()).collect()
    }

    /// What evaluation printed.
    pub fn printed(&self) -> Vec<(Stdio, Vec<u8>)> {
        self.record.printed.iter().map(|piece| (native(&piece.0), piece.1.to_vec())).collect()
    }
}
