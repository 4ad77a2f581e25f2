//! Changes that contents do not show.
//!
//! Ninja runs an edge when an input is newer, and build files count on that: an output may only mark that its command
//! did something elsewhere, and a directory stands for the files in it. So an input with its old content is passed over
//! only where that is known to say everything:
//!
//! - a source, unless it is a directory or a marker;
//! - an output of a command that writes nothing else, if the same can be said of that command's inputs.

use std::cell::LazyCell;

use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::client::Rules;
use super::command::steps;
use super::lexer::Result;
use super::manifest::Edge;
use crate::db::{BlobKind, Record};
use crate::engine::{Engine, Planning};
use crate::fs::{Observer, PathId, Stamp, sys};
use crate::report::Reason;
use crate::target::Target;

/// When an edge last ran, in file times. It is kept beside the edge's record.
#[derive(Default)]
pub struct LastRun {
    /// No input was newer when the last good run began.
    pub began: i64,
    /// No output was newer when the last run ended, good or not.
    pub ended: i64,
    /// The directories and markers that the depfile of the last good run listed.
    pub timed: Vec<PathId>,
}

impl LastRun {
    pub fn of(edge: &Edge, engine: &Engine) -> Option<Self> {
        let bytes = engine.blobs().get(BlobKind::EdgeTimes, &key(edge, engine))?;
        let (began, rest) = bytes.split_first_chunk()?;
        let (ended, names) = rest.split_first_chunk()?;
        let timed = names.split(|&byte| byte == 0).skip(1).map(|name| engine.root().join(name)).collect();
        Some(Self { began: i64::from_le_bytes(*began), ended: i64::from_le_bytes(*ended), timed })
    }

    /// A run that is over, and began at the exact time `began`.
    ///
    /// File times lag behind exact ones, so `began` is brought down to a time that no later edit can fall short of.
    pub fn ending_now(rules: &Rules, edge: &Edge, began: i64) -> Self {
        // An output that was written is no older than the inputs, but `restat` may leave all as they were.
        let inputs = if rules.restats(edge).unwrap_or(false) { edge.sources() } else { &[] };
        let times = edge.outputs().iter().chain(inputs).map(|name| sys::stamp(name.path).modified);
        let ended = times.fold(sys::file_clock(), i64::max).min(now());
        Self { began: began.min(ended), ended, timed: Vec::new() }
    }

    /// It is written with the edge's next record.
    pub fn keep(&self, edge: &Edge, engine: &Engine) {
        let mut bytes = [self.began, self.ended].map(i64::to_le_bytes).concat();
        for path in &self.timed {
            bytes.push(0);
            path.write_portable(engine.root(), &mut bytes);
        }
        engine.blobs().put(BlobKind::EdgeTimes, &key(edge, engine), bytes);
    }
}

/// The order in which edges have run in this process, which file times are too coarse to tell.
#[derive(Default)]
pub struct Runs(Mutex<(usize, FxHashMap<PathId, usize>)>);

impl Runs {
    pub fn note(&self, edge: &Edge) {
        let (count, turns) = &mut *self.0.lock();
        *count += 1;
        turns.insert(edge.outputs()[0].path, *count);
    }

    fn is_later(&self, edge: &Edge, other: &Edge) -> bool {
        let turns = &self.0.lock().1;
        turns.get(&edge.outputs()[0].path) > turns.get(&other.outputs()[0].path)
    }
}

fn key(edge: &Edge, engine: &Engine) -> Vec<u8> {
    edge.outputs()[0].path.portable(engine.root())
}

/// No file that has been written so far is newer. The file clock itself may lag by a tick.
pub fn now() -> i64 {
    sys::exact_clock().max(sys::file_clock())
}

/// Whether a file looks as if it were only there for its time.
pub fn is_marker(path: PathId, stamp: Stamp) -> bool {
    let name = path.name().bytes();
    stamp.kind.is_file() && (stamp.size == 0 || name.ends_with(b"stamp") || name.starts_with(b"stamp"))
}

fn is_timed(path: PathId, observer: &Observer) -> bool {
    let stamp = observer.disk().stamp(path);
    stamp.kind.is_dir() || is_marker(path, stamp)
}

/// When a file or a directory was last changed; `None` if it is missing.
pub fn modified(path: PathId, observer: &Observer) -> Option<i64> {
    let stamp = observer.disk().stamp(path);
    if !stamp.kind.is_dir() {
        return stamp.kind.exists().then_some(stamp.modified);
    }
    // The listing is for watch mode. The caches keep no times of directories, so every run must look.
    observer.list(path).ok();
    let time = sys::stamp(path).modified;
    observer.answer(&time.to_le_bytes());
    Some(time)
}

/// Those files of a new depfile whose times count. The next run is made to look at the directories among them.
pub fn timed_among(listed: &[PathId], engine: &Engine) -> Vec<PathId> {
    let mut timed = listed.to_vec();
    timed.retain(|&path| is_timed(path, engine.observer()) && modified(path, engine.observer()).is_some());
    timed
}

