//! Channels: open files, pipes, sockets, strings and the standard streams, as values.
//!
//! Input is buffered, with any amount of look-ahead. Output is not: a scope may never be dropped, and a
//! command must see what was printed before it.

mod device;
mod reader;

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Bytes, Error, Native, Result};
use crate::exec::{Io, Stream};
use crate::fs::Observer;
use crate::os::net::Socket;
use crate::os::ops;
use device::Device;
pub use device::{Standard, Tracking};
use reader::Input;
pub use reader::{Position, Reader};

/// How long a wait for a channel lasts before it looks whether omk is to stop.
pub const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    In,
    Out,
    InOut,
}

/// A handle on a channel; its clones share the position, and are closed together.
#[derive(Clone)]
pub struct Channel {
    direction: Direction,
    state: Arc<Mutex<State>>,
}

struct State {
    name: Bytes,
    device: Device,
    input: Input,
}

impl State {
    fn failure(&self, action: &str, cause: &io::Error) -> Error {
        Error::new(ops::Error::system(action, &self.name, cause).to_string())
    }

    /// Hands a file back what was read ahead, so that its position is the one that the program expects.
    fn give_back_input(&mut self) {
        let unread = self.input.unread().len() as i64;
        if let Device::File(file, _) = &self.device
            && unread > 0
            && (&**file).seek(SeekFrom::Current(-unread)).is_ok()
        {
            self.input.discard();
        }
    }
}

impl Channel {
    fn new(name: impl AsRef<[u8]>, direction: Direction, device: Device, text: Vec<u8>) -> Channel {
        let state = State { name: Bytes::new(name.as_ref()), device, input: Input::new(text) };
        Channel { direction, state: Arc::new(Mutex::new(state)) }
    }

    /// Stands for a stream of whichever [`Io`] it is used with. Each such channel has its own input buffer.
    pub fn standard(which: Standard) -> Channel {
        let (name, direction) = match which {
            Standard::Input => ("<stdin>", Direction::In),
            Standard::Output => ("<stdout>", Direction::Out),
            Standard::Error => ("<stderr>", Direction::Out),
        };
        Channel::new(name, direction, Device::Standard(which), Vec::new())
    }

    pub fn from_text(name: impl AsRef<[u8]>, text: Vec<u8>) -> Channel {
        Channel::new(name, Direction::In, Device::Text, text)
    }

    /// Gathers its output for [`Channel::contents`].
    pub fn to_memory(name: &str) -> Channel {
        Channel::new(name, Direction::Out, Device::Memory(Arc::default()), Vec::new())
    }

    pub fn from_file(
        name: impl AsRef<[u8]>,
        direction: Direction,
        file: Arc<File>,
        tracking: Tracking,
    ) -> Channel {
        Channel::new(name, direction, Device::File(file, tracking), Vec::new())
    }

    pub fn from_socket(socket: Socket) -> Channel {
        Channel::new("<socket>", Direction::InOut, Device::Socket(Arc::new(socket)), Vec::new())
    }

    pub fn name(&self) -> Bytes {
        self.state.lock().name.clone()
    }

    /// The error that reads "cannot `action` NAME: `cause`".
    pub fn failure(&self, action: &str, cause: &io::Error) -> Error {
        self.state.lock().failure(action, cause)
    }

    /// Locks the channel for reading. Drop the reader before evaluating anything.
    pub fn reader<'a>(&'a self, io: &'a Io, observer: &'a Observer) -> Result<Reader<'a>> {
        if self.direction == Direction::Out {
            return Err(self.failure("read", &io::Error::other("it is not an input channel")));
        }
        Ok(Reader::new(self.state.lock(), io, observer))
    }

    pub fn has_buffered_input(&self) -> bool {
        !self.state.lock().input.unread().is_empty()
    }

    /// The device, to be used without the lock: a write that blocks must not hold up other threads.
    fn device(&self) -> Device {
        let mut state = self.state.lock();
        state.give_back_input();
        state.device.clone()
    }

    pub fn write(&self, bytes: &[u8], io: &Io, observer: &Observer) -> Result<()> {
        if self.direction == Direction::In {
            return Err(self.failure("write to", &io::Error::other("it is not an output channel")));
        }
        self.device().write(bytes, io, observer).map_err(|cause| self.failure("write to", &cause))
    }

    /// What a command gets when the channel is one of its standard streams.
    pub fn stream(&self, io: &Io) -> Result<Stream> {
        self.device().stream(io).map_err(|cause| self.failure("give a command", &cause))
    }

    /// Applies `operation` to the system's handle, which a channel on a string does not have.
    pub fn with_file<T>(
        &self,
        action: &str,
        io: &Io,
        operation: impl FnOnce(&Arc<File>) -> io::Result<T>,
    ) -> Result<T> {
        self.device().file(io).and_then(|file| operation(&file)).map_err(|cause| self.failure(action, &cause))
    }

    pub fn seek(&self, position: SeekFrom, io: &Io) -> Result<u64> {
        let offset = self.with_file("seek in", io, |file| (&**file).seek(position))?;
        if offset == 0 {
            self.state.lock().input = Input::new(Vec::new());
        }
        Ok(offset)
    }

    pub fn socket(&self) -> Result<Arc<Socket>> {
        match self.device() {
            Device::Socket(socket) => Ok(socket),
            _ => Err(Error::new(format!("{} is not an open socket", self.name()))),
        }
    }

    /// All that was written to a channel made by [`Channel::to_memory`].
    pub fn contents(&self) -> Result<Vec<u8>> {
        match self.device() {
            Device::Memory(text) => Ok(text.lock().clone()),
            _ => Err(Error::new(format!("{} is not an open channel to a string", self.name()))),
        }
    }

    /// Another channel to the same file, which is closed apart from this one.
    pub fn duplicate(&self) -> Channel {
        Channel::new(self.name(), self.direction, self.device(), Vec::new())
    }

    /// Makes this channel lead where `other` does.
    pub fn redirect_to(&self, other: &Channel) {
        let device = other.device();
        let mut state = self.state.lock();
        state.device = device;
        state.input.discard();
    }

    /// Sets what [`Reader::position`] reports.
    pub fn set_position(&self, name: Bytes, line: usize) {
        let mut state = self.state.lock();
        state.name = name;
        state.input.line = line;
    }

    /// The standard streams stay open, since other threads share them.
    pub fn close(&self) {
        let mut state = self.state.lock();
        if !matches!(state.device, Device::Standard(_)) {
            state.device = Device::Closed;
            state.input.discard();
        }
    }
}

impl Native for Channel {
    fn class(&self) -> &'static str {
        match self.direction {
            Direction::In => "InChannel",
            Direction::Out => "OutChannel",
            Direction::InOut => "InOutChannel",
        }
    }

    fn identity(&self) -> Bytes {
        self.name()
    }
}
