//! File operations that the shell's built-in commands and the language's functions share.
//!
//! Each command takes its argument list and resolves names against the directory that it is given.

pub mod accounts;
mod arguments;
mod copy;
mod find;
mod links;
mod mode;
mod permissions;
mod predicate;
mod remove;
mod status;

#[cfg(unix)]
mod unix;
#[cfg(unix)]
use unix as os;
#[cfg(windows)]
mod windows;
#[cfg(windows)]
use windows as os;

use std::fs::File;
use std::{fmt, io};

use crate::fs::{Observer, PathId};
pub use copy::{cp, mv};
pub use find::find;
pub use links::{ln_or_cp, symlink_to};
pub use os::{
    lock, make_fifo, open_without_blocking, poll, remove_file, set_close_on_exec, set_file_owner,
    set_file_permissions, set_nonblocking, set_owner, set_permissions, set_times, set_umask, socket_as_file,
    standard_file, symlink,
};
pub use permissions::{chmod, mkdir, resolve_mode};
pub use predicate::test;
pub use remove::{rm, rmdir};
pub use status::{FileKind, Status};

/// Why an operation failed, in words for the user.
#[derive(Debug)]
pub struct Error(String);

impl Error {
    /// Reads "cannot `action` `name`: `cause`".
    pub fn system(action: &str, name: impl fmt::Display, cause: &io::Error) -> Error {
        let cause = cause.to_string();
        let cause = cause.split(" (os error").next().unwrap_or_default();
        Error(format!("cannot {action} {name}: {cause}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

/// Where `-v` and `-i` talk to the user.
pub trait Console {
    fn say(&mut self, text: &[u8]);
    /// Empty at the end of the input.
    fn read_line(&mut self) -> Vec<u8>;
}

pub struct Context<'a> {
    pub cwd: PathId,
    pub observer: &'a Observer,
    pub console: &'a mut dyn Console,
}

impl Context<'_> {
    /// An empty name would resolve to the directory itself, which `rm -r` must never take it for.
    fn resolve(&self, name: &[u8]) -> Result<PathId, Error> {
        if name.is_empty() { Err(Error("a file name is empty".into())) } else { Ok(self.cwd.join(name)) }
    }

    fn failure(&self, action: &'static str, path: PathId) -> impl Fn(io::Error) -> Error + use<> {
        let cwd = self.cwd;
        move |cause| Error::system(action, path.display_from(cwd), &cause)
    }

    fn confirm(&mut self, verb: &str, path: PathId) -> bool {
        self.console.say(format!("{verb} {path}? ").as_bytes());
        let reply = self.console.read_line();
        self.observer.answer(&reply);
        matches!(reply.trim_ascii().first(), Some(b'y' | b'Y'))
    }

    fn explain(&mut self, line: fmt::Arguments<'_>) {
        self.console.say(format!("{line}\n").as_bytes());
    }
}

/// What `lockf` does to a region of a file.
#[derive(Clone, Copy)]
pub enum Lock {
    Release,
    Test,
    Take { shared: bool, wait: bool },
}

/// What `poll` waits for on a file.
#[derive(Clone, Copy, PartialEq)]
pub enum Readiness {
    Read,
    Write,
    Urgent,
}

/// A file to poll, and what for.
pub type Watch<'a> = (&'a File, Readiness);

#[derive(Clone, Copy)]
enum Access {
    Read,
    Write,
    Execute,
}

/// The home directory of the user who runs omk.
pub fn home_directory(observer: &Observer) -> Option<Vec<u8>> {
    observer.env_var(os::HOME_VARIABLE).or_else(|| {
        let home = accounts::user_by_id(os::effective_ids().0)?.home;
        observer.answer(&home);
        Some(home)
    })
}

/// Whether every user may make symbolic links. On Windows it takes a privilege.
pub const CAN_LINK: bool = !cfg!(windows);

/// The variable of the environment that names the directory for temporary files.
pub const TEMPORARY_VARIABLE: &[u8] = if cfg!(windows) { b"TEMP" } else { b"TMPDIR" };
