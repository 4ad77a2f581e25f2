//! A trace as `--audit` reads it.

use super::Trace;
use crate::fs::PathId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccessKind {
    Read,
    Wrote,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    pub path: PathId,
    pub kind: AccessKind,
}

#[derive(Clone, Default)]
pub struct Audit(pub(super) Trace);

impl Audit {
    pub fn new() -> Audit {
        Audit::default()
    }

    pub fn is_supported() -> bool {
        Trace::is_supported()
    }

    pub fn finish(&self) -> Vec<Access> {
        let accesses = self.0.accesses();
        let read = accesses
            .read
            .iter()
            .chain(&accesses.updated)
            .map(|&path| Access { path, kind: AccessKind::Read });
        let left = accesses.written.iter().filter(|path| path.to_path_buf().symlink_metadata().is_ok());
        read.chain(left.map(|&path| Access { path, kind: AccessKind::Wrote })).collect()
    }
}
