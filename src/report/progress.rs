//! How far the build is, and the display of that on a terminal.

use std::time::{Duration, Instant};

use bstr::ByteSlice;
use rustc_hash::FxHashMap;
use unicode_width::UnicodeWidthChar;

use super::console::{BOLD, CYAN, FAINT, Palette, RED, one_line};
use super::{Ending, JobId, JobInfo, target_name};
use crate::fs::PathId;
use crate::target::{Target, TargetKind};

/// How many running jobs are listed.
const LISTED_JOBS: usize = 5;
const BAR_WIDTH: usize = 24;

#[derive(Default)]
pub struct Progress {
    jobs: FxHashMap<JobId, Unfinished>,
    pub tally: Tally,
    /// The rules that may still run, and what they took last time.
    outlook: (usize, Duration),
    /// The time that the finished jobs took.
    spent: Duration,
}

/// How many jobs ended in each way.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub finished: usize,
    pub ran: usize,
    pub remote: usize,
    pub restored: usize,
    pub scanned: usize,
    pub skipped: usize,
    pub failed: usize,
}

struct Unfinished {
    target: Target,
    description: Option<String>,
    command: Vec<u8>,
    /// `None` while it is suspended.
    since: Option<Instant>,
    recorded: Option<Duration>,
    console: bool,
}

impl Unfinished {
    fn name(&self, here: PathId) -> String {
        one_line(&self.description.clone().unwrap_or_else(|| target_name(self.target, here)))
    }
}

impl Progress {
    pub fn start(&mut self, info: &JobInfo) {
        let JobInfo { target, recorded, console, .. } = *info;
        let (description, since) = (info.description.clone(), Some(Instant::now()));
        self.jobs.insert(
            info.id,
            Unfinished { target, description, command: Vec::new(), since, recorded, console },
        );
    }

    pub fn command(&mut self, id: JobId, text: &[u8]) {
        if let Some(job) = self.jobs.get_mut(&id) {
            // No terminal is wider.
            text[..text.len().min(500)].clone_into(&mut job.command);
        }
    }

    pub fn target_of(&self, id: JobId) -> Option<Target> {
        self.jobs.get(&id).map(|job| job.target)
    }

    pub fn set_running(&mut self, id: JobId, running: bool) {
        if let Some(job) = self.jobs.get_mut(&id) {
            job.since = running.then(Instant::now);
        }
    }

    pub fn finish(&mut self, id: JobId, ending: Ending, took: Duration) {
        let is_scan = self.jobs.remove(&id).is_some_and(|job| job.target.kind == TargetKind::Value);
        let tally = &mut self.tally;
        tally.finished += 1;
        tally.remote += usize::from(ending == Ending::RanRemotely);
        match (ending, is_scan) {
            (Ending::Failed, _) => tally.failed += 1,
            (Ending::Ran | Ending::RanRemotely, true) => tally.scanned += 1,
            (Ending::Ran | Ending::RanRemotely, false) => tally.ran += 1,
            (Ending::Restored, false) => tally.restored += 1,
            (Ending::Skipped, false) => tally.skipped += 1,
            (Ending::Cancelled, _) | (_, true) => {}
        }
        self.spent += took;
        self.outlook.0 = self.outlook.0.saturating_sub(1);
    }

    pub fn set_outlook(&mut self, rules: usize, work: Duration) {
        self.outlook = (rules, work);
    }

    pub fn total(&self) -> usize {
        self.tally.finished + self.outlook.0.max(self.jobs.len())
    }

    /// A job's line in a log, where nothing can be redrawn.
    pub fn plain_line(&self, id: JobId, here: PathId) -> Option<String> {
        let started = self.tally.finished + self.jobs.len();
        Some(format!("[{started}/{}] {}", self.total(), self.jobs.get(&id)?.name(here)))
    }

    fn running(&self) -> impl Iterator<Item = (Duration, &Unfinished)> {
        self.jobs.values().filter_map(|job| Some((job.since?.elapsed(), job)))
    }

