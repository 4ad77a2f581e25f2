//! Producing a task's outputs from elsewhere, the artifact store or a remote worker, and storing them.

use std::time::Instant;

use super::facts::Surroundings;
use super::{Attempt, LONGEST_OUTPUT, Produced, Runner, Slot};
use crate::db::Record;
use crate::diagnostic::Diagnostic;
use crate::engine::Outcome;
use crate::engine::action::Restored;
use crate::engine::task::{Input, Stage, Task};
use crate::evidence::{Aspect, Evidence, Fact};
use crate::fs::{Content, Digester, Kind, Moment, PathId};
use crate::report::{Ending, Event, JobId};
use crate::store::{self, Computation, Lookup, Miss, MissKind, Store};
use crate::target::Target;

/// The files among `inputs`. `None` if a digest says too little of one of them to stand for it.
fn files(inputs: &[Input]) -> Option<Vec<(PathId, Content)>> {
    let mut files = Vec::with_capacity(inputs.len());
    for &Input { target, content, .. } in inputs.iter().filter(|input| input.seen.is_some()) {
        if content.by_stamp || !(content.kind.is_file() || content.kind == Kind::Missing) {
            return None;
        }
        files.push((target.path, content));
    }
    Some(files)
}

impl Runner<'_> {
    /// Calls `use_it` if the task's result may be stored.
    fn with_computation<T>(
        &self,
        task: &Task,
        use_it: impl FnOnce(&Store, &Computation<'_>) -> T,
    ) -> Option<T> {
        let (store, policy) = (self.settings.store.as_deref()?, task.action.store.as_ref()?);
        if task.action.always
            || task.action.console
            || task.needed.iter().flatten().any(|input| input.seen.is_none())
        {
            return None;
        }
        let mut inputs = files(&task.inputs)?;
        inputs.sort_unstable_by(|a, b| a.0.cmp_names(b.0));
        inputs.dedup();
        let needed = task.needed.iter().map(|group| files(group)).collect::<Option<Vec<_>>>()?;
        let mut command = Digester::new();
        command.digest(task.action.command);
        for input in task.inputs.iter().filter(|input| input.seen.is_none()) {
            command.path(input.target.path, self.root).content(input.content);
        }
        let computation = Computation {
            name: task.name().path,
            directory: task.action.directory,
            command: command.finish(),
            inputs: &inputs,
            needed: &needed,
            outputs: &task.files().collect::<Vec<_>>(),
            side_outputs: &task.action.side_outputs,
            policy,
        };
        Some(use_it(store, &computation))
    }

    pub(super) fn restore(&self, task: &mut Task, slot: Slot<'_>) -> Attempt {
        let (disk, clock) = (self.disk, Instant::now());
        let look_up = |store: &Store, computation: &Computation<'_>| {
            store.restore(computation, &Surroundings(self, task), slot.cancel)
        };
        let found = if task.forced { None } else { self.with_computation(task, look_up) };
        let hit = match found {
            None | Some(Lookup::Miss) => {
                if self.settings.explains_misses {
                    task.miss = self.miss(task);
                }
                return Attempt::Declined;
            }
            Some(Lookup::Needs(paths)) => {
                return Attempt::Needs(paths.into_iter().map(Target::file).collect());
            }
            Some(Lookup::Hit(hit)) => hit,
        };
        for path in hit.written {
            disk.wrote(path);
            if disk.kind(path).is_dir() {
                disk.wrote_unknown();
            }
        }
        let store::Outcome { printed, value, read, absent, facts, duration } = hit.outcome;
        let contents =
            read.iter().copied().chain(absent.iter().map(|&path| (path, Content::MISSING))).collect();
        let evidence =
            Evidence { absent, ..Evidence::of_files(read.into_iter().map(|file| file.0).collect()) };
        let restored = Some(Box::new(Restored { contents, facts }));
        let outcome = Outcome { value, evidence, restored, ..Outcome::default() };
        let produced = Produced::new(Ending::Restored, disk.moment(), clock.elapsed(), Ok(outcome));
        Attempt::Produced(Produced { printed, cost: duration, ..produced })
    }

    pub(super) fn run_remotely(&self, task: &mut Task, slot: Slot<'_>) -> Attempt {
        task.stays_local = true;
        let has_workers = self.settings.store.as_ref().is_some_and(|store| store.remote_slots() > 0);
        if !matches!(task.stage, Stage::Due(_)) || self.settings.audit || !has_workers {
            return Attempt::Declined;
        }
        let (began, clock) = (self.begin(task), Instant::now());
        let execute = |store: &Store, computation: &Computation<'_>| {
            store.execute_remotely(computation, task.forced, slot.cancel)
        };
        let Some(run) = self.with_computation(task, execute).flatten() else { return Attempt::Declined };
        self.disk.wrote_unknown();
        let result = if run.exit_code == 0 {
            Ok(Outcome { evidence: run.evidence, ..Outcome::default() })
        } else {
            Err(Diagnostic::new(format!("the command exited with code {}", run.exit_code))
                .with_exit_code(run.exit_code))
        };
        let produced = Produced::new(Ending::RanRemotely, began, clock.elapsed(), result);
        Attempt::Produced(Produced { printed: run.printed, ..produced })
    }

    /// Why the store had nothing for the task. `None` for one that runs on every build.
    fn miss(&self, task: &Task) -> Option<Miss> {
        let miss = |kind, reason: &str| Some(Miss::new(kind, reason));
        if task.action.always {
            None
        } else if task.forced || !self.settings.store.as_ref().is_some_and(|store| store.restores()) {
            miss(MissKind::NotAsked, "the store was not asked")
        } else if task.action.excluded {
            miss(MissKind::Excluded, "OMK_CACHE is false")
        } else if task.action.store.is_none() {
            miss(MissKind::NotFollowed, "it is stored only under --cache=all or OMK_CACHE = true")
        } else {
            let explain =
                |store: &Store, job: &Computation<'_>| store.explain_miss(job, &Surroundings(self, task));
            let reason = "it depends on a folder, or on a file that is compared by its time";
            self.with_computation(task, explain).or_else(|| miss(MissKind::Unstorable, reason))
        }
    }

    pub(super) fn explain_reuse(&self, task: &mut Task, job: JobId, ending: Ending) {
        let remark = task.action.store.as_ref().and_then(|policy| policy.remark.as_deref());
        match (ending, &task.miss, remark) {
            (Ending::Ran | Ending::RanRemotely, Some(miss), _) => {
                self.listener.event(Event::NotRestored { job, miss })
            }
            (Ending::Restored, _, Some(remark)) => self.listener.event(Event::Restored { job, remark }),
            _ => {}
        }
    }

    /// If there is an obstacle, the task is told of it.
    pub(super) fn may_be_stored(&self, task: &mut Task, outcome: &Outcome) -> bool {
        let Some(policy) = task.action.store.as_ref().filter(|_| outcome.restored.is_none()) else {
            return false;
        };
        let obstacle = if let Some(reason) = outcome.unstorable {
            reason.to_owned()
        } else if outcome.command.is_some_and(|command| command != task.action.command) {
            "its `:value:` depends on what it finds".to_owned()
        } else if !policy.vouched
            && let Some(reason) = outcome.evidence.obstacle_to_storing(task.action.directory)
        {
            reason
        } else {
            return true;
        };
        task.miss = Some(Miss::new(MissKind::Unstorable, obstacle));
        false
    }

    /// Says whether the outputs hold the project's path, although the record does not say so.
    pub(super) fn store_result(
        &self,
        task: &mut Task,
        record: &Record,
        outcome: &Outcome,
        began: Moment,
    ) -> bool {
        let saved = self.with_computation(task, |store, computation| {
            let printed = task.printed();
            let is_whole = printed.iter().map(|(_, text)| text.len()).sum::<usize>() < LONGEST_OUTPUT;
            let (read, absent): (Vec<(PathId, Content)>, Vec<_>) =
                record.discovered.iter().partition(|file| file.1.exists());
            if !is_whole || read.iter().any(|file| file.1.by_stamp) {
                return None;
            }
            let absent = absent.into_iter().map(|file| file.0).collect();
            let value = record.value.as_deref().map(<[u8]>::to_vec);
            let mut facts = record.facts.clone();
            facts
                .retain(|fact| !matches!(fact.aspect, Aspect::Location | Aspect::Presence | Aspect::Context));
            facts.extend(outcome.evidence.path_bound.then(|| Fact::location(self.root)));
            let outcome = store::Outcome { printed, value, read, absent, facts, duration: record.duration };
            Some(store.save(computation, &outcome, began.clock))
        });
        let Some(saved) = saved.flatten() else { return false };
        if let Some(paths) = saved.differing {
            task.report.objection = Some(self.unrepeatable(task.name(), &paths));
        }
        if let Some(reason) = saved.refusal {
            task.miss = Some(Miss::new(MissKind::Unstorable, reason));
        }
        saved.names_root && !record.facts.iter().any(|fact| fact.aspect == Aspect::Location)
    }

    fn unrepeatable(&self, target: Target, paths: &[PathId]) -> Diagnostic {
        let names: Vec<_> = paths.iter().map(|&path| self.show(path)).collect();
        let what = if names.is_empty() { "its value".to_owned() } else { names.join(", ") };
        let name = target.display_from(self.root);
        Diagnostic::new(format!("the rule for {name} does not repeat: the store has another {what}"))
            .at(self.client.locate(target))
    }
}
