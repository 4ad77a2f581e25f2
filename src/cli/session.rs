//! One evaluation of a project and the builds that follow from it, for any build language.

use std::sync::Arc;

use parking_lot::Mutex;

use super::frontend::{Frontend, Loaded};
use super::options::{Mode, Options, UsageError};
use super::{cache, query};
use crate::db::{Lock, Wait};
use crate::diagnostic::{Diagnostic, exit_code};
use crate::engine::{self, Earlier, Engine, Summary};
use crate::exec::{Audit, Cancel, Stream};
use crate::fs::PathId;
use crate::report::{Event, Failure, Listener, Reporter, Verdict};
use crate::rules::Hook;
use crate::store::{self, Store};
use crate::target::{Target, TargetKind};

/// The options as the build files have changed them, and the words that they used.
pub struct Amended {
    pub options: Options,
    pub words: Vec<Vec<u8>>,
}

pub struct Session {
    pub reporter: Reporter,
    pub engine: Engine,
    pub cancel: Cancel,
    /// The directory that targets are relative to.
    pub here: PathId,
    pub amended: Arc<Mutex<Amended>>,
    usual_cache_mode: store::Mode,
}

pub fn lock(root: PathId, reporter: &Reporter) -> Result<Lock, Diagnostic> {
    Lock::acquire(root, &Wait { cancel: &Cancel::new(), announce: &|text| reporter.notice(&text) })
}

fn engine_settings(options: &Options) -> engine::BuildSettings {
    let mode = match options.mode {
        Mode::Query(_) => engine::Mode::Query,
        _ if options.dry_run => engine::Mode::DryRun,
        _ if options.skip_commands => engine::Mode::SkipCommands,
        _ if options.touch => engine::Mode::Touch,
        _ => engine::Mode::Build,
    };
    engine::BuildSettings {
        mode,
        jobs: options.job_count(),
        keep_going: options.keeps_going() || mode == engine::Mode::Query,
        unconditional: options.unconditional,
        rescan: options.rescan,
        audit: options.audit,
        watching: options.watch.is_some(),
        store: None,
    }
}

/// A phony goal like `clean` must be over before later goals are even judged.
fn clears_the_way(goal: &Target) -> bool {
    goal.kind == TargetKind::Phony && memchr::memmem::find(goal.path.name().bytes(), b"clean").is_some()
}

impl Session {
    /// The caller holds the project's lock.
    pub fn open(frontend: &dyn Frontend, options: &Options, reporter: &Reporter) -> Result<Self, Diagnostic> {
        let session = Self::detached(frontend.root(), options, reporter)?;
        session.engine.attach();
        Ok(Self { usual_cache_mode: frontend.usual_cache_mode(), ..session })
    }

    /// A session that leaves the disk alone until something is built.
    pub fn detached(root: PathId, options: &Options, reporter: &Reporter) -> Result<Self, Diagnostic> {
        let cancel = Cancel::new();
        let here = if options.from_root { root } else { options.start_directory()? };
        let listener = Arc::new(reporter.clone());
        let engine = Engine::new(root, options.change, engine_settings(options), listener, cancel.clone());
        let amended = Arc::new(Mutex::new(Amended { options: options.clone(), words: Vec::new() }));
        Ok(Self {
            reporter: reporter.clone(),
            engine,
            cancel,
            here,
            amended,
            usual_cache_mode: store::Mode::Off,
        })
    }

    pub fn options(&self) -> Options {
        self.amended.lock().options.clone()
    }

    /// Brings the engine and the reporter in line with the options as they now stand.
    pub fn configure(&self) -> Result<(), Diagnostic> {
        let (options, root) = (self.options(), self.engine.root());
        if options.audit && !Audit::is_supported() {
            return Err(UsageError { message: "--audit needs Linux".into(), help: None }.into());
        }
        self.reporter.reconfigure(options.report_settings(root));
        let reporter = self.reporter.clone();
        let warn = Arc::new(move |text: &str| reporter.event(Event::Warning(&Diagnostic::new(text))));
        let store = cache::settings(&options, self.usual_cache_mode)
            .and_then(|settings| Store::new(&settings, root, warn))
            .map_err(|message| UsageError { message, help: None })?;
        self.engine
            .configure(engine::BuildSettings { store: Some(Arc::new(store)), ..engine_settings(&options) });
        Ok(())
    }

