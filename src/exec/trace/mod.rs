//! Watches what commands and all their children do to files. It knows nothing of what that means for a build.
//!
//! On Linux a seccomp filter stops each system call that names a file until the thread that runs the command has
//! looked at it. Unlike a preloaded library that covers static programs and `env -i`; unlike `ptrace` it leaves
//! debuggers and sanitizers working, and costs nothing for other calls.
#![cfg_attr(not(target_os = "linux"), allow(dead_code))]

#[cfg(target_os = "linux")]
pub(super) mod linux;
mod log;
#[cfg(all(test, target_os = "linux"))]
mod tests;

use std::sync::Arc;

use parking_lot::Mutex;

use crate::fs::PathId;
use log::Log;

/// What a command is about to do to a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    /// `stat`, `access` and their like.
    Look,
    /// The same, of a symbolic link itself.
    LookAtLink,
    Read,
    /// Writing that keeps what was there, or may.
    Update,
    /// Writing that starts from an empty file.
    Overwrite,
    /// A change of mode or times.
    Adjust,
    /// Making a new entry, which fails if there is one.
    Create,
    /// Removing the entry, or putting another in its place.
    Replace,
}

/// Something that a trace cannot account for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Incident {
    /// Some calls went unseen, for this reason.
    Unseen(String),
    /// A set-user-id program ran without its rights, so the command has to run again untraced.
    LostPrivileges(String),
    LeftProcess,
    Network,
    /// It connected to this local socket.
    Server(String),
    Terminal,
}

/// A directory as a process listed it.
#[derive(Clone, Debug, PartialEq)]
pub struct Listed {
    pub dir: PathId,
    /// Sorted, and without what the commands made themselves.
    pub names: Vec<Vec<u8>>,
    pub process: u32,
}

/// What a trace comes to. Paths have their symbolic links resolved, and temporary files are left out.
#[derive(Debug, Default)]
pub struct Accesses {
    /// Files that were read or run before anything wrote to them.
    pub read: Vec<PathId>,
    /// Files of which only the status was asked.
    pub examined: Vec<PathId>,
    /// Directories that were asked about, and not just passed.
    pub directories: Vec<PathId>,
    pub absent: Vec<PathId>,
    /// Each link that was passed or read, with its target.
    pub links: Vec<(PathId, Vec<u8>)>,
    pub listed: Vec<Listed>,
    /// The directories that OCaml's tools listed, to look modules up in.
    pub load_path: Vec<PathId>,
    /// What is not as it was before: made, changed or removed.
    pub written: Vec<PathId>,
    /// Those of `written` whose earlier content was read or kept.
    pub updated: Vec<PathId>,
    /// Directories that were left through `..`, on the way to something that was not written.
    pub climbed: Vec<PathId>,
    pub incidents: Vec<Incident>,
}

/// Collects the accesses of all commands under [`Cancel::traced`](super::Cancel::traced). Clones share one log.
#[derive(Clone, Default)]
pub struct Trace(Arc<Mutex<Log>>);

impl Trace {
    pub fn new() -> Trace {
        Trace::default()
    }

    /// Whether this kind of system has a tracer at all.
    pub fn is_supported() -> bool {
        cfg!(target_os = "linux")
    }

    /// Why processes cannot be traced here, if they cannot. The first call tries it.
    pub fn obstacle() -> Option<&'static str> {
        #[cfg(target_os = "linux")]
        return linux::obstacle();
        #[cfg(not(target_os = "linux"))]
        Some("commands can only be traced on Linux")
    }

    /// For what omk does itself on a job's behalf. To be called beforehand.
    pub fn note(&self, path: PathId, usage: Use) {
        self.0.lock().note(&path.to_bytes(), usage);
    }

    /// Like [`Self::note`], for `path` and all below it.
    pub fn note_tree(&self, path: PathId, usage: Use) {
        self.0.lock().note_tree(&path.to_bytes(), usage);
    }

    pub fn note_listing(&self, dir: PathId) {
        self.0.lock().note_listing(&dir.to_bytes(), 0, Vec::new);
    }

    pub fn note_incident(&self, incident: Incident) {
        self.0.lock().note_incident(incident);
    }

    pub fn incidents(&self) -> Vec<Incident> {
        self.0.lock().incidents.clone()
    }

    /// The names that `path` has in [`Accesses`]: its own entry, and what that led to if it is an old link.
    pub fn places_of(&self, path: PathId) -> Vec<PathId> {
        self.0.lock().places_of(&path.to_bytes()).iter().filter_map(|place| PathId::absolute(place)).collect()
    }

    /// Compares what was touched with how it is now.
    pub fn accesses(&self) -> Accesses {
        self.0.lock().accesses()
    }
}

/// To be called first in `main`. If omk started this process to look after a traced daemon, it does not return.
pub fn serve_as_keeper_if_asked() {
    #[cfg(target_os = "linux")]
    linux::serve_as_keeper_if_asked();
}
