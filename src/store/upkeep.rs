//! Decides when the folder is collected, so that no build waits for that.
//!
//! `v1/usage` holds two numbers: about how many bytes the folder takes, and when its first record expires.
//! Builds add to it in large steps, and a collection sets it right.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use super::folder::{since_1970, versioned};
use super::{StoreSettings, collect};

/// A folder of this many files is collected in a few milliseconds, which is no longer than starting a process.
const FEW_FILES: usize = 500;

const CACHE_TAG: &str =
    "Signature: 8a477f597d28d172789f06886806bc55\n# omk's artifact store: backups may skip it.\n";

#[derive(Clone, Copy, PartialEq)]
pub struct Usage {
    pub bytes: u64,
    /// In seconds since 1970.
    pub first_expiry: u64,
}

impl Usage {
    pub const NONE: Self = Self { bytes: 0, first_expiry: u64::MAX };
    /// Stands for a lost count: it is over any limit, so the folder is counted again.
    const UNKNOWN: Self = Self { bytes: u64::MAX, ..Self::NONE };

    pub fn plus(self, other: Self) -> Self {
        Self {
            bytes: self.bytes.saturating_add(other.bytes),
            first_expiry: self.first_expiry.min(other.first_expiry),
        }
    }

    /// Changes the usage of the store at `dir` under a lock, and returns the new one.
    pub fn update(dir: &Path, change: impl FnOnce(Self) -> Self) -> io::Result<Self> {
        let path = versioned(dir).join("usage");
        let mut file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        file.lock()?;
        let mut text = Vec::new();
        (&file).take(42).read_to_end(&mut text)?;
        let usage = change(Self::parse(&text).unwrap_or(Self::UNKNOWN));
        file.rewind()?;
        file.write_all(format!("{:020} {:020}\n", usage.bytes, usage.first_expiry).as_bytes())?;
        Ok(usage)
    }

    fn parse(text: &[u8]) -> Option<Self> {
        let (bytes, first_expiry) = str::from_utf8(text).ok()?.strip_suffix('\n')?.split_once(' ')?;
        Some(Self { bytes: bytes.parse().ok()?, first_expiry: first_expiry.parse().ok()? })
    }
}

pub struct Upkeep {
    dir: PathBuf,
    limit: u64,
    collector: Option<PathBuf>,
    /// What this build has added and not yet written down.
    pending: Mutex<Usage>,
    grown: AtomicBool,
}

impl Upkeep {
    pub fn new(dir: &Path, settings: &StoreSettings) -> Self {
        let (limit, collector) = (settings.limit, settings.collector.clone());
        Self {
            dir: dir.to_owned(),
            limit,
            collector,
            pending: Mutex::new(Usage::NONE),
            grown: AtomicBool::new(false),
        }
    }

    /// Creates the folder, unless it is there.
    pub fn create_store(&self) -> io::Result<()> {
        std::fs::create_dir_all(&self.dir)?;
        match std::fs::create_dir(versioned(&self.dir)) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            created => created
                .and_then(|()| Usage::update(&self.dir, |_| Usage::NONE))
                .and_then(|_| std::fs::write(versioned(&self.dir).join("CACHEDIR.TAG"), CACHE_TAG)),
        }
    }

    pub fn added(&self, bytes: u64, expiry: Option<Duration>) {
        self.grown.store(true, Ordering::Relaxed);
        let mut pending = self.pending.lock();
        *pending =
            pending.plus(Usage { bytes, first_expiry: expiry.map_or(u64::MAX, |time| time.as_secs()) });
        let large = pending.bytes > (self.limit / 8).clamp(4 << 20, 64 << 20);
        drop(pending);
        if large && self.settle() {
            // If the build ends before the thread, `finish` finds the folder still too large.
            self.collect_on_thread();
        }
    }

    pub fn finish(&self) {
        if !self.grown.swap(false, Ordering::Relaxed) || !self.settle() {
            return;
        }
        if collect::holds_at_most(&self.dir, FEW_FILES) {
            let _ = collect::collect(&self.dir, self.limit);
        } else if self.collect_in_process().is_none() {
            self.collect_on_thread();
        }
    }

    /// Writes down what was added, and says whether a collection is due.
    fn settle(&self) -> bool {
        let pending = std::mem::replace(&mut *self.pending.lock(), Usage::NONE);
        let now = since_1970(SystemTime::now()).as_secs();
        let due = |usage: Usage| usage.bytes > self.limit || usage.first_expiry < now;
        Usage::update(&self.dir, |usage| usage.plus(pending)).is_ok_and(due)
    }

    fn collect_on_thread(&self) {
        let (dir, limit) = (self.dir.clone(), self.limit);
        let _ = std::thread::Builder::new().spawn(move || collect::collect_unless_busy(&dir, limit));
    }

    fn collect_in_process(&self) -> Option<()> {
        let mut command = Command::new(self.collector.as_ref()?);
        command.args(["--cache-gc", "--cache-limit", &self.limit.to_string()]);
        command.env("OMK_CACHE_DIR", &self.dir).env_remove("OMAKEFLAGS").current_dir(&self.dir);
        let mut child =
            command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok()?;
        let _ = std::thread::Builder::new().spawn(move || child.wait());
        Some(())
    }
}
