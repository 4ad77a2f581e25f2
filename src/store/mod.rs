//! The artifact store: results of jobs, found by the SHA-256 of their computation. It knows nothing of rules.
//!
//! A wrong hit is worse than a miss, so whatever is doubtful, damaged or out of reach is a miss.

mod chain;
mod collect;
mod computation;
mod folder;
mod key;
mod outputs;
mod record;
#[cfg(feature = "remote")]
mod remote;
mod settings;
mod storage;
mod temporary;
#[cfg(test)]
mod tests;
mod upkeep;

use std::path::Path;
use std::sync::{Arc, Once};

use memchr::memmem::Finder;

use chain::{Chain, Contents, Found, Stored};
pub use collect::{Totals, clear, collect, totals};
pub use computation::{
    Computation, Hit, Lookup, Outcome, Policy, Portable, Reads, RemoteCommand, RemoteRun, Saved, quoted,
};
use folder::Folder;
use key::{Blob, Key};
use outputs::{Snapshot, Staged, fingerprint};
use record::{Body, Entry, Item, Node, ReadList, Record};
pub use settings::{Keep, Mode, RemoteSettings, StoreSettings, parse_size, show_size};
use storage::Storage;

use crate::counters::Counter;
use crate::exec::Cancel;
use crate::fs::{Content, Digest, Kind, PathId};

const USUAL_REMOTE_SLOTS: usize = 16;

/// Shows a warning to the user.
pub type Warn = Arc<dyn Fn(&str) + Send + Sync>;

pub struct Store {
    mode: Mode,
    root: PathId,
    root_text: Finder<'static>,
    folder: Option<Arc<Folder>>,
    /// The nearest first.
    tiers: Vec<Arc<dyn Storage>>,
    #[cfg(feature = "remote")]
    workers: Option<remote::Workers>,
    remote_slots: usize,
    warn: Warn,
    warned_of_no_folder: Once,
}

impl Store {
    /// Touches neither the folder nor a server. An error is a mistake in the remote settings.
    pub fn new(settings: &StoreSettings, root: PathId, warn: Warn) -> Result<Self, String> {
        let folder = settings.dir.as_ref().map(|dir| Arc::new(Folder::new(dir, settings, warn.clone())));
        let mut store = Self {
            mode: settings.mode,
            root,
            root_text: Finder::new(&root.to_bytes()).into_owned(),
            tiers: folder.iter().map(|folder| folder.clone() as Arc<dyn Storage>).collect(),
            folder,
            #[cfg(feature = "remote")]
            workers: None,
            remote_slots: 0,
            warn,
            warned_of_no_folder: Once::new(),
        };
        if settings.remote.cache.is_some() || settings.remote.exec.is_some() {
            store.add_servers(settings)?;
            store.remote_slots = settings.remote.jobs.unwrap_or(USUAL_REMOTE_SLOTS);
        }
        Ok(store)
    }

    /// Puts a stored result in place, if there is one. The caller tells the file caches of what was written.
    pub fn restore(&self, computation: &Computation<'_>, contents: Contents<'_>) -> Lookup {
        if !matches!(self.mode, Mode::On | Mode::Read) {
            return Lookup::Miss;
        }
        let chain = Chain::new(computation, self.root);
        for tier in &self.tiers {
            match chain.find(&**tier, contents) {
                Some(Found::Needs(paths)) => return Lookup::Needs(paths),
                Some(Found::Result(stored)) => {
                    let Some(written) = self.put_back(computation, &stored, &**tier) else { continue };
                    self.spread(computation, &chain, &stored, tier);
                    Counter::StoreHits.bump();
                    return stored
                        .into_outcome()
                        .map_or(Lookup::Miss, |outcome| Lookup::Hit(Hit { written, outcome }));
                }
                None => {}
            }
        }
        Lookup::Miss
    }

