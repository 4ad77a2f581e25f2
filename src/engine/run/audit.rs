//! `--audit`: comparing what a job really touched with what its rule declares.

use rustc_hash::FxHashSet;

use super::Runner;
use crate::engine::Outcome;
use crate::engine::task::Task;
use crate::exec::Trace;
use crate::fs::{DATABASE_NAME, PathId, links};
use crate::report::{Event, Undeclared};

impl Runner<'_> {
    pub(super) fn report_undeclared(&self, task: &Task, outcome: &Outcome, trace: &Trace) {
        let action = &task.action;
        let mut accesses = trace.accesses();
        accesses.read.append(&mut accesses.updated);
        accesses.written.retain(|&path| links::entry(path).is_some());
        let written: Vec<_> = task.files_and_side_outputs().chain(action.effects.iter().copied()).collect();
        let readable: Vec<_> =
            task.readable.iter().chain(&outcome.evidence.read).chain(&written).copied().collect();
        let undeclared = |mut paths: Vec<PathId>, declared: &[PathId]| {
            // The trace names each file by the place that its links lead to.
            let declared: FxHashSet<_> = declared.iter().flat_map(|&path| trace.places_of(path)).collect();
            // A declared directory covers what is in it.
            let covered = |path: PathId| {
                path.ancestors().take_while(|&dir| dir != self.root).any(|path| declared.contains(&path))
            };
            paths.retain(|&path| self.is_project_file(path) && !covered(path));
            paths.sort_unstable_by(|a, b| a.cmp_names(*b));
            paths
        };
        let (inputs, outputs) =
            (undeclared(accesses.read, &readable), undeclared(accesses.written, &written));
        // A phony rule runs every time and has no outputs to declare, but may still read a file before it is built.
        let (inputs, outputs) = match task.files().next().is_none() && action.always {
            true => {
                (inputs.into_iter().filter(|&path| self.database.made(path).is_some()).collect(), Vec::new())
            }
            false => (inputs, outputs),
        };
        if !inputs.is_empty() || !outputs.is_empty() {
            let (target, directory) = (task.name(), action.directory);
            let location = self.client.locate(target);
            self.listener.event(Event::Undeclared(&Undeclared {
                target,
                directory,
                location,
                inputs,
                outputs,
            }));
        }
    }

    fn is_project_file(&self, path: PathId) -> bool {
        path.is_within(self.root)
            && !path.name().bytes().starts_with(DATABASE_NAME.as_bytes())
            && !self.disk.kind(path).is_dir()
    }
}
