//! Waiting on handles in a way that another thread can cut short.
//!
//! Each waiting thread has one event for its lifetime. Wake-ups are rare and go to all threads; each then looks
//! at its own condition again.

use std::io;
use std::os::windows::io::{AsRawHandle, BorrowedHandle, OwnedHandle};
use std::ptr::null;
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use smallvec::SmallVec;
use windows_sys::Win32::Foundation::HANDLE;
use windows_sys::Win32::System::Threading::{CreateEventW, INFINITE, SetEvent, WaitForMultipleObjects};

static WAKERS: Mutex<Vec<Weak<OwnedHandle>>> = Mutex::new(Vec::new());

thread_local! {
    static WAKER: Option<Arc<OwnedHandle>> = register().ok();
}

/// How often a thread that could get no event looks at its condition.
const WITHOUT_WAKER: Duration = Duration::from_millis(20);

/// An event that is not set. Unless it is `sticky`, a wait resets it.
pub fn event(sticky: bool) -> io::Result<OwnedHandle> {
    // SAFETY: both pointers may be null, and the handle is new.
    unsafe { super::own(CreateEventW(null(), sticky.into(), 0, null())) }
}

fn register() -> io::Result<Arc<OwnedHandle>> {
    let waker = Arc::new(event(false)?);
    let mut wakers = WAKERS.lock();
    wakers.retain(|waker| waker.strong_count() > 0);
    wakers.push(Arc::downgrade(&waker));
    Ok(waker)
}

pub fn wake_waiters() {
    for waker in WAKERS.lock().iter().filter_map(Weak::upgrade) {
        // SAFETY: the handle is open.
        unsafe { SetEvent(waker.as_raw_handle()) };
    }
}

/// Call before first looking at a condition, so that no wake-up after that look is lost.
pub fn prepare_to_wait() {
    WAKER.with(|_| ());
}

/// Waits until one of `handles` is signalled, a wake-up comes, or the time is over. Gives the first signalled one.
pub fn wait_for_any(handles: &[BorrowedHandle<'_>], timeout: Option<Duration>) -> Option<usize> {
    WAKER.with(|waker| {
        let timeout = timeout.or(waker.is_none().then_some(WITHOUT_WAKER));
        let waker = waker.iter().map(|waker| waker.as_raw_handle());
        let watched: SmallVec<[HANDLE; 4]> =
            handles.iter().map(AsRawHandle::as_raw_handle).chain(waker).collect();
        let milliseconds = timeout.map_or(INFINITE, |time| time.as_micros().div_ceil(1000) as u32);
        // SAFETY: the pointer and length describe `watched`, whose handles are open.
        let index =
            unsafe { WaitForMultipleObjects(watched.len() as u32, watched.as_ptr(), 0, milliseconds) };
        Some(index as usize).filter(|&index| index < handles.len())
    })
}
