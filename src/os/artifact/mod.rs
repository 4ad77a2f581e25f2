//! What differs between systems in putting stored files back: modes, links and the store's usual place.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub use unix::{cache_folder, changed_at, mode_of, set_mode, symlink, umask};
#[cfg(windows)]
pub use windows::{cache_folder, changed_at, mode_of, set_mode, symlink, umask};
