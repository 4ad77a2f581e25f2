//! The system calls that are traced, and what each means.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use bstr::ByteSlice;
use libc::{c_int, c_long, seccomp_notif};

use super::program;
use crate::exec::trace::{Incident, Trace, Use};

/// Which arguments name a file: the descriptor of a directory, if any, and the string.
#[derive(Clone, Copy)]
pub struct Name(Option<usize>, usize);

const FIRST: Name = Name(None, 0);
const FIRST_AT: Name = Name(Some(0), 1);

#[derive(Clone, Copy)]
pub enum Call {
    Plain(Name, Use),
    /// With the number of the argument that may hold `AT_SYMLINK_NOFOLLOW`.
    Status(Name, usize),
    /// With the number of the argument that holds the flags.
    Open(Name, usize),
    /// `openat2`, whose flags lie in a structure.
    OpenHow,
    Run(Name),
    Rename(Name, Name),
    HardLink(Name, Name),
    List,
    ChangeDirectory(Option<Name>),
    Socket,
    Connect,
    /// `read`, of descriptor 0.
    Input,
    /// `rt_sigaction`, for SIGCHLD.
    ChildHandler,
    /// After it, calls go unseen or names mean other files.
    Escape(&'static str),
}

// The `libc` crate lacks these for some targets.
const FCHMODAT2: c_long = 452;
#[cfg(target_arch = "x86_64")]
const RENAMEAT: c_long = libc::SYS_renameat;
#[cfg(target_arch = "aarch64")]
const RENAMEAT: c_long = 38;
pub const FSTATAT: c_long = if cfg!(target_arch = "x86_64") { 262 } else { 79 };

/// The kernel's `AUDIT_ARCH_*`.
pub const ARCHITECTURE: u32 = if cfg!(target_arch = "x86_64") { 0xc000_003e } else { 0xc000_00b7 };
/// From here on, calls are those of x32.
pub const FOREIGN_NUMBERS: u32 = 0x4000_0000;

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
pub const CALLS: &[(c_long, Call)] = &[];

/// The most frequent come first.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub const CALLS: &[(c_long, Call)] = &[
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_readlink, Call::Plain(FIRST, Use::LookAtLink)),
    (libc::SYS_read, Call::Input),
    (libc::SYS_openat, Call::Open(FIRST_AT, 2)),
    (FSTATAT, Call::Status(FIRST_AT, 3)),
    (libc::SYS_statx, Call::Status(FIRST_AT, 2)),
    (libc::SYS_readlinkat, Call::Plain(FIRST_AT, Use::LookAtLink)),
    (libc::SYS_faccessat, Call::Plain(FIRST_AT, Use::Look)),
    (libc::SYS_faccessat2, Call::Status(FIRST_AT, 3)),
    (libc::SYS_openat2, Call::OpenHow),
    (libc::SYS_getdents64, Call::List),
    (libc::SYS_execve, Call::Run(FIRST)),
    (libc::SYS_execveat, Call::Run(FIRST_AT)),
    (libc::SYS_unlinkat, Call::Plain(FIRST_AT, Use::Replace)),
    (libc::SYS_mkdirat, Call::Plain(FIRST_AT, Use::Create)),
    (libc::SYS_mknodat, Call::Plain(FIRST_AT, Use::Create)),
    (libc::SYS_symlinkat, Call::Plain(Name(Some(1), 2), Use::Create)),
    (libc::SYS_linkat, Call::HardLink(FIRST_AT, Name(Some(2), 3))),
    (RENAMEAT, Call::Rename(FIRST_AT, Name(Some(2), 3))),
    (libc::SYS_renameat2, Call::Rename(FIRST_AT, Name(Some(2), 3))),
    (libc::SYS_truncate, Call::Plain(FIRST, Use::Update)),
    (libc::SYS_fchmodat, Call::Plain(FIRST_AT, Use::Adjust)),
    (FCHMODAT2, Call::Plain(FIRST_AT, Use::Adjust)),
    (libc::SYS_utimensat, Call::Plain(FIRST_AT, Use::Adjust)),
    (libc::SYS_chdir, Call::ChangeDirectory(Some(FIRST))),
    (libc::SYS_fchdir, Call::ChangeDirectory(None)),
    (libc::SYS_rt_sigaction, Call::ChildHandler),
    (libc::SYS_socket, Call::Socket),
    (libc::SYS_connect, Call::Connect),
    (libc::SYS_io_uring_setup, Call::Escape("a process used io_uring")),
    (libc::SYS_open_by_handle_at, Call::Escape("a process opened a file by its handle")),
    (libc::SYS_chroot, Call::Escape("a process changed its root directory")),
    (libc::SYS_pivot_root, Call::Escape("a process changed its root directory")),
    (libc::SYS_mount, Call::Escape("a process mounted a file system")),
    (libc::SYS_move_mount, Call::Escape("a process mounted a file system")),
    (libc::SYS_setns, Call::Escape("a process entered another namespace")),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_access, Call::Plain(FIRST, Use::Look)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_stat, Call::Plain(FIRST, Use::Look)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_lstat, Call::Plain(FIRST, Use::LookAtLink)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_open, Call::Open(FIRST, 1)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_creat, Call::Plain(FIRST, Use::Overwrite)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_getdents, Call::List),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_unlink, Call::Plain(FIRST, Use::Replace)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_rmdir, Call::Plain(FIRST, Use::Replace)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_mkdir, Call::Plain(FIRST, Use::Create)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_mknod, Call::Plain(FIRST, Use::Create)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_symlink, Call::Plain(Name(None, 1), Use::Create)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_link, Call::HardLink(FIRST, Name(None, 1))),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_rename, Call::Rename(FIRST, Name(None, 1))),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_chmod, Call::Plain(FIRST, Use::Adjust)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_utime, Call::Plain(FIRST, Use::Adjust)),
    #[cfg(target_arch = "x86_64")]
    (libc::SYS_utimes, Call::Plain(FIRST, Use::Adjust)),
];

