//! One build that a Rust program sets up and runs.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::client::{Rules, Source};
use super::event::{Audience, Handler};
use super::{Error, Event, Result, Rule, Storage, Target};
use crate::diagnostic::Diagnostic;
use crate::engine::{self, Engine, Summary};
use crate::fs::{ChangePolicy, Digest, PathId};
use crate::report::{self, Color, Listener, Reporter, Verbosity, Verdict};
use crate::session::{Hooks, Session};

/// Rules, and the settings with which to run them.
#[must_use]
pub struct Build {
    root: PathBuf,
    rules: Vec<Rule>,
    sources: Vec<Source>,
    version: Option<Digest>,
    settings: engine::BuildSettings,
    storage: Storage,
    handler: Option<Handler>,
    shows_progress: bool,
    reports: Vec<PathBuf>,
}

/// A build that has succeeded.
#[derive(Debug)]
pub struct Built {
    values: FxHashMap<PathBuf, Arc<[u8]>>,
}

impl Built {
    /// The bytes of a value that was among the goals, under the name by which it was asked for.
    pub fn value(&self, name: impl Into<PathBuf>) -> Option<&[u8]> {
        self.values.get(&name.into()).map(|value| &**value)
    }
}

impl Build {
    /// A build in the directory `root`. Names start from there, commands run there, and `.omakedb` is kept there.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self {
            root: root.into(),
            rules: Vec::new(),
            sources: Vec::new(),
            version: None,
            settings: engine::BuildSettings::default(),
            storage: Storage::default(),
            handler: None,
            shows_progress: false,
            reports: Vec::new(),
        }
    }

    /// Adds a rule. No two may make the same target.
    pub fn rule(mut self, rule: Rule) -> Self {
        self.rules.push(rule);
        self
    }

    /// Adds rules that are made on demand. `source` is asked about each wanted target that no [`Self::rule`] and no
    /// earlier source makes.
    pub fn rules(mut self, source: impl Fn(&Target) -> Option<Rule> + Send + Sync + 'static) -> Self {
        self.sources.push(Box::new(source));
        self
    }

    /// Names the code of the rules' bodies: when it changes, every rule is stale.
    /// The default is the content of the running program, which is safe but makes each new release start afresh.
    pub fn version(mut self, version: &str) -> Self {
        self.version = Some(Digest::of(version.as_bytes()));
        self
    }

    /// How many bodies run at once. The default is one for each core.
    pub fn jobs(mut self, count: usize) -> Self {
        self.settings.jobs = count.max(1);
        self
    }

    /// After a failure, goes on with all that does not need the failed target.
    pub fn keep_going(mut self) -> Self {
        self.settings.keep_going = true;
        self
    }

    /// Where the results of [cached](Rule::cached) rules are kept.
    pub fn storage(mut self, storage: Storage) -> Self {
        self.storage = storage;
        self
    }

    /// Sets the function that hears each [`Event`]. It is called from the worker threads, by one at a time.
    pub fn on_event(mut self, handler: impl FnMut(Event<'_>) + Send + 'static) -> Self {
        self.handler = Some(Box::new(handler));
        self
    }

    /// Shows progress, the commands' output and errors as the `omk` command does. Otherwise nothing is printed.
    pub fn show_progress(mut self) -> Self {
        self.shows_progress = true;
        self
    }

    /// Writes a report on where the time went, as `omk --report` does. This implies [`Self::show_progress`].
    pub fn report(mut self, file: impl Into<PathBuf>) -> Self {
        self.reports.push(file.into());
        self.show_progress()
    }

    /// Brings `goals` up to date, after waiting for any other build in the same root.
    /// The error names the first target that failed. A panic in a body is passed on to the caller.
    pub fn run(self, goals: impl IntoIterator<Item: Into<Target>>) -> Result<Built> {
        let found = self.root.canonicalize().and_then(|real| PathId::from_path(&real));
        let root =
            found.map_err(|error| Error::new(format!("cannot enter {}: {error}", self.root.display())))?;
        let reporter = self.shows_progress.then(|| Reporter::new(self.report_settings(root)));
        let audience = Arc::new(Audience::new(root, reporter.clone(), self.handler));
        let warn = {
            let audience = audience.clone();
            Arc::new(move |text: &str| audience.event(report::Event::Warning(&Diagnostic::new(text))))
        };
        let store = Arc::new(self.storage.open(root, warn.clone()).map_err(Error)?);
        let settings = engine::BuildSettings { store: Some(store), ..self.settings };
        let announce = Box::new(move |text: String| warn(&text));
        let mut session = Open(Session::new(root, ChangePolicy::default(), settings, audience, announce));
        session.0.open().map_err(Error)?;
        let engine = session.0.engine.clone();
        let version = self.version.map_or_else(|| own_digest(&engine), Ok)?;
        let rules = session.0.load(|| Rules::new(root, version, self.rules, self.sources)).map_err(Error)?;

        let goals: Vec<Target> = goals.into_iter().map(Into::into).collect();
        let interned: Vec<_> = goals.iter().map(|goal| goal.interned(root)).collect();
        let summary = session.0.build(&rules, &interned, Hooks::default());
        let value = |(goal, id): (&Target, _)| Some((goal.name().to_owned(), engine.value(id)?));
        let values =
            goals.iter().zip(interned).filter(|(goal, _)| goal.is_value()).filter_map(value).collect();
        conclude(&session.0, &summary, reporter).map(|()| Built { values }).map_err(Error)
    }

    fn report_settings(&self, root: PathId) -> report::ReportSettings {
        report::ReportSettings {
            here: PathId::current_dir().unwrap_or(root),
            root,
            verbosity: Verbosity::default(),
            color: Color::Auto,
            jobs: self.settings.jobs,
            keep_going: self.settings.keep_going,
            failure_limit: None,
            dry_run: false,
            explain: false,
            hides_failures: false,
            speaks_as_ninja: false,
            trace: None,
            reports: self.reports.clone(),
        }
    }
}

/// Gives up the project however the build ends. A body may have kept its task, and with that the engine.
struct Open(Session);

impl Drop for Open {
    fn drop(&mut self) {
        self.0.release();
    }
}

/// The content of the running program. The database saves hashing it again.
fn own_digest(engine: &Engine) -> Result<Digest> {
    Ok(engine.observer().content(PathId::from_path(&std::env::current_exe()?)?)?.digest)
}

/// Saves what was learnt, and says how the build went.
fn conclude(session: &Session, summary: &Summary, reporter: Option<Reporter>) -> Result<(), Diagnostic> {
    let (engine, saved) = (&session.engine, session.save(summary, Vec::new()));
    let verdict = if summary.succeeded() && saved.is_ok() { Verdict::Done } else { Verdict::Failed };
    let reported =
        reporter.map_or(Ok(()), |reporter| reporter.finish(verdict, &summary.failures, || engine.graph()));
    match summary.failures.first() {
        Some(failure) => Err(Diagnostic::new(format!(
            "{}: {}",
            Target::of(failure.target, engine.root()),
            failure.diagnostic
        ))),
        None if summary.cancelled => Err(Diagnostic::new("the build was interrupted")),
        None => saved.and(reported),
    }
}

impl fmt::Debug for Build {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Build")
            .field("root", &self.root)
            .field("rules", &self.rules)
            .finish_non_exhaustive()
    }
}
