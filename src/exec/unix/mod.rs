//! What `exec` needs from Linux, macOS and the BSDs.

mod family;
mod group;
mod limits;
mod pool;
mod run;
mod signals;
mod spawn;
mod wake;

use std::borrow::Cow;
use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use super::{Command, Env};

pub use group::{ProcessGroup, take_over_terminal};
pub use limits::affordable_jobs;
pub use pool::TokenPool;
pub use run::run;
pub use signals::{catch_interrupts, die_of, exit, forget_interrupts, send_signal, signal_number};
#[cfg(target_os = "linux")]
pub(super) use spawn::CLOSED_FIRST;
pub use spawn::EnvBlock;
pub use wake::wake_waiters;

/// What stands between the directories of `PATH`.
pub const PATH_SEPARATOR: u8 = b':';
pub const DEFAULT_PATH: &[u8] = b"/usr/bin:/bin";
/// What makes a line for [`system_command`] one for the shell.
pub const AROUND_SHELL_LINE: [&[u8]; 2] = [b"", b""];
const SYSTEM_SHELL: &str = "/bin/sh";

/// The spelling under which a variable of the environment is kept.
pub fn variable_key(name: &[u8]) -> Cow<'_, [u8]> {
    Cow::Borrowed(name)
}

pub fn is_bare_name(program: &[u8]) -> bool {
    !program.contains(&b'/')
}

pub fn program_suffixes(_name: &[u8]) -> &'static [&'static str] {
    &[""]
}

pub fn is_executable(file: &Path) -> bool {
    rustix::fs::access(file, rustix::fs::Access::EXEC_OK).is_ok() && file.is_file()
}

pub fn system_command(line: &[u8], cwd: PathBuf, env: Env) -> Command {
    Command::new(SYSTEM_SHELL, vec![b"-c".to_vec(), line.to_vec()], cwd, env)
}

/// The end to read and the end to write. No process inherits them unasked.
pub fn pipe() -> io::Result<(File, File)> {
    let (reader, writer) = io::pipe()?;
    Ok((OwnedFd::from(reader).into(), OwnedFd::from(writer).into()))
}

/// Asks the terminal behind `_stream` to obey escape sequences, and says whether it does.
pub fn enable_escapes<T>(_stream: &T) -> bool {
    true
}

/// A terminal takes any bytes.
pub fn for_console<'a, T>(_stream: &T, bytes: &'a [u8]) -> Cow<'a, [u8]> {
    Cow::Borrowed(bytes)
}

pub fn read_stdin(buffer: &mut [u8]) -> io::Result<usize> {
    Ok(rustix::io::read(io::stdin(), buffer)?)
}
