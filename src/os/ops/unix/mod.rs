//! File operations on Unix.

mod accounts;

use std::ffi::CString;
use std::fs::{self, DirBuilder, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{
    self as unix_fs, DirBuilderExt, FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt,
};
use std::path::Path;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags};
use rustix::fs::{AtFlags, CWD, Mode, Timespec, Timestamps};
use rustix::io::FdFlags;

use super::{Access, FileKind, Lock, Readiness, Status, Watch};
use crate::fs::PathId;
pub use accounts::{all_users, group_by_id, group_by_name, user_by_id, user_by_name};

pub const HOME_VARIABLE: &[u8] = b"HOME";

pub fn status(metadata: &Metadata) -> Status {
    let seconds = |whole: i64, nanoseconds: i64| whole as f64 + nanoseconds as f64 / 1e9;
    Status {
        kind: match metadata.file_type() {
            kind if kind.is_dir() => FileKind::Directory,
            kind if kind.is_symlink() => FileKind::Link,
            kind if kind.is_char_device() => FileKind::CharacterDevice,
            kind if kind.is_block_device() => FileKind::BlockDevice,
            kind if kind.is_fifo() => FileKind::Fifo,
            kind if kind.is_socket() => FileKind::Socket,
            _ => FileKind::Regular,
        },
        device: metadata.dev(),
        inode: metadata.ino(),
        permissions: metadata.mode() & 0o7777,
        links: metadata.nlink(),
        user: metadata.uid(),
        group: metadata.gid(),
        special_device: metadata.rdev(),
        size: metadata.size(),
        accessed: seconds(metadata.atime(), metadata.atime_nsec()),
        modified: seconds(metadata.mtime(), metadata.mtime_nsec()),
        changed: seconds(metadata.ctime(), metadata.ctime_nsec()),
    }
}

/// The effective user and group.
pub fn effective_ids() -> (u32, u32) {
    (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw())
}

pub(super) fn may_access(path: PathId, access: Access) -> bool {
    let access = match access {
        Access::Read => rustix::fs::Access::READ_OK,
        Access::Write => rustix::fs::Access::WRITE_OK,
        Access::Execute => rustix::fs::Access::EXEC_OK,
    };
    rustix::fs::access(path.to_path_buf(), access).is_ok()
}

pub fn create_dir(path: PathId, permissions: u32) -> io::Result<()> {
    DirBuilder::new().mode(permissions).create(path.to_path_buf())
}

/// Opens `path` empty for writing. A new file is never more open to others than `permissions`.
pub fn create_file(path: PathId, permissions: u32) -> io::Result<File> {
    File::options().write(true).create(true).truncate(true).mode(permissions).open(path.to_path_buf())
}

pub fn open_without_blocking(options: &mut OpenOptions) {
    options.custom_flags(libc::O_NONBLOCK);
}

pub fn remove_file(path: PathId) -> io::Result<()> {
    fs::remove_file(path.to_path_buf())
}

pub fn symlink(text: &Path, link: PathId) -> io::Result<()> {
    unix_fs::symlink(text, link.to_path_buf())
}

fn check(code: libc::c_int) -> io::Result<()> {
    if code == -1 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

pub fn make_fifo(path: PathId, permissions: u32) -> io::Result<()> {
    let name = CString::new(path.to_bytes())?;
    // SAFETY: the name is terminated and outlives the call.
    check(unsafe { libc::mkfifo(name.as_ptr(), permissions as libc::mode_t) })
}

pub fn set_permissions(path: PathId, permissions: u32) -> io::Result<()> {
    fs::set_permissions(path.to_path_buf(), Permissions::from_mode(permissions))
}

pub fn set_file_permissions(file: &File, permissions: u32) -> io::Result<()> {
    file.set_permissions(Permissions::from_mode(permissions))
}

pub fn set_owner(path: PathId, user: Option<u32>, group: Option<u32>) -> io::Result<()> {
    unix_fs::chown(path.to_path_buf(), user, group)
}

pub fn set_file_owner(file: &File, user: Option<u32>, group: Option<u32>) -> io::Result<()> {
    unix_fs::fchown(file, user, group)
}

/// Takes seconds since 1970.
pub fn set_times(path: PathId, accessed: f64, modified: f64) -> io::Result<()> {
    let time = |seconds: f64| Timespec {
        tv_sec: seconds.floor() as _,
        tv_nsec: ((seconds - seconds.floor()) * 1e9) as _,
    };
    let times = Timestamps { last_access: time(accessed), last_modification: time(modified) };
    Ok(rustix::fs::utimensat(CWD, path.to_path_buf(), &times, AtFlags::empty())?)
}

/// Sets the mask of the whole process and returns the one before.
pub fn set_umask(mask: u32) -> i64 {
    rustix::process::umask(Mode::from_bits_truncate((mask & 0o777) as _)).bits().into()
}

/// Acts on `length` bytes from the file's position; zero reaches to the end.
pub fn lock(file: &File, action: Lock, length: i64) -> io::Result<()> {
    let (command, kind) = match action {
        Lock::Release => (libc::F_SETLK, libc::F_UNLCK),
        Lock::Test => (libc::F_GETLK, libc::F_WRLCK),
        Lock::Take { shared, wait } => (
            if wait { libc::F_SETLKW } else { libc::F_SETLK },
            if shared { libc::F_RDLCK } else { libc::F_WRLCK },
        ),
    };
    // SAFETY: `flock` holds only integers, for which zero is valid.
    let mut region: libc::flock = unsafe { std::mem::zeroed() };
    (region.l_type, region.l_whence, region.l_len) = (kind as _, libc::SEEK_CUR as _, length as _);
    // SAFETY: the descriptor is open, and these commands take a pointer to a `flock`.
    check(unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut region) })?;
    if matches!(action, Lock::Test) && region.l_type != libc::F_UNLCK as libc::c_short {
        return Err(io::Error::other("another process holds a lock on it"));
    }
    Ok(())
}

pub fn set_nonblocking(file: &File, enabled: bool) -> io::Result<()> {
    Ok(rustix::io::ioctl_fionbio(file, enabled)?)
}

pub fn set_close_on_exec(file: &File, enabled: bool) -> io::Result<()> {
    Ok(rustix::io::fcntl_setfd(file, if enabled { FdFlags::CLOEXEC } else { FdFlags::empty() })?)
}

/// Waits until one of `watches` is ready or the time is up, and says of each whether it is.
pub fn poll(watches: &[Watch<'_>], timeout: Duration) -> io::Result<Vec<bool>> {
    let events = |readiness| match readiness {
        Readiness::Read => PollFlags::IN | PollFlags::HUP | PollFlags::ERR,
        Readiness::Write => PollFlags::OUT | PollFlags::ERR,
        Readiness::Urgent => PollFlags::PRI,
    };
    let mut polled: Vec<_> =
        watches.iter().map(|(file, readiness)| PollFd::new(file, events(*readiness))).collect();
    let timeout = Timespec::try_from(timeout).map_err(io::Error::other)?;
    match rustix::event::poll(&mut polled, Some(&timeout)) {
        Ok(_) | Err(rustix::io::Errno::INTR) => {}
        Err(error) => return Err(error.into()),
    }
    Ok(polled.iter().zip(watches).map(|(fd, watch)| fd.revents().intersects(events(watch.1))).collect())
}

/// A second handle on one of the process's standard streams.
pub fn standard_file(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

/// A second handle on `socket`, which a process can take for a standard stream.
pub fn socket_as_file(socket: &socket2::Socket) -> io::Result<File> {
    standard_file(socket)
}
