//! The artifact store: results of jobs, found by the SHA-256 of their computation. It knows nothing of rules.
//!
//! A wrong hit is worse than a miss, so whatever is doubtful, damaged or out of reach is a miss.

mod chain;
mod collect;
mod computation;
mod folder;
mod key;
mod miss;
mod outputs;
mod path_search;
mod record;
#[cfg(feature = "remote")]
mod remote;
mod settings;
mod storage;
mod summaries;
mod temporary;
#[cfg(test)]
mod tests;
mod upkeep;

use std::borrow::Cow;
use std::path::Path;
use std::sync::{Arc, Once, OnceLock};

use chain::{Basis, Chain, Found, Stored};
pub use collect::{Totals, clear, collect, totals};
pub use computation::{
    Computation, Hit, Lookup, Outcome, Policy, Portable, Present, RemoteCommand, RemoteRun, Saved, Variables,
    quoted,
};
use folder::Folder;
use key::{Blob, Key};
pub use miss::{Miss, MissKind};
use outputs::{Snapshot, Staged, fingerprint};
use path_search::{Findings, PathSearch};
use record::{Body, Entry, Item, Node, ReadList, Record};
pub use settings::{Keep, Mode, RemoteSettings, StoreSettings, parse_size, show_size};
use storage::Storage;
use summaries::Summaries;
pub use temporary::PREFIX as TEMPORARY_PREFIX;

use crate::counters::Counter;
use crate::evidence::{Aspect, Fact};
use crate::exec::Cancel;
use crate::fs::{PathId, sys};
use crate::os::artifact;

const USUAL_REMOTE_SLOTS: usize = 16;

/// Shows a warning to the user.
pub type Warn = Arc<dyn Fn(&str) + Send + Sync>;

pub struct Store {
    mode: Mode,
    root: PathId,
    search: OnceLock<PathSearch>,
    folder: Option<Arc<Folder>>,
    summaries: Option<Summaries>,
    /// The nearest first.
    tiers: Vec<Arc<dyn Storage>>,
    #[cfg(feature = "remote")]
    remote: remote::Remote,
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
            search: OnceLock::new(),
            tiers: folder.iter().map(|folder| folder.clone() as Arc<dyn Storage>).collect(),
            folder,
            summaries: settings.dir.as_ref().map(|dir| Summaries::new(dir, settings.limit)),
            #[cfg(feature = "remote")]
            remote: remote::Remote::default(),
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

    /// All the jobs of one project have the same top, and the root's path starts with that.
    fn search(&self, policy: &Policy) -> &PathSearch {
        self.search.get_or_init(|| PathSearch::new(policy.top.unwrap_or(self.root)))
    }

    pub fn is_used(&self) -> bool {
        self.mode != Mode::Off
    }

    /// Whether [`Self::restore`] can find anything.
    pub fn restores(&self) -> bool {
        matches!(self.mode, Mode::On | Mode::Read)
    }

    /// A result that may hold the checkout's path is filed under that path only if it does.
    fn chains<'a>(&self, computation: &'a Computation<'a>) -> impl Iterator<Item = Chain<'a>> {
        let bindings: &[bool] = match computation.policy {
            Policy { path_bound: true, .. } => &[true],
            Policy { embeds_path: true, .. } => &[true, false],
            _ => &[false],
        };
        let root = self.root;
        bindings.iter().map(move |&is_bound| Chain::new(computation, root, is_bound))
    }

    /// Puts a stored result in place, if there is one. The caller tells the file caches of what was written.
    pub fn restore(&self, computation: &Computation<'_>, present: &dyn Present, cancel: &Cancel) -> Lookup {
        if !self.restores() {
            return Lookup::Miss;
        }
        let tiers: Vec<_> =
            self.tiers.iter().map(|tier| tier.until(cancel).unwrap_or_else(|| tier.clone())).collect();
        for tier in &tiers {
            for chain in self.chains(computation) {
                match chain.find(&**tier, present) {
                    Some(Found::Needs(paths)) => return Lookup::Needs(paths),
                    Some(Found::Result(stored)) => {
                        let Some(written) = self.put_back(computation, &stored, &**tier) else { continue };
                        self.spread(computation, &chain, &stored, tier, &tiers);
                        Counter::StoreHits.bump();
                        let outcome = stored.into_outcome(self.root, chain.is_bound);
                        return outcome.map_or(Lookup::Miss, |outcome| Lookup::Hit(Hit { written, outcome }));
                    }
                    None => {}
                }
            }
        }
        Lookup::Miss
    }

