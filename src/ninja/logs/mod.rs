//! Ninja's own state, `.ninja_log` and `.ninja_deps`, which omk both reads and writes.
//!
//! So either tool can take over a tree from the other, and a build learns what a nested one has done. The files are
//! no inputs of any edge: losing one costs at most a rebuild.

mod builds;
mod deps;

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

pub use builds::{BuildLog, Entry};
pub use deps::{Deps, DepsLog};
use parking_lot::Mutex;

use crate::fs::{PathId, sys};

pub const BUILD_LOG_NAME: &str = ".ninja_log";
const DEPS_LOG_NAME: &str = ".ninja_deps";

/// Neither file is opened before it is needed.
pub struct Logs {
    pub builds: Mutex<BuildLog>,
    pub deps: Mutex<DepsLog>,
}

impl Logs {
    pub fn in_directory(dir: PathId) -> Self {
        Self {
            builds: Mutex::new(BuildLog::new(LogFile::new(dir.join(BUILD_LOG_NAME)))),
            deps: Mutex::new(DepsLog::new(LogFile::new(dir.join(DEPS_LOG_NAME)))),
        }
    }
}

/// A file that other processes may append to, or replace, at any time.
struct LogFile {
    path: PathId,
    /// Kept open, so that no replacement can get the same inode.
    open: Option<Open>,
    /// How many bytes the reader has taken in. It is 0 again after the file was replaced.
    taken: u64,
}

struct Open {
    file: File,
    inode: u32,
    writable: bool,
}

impl LogFile {
    fn new(path: PathId) -> Self {
        Self { path, open: None, taken: 0 }
    }

    /// The file that has the name now, and its size. To write, it is created if need be.
    fn current(&mut self, writable: bool) -> io::Result<(&File, u64)> {
        let mut stamp = sys::stamp(self.path);
        let is_same = |open: &Open| stamp.kind.exists() && open.inode == stamp.inode;
        if !self.open.as_ref().is_some_and(is_same) || stamp.size < self.taken {
            (self.open, self.taken) = (None, 0);
        }
        let open = match self.open.take() {
            Some(open) if open.writable || !writable => open,
            _ => {
                let mut options = OpenOptions::new();
                let file =
                    options.read(true).append(writable).create(writable).open(self.path.to_path_buf())?;
                stamp = sys::stamp(self.path);
                Open { file, inode: stamp.inode, writable }
            }
        };
        Ok((&self.open.insert(open).file, stamp.size))
    }

    /// The bytes from `taken` on. A file that cannot be read has none.
    fn rest(&mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let size = self.current(false).map_or(0, |(_, size)| size);
        if let Some(Open { file, .. }) = self.open.as_mut().filter(|_| size > self.taken) {
            file.seek(SeekFrom::Start(self.taken)).and_then(|_| file.read_to_end(&mut bytes)).ok();
        }
        bytes
    }

    /// Puts a new file in its place, so that a reader sees either one whole.
    fn replace(&mut self, bytes: &[u8]) -> io::Result<()> {
        let path = self.path.to_path_buf();
        let new = path.with_extension(format!("{}.new", std::process::id()));
        (self.open, self.taken) = (None, 0);
        let written = std::fs::write(&new, bytes).and_then(|()| put_in_place(&new, &path));
        if written.is_err() {
            std::fs::remove_file(new).ok();
        }
        written
    }
}

/// Windows may refuse to rename over a log that another build has open, but lets it be moved away.
fn put_in_place(new: &Path, path: &Path) -> io::Result<()> {
    if std::fs::rename(new, path).is_ok() {
        return Ok(());
    }
    let old = new.with_extension(format!("{:x}.old", fastrand::u32(..)));
    sys::rename(path, &old)?;
    let result = sys::rename(new, path);
    std::fs::remove_file(old).ok();
    result
}
