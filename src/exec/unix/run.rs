//! Running a process to its end: one `poll` watches its output, its exit and cancellation.

use std::fs::{File, OpenOptions};
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use rustix::termios::{self, OptionalActions, OutputModes};
use smallvec::SmallVec;

use super::family::Family;
use super::group::Member;
use super::{signals, spawn, wake};
#[cfg(target_os = "linux")]
use crate::exec::trace::linux::Tracer;
use crate::exec::{Cancel, Command, Io, Signal, Sink, Status, Stream, interrupted};

/// How long a cancelled command may take to tidy up before it is killed.
const GRACE: Duration = Duration::from_millis(400);
/// How long output is awaited after a command's end, from children that it left behind.
const LINGER: Duration = Duration::from_millis(50);
/// How often we look for what cannot be awaited.
const TICK: Duration = Duration::from_millis(2);

pub fn run(file: &Path, command: &Command, io: &Io, cancel: &Cancel) -> io::Result<Status> {
    signals::keep_exit_statuses();
    wake::prepare_to_wait();
    let mut wiring = Wiring::default();
    let stdin = wiring.connect(&io.stdin, 0)?;
    let stdout = wiring.connect(&io.stdout, 1)?;
    let stderr =
        if io.stderr.same_as(&io.stdout) && stdout > 2 { stdout } else { wiring.connect(&io.stderr, 2)? };
    let mut process = Process::start(file, command, [stdin, stdout, stderr], cancel)?;
    drop(wiring.child_ends);
    process.outputs = wiring.outputs;
    let status = process.wait(cancel);
    process.finish_output();
    status
}

/// The descriptors made for one process.
#[derive(Default)]
struct Wiring {
    child_ends: SmallVec<[File; 2]>,
    outputs: SmallVec<[Output; 2]>,
}

/// Our end of a pipe or pseudo-terminal, and where its bytes go.
struct Output {
    source: File,
    sink: Sink,
}

impl Wiring {
    /// The descriptor that is to become the process's `target`.
    fn connect(&mut self, stream: &Stream, target: RawFd) -> io::Result<RawFd> {
        let child_end = match stream {
            Stream::Stdin if target == 0 => return Ok(0),
            Stream::Stdout if target == 1 => return Ok(1),
            Stream::Stderr if target == 2 => return Ok(2),
            Stream::Null => return null_device(),
            Stream::File(file) => return Ok(file.as_raw_fd()),
            // A copy, since the original may be overwritten first in the child.
            Stream::Stdin => io::stdin().as_fd().try_clone_to_owned()?.into(),
            Stream::Stdout => io::stdout().as_fd().try_clone_to_owned()?.into(),
            Stream::Stderr => io::stderr().as_fd().try_clone_to_owned()?.into(),
            Stream::Sink(sink) => self.feed(super::pipe()?, sink),
            Stream::Terminal(sink) => self.feed(pseudo_terminal().or_else(|_| super::pipe())?, sink),
        };
        let fd = child_end.as_raw_fd();
        self.child_ends.push(child_end);
        Ok(fd)
    }

    fn feed(&mut self, (source, child_end): (File, File), sink: &Sink) -> File {
        self.outputs.push(Output { source, sink: sink.clone() });
        child_end
    }
}

fn null_device() -> io::Result<RawFd> {
    static NULL: OnceLock<File> = OnceLock::new();
    if let Some(null) = NULL.get() {
        return Ok(null.as_raw_fd());
    }
    let null = OpenOptions::new().read(true).write(true).open("/dev/null")?;
    Ok(NULL.get_or_init(|| null).as_raw_fd())
}

/// Our end and the process's end of a terminal that is as large as omk's and changes no byte.
fn pseudo_terminal() -> io::Result<(File, File)> {
    use rustix::fs::{Mode, OFlags, open};
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let ours = open("/dev/ptmx", flags, Mode::empty())?;
    rustix::pty::grantpt(&ours)?;
    rustix::pty::unlockpt(&ours)?;
    let theirs = open(rustix::pty::ptsname(&ours, Vec::new())?, flags, Mode::empty())?;
    let mut settings = termios::tcgetattr(&theirs)?;
    settings.output_modes.remove(OutputModes::OPOST);
    termios::tcsetattr(&theirs, OptionalActions::Now, &settings)?;
    if let Ok(size) = termios::tcgetwinsize(io::stdout()).or_else(|_| termios::tcgetwinsize(io::stderr())) {
        termios::tcsetwinsize(&theirs, size)?;
    }
    Ok((ours.into(), theirs.into()))
}

