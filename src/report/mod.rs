//! Turns the engine's events into terminal output, explanations, traces and reports.

mod console;
mod diagnostics;
mod event;
mod explain;
mod graph;
mod links;
mod ninja;
mod profile;
mod progress;
mod relay;
mod reporter;
mod settings;
mod timeline;
mod timings;

pub use console::without_colour;
pub use diagnostics::{as_word, place, plain_warning, print_diagnostic};
pub use event::{Ending, Event, Failure, JobId, JobInfo, Listener, Reason, Undeclared};
pub use graph::{BuildGraph, GraphRule, Invocation};
pub use links::{Links, Walk};
pub use ninja::check_ninja_status;
pub use reporter::{Reporter, Verdict};
pub use settings::{Color, Echo, ReportSettings, Verbosity};
pub use timings::Timings;

use crate::fs::PathId;
use crate::target::{Target, TargetKind};

/// A target as the user would name it in `dir`. A scanner often has its file's name, and so is marked.
pub fn target_name(target: Target, dir: PathId) -> String {
    let name = target.path.display_from(dir);
    if target.kind == TargetKind::Value { format!("<scan {name}>") } else { name }
}
