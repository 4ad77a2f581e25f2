//! A session with the command line's options and reporter, for any build language.

use std::sync::Arc;

use parking_lot::Mutex;

use super::frontend::{Frontend, Loaded, Stop};
use super::options::{Options, UsageError};
use super::{cache, query};
use crate::diagnostic::{Diagnostic, exit_code};
use crate::engine::{self, Engine, Summary};
use crate::exec::{Stream, Trace};
use crate::fs::{Observations, PathId};
use crate::report::{Event, Failure, Listener, Reporter, Verdict};
use crate::session::Session;
use crate::store::{self, Store};
use crate::target::Target;

/// The options as the build files have changed them, and the words that they used.
pub struct Amended {
    pub options: Options,
    pub words: Vec<Vec<u8>>,
}

pub struct Run {
    pub session: Session,
    pub reporter: Reporter,
    /// The directory that targets are relative to.
    pub here: PathId,
    pub amended: Arc<Mutex<Amended>>,
    usual_cache_mode: store::Mode,
}

fn engine_settings(options: &Options) -> engine::BuildSettings {
    let mode = match options.mode {
        _ if options.is_query() => engine::Mode::Query,
        _ if options.dry_run => engine::Mode::DryRun,
        _ if options.skip_commands => engine::Mode::SkipCommands,
        _ if options.touch => engine::Mode::Touch,
        _ => engine::Mode::Build,
    };
    engine::BuildSettings {
        mode,
        jobs: options.job_count(),
        keep_going: options.keeps_going() || mode == engine::Mode::Query,
        failure_limit: options.failure_limit,
        ignores_jobserver: options.ignores_jobserver,
        unconditional: options.unconditional,
        rescan: options.rescan,
        audit: options.audit,
        explains_misses: options.explain || !options.reports.is_empty(),
        watching: options.watch.is_some(),
        store: None,
    }
}

impl Run {
    /// Waits for the project's lock.
    pub fn open(frontend: &dyn Frontend, options: &Options, reporter: &Reporter) -> Result<Self, Diagnostic> {
        let run = Self::detached(frontend.root(), options, reporter)?;
        run.engine().set_home(frontend.home());
        run.session.open()?;
        Ok(Self { usual_cache_mode: frontend.usual_cache_mode(), ..run })
    }

    /// A run that leaves the disk alone until something is built.
    pub fn detached(root: PathId, options: &Options, reporter: &Reporter) -> Result<Self, Diagnostic> {
        let here = if options.from_root { root } else { options.start_directory()? };
        let (listener, announcer) = (Arc::new(reporter.clone()), reporter.clone());
        let announce = Box::new(move |text: String| announcer.notice(&text));
        Ok(Self {
            session: Session::new(root, options.change, engine_settings(options), listener, announce),
            reporter: reporter.clone(),
            here,
            amended: Arc::new(Mutex::new(Amended { options: options.clone(), words: Vec::new() })),
            usual_cache_mode: store::Mode::Off,
        })
    }

    pub fn engine(&self) -> &Engine {
        &self.session.engine
    }

    /// Reads the build files, which may change the options.
    pub fn load(&self, frontend: &dyn Frontend) -> Result<Result<Box<dyn Loaded>, Stop>, Diagnostic> {
        self.configure()?;
        let loaded = self.session.load(|| frontend.load(self));
        if loaded.is_ok() {
            self.configure()?;
        }
        Ok(loaded)
    }

    /// Forgets what a first reading of the build files has printed and set.
    pub fn start_reading_again(&self) {
        self.amended.lock().words.clear();
        *self.engine().observer().observations() = Observations::default();
    }

    pub fn options(&self) -> Options {
        self.amended.lock().options.clone()
    }

    /// Brings the engine and the reporter in line with the options as they now stand.
    fn configure(&self) -> Result<(), Diagnostic> {
        let (options, root) = (self.options(), self.engine().root());
        if options.audit
            && let Some(obstacle) = Trace::obstacle()
        {
            return Err(
                UsageError { message: format!("--audit cannot work here: {obstacle}"), help: None }.into()
            );
        }
        self.reporter.reconfigure(options.report_settings(root));
        let reporter = self.reporter.clone();
        let warn = Arc::new(move |text: &str| reporter.event(Event::Warning(&Diagnostic::new(text))));
        let store = cache::settings(&options, self.usual_cache_mode)
            .and_then(|settings| Store::new(&settings, root, warn))
            .map_err(|message| UsageError { message, help: None })?;
        self.engine()
            .configure(engine::BuildSettings { store: Some(Arc::new(store)), ..engine_settings(&options) });
        Ok(())
    }

    /// Builds `goals` between the project's hooks.
    pub fn build(&mut self, loaded: &dyn Loaded, goals: &[Target]) -> Summary {
        self.session.build(loaded.client(), goals, loaded.hooks())
    }

    /// Saves what was learnt, says how the build went, and returns its exit code.
    pub fn conclude(&self, loaded: &dyn Loaded, summary: &Summary) -> i32 {
        let options = self.options();
        let flags = self.amended.lock().words.clone();
        let saved = self.session.save(summary, flags).inspect_err(|error| self.reporter.error(error));
        let mut written = super::print_to(&Stream::Stdout, loaded.take_summary());
        if options.dependencies.print || !options.dependencies.show.is_empty() {
            let graph = self.engine().graph();
            written = written.and(query::print_dependencies(
                &options.dependencies,
                &graph,
                self.here,
                self.engine().root(),
            ));
        }
        let verdict = match summary.failures.is_empty() && saved.is_ok() {
            _ if summary.cancelled => Verdict::Interrupted,
            true => Verdict::Done,
            false => Verdict::Failed,
        };
        let written = written.and(self.reporter.finish(verdict, &summary.failures, || self.engine().graph()));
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
        let verdict = if self.session.cancel.is_cancelled() { Verdict::Interrupted } else { Verdict::Failed };
        if verdict == Verdict::Failed {
            self.reporter.error(error);
        }
        // The results of configuration tests are worth keeping.
        let saved = self.engine().save().and(self.reporter.finish(verdict, &[], || self.engine().graph()));
        saved.unwrap_or_else(|error| self.reporter.error(&error));
        error.exit_code
    }
}
