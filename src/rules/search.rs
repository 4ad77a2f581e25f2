//! Finds out whether a file can be had, and by which implicit rule.
//!
//! Rules are tried before the disk is asked, so that a build's own outputs are never observed to be absent.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::definition::{Definition, Implicit};
use super::host::{Activity, RuleHost};
use super::names::Names;
use super::roots::{RootIndex, Rooted};
use super::scoped::{self, Family};
use super::selection::{Commands, Refusal};
use super::target_cache::{Column, Row, TargetCache};
use super::{Project, mount};
use crate::eval::{Result, Scope};
use crate::fs::{Observer, PathId, Symbol};
use crate::target::{Target, TargetKind};

/// The longest chain of implicit rules.
const MAX_CHAIN: usize = 64;

pub struct Search<'a> {
    pub project: &'a Project,
    /// Records what the answer for the target itself rests on. Cached answers go to the shared observer.
    pub observer: &'a Observer,
    /// The scope of whoever asks. It holds for its own directory, which may not be finished.
    asker: Option<&'a Scope>,
    /// The files whose rules are being sought, outermost first, each with the address of the rule being tried.
    chain: SmallVec<[(PathId, usize); 8]>,
    /// Files found lacking only because the chain was cut. Such answers stay out of the cache.
    doubtful: FxHashSet<PathId>,
    cuts: usize,
    /// The targets whose `section rule` is being evaluated.
    pub computing: Vec<Target>,
}

/// Directories to look along, with their columns where the target cache applies.
pub struct SearchPath(Vec<(PathId, Option<Column>)>);

/// Why an implicit rule whose pattern matches does not apply.
pub enum Obstacle {
    Lacks(PathId),
    Refused(String),
}

