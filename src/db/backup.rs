//! A second copy of the list of files that omk made, outside the project.
//!
//! All else in `.omakedb` can be had again by building. But once a file's rule is gone, only this list tells it from a
//! source. The copy is a database of its own, which holds nothing else. Failing to write it is no error.

use std::time::{Duration, SystemTime};

use super::{Database, Made};
use crate::fs::{Digest, PathId, links};

/// The copy for a project that has not been built for this long is dropped.
const LIFETIME: Duration = Duration::from_secs(180 * 24 * 60 * 60);

pub struct Backup {
    root: PathId,
    file: PathId,
}

impl Backup {
    /// `dir` holds the copies of all projects. The project's lock covers its own.
    pub fn new(root: PathId, dir: PathId) -> Self {
        Self { root, file: dir.join(Digest::of(&root.to_bytes()).to_string()) }
    }

    fn open(&self, read_only: bool) -> Database {
        let database = Database::detached(self.root);
        database.keep_at(self.file);
        database.attach(read_only);
        database
    }

    /// The files that are still the very ones that omk wrote. The project may since have been checked out anew.
    pub fn read(&self) -> Vec<Made> {
        let mut made = self.open(true).made_where(&|_, _| true);
        made.retain(|made| {
            links::entry(made.path).is_some_and(|entry| made.modified == Some(entry.modified))
        });
        made
    }

    pub fn exists(&self) -> bool {
        links::entry(self.file).is_some()
    }

    pub fn add(&self, made: Vec<Made>) {
        if !self.exists() {
            let _ = std::fs::create_dir_all(self.file.dir().to_path_buf());
            self.drop_old_copies();
        }
        self.open(false).append_made(made);
    }

    fn drop_old_copies(&self) {
        for entry in self.file.dir().to_path_buf().read_dir().into_iter().flatten().flatten() {
            let modified = entry.metadata().and_then(|metadata| metadata.modified());
            if modified
                .is_ok_and(|time| SystemTime::now().duration_since(time).is_ok_and(|age| age > LIFETIME))
            {
                let _ = std::fs::remove_file(entry.path());
            }
        }
    }
}
