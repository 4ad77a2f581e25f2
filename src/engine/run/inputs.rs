//! A job's inputs: their state before it runs, and whether they held still under it.

use rustc_hash::FxHashSet;

use super::Runner;
use super::judge::{Effort, Halt};
use crate::engine::Outcome;
use crate::engine::task::{BuiltRead, Task};
use crate::fs::{Content, FileVersion, Kind, Moment, PathId, Stamp, links};
use crate::target::Role;

/// How far a job's result can be taken for that of its inputs, from best to worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Steadiness {
    Untouched,
    /// An input's mode or names have changed. That is good enough for the record, but not for the store.
    Touched,
    Changed,
}

impl Runner<'_> {
    /// Notes the state of the dependencies before the job, and of what it has just needed.
    pub(super) fn take_in_inputs(&self, task: &mut Task) -> Result<(), Halt> {
        if let Some(asked) = task.asked.take() {
            let group = asked.into_iter().map(|target| (target, Role::Content));
            let group = self.inputs(group, &task.values, Effort::Hash, &mut task.report.versions)?;
            task.needed.push(group);
        } else if !task.has_started() {
            let declared = task.dependencies.iter().copied();
            task.inputs = self.inputs(declared, &task.values, Effort::Hash, &mut Vec::new())?;
            for &(target, role) in &task.dependencies {
                if let (Some(path), Role::Existence) = (target.as_file(), role) {
                    task.report.versions.push(self.disk.version(path));
                }
            }
        }
        Ok(())
    }

    /// Looks at the inputs again. `chmod` and `ln` are no writes, but a write counts even if it was undone.
    pub(super) fn check_inputs(&self, task: &mut Task, rewritten: &[PathId]) -> Steadiness {
        // If it looked like a swap last time too, it is the job's own doing, and the rule has to come to rest.
        let is_second_try = task.previous.as_ref().is_some_and(|record| record.command.is_none());
        let mut steadiness = Steadiness::Untouched;
        for input in task.inputs.iter_mut().chain(task.needed.iter_mut().flatten()) {
            let Some((version, before)) = input.seen else { continue };
            let path = version.path;
            self.disk.confirm(path);
            if self.disk.still_holds(version) {
                task.report.versions.push(version);
                continue;
            }
            let (now, after) = (self.disk.content(path), self.disk.stamp(path));
            match now {
                // A source with new bytes may as well have been edited by the user.
                Ok((content, version))
                    if rewritten.contains(&path)
                        && (content == input.content || self.database.maker_of(path).is_some()) =>
                {
                    input.content = content;
                    task.report.versions.push(version);
                    steadiness = steadiness.max(Steadiness::Touched);
                }
                Ok((content, version))
                    if !after.written_since(before)
                        && (content.by_stamp || content.digest == input.content.digest)
                        && (is_second_try || !may_have_been_moved(path, before, after)) =>
                {
                    if content != input.content {
                        task.report.changed_modes.push(path);
                    }
                    input.content = content;
                    task.report.versions.push(version);
                    steadiness = steadiness.max(Steadiness::Touched);
                }
                _ => {
                    task.report.versions.push(version);
                    steadiness = Steadiness::Changed;
                }
            }
        }
        steadiness
    }

    /// Whether a link or a folder on the way to an input was replaced after `since`, which the file itself never shows.
    pub(super) fn inputs_were_rerouted(&self, task: &Task, outcome: &Outcome, since: i64) -> bool {
        let declared = task.all_inputs().filter_map(|input| Some(input.seen?.0.path));
        links::rerouted_since(declared.chain(outcome.evidence.read.iter().copied()), since)
    }

    /// What the job read and missed beyond its inputs, and whether all of that has held still since `began`.
    pub(super) fn discovered(
        &self,
        task: &mut Task,
        outcome: &Outcome,
        began: Moment,
    ) -> (Vec<(PathId, Content)>, Steadiness) {
        let evidence = &outcome.evidence;
        // A link that a rule makes must be waited for, like any other output.
        let links = evidence.links.iter().map(|link| &link.0);
        let built_links =
            links.filter(|&&link| self.database.maker_of(link).is_some() && self.disk.kind(link).exists());
        let read = evidence.read.iter().chain(built_links).map(|&path| (path, true));
        let mut seen: FxHashSet<_> = task.files_and_side_outputs().collect();
        // What it needed may have been built while it waited, and counts as an input.
        seen.extend(task.needed.iter().flatten().filter_map(|input| input.target.as_file()));
        let mut steadiness = Steadiness::Untouched;
        let mut discovered = Vec::with_capacity(evidence.read.len() + evidence.absent.len());
        let mut built_reads = Vec::new();
        for (path, was_read) in read.chain(evidence.absent.iter().map(|&path| (path, false))) {
            if !seen.insert(path) {
                continue;
            }
            let maker = if was_read { self.maker_of_read(path) } else { None };
            let content = self.content(path, Effort::Hash, &mut task.report.versions).ok();
            let is_there = content.is_some_and(Content::exists);
            let assumed = outcome.restored.as_ref().and_then(|restored| restored.contents.get(&path));
            let as_assumed = assumed.is_none_or(|&assumed| content == Some(assumed));
            let changed = !as_assumed || !self.disk.unchanged_since(path, began);
            if changed {
                task.report.versions.push(FileVersion::outdated(path));
            }
            if changed || content.is_none() || was_read && !is_there {
                steadiness = Steadiness::Changed;
            }
            // What was missing at first may have been made under the job.
            let maker = if is_there && !was_read { self.database.maker_of(path) } else { maker };
            if let Some(maker) = maker {
                built_reads.push(BuiltRead { file: path, maker, changed: changed || !is_there });
            }
            discovered.extend(content.map(|content| (path, content)));
        }
        task.report.built_reads = Some(built_reads);
        (discovered, steadiness)
    }
}

/// Whether a file with its old bytes and a new ctime may have been moved aside and back, with another in its place.
///
/// A stat cannot tell that from `chmod +x` on a program or from `ln`, which rules do to their inputs all the time.
fn may_have_been_moved(path: PathId, before: Stamp, after: Stamp) -> bool {
    after.changed != before.changed
        && after.permissions == before.permissions
        && after.kind != Kind::Executable
        && links::entry(path).is_some_and(|entry| entry.names == 1)
}
