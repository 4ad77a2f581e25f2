//! Producing a task's outputs by running its job here.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{Attempt, LONGEST_OUTPUT, Produced, Runner, Slot};
use crate::engine::task::{Printed, Stage, Started, Task};
use crate::engine::{JobContext, Progress};
use crate::exec::{Io, Stream, Trace};
use crate::fs::{Stdio, sys};
use crate::report::{Ending, Event, JobId};
use crate::target::TargetKind;

impl Runner<'_> {
    pub(super) fn run_here(&self, task: &mut Task, slot: Slot<'_>) -> Attempt {
        let mut started = match std::mem::replace(&mut task.stage, Stage::Judging) {
            Stage::Running(started) => {
                self.listener.event(Event::Resumed { job: started.context.id, slot: slot.number });
                started
            }
            stage => {
                task.stage = stage;
                self.start(task, slot)
            }
        };
        let clock = Instant::now();
        let progress = task.action.job.run(&started.context);
        started.took += clock.elapsed();
        self.disk.wrote_unknown();

        let job = started.context.id;
        let result = match progress {
            Ok(Progress::Need(targets)) => {
                self.listener.event(Event::Suspended { job });
                task.stage = Stage::Running(started);
                return Attempt::Needs(targets);
            }
            Ok(Progress::Done(outcome)) => Ok(outcome),
            Err(diagnostic) => Err(diagnostic),
        };
        let is_unfollowed = !task.action.discovers && !task.makes_value();
        if is_unfollowed || result.as_ref().is_ok_and(|outcome| !outcome.evidence.written.is_empty()) {
            self.unseen_writes.fetch_max(sys::exact_clock(), Ordering::Relaxed);
        }
        if let (Some(audit), Ok(outcome), false) = (&started.audit, &result, slot.cancel.is_cancelled()) {
            self.report_undeclared(task, outcome, audit);
        }
        let produced = Produced::new(Ending::Ran, started.began, started.took, result);
        Attempt::Produced(Produced { job: Some(job), ..produced })
    }

    fn start(&self, task: &mut Task, slot: Slot<'_>) -> Box<Started> {
        let began = self.begin(task);
        let id = self.announce_start(task, slot);
        let io = if task.action.console { Io::inherited() } else { self.captured_io(task, id) };
        let audit = self.settings.audit.then(Trace::new);
        let cancel = match &audit {
            Some(audit) => slot.cancel.traced(audit.clone()),
            None => slot.cancel.clone(),
        };
        let observer = self.context.observer.seeing_leftovers(task.name().kind == TargetKind::Phony);
        let context = JobContext { io, cancel, id, observer, ..self.context.clone() };
        Box::new(Started { context, audit, began, took: Duration::ZERO })
    }

    fn captured_io(&self, task: &mut Task, job: JobId) -> Io {
        let printed = task.printed.insert(Arc::new(Mutex::new(Vec::new())));
        let total = Arc::new(AtomicUsize::new(0));
        let capture = |stream| {
            let (listener, printed, total) = (self.listener.clone(), printed.clone(), total.clone());
            let colour = listener.shows_colour(stream);
            let sink = Arc::new(move |bytes: &[u8]| {
                if total.load(Ordering::Relaxed) < LONGEST_OUTPUT {
                    total.fetch_add(bytes.len(), Ordering::Relaxed);
                    keep(&mut printed.lock(), stream, bytes);
                }
                listener.event(Event::Output { job, stream, bytes });
            });
            if colour { Stream::Terminal(sink) } else { Stream::Sink(sink) }
        };
        Io { stdin: Stream::Stdin, stdout: capture(Stdio::Out), stderr: capture(Stdio::Err) }
    }
}

fn keep(printed: &mut Printed, stream: Stdio, bytes: &[u8]) {
    match printed.last_mut() {
        Some((last, text)) if *last == stream => text.extend_from_slice(bytes),
        _ => printed.push((stream, bytes.to_vec())),
    }
}
