//! `--audit`: comparing what a job really touched with what its rule declares.

use rustc_hash::FxHashSet;

use super::Runner;
use crate::engine::Outcome;
use crate::engine::task::Task;
use crate::exec::{Access, AccessKind};
use crate::fs::{DATABASE_NAME, PathId};
use crate::report::{Event, Undeclared};

impl Runner<'_> {
    pub(super) fn report_undeclared(&self, task: &Task, outcome: &Outcome, accesses: &[Access]) {
        let action = &task.action;
        let written: FxHashSet<_> =
            task.files().chain(action.side_outputs.iter().chain(&action.effects).copied()).collect();
        let mut readable = task.readable.clone();
        readable.extend(outcome.read.iter().chain(&written));
        let undeclared = |kind: AccessKind, declared: &FxHashSet<PathId>| {
            // A declared directory covers what is in it.
            let covered = |path: PathId| {
                path.ancestors().take_while(|&dir| dir != self.root).any(|path| declared.contains(&path))
            };
            let paths = accesses.iter().filter(|access| access.kind == kind).map(|access| access.path);
            let mut paths: Vec<_> =
                paths.filter(|&path| self.is_project_file(path) && !covered(path)).collect();
            paths.sort_unstable_by(|a, b| a.cmp_names(*b));
            paths
        };
        let (inputs, outputs) =
            (undeclared(AccessKind::Read, &readable), undeclared(AccessKind::Wrote, &written));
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
