//! An action on its way from being planned to being recorded.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::{Action, Blindness, JobContext, Status};
use crate::db::Record;
use crate::diagnostic::Diagnostic;
use crate::exec::Audit;
use crate::fs::{Content, FileVersion, Moment, PathId, Stamp, Stdio};
use crate::report::{Invocation, Reason};
use crate::target::{Dependency, Role, Target, TargetKind};

pub type Printed = Vec<(Stdio, Vec<u8>)>;

/// How a thread's work on a task ended.
pub enum Turn {
    /// It has to wait for a slot.
    Queue,
    Need(Vec<Dependency>),
    Done(Status),
    Failed(Diagnostic),
    Cancelled,
}

/// A dependency as the task found it.
#[derive(Clone, Copy)]
pub struct Input {
    pub target: Target,
    pub content: Content,
    /// For a file that counts by its content.
    pub seen: Option<(FileVersion, Stamp)>,
}

pub enum Stage {
    /// It is being compared with its record.
    Judging,
    /// It is stale, and the store may have its result.
    Restoring(Reason),
    /// It must run.
    Due(Reason),
    Running(Box<Run>),
}

/// A job that has started.
pub struct Run {
    pub context: JobContext,
    pub audit: Option<Audit>,
    pub began: Moment,
    pub took: Duration,
}

pub struct Task {
    pub action: Action,
    pub outputs: SmallVec<[Target; 2]>,
    /// Those that can make the rule stale.
    pub dependencies: Vec<(Target, Role)>,
    pub previous: Option<Arc<Record>>,
    pub stage: Stage,
    pub forced: bool,
    /// The dependencies as they were when the task was found stale.
    pub inputs: Vec<Input>,
    /// What has been needed so far in this stage, and built.
    pub needed: Vec<Vec<Input>>,
    /// What is being built for it now.
    pub asked: Option<Vec<Target>>,
    /// The outputs and side outputs that will count as omk's own.
    pub owned: Vec<PathId>,
    pub printed: Option<Arc<Mutex<Printed>>>,
    /// A remote slot has declined it.
    pub stays_local: bool,
    pub command_failed: bool,
    /// Just before its job first ran.
    pub began: Option<Moment>,
    /// In watch mode, if the job may fail blindly: its commands, which it no longer has once they have run.
    pub invocations: Vec<Invocation>,

    /// For the node: see the fields of the same names there.
    pub versions: Vec<FileVersion>,
    pub volatile: bool,
    pub blindness: Option<Blindness>,
    pub value: Option<Arc<[u8]>>,
    /// The job has run, and left its outputs and its value as they were recorded.
    pub same_results: bool,
    /// The job gave the command digest to record.
    pub command_followed_result: bool,
}

impl Task {
    pub fn new(
        mut action: Action,
        outputs: SmallVec<[Target; 2]>,
        dependencies: &[Dependency],
        previous: Option<Arc<Record>>,
    ) -> Self {
        action.always |= outputs.iter().any(|output| output.kind == TargetKind::Phony);
        let counts = |dependency: &&Dependency| {
            matches!(dependency.role, Role::Content | Role::Existence)
                && dependency.target.kind != TargetKind::Phony
        };
        Self {
            volatile: false,
            action,
            outputs,
            dependencies: dependencies.iter().filter(counts).map(|item| (item.target, item.role)).collect(),
            previous,
            stage: Stage::Judging,
            forced: false,
            inputs: Vec::new(),
            needed: Vec::new(),
            asked: None,
            owned: Vec::new(),
            printed: None,
            stays_local: false,
            command_failed: false,
            began: None,
            invocations: Vec::new(),
            blindness: None,
            versions: Vec::new(),
            value: None,
            same_results: false,
            command_followed_result: false,
        }
    }

    pub fn name(&self) -> Target {
        self.outputs[0]
    }

    pub fn files(&self) -> impl Iterator<Item = PathId> {
        self.outputs.iter().filter_map(|output| output.as_file())
    }

    /// All the files that its job is known to write.
    pub fn may_write(&self) -> impl Iterator<Item = PathId> {
        self.files().chain(self.action.side_outputs.iter().copied()).chain(self.action.job.scratch_files())
    }

    pub fn makes_value(&self) -> bool {
        self.outputs.iter().any(|output| output.kind == TargetKind::Value)
    }

    /// Whether the job says what it reads only if it succeeds.
    pub fn may_fail_blindly(&self) -> bool {
        self.makes_value() || self.action.discovers
    }

    pub fn has_started(&self) -> bool {
        matches!(self.stage, Stage::Running(_))
    }

    pub fn is_portable(&self) -> bool {
        let portable = self.action.store.as_ref().is_some_and(|policy| policy.portable.is_some());
        portable && !self.stays_local && !self.action.always && !self.has_started()
    }

    /// Asks for `targets`. What was needed on an earlier run may since have gone, which only makes the rule stale.
    pub fn need(&mut self, targets: Vec<Target>) -> Turn {
        let optional = !self.has_started();
        let dependencies =
            targets.iter().map(|&target| Dependency { optional, ..Dependency::content(target) }).collect();
        self.asked = Some(targets);
        Turn::Need(dependencies)
    }

    pub fn all_inputs(&self) -> impl Iterator<Item = &Input> {
        self.inputs.iter().chain(self.needed.iter().flatten())
    }

    pub fn take_printed(&self) -> Printed {
        self.printed.as_ref().map(|printed| std::mem::take(&mut *printed.lock())).unwrap_or_default()
    }
}
