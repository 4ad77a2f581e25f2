//! The command line as plain data. One table drives parsing, help, completions and the man page.

mod parse;
pub mod table;
mod values;

use std::path::PathBuf;

use bstr::BString;
pub use values::is_among;

use crate::diagnostic::{Diagnostic, exit_code};
use crate::fs::{ChangePolicy, PathId};
use crate::report::{self, Color, Verbosity};
use crate::store::{Mode as CacheMode, RemoteSettings};
use crate::tools::ToolSettings;

/// Everything that `OMAKEFLAGS`, the command line and `OMakeFlags` can set.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    pub mode: Mode,
    /// The words that are not options: targets, or a script and its arguments.
    pub targets: Vec<BString>,
    /// `NAME=value` definitions, in order.
    pub variables: Vec<(BString, BString)>,
    /// `-C`: where to act as if started. Relative to the working directory.
    pub directory: Option<PathBuf>,
    /// `--ninja`: the Ninja file that describes the build.
    pub ninja_file: Option<PathBuf>,
    /// The program runs under the name `ninja`.
    pub speaks_as_ninja: bool,

    /// `-j`; at least 1.
    pub jobs: Option<usize>,
    /// `-k` or `--no-k`; see [`Options::keeps_going`].
    pub keep_going: Option<bool>,
    /// Ninja's `-k N`.
    pub failure_limit: Option<usize>,
    /// Ninja's `-j` overrides the pool that `MAKEFLAGS` names.
    pub ignores_jobserver: bool,
    pub watch: Option<Watch>,
    /// `-n`
    pub dry_run: bool,
    /// `-t`
    pub touch: bool,
    /// `-U`
    pub unconditional: bool,
    /// `--depend`
    pub rescan: bool,
    /// `--flush-includes`
    pub flush_includes: bool,
    pub configure: bool,
    /// `--project`: the defaults of the whole project, with targets still relative to here.
    pub project: bool,
    /// `-R`: as if started in the root.
    pub from_root: bool,
    pub absname: bool,
    /// `-Wdeclare`
    pub warn_undeclared: bool,
    /// `-warn-error`
    pub warnings_are_errors: bool,
    pub no_shortcuts: bool,
    pub skip_commands: bool,
    pub change: ChangePolicy,
    pub audit: bool,

    pub verbosity: Verbosity,
    pub color: Color,
    pub explain: bool,
    pub timings: bool,
    pub trace: Option<PathBuf>,
    /// `--report`, which may be given several times; `-` is standard output.
    pub reports: Vec<PathBuf>,
    pub dependencies: DependencyOptions,

    /// `--cache`. When not given it is on for OMake projects and off for Ninja files.
    pub cache: Option<CacheMode>,
    /// `--cache=all`, `--trace-jobs` and `--relocatable`.
    pub tools: ToolSettings,
    /// `--cache-limit`, as written.
    pub cache_limit: Option<String>,
    pub remote: RemoteSettings,

    /// `-i`
    pub interactive: bool,
    /// Each `-c`, in order.
    pub shell_commands: Vec<BString>,
    pub install: InstallOptions,
}

/// What the run is for.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Mode {
    #[default]
    Build,
    /// Answer a question about the project and build nothing.
    Query(Query),
    Inspect(Inspection),
    Clean(Clean),
    Cache(CacheCommand),
    Shell,
    LanguageServer,
    Install,
    Help(Help),
    Version,
    Completions(Shell),
    ManPage,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Query {
    ListTargets,
    Graph(GraphFormat),
    Affected(Vec<BString>),
    CompilationDatabase,
}

/// A question that only an OMake project can answer.
#[derive(Clone, Debug, PartialEq)]
pub enum Inspection {
    Variable(BString),
    Target(BString),
    Check,
    Merlin,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum GraphFormat {
    Dot,
    Json,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clean {
    All,
    Stale,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CacheCommand {
    Stats,
    Collect,
    Clear,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Help {
    Usual,
    Debugging,
    All,
    /// A builtin or an option.
    Topic(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shell {
    Bash,
    Zsh,
    Fish,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Watch {
    /// `-p`
    UntilSuccess,
    /// `-P`
    Forever,
}

/// `--print-dependencies` and its kin.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DependencyOptions {
    pub print: bool,
    pub show: Vec<BString>,
    pub all: bool,
    pub verbose: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct InstallOptions {
    pub subdirectories: bool,
    pub force: bool,
}

/// A command line that makes no sense.
#[derive(Clone, Debug, PartialEq)]
pub struct UsageError {
    pub message: String,
    pub help: Option<String>,
}

impl UsageError {
    pub const EXIT_CODE: i32 = exit_code::BAD_OPTION;
}

impl From<UsageError> for Diagnostic {
    fn from(error: UsageError) -> Diagnostic {
        let mut diagnostic = Diagnostic::new(error.message).with_exit_code(UsageError::EXIT_CODE);
        diagnostic.help.extend(error.help);
        diagnostic
    }
}

impl Options {
    /// `-k`, which watching implies.
    pub fn keeps_going(&self) -> bool {
        self.keep_going.unwrap_or(self.watch.is_some())
    }

    /// Whether a build is to run no commands.
    pub fn pretends(&self) -> bool {
        self.dry_run || self.skip_commands || self.touch
    }

    /// Whether the run answers a question, and builds nothing.
    pub fn is_query(&self) -> bool {
        matches!(self.mode, Mode::Query(_) | Mode::Inspect(_))
    }

    /// `-j`, or else one job for each core.
    pub fn job_count(&self) -> usize {
        self.jobs.unwrap_or_else(crate::fs::sys::cores)
    }

    /// The directory to act in: the process's, or that of `-C`.
    pub fn start_directory(&self) -> Result<PathId, Diagnostic> {
        let Some(dir) = &self.directory else {
            let lost = |error| Diagnostic::new(format!("cannot find the current directory: {error}"));
            return PathId::current_dir().map_err(lost);
        };
        // The dot makes it an error if this is a file.
        let found = dir.join(".").canonicalize().and_then(|real| PathId::from_path(&real));
        found.map_err(|error| {
            let message = format!("cannot enter the directory {}: {error}", dir.display());
            Diagnostic::new(message).with_exit_code(exit_code::BAD_OPTION)
        })
    }

    /// What to show of a build of the project in `root`. A query's answer has the standard output to itself.
    pub fn report_settings(&self, root: PathId) -> report::ReportSettings {
        let mut verbosity = self.verbosity;
        let is_query = self.is_query();
        if is_query {
            verbosity = Verbosity::default();
            verbosity.set_silent(true);
        }
        report::ReportSettings {
            here: PathId::current_dir().unwrap_or(root),
            root,
            verbosity,
            color: self.color,
            jobs: self.job_count(),
            keep_going: self.keeps_going(),
            failure_limit: self.failure_limit,
            dry_run: self.dry_run,
            explain: self.explain && !is_query,
            hides_failures: is_query,
            speaks_as_ninja: self.speaks_as_ninja && !is_query,
            trace: self.trace.clone(),
            reports: self.reports.clone(),
        }
    }

    /// Enters `mode`, or leaves it again for a negated option.
    fn switch_mode(&mut self, mode: Mode, on: bool) {
        if on {
            self.mode = mode;
        } else if self.mode == mode {
            self.mode = Mode::Build;
        }
    }
}
