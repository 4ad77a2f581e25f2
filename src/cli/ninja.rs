//! Builds from a Ninja file.

use std::path::Path;
use std::sync::atomic::Ordering;

use super::build;
use super::frontend::{Frontend, Loaded, Stop};
use super::options::{Mode, Options, UsageError};
use super::run::Run;
use crate::db::Made;
use crate::diagnostic::Diagnostic;
use crate::engine::{Client, Engine, Home};
use crate::exec::Env;
use crate::fs::{DATABASE_NAME, Observer, PathId, Stamp, bytes_of, os_string, sys};
use crate::ninja::{BUILD_LOG_NAME, Manifest, NinjaSettings, Rules, build_directory};
use crate::store;
use crate::target::Target;

/// A generator may need a second run, when the first has given it new inputs. Many more mean that it never rests.
const MOST_REGENERATIONS: usize = 10;

const USUAL_FILE: &str = "build.ninja";

pub struct NinjaProject {
    pub root: PathId,
    pub file: PathId,
    /// Where its state is.
    home: PathId,
    /// The run is a build, and no pretence.
    builds: bool,
    settings: NinjaSettings,
}

struct Opened {
    rules: Rules,
    engine: Engine,
}

/// `omk --ninja`. Returns the exit code.
pub fn run(options: &Options) -> i32 {
    build(options.clone(), NinjaSettings::default())
        .unwrap_or_else(|error| super::fail(&error, options.color))
}

pub fn build(mut options: Options, settings: NinjaSettings) -> Result<i32, Diagnostic> {
    choose_cache_mode(&mut options)?;
    let project = NinjaProject::find(&options, settings)?;
    if project.builds {
        project.move_in()?;
    }
    Ok(build::run_with(&project, &options))
}

/// `OMK_CACHE` stands in for `--cache`, since it is often a generator that writes the command line.
fn choose_cache_mode(options: &mut Options) -> Result<(), Diagnostic> {
    if options.cache.is_some() {
        return Ok(());
    }
    if let Some(mode) = sys::env_var(b"OMK_CACHE").filter(|mode| !mode.is_empty()) {
        let chosen = options.apply(&[[b"--cache=", &mode[..]].concat()]);
        chosen
            .map_err(|error| UsageError { message: format!("in OMK_CACHE: {}", error.message), ..error })?;
    } else if options.remote.cache.is_some() || options.remote.exec.is_some() {
        options.cache = Some(store::Mode::On);
    }
    Ok(())
}

/// The environment as a shell in `root` would pass it on.
fn environment(root: PathId) -> Env {
    let mut env = Env::inherited();
    let real = env.get(b"PWD").and_then(|dir| std::fs::canonicalize(os_string(dir.to_vec())).ok());
    if real != Some(root.to_path_buf()) {
        env.set(b"PWD", &root.to_bytes());
    }
    env
}

/// The directory that a run acts in, and its Ninja file.
pub fn locate(options: &Options) -> Result<(PathId, PathId), Diagnostic> {
    let root = options.start_directory()?;
    let name = options.ninja_file.as_deref().unwrap_or(Path::new(USUAL_FILE));
    Ok((root, root.join(bytes_of(name.as_os_str()))))
}

/// `$builddir`, or else `root`.
fn state_directory(root: PathId, file: PathId) -> PathId {
    // A log that was written here since the file was spares a no-op the reading of it.
    let log = sys::stamp(root.join(BUILD_LOG_NAME));
    if file == root.join(USUAL_FILE) && log.kind.exists() && log.modified > sys::stamp(file).changed {
        return root;
    }
    build_directory(root, file, &Observer::standalone())
}

impl NinjaProject {
    pub fn find(options: &Options, settings: NinjaSettings) -> Result<Self, Diagnostic> {
        let (root, file) = locate(options)?;
        if !sys::stamp(file).kind.exists() {
            return Err(Diagnostic::new(format!("there is no {} in {root}", file.display_from(root))));
        }
        let stores = options.cache.is_some_and(|mode| mode != store::Mode::Off);
        Ok(Self {
            root,
            file,
            home: state_directory(root, file),
            builds: options.mode == Mode::Build && !options.pretends(),
            settings: NinjaSettings { stores, tools: options.tools, ..settings },
        })
    }

