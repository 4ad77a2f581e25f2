//! Files that omk made and that no rule makes now. A clean checkout would lack them, so they must not pass for sources.
//!
//! Such a file satisfies no dependency and no glob. It is only taken away where a program would find it by itself:
//! compiled modules, links and mounted copies are deleted before the build, and any other file is set aside once a job
//! reads it. It becomes a source when the user writes or touches it, or when git tracks it.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::search::Search;
use super::selection::Selection;
use super::{Project, languages};
use crate::db::{Made, Origin};
use crate::diagnostic::Diagnostic;
use crate::eval::Result;
use crate::fs::{PathId, Symbol};
use crate::os::git;
use crate::target::Target;

#[derive(Default)]
pub struct Leftovers {
    /// The answers for files that omk made, since the build files were read.
    known: Mutex<FxHashMap<PathId, bool>>,
    /// Those that were come upon while they were being read, when nobody could tell.
    met_early: Mutex<Vec<Made>>,
    /// The source and the destination of every `vmount` that makes copies or links.
    pub mounts: Mutex<Vec<(PathId, PathId)>>,
    /// The files that the build files read or asked about by name.
    named: OnceLock<FxHashSet<PathId>>,
    tracked: OnceLock<FxHashSet<PathId>>,
}

impl Project {
    /// Makes globs ask [`Self::is_leftover`].
    pub(super) fn hide_leftovers_from_globs(&self) {
        let project = self.downgrade();
        let is_leftover = move |path| project().is_some_and(|project| project.is_leftover(path));
        self.engine.observer().set_leftover_test(Arc::new(is_leftover));
    }

    /// Whether the file is to be taken for absent.
    pub fn is_leftover(&self, path: PathId) -> bool {
        let answer = self.judge_leftover(path);
        if answer {
            // Once it is edited it is the user's.
            let _ = self.shared_observer.content(path);
        }
        answer
    }

    fn judge_leftover(&self, path: PathId) -> bool {
        let Some(made) = self.engine.made(path).filter(|_| self.has_build_files()) else { return false };
        if !self.is_loaded() {
            self.leftovers.met_early.lock().push(made);
            return made.was_leftover && self.is_left_alone(&made);
        }
        // Rules that make each other's sources come back here, and must not go round for ever.
        let mut known = self.leftovers.known.lock();
        if let Some(&answer) = known.get(&path) {
            return answer;
        }
        known.insert(path, false);
        drop(known);
        // A fault in a rule shows when the rule is wanted.
        let answer = !self.is_still_made(&made).unwrap_or(true) && self.is_left_alone(&made);
        self.leftovers.known.lock().insert(path, answer);
        answer
    }

    pub(super) fn forget_leftovers(&self) {
        self.leftovers.known.lock().clear();
    }

    /// Whether the user has done nothing to make the file theirs.
    fn is_left_alone(&self, made: &Made) -> bool {
        if !self.engine.is_untouched(made) {
            return false;
        }
        if self.leftovers.tracked.get_or_init(|| git::tracked_files(self.root)).contains(&made.path) {
            self.engine.forget_made(made.path);
            return false;
        }
        true
    }

    fn is_still_made(&self, made: &Made) -> Result<bool> {
        let (path, rule) = (made.path, made.rule);
        let is_mounted = |&(source, destination): &(PathId, PathId)| {
            path.is_within(destination) && source.join(path.relative_to(destination)) == rule.path
        };
        if made.origin == Origin::Mounted && self.leftovers.mounts.lock().iter().any(is_mounted) {
            return Ok(self.shared_observer.exists(rule.path) || self.has_commands(Target::file(path))?);
        }
        let selection = self.selection(Target::file(path))?;
        if selection.as_ref().is_some_and(|selection| !selection.pieces.is_empty()) {
            return Ok(true);
        }
        // The rule may be an `.INCLUDE`, or be defined only while the file is missing.
        if made.origin != Origin::Mounted
            && self.leftovers.named.get().is_some_and(|named| named.contains(&path))
        {
            return Ok(true);
        }
        if made.origin == Origin::Mounted || self.lacks_source(made) {
            return Ok(false);
        }
        // `b: a` without commands says that `b` comes along with `a`.
        if selection.is_some_and(|selection| selection.links().next().is_some()) {
            return Ok(true);
        }
        let is_beside = rule.as_file().is_some_and(|target| languages::may_be_written_beside(path, target));
        Ok(is_beside && self.has_commands(rule)?)
    }

