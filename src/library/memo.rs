//! A function's result, kept on disk.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use super::client::program;
use super::{Error, Result, Storage};
use crate::exec::Cancel;
use crate::fs::{Content, Digester, Observer, PathId, Stamp, bytes_of, sys};
use crate::store::{Computation, Lookup, Outcome, Policy};

/// One call of a function, by all that decides its result. It needs no [`Build`](super::Build).
///
/// ```no_run
/// let lines = omk::Memo::new("count lines, version 1").file("data.csv").call(&omk::Storage::default(), || {
///     Ok(std::fs::read_to_string("data.csv")?.lines().count().to_string().into())
/// })?;
/// # Ok::<(), omk::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Memo {
    /// The function's name comes first.
    arguments: Vec<Vec<u8>>,
    files: Vec<PathBuf>,
    programs: Vec<OsString>,
}

impl Memo {
    /// `function` names the code, among all that share the storage. Change it when the code's results change.
    pub fn new(function: &str) -> Self {
        Self { arguments: vec![function.into()], files: Vec::new(), programs: Vec::new() }
    }

    /// Adds an argument.
    pub fn argument(mut self, data: impl AsRef<[u8]>) -> Self {
        self.arguments.push(data.as_ref().to_vec());
        self
    }

    /// Adds a file that the function reads, or finds missing. It counts by its name and its content.
    pub fn file(mut self, path: impl Into<PathBuf>) -> Self {
        self.files.push(path.into());
        self
    }

    /// Adds a program that the function runs. It is found as a shell would find it, and counts by its content.
    pub fn program(mut self, name: impl Into<OsString>) -> Self {
        self.programs.push(name.into());
        self
    }

    /// The result that `storage` has for this call, or else that of `function`, which is then kept.
    /// Errors are not kept, nor is a result whose files changed while it was being worked out.
    pub fn call(&self, storage: &Storage, function: impl FnOnce() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        let (directory, observer) = (PathId::current_dir()?, Observer::standalone());
        let store = storage.open(directory, Arc::new(|_| {})).map_err(Error)?;
        let files = self.look(directory, &observer)?;
        let mut command = Digester::new();
        command.bytes("memo").number(self.arguments.len() as u64).number(self.files.len() as u64);
        self.arguments.iter().for_each(|argument| _ = command.bytes(argument));
        self.files.iter().for_each(|path| _ = command.bytes(bytes_of(path.as_os_str())));
        files.iter().for_each(|&(content, _)| _ = command.content(content));
        let (command, policy) = (command.finish(), &Policy::default());
        let call = Computation {
            name: directory,
            directory,
            command,
            inputs: &[],
            needed: &[],
            outputs: &[],
            side_outputs: &[],
            policy,
        };
        if let Lookup::Hit(hit) = store.restore(&call, &observer, &Cancel::new()) {
            store.finish();
            return Ok(hit.outcome.value.unwrap_or_default());
        }
        let (clock, began) = (sys::file_clock(), Instant::now());
        let value = function()?;
        if self.look(directory, &Observer::standalone()).is_ok_and(|now| now == files) {
            store.save(
                &call,
                &Outcome { value: Some(value.clone()), duration: began.elapsed(), ..Outcome::default() },
                clock,
            );
        }
        store.finish();
        Ok(value)
    }

    /// The files and then the programs, as they are now.
    fn look(&self, dir: PathId, observer: &Observer) -> Result<Vec<(Content, Stamp)>> {
        let file = |name: &PathBuf| {
            let path = dir.join(bytes_of(name.as_os_str()));
            match observer.content(path) {
                Ok(content) if content.kind.is_file() || !content.exists() => Ok((path, content)),
                Ok(_) => Err(Error::new(format!("{} is not a regular file", name.display()))),
                Err(error) => Err(Error::new(format!("cannot read {}: {error}", name.display()))),
            }
        };
        let programs = self.programs.iter().map(|name| program(name, dir, observer).map_err(Error));
        let with_stamp = |(path, content)| (content, observer.disk().stamp(path));
        self.files.iter().map(file).chain(programs).map(|found| found.map(with_stamp)).collect()
    }
}
