//! An action on its way from being planned to being recorded.
//!
//! A task is all that passes between the two sides of the engine: the scheduler hands it out, the runner works on it,
//! and it comes back with a [`Turn`] and its [`Report`].

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::{Action, JobContext, Status, UnknownInputs};
use crate::db::{Origin, Record};
use crate::diagnostic::Diagnostic;
use crate::exec::Trace;
use crate::fs::{Content, FileVersion, Moment, Observation, PathId, Stamp, Stdio};
use crate::report::{Invocation, Reason};
use crate::store::Miss;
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
    Running(Box<Started>),
}

/// A job that has started.
pub struct Started {
    pub context: JobContext,
    pub audit: Option<Trace>,
    pub began: Moment,
    pub took: Duration,
}

/// A file that a job read without declaring it, and that a rule has made.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BuiltRead {
    pub file: PathId,
    /// The file itself, or for a side output its rule's first output.
    pub maker: Target,
    /// It was written while the job ran.
    pub changed: bool,
}

/// A file that a job is about to write.
pub struct Claim {
    pub path: PathId,
    pub stamp: Stamp,
    /// `None` if the file is the user's, unless the job does write it.
    pub origin: Option<Origin>,
    /// The file clock at that time.
    pub clock: i64,
}

/// What the runner has found out for the scheduler.
#[derive(Default)]
pub struct Report {
    /// See the fields of the same names in a node.
    pub versions: Vec<FileVersion>,
    pub volatile: bool,
    pub unknown_inputs: Option<UnknownInputs>,
    pub value: Option<Arc<[u8]>>,
    /// The job has run, and left its outputs and its value as they were recorded.
    pub same_results: bool,
    /// The job gave the command digest to record.
    pub command_followed_result: bool,
    /// A command failed, as opposed to the work before or after it.
    pub command_failed: bool,
    /// An input was written while the job ran.
    pub concurrent_edit: bool,
    /// The job has, or may have, changed what its own plan looked up.
    pub changed_lookups: bool,
    /// The result is good, but the build must fail at its end.
    pub objection: Option<Diagnostic>,
    /// If the job has run: what it read of other rules' files.
    pub built_reads: Option<Vec<BuiltRead>>,
    /// The outputs and side outputs as the job left them.
    pub written: Vec<FileVersion>,
    /// Inputs whose mode the job has changed.
    pub changed_modes: Vec<PathId>,
}

pub struct Task {
    pub action: Action,
    pub outputs: SmallVec<[Target; 2]>,
    /// Those that can make the rule stale.
    pub dependencies: Vec<(Target, Role)>,
    pub previous: Option<Arc<Record>>,
    pub stage: Stage,
    pub forced: bool,
    /// The digests of the values among the dependencies and among what was needed.
    pub values: FxHashMap<Target, Content>,
    /// In a dry run: those that a real build would have made again.
    pub stale_inputs: Vec<Target>,
    /// Under `--audit`: the files that the graph allows the job to read.
    pub readable: FxHashSet<PathId>,
    /// The listings and look-ups that its plan made.
    pub lookups: Vec<Observation>,
    /// The dependencies as they were when the task was found stale.
    pub inputs: Vec<Input>,
    /// What has been needed so far in this stage, and built.
    pub needed: Vec<Vec<Input>>,
    /// What is being built for it now.
    pub asked: Option<Vec<Target>>,
    /// The outputs and side outputs as they were before the job.
    pub claims: Vec<Claim>,
    pub printed: Option<Arc<Mutex<Printed>>>,
    /// A remote slot has declined it.
    pub stays_local: bool,
    /// Just before its job first ran.
    pub began: Option<Moment>,
    /// In watch mode, if a failure leaves the inputs unknown: the commands, which the job drops as it runs them.
    pub invocations: Vec<Invocation>,
    /// Why it was not restored, if anyone asks.
    pub miss: Option<Miss>,
    pub report: Report,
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
                && !action.rediscovered.contains(&dependency.target)
        };
        let dependencies = dependencies.iter().filter(counts).map(|item| (item.target, item.role)).collect();
        Self {
            action,
            outputs,
            dependencies,
            previous,
            stage: Stage::Judging,
            forced: false,
            values: FxHashMap::default(),
            stale_inputs: Vec::new(),
            readable: FxHashSet::default(),
            lookups: Vec::new(),
            inputs: Vec::new(),
            needed: Vec::new(),
            asked: None,
            claims: Vec::new(),
            printed: None,
            stays_local: false,
            began: None,
            invocations: Vec::new(),
            miss: None,
            report: Report::default(),
        }
    }

    pub fn name(&self) -> Target {
        self.outputs[0]
    }

    pub fn files(&self) -> impl Iterator<Item = PathId> {
        self.outputs.iter().filter_map(|output| output.as_file())
    }

    pub fn files_and_side_outputs(&self) -> impl Iterator<Item = PathId> {
        self.files().chain(self.action.side_outputs.iter().copied())
    }

    /// All the files that its job is known to write.
    pub fn may_write(&self) -> impl Iterator<Item = PathId> {
        self.files_and_side_outputs().chain(self.action.job.scratch_files())
    }

    pub fn makes_value(&self) -> bool {
        self.outputs.iter().any(|output| output.kind == TargetKind::Value)
    }

    /// Whether the job says what it reads only if it succeeds.
    pub fn failure_hides_inputs(&self) -> bool {
        self.makes_value() || self.action.discovers
    }

    pub fn has_started(&self) -> bool {
        matches!(self.stage, Stage::Running(_))
    }

    pub fn is_portable(&self) -> bool {
        let portable = self.action.store.as_ref().is_some_and(|policy| policy.portable.is_some());
        portable && !self.stays_local && !self.action.always && !self.has_started()
    }

    /// Why the job runs, once it has been found stale.
    pub fn reason(&self) -> Reason {
        match &self.stage {
            Stage::Restoring(reason) | Stage::Due(reason) => reason.clone(),
            Stage::Judging | Stage::Running(_) => Reason::Forced,
        }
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

    pub fn printed(&self) -> Printed {
        self.printed.as_ref().map(|printed| printed.lock().clone()).unwrap_or_default()
    }
}
