//! The local tier: a folder that many builds share without locking.
//!
//! `v1/X/KEY` is a record and `v1/X/SUM.blob` a large file, where `X` is the name's first digit. A file appears by
//! a rename, and a record's modification time is that of its last use. Small outputs lie inside their record, so a
//! typical result costs one file: four system calls to write and five to read.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::record::VERSION;
use super::temporary::Temporary;
use super::upkeep::Upkeep;
use super::{Blob, Key, Mode, Record, Storage, StoreSettings, Warn};
use crate::os::artifact;

pub const BLOB_SUFFIX: &str = ".blob";

pub struct Folder {
    dir: PathBuf,
    limit: u64,
    writable: AtomicBool,
    upkeep: Upkeep,
    warn: Warn,
}

/// The part of the store at `dir` that has our format.
pub fn versioned(dir: &Path) -> PathBuf {
    dir.join(format!("v{VERSION}"))
}

pub fn since_1970(time: SystemTime) -> Duration {
    time.duration_since(UNIX_EPOCH).unwrap_or_default()
}

/// The room that a file takes on a usual file system.
pub fn room_for(length: u64) -> u64 {
    length.max(1).div_ceil(4096).saturating_mul(4096)
}

impl Folder {
    /// Touches nothing on disk.
    pub fn new(dir: &Path, settings: &StoreSettings, warn: Warn) -> Self {
        Self {
            dir: versioned(dir),
            limit: settings.limit,
            writable: AtomicBool::new(settings.mode != Mode::Read),
            upkeep: Upkeep::new(dir, settings),
            warn,
        }
    }

    pub fn finish(&self) {
        self.upkeep.finish();
    }

    fn path(&self, key: Key, suffix: &str) -> PathBuf {
        let name = format!("{key}{suffix}");
        self.dir.join(&name[..1]).join(name)
    }

    fn read(&self, key: Key) -> io::Result<Option<Record>> {
        let file = File::open(self.path(key, ""))?;
        let metadata = file.metadata()?;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(metadata.len().try_into().unwrap_or(usize::MAX))?;
        (&file).take(metadata.len()).read_to_end(&mut bytes)?;
        let (used, now) = (since_1970(metadata.modified()?), SystemTime::now());
        let lives = |record: &Record| record.keep.expiry(used).is_none_or(|expiry| since_1970(now) <= expiry);
        let record = Record::decode(key, &bytes).filter(lives);
        if record.is_some() && self.is_writable() && file.set_modified(now).is_err() {
            // Windows wants a handle that may write. In a read-only store the result is good all the same.
            let _ =
                File::options().write(true).open(self.path(key, "")).and_then(|file| file.set_modified(now));
        }
        Ok(record)
    }

    /// Has `fill` create a file, and renames that to `path`.
    fn place(&self, path: &Path, fill: impl Fn(&Path) -> io::Result<()>) -> io::Result<()> {
        let mut temporary = Temporary::beside(path);
        match fill(temporary.path()) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.upkeep.create_store()?;
                std::fs::create_dir_all(path.parent().unwrap_or(path))?;
                fill(temporary.path())?;
            }
            other => other?,
        }
        temporary.rename_to(path)
    }

    fn write(&self, key: Key, record: &Record, blobs: &[(Blob, PathBuf)]) -> io::Result<()> {
        let bytes = record.encode(key);
        let mut added = room_for(bytes.len() as u64);
        if added + blobs.iter().map(|(blob, _)| blob.size).sum::<u64>() > self.limit {
            return Ok(());
        }
        for (blob, source) in blobs {
            let path = self.path(blob.hash, BLOB_SUFFIX);
            if !path.metadata().is_ok_and(|known| known.len() == blob.size) {
                self.place(&path, |temporary| copy(source, temporary))?;
                added += room_for(blob.size);
            }
        }
        self.place(&self.path(key, ""), |temporary| File::create_new(temporary)?.write_all(&bytes))?;
        self.upkeep.added(added, record.keep.expiry(since_1970(SystemTime::now())));
        Ok(())
    }
}

/// The copy keeps the original's mode, but for its owner's right to read and remove it.
fn copy(from: &Path, to: &Path) -> io::Result<()> {
    reflink_copy::reflink_or_copy(from, to)?;
    artifact::set_mode(to, artifact::mode_of(&to.metadata()?) & 0o666 | 0o600)
}

impl Storage for Folder {
    fn get(&self, key: Key) -> Option<Record> {
        self.read(key).ok().flatten()
    }

    fn fetch(&self, blob: Blob, to: &Path) -> bool {
        reflink_copy::reflink_or_copy(self.path(blob.hash, BLOB_SUFFIX), to).is_ok()
    }

    fn is_writable(&self) -> bool {
        self.writable.load(Ordering::Relaxed)
    }

    fn put(&self, key: Key, record: &Record, blobs: &[(Blob, PathBuf)]) {
        match self.write(key, record, blobs) {
            // Someone cleared the store, or removed an output, at this very moment.
            Err(error) if error.kind() == io::ErrorKind::NotFound && self.dir.is_dir() => {}
            Err(error) if self.writable.swap(false, Ordering::Relaxed) => {
                let dir = self.dir.parent().unwrap_or(&self.dir).display();
                (self.warn)(&format!("cannot write to the cache in {dir}: {error}; results are not stored"));
            }
            _ => {}
        }
    }

    fn discard(&self, blob: Blob) {
        if self.is_writable() {
            let _ = std::fs::remove_file(self.path(blob.hash, BLOB_SUFFIX));
        }
    }
}
