//! The listener behind all that a user sees of a build.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::console::{self, GREEN, Palette, RED, one_line};
use super::diagnostics::{self, Severity};
use super::explain::{explain, explain_miss};
use super::ninja::Transcript;
use super::profile::Profile;
use super::progress::{self, Progress, Tally};
use super::relay::{Relay, Surroundings};
use super::timeline::Timeline;
use super::{BuildGraph, Echo, Event, Failure, JobId, JobInfo, Listener, ReportSettings, target_name};
use crate::diagnostic::{Diagnostic, exit_code};
use crate::exec::{self, Stream};
use crate::fs::Stdio;

const FRAME_INTERVAL: Duration = Duration::from_millis(100);

/// A cheap handle. A round runs from [`Reporter::new`] or [`Reporter::begin_round`] to [`Reporter::finish`].
#[derive(Clone)]
pub struct Reporter(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    round_ended: Condvar,
    /// For the standard output and the standard error.
    palettes: [Palette; 2],
    on_terminal: bool,
}

struct State {
    settings: ReportSettings,
    relay: Relay,
    /// If there is one, it gets the jobs in place of the relay.
    transcript: Option<Transcript>,
    progress: Progress,
    /// Only kept if a trace or a report is wanted.
    timeline: Option<Timeline>,
    began: Instant,
    /// The number of the round whose progress a thread is drawing.
    drawing: Option<u64>,
    round: u64,
}

/// How a round ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Done,
    Failed,
    Interrupted,
}

impl Reporter {
    pub fn new(settings: ReportSettings) -> Reporter {
        let palettes = [Stdio::Out, Stdio::Err].map(|stream| Palette::of(stream, settings.color));
        let ReportSettings { here, root, dry_run, .. } = settings;
        let mut relay = Relay::new(Surroundings { here, root, dry_run, palette: palettes[0] });
        if settings.verbosity.print_directory {
            relay.interject(
                Stdio::Out,
                format!("make[0]: Entering directory `{}'", root.to_path_buf().display()),
            );
        }
        let (timeline, progress) = (settings.wants_timeline().then(Timeline::new), Progress::default());
        let on_terminal = console::is_smart(Stdio::Out);
        let names_all = !on_terminal || dry_run || settings.verbosity.echo == Echo::Always;
        let transcript = settings.speaks_as_ninja.then(|| Transcript::new(names_all));
        let state = State {
            settings,
            relay,
            transcript,
            progress,
            timeline,
            began: Instant::now(),
            drawing: None,
            round: 0,
        };
        Reporter(Arc::new(Shared {
            state: Mutex::new(state),
            round_ended: Condvar::new(),
            palettes,
            on_terminal,
        }))
    }

    /// Takes the settings as the build files left them.
    pub fn reconfigure(&self, settings: ReportSettings) {
        let mut state = self.0.state.lock();
        if settings.wants_timeline() {
            state.timeline.get_or_insert_with(Timeline::new);
        }
        state.settings = settings;
    }

    /// Starts the clock and the counts afresh, in watch mode.
    pub fn begin_round(&self) {
        let mut state = self.0.state.lock();
        state.began = Instant::now();
        state.progress = Progress::default();
        state.timeline = state.settings.wants_timeline().then(Timeline::new);
    }

    /// A status line, which `-s` silences.
    pub fn status(&self, text: &str) {
        self.0.state.lock().status(text);
    }

    /// A line on the standard error that no option silences.
    pub fn notice(&self, text: &str) {
        self.0.state.lock().notice(text);
    }

    pub fn error(&self, diagnostic: &Diagnostic) {
        self.0.state.lock().diagnostic(diagnostic, Severity::Error, self.0.palettes[1]);
    }

    /// Ends the round: sums up `failures`, writes the trace and the reports, and prints the closing line.
    /// `graph` is only called for a report. The error is a file that could not be written.
    pub fn finish(
        &self,
        verdict: Verdict,
        failures: &[Failure],
        graph: impl FnOnce() -> BuildGraph,
    ) -> Result<(), Diagnostic> {
        let wants_graph = !self.0.state.lock().settings.reports.is_empty();
        let graph = wants_graph.then(graph);
        let mut state = self.0.state.lock();
        state.round += 1;
        self.0.round_ended.notify_all();
        exec::erase_overlay();
        state.relay.drain();
        if state.transcript.is_none() {
            state.sum_up(failures);
        }
        let took = state.began.elapsed();
        let written = state.write_files(graph.as_ref(), took);
        let line = closing_line(verdict, took, state.progress.tally, self.0.palettes[0]);
        let State { transcript, settings, .. } = &mut *state;
        match transcript.as_mut().map(|transcript| transcript.close(verdict, settings)) {
            None => state.status(&line),
            Some(Some(line)) => state.relay.interject(Stdio::Out, line),
            Some(None) => {}
        }
        written
    }

