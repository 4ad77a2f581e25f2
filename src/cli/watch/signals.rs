//! The events of the file system, from the thread that hears them to the one that builds.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use notify::event::{EventKind, ModifyKind, RenameMode};
use parking_lot::{Condvar, Mutex, RwLock};
use rustc_hash::FxHashMap;

use crate::engine::Engine;
use crate::exec;
use crate::fs::{DATABASE_NAME, PathId, bytes_of};

/// With more events than this waiting, looking at everything is as quick, and takes no memory.
const MOST_EVENTS: usize = 50_000;

/// What has happened since it was last taken.
#[derive(Default)]
pub struct News {
    /// Each a directory and a name in it, and whether its first event made it. Names are not interned, since most are
    /// of temporary files.
    pub entries: FxHashMap<(PathId, Vec<u8>), bool>,
    /// Events were lost, or a watched directory has gone.
    pub incomplete: bool,
}

impl News {
    fn is_empty(&self) -> bool {
        self.entries.is_empty() && !self.incomplete
    }
}

#[derive(Default)]
pub struct Signals {
    news: Mutex<News>,
    arrived: Condvar,
    /// Each directory as the system knows it, with the names under which the build does.
    pub dirs: RwLock<FxHashMap<PathBuf, Vec<PathId>>>,
    /// The engine, while it builds.
    pub building: Mutex<Option<Engine>>,
}

impl Signals {
    pub fn hear(&self, event: notify::Result<notify::Event>) {
        let Some(event) = event.ok().filter(|event| !event.need_rescan()) else { return self.lose_track() };
        let renamed = matches!(event.kind, EventKind::Modify(ModifyKind::Name(_)));
        let new = event.kind.is_create() || event.kind == EventKind::Modify(ModifyKind::Name(RenameMode::To));
        for path in &event.paths {
            let dirs = self.dirs.read();
            if (renamed || event.kind.is_remove()) && dirs.contains_key(path) {
                self.lose_track();
            }
            let (Some(dir), Some(name)) = (path.parent(), path.file_name().map(bytes_of)) else { continue };
            if !name.starts_with(DATABASE_NAME.as_bytes()) {
                dirs.get(dir).into_iter().flatten().for_each(|&dir| self.note(dir, &name, new));
            }
        }
    }

    fn note(&self, dir: PathId, name: &[u8], new: bool) {
        let mut news = self.news.lock();
        if news.entries.len() < MOST_EVENTS {
            news.entries.entry((dir, name.to_vec())).or_insert(new);
        } else {
            news.incomplete = true;
        }
        drop(news);
        self.wake();
        let building = self.building.lock().clone();
        if let Some((engine, path)) = building.zip(dir.known_child(name)) {
            engine.edited_meanwhile(path);
        }
    }

    fn lose_track(&self) {
        self.news.lock().incomplete = true;
        self.wake();
    }

    pub fn wake(&self) {
        let _news = self.news.lock();
        self.arrived.notify_all();
    }

    /// Waits for news or an interrupt, for at most `patience`. Says whether there is news.
    pub fn wait(&self, patience: Option<Duration>) -> bool {
        let deadline = patience.map(|patience| Instant::now() + patience);
        let mut news = self.news.lock();
        while news.is_empty() && exec::interrupted().is_none() {
            match deadline {
                Some(deadline) if self.arrived.wait_until(&mut news, deadline).timed_out() => break,
                Some(_) => {}
                None => self.arrived.wait(&mut news),
            }
        }
        !news.is_empty()
    }

    pub fn take(&self) -> News {
        std::mem::take(&mut self.news.lock())
    }
}
