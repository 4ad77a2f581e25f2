//! Modes, links and the cache folder on Windows, where a mode only says whether a file is read-only.

use std::fs::Metadata;
use std::io;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

pub fn mode_of(metadata: &Metadata) -> u32 {
    let write = if metadata.permissions().readonly() { 0 } else { 0o200 };
    write | if metadata.is_dir() { 0o555 } else { 0o444 }
}

/// To be called on a file just created, which is writable.
pub fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
    if mode & 0o200 != 0 {
        return Ok(());
    }
    let mut permissions = std::fs::metadata(path)?.permissions();
    permissions.set_readonly(true);
    std::fs::set_permissions(path, permissions)
}

/// When the file was last created or written, on the file clock.
pub fn changed_at(metadata: &Metadata) -> i64 {
    let latest = metadata.created().ok().max(metadata.modified().ok());
    let since = latest.and_then(|time| time.duration_since(UNIX_EPOCH).ok()).unwrap_or_default();
    since.as_nanos().try_into().unwrap_or(i64::MAX)
}

pub fn symlink(target: &Path, link: &Path) -> io::Result<()> {
    if link.with_file_name(target).is_dir() {
        std::os::windows::fs::symlink_dir(target, link)
    } else {
        std::os::windows::fs::symlink_file(target, link)
    }
}

/// Where this user's programs keep their caches.
pub fn cache_folder() -> Option<PathBuf> {
    std::env::var_os("LOCALAPPDATA").map(PathBuf::from).filter(|path| path.is_absolute())
}

pub fn umask() -> Option<u32> {
    None
}
