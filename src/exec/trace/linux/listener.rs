//! The descriptor on which the kernel reports filtered calls, and waits for leave to go on with them.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use libc::{seccomp_notif, seccomp_notif_resp};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::exec::os::CLOSED_FIRST;

/// The process and its tracer take turns on one core, which makes a call several times cheaper. Since Linux 6.6.
const SYNCHRONOUS_WAKE_UP: libc::c_ulong = 1;

pub struct Listener(OwnedFd);

#[derive(PartialEq)]
pub enum Turn {
    GoesOn,
    /// No process is under the filter any more.
    AllEnded,
}

impl Drop for Listener {
    fn drop(&mut self) {
        CLOSED_FIRST.lock().retain(|&fd| fd != self.0.as_raw_fd());
    }
}

impl Listener {
    pub fn new(fd: OwnedFd) -> Self {
        // SAFETY: the request takes a number, and no pointer. An older kernel refuses it.
        unsafe { libc::ioctl(fd.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SET_FLAGS, SYNCHRONOUS_WAKE_UP) };
        Self(fd)
    }

    /// Waits for one call, shows it to `look`, and lets it go on unchanged.
    pub fn answer(&self, timeout: Option<Duration>, look: impl FnOnce(&seccomp_notif)) -> Turn {
        let mut waiting = [PollFd::new(&self.0, PollFlags::IN)];
        let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout).ok());
        let _ = poll(&mut waiting, timeout.as_ref());
        let events = waiting[0].revents();
        if !events.contains(PollFlags::IN) {
            let has_ended = events.intersects(PollFlags::HUP | PollFlags::NVAL);
            return if has_ended { Turn::AllEnded } else { Turn::GoesOn };
        }
        self.answer_waiting(look);
        Turn::GoesOn
    }

    /// The same for a call that is known to have come.
    pub fn answer_waiting(&self, look: impl FnOnce(&seccomp_notif)) {
        // SAFETY: the structure is plain numbers, and the kernel wants it zeroed.
        let mut call: seccomp_notif = unsafe { std::mem::zeroed() };
        // SAFETY: the request fills one such structure. It fails if a signal took the caller away meanwhile.
        if unsafe { libc::ioctl(self.0.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_RECV, &raw mut call) } == 0 {
            look(&call);
            let flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32;
            let reply = seccomp_notif_resp { id: call.id, val: 0, error: 0, flags };
            let send = || {
                // SAFETY: the request reads one such structure. It fails if the caller has been killed.
                unsafe { libc::ioctl(self.0.as_raw_fd(), libc::SECCOMP_IOCTL_NOTIF_SEND, &raw const reply) }
            };
            while send() != 0 && std::io::Error::last_os_error().kind() == std::io::ErrorKind::Interrupted {}
        }
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