/// Whether Ninja would run `edge` for this input. Without `restat`, it takes every output of a run as new.
pub fn is_newer(
    rules: &Rules,
    engine: &Engine,
    edge: &Edge,
    path: PathId,
    time: i64,
    since: i64,
) -> Result<bool> {
    if time > since {
        return Ok(true);
    }
    let Some(maker) = rules.maker(path) else { return Ok(false) };
    let is_directory = || engine.observer().disk().stamp(path).kind.is_dir();
    let has_run = rules.0.runs.is_later(maker, edge)
        || is_directory() && LastRun::of(maker, engine).is_some_and(|run| run.began > since);
    Ok(has_run && !rules.restats(maker)?)
}

/// The inputs of one edge, seen from its last run.
pub struct Inputs<'a> {
    pub rules: &'a Rules,
    pub planning: &'a Planning<'a>,
    pub edge: &'a Edge,
    pub sources: &'a [PathId],
}

impl Inputs<'_> {
    /// An input that has its recorded content, and yet stands for something new.
    pub fn unseen_change(&self, record: Option<&Record>) -> Result<Option<Reason>> {
        let (observer, engine) = (self.planning.observer(), self.planning.engine());
        let last_run = LazyCell::new(|| LastRun::of(self.edge, engine));
        let has_reads = record.is_some_and(|record| !record.discovered.is_empty());
        let listed = if has_reads { last_run.as_ref().map(|run| &run.timed) } else { None };
        let mut suspects = Vec::new();
        for &path in self.sources.iter().chain(listed.into_iter().flatten()) {
            // This comes first even for a stale edge, so that the run record knows of its directories.
            if let Some(time) = modified(path, observer)
                && (self.rules.maker(path).is_some() || is_timed(path, observer))
            {
                suspects.push((path, time));
            }
        }
        let Some(record) = record.filter(|_| !suspects.is_empty()) else { return Ok(None) };
        // A record of an older omk has no time beside it.
        let oldest_output =
            || self.edge.outputs().iter().filter_map(|name| modified(name.path, observer)).min();
        let Some(since) = last_run.as_ref().map(|run| run.began).or_else(oldest_output) else {
            return Ok(None);
        };
        let mut newer = Vec::new();
        for (path, time) in suspects {
            if self.is_newer(path, time, since)? {
                newer.push(path);
            }
        }
        if newer.is_empty() || self.has_new_content(&newer, record) {
            return Ok(None);
        }
        let mut cleared = FxHashSet::default();
        for path in newer {
            if self.hides_work(path, since, &mut cleared)? {
                return Ok(Some(Reason::InputChanged(Target::file(path))));
            }
        }
        Ok(None)
    }

    fn is_newer(&self, path: PathId, time: i64, since: i64) -> Result<bool> {
        is_newer(self.rules, self.planning.engine(), self.edge, path, time, since)
    }

    /// Whether the engine will find the edge stale anyway, which saves asking about compilers.
    fn has_new_content(&self, paths: &[PathId], record: &Record) -> bool {
        let then: FxHashSet<_> =
            record.inputs.iter().map(|&(target, content)| (target.path, content)).collect();
        let made = |&path: &PathId| {
            let record =
                self.planning.engine().recorded(Target::file(self.rules.maker(path)?.outputs()[0].path))?;
            record.command.and(record.outputs.iter().find(|output| output.0 == path).copied())
        };
        let declared: FxHashSet<_> = then.iter().map(|input| input.0).collect();
        paths.iter().filter_map(made).any(|file| declared.contains(&file.0) && !then.contains(&file))
    }

    /// Whether `path`, which is newer than `since`, may stand for more than its content.
    fn hides_work(&self, path: PathId, since: i64, cleared: &mut FxHashSet<PathId>) -> Result<bool> {
        let mut open = vec![path];
        while let Some(path) = open.pop() {
            match self.rules.maker(path) {
                _ if !cleared.insert(path) => {}
                None if is_timed(path, self.planning.observer()) => return Ok(true),
                None => {}
                Some(maker) if !self.writes_only_its_outputs(maker)? => return Ok(true),
                Some(maker) => {
                    for input in self.rules.through_phonies(maker.sources().iter().map(|name| name.path)) {
                        if let Some(time) = modified(input, self.planning.observer())
                            && self.is_newer(input, time, since)?
                        {
                            open.push(input);
                        }
                    }
                }
            }
        }
        Ok(false)
    }

    fn writes_only_its_outputs(&self, edge: &Edge) -> Result<bool> {
        let (manifest, shared, observer) = (self.rules.manifest(), &self.rules.0, self.planning.observer());
        let Some(steps) = steps(&manifest.variables(edge).text("command")?) else { return Ok(false) };
        let is_output = |word: &[u8]| {
            let path = manifest.root.join(word);
            edge.outputs().iter().any(|name| name.path == path) && observer.disk().stamp(path).kind.is_file()
        };
        let is_known = |words: &[Vec<u8>]| {
            let program = manifest.root.join(&words[0]).name().bytes();
            let arguments: Vec<&[u8]> = words[1..].iter().map(Vec::as_slice).collect();
            match (program, &arguments[..]) {
                (b"cp", [source, output]) if !source.starts_with(b"-") => is_output(output),
                (b"rm", [b"-f", output]) | (b"cmake", [b"-E", b"rm", b"-f", output]) => is_output(output),
                _ => shared.toolbox.understands(words, manifest.root, &shared.env, observer),
            }
        };
        Ok(edge.dyndep.is_none() && steps.iter().all(|step| is_known(&step.words)))
    }
}
