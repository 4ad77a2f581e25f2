//! Writes what a build did into Ninja's [`logs`](super::logs).

use std::io;
use std::time::Duration;

use super::client::Rules;
use super::logs::{Deps, Entry};
use super::manifest::Edge;
use crate::diagnostic::Diagnostic;
use crate::engine::Engine;
use crate::fs::{PathId, sys};
use crate::report::Event;

/// A generous guess at the length of a line of `.ninja_log`.
const LINE_LENGTH: u64 = 200;

/// A command that has ended well.
pub struct Run<'a> {
    pub edge: &'a Edge,
    /// As [`logged_command`] gives it.
    pub command: &'a [u8],
    pub took: Duration,
    /// No input was newer.
    pub time: i64,
    /// What it read, if the edge has `deps`.
    pub reads: Option<&'a [PathId]>,
}

/// The text whose hash stands for a command in `.ninja_log`.
pub fn logged_command(line: &[u8], response: Option<&[u8]>) -> Vec<u8> {
    match response {
        Some(content) if !content.is_empty() => [line, b";rspfile=", content].concat(),
        _ => line.to_vec(),
    }
}

impl Rules {
    /// Creates `.ninja_log`, which generators look for, or compacts it if it has grown long.
    pub fn open_log(&self) -> io::Result<()> {
        let log = &mut *self.0.logs.builds.lock();
        let (_, size) = log.open()?;
        let outputs = self.manifest().edges.len().max(100) as u64;
        if size > outputs * LINE_LENGTH && log.is_wasteful() {
            log.rewrite(|output, entry| self.is_worth_logging(output).then_some(entry))?;
        }
        Ok(())
    }

    /// An output that has been dropped stays in the log for as long as `-t cleandead` has it to remove.
    pub(super) fn is_worth_logging(&self, output: &[u8]) -> bool {
        let path = self.manifest().root.join(output);
        self.producer(path).is_some() || sys::stamp(path).kind.exists()
    }

    /// A log that cannot be written is worth one warning, since the build does not need it.
    pub(super) fn log(&self, run: &Run<'_>, further_outputs: &[PathId], engine: &Engine) {
        if let Err(error) = self.append(run, further_outputs) {
            self.0.warned_of_logs.call_once(|| {
                engine.emit(Event::Warning(&Diagnostic::new(format!("cannot write Ninja's logs: {error}"))));
            });
        }
    }

    fn append(&self, run: &Run<'_>, further_outputs: &[PathId]) -> io::Result<()> {
        let manifest = self.manifest();
        // The list comes first, so that whoever finds the entry finds the list too.
        if let Some(reads) = run.reads {
            let mut deps = Deps { time: 0, files: reads.iter().map(|&path| manifest.spell(path)).collect() };
            for name in run.edge.outputs() {
                deps.time = sys::stamp(name.path).modified;
                self.0.logs.deps.lock().append(name.text.bytes(), &deps)?;
            }
        }
        let further: Vec<_> = further_outputs.iter().map(|&path| manifest.spell(path)).collect();
        let outputs = run.edge.outputs().iter().map(|name| name.text.bytes());
        let log = &mut *self.0.logs.builds.lock();
        // Analysers take an end that is earlier than the last for a new build, so the lock is held already.
        let ended = self.0.began.elapsed();
        let [began_ms, ended_ms] =
            [ended.saturating_sub(run.took), ended].map(|time| time.as_millis() as u32);
        let entry = Entry { began_ms, ended_ms, time: run.time, hash: 0 };
        log.append(outputs.chain(further.iter().map(Vec::as_slice)), run.command, entry)
    }
}