    /// Makes the directory for the state. omk 0.1.0 kept its database in the root, where other Ninja files or an
    /// OMakefile may still use it, so that is copied.
    fn move_in(&self) -> Result<(), Diagnostic> {
        let [old, new] = [self.root, self.home].map(|dir| dir.join(DATABASE_NAME).to_path_buf());
        if self.home == self.root || new.exists() {
            return Ok(());
        }
        std::fs::create_dir_all(self.home.to_path_buf())
            .map_err(|error| Diagnostic::new(format!("cannot create {}: {error}", self.home)))?;
        // A root with a log is the home of another file. Without the copy there is only more to build.
        if !sys::stamp(self.root.join(BUILD_LOG_NAME)).kind.exists() {
            std::fs::copy(old, new).ok();
        }
        Ok(())
    }

    pub fn read(&self, engine: &Engine) -> Result<Rules, Diagnostic> {
        let manifest = Manifest::read(self.root, self.file, engine.observer())?;
        Ok(Rules::new(manifest, self.settings.clone(), environment(self.root), engine))
    }

    /// Brings the Ninja file up to date, and says whether that changed what was read.
    fn regenerate(&self, rules: &Rules, engine: &Engine) -> Result<bool, Diagnostic> {
        if rules.manifest().producer(self.file).is_none() {
            return Ok(false);
        }
        let stamps = || -> Vec<Stamp> {
            rules.manifest().sources.iter().map(|(path, _)| engine.observer().disk().stamp(*path)).collect()
        };
        let before = stamps();
        if !engine.build_early(rules, &[Target::file(self.file)]).is_some_and(|summary| summary.succeeded()) {
            self.settings.last_failure.store(1, Ordering::Relaxed);
            return Err(Diagnostic::new(format!("cannot regenerate {}", self.file.display_from(self.root))));
        }
        Ok(stamps() != before)
    }
}

impl Frontend for NinjaProject {
    fn root(&self) -> PathId {
        self.root
    }

    fn home(&self) -> Home {
        // What builds nothing makes no directory, and looks for the database where it was before.
        let has_moved_in =
            self.home == self.root || sys::stamp(self.home.join(DATABASE_NAME)).kind.exists() || self.builds;
        Home { dir: if has_moved_in { self.home } else { self.root }, allows_nesting: true }
    }

    fn usual_cache_mode(&self) -> store::Mode {
        store::Mode::Off
    }

    fn reads_times(&self) -> bool {
        true
    }

    fn load(&self, run: &Run) -> Result<Box<dyn Loaded>, Stop> {
        let (engine, builds) = (run.engine(), self.builds);
        for _ in 0..MOST_REGENERATIONS {
            let rules = self.read(engine)?;
            if builds {
                prepare_build_directory(&rules, engine)?;
            }
            if !(builds && self.regenerate(&rules, engine)?) {
                return Ok(Box::new(Opened { rules, engine: engine.clone() }));
            }
        }
        let name = self.file.display_from(self.root);
        Err(Diagnostic::new(format!("{name} is still out of date after {MOST_REGENERATIONS} regenerations"))
            .into())
    }
}

/// Commands may count on `$builddir`, and generators on the log in it.
fn prepare_build_directory(rules: &Rules, engine: &Engine) -> Result<(), Diagnostic> {
    let dir = rules.manifest().build_directory();
    let log = dir.join(BUILD_LOG_NAME);
    let is_new = !engine.observer().disk().kind(log).exists();
    if is_new {
        std::fs::create_dir_all(dir.to_path_buf())
            .map_err(|error| Diagnostic::new(format!("cannot create {dir}: {error}")))?;
    }
    // The first job warns of a log that cannot be written.
    rules.open_log().ok();
    if is_new {
        engine.observer().disk().wrote_unknown();
    }
    engine.observer().kind(log);
    Ok(())
}

impl Loaded for Opened {
    fn client(&self) -> &dyn Client {
        &self.rules
    }

    fn goals(&self, run: &Run) -> Result<Vec<Target>, Diagnostic> {
        let (manifest, options) = (self.rules.manifest(), run.options());
        // A dry run has not regenerated the file, and so shows whether it would have.
        let file =
            Some(manifest.sources[0].0).filter(|&file| options.dry_run && manifest.producer(file).is_some());
        let goals = manifest.goals(&options.targets)?;
        Ok(file.into_iter().chain(goals.iter().map(|goal| goal.path)).map(Target::file).collect())
    }

    fn all_targets(&self, _: PathId) -> Vec<Target> {
        self.rules.manifest().outputs().map(|name| Target::file(name.path)).collect()
    }

    fn stale_outputs(&self) -> Result<Vec<Made>, Diagnostic> {
        Ok(self.rules.dead(self.engine.made_files()))
    }
}
