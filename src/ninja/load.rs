//! `-l`: holds commands back while the machine is busy.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crate::exec::Cancel;
use crate::os::machine::load_average;

const LOOK_AGAIN_AFTER: Duration = Duration::from_millis(20);

/// Counts the commands that run.
#[derive(Default)]
pub struct Throttle(AtomicUsize);

pub struct Running<'a>(&'a Throttle);

impl Throttle {
    /// Waits until the load is below `limit`. A command that would be the only one never waits.
    pub fn admit(&self, limit: f64, cancel: &Cancel) -> Running<'_> {
        loop {
            if self.0.compare_exchange(0, 1, Ordering::SeqCst, Ordering::SeqCst).is_ok() {
                return Running(self);
            }
            if cancel.is_cancelled() || load_average().is_none_or(|load| load < limit) {
                self.0.fetch_add(1, Ordering::SeqCst);
                return Running(self);
            }
            std::thread::sleep(LOOK_AGAIN_AFTER);
        }
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Ordering::SeqCst);
    }
}
