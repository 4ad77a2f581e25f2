//! What the shell asks of the interpreter, and how a command line ends.

use super::{Builtin, Word};
use crate::diagnostic::{Diagnostic, exit_code};
use crate::exec::{Cancel, Env, Io, Status};
use crate::fs::PathId;
use crate::os::glob;

/// Says whether a regular expression matches.
pub type Matcher = Box<dyn Fn(&[u8]) -> bool>;

/// The scope in which a line runs. Aliases, `cd` among them, may change it for the rest of the line.
pub trait Host: Send {
    fn cwd(&self) -> PathId;

    /// The file to read for `path`, which differs under `vmount`. If mounting fails, the reader finds no file.
    fn mounted(&self, path: PathId) -> PathId;

    /// Appends the name that `path` has here.
    fn write_name(&mut self, path: PathId, out: &mut Vec<u8>);

    /// The environment of programs, whose `PATH` is also where they are looked for.
    fn env(&mut self) -> Result<Env, Error>;

    fn glob_options(&mut self) -> Result<glob::Options, Error>;

    fn regex(&self, pattern: &[u8]) -> Result<Matcher, String>;

    /// What the command `name` is.
    fn meaning(&mut self, name: &[u8]) -> Result<Meaning, Error>;

    /// Runs the alias `name`, with `variables` added to its environment.
    fn call_alias(
        &mut self,
        name: &[u8],
        arguments: &[Word],
        variables: &[(Vec<u8>, Vec<u8>)],
        io: &Io,
        cancel: &Cancel,
    ) -> Result<Outcome, Error>;

    /// A copy for a subshell, whose changes do not come back.
    fn fork(&self) -> Box<dyn Host>;
}

pub enum Meaning {
    Alias,
    Builtin(Builtin),
    Program,
}

/// How a command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub status: Status,
    /// The command ran inside omk and has printed why it failed. That fails a rule, but evaluation goes on.
    pub is_reported: bool,
}

impl Outcome {
    pub const SUCCESS: Outcome = Outcome::of(Status::SUCCESS);

    pub const fn of(status: Status) -> Outcome {
        Outcome { status, is_reported: false }
    }

    /// Prints `message` as the reason why a command inside omk failed.
    pub fn report(io: &Io, message: impl std::fmt::Display) -> Outcome {
        // There is nowhere else to say it.
        let _ = io.stderr.write_bytes(format!("{message}\n").as_bytes());
        Outcome { status: Status::Exited(exit_code::ERROR), is_reported: true }
    }
}

/// What ends a whole line, past any `||` or `;`, up to the nearest subshell.
#[derive(Debug)]
pub enum Error {
    Fault(Diagnostic),
    /// What `try` must not catch, such as a runaway recursion in an alias.
    Fatal(String),
    /// The `exit` command.
    Exit(i32),
}

impl Error {
    #[cold]
    pub(super) fn new(message: impl std::fmt::Display) -> Error {
        Error::Fault(Diagnostic::new(message.to_string()))
    }

    /// A command could not even be started.
    #[cold]
    pub(super) fn cannot_run(message: impl std::fmt::Display) -> Error {
        Error::Fault(Diagnostic::new(message.to_string()).with_exit_code(exit_code::CANNOT_RUN))
    }
}