impl<'a> Search<'a> {
    pub fn new(project: &'a Project, asker: Option<&'a Scope>, observer: &'a Observer) -> Search<'a> {
        Search {
            project,
            observer,
            asker,
            chain: SmallVec::new(),
            doubtful: FxHashSet::default(),
            cuts: 0,
            computing: Vec::new(),
        }
    }

    /// The search for a builtin, which a `section rule` may have called in the middle of another search.
    pub fn within(host: &'a RuleHost, asker: &'a Scope, observer: &'a Observer) -> Search<'a> {
        let mut search = Search::new(&host.project, Some(asker), observer);
        if let Activity::Computing { sought, computing, .. } = &host.activity {
            search.computing.clone_from(computing);
            search.chain.extend(sought.iter().map(|&path| (path, 0)));
        }
        search
    }

    pub fn sought(&self) -> Vec<PathId> {
        self.chain.iter().map(|&(path, _)| path).collect()
    }

    pub fn names<'s>(&self, scope: &'s Scope) -> Names<'s>
    where
        'a: 's,
    {
        Names { project: self.project, scope, observer: self.observer }
    }

    /// The scope for a target of `dir` that no explicit rule names.
    pub fn directory_scope(&self, dir: PathId) -> Option<Arc<Scope>> {
        self.scope_seen_from(self.asker, dir).map(|(scope, _)| scope)
    }

    /// The scope whose implicit rules hold for `dir`, and whether it is the one that the target cache is for.
    fn scope_seen_from(&self, context: Option<&Scope>, dir: PathId) -> Option<(Arc<Scope>, bool)> {
        let own = self.project.tables().directories.get(&dir).cloned();
        let is_loaded = self.project.is_loaded();
        match (context.filter(|scope| scope.cwd() == dir), own) {
            (Some(scope), Some(own)) if is_loaded && scoped::have_same_rules(scope, &own) => {
                Some((own, true))
            }
            (Some(scope), _) => Some((Arc::new(scope.clone()), false)),
            (None, own) => own.map(|own| (own, is_loaded)),
        }
    }

    fn is_there(&self, path: PathId) -> bool {
        self.observer.exists(path) && !self.project.is_leftover(path)
    }

    fn is_explicit(&self, path: PathId) -> bool {
        !self.project.tables().explicit(Target::file(path)).is_empty()
    }

    /// Whether a rule names the file or applies to it, be it there or not.
    pub fn is_proper(&mut self, path: PathId) -> Result<bool> {
        if self.is_explicit(path) {
            return Ok(true);
        }
        let Some(scope) = self.directory_scope(path.dir()) else { return Ok(false) };
        Ok(self.implicit_commands(Target::file(path), &scope, false)?.is_some())
    }

    /// Whether the file can be built or is there now.
    pub fn target_exists(&mut self, path: PathId) -> Result<bool> {
        let scope = self.directory_scope(path.dir());
        Ok(self.is_buildable(path, scope.as_deref())? || self.is_there(path))
    }

    fn is_buildable(&mut self, path: PathId, scope: Option<&Scope>) -> Result<bool> {
        match scope {
            _ if self.is_explicit(path) => Ok(true),
            Some(scope) => Ok(self.implicit_commands(Target::file(path), scope, true)?.is_some()),
            None => Ok(false),
        }
    }

    fn is_sought(&self, path: PathId) -> bool {
        self.chain.iter().any(|&(sought, _)| sought == path)
    }

    /// Whether a rule in the scope `context` can have the file as a source.
    fn is_available(&mut self, path: PathId, context: &Scope) -> Result<bool> {
        if self.is_sought(path) || self.doubtful.contains(&path) {
            self.cuts += 1;
            return Ok(self.is_explicit(path));
        }
        if self.is_explicit(path) {
            return Ok(true);
        }
        let (name, text) = (path.name(), path.name().bytes());
        let could_apply = |(scope, _): &(Arc<Scope>, bool)| {
            scoped::implicit_rules(scope, Family::Builders).any(|rule| rule.stem(name, text).is_some())
        };
        match self.scope_seen_from(Some(context), path.dir()).filter(could_apply) {
            None => Ok(self.is_there(path)),
            Some((scope, false)) => self.work_out(path, Some(&scope), None),
            Some((scope, true)) => {
                let mut cache = self.project.cache();
                let (row, column) = (cache.row(name), cache.column(path.dir()));
                let known = cache.get(row, column);
                drop(cache);
                known.map_or_else(|| self.work_out(path, Some(&scope), Some((row, column))), Ok)
            }
        }
    }

    /// Decides whether the file can be built or exists, and keeps the answer in `cell` of the target cache.
    fn work_out(&mut self, path: PathId, scope: Option<&Scope>, cell: Option<(Row, Column)>) -> Result<bool> {
        let (cuts, observer) = (self.cuts, self.observer);
        if cell.is_some() {
            self.observer = &self.project.shared_observer;
        }
        let answer = self.is_buildable(path, scope).map(|is_buildable| is_buildable || self.is_there(path));
        self.observer = observer;
        let answer = answer?;
        if answer {
            // What was lacking for want of this file no longer is.
            self.doubtful.clear();
        } else if self.cuts != cuts {
            self.doubtful.insert(path);
            return Ok(false);
        }
        if let Some((row, column)) = cell {
            self.project.cache().set(row, column, answer);
        }
        Ok(answer)
    }

    /// The commands of the latest implicit rule that applies. If `is_thorough`, so must the rules that it computes.
    pub fn implicit_commands(
        &mut self,
        target: Target,
        scope: &Scope,
        is_thorough: bool,
    ) -> Result<Option<Commands>> {
        let (name, text) = (target.path.name(), target.path.name().bytes());
        for rule in scoped::implicit_rules(scope, Family::making(target.kind)) {
            if let Some(stem) = rule.stem(name, text)
                && self.may_try(rule, target)
                && let Ok(commands) = self.try_rule(rule, target, stem, scope, is_thorough)?
            {
                return Ok(Some(commands));
            }
        }
        Ok(None)
    }

    /// Unless names get shorter, a chain uses a rule at most twice: `%: %.in` would go on for ever.
    fn may_try(&mut self, rule: &Implicit, target: Target) -> bool {
        let length = |path: PathId| path.name().bytes().len();
        let repeats = |&(path, tried): &(PathId, usize)| {
            tried == std::ptr::from_ref(rule).addr() && length(path) <= length(target.path)
        };
        let is_cut = self.chain.len() >= MAX_CHAIN
            || self.chain.iter().filter(|link| repeats(link)).nth(1).is_some()
            || target.kind == TargetKind::File && self.is_sought(target.path);
        self.cuts += usize::from(is_cut);
        !is_cut
    }

    pub fn try_rule(
        &mut self,
        rule: &Implicit,
        target: Target,
        stem: &[u8],
        scope: &Scope,
        is_thorough: bool,
    ) -> Result<std::result::Result<Commands, Obstacle>> {
        let depth = self.chain.len();
        self.chain.extend(target.as_file().map(|path| (path, std::ptr::from_ref(rule).addr())));
        let result = self.apply(rule, target, stem, scope, is_thorough);
        self.chain.truncate(depth);
        result
    }

    fn apply(
        &mut self,
        rule: &Implicit,
        target: Target,
        stem: &[u8],
        scope: &Scope,
        is_thorough: bool,
    ) -> Result<std::result::Result<Commands, Obstacle>> {
        let mut links = Vec::with_capacity(rule.templates.len());
        for template in &rule.templates {
            let link = template.fill(stem, self.names(scope))?;
            if let Some(source) = link.target.as_file().filter(|_| link.relation.is_required())
                && !self.is_available(source, scope)?
            {
                return Ok(Err(Obstacle::Lacks(source)));
            }
            links.push(link);
        }
        let mut commands = Commands::default();
        if let Err(Refusal(reason)) =
            commands.add(Arc::new(rule.apply(target, stem, links, scope)), target, self)?
        {
            return Ok(Err(Obstacle::Refused(reason)));
        }
        for computed in commands.rules.iter().skip(1).filter(|_| is_thorough) {
            if let Some(source) = self.lacking_source(computed, scope)? {
                return Ok(Err(Obstacle::Lacks(source)));
            }
        }
        Ok(Ok(commands))
    }

    fn lacking_source(&mut self, rule: &Definition, scope: &Scope) -> Result<Option<PathId>> {
        for link in rule.links.iter().filter(|link| link.relation.is_required()) {
            if let Some(source) = link.target.as_file()
                && !self.is_available(source, scope)?
            {
                return Ok(Some(source));
            }
        }
        Ok(None)
    }

    pub fn path(&self, dirs: &[PathId]) -> SearchPath {
        let has_mounts = self.asker.is_some_and(|scope| !scoped::mounts(scope).is_empty());
        let column = |dir: PathId| {
            let is_cached = match self.asker.filter(|scope| scope.cwd() == dir) {
                Some(_) => self.scope_seen_from(self.asker, dir).is_some_and(|(_, is_cached)| is_cached),
                None => self.project.is_loaded(),
            };
            (is_cached && !has_mounts).then(|| self.project.cache().column(dir))
        };
        SearchPath(dirs.iter().map(|&dir| (dir, column(dir))).collect())
    }

    /// The first file that exists or can be built, trying each of the simple `names` in each directory.
    pub fn find(&mut self, path: &SearchPath, names: &[Symbol]) -> Result<Option<PathId>> {
        let mut cache = self.project.cache();
        let rows: SmallVec<[Row; 2]> = names.iter().map(|&name| cache.row(name)).collect();
        let rooted: SmallVec<[_; 2]> = names.iter().map(|&name| Rooted::of(name)).collect();
        for &(dir, column) in &path.0 {
            for ((&name, &row), &rooted) in names.iter().zip(&rows).zip(&rooted) {
                match column.and_then(|column| cache.get(row, column)) {
                    Some(true) => return Ok(Some(dir.child(name))),
                    Some(false) => continue,
                    None => {}
                }
                if let (Some(column), Some(rooted)) = (column, rooted)
                    && self.is_ruled_out(rooted, dir, &mut cache)
                {
                    cache.set(row, column, false);
                    continue;
                }
                drop(cache);
                if let Some(found) = self.look(dir.child(name), column.map(|column| (row, column)))? {
                    return Ok(Some(found));
                }
                cache = self.project.cache();
            }
        }
        Ok(None)
    }

    fn is_ruled_out(&self, name: Rooted, dir: PathId, cache: &mut TargetCache) -> bool {
        let tables = self.project.tables();
        cache.roots.get_or_insert_with(|| RootIndex::new(&tables)).needs_a_file(name, dir, &tables)
            && self.project.shared_observer.lacks_root(dir, name.root)
    }

    /// Like [`Self::find`], for a name that may have a directory in it.
    pub fn find_relative(&mut self, path: &SearchPath, name: &[u8]) -> Result<Option<PathId>> {
        path.0.iter().find_map(|&(dir, _)| self.look(dir.join(name), None).transpose()).transpose()
    }

    fn look(&mut self, path: PathId, cell: Option<(Row, Column)>) -> Result<Option<PathId>> {
        let path =
            self.asker.map_or(Ok(path), |scope| mount::resolve(self.project, scope, self.observer, path))?;
        let scope = self.directory_scope(path.dir());
        let is_found = self.work_out(path, scope.as_deref(), cell)?;
        self.doubtful.clear();
        Ok(is_found.then_some(path))
    }
}
