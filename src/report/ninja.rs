//! Jobs as Ninja prints them, for the scripts and editors that read it: a status line, and then the whole output.

use std::time::Instant;

use rustc_hash::FxHashMap;

use super::{Ending, Event, JobId, ReportSettings, Verdict, target_name};

pub struct Transcript {
    /// `NINJA_STATUS`
    format: String,
    /// On a terminal the progress display names the jobs that have nothing to say.
    names_quiet_jobs: bool,
    began: Instant,
    started: usize,
    finished: usize,
    jobs: FxHashMap<JobId, Job>,
}

#[derive(Default)]
struct Job {
    target: String,
    description: Option<String>,
    command: Vec<u8>,
    output: Vec<u8>,
    console: bool,
}

impl Transcript {
    pub fn new(names_quiet_jobs: bool) -> Self {
        let format = std::env::var("NINJA_STATUS").unwrap_or_else(|_| "[%f/%t] ".into());
        Self {
            format,
            names_quiet_jobs,
            began: Instant::now(),
            started: 0,
            finished: 0,
            jobs: FxHashMap::default(),
        }
    }

    /// What to print for an event of a job. `total` is the number of jobs that the build may come to.
    pub fn hear(&mut self, event: &Event<'_>, total: usize, settings: &ReportSettings) -> Option<Vec<u8>> {
        let status = |transcript: &Self, job: &Job| {
            let name = job.description.as_ref().map_or(&job.command[..], String::as_bytes);
            let line = [transcript.status(total).as_bytes(), name, b"\n"].concat();
            if settings.verbosity.silent { Vec::new() } else { line }
        };
        match *event {
            Event::Started(info) => {
                self.started += 1;
                let (target, description) =
                    (target_name(info.target, settings.root), info.description.clone());
                let job = Job {
                    command: target.clone().into(),
                    target,
                    description,
                    console: info.console,
                    ..Job::default()
                };
                self.jobs.insert(info.id, job);
                None
            }
            Event::Command { job, text } => {
                self.jobs.get_mut(&job)?.command = text.to_vec();
                self.jobs.get(&job).filter(|job| job.console).map(|job| status(self, job))
            }
            Event::Output { job, bytes, .. } => {
                self.jobs.get_mut(&job)?.output.extend_from_slice(bytes);
                None
            }
            Event::Finished { job, ending, .. } => {
                self.finished += 1;
                let job = self.jobs.remove(&job).filter(|_| ending != Ending::Cancelled)?;
                let mut text = match ending {
                    Ending::Failed => {
                        [b"FAILED: ", job.target.as_bytes(), b" \n", &job.command, b"\n"].concat()
                    }
                    _ => Vec::new(),
                };
                text.extend_from_slice(&job.output);
                let is_named = !job.console && (self.names_quiet_jobs || !text.is_empty());
                Some(if is_named { [status(self, &job), text].concat() } else { text })
            }
            _ => None,
        }
    }

    fn status(&self, total: usize) -> String {
        let (total, seconds) = (total.max(self.started), self.began.elapsed().as_secs_f64());
        let (mut text, mut letters) = (String::new(), self.format.chars());
        while let Some(letter) = letters.next() {
            text += &match if letter == '%' { letters.next() } else { None } {
                Some('s') => self.started.to_string(),
                Some('f') => self.finished.to_string(),
                Some('t') => total.to_string(),
                Some('r') => (self.jobs.len() + 1).to_string(),
                Some('u') => (total - self.started).to_string(),
                Some('p') => format!("{:3}%", 100 * self.finished / total.max(1)),
                Some('e') => format!("{seconds:.3}"),
                Some('o' | 'c') => format!("{:.1}", self.finished as f64 / seconds),
                other => other.unwrap_or(letter).to_string(),
            };
        }
        text
    }

    /// Ends a round, and says what there is to say of it.
    pub fn close(&mut self, verdict: Verdict) -> Option<&'static str> {
        match (verdict, std::mem::replace(self, Self::new(self.names_quiet_jobs)).started) {
            (Verdict::Done, 0) => Some("ninja: no work to do."),
            (Verdict::Failed, 1..) => Some("ninja: build stopped: subcommand failed."),
            (Verdict::Interrupted, _) => Some("ninja: build stopped: interrupted by user."),
            _ => None,
        }
    }
}