    fn start(&self, state: &mut State, info: &JobInfo) {
        let ReportSettings { verbosity, here, explain: explains, .. } = state.settings;
        let note = explains.then(|| {
            format!("omk explain: {}: {}", target_name(info.target, here), explain(&info.reason, here))
        });
        state.progress.start(info);
        if info.console {
            exec::erase_overlay();
        }
        if !self.0.on_terminal {
            if verbosity.progress == Some(true) && !state.relay.is_mid_output() {
                let line = state.progress.plain_line(info.id, here).unwrap_or_default();
                state.relay.interject(Stdio::Out, format!("*** omk: {line}"));
            }
        } else if verbosity.progress != Some(false) && state.drawing.replace(state.round) != Some(state.round)
        {
            let (reporter, round) = (self.clone(), state.round);
            // Without the thread there is only no display.
            std::thread::Builder::new().spawn(move || reporter.draw_until_end_of(round)).ok();
        }
        if state.transcript.is_none() {
            state.relay.start(info, info.verbosity.unwrap_or(verbosity), note);
        } else if let Some(note) = note {
            state.relay.interject(Stdio::Err, note);
        }
    }

    fn draw_until_end_of(&self, round: u64) {
        let mut state = self.0.state.lock();
        while state.round == round {
            if self.0.round_ended.wait_for(&mut state, FRAME_INTERVAL).timed_out() && state.round == round {
                let size = Stream::Stdout.terminal_size().unwrap_or((80, 24));
                let ReportSettings { jobs, here, .. } = state.settings;
                match state.progress.lines(jobs, here, size, self.0.palettes[0]).as_slice() {
                    [] => exec::erase_overlay(),
                    lines => exec::draw_overlay(progress::frame(lines).as_bytes()),
                }
            }
        }
    }
}

impl Listener for Reporter {
    fn event(&self, event: Event<'_>) {
        let state = &mut *self.0.state.lock();
        let palette = self.0.palettes[1];
        if let Some(timeline) = &mut state.timeline {
            timeline.record(&event);
        }
        if let Some(transcript) = &mut state.transcript {
            let text = transcript.hear(&event, state.progress.total(), &state.settings);
            if let Some(text) = text.filter(|text| !text.is_empty()) {
                state.relay.interject(Stdio::Out, text.strip_suffix(b"\n").unwrap_or(&text));
            }
        }
        match event {
            Event::Output { .. } if state.transcript.is_some() => {}
            Event::Started(info) => self.start(state, info),
            Event::Command { job, text } => {
                state.progress.command(job, text);
                state.relay.command(job, text);
            }
            Event::Output { job, stream, bytes } => state.relay.output(job, stream, bytes),
            Event::Suspended { job } => {
                state.progress.set_running(job, false);
                state.relay.suspend(job);
            }
            Event::Resumed { job, .. } => state.progress.set_running(job, true),
            Event::NotRestored { job, miss } => state.explain(job, &explain_miss(miss)),
            Event::Restored { job, remark } => state.explain(job, &format!("restored: {remark}")),
            Event::Finished { job, ending, took } => {
                state.progress.finish(job, ending, took);
                state.relay.finish(job, ending, took);
            }
            Event::Failed(_) if state.settings.hides_failures => {}
            Event::Failed(failure) => state.failure(failure, palette),
            Event::Warning(warning) => state.diagnostic(warning, Severity::Warning, palette),
            Event::Undeclared(found) => {
                state.diagnostic(
                    &diagnostics::undeclared(found, state.settings.here),
                    Severity::Warning,
                    palette,
                );
            }
            Event::Outlook { rules, work } => state.progress.set_outlook(rules, work),
        }
    }

    /// Compilers colour the standard error. A terminal as standard output would also start pagers.
    fn shows_colour(&self, stream: Stdio) -> bool {
        stream == Stdio::Err && self.0.palettes[1].enabled
    }
}

impl State {
    fn explain(&mut self, job: JobId, text: &str) {
        if self.settings.explain
            && let Some(target) = self.progress.target_of(job)
        {
            let name = target_name(target, self.settings.here);
            self.relay.interject(Stdio::Err, format!("omk explain: {name}: {text}"));
        }
    }

    fn status(&mut self, text: &str) {
        if self.settings.verbosity.shows_status() {
            self.relay.interject(Stdio::Out, format!("*** omk: {text}"));
        }
    }