    /// The rule for `target`. What the answer rests on is observed as evaluation is.
    pub(super) fn selection(&self, target: Target) -> Result<Option<Selection>> {
        Selection::of(target, &mut Search::new(self, None, &self.shared_observer))
    }

    fn has_commands(&self, target: Target) -> Result<bool> {
        Ok(self.selection(target)?.is_some_and(|selection| !selection.pieces.is_empty()))
    }

    fn is_there(&self, path: PathId) -> bool {
        self.shared_observer.disk().kind(path).exists() && !self.is_leftover(path)
    }

    /// Whether a source of the rule that made the file is gone. Built inputs come back by themselves.
    fn lacks_source(&self, made: &Made) -> bool {
        let Some(record) = self.engine.recorded(made.rule) else { return false };
        let mut sources =
            record.inputs.iter().filter(|input| input.1.exists()).filter_map(|input| input.0.as_file());
        sources.any(|path| !self.is_there(path) && !self.has_commands(Target::file(path)).unwrap_or(true))
    }

    /// The files that omk created and that no rule makes any more.
    pub fn stale_outputs(&self) -> Vec<Made> {
        let is_stale = |made: &Made| {
            self.is_leftover(made.path)
                || made.content.kind.is_dir() && !self.is_still_made(made).unwrap_or(true)
        };
        self.engine.made_files().into_iter().filter(is_stale).collect()
    }

    /// To be called once the build files are read. Says whether they saw a leftover, and so must be read again.
    pub fn note_early_leftovers(&self) -> bool {
        let met_early = std::mem::take(&mut *self.leftovers.met_early.lock());
        let seen = self.shared_observer.observations();
        let present = seen.kinds.iter().filter(|(_, kind)| kind.exists()).map(|(path, _)| path);
        let mut named: FxHashSet<_> = present.chain(seen.contents.keys()).copied().collect();
        drop(seen);
        for made in &met_early {
            named.remove(&made.path);
        }
        self.leftovers.named.get_or_init(|| named);
        let mut found = false;
        for made in met_early {
            let is_leftover = self.is_leftover(made.path);
            if is_leftover != made.was_leftover && self.engine.made(made.path).is_some() {
                self.engine.put_made(Made { was_leftover: is_leftover, ..made });
                found |= is_leftover;
            }
        }
        found
    }

    /// To be called between evaluating and building.
    pub fn delete_leftovers_in_the_way(&self) -> Result<()> {
        let objects: &[u8] = if self.compiles_to_obj()? { b".obj" } else { b".o" };
        let mut candidates = self.engine.made_files_where(|name, is_special| {
            is_special || name.ends_with(objects) || languages::is_compiled_module(name)
        });
        // All are judged before any goes, since one may be judged by another.
        candidates.retain(|made| {
            self.is_in_the_way(made) && self.judge_leftover(made.path) && self.engine.is_inside(made.path)
        });
        for made in &candidates {
            if let Err(error) = self.engine.delete_made(made) {
                let name = made.path.display_from(self.root);
                self.warn(&Diagnostic::new(format!("cannot delete `{name}`, whose source is gone: {error}")));
            }
        }
        Ok(())
    }

    fn is_in_the_way(&self, made: &Made) -> bool {
        if made.is_link || made.origin == Origin::Mounted {
            // A hard link may be the last name of its file.
            return made.origin == Origin::Mounted || made.path.to_path_buf().is_symlink();
        }
        // Nearly every object has its source beside it, which is much quicker to see than that it has a rule.
        let has_source = languages::usual_sources(made.path).any(|source| self.is_there(source));
        if has_source && self.tables().directories.contains_key(&made.path.dir()) {
            return false;
        }
        let is_module = |path: PathId| languages::is_compiled_module(path.name().bytes());
        is_module(made.path) || is_module(made.rule.path) || self.lacks_source(made)
    }

    /// Elsewhere `.obj` is a name like any other, and not worth a look at every run.
    fn compiles_to_obj(&self) -> Result<bool> {
        let (mut interp, scope) =
            (self.interp(), self.scope_in(self.root).unwrap_or_else(|| self.base_scope()));
        let Some(extension) = scope.defined(Symbol::new("EXT_OBJ")) else { return Ok(false) };
        Ok(interp.enter(&scope).strings(extension)?.iter().any(|word| &word[..] == b".obj"))
    }
}
