//! Whether a rule is current. Only this and, on another program's word, `adopt` say so; what `--explain` prints is decided here.
//! The shortcuts in `engine/shortcut` only foretell its answer.

use std::borrow::Cow;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Runner;
use crate::db::Record;
use crate::diagnostic::Diagnostic;
use crate::engine::task::{Input, Stage, Task, Turn};
use crate::engine::{Status, made};
use crate::fs::{Content, Digest, FileVersion, Kind, PathId};
use crate::report::Reason;
use crate::target::{Role, Target, TargetKind};

/// How much may be done to find a file's content.
#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// On the planner's thread, which must not be held up.
    Stat,
    Hash,
}

/// Why judging stopped short of "current".
pub enum Halt {
    Stale(Reason),
    /// A file must be hashed, and the effort did not allow it.
    Undecided,
    Needs(Vec<Target>),
    Unreadable(Diagnostic),
}

impl Runner<'_> {
    pub fn judge_at_a_glance(&self, task: &mut Task) -> Turn {
        self.judge(task, Effort::Stat).unwrap_or(Turn::Queue)
    }

    /// `None` if the task is stale, and has moved on to its next stage.
    pub(super) fn judge(&self, task: &mut Task, effort: Effort) -> Option<Turn> {
        if !matches!(task.stage, Stage::Judging) {
            return None;
        }
        let mut versions = Vec::with_capacity(task.dependencies.len() + task.outputs.len());
        let turn = match self.compare(task, effort, &mut versions) {
            Ok(()) => {
                if effort == Effort::Hash && !self.settings.mode.pretends() {
                    task.files().for_each(|path| made::renew(path, self.disk, self.database));
                }
                task.report.value = task.previous.as_ref().and_then(|record| record.value.clone());
                Turn::Done(Status::Current)
            }
            Err(Halt::Needs(targets)) => task.need(targets),
            Err(Halt::Unreadable(diagnostic)) => Turn::Failed(diagnostic),
            Err(Halt::Undecided) => return Some(Turn::Queue),
            Err(Halt::Stale(reason)) => {
                task.stage = Stage::Restoring(reason);
                task.needed.clear();
                task.asked = None;
                return None;
            }
        };
        task.report.versions.append(&mut versions);
        Some(turn)
    }

    fn compare(&self, task: &mut Task, effort: Effort, versions: &mut Vec<FileVersion>) -> Result<(), Halt> {
        let record = match task.previous.clone() {
            _ if task.action.always => {
                return Err(Halt::Stale(task.action.cause.take().unwrap_or(Reason::Always)));
            }
            _ if let Some(cause) = task.action.cause.take() => return Err(Halt::Stale(cause)),
            _ if task.forced => return Err(Halt::Stale(Reason::Forced)),
            None => return Err(Halt::Stale(Reason::NeverBuilt)),
            Some(record) => record,
        };
        match &task.asked {
            None => self.compare_declared(task, &record, effort, versions)?,
            Some(asked) => {
                let group = asked.iter().map(|&target| (target, Role::Content));
                let group = self.inputs(group, &task.values, effort, versions)?;
                compare_inputs(&group, &record.needed[task.needed.len()], &task.stale_inputs)?;
                task.needed.push(group);
                task.asked = None;
            }
        }
        // One group at a time, since what a job asks for next may follow from what it got.
        match record.needed.get(task.needed.len()) {
            Some(group) => Err(Halt::Needs(group.iter().map(|input| input.0).collect())),
            None => Ok(()),
        }
    }

    fn compare_declared(
        &self,
        task: &Task,
        record: &Record,
        effort: Effort,
        versions: &mut Vec<FileVersion>,
    ) -> Result<(), Halt> {
        let disk = self.disk;
        let stale = |reason| Err(Halt::Stale(reason));
        let Some(command) = record.command else { return stale(Reason::Unfinished) };
        task.files().for_each(|path| disk.mark_built(path));
        if let Some(missing) = task.files().find(|&path| !disk.stamp(path).kind.exists()) {
            return stale(Reason::OutputMissing(missing));
        }
        let inputs = self.inputs(task.dependencies.iter().copied(), &task.values, effort, versions)?;
        // An older record has a scan's findings among its inputs.
        let (mut declared, mut scanned) = (Cow::Borrowed(&record.inputs[..]), Vec::new());
        if !task.action.rediscovered.is_empty() {
            let is_scanned = |input: &mut (Target, Content)| task.action.rediscovered.contains(&input.0);
            scanned.extend(
                declared.to_mut().extract_if(.., is_scanned).map(|(target, content)| (target.path, content)),
            );
        }
        compare_inputs(&inputs, &declared, &task.stale_inputs)?;
        for &(path, content) in record.discovered.iter().chain(&scanned) {
            if self.content(path, effort, versions).or_else(unreadable_is_changed)? != content {
                return stale(Reason::InputChanged(Target::file(path)));
            }
        }
        if command != task.action.command {
            return stale(Reason::CommandChanged {
                before: record.text.clone(),
                after: task.action.job.text(),
            });
        }
        for path in task.files() {
            let content = self.content(path, effort, versions).or_else(unreadable_is_changed)?;
            if !record.outputs.contains(&(path, content)) {
                return stale(Reason::OutputChanged(path));
            }
        }
        self.compare_facts(task, record, effort)
    }

    pub(super) fn inputs(
        &self,
        dependencies: impl ExactSizeIterator<Item = (Target, Role)>,
        values: &FxHashMap<Target, Content>,
        effort: Effort,
        versions: &mut Vec<FileVersion>,
    ) -> Result<Vec<Input>, Halt> {
        let mut inputs = Vec::with_capacity(dependencies.len());
        for (target, role) in dependencies {
            let (disk, path) = (self.disk, target.path);
            let (content, seen) = match (target.kind, role) {
                (TargetKind::File, Role::Existence) => {
                    versions.push(disk.version(path));
                    let kind = if disk.stamp(path).kind.exists() { Kind::File } else { Kind::Missing };
                    (Content::new(kind, Digest::default()), None)
                }
                (TargetKind::File, _) => {
                    let stamp = disk.stamp(path);
                    (self.content(path, effort, versions)?, versions.last().map(|&version| (version, stamp)))
                }
                (TargetKind::Value, Role::Content) => {
                    (values.get(&target).copied().unwrap_or(Content::MISSING), None)
                }
                _ => (Content::MISSING, None),
            };
            inputs.push(Input { target, content, seen });
        }
        Ok(inputs)
    }

    /// The content of a file. Its version is added to `versions`.
    pub(super) fn content(
        &self,
        path: PathId,
        effort: Effort,
        versions: &mut Vec<FileVersion>,
    ) -> Result<Content, Halt> {
        let disk = self.disk;
        let (content, version) = match effort {
            Effort::Stat => disk.content_at_hand(path).ok_or(Halt::Undecided)?,
            Effort::Hash => disk.content(path).map_err(|error| {
                versions.push(disk.version(path));
                Halt::Unreadable(Diagnostic::new(format!("cannot read {}: {error}", self.show(path))))
            })?,
        };
        versions.push(version);
        Ok(content)
    }
}

