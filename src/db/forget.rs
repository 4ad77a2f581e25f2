//! What a new snapshot leaves out, so that `.omakedb` grows with the project and not with its history.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Record;
use super::tables::Facts;
use crate::fs::{PathId, links, sys};
use crate::target::Target;

/// A rule may only be switched off, by a variable or a branch. While its outputs are there, its record outlasts this
/// many snapshots without it.
const GRACE: u8 = 2;

/// What is known of a recorded rule that the last build did not come to. All others are kept.
#[derive(Clone, Copy, PartialEq)]
pub enum Absence {
    /// The build files have no such rule.
    Gone,
    /// They cannot tell.
    Unknown,
}

fn exists(path: PathId) -> bool {
    sys::stamp(path).kind.exists()
}

/// Whether its outputs are there or, if it has none, the files that its value came from.
fn has_files(record: &Record) -> bool {
    if !record.outputs.is_empty() {
        return record.outputs.iter().any(|output| exists(output.0));
    }
    let inputs = record.inputs.iter().filter(|input| input.1.exists());
    inputs.filter_map(|input| input.0.as_file()).all(exists)
}

impl Facts {
    pub fn forget(&mut self, absent: &FxHashMap<Target, Absence>) {
        self.rules.retain(|target, record| {
            let missed = match absent.get(target) {
                None => 0,
                Some(_) if !has_files(record) => return false,
                Some(Absence::Unknown) => record.missed,
                Some(Absence::Gone) => record.missed.saturating_add(1),
            };
            if missed != record.missed {
                Arc::make_mut(record).missed = missed;
            }
            missed <= GRACE
        });
        let in_use: FxHashSet<PathId> = self.rules.values().flat_map(|record| record.paths()).collect();
        // A file that is still there must be known for `--clean`, and so that it never passes for a source.
        self.made.retain(|path, made| {
            made.content.exists() && (in_use.contains(path) || links::entry(*path).is_some())
        });
        self.files.retain(|path, _| in_use.contains(path) || !self.made.contains_key(path) && exists(*path));
    }
}
