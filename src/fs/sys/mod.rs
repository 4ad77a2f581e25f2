//! What differs between systems in the spelling of paths and in asking about files.

mod case;
#[cfg(unix)]
mod unix;
#[cfg(unix)]
mod unix_lock;
#[cfg(windows)]
mod windows;

pub use case::{IGNORES_CASE, fold_case, folded};
#[cfg(unix)]
use unix as os;
#[cfg(unix)]
pub use unix_lock::{descends_from, process_name, try_lock};
#[cfg(windows)]
use windows as os;
#[cfg(windows)]
pub use windows::{PROGRAM_EXTENSIONS, descends_from, has_program_extension, process_name, try_lock};

pub use os::{
    LISTINGS_HAVE_STAMPS, OpenDir, SEPARATOR, bytes_of, current_dir, file_clock, is_absolute, is_null_device,
    is_separator, list_stamps, os_string, own_stat, patiently, printed_name, rename, split_root, stamp,
};

/// A variable of the process's environment, past the record.
pub fn env_var(name: &[u8]) -> Option<Vec<u8>> {
    std::env::var_os(os_string(name.to_vec())).map(|value| bytes_of(&value).into_owned())
}

/// The time in nanoseconds since 1970. Unlike [`file_clock`], it is never behind the time of a file.
pub fn exact_clock() -> i64 {
    i64::try_from(jiff::Timestamp::now().as_nanosecond()).unwrap_or(i64::MAX)
}

/// The names of all variables of the process's environment, sorted and joined by `=`.
pub fn env_names() -> Vec<u8> {
    let mut names: Vec<_> = std::env::vars_os().map(|(name, _)| bytes_of(&name).into_owned()).collect();
    names.sort_unstable();
    names.join(&b'=')
}

/// How many threads can run at once. Finding out takes a dozen system calls, so it is done once.
pub fn cores() -> usize {
    static CORES: std::sync::LazyLock<usize> =
        std::sync::LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}
