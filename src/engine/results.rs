//! Writing down what a job did, and only what can be trusted.

use std::sync::Arc;
use std::time::Duration;

use super::judge::Effort;
use super::task::{Input, Task};
use super::workers::Build;
use super::{Disturbance, Outcome};
use crate::db::{Made, Record};
use crate::diagnostic::Diagnostic;
use crate::fs::{Content, FileVersion, Moment, PathId};
use crate::target::Target;

fn pairs(inputs: &[Input]) -> Vec<(Target, Content)> {
    inputs.iter().map(|input| (input.target, input.content)).collect()
}

impl Build<'_> {
    fn content_now(&self, path: PathId) -> Option<Content> {
        self.engine.disk().content(path).ok().map(|(content, _)| content)
    }

    /// The files that are not there yet, or are just as a rule left them. The others are the user's.
    pub fn files_to_own(&self, task: &Task) -> Vec<PathId> {
        let is_ours = |&path: &PathId| {
            self.engine.disk().mark_built(path);
            !self.engine.disk().kind(path).exists()
                || self.engine.made(path).is_some_and(|made| self.content_now(path) == Some(made.content))
        };
        task.files().chain(task.action.side_outputs.iter().copied()).filter(is_ours).collect()
    }

    fn put(&self, task: &mut Task, record: Record) -> Arc<Record> {
        let (rule, record) = (task.name(), Arc::new(record));
        let made = |&path: &PathId| {
            let recorded =
                record.outputs.iter().find(|output| output.0 == path).filter(|_| record.command.is_some());
            let content = recorded.map(|output| output.1).or_else(|| self.content_now(path))?;
            content.exists().then_some(Made { path, content, rule })
        };
        let made: Vec<_> = task.owned.iter().filter_map(made).collect();
        self.engine.0.database.put_rule(rule, record.clone(), made);
        task.previous = Some(record.clone());
        record
    }

    /// Records a job that began at `began` and ended well. The error is that it did not make its outputs.
    pub fn record_run(
        &self,
        task: &mut Task,
        outcome: Outcome,
        began: Moment,
        took: Duration,
    ) -> Result<(), Diagnostic> {
        task.value = task.makes_value().then(|| outcome.value.as_deref().unwrap_or_default().into());
        if task.action.always && task.files().next().is_none() {
            self.record_duration(task, took);
            return Ok(());
        }
        let steady = self.inputs_held_still(task);
        let discovered = self.discovered(task, &outcome, began);
        let outputs = self.outputs(task)?;
        let trusted = steady && discovered.is_some();
        if !trusted {
            self.lock().round.disturbance = Disturbance::UnderAJob;
        }
        task.volatile |= !trusted || outputs.iter().any(|output| !output.1.exists());
        task.command_followed_result = outcome.command.is_some_and(|command| command != task.action.command);
        let record = Record {
            command: trusted.then(|| outcome.command.unwrap_or(task.action.command)),
            text: task.action.job.text(),
            duration: took,
            inputs: pairs(&task.inputs),
            needed: task.needed.iter().map(|group| pairs(group)).collect(),
            discovered: discovered.unwrap_or_default(),
            outputs,
            value: task.value.clone(),
        };
        let same = |then: &Arc<Record>| {
            then.command.is_some() && (&then.outputs, &then.value) == (&record.outputs, &record.value)
        };
        task.same_results = task.previous.as_ref().is_some_and(same);
        let record = self.put(task, record);
        if trusted && !outcome.unstorable && !task.command_followed_result {
            self.store_result(task, &record, began);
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

    /// Looks at the inputs again. `chmod` and `ln` are no writes, but a write counts even if it was undone.
    fn inputs_held_still(&self, task: &mut Task) -> bool {
        let disk = self.engine.disk();
        let mut steady = true;
        for input in task.inputs.iter_mut().chain(task.needed.iter_mut().flatten()) {
            let Some((mut version, stamp)) = input.seen else { continue };
            disk.confirm(version.path);
            if !disk.still_holds(version) {
                let untouched = |(now, _): &(Content, _)| {
                    !disk.stamp(version.path).written_since(stamp)
                        && (now.by_stamp || now.digest == input.content.digest)
                };
                match disk.content(version.path).ok().filter(untouched) {
                    Some((now, seen)) => {
                        self.amend_maker(version.path, input.content, now);
                        (input.content, version) = (now, seen);
                    }
                    None => steady = false,
                }
            }
            task.versions.push(version);
        }
        steady
    }

    /// A job has changed the mode of another rule's output. Were that rule to put it back, neither would rest.
    fn amend_maker(&self, path: PathId, before: Content, now: Content) {
        let Some(maker) = self.engine.first_output(Target::file(path)).filter(|_| before != now) else {
            return;
        };
        let Some(mut record) = self.engine.recorded(maker).map(Arc::unwrap_or_clone) else { return };
        if let Some(output) = record.outputs.iter_mut().find(|output| **output == (path, before)) {
            output.1 = now;
            let made = self.engine.made(path).map(|made| Made { content: now, ..made });
            self.engine.0.database.put_rule(maker, Arc::new(record), made);
        }
    }

    /// What the job read and missed beyond its inputs. `None` if any of it may have changed since `began`.
    fn discovered(
        &self,
        task: &mut Task,
        outcome: &Outcome,
        began: Moment,
    ) -> Option<Vec<(PathId, Content)>> {
        let read = outcome.read.iter().map(|&path| (path, true));
        let mut paths: Vec<_> = read.chain(outcome.absent.iter().map(|&path| (path, false))).collect();
        let mut seen: rustc_hash::FxHashSet<_> =
            task.files().chain(task.action.side_outputs.iter().copied()).collect();
        paths.retain(|&(path, _)| seen.insert(path));
        let mut steady = true;
        let mut discovered = Vec::with_capacity(paths.len());
        for (path, was_read) in paths {
            let content = self.content(path, Effort::Hash, &mut task.versions).ok();
            steady &= content.is_some_and(|content| content.exists() || !was_read);
            let as_assumed = outcome.assumed.get(&path).is_none_or(|&assumed| content == Some(assumed));
            if !(as_assumed && self.engine.disk().unchanged_since(path, began)) {
                steady = false;
                task.versions.push(FileVersion::outdated(path));
            }
            discovered.extend(content.map(|content| (path, content)));
        }
        steady.then_some(discovered)
    }

    fn outputs(&self, task: &mut Task) -> Result<Vec<(PathId, Content)>, Diagnostic> {
        let paths: Vec<_> = task.files().collect();
        let mut outputs = Vec::with_capacity(paths.len());
        for path in paths {
            let name = || self.show(Target::file(path));
            let (content, version) = (self.engine.disk().content(path)).map_err(|error| {
                Diagnostic::new(format!("cannot read {}, which the rule made: {error}", name()))
            })?;
            // A link that leads nowhere was made all the same.
            let made = content.exists() || path.to_path_buf().is_symlink();
            if !made && !task.action.outputs_optional {
                return Err(Diagnostic::new(format!("the rule succeeded but did not make {}", name()))
                    .with_help(
                        "if the target is not meant to be a file, declare it `.PHONY` before its rule",
                    ));
            }
            task.versions.push(version);
            outputs.push((path, content));
        }
        Ok(outputs)
    }

    /// Notes what a failure rests on, so that watch mode remembers it only for as long as that is unchanged.
    pub fn note_causes(&self, task: &mut Task) {
        if !self.inputs_held_still(task) {
            self.lock().round.disturbance = Disturbance::UnderAJob;
        }
        // The cause may lie in a file that only the last good run knew of.
        if let Some((previous, began)) = task.previous.clone().zip(task.began) {
            for &(path, _) in &previous.discovered {
                self.keep_version_since(self.engine.disk().version(path), began, task);
            }
        }
        task.blindness = self.guess_reads(task);
    }

    /// A version from after a job says nothing of what the job read, if the file has changed since it `began`.
    pub fn keep_version_since(&self, version: FileVersion, began: Moment, task: &mut Task) {
        if self.engine.disk().unchanged_since(version.path, began) {
            task.versions.push(version);
        } else {
            task.versions.push(FileVersion::outdated(version.path));
            self.lock().round.disturbance = Disturbance::UnderAJob;
        }
    }

    /// Makes sure that the rule is stale next time, whatever its outputs look like.
    pub fn record_unfinished(&self, task: &mut Task) {
        let seen: Vec<_> =
            task.all_inputs().filter_map(|input| input.seen).map(|(version, _)| version).collect();
        task.versions.extend(seen);
        if !task.action.always {
            let earlier = task.previous.as_deref().cloned().unwrap_or_default();
            self.put(task, Record { command: None, ..earlier });
        }
    }

    /// `-t`: records the outputs as they are, with what the rule needed and read last time.
    pub fn record_as_is(&self, task: &mut Task) {
        let earlier = task.previous.as_deref().cloned();
        // Without a run, the headers that it depends on could never be known.
        if task.action.always || earlier.is_none() && task.action.discovers {
            return;
        }
        let mut record = earlier.unwrap_or_default();
        let Ok(outputs) = self.outputs(task) else { return };
        for (path, content) in record
            .needed
            .iter_mut()
            .flatten()
            .filter_map(|(target, content)| Some((target.as_file()?, content)))
        {
            *content = self.content_now(path).unwrap_or(Content::MISSING);
        }
        for (path, content) in &mut record.discovered {
            *content = self.content_now(*path).unwrap_or(Content::MISSING);
        }
        let (command, text, inputs) =
            (Some(task.action.command), task.action.job.text(), pairs(&task.inputs));
        self.put(task, Record { command, text, inputs, outputs, ..record });
    }
}
