//! The files that make up a tool's installation, and their digest.

use crate::fs::{Content, Digest, Digester, NameFilter, Observer, PathId};

/// Only contents count towards the digest, so one compiler reached along two paths is the same compiler.
#[derive(Clone, Default)]
pub struct ToolchainFiles {
    digester: Digester,
    pub files: Vec<PathId>,
    /// Where a file would have been preferred.
    pub absent: Vec<PathId>,
}

impl ToolchainFiles {
    pub fn digest(&self) -> Digest {
        self.digester.finish()
    }

    pub fn add_text(&mut self, text: &[u8]) {
        self.digester.bytes(text);
    }

    /// Says whether the file exists.
    pub fn add_file(&mut self, path: PathId, observer: &Observer) -> bool {
        let content = observer.content(path).unwrap_or_else(|_| {
            // A program that may be run but not read.
            let stamp = observer.disk().stamp(path);
            let digest = Digester::new().number(stamp.size).number(stamp.modified as u64).finish();
            Content::new(stamp.kind, digest)
        });
        if content.exists() {
            self.digester.content(content);
            self.files.push(path);
        } else {
            self.absent.push(path);
        }
        content.exists()
    }

    /// Adds the files of `dir` whose names end in `suffix`.
    pub fn add_files(&mut self, dir: PathId, suffix: &str, observer: &Observer) {
        let filter = NameFilter { suffix: suffix.into(), ..NameFilter::default() };
        for entry in observer.list_matching(dir, &filter).unwrap_or_default() {
            self.add_text(&entry.name);
            self.add_file(dir.join(&entry.name), observer);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.digester.digest(other.digest());
        self.files.extend(&other.files);
        self.absent.extend(&other.absent);
    }
}