fn compare_inputs(now: &[Input], then: &[(Target, Content)], stale_inputs: &[Target]) -> Result<(), Halt> {
    let stale = |reason| Err(Halt::Stale(reason));
    if let Some(&input) = stale_inputs.first() {
        return stale(Reason::InputStale(input));
    }
    if now.iter().map(|input| (input.target, input.content)).eq(then.iter().copied()) {
        return Ok(());
    }
    let pairs: FxHashSet<_> = then.iter().copied().collect();
    let old: FxHashSet<_> = then.iter().map(|input| input.0).collect();
    let new: FxHashSet<_> = now.iter().map(|input| input.target).collect();
    let differing = || now.iter().filter(|input| !pairs.contains(&(input.target, input.content)));
    // An edit comes first, as it is usually the cause of the other two.
    if let Some(input) = differing().find(|input| old.contains(&input.target)) {
        stale(Reason::InputChanged(input.target))
    } else if let Some(input) = differing().next() {
        stale(Reason::InputAdded(input.target))
    } else if let Some(input) = then.iter().find(|input| !new.contains(&input.0)) {
        stale(Reason::InputRemoved(input.0))
    } else {
        Ok(())
    }
}

/// Only a declared input has to be readable. For other files, running the rule may well mend it.
fn unreadable_is_changed(halt: Halt) -> Result<Content, Halt> {
    match halt {
        Halt::Unreadable(_) => Ok(Content::new(Kind::Special, Digest([0xff; 16]))),
        other => Err(other),
    }
}
