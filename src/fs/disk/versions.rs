//! Whether a file is still as it was when someone looked at it.

use super::state::Slot;
use super::{Disk, FileVersion, Moment};
use crate::fs::{PathId, Stamp};

impl FileVersion {
    /// One that never holds, for a file that changed while it was in use.
    pub fn outdated(path: PathId) -> Self {
        Self { path, number: u32::MAX }
    }

    /// Whether the file has changed between this look at it and that `other` one.
    pub fn is_older_than(self, other: Self) -> bool {
        self.number < other.number || self.number == u32::MAX
    }
}

impl Disk {
    /// A version of the file as its stamp shows it now.
    pub fn version(&self, path: PathId) -> FileVersion {
        FileVersion { path, number: self.slot(path).version }
    }

    /// Whether no look at the file since `version` has found it changed. It does not look again.
    pub fn still_holds(&self, version: FileVersion) -> bool {
        self.state.lock().slot(version.path).version == version.number
    }

    /// Looks at the file again, by content if its stamp proves nothing.
    pub fn look_again(&self, path: PathId) {
        self.forget(path);
        self.confirm(path);
    }

    /// Like [`Self::look_again`], but a stamp taken since the last command ended will do.
    pub fn confirm(&self, path: PathId) {
        let slot = self.slot(path);
        if slot.content.is_some() && !slot.trusted && self.content(path).is_err() {
            self.state.lock().new_version(path).content = None;
        }
    }

    /// Looks at the file again, and says whether its bytes are other than last seen.
    pub fn refresh(&self, path: PathId) -> bool {
        self.refreshed(path).1
    }

    /// Like [`Self::refresh`], and earlier versions go on holding if the file was only touched. No job may be
    /// running, since for a job a write counts even if it was undone.
    pub fn refresh_at_rest(&self, path: PathId) {
        let (before, _) = self.refreshed(path);
        let mut state = self.state.lock();
        let slot = state.slot(path);
        if before.content.is_some() && slot.content == before.content {
            slot.version = before.version;
        }
    }

    fn refreshed(&self, path: PathId) -> (Slot, bool) {
        let before = *self.state.lock().slot(path);
        self.look_again(path);
        let now = self.slot(path);
        let differs = now.version != before.version
            && match before.content {
                Some(earlier) => {
                    !self.content(path).is_ok_and(|(content, _)| content.digest == earlier.digest)
                }
                None => now.stamp.written_since(before.stamp),
            };
        (before, differs)
    }

    /// Whether the file, as last looked at, has been the same ever since `moment`.
    pub fn unchanged_since(&self, path: PathId, moment: Moment) -> bool {
        let slot = self.slot(path);
        slot.version <= moment.version || slot.stamp.changed < moment.clock
    }

    /// A version of a file that had `stamp` at `moment`, unless it has been seen with another since.
    pub fn assume(&self, path: PathId, stamp: Stamp, moment: Moment) -> Option<FileVersion> {
        let mut state = self.state.lock();
        let known = *state.slot(path);
        let slot =
            if (known.version, known.epoch) == (0, 0) { state.accept(path, stamp, moment) } else { known };
        (slot.stamp == stamp).then_some(FileVersion { path, number: slot.version })
    }

    /// The stamp that a later run may take as proof that `version` holds. It does not look again.
    pub fn proof(&self, version: FileVersion) -> Option<Stamp> {
        let mut state = self.state.lock();
        let slot = state.slot(version.path);
        (slot.version == version.number && (slot.trusted || slot.content.is_none())).then_some(slot.stamp)
    }

    /// Those of `paths` that were read too soon after a change, and when their stamps settle.
    pub fn unsettled(&self, paths: impl IntoIterator<Item = PathId>) -> Vec<(PathId, i64)> {
        let mut state = self.state.lock();
        let doubtful = |path| {
            let slot = state.slot(path);
            (slot.content.is_some() && !slot.trusted).then(|| (path, slot.stamp.settles_at()))
        };
        paths.into_iter().filter_map(doubtful).collect()
    }
}
