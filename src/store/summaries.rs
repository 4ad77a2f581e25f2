//! `v1/latest`: a log of what the latest stored run of each rule rested on. It only serves to explain misses.
//!
//! A build appends to it once, as it ends. Each entry is a key, a length (u32le) and a record. When the log is full it
//! becomes `latest.old`, so both together stay a small part of the store's limit.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::folder::versioned;
use super::miss::Part;
use super::{Body, Keep, Key, Record};

const NAMES: [&str; 2] = ["latest.old", "latest"];
const LONGEST: u64 = 32 << 20;

pub struct Summaries {
    dir: PathBuf,
    limit: u64,
    /// Those of this process, and whether they are yet to be written.
    own: Mutex<FxHashMap<Key, (Vec<u8>, bool)>>,
    earlier: OnceLock<FxHashMap<Key, Vec<u8>>>,
}

impl Summaries {
    pub fn new(store: &Path, store_limit: u64) -> Self {
        let limit = LONGEST.min(store_limit / 200);
        Self { dir: versioned(store), limit, own: Mutex::default(), earlier: OnceLock::new() }
    }

    pub fn put(&self, key: Key, parts: Vec<Part>) {
        let bytes = Record { keep: Keep::WhileRoom, body: Body::Summary(parts) }.encode(key);
        self.own.lock().insert(key, (bytes, true));
    }

    pub fn get(&self, key: Key) -> Option<Vec<Part>> {
        let own = self.own.lock().get(&key).map(|(bytes, _)| bytes.clone());
        let bytes = own.as_ref().or_else(|| self.earlier.get_or_init(|| self.read()).get(&key))?;
        if let Body::Summary(parts) = Record::decode(key, bytes)?.body { Some(parts) } else { None }
    }

    fn read(&self) -> FxHashMap<Key, Vec<u8>> {
        let mut found = FxHashMap::default();
        for bytes in NAMES.iter().filter_map(|name| std::fs::read(self.dir.join(name)).ok()) {
            let mut rest = &bytes[..];
            while let Some((key, after)) = rest.split_first_chunk()
                && let Some((length, after)) = after.split_first_chunk()
                && let Some((record, after)) = after.split_at_checked(u32::from_le_bytes(*length) as usize)
            {
                found.insert(Key(*key), record.to_vec());
                rest = after;
            }
        }
        found
    }

    pub fn flush(&self) -> io::Result<()> {
        let mut batch = Vec::new();
        for (key, (bytes, is_new)) in self.own.lock().iter_mut() {
            if std::mem::take(is_new) && (batch.len() + bytes.len()) as u64 <= self.limit {
                batch.extend([&key.0[..], &(bytes.len() as u32).to_le_bytes(), bytes].concat());
            }
        }
        let [old, log] = NAMES.map(|name| self.dir.join(name));
        if batch.is_empty() {
            return Ok(());
        }
        if log.metadata().is_ok_and(|log| log.len() + batch.len() as u64 > self.limit) {
            std::fs::rename(&log, old)?;
        }
        File::options().append(true).create(true).open(log)?.write_all(&batch)
    }
}

pub fn clear(store: &Path) {
    for name in NAMES {
        let _ = std::fs::remove_file(versioned(store).join(name));
    }
}