    fn notice(&mut self, text: &str) {
        self.relay.interject(Stdio::Err, format!("*** omk: {text}"));
    }

    fn diagnostic(&mut self, diagnostic: &Diagnostic, severity: Severity, palette: Palette) {
        let text = diagnostics::render(diagnostic, severity, Some(self.settings.here), palette);
        self.relay.interject(Stdio::Err, text);
    }

    fn failure(&mut self, failure: &Failure, palette: Palette) {
        if failure.repeated {
            failure.output.iter().for_each(|(stream, bytes)| self.relay.console.write(*stream, bytes));
        }
        if is_omk_speaking(&failure.diagnostic) && !(failure.by_command && self.transcript.is_some()) {
            self.diagnostic(&failure.diagnostic, Severity::Error, palette);
        } else if self.transcript.is_none() {
            // The command has said what is wrong, so its rule's source would only be in the way.
            self.notice(&format!("{} {}", palette.paint(RED, "failed:"), self.brief(failure)));
            let chain = diagnostics::short_chain(&failure.diagnostic.trail, self.settings.here);
            for line in chain.iter().chain(&failure.diagnostic.help) {
                self.notice(&format!("  {line}"));
            }
        }
        self.relay.hand_over();
    }

    /// A failure in one line.
    fn brief(&self, failure: &Failure) -> String {
        let (here, diagnostic) = (self.settings.here, &failure.diagnostic);
        let (name, place) =
            (target_name(failure.target, here), diagnostics::own_place(&diagnostic.location, here));
        one_line(&format!("{name}: {}{place}", diagnostic.message))
    }

    fn sum_up(&mut self, failures: &[Failure]) {
        let ReportSettings { verbosity, keep_going, .. } = self.settings;
        let repeats = verbosity.output_at_end.unwrap_or(keep_going && verbosity.shows_status());
        if failures.is_empty() || !(keep_going || repeats || failures.len() > 1) {
            return;
        }
        self.notice(&match failures.len() {
            1 => "1 target failed:".to_owned(),
            count => format!("{count} targets failed:"),
        });
        for failure in failures {
            self.notice(&format!("  {}", self.brief(failure)));
            if repeats {
                // Indented, so that an editor does not list each error twice.
                let output: Vec<u8> = failure.output.iter().flat_map(|(_, bytes)| bytes).copied().collect();
                for line in bstr::ByteSlice::lines(output.as_slice()) {
                    self.relay.interject(Stdio::Err, [b"      ", line].concat());
                }
            }
        }
    }

    fn write_files(&mut self, graph: Option<&BuildGraph>, took: Duration) -> Result<(), Diagnostic> {
        let (Some(timeline), settings) = (&self.timeline, &self.settings) else { return Ok(()) };
        let mut files: Vec<_> =
            settings.trace.iter().map(|path| (path, timeline.trace(settings.root))).collect();
        if let Some(graph) = graph {
            let profile = Profile::new(graph, timeline, settings.root, took);
            files.extend(settings.reports.iter().map(|path| (path, profile.render_for(path))));
        }
        for (path, text) in files {
            if path.as_os_str() == "-" {
                self.relay.interject(Stdio::Out, text);
            } else if let Err(error) = std::fs::write(path, text + "\n") {
                return Err(Diagnostic::new(format!("cannot write {}: {error}", path.display())));
            }
        }
        Ok(())
    }
}

/// Whether omk found the fault itself, as opposed to passing on a command's exit code.
fn is_omk_speaking(diagnostic: &Diagnostic) -> bool {
    use exit_code::{BAD_SCANNER_OUTPUT, CANNOT_RUN, CYCLE, ERROR};
    matches!(diagnostic.exit_code, BAD_SCANNER_OUTPUT | ERROR | CYCLE | CANNOT_RUN)
}

fn closing_line(verdict: Verdict, took: Duration, tally: Tally, palette: Palette) -> String {
    let verdict = match verdict {
        Verdict::Done => palette.paint(GREEN, "done"),
        Verdict::Failed => palette.paint(RED, "failed"),
        Verdict::Interrupted => palette.paint(RED, "interrupted"),
    };
    let Tally { ran, restored, remote, scanned, skipped, failed, .. } = tally;
    let others = [(remote, "remote"), (scanned, "scanned"), (skipped, "skipped"), (failed, "failed")];
    let others: String = others
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!(", {count} {what}"))
        .collect();
    format!("{verdict} ({:.2} sec, {ran} run, {restored} restored{others})", took.as_secs_f64())
}