/// The C library asks these for users and groups by itself.
const NAME_SERVICES: [&[u8]; 3] = [b"/nscd/", b"/systemd/userdb/", b"/sss/pipes/"];

/// A `#!` line may name a script, four times over.
const MOST_INTERPRETERS: usize = 6;

pub struct Decoder {
    pub trace: Trace,
    /// The directory of every process, until one has changed its own.
    cwd: Option<Vec<u8>>,
    drops_privileges: bool,
    /// Calls before the first `execve` are omk's own.
    has_begun: bool,
    /// The last process that read a standard input other than omk's.
    reader: u32,
}

impl Decoder {
    pub fn new(trace: Trace, cwd: Vec<u8>, drops_privileges: bool) -> Self {
        Self { trace, cwd: Some(cwd), drops_privileges, has_begun: false, reader: 0 }
    }

    pub fn note(&mut self, call: &seccomp_notif) {
        let known = CALLS.iter().find(|(number, _)| *number == c_long::from(call.data.nr));
        let Some(&(_, meaning)) = known.filter(|_| call.data.arch == ARCHITECTURE) else {
            return self.unseen("a program is for another architecture");
        };
        self.has_begun |= matches!(meaning, Call::Run(_));
        if !self.has_begun {
            return;
        }
        // Any other error means that the call is about to fail too, or that its process has gone.
        let refused = |error: &io::Error| {
            matches!(error.raw_os_error(), Some(libc::EPERM | libc::EACCES | libc::ENOSYS))
        };
        if self.decode(call, meaning).is_err_and(|error| refused(&error)) {
            self.unseen("a process could not be inspected");
        }
    }

    fn unseen(&self, reason: &str) {
        self.trace.note_incident(Incident::Unseen(reason.to_owned()));
    }

    fn log(&self, path: &[u8], usage: Use) -> Option<Vec<u8>> {
        self.trace.0.lock().note(path, usage)
    }

