//! What the scheduler asks of the planner, and the answers.

use std::sync::Arc;

use super::{Extras, Fault, NodeId};
use crate::db::Record;
use crate::diagnostic::Diagnostic;
use crate::engine::task::{BuiltRead, Task, Turn};
use crate::engine::{Plan, Recipe, Rule};
use crate::fs::{FileVersion, Notes, PathId, Stamp};
use crate::report::Failure;
use crate::target::{Dependency, Target};

/// One at a time is under way, and its answer comes before the next.
pub enum Step {
    /// Find out what stands behind a dependency of the node. If it is the node's own name, the rule starts over.
    Resolve(NodeId, Dependency),
    /// Ask the recipe of the node, whose name is given, for its plan.
    Plan(NodeId, Target, Box<dyn Recipe>),
    /// Say which of these files no longer have their stamps.
    Compare(NodeId, Vec<(PathId, Stamp)>),
    /// Settle the task, if that takes no reading of files.
    Judge(NodeId, Box<Task>),
    /// The task cannot go on.
    Abandon(NodeId, Box<Task>),
    /// Tell the user.
    Report(Fault),
}

#[expect(clippy::large_enum_variant, reason = "an answer is returned once and taken apart, never stored")]
pub enum Answer {
    Resolved(NodeId, Dependency, Resolution, Notes),
    Planned(NodeId, Planned, Notes),
    /// Each file's version, and whether it has its stamp.
    Compared(NodeId, Vec<(FileVersion, bool)>),
    Judged(NodeId, Box<Task>, Turn),
    Abandoned(NodeId, Vec<FileVersion>),
    /// With the node that has failed, if one has.
    Reported(Option<NodeId>, Failure),
}

pub enum Resolution {
    /// With its record, and what that says it read of other rules' files.
    Rule(Rule, Option<Arc<Record>>, Vec<BuiltRead>),
    Source(FileVersion),
    /// An optional dependency that has no rule and, if it is a file, is not there.
    Absent(Option<FileVersion>),
    Unbuildable(Option<FileVersion>, Diagnostic),
}

#[expect(clippy::large_enum_variant, reason = "it is returned once and taken apart, never stored")]
pub enum Planned {
    Plan(Plan, Box<dyn Recipe>),
    /// In a query: the action's commands.
    Described(Extras),
    /// In a dry run: the plan has failed, perhaps for want of a file that a real build would have made by now.
    Skipped,
    Failed(Diagnostic),
}
