//! The choice of where results are kept.

use std::path::PathBuf;

use crate::diagnostic::Diagnostic;
use crate::fs::PathId;
use crate::store::{Mode, Store, StoreSettings, Warn};

/// Where the results of [cached](super::Rule::cached) rules and of [`Memo`](super::Memo) are kept.
///
/// The default is the user's own store, which the `omk` command uses too: `OMK_CACHE_DIR`, or else `omk` in the
/// platform's cache folder. A storage that cannot be read or written only finds nothing.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Storage(StoreSettings);

impl Storage {
    /// A store in this folder, which is made when it is first written to.
    pub fn folder(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        Self(StoreSettings {
            dir: Some(std::path::absolute(&path).unwrap_or(path)),
            ..StoreSettings::default()
        })
    }

    /// Nothing is kept or restored.
    pub fn none() -> Self {
        Self(StoreSettings { mode: Mode::Off, ..StoreSettings::default() })
    }

    /// The size above which the results that were used longest ago are removed.
    pub fn limit(mut self, bytes: u64) -> Self {
        self.0.limit = bytes;
        self
    }

    /// Also looks in a cache that speaks the Remote Execution API, such as `grpcs://host:443`, and with `upload`
    /// writes to it. Without the crate's `remote` feature, using the storage is then an error.
    pub fn remote(mut self, address: impl Into<String>, upload: bool) -> Self {
        (self.0.remote.cache, self.0.remote.upload) = (Some(address.into()), upload);
        self
    }

    pub(super) fn open(&self, root: PathId, warn: Warn) -> Result<Store, Diagnostic> {
        Store::new(&self.0, root, warn).map_err(Diagnostic::new)
    }
}
