//! Stamps on Windows: of one file, which has to be opened for it, and of all files in a directory at once.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::mem::offset_of;
use std::os::windows::ffi::OsStringExt;
use std::os::windows::fs::{MetadataExt, OpenOptionsExt};
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Foundation::{ERROR_FILE_NOT_FOUND, ERROR_NO_MORE_FILES, FILETIME};
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_ATTRIBUTE_DIRECTORY, FILE_ATTRIBUTE_READONLY,
    FILE_ATTRIBUTE_REPARSE_POINT, FILE_BASIC_INFO, FILE_FLAG_BACKUP_SEMANTICS, FILE_ID_BOTH_DIR_INFO,
    FILE_LIST_DIRECTORY, FILE_READ_ATTRIBUTES, FILE_TYPE_DISK, FileBasicInfo, FileIdBothDirectoryInfo,
    GetFileInformationByHandle, GetFileInformationByHandleEx, GetFileType,
};
use windows_sys::Win32::System::SystemInformation::GetSystemTimeAsFileTime;

use super::has_program_extension;
use crate::counters::Counter;
use crate::fs::links::OwnStat;
use crate::fs::{Kind, PathId, Stamp};

pub const LISTINGS_HAVE_STAMPS: bool = true;

/// Among the permissions, marks a file with several names. NTFS updates only the directory entry of the name that
/// was written through. No listing shows this mark, so none can vouch for such a file.
const LINKED: u16 = 0o10000;

/// From 1601 to 1970, in the system's steps of 100 ns.
const UNIX_EPOCH: i64 = 116_444_736_000_000_000;

fn nanoseconds(time: i64) -> i64 {
    time.saturating_sub(UNIX_EPOCH).saturating_mul(100)
}

/// The standard library gives neither the number of links nor the time of the last change here.
pub fn own_stat(metadata: &std::fs::Metadata) -> OwnStat {
    let modified = nanoseconds(metadata.last_write_time().cast_signed());
    OwnStat {
        is_symlink: metadata.is_symlink(),
        is_dir: metadata.is_dir(),
        names: 1,
        modified,
        changed: modified,
    }
}

fn joined(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

/// A time that no file changed from now on is stamped before, in nanoseconds since 1970.
pub fn file_clock() -> i64 {
    // Wine's files go by the Linux kernel's tick, which this clock may be ahead of.
    const LAG: i64 = 10_000_000;
    let mut now = FILETIME::default();
    // SAFETY: `now` outlives the call.
    unsafe { GetSystemTimeAsFileTime(&mut now) };
    nanoseconds(joined(now.dwHighDateTime, now.dwLowDateTime) as i64) - LAG
}

/// What both ways of asking tell.
struct Facts {
    attributes: u32,
    size: u64,
    written: i64,
    changed: i64,
    id: u64,
}

impl Facts {
    fn stamp(&self, name: &[u8]) -> Stamp {
        let kind = match self.attributes & FILE_ATTRIBUTE_DIRECTORY {
            0 if has_program_extension(name) => Kind::Executable,
            0 => Kind::File,
            _ => Kind::Directory,
        };
        let changed = match self.changed {
            // FAT has no change time, and does not stamp a directory when its entries change.
            0 if kind.is_dir() => i64::MAX,
            0 => nanoseconds(self.written),
            time => nanoseconds(time),
        };
        Stamp {
            size: self.size,
            modified: nanoseconds(self.written),
            changed,
            inode: (self.id ^ self.id >> 32) as u32,
            permissions: if self.attributes & FILE_ATTRIBUTE_READONLY == 0 { 0o666 } else { 0o444 },
            kind,
        }
    }
}

fn open(path: PathId, access: u32) -> io::Result<File> {
    File::options().access_mode(access).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path.to_path_buf())
}

/// The untrimmed stamp of `path`, past every cache. What cannot be reached is missing.
pub fn stamp(path: PathId) -> Stamp {
    Counter::Stats.bump();
    open(path, FILE_READ_ATTRIBUTES).map_or(Stamp::MISSING, |file| stamp_of_open(&file, path))
}

