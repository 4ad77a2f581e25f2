//! Looks after a daemon that a traced command left behind.
//!
//! The filter cannot be removed, and its calls fail once nobody answers them. So a process that outlives omk lets
//! them all through, and ends with the daemon.

use std::os::fd::AsFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};

use super::listener::{Listener, Turn};

/// The keeper's own name, which `ps` shows. The listener is its standard input.
const NAME: &str = "omk-trace-keeper";

/// This program's `main` asks whether it is a keeper.
static CAN_BE_KEEPER: AtomicBool = AtomicBool::new(false);

pub fn serve_as_keeper_if_asked() {
    CAN_BE_KEEPER.store(true, Ordering::Relaxed);
    if std::env::args_os().next().is_some_and(|name| name == NAME) {
        if let Ok(fd) = std::io::stdin().as_fd().try_clone_to_owned() {
            let_all_through(&Listener::new(fd));
        }
        std::process::exit(0);
    }
}

fn let_all_through(listener: &Listener) {
    while listener.answer(None, |_| {}) == Turn::GoesOn {}
}

pub fn hand_over(listener: Listener) {
    let mut keeper = None;
    if CAN_BE_KEEPER.load(Ordering::Relaxed)
        && let Ok(fd) = listener.as_fd().try_clone_to_owned()
    {
        let mut command = Command::new("/proc/self/exe");
        // A group of its own spares it the Ctrl-C that is meant for the build.
        command.arg0(NAME).env_clear().current_dir("/").process_group(0);
        keeper = command.stdin(fd).stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok();
    }
    let see_it_out = move || match keeper {
        Some(mut keeper) => {
            drop(listener);
            let _ = keeper.wait();
        }
        None => let_all_through(&listener),
    };
    let _ = std::thread::Builder::new().name("keeper".into()).spawn(see_it_out);
}
