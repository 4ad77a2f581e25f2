//! Finds and starts the programs of a command line.

use std::borrow::Cow;
use std::path::PathBuf;

use bstr::ByteSlice;

use super::{Error, Outcome, Shell, Word};
use crate::diagnostic::{Diagnostic, exit_code};
use crate::exec::{Command, Env, Io, find_program};
use crate::fs::is_separator;

type Variables = [(Vec<u8>, Vec<u8>)];

impl Shell<'_> {
    pub(super) fn command(
        &mut self,
        name: &Word,
        arguments: &[Word],
        variables: &Variables,
    ) -> Result<Command, Error> {
        let (program, env) = self.locate(name, variables)?;
        let arguments = arguments.iter().map(Word::argument).map(Cow::into_owned).collect();
        Ok(Command::new(program, arguments, self.host.cwd().to_path_buf(), env))
    }

    /// The file that `name` stands for, and the environment that it is to get.
    pub(super) fn locate(&mut self, name: &Word, variables: &Variables) -> Result<(PathBuf, Env), Error> {
        self.become_opaque();
        let outer = self.host.env()?;
        let mut env = outer.clone();
        variables.iter().for_each(|(name, value)| env.set(name, value));
        if let Some(path) = name.path() {
            return Ok((path.to_path_buf(), env));
        }
        let text = name.argument();
        let cwd = self.host.cwd();
        if text.iter().copied().any(is_separator) {
            return Ok((cwd.join(&text).to_path_buf(), env));
        }
        let directory = cwd.to_path_buf();
        match find_program(&text, &directory, &outer).or_else(|| find_program(&text, &directory, &env)) {
            Some(program) => Ok((program, env)),
            None => {
                Err(not_found(&text, !text.is_empty() && self.line.observer.is_executable(cwd.join(&text))))
            }
        }
    }

    pub(super) fn spawn(&mut self, command: &Command, io: &Io) -> Result<Outcome, Error> {
        let status = command.run(io, &self.line.cancel);
        self.line.observer.wrote_unknown();
        status.map(Outcome::of).map_err(|error| Error::cannot_run(format_args!("cannot run {error}")))
    }
}

#[cold]
fn not_found(name: &[u8], is_here: bool) -> Error {
    let name = name.as_bstr();
    let mut fault =
        Diagnostic::new(format!("command not found in PATH: {name}")).with_exit_code(exit_code::CANNOT_RUN);
    if is_here {
        fault = fault.with_help(format!("write `./{name}` for the program in the current directory"));
    } else if let Some(habit) = crate::syntax::habits::of_missing_program(name) {
        fault = fault.with_help(habit);
    } else if name.contains(&b' ') {
        fault = fault.with_help("a quoted or data string is one word; pass the arguments as separate words");
    }
    Error::Fault(fault)
}
