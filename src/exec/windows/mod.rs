//! What `exec` needs from Windows.

mod console;
mod job;
mod launch;
mod output;
mod pool;
mod quote;
mod response;
mod run;
#[cfg(test)]
mod tests;
mod wake;

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::os::windows::io::{AsHandle, FromRawHandle, OwnedHandle};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use bstr::ByteSlice;
use windows_sys::Win32::Foundation::{HANDLE, INVALID_HANDLE_VALUE};

use super::{Command, Env};
use crate::fs::os_string;
use crate::fs::sys::{PROGRAM_EXTENSIONS, has_program_extension};

pub use console::{catch_interrupts, die_of, enable_escapes, for_console, forget_interrupts};
pub use job::{ProcessGroup, send_signal, signal_number, take_over_terminal};
pub use launch::EnvBlock;
pub use pool::TokenPool;
pub use run::run;
pub use wake::wake_waiters;

/// What stands between the directories of `PATH`.
pub const PATH_SEPARATOR: u8 = b';';
pub const DEFAULT_PATH: &[u8] = br"C:\Windows\System32;C:\Windows";
/// What makes a line for [`system_command`] one for the shell.
pub const AROUND_SHELL_LINE: [&[u8]; 2] = [b"cmd /d /s /c \"", b"\""];

/// The first of two arguments, when the second is the rest of a command line and needs no quoting.
/// No real argument can hold a NUL.
const VERBATIM: &[u8] = b"\0";

/// The spelling under which a variable of the environment is kept.
pub fn variable_key(name: &[u8]) -> Cow<'_, [u8]> {
    Cow::Owned(name.to_ascii_uppercase())
}

pub fn is_bare_name(program: &[u8]) -> bool {
    program.find_byteset(br"/\:").is_none()
}

/// The extensions in `PATHEXT` that the system can start; the others need a file association.
pub fn program_suffixes(name: &[u8]) -> &'static [&'static str] {
    static SUFFIXES: LazyLock<Vec<&str>> = LazyLock::new(|| {
        let known =
            |wanted: &str| PROGRAM_EXTENSIONS.into_iter().find(|one| one.eq_ignore_ascii_case(wanted));
        let listed: Vec<_> =
            std::env::var("PATHEXT").unwrap_or_default().split(';').filter_map(known).collect();
        if listed.is_empty() { PROGRAM_EXTENSIONS.to_vec() } else { listed }
    });
    if has_program_extension(name) { &[""] } else { &SUFFIXES }
}

pub fn is_executable(file: &Path) -> bool {
    file.is_file()
}

/// As with Ninja, no shell is involved: the first word is the program, which gets the rest as it stands.
pub fn system_command(line: &[u8], cwd: PathBuf, env: Env) -> Command {
    let (program, rest) = quote::split_program(line);
    Command::new(os_string(program.to_vec()), vec![VERBATIM.to_vec(), rest.to_vec()], cwd, env)
}

/// The end to read and the end to write. No process inherits them unasked.
pub fn pipe() -> io::Result<(File, File)> {
    let (reader, writer) = io::pipe()?;
    Ok((OwnedHandle::from(reader).into(), OwnedHandle::from(writer).into()))
}

pub fn read_stdin(buffer: &mut [u8]) -> io::Result<usize> {
    if io::IsTerminal::is_terminal(&io::stdin()) {
        // Only this way is a console read as Unicode.
        return io::stdin().read(buffer);
    }
    File::from(io::stdin().as_handle().try_clone_to_owned()?).read(buffer)
}

/// The result of a call that makes a handle.
///
/// # Safety
/// Unless it stands for failure, `handle` is open and has no other owner.
unsafe fn own(handle: HANDLE) -> io::Result<OwnedHandle> {
    if handle.is_null() || handle == INVALID_HANDLE_VALUE {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the caller's promise.
    Ok(unsafe { OwnedHandle::from_raw_handle(handle) })
}

/// The result of a call that answers with a `BOOL`.
fn check(succeeded: i32) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// A name for a pipe or a semaphore that no other has.
fn unique_name(purpose: &str) -> String {
    format!("omk_{purpose}_{}_{:016x}", std::process::id(), fastrand::u64(..))
}

fn wide(text: &str) -> Vec<u16> {
    text.encode_utf16().chain([0]).collect()
}

/// Handles do not run out here.
pub fn affordable_jobs(wanted: usize) -> usize {
    wanted.max(1)
}
