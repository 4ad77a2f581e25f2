//! When each job ran and in which slot, and that in Chrome's trace format.

use std::time::{Duration, Instant};

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use serde_json::json;

use super::explain::explain;
use super::{Ending, Event, JobId, Reason, target_name};
use crate::fs::PathId;
use crate::store::Miss;
use crate::target::Target;

pub struct Timeline {
    origin: Instant,
    /// In the order in which they started.
    runs: IndexMap<JobId, Run, FxBuildHasher>,
}

pub struct Run {
    pub target: Target,
    pub reason: Reason,
    pub commands: Vec<String>,
    /// More than one if the job waited for something that it needed.
    pub spans: Vec<Span>,
    pub ending: Ending,
    pub miss: Option<Miss>,
    pub took: Duration,
}

#[derive(Clone, Copy)]
pub struct Span {
    pub slot: usize,
    pub start: Duration,
    pub length: Duration,
}

impl Run {
    pub fn status(&self) -> &'static str {
        match self.ending {
            Ending::Ran => "ran",
            Ending::RanRemotely => "remote",
            Ending::Restored => "restored",
            Ending::Skipped => "skipped",
            Ending::Failed => "failed",
            Ending::Cancelled => "cancelled",
        }
    }

    /// A job that is dropped while it waits ends twice; the first end counts.
    fn end_span(&mut self, now: Duration) {
        if let Some(span) = self.spans.last_mut().filter(|span| span.length.is_zero()) {
            span.length = now - span.start;
        }
    }
}

impl Timeline {
    pub fn new() -> Timeline {
        Timeline { origin: Instant::now(), runs: IndexMap::default() }
    }

    pub fn runs(&self) -> impl Iterator<Item = &Run> {
        self.runs.values()
    }

    pub fn record(&mut self, event: &Event<'_>) {
        let now = self.origin.elapsed();
        let span = |slot| Span { slot, start: now, length: Duration::ZERO };
        match *event {
            Event::Started(info) => {
                let run = Run {
                    target: info.target,
                    reason: info.reason.clone(),
                    commands: Vec::new(),
                    spans: vec![span(info.slot)],
                    ending: Ending::Cancelled,
                    miss: None,
                    took: Duration::ZERO,
                };
                self.runs.insert(info.id, run);
            }
            Event::Command { job, text } => {
                self.update(job, |run| run.commands.push(String::from_utf8_lossy(text).into_owned()));
            }
            Event::NotRestored { job, miss } => self.update(job, |run| run.miss = Some(miss.clone())),
            Event::Suspended { job } => self.update(job, |run| run.end_span(now)),
            Event::Resumed { job, slot } => self.update(job, |run| run.spans.push(span(slot))),
            Event::Finished { job, ending, took } => self.update(job, |run| {
                run.end_span(now);
                (run.ending, run.took) = (ending, took);
            }),
            _ => {}
        }
    }

    fn update(&mut self, job: JobId, change: impl FnOnce(&mut Run)) {
        if let Some(run) = self.runs.get_mut(&job) {
            change(run);
        }
    }

    /// A slot shows as a thread.
    pub fn trace(&self, root: PathId) -> String {
        let events = self.runs().flat_map(|run| {
            let (name, command, reason) =
                (target_name(run.target, root), run.commands.join("\n"), explain(&run.reason, root));
            run.spans.iter().map(move |span| {
                let (start, end) =
                    (span.start.as_micros() as u64, (span.start + span.length).as_micros() as u64);
                json!({
                    "name": name, "cat": run.status(), "ph": "X", "pid": 0, "tid": span.slot,
                    "ts": start, "dur": end - start, "args": {"command": command, "reason": reason},
                })
            })
        });
        json!({"displayTimeUnit": "ms", "traceEvents": events.collect::<Vec<_>>()}).to_string()
    }
}
