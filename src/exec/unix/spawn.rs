//! Starting a process with `posix_spawn`.

use std::ffi::{CStr, CString, c_char, c_int};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::RawFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use super::signals;
use crate::exec::Command;
use crate::exec::tokens::served_variable;

unsafe extern "C" {
    // In glibc 2.29, musl 1.1.24, macOS 10.15 and FreeBSD 13.1; the `libc` crate lacks it for some.
    fn posix_spawn_file_actions_addchdir_np(
        actions: *mut libc::posix_spawn_file_actions_t,
        path: *const c_char,
    ) -> c_int;
}

/// The `NAME=value` strings of an environment.
pub struct EnvBlock(Vec<CString>);

impl EnvBlock {
    pub fn new(vars: &[(&[u8], &[u8])]) -> EnvBlock {
        EnvBlock(
            vars.iter()
                .filter_map(|&(name, value)| CString::new([name, b"=", value].concat()).ok())
                .collect(),
        )
    }
}

/// Descriptors that a new process closes before it makes any call that a tracer would stop. Were omk killed just
/// then, the process would hold the very descriptor on which it waits for an answer, for ever.
pub static CLOSED_FIRST: parking_lot::Mutex<Vec<RawFd>> = parking_lot::Mutex::new(Vec::new());

/// Starts `file` with `stdio` as its descriptors 0, 1 and 2: in omk's process group, in `group`, or if that is 0 in a new one.
pub fn spawn(
    file: &Path,
    command: &Command,
    stdio: [RawFd; 3],
    group: Option<libc::pid_t>,
) -> io::Result<libc::pid_t> {
    let file = c_string(file.as_os_str().as_bytes())?;
    let words = std::iter::once(command.own_name()).chain(command.args.iter().map(Vec::as_slice));
    let argv = words.map(c_string).collect::<io::Result<Vec<_>>>()?;

    let served = served_variable(&command.env).map(|(name, value)| ([name, "="].concat(), value));
    let make_flags =
        served.as_ref().and_then(|(start, value)| c_string(&[start.as_bytes(), value].concat()).ok());
    let replaced = |entry: &&CString| {
        served.as_ref().is_some_and(|(start, _)| entry.as_bytes().starts_with(start.as_bytes()))
    };
    let envp = pointers(command.env.block().0.iter().filter(|entry| !replaced(entry)).chain(&make_flags));

    let launch = Launch::new(&c_string(command.cwd.as_os_str().as_bytes())?, stdio, group)?;
    launch.start_when_idle(&file, &pointers(&argv), &envp).map_err(|error| match error.raw_os_error() {
        Some(libc::ENOEXEC) => {
            io::Error::other("not a program for this system; a script must begin with a #! line")
        }
        _ => error,
    })
}

fn c_string(bytes: &[u8]) -> io::Result<CString> {
    CString::new(bytes)
        .map_err(|_| io::Error::new(io::ErrorKind::InvalidInput, "an argument holds a NUL byte"))
}

fn pointers<'a>(strings: impl IntoIterator<Item = &'a CString>) -> Vec<*mut c_char> {
    strings.into_iter().map(|string| string.as_ptr().cast_mut()).chain([std::ptr::null_mut()]).collect()
}

fn check(code: c_int) -> io::Result<()> {
    if code == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(code)) }
}

/// What `posix_spawn` does between creating the process and loading the program.
struct Launch {
    actions: libc::posix_spawn_file_actions_t,
    attributes: libc::posix_spawnattr_t,
}

impl Launch {
    fn new(cwd: &CStr, stdio: [RawFd; 3], group: Option<libc::pid_t>) -> io::Result<Launch> {
        // SAFETY: each structure is initialised by its own function before any other use, holds no
        // pointer into itself, and copies the strings and sets that it is given.
        unsafe {
            let (mut actions, mut attributes) = (MaybeUninit::uninit(), MaybeUninit::uninit());
            check(libc::posix_spawn_file_actions_init(actions.as_mut_ptr()))?;
            check(libc::posix_spawnattr_init(attributes.as_mut_ptr()))?;
            let mut launch = Launch { actions: actions.assume_init(), attributes: attributes.assume_init() };

            for (target, source) in (0..).zip(stdio).filter(|(target, source)| target != source) {
                check(libc::posix_spawn_file_actions_adddup2(&mut launch.actions, source, target))?;
            }
            for &fd in CLOSED_FIRST.lock().iter().filter(|&&fd| fd > 2) {
                check(libc::posix_spawn_file_actions_addclose(&mut launch.actions, fd))?;
            }
            check(posix_spawn_file_actions_addchdir_np(&mut launch.actions, cwd.as_ptr()))?;

            // Rust programs ignore SIGPIPE, and their children would inherit that.
            let mut defaults = MaybeUninit::uninit();
            libc::sigemptyset(defaults.as_mut_ptr());
            for &number in [libc::SIGPIPE].iter().chain(signals::not_ignored()) {
                libc::sigaddset(defaults.as_mut_ptr(), number);
            }
            // tmux passes these on as ignored. A job would then fail to read the terminal, and not wait for it.
            if group.is_some() {
                for number in [libc::SIGTTIN, libc::SIGTTOU, libc::SIGTSTP] {
                    libc::sigaddset(defaults.as_mut_ptr(), number);
                }
            }
            check(libc::posix_spawnattr_setsigdefault(&mut launch.attributes, defaults.as_ptr()))?;
            check(libc::posix_spawnattr_setpgroup(&mut launch.attributes, group.unwrap_or(0)))?;
            let flags = libc::POSIX_SPAWN_SETSIGDEF | group.map_or(0, |_| libc::POSIX_SPAWN_SETPGROUP);
            check(libc::posix_spawnattr_setflags(&mut launch.attributes, flags as _))?;
            Ok(launch)
        }
    }

    /// A program that omk has just written may still be open for writing in a process that another
    /// thread is starting. That passes within moments.
    fn start_when_idle(
        &self,
        file: &CStr,
        argv: &[*mut c_char],
        envp: &[*mut c_char],
    ) -> io::Result<libc::pid_t> {
        let mut pauses = (0..8).map(|attempt| Duration::from_millis(1 << attempt));
        loop {
            let mut pid = 0;
            // SAFETY: `argv` and `envp` end in a null pointer, and their strings outlive the call.
            let code = unsafe {
                libc::posix_spawn(
                    &mut pid,
                    file.as_ptr(),
                    &self.actions,
                    &self.attributes,
                    argv.as_ptr(),
                    envp.as_ptr(),
                )
            };
            match pauses.next() {
                Some(pause) if code == libc::ETXTBSY => std::thread::sleep(pause),
                _ => return check(code).map(|()| pid),
            }
        }
    }
}

impl Drop for Launch {
    fn drop(&mut self) {
        // SAFETY: both were initialised in `new`, and are not used again.
        unsafe {
            libc::posix_spawn_file_actions_destroy(&mut self.actions);
            libc::posix_spawnattr_destroy(&mut self.attributes);
        }
    }
}
