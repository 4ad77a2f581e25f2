//! Jobs as Ninja prints them, for the scripts and editors that read it: a status line, and then the whole output.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::console::is_smart;
use super::{Color, Ending, Event, JobId, ReportSettings, Verdict, target_name, without_colour};
use crate::diagnostic::Diagnostic;
use crate::fs::Stdio;
use crate::target::Target;

const PLACEHOLDERS: &str = "sftrupocewEWP%";

pub struct Transcript {
    /// `NINJA_STATUS`
    format: String,
    /// On a terminal the progress display names the jobs that have nothing to say.
    names_quiet_jobs: bool,
    began: Instant,
    started: usize,
    finished: usize,
    /// When the last few jobs ended.
    endings: VecDeque<Instant>,
    /// The time that the finished jobs took.
    spent: Duration,
    /// What the others took last time; `None` once a job has turned up that never ran.
    work_left: Option<Duration>,
    jobs: FxHashMap<JobId, Job>,
    /// Those that have failed, until the event with their exit code comes.
    failed: FxHashMap<Target, Job>,
    failures: usize,
}

struct Job {
    target: Target,
    further_outputs: Vec<Target>,
    description: Option<String>,
    command: Vec<u8>,
    output: Vec<u8>,
    console: bool,
    recorded: Option<Duration>,
}

fn status_format() -> String {
    std::env::var("NINJA_STATUS").unwrap_or_else(|_| "[%f/%t] ".into())
}

/// Refuses a `NINJA_STATUS` that cannot be filled in.
pub fn check_ninja_status() -> Result<(), Diagnostic> {
    let format = status_format();
    let mut letters = format.chars();
    while letters.any(|letter| letter == '%') {
        let letter = letters.next().unwrap_or(' ');
        if !PLACEHOLDERS.contains(letter) {
            return Err(Diagnostic::new(format!("unknown placeholder `%{letter}` in NINJA_STATUS")));
        }
    }
    Ok(())
}

/// Generators tell compilers always to colour their messages, and leave it to Ninja to drop that in a pipe.
fn keeps_colour(settings: &ReportSettings) -> bool {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| value != "0");
    match settings.color {
        Color::Auto => is_smart(Stdio::Out) || is_set("CLICOLOR_FORCE"),
        choice => choice == Color::Always,
    }
}

/// `[h:]mm:ss`
fn clock(seconds: f64) -> String {
    let seconds = seconds as u64;
    let hours = if seconds < 3600 { String::new() } else { format!("{}:", seconds / 3600) };
    format!("{hours}{:02}:{:02}", seconds / 60 % 60, seconds % 60)
}

impl Transcript {
    pub fn new(names_quiet_jobs: bool) -> Self {
        Self {
            format: status_format(),
            names_quiet_jobs,
            began: Instant::now(),
            started: 0,
            finished: 0,
            endings: VecDeque::new(),
            spent: Duration::ZERO,
            work_left: Some(Duration::ZERO),
            jobs: FxHashMap::default(),
            failed: FxHashMap::default(),
            failures: 0,
        }
    }

    /// What to print for an event of a job. `total` is the number of jobs that the build may come to.
    pub fn hear(&mut self, event: &Event<'_>, total: usize, settings: &ReportSettings) -> Option<Vec<u8>> {
        match *event {
            Event::Started(info) => {
                self.started += 1;
                let job = Job {
                    target: info.target,
                    further_outputs: info.further_outputs.clone(),
                    description: info.description.clone(),
                    command: target_name(info.target, settings.root).into(),
                    output: Vec::new(),
                    console: info.console,
                    recorded: info.recorded,
                };
                self.jobs.insert(info.id, job);
                None
            }
            Event::Command { job, text } => {
                self.jobs.get_mut(&job)?.command = text.to_vec();
                let job = self.jobs.get(&job).filter(|job| job.console)?;
                Some(self.status_line(job, self.jobs.len(), total, settings))
            }
            Event::Output { job, bytes, .. } => {
                self.jobs.get_mut(&job)?.output.extend_from_slice(bytes);
                None
            }
            Event::Outlook { work, .. } => {
                self.work_left = self.work_left.and(Some(work));
                None
            }
            Event::Finished { job, ending, took } => {
                let job = self.jobs.remove(&job)?;
                match ending {
                    Ending::Failed => _ = self.failed.insert(job.target, job),
                    Ending::Cancelled => self.finished += 1,
                    _ => return Some(self.finish(&job, took, Vec::new(), total, settings)),
                }
                None
            }
            Event::Failed(failure) => {
                let job = self.failed.remove(&failure.target)?;
                self.failures += 1;
                let outputs = [&job.target].into_iter().chain(&job.further_outputs);
                let outputs: String =
                    outputs.map(|&output| target_name(output, settings.root) + " ").collect();
                let head = format!("FAILED: [code={}] {outputs}\n", failure.diagnostic.exit_code);
                let head = [head.as_bytes(), &job.command, b"\n"].concat();
                Some(self.finish(&job, Duration::ZERO, head, total, settings))
            }
            _ => None,
        }
    }

