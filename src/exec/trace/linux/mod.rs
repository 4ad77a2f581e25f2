//! Starts a command under the seccomp filter, and answers its calls.

mod calls;
mod filter;
mod keeper;
mod listener;
mod program;

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::sync::{OnceLock, mpsc};
use std::time::{Duration, Instant};

use libc::pid_t;
use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd, poll};

use super::{Incident, Trace};
use crate::exec::Command;
use crate::exec::os::CLOSED_FIRST;
use calls::Decoder;
pub use keeper::serve_as_keeper_if_asked;
use listener::{Listener, Turn};

/// How long the other processes of a command may take to end after it, before they count as left behind.
const LINGER: Duration = Duration::from_millis(100);

/// A filter cannot be taken off a thread, so each is put on a new one that does nothing else.
fn filtered_thread() -> std::thread::Builder {
    std::thread::Builder::new().name("traced".into()).stack_size(256 << 10)
}

pub fn obstacle() -> Option<&'static str> {
    static OBSTACLE: OnceLock<Option<String>> = OnceLock::new();
    let try_it = || {
        let tried = filtered_thread().spawn(|| filter::install(false).map(drop));
        match tried.and_then(|thread| thread.join().unwrap_or(Ok(()))) {
            Ok(()) => None,
            Err(error) if error.raw_os_error() == Some(libc::EBUSY) => {
                Some("omk is being traced itself".to_owned())
            }
            Err(error) => Some(format!("this system does not allow tracing through seccomp: {error}")),
        }
    };
    OBSTACLE.get_or_init(try_it).as_deref()
}

/// Our end of one traced command. It must be served until the command has ended, and then dropped.
pub struct Tracer {
    /// `None` once every process has ended.
    listener: Option<Listener>,
    decoder: Decoder,
    /// Keeps the thread that started the command, since a process can ask to be killed when its parent thread ends.
    parent: Option<mpsc::Sender<()>>,
}

impl Tracer {
    /// Calls `spawn` on a thread that is under the filter, so that the process inherits it. Where that is refused,
    /// the command runs untraced, and `trace` is told.
    pub fn start(
        trace: &Trace,
        command: &Command,
        spawn: impl Fn() -> io::Result<pid_t> + Clone + Send + 'static,
    ) -> io::Result<(pid_t, Option<Tracer>)> {
        let spawned = std::sync::Arc::new(eventfd(0, EventfdFlags::CLOEXEC)?);
        let (send_listener, listener) = mpsc::channel();
        let (send_pid, pid) = mpsc::channel();
        let (parent, release) = mpsc::channel::<()>();
        let (signal, spawn_filtered) = (spawned.clone(), spawn.clone());
        filtered_thread().spawn(move || {
            let installed = filter::install(true);
            let is_filtered = installed.is_ok();
            CLOSED_FIRST.lock().extend(installed.iter().map(|installed| installed.listener.as_raw_fd()));
            let _ = send_listener.send(installed);
            if is_filtered {
                let _ = send_pid.send(spawn_filtered());
                let _ = rustix::io::write(&*signal, &1u64.to_ne_bytes());
                let _ = release.recv();
            }
        })?;
        let installed = match listener.recv().map_err(io::Error::other)? {
            Ok(installed) => installed,
            Err(error) => {
                trace.note_incident(Incident::Unseen(format!("the tracer could not be set up: {error}")));
                return Ok((spawn()?, None));
            }
        };
        let cwd = command.cwd.as_os_str().as_bytes().to_vec();
        let decoder = Decoder::new(trace.clone(), cwd, installed.drops_privileges);
        let listener = Some(Listener::new(installed.listener));
        let mut tracer = Tracer { listener, decoder, parent: Some(parent) };
        // `posix_spawn` returns only after the `execve`, which waits for us.
        while let Some(listener) = tracer.descriptor() {
            let mut waiting =
                [listener, spawned.as_fd()].map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN));
            let _ = poll(&mut waiting, None);
            if !waiting[1].revents().is_empty() {
                break;
            }
            tracer.serve_within(Duration::ZERO);
        }
        Ok((pid.recv().map_err(io::Error::other)??, Some(tracer)))
    }

    /// Readable when there is something to [serve](Self::serve).
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.listener.as_ref().map(AsFd::as_fd)
    }

    /// To be called only when the descriptor is ready. While the parent thread lives, that can only mean a call.
    pub fn serve(&mut self) {
        if let Some(listener) = &self.listener {
            listener.answer_waiting(|call| self.decoder.note(call));
        }
    }

    fn serve_within(&mut self, timeout: Duration) {
        let Some(listener) = &self.listener else { return };
        if listener.answer(Some(timeout), |call| self.decoder.note(call)) == Turn::AllEnded {
            self.listener = None;
        }
    }
}

impl Drop for Tracer {
    fn drop(&mut self) {
        self.parent = None;
        let deadline = Instant::now() + LINGER;
        while self.listener.is_some() && Instant::now() < deadline {
            self.serve_within(deadline.saturating_duration_since(Instant::now()));
        }
        if let Some(listener) = self.listener.take() {
            self.decoder.trace.note_incident(Incident::LeftProcess);
            keeper::hand_over(listener);
        }
    }
}
