//! Writing down what a job did, and only what can be trusted.

use std::sync::Arc;
use std::time::Duration;

use super::Runner;
use super::inputs::Steadiness;
use crate::db::Record;
use crate::diagnostic::Diagnostic;
use crate::engine::Outcome;
use crate::engine::task::{Input, Task};
use crate::evidence::ReadNames;
use crate::evidence::{Aspect, Fact};
use crate::fs::{Content, Moment, Now, sys};
use crate::store::{Miss, MissKind};
use crate::target::Target;

#[derive(Clone, Copy)]
pub struct Times {
    pub began: Moment,
    pub took: Duration,
    /// What the command takes, also when it did not run.
    pub cost: Duration,
}

fn pairs(inputs: &[Input]) -> Vec<(Target, Content)> {
    inputs.iter().map(|input| (input.target, input.content)).collect()
}

impl Runner<'_> {
    fn put(&self, task: &mut Task, record: Record) -> Arc<Record> {
        let made = self.made_files(task, &record);
        let record = Arc::new(record);
        self.database.put_rule(task.name(), record.clone(), made);
        task.previous = Some(record.clone());
        record
    }

    /// Records and stores a job that has ended well. The error is that it did not make its outputs.
    pub(super) fn record_run(
        &self,
        task: &mut Task,
        outcome: Outcome,
        times: Times,
    ) -> Result<(), Diagnostic> {
        if task.makes_value() {
            task.report.value = Some(outcome.value.as_deref().unwrap_or_default().into());
        }
        if task.action.always && task.files().next().is_none() {
            self.record_duration(task, times.cost);
            return Ok(());
        }
        let since = sys::exact_clock().saturating_sub(times.took.as_nanos().try_into().unwrap_or(i64::MAX));
        let (discovered, steadiness) = self.discovered(task, &outcome, times.began);
        let (facts, of_facts) = self.facts(task, &outcome, &ReadNames::new(&discovered));
        let mut steadiness = steadiness.max(of_facts).max(self.check_inputs(task, &outcome.rewritten));
        let may_be_stored = self.may_be_stored(task, &outcome);
        // It takes a look at every input and folder, which only a result that may travel is worth.
        if may_be_stored && self.inputs_were_rerouted(task, &outcome, since) {
            steadiness = Steadiness::Changed;
        }
        let outputs = self.outputs(task)?;
        let trusted = steadiness != Steadiness::Changed;
        let command = outcome.command.unwrap_or(task.action.command);
        let mut now = Now::new(self.disk);
        task.report.changed_lookups = !task.lookups.iter().all(|lookup| lookup.holds(&mut now));
        task.report.concurrent_edit |= !trusted;
        task.report.volatile |= !trusted || outputs.iter().any(|output| !output.1.exists());
        task.report.command_followed_result = command != task.action.command;
        let record = Record {
            command: if trusted { Some(command) } else { None },
            text: task.action.job.text(),
            duration: times.cost,
            inputs: pairs(&task.inputs),
            needed: task.needed.iter().map(|group| pairs(group)).collect(),
            discovered,
            facts,
            outputs,
            value: task.report.value.clone(),
            missed: 0,
        };
        task.report.same_results = task.previous.as_ref().is_some_and(|then| {
            then.command.is_some() && then.outputs == record.outputs && then.value == record.value
        });
        let record = self.put(task, record);
        if may_be_stored && steadiness != Steadiness::Untouched {
            task.miss = Some(Miss::new(MissKind::Unstorable, "an input changed while it ran"));
        } else if may_be_stored && self.store_result(task, &record, &outcome, times.began) {
            // Only the store has searched the outputs for the project's path.
            let facts = record.facts.iter().copied().chain([Fact::location(self.root)]).collect();
            self.put(task, Record { facts, ..Record::clone(&record) });
        }
        Ok(())
    }

    /// A phony rule's record only serves the schedule, so it is not worth a write unless it is well off.
    fn record_duration(&self, task: &mut Task, took: Duration) {
        let recorded = task.previous.as_ref().map_or(Duration::ZERO, |record| record.duration);
        if recorded.abs_diff(took) > (recorded / 2).max(Duration::from_millis(100)) {
            let record = Record { text: task.action.job.text(), duration: took, ..Record::default() };
            self.put(task, record);
        }
    }

    /// Makes sure that the rule is stale next time, whatever its outputs look like.
    pub(super) fn record_unfinished(&self, task: &mut Task) {
        let seen: Vec<_> = task.all_inputs().filter_map(|input| input.seen).map(|seen| seen.0).collect();
        task.report.versions.extend(seen);
        if !task.action.always {
            let earlier = task.previous.as_deref().cloned().unwrap_or_default();
            self.put(task, Record { command: None, ..earlier });
        }
    }

    /// `-t`: records the outputs as they are, with what the rule needed and read last time.
    pub(super) fn record_as_is(&self, task: &mut Task) {
        let earlier = task.previous.as_deref().cloned();
        // Without a run, the headers that it depends on could never be known.
        if task.action.always || earlier.is_none() && task.action.discovers && task.action.context.is_none() {
            return;
        }
        let mut record = earlier.unwrap_or_default();
        let Ok(outputs) = self.outputs(task) else { return };
        for (target, content) in record.needed.iter_mut().flatten() {
            if let Some(path) = target.as_file() {
                *content = self.content_now(path).unwrap_or(Content::MISSING);
            }
        }
        for (path, content) in &mut record.discovered {
            *content = self.content_now(*path).unwrap_or(Content::MISSING);
        }
        record.facts.retain(|fact| fact.aspect != Aspect::Context);
        if let Some(digest) = task.action.context {
            record.facts.push(Fact { aspect: Aspect::Context, path: task.action.directory, digest });
        }
        let read = ReadNames::new(&record.discovered);
        record.facts.retain_mut(|fact| {
            self.fact_now(task, fact.aspect, fact.path, &read).map(|now| fact.digest = now).is_some()
        });
        let (command, text, inputs) =
            (Some(task.action.command), task.action.job.text(), pairs(&task.inputs));
        self.put(task, Record { command, text, inputs, outputs, ..record });
    }
}
