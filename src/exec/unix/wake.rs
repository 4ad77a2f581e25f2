//! Waiting on descriptors in a way that another thread can cut short.
//!
//! Each waiting thread has one pipe for its lifetime, so a wait costs no set-up. Wake-ups are rare
//! and go to all threads; each then looks at its own condition again.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use smallvec::SmallVec;

struct Waker {
    reader: File,
    writer: File,
}

static WAKERS: Mutex<Vec<Weak<Waker>>> = Mutex::new(Vec::new());

thread_local! {
    static WAKER: Option<Arc<Waker>> = Waker::register().ok();
}

/// How often a thread that could get no pipe looks at its condition.
const WITHOUT_WAKER: Duration = Duration::from_millis(20);

impl Waker {
    fn register() -> io::Result<Arc<Waker>> {
        let (reader, writer) = super::pipe()?;
        rustix::io::ioctl_fionbio(&writer, true)?;
        let waker = Arc::new(Waker { reader, writer });
        let mut wakers = WAKERS.lock();
        wakers.retain(|waker| waker.strong_count() > 0);
        wakers.push(Arc::downgrade(&waker));
        Ok(waker)
    }
}

pub fn wake_waiters() {
    for waker in WAKERS.lock().iter().filter_map(Weak::upgrade) {
        // A full pipe wakes its thread just as well.
        let _ = (&waker.writer).write(&[0]);
    }
}

/// Call before first looking at a condition, so that no wake-up after that look is lost.
pub fn prepare_to_wait() {
    WAKER.with(|_| ());
}

/// Waits until one of `fds` is readable or closed, a wake-up comes, or the time is over.
/// Bit `i` of the result says that `fds[i]` is ready.
pub fn wait_readable(fds: &[BorrowedFd], timeout: Option<Duration>) -> u32 {
    WAKER.with(|waker| {
        let timeout = timeout.or(waker.is_none().then_some(WITHOUT_WAKER));
        let watched = fds.iter().copied().chain(waker.iter().map(|waker| waker.reader.as_fd()));
        let mut entries: SmallVec<[libc::pollfd; 5]> =
            watched.map(|fd| libc::pollfd { fd: fd.as_raw_fd(), events: libc::POLLIN, revents: 0 }).collect();
        let milliseconds = timeout.map_or(-1, |time| time.as_micros().div_ceil(1000) as libc::c_int);
        // SAFETY: the pointer and length describe `entries`. After a failure (EINTR) none is marked ready.
        unsafe { libc::poll(entries.as_mut_ptr(), entries.len() as libc::nfds_t, milliseconds) };
        if let Some(waker) = waker
            && entries[fds.len()].revents != 0
        {
            let _ = (&waker.reader).read(&mut [0; 256]);
        }
        (0..fds.len()).filter(|&index| entries[index].revents != 0).map(|index| 1 << index).sum()
    })
}
