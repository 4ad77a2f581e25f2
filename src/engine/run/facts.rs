//! What a result rests on beside the contents of files: links, listings, side outputs and the project's place.
//!
//! Each is asked of the shared observer, so the shortcuts and watch mode notice when one changes.

use rustc_hash::FxHashSet;

use super::Runner;
use super::inputs::Steadiness;
use super::judge::{Effort, Halt};
use crate::db::Record;
use crate::engine::Outcome;
use crate::engine::task::Task;
use crate::evidence::{Aspect, Fact, ReadNames};
use crate::fs::{Content, DATABASE_NAME, Digest, Digester, PathId};
use crate::report::Reason;
use crate::store::{Present, TEMPORARY_PREFIX};
use crate::target::{Target, TargetKind};

/// The world as one task finds it.
pub struct Surroundings<'a>(pub &'a Runner<'a>, pub &'a Task);

impl Present for Surroundings<'_> {
    fn content(&self, path: PathId) -> Option<Content> {
        self.0.content_now(path).filter(|content| !content.by_stamp)
    }

    fn fact(&self, aspect: Aspect, path: PathId, read: &ReadNames<'_>) -> Option<Digest> {
        self.0.fact_now(self.1, aspect, path, read)
    }
}

impl Runner<'_> {
    pub(super) fn fact_now(
        &self,
        task: &Task,
        aspect: Aspect,
        path: PathId,
        read: &ReadNames<'_>,
    ) -> Option<Digest> {
        match aspect {
            Aspect::Link => Some(Fact::link(path, &self.observer.link_target(path)?).digest),
            Aspect::Listing => {
                let entries = self.observer.list(path).ok()?;
                Some(self.listing_digest(task, path, entries.iter().map(|entry| &entry.name[..])))
            }
            Aspect::Namesakes => {
                let entries = self.observer.list(path).unwrap_or_default();
                Some(read.namesakes(entries.iter().map(|entry| &entry.name[..])))
            }
            Aspect::Location => Some(Fact::location(self.root).digest),
            Aspect::Presence => self.observer.exists(path).then(Digest::default),
            Aspect::Context => task.action.context,
        }
    }

    /// The files of rules that this one does not wait for come and go in no fixed order, and so do not count.
    fn listing_digest<'n>(&self, task: &Task, dir: PathId, names: impl Iterator<Item = &'n [u8]>) -> Digest {
        let (awaited, mut digester) = (self.awaited_files(task), Digester::new());
        let is_omks = |name: &[u8]| {
            [DATABASE_NAME, TEMPORARY_PREFIX].iter().any(|start| name.starts_with(start.as_bytes()))
        };
        for name in names.filter(|name| !is_omks(name) && *name != b"__pycache__") {
            let path = dir.join(name);
            let is_built = task.files_and_side_outputs().any(|own| own == path)
                || self.database.made(path).is_some()
                || self.claimed.lock().contains(&path);
            if !is_built || awaited.contains(&path) {
                digester.bytes(name);
            }
        }
        digester.finish()
    }

    /// The task's dependencies, and those that its phony ones gather.
    fn awaited_files(&self, task: &Task) -> FxHashSet<PathId> {
        let (mut files, mut seen, mut waiting) =
            (FxHashSet::default(), FxHashSet::default(), vec![task.name()]);
        while let Some(target) = waiting.pop() {
            for dependency in self.context.engine.dependencies(target).unwrap_or_default() {
                // A stage that the engine adds for a file that was read would make this depend on the last run.
                if !dependency.optional {
                    files.extend(dependency.target.as_file());
                }
                if dependency.target.kind == TargetKind::Phony && seen.insert(dependency.target) {
                    waiting.push(dependency.target);
                }
            }
        }
        files
    }

    pub(super) fn compare_facts(&self, task: &Task, record: &Record, effort: Effort) -> Result<(), Halt> {
        let context_changed = || {
            let after = task.action.job.text();
            Err(Halt::Stale(Reason::CommandChanged { before: record.text.clone(), after }))
        };
        let read = &ReadNames::new(&record.discovered);
        for &Fact { aspect, path, digest } in &record.facts {
            match aspect {
                Aspect::Listing | Aspect::Namesakes if effort == Effort::Stat => return Err(Halt::Undecided),
                Aspect::Presence if !task.action.side_outputs.contains(&path) => {}
                Aspect::Context if task.action.context.is_none() => {}
                _ if self.fact_now(task, aspect, path, read) == Some(digest) => {}
                Aspect::Link | Aspect::Listing | Aspect::Namesakes => {
                    return Err(Halt::Stale(Reason::InputChanged(Target::file(path))));
                }
                Aspect::Location => return Err(Halt::Stale(Reason::Moved)),
                Aspect::Presence => return Err(Halt::Stale(Reason::OutputMissing(path))),
                Aspect::Context => return context_changed(),
            }
        }
        if task.action.needs_evidence && !record.facts.iter().any(|fact| fact.aspect == Aspect::Context) {
            return Err(Halt::Stale(Reason::NotFollowed));
        }
        Ok(())
    }

    /// The facts of a job that has just ended, and whether they still hold.
    pub(super) fn facts(
        &self,
        task: &mut Task,
        outcome: &Outcome,
        read: &ReadNames<'_>,
    ) -> (Vec<Fact>, Steadiness) {
        let evidence = &outcome.evidence;
        let mut facts = outcome.restored.as_ref().map(|restored| restored.facts.clone()).unwrap_or_default();
        facts.extend(evidence.links.iter().map(|(link, target)| Fact::link(*link, target)));
        for listing in &evidence.listed {
            let digest = self.listing_digest(task, listing.dir, listing.names.iter().map(Vec::as_slice));
            facts.push(Fact { aspect: Aspect::Listing, path: listing.dir, digest });
        }
        for listing in &evidence.searched {
            let digest = read.namesakes(listing.names.iter().map(Vec::as_slice));
            facts.push(Fact { aspect: Aspect::Namesakes, path: listing.dir, digest });
        }
        let mut steadiness = Steadiness::Untouched;
        for fact in &facts {
            if self.fact_now(task, fact.aspect, fact.path, read) != Some(fact.digest) {
                // The result is right for the listing that the job saw, and the next run will find that changed.
                task.report.volatile = true;
                if fact.aspect == Aspect::Link {
                    steadiness = Steadiness::Changed;
                }
            }
        }
        if evidence.path_bound || evidence.embeds_path {
            facts.push(Fact::location(self.root));
        }
        for &path in task.action.side_outputs.iter().filter(|&&path| self.disk.kind(path).exists()) {
            facts.extend(self.fact_now(task, Aspect::Presence, path, read).map(|digest| Fact {
                aspect: Aspect::Presence,
                path,
                digest,
            }));
        }
        let context = task.action.context;
        facts.extend(context.map(|digest| Fact {
            aspect: Aspect::Context,
            path: task.action.directory,
            digest,
        }));
        (facts, steadiness)
    }
}
