//! Paths and stats on Unix.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::fs::{AtFlags, FileType, Mode, OFlags, Stat};
use rustix::time::{ClockId, clock_gettime};

use crate::counters::Counter;
use crate::fs::links::OwnStat;
use crate::fs::{Kind, PathId, Stamp, Symbol};

pub use std::env::current_dir;

pub const SEPARATOR: u8 = b'/';

pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    std::fs::rename(from, to)
}

pub fn is_separator(byte: u8) -> bool {
    byte == SEPARATOR
}

pub fn is_absolute(text: &[u8]) -> bool {
    text.first() == Some(&SEPARATOR)
}

pub fn is_null_device(text: &[u8]) -> bool {
    text == b"/dev/null"
}

/// The root that `text` starts from, and the rest of it; `None` if it is relative to `_from`.
pub fn split_root(text: &[u8], _from: Option<PathId>) -> Option<(Symbol, &[u8])> {
    text.strip_prefix(b"/").map(|rest| (Symbol::new("/"), rest))
}

pub fn os_string(bytes: Vec<u8>) -> OsString {
    OsString::from_vec(bytes)
}

/// A name that a program has printed.
pub fn printed_name(name: &[u8]) -> Cow<'_, [u8]> {
    Cow::Borrowed(name)
}

pub fn bytes_of(text: &OsStr) -> Cow<'_, [u8]> {
    Cow::Borrowed(text.as_bytes())
}

/// The clock that the kernel stamps files with, in nanoseconds since 1970.
pub fn file_clock() -> i64 {
    #[cfg(target_os = "linux")]
    let (now, lag) = (clock_gettime(ClockId::RealtimeCoarse), 0);
    // Elsewhere the files' clock cannot be read, and is up to a tick behind this one.
    #[cfg(not(target_os = "linux"))]
    let (now, lag) = (clock_gettime(ClockId::Realtime), 10_000_000);
    nanoseconds(now.tv_sec, now.tv_nsec) - lag
}

fn nanoseconds(seconds: impl TryInto<i64>, nanoseconds: impl TryInto<i64>) -> i64 {
    let whole = seconds.try_into().unwrap_or(i64::MAX).saturating_mul(1_000_000_000);
    whole.saturating_add(nanoseconds.try_into().unwrap_or(0))
}

fn to_stamp(stat: rustix::io::Result<Stat>) -> Stamp {
    let Ok(stat) = stat else { return Stamp::MISSING };
    let kind = match FileType::from_raw_mode(stat.st_mode) {
        FileType::RegularFile if stat.st_mode & 0o111 != 0 => Kind::Executable,
        FileType::RegularFile => Kind::File,
        FileType::Directory => Kind::Directory,
        _ => Kind::Special,
    };
    Stamp {
        size: stat.st_size.try_into().unwrap_or(0),
        modified: nanoseconds(stat.st_mtime, stat.st_mtime_nsec),
        changed: nanoseconds(stat.st_ctime, stat.st_ctime_nsec),
        inode: (stat.st_ino ^ (stat.st_ino >> 32)) as u32,
        #[allow(clippy::unnecessary_cast, reason = "a mode has 16 bits only on macOS")]
        permissions: (stat.st_mode & 0o7777) as u16,
        kind,
    }
}

/// The untrimmed stamp of `path`, past every cache. What cannot be reached is missing.
pub fn stamp(path: PathId) -> Stamp {
    Counter::Stats.bump();
    to_stamp(rustix::fs::stat(&path.to_bytes()[..]))
}

pub fn own_stat(metadata: &std::fs::Metadata) -> OwnStat {
    OwnStat {
        is_symlink: metadata.is_symlink(),
        is_dir: metadata.is_dir(),
        names: metadata.nlink(),
        modified: nanoseconds(metadata.mtime(), metadata.mtime_nsec()),
        changed: nanoseconds(metadata.ctime(), metadata.ctime_nsec()),
    }
}

/// A listing here has only names, and a stat is cheap.
pub const LISTINGS_HAVE_STAMPS: bool = false;

pub fn list_stamps(_dir: PathId, _visit: impl FnMut(&[u8], Option<Stamp>)) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Does something to a file. No other program can keep it to itself, so there is nothing to wait for.
pub fn patiently<T>(mut operation: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    operation()
}

/// A directory held open for taking the stamps of many of its files.
pub struct OpenDir {
    /// Without it, as when the directory may be entered but not read, files are reached by their whole paths.
    handle: Option<OwnedFd>,
    path: PathId,
    stats: u64,
}

impl OpenDir {
    pub fn open(path: PathId) -> Self {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        Self { handle: rustix::fs::open(path.to_bytes(), flags, Mode::empty()).ok(), path, stats: 0 }
    }

    /// The untrimmed stamp of the directory's entry `name`.
    pub fn stamp(&mut self, name: &[u8]) -> Stamp {
        let Some(handle) = &self.handle else { return stamp(self.path.join(name)) };
        self.stats += 1;
        to_stamp(rustix::fs::statat(handle, name, AtFlags::empty()))
    }
}

impl Drop for OpenDir {
    fn drop(&mut self) {
        // Counted in one go, so that threads do not fight over the counter.
        Counter::Stats.add(self.stats);
    }
}
