//! Paths, stats and locks on Windows.

mod lock;
mod names;
mod stamps;

use std::io;
use std::path::Path;
use std::time::Duration;

use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_LOCK_VIOLATION, ERROR_SHARING_VIOLATION, ERROR_USER_MAPPED_FILE,
};

pub use lock::{descends_from, process_name, try_lock};
pub use names::{
    PROGRAM_EXTENSIONS, SEPARATOR, bytes_of, current_dir, has_program_extension, is_absolute, is_null_device,
    is_separator, os_string, printed_name, split_root,
};
pub use stamps::{LISTINGS_HAVE_STAMPS, OpenDir, file_clock, list_stamps, own_stat, stamp};

/// Does something to a file, and for half a second does it again while another program has that file to itself.
/// Virus scanners and indexers take each new file for a moment.
pub fn patiently<T>(operation: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    retry(&[ERROR_SHARING_VIOLATION, ERROR_LOCK_VIOLATION, ERROR_USER_MAPPED_FILE], operation)
}

/// Renames [`patiently`]. A destination that is open shows as a lack of permission.
pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    let rename = || std::fs::rename(from, to);
    // Nothing can replace a directory, however long we wait.
    rename().or_else(|error| {
        if to.is_dir() { Err(error) } else { retry(&[ERROR_SHARING_VIOLATION, ERROR_ACCESS_DENIED], rename) }
    })
}

fn retry<T>(passing: &[u32], mut operation: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let may_pass =
        |error: &io::Error| error.raw_os_error().is_some_and(|code| passing.contains(&(code as u32)));
    for attempt in 0..9 {
        match operation() {
            Err(error) if may_pass(&error) => std::thread::sleep(Duration::from_millis(1 << attempt)),
            result => return result,
        }
    }
    operation()
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::os::windows::fs::OpenOptionsExt;

    #[test]
    fn a_file_that_another_holds_is_tried_again() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new.exe");
        let mut scanner =
            Some(File::options().write(true).create_new(true).share_mode(0).open(&path).unwrap());
        assert!(super::patiently(|| File::open(&path)).is_err());
        let mut attempts = 0;
        let opened = super::patiently(|| {
            attempts += 1;
            File::open(&path).inspect_err(|_| scanner = None)
        });
        assert_eq!((opened.is_ok(), attempts), (true, 2));
    }
}
