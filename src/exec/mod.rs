//! Processes, their streams and environment, signals and job tokens. Knows nothing of rules or shells.
//!
//! Many threads run commands side by side, so nothing here changes the state of omk's own process:
//! the directory, the environment and the standard streams are arguments of each spawn.

mod cancel;
mod command;
mod env;
mod interrupt;
mod overlay;
mod program_names;
mod status;
mod stream;
#[cfg(all(test, unix))]
mod tests;
mod tokens;
mod trace;

#[cfg(unix)]
mod unix;
#[cfg(unix)]
use unix as os;
#[cfg(windows)]
mod windows;
#[cfg(windows)]
use windows as os;

pub use cancel::Cancel;
pub use command::{Command, find_program, program_candidates};
pub use env::Env;
pub use interrupt::{clear_interrupt, interrupted, on_interrupt};
pub use os::affordable_jobs;
#[cfg(unix)]
pub use os::exit;
pub use os::{PATH_SEPARATOR, ProcessGroup, die_of, send_signal, signal_number, take_over_terminal};
pub use overlay::{draw_overlay, erase_overlay};
pub use program_names::{Backend, Binutil, Family, Generator};
pub use status::{Signal, Status};
#[cfg(not(unix))]
pub use std::process::exit;
pub use stream::{Capture, Io, Sink, Stream};
pub use tokens::{JOBSERVER_VARIABLE, Token, Tokens};
pub use trace::{Accesses, Incident, Listed, Trace, Use, serve_as_keeper_if_asked};