/// A descriptor that becomes readable when the process ends, where the system has such a thing.
#[cfg(target_os = "linux")]
fn exit_notice(pid: libc::pid_t) -> Option<OwnedFd> {
    // SAFETY: the call takes no pointers.
    let fd = unsafe { libc::syscall(libc::SYS_pidfd_open, pid, 0) };
    // SAFETY: the descriptor is new, so it is ours.
    (fd >= 0).then(|| unsafe { OwnedFd::from_raw_fd(fd as RawFd) })
}

#[cfg(not(target_os = "linux"))]
fn exit_notice(pid: libc::pid_t) -> Option<OwnedFd> {
    // SAFETY: the queue is new, so it is ours; all zeros is a valid event, which outlives the call.
    unsafe {
        let queue = OwnedFd::from_raw_fd(Some(libc::kqueue()).filter(|&fd| fd >= 0)?);
        let mut event: libc::kevent = std::mem::zeroed();
        (event.ident, event.filter, event.flags, event.fflags) =
            (pid as _, libc::EVFILT_PROC, libc::EV_ADD, libc::NOTE_EXIT);
        (libc::kevent(queue.as_raw_fd(), &event, 1, std::ptr::null_mut(), 0, std::ptr::null()) == 0)
            .then_some(queue)
    }
}

/// Waits as `waitpid` does. Gives the process, or 0 for none yet, and its raw status.
fn wait_for(pid: libc::pid_t, options: libc::c_int) -> io::Result<(libc::pid_t, libc::c_int)> {
    loop {
        let mut status = 0;
        // SAFETY: `status` outlives the call.
        let found = unsafe { libc::waitpid(pid, &mut status, options) };
        match io::Error::last_os_error() {
            _ if found >= 0 => return Ok((found, status)),
            error if error.kind() == io::ErrorKind::Interrupted => {}
            error => return Err(error),
        }
    }
}

fn status_of(raw: libc::c_int) -> Status {
    if libc::WIFSIGNALED(raw) {
        Status::Signaled(Signal(libc::WTERMSIG(raw)))
    } else {
        Status::Exited(libc::WEXITSTATUS(raw))
    }
}

#[derive(Default)]
struct Process {
    pid: libc::pid_t,
    exit: Option<OwnedFd>,
    outputs: SmallVec<[Output; 2]>,
    #[cfg(target_os = "linux")]
    tracer: Option<Tracer>,
    _membership: Option<Member>,
}

impl Process {
    fn start(file: &Path, command: &Command, stdio: [RawFd; 3], cancel: &Cancel) -> io::Result<Process> {
        let start = |group| spawn::spawn(file, command, stdio, group);
        if let Some(group) = cancel.group() {
            let (pid, member) = group.admit(|id| start(Some(id)))?;
            return Ok(Process {
                pid,
                exit: exit_notice(pid),
                _membership: Some(member),
                ..Process::default()
            });
        }
        #[cfg(target_os = "linux")]
        if let Some(trace) = cancel.trace() {
            let (file, copy) = (file.to_owned(), command.clone());
            let (pid, tracer) =
                Tracer::start(trace, command, move || spawn::spawn(&file, &copy, stdio, None))?;
            return Ok(Process { pid, exit: exit_notice(pid), tracer, ..Process::default() });
        }
        let pid = start(None)?;
        Ok(Process { pid, exit: exit_notice(pid), ..Process::default() })
    }

    fn wait(&mut self, cancel: &Cancel) -> io::Result<Status> {
        let mut ended = false;
        while !cancel.is_cancelled() {
            if (ended || self.exit.is_none())
                && let Some(status) = self.reap(if ended { 0 } else { libc::WNOHANG })?
            {
                if !shares_interrupt(status, cancel) {
                    return Ok(status);
                }
                self.end(None);
                return Ok(Status::Cancelled);
            }
            ended = self.pump(self.exit.is_none().then_some(TICK));
        }
        self.end(Some(self.pid));
        let _ = self.reap(0);
        Ok(Status::Cancelled)
    }

