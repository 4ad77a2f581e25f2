//! What a tier of the store must do. It knows nothing of computations.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Blob, Key, Record};
use crate::exec::Cancel;

/// Records under keys, and the large files that they refer to.
///
/// Nothing here can fail a build: a storage that cannot answer warns, and finds nothing.
pub trait Storage: Send + Sync {
    /// A record that is whole and has not expired. Finding it counts as a use.
    fn get(&self, key: Key) -> Option<Record>;

    /// Creates the file `to`, and says whether it could. The caller checks its content.
    fn fetch(&self, blob: Blob, to: &Path) -> bool;

    fn is_writable(&self) -> bool;

    /// Files `record`, in place of any other, after the blobs that it refers to, which are in the given files.
    fn put(&self, key: Key, record: &Record, blobs: &[(Blob, PathBuf)]);

    /// Drops a blob that turned out to be damaged, so that it can be put again.
    fn discard(&self, _blob: Blob) {}

    /// The same storage, which stops waiting once `cancel` is set. `None` if it never waits for long.
    fn until(&self, _cancel: &Cancel) -> Option<Arc<dyn Storage>> {
        None
    }
}
