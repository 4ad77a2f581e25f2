//! The headers that a compile read, and the places on its search path where a new one would be taken instead.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::directives::{Asking, DirectiveMemo, Directives, Include};
use super::{Flags, headers_named_in};
use crate::evidence::{self, Evidence};
use crate::exec::{Cancel, Command, PATH_SEPARATOR};
use crate::fs::{Entry, Kind, PathId, Symbol, is_absolute, is_separator, sys};
use crate::tools::invocation::{Model, Prescan, Run};
use crate::tools::site::{output_of, reported_path};
use crate::tools::{Invocation, Site, Word};

/// From this many directories on, one listing of each stands for all the headers that it lacks.
const LONG_SEARCH_PATH: usize = 64;

/// Where the compiler's list of headers is.
#[derive(Clone, Copy, PartialEq)]
pub enum Listing {
    /// We ask for it.
    Asked,
    /// The command line has it written to this file.
    Written(PathId),
    /// The command is a scan.
    Printed { shows_includes: bool },
    /// Only a scan of our own gives it.
    Scanned,
}

pub struct Headers {
    root: PathId,
    top: PathId,
    cwd: PathId,
    source: PathId,
    listing: Listing,
    /// The same command, listing headers in place of compiling.
    scan: Option<Command>,
    quote_dirs: Vec<PathId>,
    dirs: Vec<PathId>,
    forced: Vec<Word>,
    directives: Arc<DirectiveMemo>,
}

impl Headers {
    pub fn new(
        site: &Site<'_>,
        source: PathId,
        flags: &Flags<'_>,
        own_dirs: &[PathId],
        (listing, scan): (Listing, Option<Command>),
        invocation: &mut Invocation,
    ) -> Self {
        let mut paths =
            |dirs: &[&[u8]]| dirs.iter().map(|dir| site.path(dir, invocation)).collect::<Vec<_>>();
        let mut dirs = paths(&flags.include_dirs);
        // The compiler lists these among its own, but searches them as if they were given with `-I`.
        if let Some(list) = site.variable(b"CPATH").filter(|list| !list.is_empty()) {
            dirs.extend(paths(&list.split(|&byte| byte == PATH_SEPARATOR).collect::<Vec<_>>()));
        }
        let by_variable = &dirs[flags.include_dirs.len()..];
        let own_dirs = own_dirs.iter().copied().filter(|dir| !by_variable.contains(dir)).collect();
        let system = [paths(&flags.system_dirs), own_dirs, paths(&flags.late_dirs)].concat();
        // The compiler ignores `-I` for a system directory.
        dirs.retain(|dir| !system.contains(dir));
        dirs.extend(system);
        Self {
            root: site.toolbox.root,
            top: site.toolbox.top,
            cwd: site.cwd,
            source,
            listing,
            scan,
            quote_dirs: paths(&flags.quote_dirs),
            dirs,
            forced: flags.forced_headers.iter().map(|name| name.to_vec()).collect(),
            directives: site.toolbox.directives.clone(),
        }
    }

    fn digest_listing(
        &self,
        listing: &[u8],
        started: i64,
        declared: &FxHashSet<PathId>,
        evidence: &mut Evidence,
    ) -> Option<()> {
        let is_scan = matches!(self.listing, Listing::Printed { .. });
        let shows_includes = self.listing == Listing::Printed { shows_includes: true };
        let mut files = vec![self.source];
        for name in headers_named_in(listing, shows_includes, self.cwd).ok()? {
            let path = reported_path(self.cwd, &name);
            evidence.path_bound |= !is_absolute(&name) && !path.is_within(self.top);
            files.push(path);
        }
        if files.len() == 1 && !is_scan {
            return None;
        }
        let mut search = Search::new(self, &files, started, evidence);
        if self.dirs.len() >= LONG_SEARCH_PATH {
            // A declared input is followed by itself, and is not among the files that a record says were read.
            for file in &files {
                search.homes.entry(file.name()).or_default().push(file.dir());
            }
            for file in declared {
                search.homes.remove(&file.name());
            }
        }
        for name in &self.forced {
            search
                .follow_first(&Include { name: name.clone(), quoted: true, kind: Asking::Include }, self.cwd);
        }
        for &file in &files {
            let name = || file.display_from(self.cwd);
            let Some(directives) = self.directives.of(file) else {
                // A scan with `-MG` lists headers that are yet to be generated.
                search.evidence.absent.push(file);
                search.evidence.doubt(format!("{} cannot be read", name()));
                continue;
            };
            search.follow_all(file, &directives);
            // A scan only says what to build first. The compile's own evidence has the rest.
            if is_scan {
                continue;
            }
            if let Some(cause) = directives.unlisted {
                search.evidence.doubt(format!("{} has {cause}", name()));
            }
            if let Some(time_macro) = directives.time_macro {
                search.evidence.note_unrepeatable(format!("it uses {time_macro}"));
            }
        }
        search.explain_the_rest(&files);
        Some(())
    }

