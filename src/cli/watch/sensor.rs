//! Watching the directories that matter, and turning their events into files to look at.
//!
//! Directories are watched rather than files, so saves by rename and files that do not exist yet need nothing
//! special. An event is only a hint: whether anything changed is for the engine to find out.

use std::sync::Arc;
use std::time::Duration;

use notify::{EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use rustc_hash::{FxHashMap, FxHashSet};

use super::signals::{News, Signals};
use crate::engine::watch::retry::{RetryHeuristic, Verdict, is_an_editors};
use crate::engine::{Change, Engine, Interests};
use crate::exec;
use crate::fs::links::follow;
use crate::fs::{Entry, EntryKind, PathId, sys};
use crate::report::Reporter;

const POLL_EVERY: Duration = Duration::from_millis(250);

/// As many links as a system follows for one path.
const LONGEST_LINK_CHAIN: usize = 40;

pub struct Sensor {
    root: PathId,
    reporter: Reporter,
    signals: Arc<Signals>,
    /// `None` when polling.
    watcher: Option<RecommendedWatcher>,
    /// The directories that matter, there or not.
    covered: FxHashSet<PathId>,
    /// The symbolic links in them.
    links: FxHashSet<PathId>,
    /// Each file that a link leads to or through, with the links that matter.
    aliases: FxHashMap<PathId, Vec<PathId>>,
    retries: RetryHeuristic,
}

impl Sensor {
    pub fn new(root: PathId, reporter: Reporter) -> Self {
        let signals = Arc::new(Signals::default());
        let waker = signals.clone();
        exec::on_interrupt(move |_| waker.wake());
        let (covered, links, aliases, retries) = Default::default();
        let mut sensor = Self { root, reporter, signals, watcher: None, covered, links, aliases, retries };
        // Network file systems accept watches and then tell of no other machine's changes.
        if sys::env_var(b"OMK_WATCH_POLL").is_none_or(|value| value.is_empty()) {
            sensor.start_afresh();
        }
        sensor
    }

    pub fn polls(&self) -> bool {
        self.watcher.is_none()
    }

    /// Tells `engine` of edits as they happen.
    pub fn forward_to(&self, engine: Option<Engine>) {
        *self.signals.building.lock() = engine;
    }

    /// To be called before a build in which some directories give no events.
    pub fn build_begins_unheard(&mut self) {
        self.retries.note_names(self.root);
    }

    pub fn build_ended(&mut self) {
        self.retries.build_ended();
    }

    /// Whether anything at all happens within `patience`. The events stay to be taken.
    pub fn stirs_within(&self, patience: Duration) -> bool {
        self.signals.wait(Some(patience))
    }

    fn start_afresh(&mut self) {
        self.watcher = None;
        self.signals.dirs.write().clear();
        self.covered.clear();
        self.links.clear();
        let signals = self.signals.clone();
        let config =
            notify::Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE);
        match RecommendedWatcher::new(move |event| signals.hear(event), config) {
            Ok(watcher) => self.watcher = Some(watcher),
            Err(error) => self.fall_back(&error),
        }
    }

    fn fall_back(&mut self, error: &notify::Error) {
        self.watcher = None;
        self.reporter.notice(&format!("cannot watch for changes ({error}); polling instead"));
    }

    /// Waits for events, for at most `patience`, and has the engine take them in. The first call after a build must
    /// have a patience of zero: it extends the watch to whatever has come to matter.
    pub fn changes(&mut self, engine: &Engine, interests: &Interests, patience: Option<Duration>) -> Change {
        self.signals.wait(patience.or(self.polls().then_some(POLL_EVERY)));
        let news = self.signals.take();
        let (mut files, mut dirs) = (Vec::new(), Vec::new());
        let (mut incomplete, mut links_changed) = (news.incomplete, false);
        for (dir, name) in news.entries.keys() {
            dirs.extend(interests.lists(*dir, name).then_some(*dir));
            let Some(path) = dir.known_child(name) else { continue };
            incomplete |= self.covered.contains(&path);
            let aliases = self.aliases.get(&path);
            if interests.has_file(path) || aliases.is_some() {
                files.extend(aliases.into_iter().flatten().chain([&path]));
                links_changed |= self.note_link(path);
            }
        }
        if incomplete && !self.polls() {
            self.start_afresh();
        }
        // Until a directory was watched, anything may have happened in it.
        let mut unheard = self.polls().then(FxHashSet::default);
        if incomplete || links_changed || patience.is_some() {
            let (new_dirs, newly_aliased) = self.cover(interests);
            files
                .extend(interests.files().filter(|path| new_dirs.contains(&path.dir())).chain(newly_aliased));
            dirs.extend(interests.listed().filter(|dir| new_dirs.contains(dir)));
            unheard = Some(new_dirs);
        }
        if self.polls() {
            (files, dirs) = (interests.files().collect(), interests.listed().collect());
        }
        let nothing = files.is_empty() && dirs.is_empty();
        match if nothing { Change::None } else { engine.absorb(interests, &files, &dirs) } {
            Change::None if self.may_be_mended(interests, &news, unheard) => engine.retry(interests),
            Change::None => Change::None,
            change => {
                self.retries.overtaken();
                change
            }
        }
    }

    /// Whether to retry a failure whose inputs are unknown. With `unheard`, the directories that have given no
    /// events until now, it extends the watch to all that such a job may have read.
    fn may_be_mended(
        &mut self,
        interests: &Interests,
        news: &News,
        unheard: Option<FxHashSet<PathId>>,
    ) -> bool {
        let Some(unknown) = &interests.unknown_inputs else { return false };
        let is_near = |dir: PathId| [self.root].iter().chain(&unknown.dirs).any(|&top| dir.is_within(top));
        let heard = news.entries.iter().filter(|((dir, name), _)| is_near(*dir) && !is_an_editors(name));
        let mut changed: Vec<_> = (heard.map(|((dir, name), &new)| (dir.join(name), new)))
            .filter_map(|(path, new)| RetryHeuristic::has_changed(unknown, path, new).then_some(path))
            .collect();
        let mut retries = std::mem::take(&mut self.retries);
        if let Some(mut unheard) = unheard {
            changed.extend(retries.search(self.root, unknown, |dir| {
                self.cover_dir(dir, &mut unheard);
                self.polls() || unheard.contains(&dir)
            }));
        }
        let verdict = retries.weigh(changed, interests);
        self.retries = retries;
        if let Verdict::Dismissed(path) = verdict {
            let name = path.display_from(self.root);
            self.reporter.notice(&format!("{name} changes with every build, so that retries no failure"));
        }
        matches!(verdict, Verdict::Retry)
    }

    /// Says whether `path` is a link or was one.
    fn note_link(&mut self, path: PathId) -> bool {
        let was_link = self.links.remove(&path);
        path.to_path_buf().is_symlink() && self.links.insert(path) || was_link
    }

    /// Returns the directories that were not watched before, and the links that lead into them.
    fn cover(&mut self, interests: &Interests) -> (FxHashSet<PathId>, Vec<PathId>) {
        let mut new_dirs = FxHashSet::default();
        for dir in interests.files().map(PathId::dir).chain(interests.listed()) {
            self.cover_dir(dir, &mut new_dirs);
        }
        self.aliases.clear();
        let mut newly_aliased = Vec::new();
        let links: Vec<_> = self.links.iter().copied().filter(|&link| interests.has_file(link)).collect();
        for link in links {
            for hop in std::iter::successors(follow(link), |&hop| follow(hop)).take(LONGEST_LINK_CHAIN) {
                self.cover_dir(hop.dir(), &mut new_dirs);
                self.aliases.entry(hop).or_default().push(link);
                newly_aliased.extend(new_dirs.contains(&hop.dir()).then_some(link));
            }
        }
        (new_dirs, newly_aliased)
    }

    /// A directory's parent tells when it is made, replaced or, if it is a link, retargeted. That holds for every link
    /// on the way to it, and for those that they lead through.
    fn cover_dir(&mut self, dir: PathId, new_dirs: &mut FxHashSet<PathId>) {
        if !self.covered.insert(dir) {
            return;
        }
        let in_project = dir != self.root && dir.is_within(self.root);
        let target = follow(dir);
        if let Some(parent) = dir.parent()
            && (in_project || target.is_some() || !sys::stamp(dir).kind.is_dir())
        {
            self.cover_dir(parent, new_dirs);
        } else if let Some(link) = dir.ancestors().skip(1).find(|&above| follow(above).is_some()) {
            self.cover_dir(link, new_dirs);
        }
        if let Some(target) = target {
            self.cover_dir(target, new_dirs);
        }
        new_dirs.insert(dir);
        self.watch(dir);
    }

    fn watch(&mut self, dir: PathId) {
        let Some(watcher) = &mut self.watcher else { return };
        let Some(real) = dir.to_path_buf().canonicalize().ok().filter(|real| real.is_dir()) else { return };
        self.signals.dirs.write().entry(real.clone()).or_default().push(dir);
        match watcher.watch(&real, RecursiveMode::NonRecursive) {
            Err(error) if matches!(error.kind, notify::ErrorKind::MaxFilesWatch) => self.fall_back(&error),
            // It has just gone, which its parent tells, or cannot be read, so that nothing in it can be used.
            Err(_) => {}
            Ok(()) => {
                let links = Entry::read_all(dir)
                    .unwrap_or_default()
                    .into_iter()
                    .filter(|entry| entry.kind == EntryKind::Symlink);
                self.links.extend(links.map(|entry| dir.join(entry.name)));
            }
        }
    }
}