    /// From recorded durations, or on a first build from the jobs so far.
    fn time_left(&self, slots: usize) -> Option<Duration> {
        let (rules, mut work) = self.outlook;
        let mut longest = Duration::ZERO;
        if work.is_zero() {
            let finished = Some(self.tally.finished).filter(|finished| *finished >= 2 * slots)?;
            work = self.spent.mul_f64(rules as f64 / finished as f64);
        }
        for (elapsed, recorded) in self.running().filter_map(|(elapsed, job)| Some((elapsed, job.recorded?)))
        {
            work = work.saturating_sub(elapsed.min(recorded));
            longest = longest.max(recorded.saturating_sub(elapsed));
        }
        Some(longest.max(work.div_f64(slots as f64)))
    }

    /// The display, or nothing while a job has the terminal to itself.
    pub fn lines(
        &self,
        slots: usize,
        here: PathId,
        (columns, rows): (u16, u16),
        palette: Palette,
    ) -> Vec<String> {
        if self.jobs.values().any(|job| job.console) {
            return Vec::new();
        }
        let mut running: Vec<_> = self.running().collect();
        running.sort_by_key(|(elapsed, _)| std::cmp::Reverse(*elapsed));
        // The last column is left free, as writing there wraps on some terminals.
        let width = usize::from(columns).saturating_sub(1);
        let jobs = running.iter().take(LISTED_JOBS).map(|(elapsed, job)| {
            let mut room = width;
            let time = fit(&format!("{:>6.1}s  ", elapsed.as_secs_f64()), &mut room);
            let name = fit(&job.name(here), &mut room);
            let command = fit(&format!("  {}", one_line(&job.command.to_str_lossy())), &mut room);
            time + &name + &palette.paint(FAINT, &command)
        });
        std::iter::once(self.bar(slots, width, palette)).chain(jobs).take(usize::from(rows) / 2).collect()
    }

    fn bar(&self, slots: usize, mut room: usize, palette: Palette) -> String {
        let (done, total) = (self.tally.finished, self.total());
        let cells = BAR_WIDTH.min(room / 3);
        let bar = format!("[{:<cells$}] ", "=".repeat(cells * done / total.max(1)));
        let mut line = palette.paint(CYAN, &fit(&bar, &mut room));
        line += &palette.paint(BOLD, &fit(&format!("{done}/{total}"), &mut room));
        if let Some(left) = self.time_left(slots) {
            let seconds = left.as_secs() + 1;
            line += &fit(&format!("  {}:{:02} left", seconds / 60, seconds % 60), &mut room);
        }
        if self.tally.failed > 0 {
            line += &palette.paint(RED, &fit(&format!("  {} failed", self.tally.failed), &mut room));
        }
        line
    }
}

/// As much of `text` as fits in `room` columns, which it uses up.
fn fit(text: &str, room: &mut usize) -> String {
    let fits = |letter: &char| {
        let left = room.checked_sub(letter.width().unwrap_or(0));
        *room = left.unwrap_or(0);
        left.is_some()
    };
    text.chars().take_while(fits).collect()
}

/// Draws `lines` below the cursor and puts the cursor back, so that output, a prompt or typing can go on where it
/// was. The cursor first goes down and up in its column, to scroll if there is no room.
pub fn frame(lines: &[String]) -> String {
    let count = lines.len();
    let body: String = lines.iter().map(|line| format!("\r\n{line}\x1b[K")).collect();
    format!("{}\x1b[{count}A\x1b7{body}\x1b[J\x1b8", "\x1bD".repeat(count))
}

#[cfg(test)]
mod tests {
    use super::{Duration, Progress, fit};

    #[test]
    fn wide_letters_take_two_columns() {
        let mut room = 5;
        assert_eq!((fit("日本語", &mut room), room), ("日本".to_owned(), 0));
    }

    #[test]
    fn recorded_work_is_shared_among_the_slots() {
        let mut progress = Progress::default();
        assert_eq!(progress.time_left(2), None);
        progress.set_outlook(10, Duration::from_secs(8));
        assert_eq!(progress.time_left(2), Some(Duration::from_secs(4)));
    }
}