    fn decode(&mut self, call: &seccomp_notif, meaning: Call) -> io::Result<()> {
        let args = call.data.args;
        match meaning {
            Call::Plain(name, usage) => _ = self.log(&self.path(call, name)?, usage),
            Call::Status(name, flags) => {
                let follows = args[flags] as c_int & libc::AT_SYMLINK_NOFOLLOW == 0;
                self.log(&self.path(call, name)?, if follows { Use::Look } else { Use::LookAtLink });
            }
            Call::Open(name, flags) => self.open(&self.path(call, name)?, args[flags] as c_int),
            Call::OpenHow => {
                let mut flags = [0; 4];
                read_memory(call.pid, args[2], &mut flags)?;
                self.open(&self.path(call, FIRST_AT)?, c_int::from_ne_bytes(flags));
            }
            Call::Run(name) => self.run(self.path(call, name)?),
            Call::Rename(from, to) => {
                self.trace.0.lock().note_rename(&self.path(call, from)?, &self.path(call, to)?);
            }
            Call::HardLink(from, to) => {
                self.log(&self.path(call, to)?, Use::Create);
                self.log(&self.path(call, from)?, Use::Read);
            }
            Call::List => {
                let dir = link_of(call.pid, &format!("fd/{}", args[0] as c_int))?;
                let program = || link_of(call.pid, "exe").unwrap_or_default();
                self.trace.0.lock().note_listing(&dir, call.pid, program);
            }
            Call::ChangeDirectory(name) => {
                let path = name.map(|name| self.path(call, name));
                self.cwd = None;
                if let Some(path) = path {
                    self.log(&path?, Use::Look);
                }
            }
            Call::Socket if matches!(args[0] as c_int, libc::AF_UNIX | libc::AF_NETLINK | libc::AF_ALG) => {}
            Call::Socket => self.trace.note_incident(Incident::Network),
            Call::Connect => self.connect(call)?,
            Call::Input => self.input(call.pid)?,
            Call::ChildHandler => restart_after_sigchld(call.pid, args[1])?,
            Call::Escape(reason) => self.unseen(reason),
        }
        Ok(())
    }

    /// The absolute path that the call's arguments spell.
    fn path(&self, call: &seccomp_notif, Name(dir, text): Name) -> io::Result<Vec<u8>> {
        let text = read_string(call.pid, call.data.args[text])?;
        let (dir, text) = match text.strip_prefix(b"/proc/self/cwd/") {
            Some(rest) => (libc::AT_FDCWD, rest),
            None if text.starts_with(b"/") => return Ok(text),
            None => (dir.map_or(libc::AT_FDCWD, |dir| call.data.args[dir] as c_int), &text[..]),
        };
        let base = match (dir, &self.cwd) {
            (libc::AT_FDCWD, Some(cwd)) => cwd.clone(),
            (libc::AT_FDCWD, None) => link_of(call.pid, "cwd")?,
            (fd, _) => link_of(call.pid, &format!("fd/{fd}"))?,
        };
        // A pipe or a socket has no place.
        if !base.starts_with(b"/") {
            return Err(io::ErrorKind::NotADirectory.into());
        }
        Ok(if text.is_empty() { base } else { [&base, &b"/"[..], text].concat() })
    }

    fn open(&self, path: &[u8], flags: c_int) {
        let has = |flag: c_int| flags & flag == flag;
        // Bash opens the terminal as it starts, without blocking, only to see whether there is one.
        if path == b"/dev/tty" && !has(libc::O_NONBLOCK) {
            return self.trace.note_incident(Incident::Terminal);
        }
        let usage = if has(libc::O_PATH) || has(libc::O_DIRECTORY) {
            if has(libc::O_NOFOLLOW) { Use::LookAtLink } else { Use::Look }
        } else if has(libc::O_CREAT | libc::O_EXCL) {
            Use::Create
        } else if has(libc::O_TRUNC) {
            Use::Overwrite
        } else if has(libc::O_CREAT) || flags & libc::O_ACCMODE != libc::O_RDONLY {
            Use::Update
        } else {
            Use::Read
        };
        self.log(path, usage);
    }

    fn run(&self, mut program: Vec<u8>) {
        for _ in 0..MOST_INTERPRETERS {
            let Some(file) = self.log(&program, Use::Look) else { return };
            if !self.trace.0.lock().is_unread(&file) {
                return;
            }
            self.log(&file, Use::Read);
            let file = Path::new(OsStr::from_bytes(&file));
            if self.drops_privileges && program::grants_privileges(file) {
                self.trace.note_incident(Incident::LostPrivileges(file.display().to_string()));
            }
            match program::interpreter_of(file) {
                Some(next) if next.starts_with(b"/") => program = next,
                Some(_) => return self.unseen("a script names its interpreter by a relative path"),
                None => return,
            }
        }
    }