pub(super) fn stamp_of_open(file: &File, path: PathId) -> Stamp {
    let (mut all, mut times) = (BY_HANDLE_FILE_INFORMATION::default(), FILE_BASIC_INFO::default());
    let (handle, size) = (file.as_raw_handle(), size_of_val(&times) as u32);
    // SAFETY: the handle is open, and each call fills in the structure that it is meant for.
    let is_on_disk = unsafe {
        GetFileType(handle) == FILE_TYPE_DISK
            && GetFileInformationByHandle(handle, &mut all) != 0
            && GetFileInformationByHandleEx(handle, FileBasicInfo, (&raw mut times).cast(), size) != 0
    };
    if !is_on_disk {
        return Stamp::of_kind(Kind::Special);
    }
    let facts = Facts {
        attributes: all.dwFileAttributes,
        size: joined(all.nFileSizeHigh, all.nFileSizeLow),
        written: times.LastWriteTime,
        changed: times.ChangeTime,
        id: joined(all.nFileIndexHigh, all.nFileIndexLow),
    };
    let stamp = facts.stamp(path.name().bytes());
    Stamp { permissions: stamp.permissions | if all.nNumberOfLinks > 1 { LINKED } else { 0 }, ..stamp }
}

/// Gives `visit` each name in `dir`, with its stamp unless it is a link of some kind, which would have to be followed.
pub fn list_stamps(dir: PathId, mut visit: impl FnMut(&[u8], Option<Stamp>)) -> io::Result<()> {
    Counter::Listings.bump();
    let directory = open(dir, FILE_LIST_DIRECTORY)?;
    // Some file servers take no more than 64 KiB.
    let mut buffer = vec![0u64; 8 * 1024];
    loop {
        let (start, size) = (buffer.as_mut_ptr(), size_of_val(&buffer[..]) as u32);
        // SAFETY: the pointer and the size describe `buffer`, which is aligned for the entries.
        if unsafe {
            GetFileInformationByHandleEx(
                directory.as_raw_handle(),
                FileIdBothDirectoryInfo,
                start.cast(),
                size,
            )
        } == 0
        {
            let error = io::Error::last_os_error();
            let ends = [ERROR_NO_MORE_FILES, ERROR_FILE_NOT_FOUND].map(|code| Some(code as i32));
            return if ends.contains(&error.raw_os_error()) { Ok(()) } else { Err(error) };
        }
        // SAFETY: the same memory as bytes, all of them initialised.
        let bytes = unsafe { std::slice::from_raw_parts(start.cast::<u8>(), size as usize) };
        read_entries(bytes, &mut visit).ok_or(io::ErrorKind::InvalidData)?;
    }
}

fn read_entries(mut bytes: &[u8], visit: &mut impl FnMut(&[u8], Option<Stamp>)) -> Option<()> {
    let mut units = Vec::new();
    loop {
        // The structure's last field and padding may reach past the end of a full buffer.
        let (head, tail) = bytes.split_at_checked(offset_of!(FILE_ID_BOTH_DIR_INFO, FileName))?;
        let mut entry = FILE_ID_BOTH_DIR_INFO::default();
        // SAFETY: `head` is shorter than `entry`, whose fields are numbers for which any bytes will do.
        unsafe { head.as_ptr().copy_to_nonoverlapping((&raw mut entry).cast(), head.len()) };
        units.clear();
        units.extend(
            tail.get(..entry.FileNameLength as usize)?.as_chunks().0.iter().copied().map(u16::from_le_bytes),
        );
        let name = OsString::from_wide(&units).into_encoded_bytes();
        let facts = Facts {
            attributes: entry.FileAttributes,
            size: entry.EndOfFile as u64,
            written: entry.LastWriteTime,
            changed: entry.ChangeTime,
            id: entry.FileId as u64,
        };
        visit(&name, (facts.attributes & FILE_ATTRIBUTE_REPARSE_POINT == 0).then(|| facts.stamp(&name)));
        match entry.NextEntryOffset {
            0 => return Some(()),
            next => bytes = bytes.get(next as usize..)?,
        }
    }
}

/// A directory for taking the stamps of several of its files. Holding it open would save nothing here.
pub struct OpenDir(PathId);

impl OpenDir {
    pub fn open(path: PathId) -> Self {
        Self(path)
    }

    /// The untrimmed stamp of the directory's entry `name`.
    pub fn stamp(&mut self, name: &[u8]) -> Stamp {
        stamp(self.0.join_stored(name))
    }
}
