//! Everything that the system knows about a file, read past the caches and the record.

use std::fs::{self, File};
use std::io;

use super::os;
use crate::fs::PathId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Regular,
    Directory,
    Link,
    CharacterDevice,
    BlockDevice,
    Fifo,
    Socket,
}

/// Times are in seconds since 1970. What a system lacks is zero.
#[derive(Clone, Debug)]
pub struct Status {
    pub kind: FileKind,
    pub device: u64,
    pub inode: u64,
    pub permissions: u32,
    pub links: u64,
    pub user: u32,
    pub group: u32,
    pub special_device: u64,
    pub size: u64,
    pub accessed: f64,
    pub modified: f64,
    pub changed: f64,
}

impl Status {
    pub fn of(path: PathId) -> io::Result<Status> {
        fs::metadata(path.to_path_buf()).map(|metadata| os::status(&metadata))
    }

    /// Describes a symbolic link itself, and anything else as [`Status::of`] does.
    pub fn of_link(path: PathId) -> io::Result<Status> {
        fs::symlink_metadata(path.to_path_buf()).map(|metadata| os::status(&metadata))
    }

    pub fn of_file(file: &File) -> io::Result<Status> {
        file.metadata().map(|metadata| os::status(&metadata))
    }

    /// False where files have no numbers.
    pub fn is_same_file(&self, other: &Status) -> bool {
        self.inode != 0 && (self.device, self.inode) == (other.device, other.inode)
    }
}
