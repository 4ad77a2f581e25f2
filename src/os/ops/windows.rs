//! File operations on Windows, where permissions come down to the read-only flag and there are no owners.

use std::fs::{self, File, FileTimes, Metadata, OpenOptions};
use std::io;
use std::os::windows::fs::{self as windows_fs, OpenOptionsExt};
use std::os::windows::io::AsHandle;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use windows_sys::Win32::Storage::FileSystem::{FILE_FLAG_BACKUP_SEMANTICS, FILE_WRITE_ATTRIBUTES};

use super::accounts::{Group, User};
use super::{Access, FileKind, Lock, Status, Watch};
use crate::fs::PathId;
use crate::fs::sys::patiently;

pub const HOME_VARIABLE: &[u8] = b"USERPROFILE";

fn unsupported<T>() -> io::Result<T> {
    Err(io::Error::new(io::ErrorKind::Unsupported, "Windows does not support this"))
}

pub fn status(metadata: &Metadata) -> Status {
    let seconds = |time: io::Result<SystemTime>| {
        time.ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()).map_or(0.0, |age| age.as_secs_f64())
    };
    let writable = if metadata.permissions().readonly() { 0 } else { 0o222 };
    Status {
        kind: match metadata.file_type() {
            kind if kind.is_symlink() => FileKind::Link,
            kind if kind.is_dir() => FileKind::Directory,
            _ => FileKind::Regular,
        },
        device: 0,
        inode: 0,
        permissions: writable | if metadata.is_dir() { 0o555 } else { 0o444 },
        links: 1,
        user: 0,
        group: 0,
        special_device: 0,
        size: metadata.len(),
        accessed: seconds(metadata.accessed()),
        modified: seconds(metadata.modified()),
        changed: seconds(metadata.created()),
    }
}

pub fn effective_ids() -> (u32, u32) {
    (0, 0)
}

pub(super) fn may_access(path: PathId, access: Access) -> bool {
    fs::metadata(path.to_path_buf()).is_ok_and(|metadata| match access {
        Access::Read => true,
        Access::Write => !metadata.permissions().readonly(),
        Access::Execute => metadata.is_dir(),
    })
}

pub fn create_dir(path: PathId, _permissions: u32) -> io::Result<()> {
    fs::create_dir(path.to_path_buf())
}

pub fn create_file(path: PathId, _permissions: u32) -> io::Result<File> {
    patiently(|| File::create(path.to_path_buf()))
}

/// Opening a file never waits here.
pub fn open_without_blocking(_options: &mut OpenOptions) {}

/// Also removes a read-only file and a link to a directory, as Unix does.
pub fn remove_file(path: PathId) -> io::Result<()> {
    let name = path.to_path_buf();
    patiently(|| fs::remove_file(&name)).or_else(|error| match fs::symlink_metadata(&name) {
        Ok(metadata) if metadata.is_symlink() => fs::remove_dir(&name),
        Ok(metadata) if metadata.is_file() => {
            set_permissions(path, 0o666).and_then(|()| fs::remove_file(&name))
        }
        _ => Err(error),
    })
}

pub fn symlink(text: &Path, link: PathId) -> io::Result<()> {
    if link.dir().to_path_buf().join(text).is_dir() {
        windows_fs::symlink_dir(text, link.to_path_buf())?;
    } else {
        windows_fs::symlink_file(text, link.to_path_buf())?;
    }
    // Wine reports success without making a link.
    fs::symlink_metadata(link.to_path_buf()).map(drop)
}

pub fn make_fifo(_path: PathId, _permissions: u32) -> io::Result<()> {
    unsupported()
}

fn open_attributes(path: PathId) -> io::Result<File> {
    File::options()
        .access_mode(FILE_WRITE_ATTRIBUTES)
        .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
        .open(path.to_path_buf())
}

fn with_permissions(metadata: &Metadata, permissions: u32) -> fs::Permissions {
    let mut flags = metadata.permissions();
    flags.set_readonly(permissions & 0o200 == 0);
    flags
}

pub fn set_permissions(path: PathId, permissions: u32) -> io::Result<()> {
    let name = path.to_path_buf();
    fs::set_permissions(&name, with_permissions(&fs::metadata(&name)?, permissions))
}

pub fn set_file_permissions(file: &File, permissions: u32) -> io::Result<()> {
    file.set_permissions(with_permissions(&file.metadata()?, permissions))
}

pub fn set_owner(_path: PathId, _user: Option<u32>, _group: Option<u32>) -> io::Result<()> {
    unsupported()
}

pub fn set_file_owner(_file: &File, _user: Option<u32>, _group: Option<u32>) -> io::Result<()> {
    unsupported()
}

pub fn set_times(path: PathId, accessed: f64, modified: f64) -> io::Result<()> {
    let time = |seconds| {
        let time = Duration::try_from_secs_f64(seconds).ok().and_then(|age| UNIX_EPOCH.checked_add(age));
        time.ok_or(io::ErrorKind::InvalidInput)
    };
    open_attributes(path)?
        .set_times(FileTimes::new().set_accessed(time(accessed)?).set_modified(time(modified)?))
}

pub fn set_umask(_mask: u32) -> i64 {
    0
}

/// Locks the whole file, whatever the length.
pub fn lock(file: &File, action: Lock, _length: i64) -> io::Result<()> {
    match action {
        Lock::Release => file.unlock(),
        Lock::Test => file.try_lock().map_err(io::Error::from).and_then(|()| file.unlock()),
        Lock::Take { shared: false, wait: true } => file.lock(),
        Lock::Take { shared: true, wait: true } => file.lock_shared(),
        Lock::Take { shared: false, wait: false } => Ok(file.try_lock()?),
        Lock::Take { shared: true, wait: false } => Ok(file.try_lock_shared()?),
    }
}

pub fn set_nonblocking(_file: &File, enabled: bool) -> io::Result<()> {
    if enabled { unsupported() } else { Ok(()) }
}

pub fn set_close_on_exec(_file: &File, enabled: bool) -> io::Result<()> {
    if enabled { Ok(()) } else { unsupported() }
}

pub fn poll(watches: &[Watch<'_>], timeout: Duration) -> io::Result<Vec<bool>> {
    if !watches.is_empty() {
        return unsupported();
    }
    std::thread::sleep(timeout);
    Ok(Vec::new())
}

pub fn standard_file(stream: impl AsHandle) -> io::Result<File> {
    stream.as_handle().try_clone_to_owned().map(File::from)
}

pub fn socket_as_file(_socket: &socket2::Socket) -> io::Result<File> {
    unsupported()
}

pub fn user_by_name(_name: &[u8]) -> Option<User> {
    None
}

pub fn user_by_id(_id: u32) -> Option<User> {
    None
}

pub fn all_users() -> Vec<User> {
    Vec::new()
}

pub fn group_by_name(_name: &[u8]) -> Option<Group> {
    None
}

pub fn group_by_id(_id: u32) -> Option<Group> {
    None
}
