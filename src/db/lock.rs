//! `.omakedb.lock`: builds of one project take turns, also with OMake.

use std::fs::{File, OpenOptions};
use std::io;
use std::time::Duration;

use parking_lot::Mutex;

use crate::diagnostic::Diagnostic;
use crate::exec::Cancel;
use crate::fs::{LOCK_NAME, PathId, sys};

/// Waiting in the system call instead could not be cancelled.
const RETRY_AFTER: Duration = Duration::from_millis(20);

/// The system's lock belongs to the whole process, so builds within one are kept apart here.
static HELD: Mutex<Vec<PathId>> = Mutex::new(Vec::new());

/// Held until dropped, or until the process ends in any way.
pub struct Lock {
    /// `None` within the build that holds it.
    held: Option<(File, Claim)>,
}

struct Claim(PathId);

impl Claim {
    fn take(path: PathId) -> Option<Self> {
        let mut held = HELD.lock();
        (!held.contains(&path)).then(|| {
            held.push(path);
            Self(path)
        })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        HELD.lock().retain(|&path| path != self.0);
    }
}

/// How to wait for another build.
pub struct Wait<'a> {
    pub cancel: &'a Cancel,
    /// Gets one line on whom we wait for.
    pub announce: &'a dyn Fn(String),
    /// If the holder has started this process, go on without the lock.
    pub allows_nesting: bool,
}

impl Lock {
    pub fn acquire(root: PathId, wait: &Wait<'_>) -> Result<Self, Diagnostic> {
        let path = root.join(LOCK_NAME);
        let mut announced = None;
        loop {
            let holder = match Self::attempt(path) {
                Ok(Ok(lock)) => return Ok(lock),
                Ok(Err(holder)) => holder,
                Err(error) => return Err(Diagnostic::new(format!("cannot lock {path}: {error}"))),
            };
            if let Some(holder) = holder.filter(|&holder| announced != Some(holder)) {
                if sys::descends_from(holder) {
                    if wait.allows_nesting {
                        return Ok(Self { held: None });
                    }
                    let message =
                        format!("this project is being built by process {holder}, which started this omk");
                    return Err(Diagnostic::new(message).with_help(
                        "each would wait for the other: make the targets dependencies of the rule instead",
                    ));
                }
                let name = sys::process_name(holder).map(|name| format!(" ({name})")).unwrap_or_default();
                (wait.announce)(format!(
                    "waiting for process {holder}{name}, which is building this project"
                ));
                announced = Some(holder);
            }
            if wait.cancel.is_cancelled() {
                return Err(Diagnostic::new("stopped while waiting for another build of this project"));
            }
            std::thread::sleep(RETRY_AFTER);
        }
    }

    pub fn is_nested(&self) -> bool {
        self.held.is_none()
    }

    /// The lock, or the process that holds it if that is known.
    fn attempt(path: PathId) -> io::Result<Result<Self, Option<u32>>> {
        let Some(claim) = Claim::take(path) else { return Ok(Err(None)) };
        let file = sys::patiently(|| {
            OpenOptions::new().read(true).write(true).create(true).truncate(false).open(path.to_path_buf())
        })?;
        Ok(sys::try_lock(&file, path)?.map(|()| Self { held: Some((file, claim)) }))
    }
}