    fn put_back(
        &self,
        computation: &Computation<'_>,
        stored: &Stored,
        tier: &dyn Storage,
    ) -> Option<Vec<PathId>> {
        let (items, outputs) = (&stored.entry()?.items, computation.all_outputs());
        let complete =
            (0..computation.outputs.len()).all(|output| items.iter().any(|item| item.output == output));
        if !complete || !outputs.iter().all(|&output| self.may_replace(output)) {
            return None;
        }
        let fetch = |blob, to: &Path| {
            let fetched = tier.fetch(blob, to);
            let damaged = fetched && Blob::of_file(to).ok() != Some(blob);
            if damaged {
                tier.discard(blob);
            }
            fetched && !damaged
        };
        Staged::new(items, &outputs, fetch).and_then(Staged::commit).ok()
    }

    /// A directory may hold files that the rule's command would have left alone. So it is replaced only if it is
    /// empty, or just as some run of a command made it.
    fn may_replace(&self, output: PathId) -> bool {
        if !output.to_path_buf().symlink_metadata().is_ok_and(|metadata| metadata.is_dir()) {
            return true;
        }
        let Ok(Snapshot { items, .. }) = Snapshot::take(&[output], &self.root_text) else { return false };
        let key = fingerprint(&output.portable(self.root), &items, 0);
        items.len() == 1 || self.folder.as_ref().is_some_and(|folder| folder.get(key).is_some())
    }

    /// Leaves the marks that [`Self::may_replace`] looks for.
    fn mark_directories(&self, computation: &Computation<'_>, items: &[Item]) {
        let Some(folder) = self.folder.as_ref().filter(|folder| folder.is_writable()) else { return };
        for top in
            items.iter().filter(|item| item.inner.is_empty() && matches!(item.node, Node::Directory { .. }))
        {
            let key =
                fingerprint(&computation.all_outputs()[top.output].portable(self.root), items, top.output);
            folder.put(key, &Record { keep: computation.policy.keep, body: Body::Lists(Vec::new()) }, &[]);
        }
    }

    /// Hands a result that was found in `source` to the other tiers, and gives it the lifetime now asked for.
    fn spread(
        &self,
        computation: &Computation<'_>,
        chain: &Chain<'_>,
        stored: &Stored,
        source: &Arc<dyn Storage>,
    ) {
        let keep = computation.policy.keep;
        for (position, tier) in self.tiers.iter().enumerate().filter(|(_, tier)| tier.is_writable()) {
            let lacks = match (Arc::ptr_eq(tier, source), position == 0 && self.folder.is_some()) {
                (true, local) => local && stored.record.keep != keep,
                (false, true) => true,
                (false, false) => tier.get(chain.result_key(&stored.read, &stored.absent)).is_none(),
            };
            if lacks {
                let record = Record { keep, body: stored.record.body.clone() };
                chain.write(
                    &**tier,
                    &Stored { record, read: stored.read.clone(), absent: stored.absent.clone() },
                );
            }
        }
        self.mark_directories(computation, stored.entry().map_or(&[], |entry| &entry.items));
    }

    /// Stores the outputs of a run that began when the file clock read `started`, in place of any earlier result.
    /// The caller has made sure that no input changed meanwhile.
    pub fn save(&self, computation: &Computation<'_>, outcome: &Outcome, started: i64) -> Saved {
        if !matches!(self.mode, Mode::On | Mode::Verify) {
            return Saved::Done;
        }
        if self.folder.is_none() {
            let advice =
                "there is no folder for the cache, so results are not stored here: set OMK_CACHE_DIR";
            self.warned_of_no_folder.call_once(|| (self.warn)(advice));
        }
        let wanted = self.mode == Mode::Verify || self.tiers.iter().any(|tier| tier.is_writable());
        let Some(stored) = wanted.then(|| self.capture(computation, outcome, started)).flatten() else {
            return Saved::Done;
        };
        let chain = Chain::new(computation, self.root);
        let saved =
            if self.mode == Mode::Verify { self.compare(computation, &chain, &stored) } else { Saved::Done };
        for tier in self.tiers.iter().filter(|tier| tier.is_writable()) {
            chain.write(&**tier, &stored);
        }
        self.mark_directories(computation, stored.entry().map_or(&[], |entry| &entry.items));
        saved
    }

