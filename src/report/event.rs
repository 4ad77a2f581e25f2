//! What the engine says while it builds.

use std::time::Duration;

use super::Verbosity;
use crate::diagnostic::Diagnostic;
use crate::fs::{PathId, Stdio};
use crate::store::Miss;
use crate::target::Target;

/// Hears a build. Events come from all worker threads; those of one job come in order.
pub trait Listener: Send + Sync {
    fn event(&self, event: Event<'_>);

    /// Whether commands should believe that `stream` is a terminal, and so keep their colours.
    fn shows_colour(&self, _stream: Stdio) -> bool {
        false
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct JobId(pub u32);

pub enum Event<'a> {
    /// A rule was found stale. A rule that is current has no events.
    Started(&'a JobInfo),
    /// The job is about to run this command line. A dry run has these too.
    Command {
        job: JobId,
        text: &'a [u8],
    },
    /// A restored job has these too, without any `Command`.
    Output {
        job: JobId,
        stream: Stdio,
        bytes: &'a [u8],
    },
    /// The job waits for something that it needs, and has left its slot.
    Suspended {
        job: JobId,
    },
    Resumed {
        job: JobId,
        slot: usize,
    },
    /// Why a job that ran did not come from the store. Sent just before `Finished`, and only on request.
    NotRestored {
        job: JobId,
        miss: &'a Miss,
    },
    /// Likewise, something worth knowing about a result that did.
    Restored {
        job: JobId,
        remark: &'a str,
    },
    /// `took` leaves out the time spent suspended.
    Finished {
        job: JobId,
        ending: Ending,
        took: Duration,
    },
    /// A target cannot be built. Sent once for each cause, after its job's `Finished` if it had one, and not for
    /// the targets that it blocks.
    Failed(&'a Failure),
    Warning(&'a Diagnostic),
    /// Under `--audit`: a rule that ran touched files of the project that it does not declare.
    Undeclared(&'a Undeclared),
    /// The rules that may still have to run, the running ones included, and the work that they took last time.
    Outlook {
        rules: usize,
        work: Duration,
    },
}

#[derive(Clone, Debug)]
pub struct JobInfo {
    pub id: JobId,
    /// The rule's first output.
    pub target: Target,
    pub further_outputs: Vec<Target>,
    pub directory: PathId,
    /// Counted from 0. Remote slots come after the local ones.
    pub slot: usize,
    pub reason: Reason,
    /// How long the rule took last time.
    pub recorded: Option<Duration>,
    /// The rule's own output options, if it has any.
    pub verbosity: Option<Verbosity>,
    /// What to show in place of the target's name.
    pub description: Option<String>,
    /// The job writes straight to omk's own streams, so nothing else should be drawn until it ends.
    pub console: bool,
}

/// Why a rule runs: the first difference that the engine found.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reason {
    /// It is phony.
    Always,
    /// `-U` or `--depend`.
    Forced,
    NeverBuilt,
    /// Its last run failed, was interrupted, or had an input edited under it.
    Unfinished,
    OutputMissing(PathId),
    OutputChanged(PathId),
    /// The texts are equal when the change is in something that they do not show: a `:value:`, a variable or
    /// function that a `section` uses, the compiler or its environment.
    CommandChanged {
        before: Vec<u8>,
        after: Vec<u8>,
    },
    /// The project lies elsewhere now, and the result holds its path or depends on it.
    Moved,
    /// Its reads are to be followed, and its last run was not.
    NotFollowed,
    InputAdded(Target),
    InputRemoved(Target),
    InputChanged(Target),
    /// In a dry run: an input would be rebuilt first.
    InputStale(Target),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Ran,
    RanRemotely,
    Restored,
    /// Not run, because of `-n`, `-t` or `--skip-commands`.
    Skipped,
    Failed,
    Cancelled,
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub target: Target,
    /// The trail names the targets that led here.
    pub diagnostic: Diagnostic,
    /// What the failed job printed.
    pub output: Vec<(Stdio, Vec<u8>)>,
    /// It is a failure from an earlier round of watch mode, whose inputs have not changed since.
    pub repeated: bool,
    /// One of the rule's commands failed, as opposed to the work before or after them.
    pub by_command: bool,
}

impl Failure {
    pub fn new(target: Target, diagnostic: Diagnostic) -> Failure {
        Failure { target, diagnostic, output: Vec::new(), repeated: false, by_command: false }
    }
}

#[derive(Clone, Debug)]
pub struct Undeclared {
    pub target: Target,
    pub directory: PathId,
    pub location: Option<crate::diagnostic::Location>,
    pub inputs: Vec<PathId>,
    pub outputs: Vec<PathId>,
}