    /// Counts a job as finished, and returns its status line, `text` and its output.
    fn finish(
        &mut self,
        job: &Job,
        took: Duration,
        mut text: Vec<u8>,
        total: usize,
        settings: &ReportSettings,
    ) -> Vec<u8> {
        self.finished += 1;
        self.spent += took;
        self.work_left = self.work_left.zip(job.recorded).map(|(left, done)| left.saturating_sub(done));
        self.endings.push_back(Instant::now());
        if self.endings.len() > settings.jobs + 1 {
            self.endings.pop_front();
        }
        if job.output.is_empty() || keeps_colour(settings) {
            text.extend_from_slice(&job.output);
        } else {
            text.extend(without_colour(&job.output));
        }
        if job.console || text.is_empty() && !self.names_quiet_jobs {
            return text;
        }
        [self.status_line(job, self.jobs.len() + 1, total, settings), text].concat()
    }

    fn status_line(&self, job: &Job, running: usize, total: usize, settings: &ReportSettings) -> Vec<u8> {
        if settings.verbosity.silent {
            return Vec::new();
        }
        let (mut text, mut letters) = (String::new(), self.format.chars());
        while let Some(letter) = letters.next() {
            match if letter == '%' { letters.next() } else { None } {
                Some(placeholder) => text += &self.fill_in(placeholder, running, total.max(self.started)),
                None => text.push(letter),
            }
        }
        let name = job.description.as_ref().map_or(&job.command[..], String::as_bytes);
        [text.as_bytes(), name, b"\n"].concat()
    }

    fn fill_in(&self, placeholder: char, running: usize, total: usize) -> String {
        let seconds = self.began.elapsed().as_secs_f64();
        let share = self.share_done(total);
        let seconds_left = (share > 0.0).then(|| seconds / share - seconds);
        let text = match placeholder {
            's' => Some(self.started.to_string()),
            'f' => Some(self.finished.to_string()),
            't' => Some(total.to_string()),
            'r' => Some(running.to_string()),
            'u' => Some((total - self.started).to_string()),
            'p' => Some(format!("{:3}%", 100 * self.finished / total.max(1))),
            'P' => Some(format!("{:3}%", (100.0 * share) as u32)),
            'o' => Some(format!("{:.1}", self.finished as f64 / seconds)),
            'c' => self.current_rate().map(|rate| format!("{rate:.1}")),
            'e' => Some(format!("{seconds:.3}")),
            'w' => Some(clock(seconds)),
            'E' => seconds_left.map(|seconds| format!("{seconds:.3}")),
            'W' => seconds_left.map(clock),
            other => Some(other.into()),
        };
        text.unwrap_or_else(|| "?".into())
    }

    fn current_rate(&self) -> Option<f64> {
        let span = self.endings.back()?.duration_since(*self.endings.front()?);
        (!span.is_zero()).then(|| (self.endings.len() - 1) as f64 / span.as_secs_f64())
    }

    /// How much of the work is done, from 0 to 1: by the recorded durations, or else by the number of jobs.
    fn share_done(&self, total: usize) -> f64 {
        match self.work_left {
            Some(left) if self.finished < total && !left.is_zero() => {
                self.spent.div_duration_f64(self.spent + left)
            }
            _ => self.finished as f64 / total.max(1) as f64,
        }
    }

    /// Ends a round, and says what there is to say of it.
    pub fn close(&mut self, verdict: Verdict, settings: &ReportSettings) -> Option<&'static str> {
        let round = std::mem::replace(self, Self::new(self.names_quiet_jobs));
        match verdict {
            Verdict::Done if round.started == 0 && !settings.verbosity.silent => {
                Some("ninja: no work to do.")
            }
            Verdict::Interrupted => Some("ninja: build stopped: interrupted by user."),
            Verdict::Failed if round.failures > 0 && !settings.keep_going => {
                Some("ninja: build stopped: subcommand failed.")
            }
            Verdict::Failed if settings.failure_limit.is_some_and(|limit| round.failures >= limit) => {
                Some("ninja: build stopped: subcommands failed.")
            }
            Verdict::Failed if round.failures > 0 => {
                Some("ninja: build stopped: cannot make progress due to previous errors.")
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn hours_are_shown_only_when_there_are_any() {
        assert_eq!([0.9, 3599.0, 36_065.0].map(super::clock), ["00:00", "59:59", "10:01:05"]);
    }
}