    fn reap(&mut self, options: libc::c_int) -> io::Result<Option<Status>> {
        wait_for(self.pid, options).map(|(pid, raw)| (pid != 0).then(|| status_of(raw)))
    }

    /// Waits once and passes on the output that came. Returns whether the process has ended.
    fn pump(&mut self, timeout: Option<Duration>) -> bool {
        let count = self.outputs.len();
        #[allow(unused_mut, reason = "only Linux has a tracer")]
        let mut fds: SmallVec<[BorrowedFd; 4]> = self
            .outputs
            .iter()
            .map(|output| output.source.as_fd())
            .chain(self.exit.as_ref().map(AsFd::as_fd))
            .collect();
        #[cfg(target_os = "linux")]
        let first_of_tracer = fds.len();
        #[cfg(target_os = "linux")]
        fds.extend(self.tracer.as_ref().and_then(Tracer::descriptor));
        let ready = wake::wait_readable(&fds, timeout);
        drop(fds);
        #[cfg(target_os = "linux")]
        if let Some(tracer) = &mut self.tracer
            && ready & (1 << first_of_tracer) != 0
        {
            tracer.serve();
        }
        let mut bits = (0..).map(|index| ready & (1 << index) != 0);
        self.outputs.retain(|output| bits.next() == Some(false) || output.forward());
        self.exit.is_some() && ready & (1 << count) != 0
    }

    /// Asks `root` and the command's other processes to end, and kills those that do not.
    fn end(&mut self, root: Option<libc::pid_t>) {
        let mut family = Family::new(root, self.outputs.iter().filter_map(Output::name).collect());
        let by_keyboard = interrupted() == Some(Signal::INTERRUPT);
        family.signal(if by_keyboard { Signal::INTERRUPT } else { Signal::TERMINATE });
        self.exit = None;
        let deadline = Instant::now() + GRACE;
        while family.is_alive() && Instant::now() < deadline {
            self.pump(Some(TICK));
        }
        if family.is_alive() {
            family.signal(Signal::KILL);
        }
    }

    /// Reads what is left. A daemon may hold the other end for ever, so the end of the file is not awaited long.
    fn finish_output(mut self) {
        self.exit = None;
        let deadline = Instant::now() + LINGER;
        while !self.outputs.is_empty() {
            let left = deadline.saturating_duration_since(Instant::now());
            self.pump(Some(left));
            if left.is_zero() {
                break;
            }
        }
        for mut output in self.outputs {
            // Closing our end would kill the daemon with SIGPIPE at its next message.
            let discard = move || io::copy(&mut output.source, &mut io::sink());
            let _ = std::thread::Builder::new().name("daemon output".into()).spawn(discard);
        }
    }
}

/// Ctrl-C reaches omk and its commands together, and a command may die of it before omk has heard.
fn shares_interrupt(status: Status, cancel: &Cancel) -> bool {
    let looks_interrupted = [Signal::HANG_UP, Signal::INTERRUPT, Signal::TERMINATE]
        .iter()
        .any(|signal| status.code() == 128 + signal.0);
    if looks_interrupted && !cancel.is_cancelled() {
        wake::wait_readable(&[], Some(LINGER));
    }
    looks_interrupted && cancel.is_cancelled()
}

impl Output {
    /// What `/proc` calls the process's end.
    fn name(&self) -> Option<PathBuf> {
        match rustix::pty::ptsname(&self.source, Vec::new()) {
            Ok(terminal) => terminal.into_string().ok().map(PathBuf::from),
            Err(_) => self.source.metadata().ok().map(|pipe| format!("pipe:[{}]", pipe.ino()).into()),
        }
    }

    /// Returns whether more may come. One read takes all that a pipe can hold.
    fn forward(&self) -> bool {
        let mut buffer = [MaybeUninit::uninit(); 1 << 16];
        match rustix::io::read(&self.source, &mut buffer) {
            Ok(([], _)) => false,
            Ok((bytes, _)) => {
                (self.sink)(bytes);
                true
            }
            // A pseudo-terminal reports its end as an error.
            Err(error) => error == rustix::io::Errno::INTR,
        }
    }
}