    fn connect(&self, call: &seccomp_notif) -> io::Result<()> {
        let mut address = [0; size_of::<libc::sockaddr_un>()];
        let length = address.len().min(call.data.args[2] as u32 as usize);
        read_memory(call.pid, call.data.args[1], &mut address[..length])?;
        let name = address[2..].trim_end_with(|letter| letter == '\0');
        if c_int::from(u16::from_ne_bytes([address[0], address[1]])) != libc::AF_UNIX
            || NAME_SERVICES.iter().any(|service| name.contains_str(service))
        {
            return Ok(());
        }
        let name = name.strip_prefix(b"\0").unwrap_or(name);
        self.trace.note_incident(Incident::Server(name.to_str_lossy().into_owned()));
        Ok(())
    }

    fn input(&mut self, process: u32) -> io::Result<()> {
        if self.reader == process {
            return Ok(());
        }
        let identity = |path: &str| std::fs::metadata(path).map(|file| (file.dev(), file.ino()));
        let theirs = identity(&format!("/proc/{process}/fd/0"))?;
        if Some(theirs) == identity("/proc/self/fd/0").ok() && Some(theirs) != identity("/dev/null").ok() {
            self.trace.note_incident(Incident::Terminal);
        }
        self.reader = process;
        Ok(())
    }
}

/// A signal can cut short a call that waits for us, and `dash` then takes `test -f` for false because a background
/// command has just ended. It waits for children with `sigsuspend`, so having its other calls restarted changes nothing.
///
/// `action` is the C library's copy of the shell's request: the handler, and then the flags.
fn restart_after_sigchld(process: u32, action: u64) -> io::Result<()> {
    let program = if action == 0 { Vec::new() } else { link_of(process, "exe")? };
    if !["/dash", "/ash", "/busybox"].iter().any(|name| program.ends_with(name.as_bytes())) {
        return Ok(());
    }
    let (address, mut flags) = (action.wrapping_add(8), [0; 8]);
    read_memory(process, address, &mut flags)?;
    let mut flags = (u64::from_ne_bytes(flags) | libc::SA_RESTART as u64).to_ne_bytes();
    let ours = libc::iovec { iov_base: flags.as_mut_ptr().cast(), iov_len: flags.len() };
    let theirs = libc::iovec { iov_base: std::ptr::without_provenance_mut(address as usize), ..ours };
    // SAFETY: `ours` describes `flags`, and nothing in this process is written.
    let written = unsafe { libc::process_vm_writev(process as libc::pid_t, &ours, 1, &theirs, 1, 0) };
    if written < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn link_of(process: u32, entry: &str) -> io::Result<Vec<u8>> {
    Ok(std::fs::read_link(format!("/proc/{process}/{entry}"))?.into_os_string().into_vec())
}

fn read_memory(process: u32, address: u64, into: &mut [u8]) -> io::Result<()> {
    let ours = libc::iovec { iov_base: into.as_mut_ptr().cast(), iov_len: into.len() };
    let theirs =
        libc::iovec { iov_base: std::ptr::without_provenance_mut(address as usize), iov_len: into.len() };
    // SAFETY: `ours` describes `into`. The other address is the kernel's to check.
    let read = unsafe { libc::process_vm_readv(process as libc::pid_t, &ours, 1, &theirs, 1, 0) };
    if read < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn read_string(process: u32, mut address: u64) -> io::Result<Vec<u8>> {
    const PAGE: u64 = 4096;
    let (mut text, mut buffer) = (Vec::new(), [0; 256]);
    while text.len() < libc::PATH_MAX as usize {
        // The next page may not be mapped.
        let piece = &mut buffer[..(PAGE - address % PAGE).min(256) as usize];
        read_memory(process, address, piece)?;
        let end = piece.find_byte(0);
        text.extend_from_slice(&piece[..end.unwrap_or(piece.len())]);
        if end.is_some() {
            return Ok(text);
        }
        address = address.wrapping_add(piece.len() as u64);
    }
    Err(io::ErrorKind::InvalidFilename.into())
}