    /// Builds `goals` between the project's hooks.
    pub fn build(&self, loaded: &dyn Loaded, goals: &[Target], mut earlier: Option<Earlier>) -> Summary {
        let begin: Vec<_> = loaded.hook(Hook::Begin).into_iter().collect();
        let stages = [&begin[..]].into_iter().chain(goals.split_inclusive(clears_the_way));
        let mut stages = stages.filter(|stage| !stage.is_empty()).enumerate().peekable();
        let mut summary = Summary::default();
        while let Some((position, stage)) = stages.next() {
            if position > 0 {
                loaded.forget_lookups();
            }
            let build = || self.engine.build(loaded.client(), stage);
            summary.add(match earlier.take_if(|_| stages.peek().is_none()) {
                Some(earlier) => {
                    earlier.take_over(&self.engine);
                    build()
                }
                None if self.engine.has_graph() || earlier.is_some() => build(),
                None => self.engine.prefetching(build),
            });
            if !summary.succeeded() && (position < begin.len() || !self.engine.settings().keep_going) {
                break;
            }
        }
        // If the hook for success fails, so has the build.
        for (hook, follows_success) in [(Hook::Success, true), (Hook::Failure, false)] {
            let is_due = summary.succeeded() == follows_success && !summary.cancelled;
            if let Some(hook) = loaded.hook(hook).filter(|_| is_due) {
                loaded.forget_lookups();
                summary.add(self.engine.build(loaded.client(), &[hook]));
            }
        }
        summary
    }

    /// Saves what was learnt, says how the build went, and returns its exit code.
    pub fn conclude(&self, loaded: &dyn Loaded, summary: &Summary) -> i32 {
        let options = self.options();
        let saved = self.engine.save().inspect_err(|error| self.reporter.error(error));
        if let Some(store) = self.engine.settings().store {
            store.finish();
        }
        let mut written = super::print_to(&Stream::Stdout, loaded.take_summary());
        if options.dependencies.print || !options.dependencies.show.is_empty() {
            let graph = self.engine.graph();
            written = written.and(query::print_dependencies(
                &options.dependencies,
                &graph,
                self.here,
                self.engine.root(),
            ));
        }
        let verdict = match summary.failures.is_empty() && saved.is_ok() {
            _ if summary.cancelled => Verdict::Interrupted,
            true => Verdict::Done,
            false => Verdict::Failed,
        };
        let written = written.and(self.reporter.finish(verdict, &summary.failures, || self.engine.graph()));
        let written = written.inspect_err(|error| self.reporter.error(error));
        let is_fault =
            |failure: &Failure| !failure.by_command && failure.diagnostic.exit_code == exit_code::ERROR;
        match summary.failures.first() {
            // As in OMake, where going on after a failed command ends with blocked targets.
            Some(_) if options.keeps_going() && summary.failures.iter().any(is_fault) => exit_code::ERROR,
            Some(_) if options.keeps_going() => exit_code::CYCLE,
            Some(failure) => failure.diagnostic.exit_code,
            None if verdict == Verdict::Done && written.is_ok() => 0,
            None => exit_code::ERROR,
        }
    }

    /// Reports that the build files could not be read, and returns the exit code.
    pub fn give_up(&self, error: &Diagnostic) -> i32 {
        let verdict = if self.cancel.is_cancelled() { Verdict::Interrupted } else { Verdict::Failed };
        if verdict == Verdict::Failed {
            self.reporter.error(error);
        }
        // The results of configuration tests are worth keeping.
        let saved = self.engine.save().and(self.reporter.finish(verdict, &[], || self.engine.graph()));
        saved.unwrap_or_else(|error| self.reporter.error(&error));
        error.exit_code
    }
}
