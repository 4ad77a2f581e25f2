//! What lies behind a channel, and what the observer is told about the bytes that pass.

use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::Arc;

use parking_lot::Mutex;

use super::PATIENCE;
use crate::exec::{self, Io, Stream};
use crate::fs::{Observer, PathId, Stdio};
use crate::os::net::Socket;
use crate::os::ops::{self, Readiness};

#[derive(Clone, Copy)]
pub enum Standard {
    Input,
    Output,
    Error,
}

impl Standard {
    fn of(self, io: &Io) -> &Stream {
        match self {
            Standard::Input => &io.stdin,
            Standard::Output => &io.stdout,
            Standard::Error => &io.stderr,
        }
    }
}

/// What the observer knows about an open file.
#[derive(Clone, Copy)]
pub enum Tracking {
    /// Its content was observed as it was opened, so reads need no report.
    Observed,
    /// Reads are answers, and writes change this file.
    Path(PathId),
    /// A pipe: reads are answers, and writes are effects.
    Nameless,
}

#[derive(Clone)]
pub(super) enum Device {
    Standard(Standard),
    File(Arc<File>, Tracking),
    Socket(Arc<Socket>),
    /// All the input is in the channel's buffer.
    Text,
    Memory(Arc<Mutex<Vec<u8>>>),
    Closed,
}

/// A read of the terminal would outlast Ctrl-C, which omk catches.
fn await_own_input() -> io::Result<()> {
    let Ok(stdin) = ops::standard_file(io::stdin()) else { return Ok(()) };
    while ops::poll(&[(&stdin, Readiness::Read)], PATIENCE).is_ok_and(|ready| ready == [false]) {
        if exec::interrupted().is_some() {
            return Err(io::Error::other("interrupted"));
        }
    }
    Ok(())
}

impl Device {
    fn unusable(&self) -> io::Error {
        io::Error::other(if matches!(self, Device::Closed) {
            "the channel is closed"
        } else {
            "it is a string"
        })
    }

    pub fn read(&self, buffer: &mut [u8], io: &Io, observer: &Observer) -> io::Result<usize> {
        let result = match self {
            Device::File(file, Tracking::Observed) => return (&**file).read(buffer),
            Device::File(file, _) => (&**file).read(buffer),
            Device::Standard(which) if let Stream::Stdin = which.of(io) => {
                await_own_input().and_then(|()| (&Stream::Stdin).read(buffer))
            }
            Device::Standard(which) => which.of(io).read(buffer),
            Device::Socket(socket) => (&socket.handle).read(buffer),
            Device::Text | Device::Memory(_) | Device::Closed => return Err(self.unusable()),
        };
        observer.answer(&buffer[..*result.as_ref().unwrap_or(&0)]);
        result
    }

    pub fn write(&self, bytes: &[u8], io: &Io, observer: &Observer) -> io::Result<()> {
        let result = match self {
            Device::Standard(which) => which.of(io).write_bytes(bytes),
            Device::File(file, _) => (&**file).write_all(bytes),
            Device::Socket(socket) => (&socket.handle).write_all(bytes),
            Device::Memory(text) => return text.lock().write_all(bytes),
            Device::Text | Device::Closed => return Err(self.unusable()),
        };
        match self {
            Device::Standard(which) if let Stream::Stdout = which.of(io) => {
                observer.printed(Stdio::Out, bytes)
            }
            Device::Standard(which) if let Stream::Stderr = which.of(io) => {
                observer.printed(Stdio::Err, bytes)
            }
            Device::File(_, Tracking::Path(path)) => observer.wrote(*path),
            _ => observer.effect(),
        }
        result
    }

    pub fn stream(&self, io: &Io) -> io::Result<Stream> {
        match self {
            Device::Standard(which) => Ok(which.of(io).clone()),
            Device::Memory(text) => {
                let text = Arc::clone(text);
                Ok(Stream::sink(move |bytes| text.lock().extend_from_slice(bytes)))
            }
            _ => self.file(io).map(Stream::File),
        }
    }

    pub fn file(&self, io: &Io) -> io::Result<Arc<File>> {
        let duplicate = match self {
            Device::File(file, _) => return Ok(Arc::clone(file)),
            Device::Socket(socket) => ops::socket_as_file(&socket.handle),
            Device::Standard(which) => match which.of(io) {
                Stream::File(file) => return Ok(Arc::clone(file)),
                Stream::Stdin => ops::standard_file(io::stdin()),
                Stream::Stdout => ops::standard_file(io::stdout()),
                Stream::Stderr => ops::standard_file(io::stderr()),
                _ => Err(io::Error::other("no file lies behind it")),
            },
            Device::Text | Device::Memory(_) | Device::Closed => Err(self.unusable()),
        };
        duplicate.map(Arc::new)
    }
}