    fn scan(&self, declared: &FxHashSet<PathId>, cancel: &Cancel, evidence: &mut Evidence) -> Option<()> {
        let started = sys::file_clock();
        let (listing, _) = output_of(self.scan.as_ref()?, cancel)?;
        self.digest_listing(&listing, started, declared, evidence)
    }
}

impl Model for Headers {
    fn wants_report(&self) -> bool {
        self.listing == Listing::Asked
    }

    fn arguments(&self, report: &[u8]) -> Vec<Word> {
        vec![b"-MD".to_vec(), b"-MF".to_vec(), report.to_vec()]
    }

    fn collect(&self, run: &Run<'_>, evidence: &mut Evidence) -> Option<()> {
        let file = match self.listing {
            Listing::Printed { .. } => {
                return self.digest_listing(run.stdout, run.started, run.declared, evidence);
            }
            Listing::Asked => run.report,
            Listing::Written(file) => Some(file),
            Listing::Scanned => None,
        };
        let listing = file.and_then(|file| std::fs::read(file.to_path_buf()).ok()).unwrap_or_default();
        self.digest_listing(&listing, run.started, run.declared, evidence)
            .or_else(|| self.scan(run.declared, run.cancel, evidence))
    }

    fn prescan(&self, declared: &FxHashSet<PathId>, cancel: &Cancel) -> Option<Prescan> {
        let mut evidence = Evidence::default();
        self.scan(declared, cancel, &mut evidence)?;
        evidence.obstacle_to_storing(self.root).is_none().then_some(Prescan::Exactly(evidence))
    }
}

/// Retraces the compiler's look-ups, knowing where they ended.
struct Search<'a> {
    headers: &'a Headers,
    read: FxHashSet<PathId>,
    started: i64,
    evidence: &'a mut Evidence,
    followed: FxHashSet<(Include, Option<PathId>)>,
    explained: FxHashSet<PathId>,
    looked_at: FxHashSet<PathId>,
    /// The directories of the files in which a macro names a header.
    computing_dirs: Vec<PathId>,
    /// The directives of which no candidate is in the list, with the directories of their files.
    unmatched: Vec<(Include, PathId)>,
    /// For a long search path: the directories of the files read, by their names.
    homes: FxHashMap<Symbol, Vec<PathId>>,
    /// And the folded names in each directory that has been searched.
    listings: FxHashMap<PathId, FxHashSet<Vec<u8>>>,
}

impl<'a> Search<'a> {
    fn new(headers: &'a Headers, files: &[PathId], started: i64, evidence: &'a mut Evidence) -> Self {
        Self {
            homes: FxHashMap::default(),
            listings: FxHashMap::default(),
            headers,
            read: files.iter().copied().collect(),
            started,
            evidence,
            followed: FxHashSet::default(),
            explained: [headers.source].into_iter().collect(),
            looked_at: FxHashSet::default(),
            computing_dirs: Vec::new(),
            unmatched: Vec::new(),
        }
    }

    /// The directories that are tried for `include` in a file of `home`.
    fn dirs_for(&self, include: &Include, home: PathId) -> Vec<PathId> {
        let near = [home].into_iter().chain(self.headers.quote_dirs.iter().copied());
        near.filter(|_| include.quoted).chain(self.headers.dirs.iter().copied()).collect()
    }

    fn follow_all(&mut self, file: PathId, directives: &Directives) {
        self.evidence.read.push(file);
        if directives.has_computed {
            self.computing_dirs.push(file.dir());
        }
        if let Some(first) = directives.includes.first().filter(|_| file == self.headers.source) {
            self.follow_first(first, file.dir());
        }
        for include in &directives.includes {
            if self.followed.insert((include.clone(), include.quoted.then(|| file.dir()))) {
                self.follow(include, file.dir());
            }
        }
    }

    /// Only a compile's first header can be a precompiled one.
    fn follow_first(&mut self, include: &Include, home: PathId) {
        for dir in self.dirs_for(include, home) {
            let compiled = dir.join([&include.name[..], b".gch"].concat());
            if sys::stamp(compiled).kind.exists() {
                // It stands in for headers that the list then lacks.
                self.evidence.read.push(compiled);
                self.evidence
                    .doubt(format!("{} is a precompiled header", compiled.display_from(self.headers.cwd)));
            } else if dir.is_within(self.headers.root) {
                self.evidence.absent.push(compiled);
            }
            if self.read.contains(&dir.join(&include.name)) {
                break;
            }
        }
        self.follow(include, home);
    }

    fn follow(&mut self, include: &Include, home: PathId) {
        let dirs = self.dirs_for(include, home);
        if self.follow_by_listings(include, home, &dirs) {
            return;
        }
        let was_read = |dir: &PathId| self.read.contains(&dir.join(&include.name));
        let end = match include.kind {
            Asking::Include => dirs.iter().position(was_read),
            Asking::Next => dirs.iter().rposition(was_read),
            Asking::Whether => dirs.len().checked_sub(1),
        };
        if end.is_none() {
            self.unmatched.push((include.clone(), home));
        }
        for &dir in end.map_or(&[][..], |end| &dirs[..=end]) {
            let by_project = home.is_within(self.headers.root);
            self.look_at(dir, &include.name, by_project, include.kind == Asking::Whether);
        }
    }

