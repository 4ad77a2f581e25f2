//! Takes over what Ninja, or a nested build, has made: an edge whose last run is in the logs and not in `.omakedb`.
//!
//! The test is Ninja's own, by times. From then on the edge has a record, and contents decide.

use std::time::Duration;

use super::job::EdgeJob;
use super::logs::Entry;
use super::reads::{self, Report};
use super::times::{self, LastRun};
use crate::engine::{Adoption, Engine, Mode, Status};
use crate::fs::PathId;
use crate::target::Target;

impl EdgeJob {
    /// `None` wherever Ninja would run the edge.
    pub fn adopt(&self, engine: &Engine) -> Option<Adoption> {
        let (edge, observer) = (self.edge(), &engine.observer().unrecorded());
        let outputs = edge.outputs().iter().map(|name| name.path).chain(self.further_outputs.iter().copied());
        let outputs: Vec<_> =
            outputs.map(|path| Some((path, times::modified(path, observer)?))).collect::<Option<_>>()?;
        let newest_output = outputs.iter().map(|output| output.1).max()?;
        let restats = self.rules.restats(edge).ok()?;
        let own_run = LastRun::of(edge, engine).map_or(i64::MIN, |run| run.ended);
        // After the usual edit nobody else has run the edge, which shows without reading the log.
        if newest_output <= own_run && !restats {
            return None;
        }
        let settings = engine.settings();
        if settings.unconditional || settings.audit {
            return None;
        }

        let command = self.logged_command();
        let (mut since, mut took) = (i64::MAX, Duration::ZERO);
        for &(path, time) in &outputs {
            let entry = self.entry(path).filter(|entry| entry.time > own_run && entry.is_of(&command))?;
            since = since.min(if restats { entry.time } else { entry.time.min(time) });
            took = Duration::from_millis(entry.ended_ms.saturating_sub(entry.began_ms).into());
        }
        let read = self.logged_reads(outputs[0].1, engine)?;
        if !self.unknown_generated(&read, engine).is_empty() {
            return None;
        }
        let pretends = settings.mode != Mode::Build;
        for (position, &path) in self.sources.iter().chain(&read).enumerate() {
            let is_new = match times::modified(path, observer) {
                _ if pretends && engine.status(Target::file(path)) == Some(Status::Rebuilt) => true,
                Some(time) => times::is_newer(&self.rules, engine, edge, path, time, since).ok()?,
                // The plan has dealt with sources that are missing.
                None => position >= self.sources.len(),
            };
            if is_new {
                return None;
            }
        }
        if !pretends {
            let logged = outputs.iter().filter_map(|output| self.entry(output.0)).map(|entry| entry.time);
            let ended = logged.fold(newest_output, i64::max);
            LastRun { began: since, ended, timed: times::timed_among(&read, engine) }.keep(edge, engine);
        }
        Some(Adoption { read, took })
    }

    fn entry(&self, output: PathId) -> Option<Entry> {
        let name = self.rules.manifest().spell(output);
        self.rules.0.logs.builds.lock().entries().get(&name).copied()
    }

    /// What the command said that it read, when it left its first output with the time `written`.
    fn logged_reads(&self, written: i64, engine: &Engine) -> Option<Vec<PathId>> {
        match self.report {
            Report::None => Some(Vec::new()),
            Report::Depfile(file) => {
                reads::listed_in(file, self.rules.manifest().root, &engine.observer().unrecorded()).ok()?
            }
            Report::Gcc(_) | Report::Msvc(_) => {
                let (time, files) = self.rules.logged_reads(self.edge().outputs()[0])?;
                (written <= time).then_some(files)
            }
        }
    }
}
