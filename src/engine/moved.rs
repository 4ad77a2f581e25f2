//! A project that was moved or copied keeps its results, but for those that name the place where it was.

use std::sync::Arc;

use memchr::memmem::Finder;

use super::Engine;
use crate::db::{BlobCache, BlobKind, Record};
use crate::fs::{Entry, PathId, links};

impl Engine {
    /// Makes the rules stale whose outputs hold the project's earlier path. Any command can find that out, by `pwd`.
    pub fn follow_move(&self) {
        let (database, root) = (&self.0.database, self.root().to_bytes());
        if let Some(earlier) = database.get(BlobKind::Root, b"").filter(|earlier| *earlier != root) {
            let path = Finder::new(&earlier);
            for name in database.rule_names() {
                let Some(record) = database.rule(name).filter(|record| record.command.is_some()) else {
                    continue;
                };
                let in_value = record.value.as_ref().is_some_and(|value| path.find(value).is_some());
                if in_value || record.outputs.iter().any(|output| holds(output.0, &path)) {
                    database.put_rule(name, Arc::new(Record { command: None, ..Record::clone(&record) }), []);
                }
            }
        }
        database.put(BlobKind::Root, b"", root);
    }
}

/// Whether `text` is in the file, in where the link points, or anywhere in the directory.
fn holds(path: PathId, text: &Finder<'_>) -> bool {
    let name = path.to_path_buf();
    match links::entry(path) {
        Some(entry) if entry.is_symlink => {
            links::target(path).is_some_and(|target| text.find(&target).is_some())
        }
        Some(entry) if entry.is_dir => {
            Entry::read_all(path).unwrap_or_default().iter().any(|entry| holds(path.join(&entry.name), text))
        }
        Some(_) if name.is_file() => std::fs::read(name).is_ok_and(|bytes| text.find(&bytes).is_some()),
        _ => false,
    }
}