    /// Spares a stat and a record for each directory before the one with the header. False if it does not apply.
    fn follow_by_listings(&mut self, include: &Include, home: PathId, dirs: &[PathId]) -> bool {
        if self.homes.is_empty()
            || include.kind != Asking::Include
            || include.name.iter().any(|&byte| is_separator(byte))
        {
            return false;
        }
        let Some(homes) = self.homes.get(&Symbol::new(&include.name)) else { return false };
        let Some(end) = dirs.iter().position(|dir| homes.contains(dir)) else { return false };
        let (root, name) = (self.headers.root, sys::folded(&include.name));
        for &dir in &dirs[..=end] {
            // A remote worker is told one by one what it must lack of the installed files.
            if !dir.is_within(root) || self.listing(dir).contains(&*name) {
                self.look_at(dir, &include.name, home.is_within(root), false);
            }
        }
        true
    }

    fn listing(&mut self, dir: PathId) -> &FxHashSet<Vec<u8>> {
        self.listings.entry(dir).or_insert_with(|| {
            let entries = Entry::read_all(dir).unwrap_or_default();
            let names: Vec<Vec<u8>> = entries.into_iter().map(|entry| entry.name.into()).collect();
            let folded = names.iter().map(|name| sys::folded(name).into_owned()).collect();
            self.evidence.searched.push(evidence::Listing { dir, names });
            folded
        })
    }

    fn look_at(&mut self, dir: PathId, name: &[u8], by_project: bool, presence_counts: bool) {
        let place = dir.join(name);
        if self.read.contains(&place) {
            self.explained.insert(place);
            return;
        }
        if !self.looked_at.insert(place) && !presence_counts {
            return;
        }
        let stamp = sys::stamp(place);
        if stamp.kind == Kind::Missing {
            let empty = self.widest_gap(dir, place, by_project);
            self.evidence.absent.push(empty);
        } else if presence_counts || stamp.kind.is_file() && stamp.changed >= self.started {
            // One that came while the compiler ran is reported too, so that the result is not trusted.
            self.evidence.read.push(place);
        }
    }

    /// One missing `bits` stands for every `bits/*.h`. Names that the project chose are kept whole, since the build
    /// may well create such a directory for another purpose.
    fn widest_gap(&self, dir: PathId, place: PathId, by_project: bool) -> PathId {
        let in_project = place.is_within(self.headers.root);
        let may_widen = |above: &PathId| !in_project || !by_project && *above != dir && above.is_within(dir);
        let missing = |above: &PathId| may_widen(above) && sys::stamp(*above).kind == Kind::Missing;
        place.ancestors().skip(1).take_while(missing).last().unwrap_or(place)
    }

    /// A directive without a candidate in the list was never reached, or else the compiler has another name for its
    /// file: the one behind a symbolic link, or a twin with `#pragma once`, which it tells by size and time.
    fn follow_other_names(&mut self, files: &[PathId]) {
        let any_unexplained = files.iter().any(|file| !self.explained.contains(file));
        let mut unmatched = std::mem::take(&mut self.unmatched);
        unmatched.retain(|(_, home)| any_unexplained || home.is_within(self.headers.root));
        if unmatched.is_empty() {
            return;
        }
        let likeness = |stamp: crate::fs::Stamp| (stamp.size, stamp.modified / 1_000_000_000);
        let listed: FxHashSet<_> = files.iter().map(|&file| likeness(sys::stamp(file))).collect();
        for (include, home) in unmatched {
            let places = self.dirs_for(&include, home).into_iter().map(|dir| dir.join(&include.name));
            let found =
                places.map(|place| (place, sys::stamp(place))).find(|(_, stamp)| stamp.kind.is_file());
            if let Some((place, stamp)) = found
                && listed.contains(&likeness(stamp))
            {
                self.evidence.read.push(place);
                self.read.insert(place);
                self.follow(&include, home);
            }
        }
    }

    /// A header that no directive names may have been asked for under any name that leads to it.
    fn explain_the_rest(&mut self, files: &[PathId]) {
        self.follow_other_names(files);
        let homes = std::mem::take(&mut self.computing_dirs);
        let bases = [&homes[..], &self.headers.quote_dirs, &self.headers.dirs].concat();
        let unexplained: Vec<_> = files.iter().filter(|file| !self.explained.contains(file)).collect();
        for file in unexplained {
            for base in bases.iter().filter(|&&base| file.is_within(base)) {
                let mut include =
                    Include { name: file.relative_to(*base), quoted: false, kind: Asking::Next };
                self.follow(&include, *base);
                include.quoted = true;
                homes.iter().for_each(|&home| self.follow(&include, home));
            }
        }
    }
}
