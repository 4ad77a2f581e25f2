//! Producing a task's outputs from elsewhere, the artifact store or a remote worker, and storing them.

use std::time::Instant;

use super::{Attempt, LONGEST_OUTPUT, Produced, Runner, Slot};
use crate::db::Record;
use crate::diagnostic::Diagnostic;
use crate::engine::Outcome;
use crate::engine::task::{Input, Stage, Task};
use crate::fs::{Content, Digester, Kind, Moment, PathId};
use crate::report::Ending;
use crate::store::{self, Computation, Lookup, Saved, Store};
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

    pub(super) fn restore(&self, task: &mut Task) -> Attempt {
        if task.forced {
            return Attempt::Declined;
        }
        let disk = self.disk;
        let contents =
            |path| disk.content(path).ok().map(|(content, _)| content).filter(|content| !content.by_stamp);
        let clock = Instant::now();
        let hit =
            match self.with_computation(task, |store, computation| store.restore(computation, &contents)) {
                None | Some(Lookup::Miss) => return Attempt::Declined,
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
        let store::Outcome { printed, value, read, absent, duration } = hit.outcome;
        let assumed =
            read.iter().copied().chain(absent.iter().map(|&path| (path, Content::MISSING))).collect();
        let read = read.into_iter().map(|file| file.0).collect();
        // A command that follows from its result is only known by running the job, and such jobs are not stored.
        let outcome = Outcome { value, read, absent, unstorable: true, assumed, ..Outcome::default() };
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
            let store::Reads { files: read, absent, incomplete: unstorable } = run.reads;
            Ok(Outcome { read, absent, unstorable, ..Outcome::default() })
        } else {
            Err(Diagnostic::new(format!("the command exited with code {}", run.exit_code))
                .with_exit_code(run.exit_code))
        };
        let produced = Produced::new(Ending::RanRemotely, began, clock.elapsed(), result);
        Attempt::Produced(Produced { printed: run.printed, ..produced })
    }

    pub(super) fn store_result(&self, task: &mut Task, record: &Record, began: Moment) {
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
            let outcome = store::Outcome { printed, value, read, absent, duration: record.duration };
            Some(store.save(computation, &outcome, began.clock))
        });
        if let Some(Some(Saved::Differs(paths))) = saved {
            task.report.objection = Some(self.unrepeatable(task.name(), &paths));
        }
    }

    fn unrepeatable(&self, target: Target, paths: &[PathId]) -> Diagnostic {
        let names: Vec<_> = paths.iter().map(|&path| self.show(path)).collect();
        let what = if names.is_empty() { "its value".to_owned() } else { names.join(", ") };
        let name = target.display_from(self.root);
        Diagnostic::new(format!("the rule for {name} does not repeat: the store has another {what}"))
            .at(self.client.locate(target))
    }
}