    fn capture(&self, computation: &Computation<'_>, outcome: &Outcome, started: i64) -> Option<Stored> {
        // The root's path starts with that of the top.
        let top = computation.names(self.root).top.to_bytes();
        let top_text = Finder::new(&top);
        let snapshot = Snapshot::take(&computation.all_outputs(), &top_text).ok()?;
        // What a directory held before the run is not the run's result.
        if snapshot.oldest_within < started
            || !(0..computation.outputs.len()).all(|output| snapshot.has(output))
        {
            return None;
        }
        let Outcome { printed, value, mut read, absent, duration } = outcome.clone();
        let mut texts = printed.iter().map(|(_, text)| text).chain(&value);
        let names_root = snapshot.names_root || texts.any(|text| top_text.find(text).is_some());
        if names_root && !computation.policy.path_bound {
            read.push((self.root, Content::new(Kind::Directory, Digest::default())));
        }
        let body = Body::Result(Entry { items: snapshot.items, printed, value, duration });
        Some(Stored { record: Record { keep: computation.policy.keep, body }, read, absent })
    }

    fn compare(&self, computation: &Computation<'_>, chain: &Chain<'_>, fresh: &Stored) -> Saved {
        let key = chain.result_key(&fresh.read, &fresh.absent);
        let earlier = self.tiers.iter().find_map(|tier| tier.get(key));
        let (Some(Record { body: Body::Result(old), .. }), Some(new)) = (&earlier, fresh.entry()) else {
            return Saved::Done;
        };
        let differs = |output| fingerprint(b"", &old.items, output) != fingerprint(b"", &new.items, output);
        let outputs = computation.all_outputs().into_iter().enumerate();
        let differing: Vec<_> =
            outputs.filter(|&(output, _)| differs(output)).map(|(_, path)| path).collect();
        if differing.is_empty() && old.value == new.value { Saved::Done } else { Saved::Differs(differing) }
    }

    /// How many jobs may wait on a server beside the local ones: to run on its workers, or only to be looked up.
    pub fn remote_slots(&self) -> usize {
        self.remote_slots
    }

    /// To be called when a build ends. It keeps the folder under its limit.
    pub fn finish(&self) {
        if let Some(folder) = &self.folder {
            folder.finish();
        }
    }
}

#[cfg(feature = "remote")]
impl Store {
    fn add_servers(&mut self, settings: &StoreSettings) -> Result<(), String> {
        let (cache, workers) = remote::connect_lazily(settings, &self.warn)?;
        self.tiers.extend(cache.map(|cache| Arc::new(cache) as Arc<dyn Storage>));
        self.workers = workers;
        Ok(())
    }

    /// Runs a job on a worker. `None` means that it did not, wrote nothing, and must run here.
    pub fn execute_remotely(
        &self,
        computation: &Computation<'_>,
        fresh: bool,
        cancel: &Cancel,
    ) -> Option<RemoteRun> {
        let replaceable = computation.all_outputs().into_iter().all(|output| self.may_replace(output));
        let fresh = fresh || !matches!(self.mode, Mode::On | Mode::Read);
        self.workers.as_ref().filter(|_| replaceable)?.run(
            computation,
            computation.names(self.root).top,
            fresh,
            cancel,
        )
    }
}

#[cfg(not(feature = "remote"))]
impl Store {
    fn add_servers(&mut self, _: &StoreSettings) -> Result<(), String> {
        Err("this omk was built without the `remote` feature".to_owned())
    }

    pub fn execute_remotely(&self, _: &Computation<'_>, _fresh: bool, _: &Cancel) -> Option<RemoteRun> {
        None
    }
}
