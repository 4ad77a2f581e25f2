//! The seccomp program that picks out the calls in [`CALLS`], and putting it on a thread.

use std::io;
use std::os::fd::{FromRawFd, OwnedFd, RawFd};
use std::sync::LazyLock;

use libc::{BPF_ABS, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET, BPF_W};
use libc::{c_long, c_ulong, sock_filter, sock_fprog};

use super::calls::{ARCHITECTURE, CALLS, FOREIGN_NUMBERS};

pub struct Installed {
    pub listener: OwnedFd,
    /// Set-user-id programs gain nothing under it. Only root is spared that.
    pub drops_privileges: bool,
}

// Offsets into the kernel's `seccomp_data`, for a little-endian machine.
const NUMBER: u32 = 0;
const ARCH: u32 = 4;
const fn argument(index: u32) -> u32 {
    16 + 8 * index
}

const fn load(offset: u32) -> sock_filter {
    sock_filter { code: (BPF_LD | BPF_W | BPF_ABS) as u16, jt: 0, jf: 0, k: offset }
}

/// Skips `yes` instructions if the test holds, and `no` otherwise.
const fn jump(test: u32, value: u32, yes: u8, no: u8) -> sock_filter {
    sock_filter { code: (BPF_JMP | test | BPF_K) as u16, jt: yes, jf: no, k: value }
}

const fn give(action: u32) -> sock_filter {
    sock_filter { code: (BPF_RET | BPF_K) as u16, jt: 0, jf: 0, k: action }
}

const ALLOW: sock_filter = give(libc::SECCOMP_RET_ALLOW);
const NOTIFY: sock_filter = give(libc::SECCOMP_RET_USER_NOTIF);

/// For frequent calls that mostly name no file: what decides, once the number has matched.
fn condition(number: c_long) -> Option<Vec<sock_filter>> {
    // The C library's `fstat` is a `fstatat` with an empty name.
    let unless_empty_path =
        |flags| vec![load(argument(flags)), jump(BPF_JSET, libc::AT_EMPTY_PATH as u32, 0, 1), ALLOW, NOTIFY];
    match number {
        libc::SYS_read => Some(vec![load(argument(0)), jump(BPF_JEQ, 0, 1, 0), ALLOW, NOTIFY]),
        libc::SYS_rt_sigaction => {
            Some(vec![load(argument(0)), jump(BPF_JEQ, libc::SIGCHLD as u32, 1, 0), ALLOW, NOTIFY])
        }
        super::calls::FSTATAT => Some(unless_empty_path(3)),
        libc::SYS_statx => Some(unless_empty_path(2)),
        _ => None,
    }
}

fn program() -> Vec<sock_filter> {
    let mut program = vec![load(ARCH), jump(BPF_JEQ, ARCHITECTURE, 1, 0), NOTIFY];
    program.extend([load(NUMBER), jump(BPF_JGE, FOREIGN_NUMBERS, 0, 1), NOTIFY]);
    let mut plain = Vec::new();
    for &(number, _) in CALLS {
        match condition(number) {
            Some(test) => {
                program.push(jump(BPF_JEQ, number as u32, 0, test.len() as u8));
                program.extend(test);
            }
            None => plain.push(number as u32),
        }
    }
    program.extend(
        plain.iter().zip((1..=plain.len() as u8).rev()).map(|(&number, skip)| jump(BPF_JEQ, number, skip, 0)),
    );
    program.extend([ALLOW, NOTIFY]);
    program
}

/// `Tracer` needs a listener that says when its last process has gone.
fn is_recent_kernel() -> bool {
    let system = rustix::system::uname();
    let mut parts = system.release().to_str().unwrap_or_default().split(['.', '-']);
    let mut next = || parts.next().and_then(|part| part.parse::<u32>().ok()).unwrap_or(0);
    (next(), next()) >= (5, 9)
}

/// Puts the filter on the calling thread for good. Unless `in_earnest`, it is one that lets all calls through.
pub fn install(in_earnest: bool) -> io::Result<Installed> {
    static PROGRAM: LazyLock<Vec<sock_filter>> = LazyLock::new(program);
    if CALLS.is_empty() || !is_recent_kernel() {
        return Err(io::Error::other("it takes Linux 5.9 or later, on x86-64 or AArch64"));
    }
    let instructions = if in_earnest { &PROGRAM[..] } else { &[ALLOW] };
    let program = sock_fprog { len: instructions.len() as u16, filter: instructions.as_ptr().cast_mut() };
    // Without `SPEC_ALLOW` older kernels slow the process down against speculation attacks. With
    // `WAIT_KILLABLE_RECV` (5.19) a signal cannot make a call fail that we are already looking at.
    let mut flags: c_ulong = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER
        | libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW
        | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
    let mut drops_privileges = false;
    loop {
        // SAFETY: the kernel only reads the program, which outlives the call.
        let fd = unsafe {
            libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &raw const program)
        };
        if fd >= 0 {
            // SAFETY: the descriptor is new, so it is ours.
            return Ok(Installed {
                listener: unsafe { OwnedFd::from_raw_fd(fd as RawFd) },
                drops_privileges,
            });
        }
        let error = io::Error::last_os_error();
        match error.raw_os_error() {
            Some(libc::EINVAL) if flags & libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV != 0 => {
                flags &= !libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV;
            }
            Some(libc::EACCES) if !drops_privileges => {
                drops_privileges = true;
                // SAFETY: the call takes no pointers, and holds for this thread alone.
                unsafe { libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) };
            }
            _ => return Err(error),
        }
    }
}
