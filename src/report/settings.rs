//! What the user asked to see of a build.

use std::path::PathBuf;

use crate::fs::PathId;

/// All that a [`Reporter`](super::Reporter) goes by.
#[derive(Clone, Debug)]
pub struct ReportSettings {
    /// The process's directory. Files are named from here, so that an editor finds them.
    pub here: PathId,
    pub root: PathId,
    pub verbosity: Verbosity,
    pub color: Color,
    /// How many jobs run at once.
    pub jobs: usize,
    pub keep_going: bool,
    pub failure_limit: Option<usize>,
    pub dry_run: bool,
    pub explain: bool,
    /// A query passes over targets that cannot be built, or else reports them itself.
    pub hides_failures: bool,
    /// Jobs and the closing line are printed as Ninja prints them.
    pub speaks_as_ninja: bool,
    pub trace: Option<PathBuf>,
    pub reports: Vec<PathBuf>,
}

impl ReportSettings {
    /// Whether a trace or a report is wanted. A report needs the whole graph too.
    pub fn wants_timeline(&self) -> bool {
        self.trace.is_some() || !self.reports.is_empty()
    }
}

/// When a command line is printed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Echo {
    /// `-s`
    Never,
    /// `-S`: only if the command prints something or fails.
    #[default]
    WithOutput,
    /// `--no-S`
    Always,
}

/// Whether to use colour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Color {
    /// On a terminal, unless `NO_COLOR` is set.
    #[default]
    Auto,
    Always,
    Never,
}

/// OMake's output options. `OMakeFlags` can scope them, so a rule may have its own.
/// An option that is `None` was not given, and its default depends on the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Verbosity {
    pub echo: Echo,
    /// `-s`, which a later `-S` does not wholly undo.
    pub silent: bool,
    pub print_status: Option<bool>,
    pub print_exit: bool,
    pub print_directory: bool,
    pub progress: Option<bool>,
    pub output_normal: Option<bool>,
    pub output_postpone: bool,
    pub output_only_errors: bool,
    pub output_at_end: Option<bool>,
}

impl Verbosity {
    pub fn set_silent(&mut self, silent: bool) {
        self.silent = silent;
        self.echo = if silent { Echo::Never } else { Echo::Always };
        self.print_status = None;
        if silent {
            self.print_exit = false;
            self.progress = Some(false);
        }
    }

    /// Whether to say which rule and directory some output comes from.
    pub(super) fn is_talkative(&self) -> bool {
        !self.silent || self.shows_status()
    }

    /// Whether to print the lines that start with `*** omk`.
    pub fn shows_status(&self) -> bool {
        self.print_status.unwrap_or(!self.silent)
    }
}