    /// Why [`Self::restore`] has found nothing.
    pub fn explain_miss(&self, computation: &Computation<'_>, present: &dyn Present) -> Miss {
        match self.summaries.as_ref().and_then(|summaries| summaries.get(computation.summary_key(self.root)))
        {
            Some(parts) => computation.difference(&parts, present, self.root),
            None => Miss::new(MissKind::NeverSeen, "the store has never seen it"),
        }
    }

    /// The entry's items with the modes that a run would give them now, if those are known.
    fn items_of<'e>(&self, entry: &'e Entry, policy: &Policy) -> Option<Cow<'e, [Item]>> {
        match artifact::umask() {
            Some(umask) if policy.is_understood && !outputs::fit_umask(&entry.items, umask) => {
                Some(outputs::under_umask(&entry.items, umask).into())
            }
            umask if entry.umask.is_some() && entry.umask != umask => None,
            _ => Some(Cow::Borrowed(&entry.items)),
        }
    }

    fn put_back(
        &self,
        computation: &Computation<'_>,
        stored: &Stored,
        tier: &dyn Storage,
    ) -> Option<Vec<PathId>> {
        let (items, outputs) =
            (self.items_of(stored.entry()?, computation.policy)?, computation.all_outputs());
        let top_of = |output| items.iter().find(|item| item.output == output).map(|item| &item.node);
        let complete = (0..computation.outputs.len()).all(|output| top_of(output).is_some());
        if !complete || !(0..outputs.len()).all(|output| self.may_replace(outputs[output], top_of(output))) {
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
        Staged::new(&items, &outputs, fetch).and_then(Staged::commit).ok()
    }

    /// Whether `node` can take the place of `output`, as if the command had run.
    ///
    /// A command may write through a link. A directory may hold files that the command would have left alone, so it
    /// is replaced only if it is empty, or just as some run of a command made it.
    fn may_replace(&self, output: PathId, node: Option<&Node>) -> bool {
        let Ok(metadata) = output.to_path_buf().symlink_metadata() else { return true };
        if !metadata.is_dir() {
            return !metadata.is_symlink() || matches!(node, Some(Node::Link { .. }));
        }
        let Ok(Snapshot { items, .. }) = Snapshot::take(&[output], &PathSearch::new(self.root)) else {
            return false;
        };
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
        tiers: &[Arc<dyn Storage>],
    ) {
        let keep = computation.policy.keep;
        for (position, tier) in tiers.iter().enumerate().filter(|(_, tier)| tier.is_writable()) {
            let lacks = match (Arc::ptr_eq(tier, source), position == 0 && self.folder.is_some()) {
                (true, local) => local && stored.record.keep != keep,
                (false, true) => true,
                (false, false) => tier.get(chain.result_key(&stored.basis)).is_none(),
            };
            if lacks {
                let record = Record { keep, body: stored.record.body.clone() };
                chain.write(&**tier, &Stored { record, basis: stored.basis.clone() });
            }
        }
        self.mark_directories(computation, stored.entry().map_or(&[], |entry| &entry.items));
    }

    /// Stores the outputs of a run that began when the file clock read `started`, in place of any earlier result.
    /// The caller has made sure that no input changed meanwhile.
    pub fn save(&self, computation: &Computation<'_>, outcome: &Outcome, started: i64) -> Saved {
        if !matches!(self.mode, Mode::On | Mode::Verify) {
            return Saved::default();
        }
        if self.folder.is_none() {
            let advice =
                "there is no folder for the cache, so results are not stored here: set OMK_CACHE_DIR";
            self.warned_of_no_folder.call_once(|| (self.warn)(advice));
        }
        if self.mode != Mode::Verify && !self.tiers.iter().any(|tier| tier.is_writable()) {
            return Saved::default();
        }
        let policy = computation.policy;
        let (mut stored, mut found) = match self.capture(computation, outcome, started) {
            Ok(captured) => captured,
            Err(refusal) => return Saved { refusal: Some(refusal), ..Saved::default() },
        };
        let mut texts = outcome.printed.iter().map(|(_, text)| text).chain(&outcome.value);
        // A compiler that we know writes the path only if a flag says so. Any other program may.
        let may_write_path = policy.embeds_path || !policy.is_understood;
        if may_write_path && found.has_marshalled && !found.names_root {
            for bytes in
                computation.all_outputs().iter().filter_map(|output| std::fs::read(output.to_path_buf()).ok())
            {
                self.search(policy).inspect_marshalled(&bytes, &mut found);
            }
        }
        let may_hide_path = found.has_archive || found.has_compressed_part && may_write_path;
        let is_bound = policy.path_bound
            || outcome.facts.iter().any(|fact| fact.aspect == Aspect::Location)
            || found.names_root
            || may_hide_path && !policy.vouched
            || texts.any(|text| self.search(policy).finds(text));
        let chain = Chain::new(computation, self.root, is_bound && policy.needs_path());
        stored.basis.facts.retain(|fact| fact.aspect != Aspect::Location);
        if is_bound && !chain.is_bound {
            stored.basis.facts.push(Fact::location(self.root));
        }
        let differing =
            if self.mode == Mode::Verify { self.compare(computation, &chain, &stored) } else { None };
        for tier in self.tiers.iter().filter(|tier| tier.is_writable()) {
            chain.write(&**tier, &stored);
        }
        if let Some(summaries) = &self.summaries {
            summaries
                .put(computation.summary_key(self.root), computation.summary(outcome, is_bound, self.root));
        }
        self.mark_directories(computation, stored.entry().map_or(&[], |entry| &entry.items));
        Saved { refusal: None, names_root: found.names_root && !policy.vouched, differing }
    }

    /// The error is why it cannot be stored.
    fn capture(
        &self,
        computation: &Computation<'_>,
        outcome: &Outcome,
        started: i64,
    ) -> Result<(Stored, Findings), String> {
        let policy = computation.policy;
        let mut snapshot = Snapshot::take(&computation.all_outputs(), self.search(policy))
            .map_err(|error| format!("its outputs cannot be read: {error}"))?;
        if snapshot.oldest_within < started {
            return Err("an output is a link or a folder with something from before the run".to_owned());
        }
        if !(0..computation.outputs.len()).all(|output| snapshot.has(output)) {
            return Err("it left an output missing".to_owned());
        }
        // A side output from before the run is not its result either.
        let outputs = computation.all_outputs();
        let is_new = |output: usize| sys::stamp(outputs[output]).changed >= started;
        snapshot.items.retain(|item| item.output < computation.outputs.len() || is_new(item.output));
        let Outcome { printed, value, read, absent, facts, duration } = outcome.clone();
        let umask = artifact::umask().filter(|_| !policy.is_understood);
        let body = Body::Result(Entry { items: snapshot.items, printed, value, duration, umask });
        Ok((
            Stored { record: Record { keep: policy.keep, body }, basis: Basis { read, absent, facts } },
            snapshot.findings,
        ))
    }

    fn compare(
        &self,
        computation: &Computation<'_>,
        chain: &Chain<'_>,
        fresh: &Stored,
    ) -> Option<Vec<PathId>> {
        let key = chain.result_key(&fresh.basis);
        let Body::Result(old) = self.tiers.iter().find_map(|tier| tier.get(key))?.body else { return None };
        let (old_items, new) = (self.items_of(&old, computation.policy)?, fresh.entry()?);
        let differs = |output| fingerprint(b"", &old_items, output) != fingerprint(b"", &new.items, output);
        let outputs = computation.all_outputs().into_iter().enumerate();
        let differing: Vec<_> =
            outputs.filter(|&(output, _)| differs(output)).map(|(_, path)| path).collect();
        (!differing.is_empty() || old.value != new.value).then_some(differing)
    }

    /// How many jobs may wait on a server beside the local ones: to run on its workers, or only to be looked up.
    pub fn remote_slots(&self) -> usize {
        self.remote_slots
    }

    /// To be called when a build ends. It keeps the folder under its limit.
    pub fn finish(&self) {
        if let Some(folder) = &self.folder {
            if let Some(summaries) = self.summaries.as_ref().filter(|_| folder.is_writable()) {
                // Without them a miss is only harder to explain.
                let _ = summaries.flush();
            }
            folder.finish();
        }
        // Watch mode goes on with this store.
        #[cfg(feature = "remote")]
        self.remote.begin_build();
    }
}

#[cfg(feature = "remote")]
impl Store {
    fn add_servers(&mut self, settings: &StoreSettings) -> Result<(), String> {
        self.remote = remote::Remote::new(settings, &self.warn)?;
        self.tiers.extend(self.remote.cache.clone().map(|cache| Arc::new(cache) as Arc<dyn Storage>));
        Ok(())
    }

    /// Runs a job on a worker. `None` means that it did not, wrote nothing, and must run here.
    pub fn execute_remotely(
        &self,
        computation: &Computation<'_>,
        fresh: bool,
        cancel: &Cancel,
    ) -> Option<RemoteRun> {
        let replaceable = computation.all_outputs().into_iter().all(|output| self.may_replace(output, None));
        let fresh = fresh || !matches!(self.mode, Mode::On | Mode::Read);
        self.remote.workers.as_ref().filter(|_| replaceable)?.run(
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
