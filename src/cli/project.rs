//! Finding and loading an OMake project.

use std::sync::Arc;

use parking_lot::Mutex;

use super::editor;
use super::frontend::{Frontend, Loaded, Stop};
use super::options::{Inspection, Mode, Options};
use super::run::{Amended, Run};
use crate::db::Made;
use crate::diagnostic::Diagnostic;
use crate::engine::Client;
use crate::eval::{self, Interp, Scope};
use crate::exec::{Io, Stream};
use crate::fs::{Observer, PathId, Symbol, sys};
use crate::report::Reporter;
use crate::rules::{FlagHandler, Flags, Hook, Project, ROOT_FILES, Setup};
use crate::session::Hooks;
use crate::store;
use crate::target::Target;
use crate::tools::Toolbox;

pub struct OmakeProject {
    root: PathId,
    root_file: PathId,
}

impl OmakeProject {
    /// The project that the starting directory is in.
    pub fn find(options: &Options) -> Result<Self, Diagnostic> {
        let start = options.start_directory()?;
        let mut candidates = start.ancestors().flat_map(|dir| ROOT_FILES.map(|name| dir.join(name)));
        let root_file = candidates.find(|&file| sys::stamp(file).kind.is_file()).ok_or_else(|| {
            Diagnostic::new(format!("there is no OMakeroot in {start} or above it"))
                .with_help("`omk --install` starts a project here")
        })?;
        Ok(Self { root: root_file.dir(), root_file })
    }

    fn read(&self, run: &Run) -> Result<Project, Stop> {
        let (project, observer) = (empty_project(run), run.engine().observer());
        project.toolbox().configure(run.options().tools);
        // Which of the root files is taken depends on both.
        for name in ROOT_FILES {
            observer.kind(self.root.join(name));
        }
        project.load(user_file(observer), self.root_file).map_err(|error| match error.exit_code() {
            Some(code) => Stop::Exit(code),
            None => Stop::Error(error.into()),
        })?;
        Ok(project)
    }
}

/// An interpreter for scripts and the prompt, in which rules can be defined and built.
pub fn script_interpreter(options: &Options) -> Result<(Interp, Scope), Diagnostic> {
    let here = options.start_directory()?;
    let project =
        empty_project(&Run::detached(here, options, &Reporter::new(options.report_settings(here)))?);
    let mut interp = project.interp();
    interp.observer = interp.observer.unrecorded();
    Ok((interp, project.base_scope()))
}

/// A project with no rules yet.
fn empty_project(run: &Run) -> Project {
    let (engine, options) = (run.engine().clone(), run.options());
    let mut io = Io::inherited();
    if options.is_query() {
        io.stdout = Stream::Stderr;
    }
    let targets = options.targets.iter().map(|word| word.to_vec()).collect();
    let (notes_calls, tracked) = match &options.mode {
        Mode::Inspect(Inspection::Variable(name)) => (true, Some(Symbol::new(name))),
        Mode::Inspect(Inspection::Target(_)) => (true, None),
        _ => (false, None),
    };
    Project::new(Setup {
        settings: eval::EvalSettings {
            targets,
            reconfigure: options.configure,
            notes_calls,
            tracked,
            ..eval::EvalSettings::new(engine.root())
        },
        flags: Arc::new(FlagSink {
            amended: run.amended.clone(),
            reporter: run.reporter.clone(),
            root: engine.root(),
        }),
        scoped: Flags { verbosity: Some(options.verbosity), absolute_names: options.absname },
        toolbox: Arc::new(Toolbox::new(engine.root(), engine.observer(), engine.blobs())),
        variables: options.variables,
        io,
        cancel: run.session.cancel.clone(),
        engine,
    })
}

fn user_file(observer: &Observer) -> Option<PathId> {
    let home = [&b"HOME"[..], b"USERPROFILE"].into_iter().find_map(|name| observer.env_var(name))?;
    Some(PathId::absolute(&home)?.join(".omakerc")).filter(|&file| observer.kind(file).is_file())
}

impl Frontend for OmakeProject {
    fn root(&self) -> PathId {
        self.root
    }

    fn usual_cache_mode(&self) -> store::Mode {
        store::Mode::On
    }

    fn load(&self, run: &Run) -> Result<Box<dyn Loaded>, Stop> {
        if let Some(dir) = super::cache::backup_dir(&run.options()) {
            run.engine().back_up_made_in(dir);
        }
        let mut project = self.read(run)?;
        if project.note_early_leftovers() {
            // `.omakedb` now knows which they are, so this happens once for each.
            run.start_reading_again();
            project = self.read(run)?;
            project.note_early_leftovers();
        }
        let options = run.options();
        project.toolbox().configure(options.tools);
        if options.mode == Mode::Build && !options.pretends() {
            project.delete_leftovers_in_the_way().map_err(Diagnostic::from)?;
            editor::keep_current(run, &project)?;
        }
        Ok(Box::new(project))
    }
}

impl Loaded for Project {
    fn client(&self) -> &dyn Client {
        self
    }

    fn goals(&self, run: &Run) -> Result<Vec<Target>, Diagnostic> {
        let options = run.options();
        let whole = options.from_root || options.project && options.targets.is_empty();
        self.goals(if whole { run.engine().root() } else { run.here }, &options.targets)
    }

    fn all_targets(&self, root: PathId) -> Vec<Target> {
        let defaults = self.goals(root, &[""; 0]).unwrap_or_default();
        defaults.into_iter().chain(self.targets()).collect()
    }

    fn stale_outputs(&self) -> Result<Vec<Made>, Diagnostic> {
        Ok(self.stale_outputs())
    }

    fn as_omake_project(&self) -> Option<&Project> {
        Some(self)
    }

    fn hooks(&self) -> Hooks {
        Hooks {
            begin: self.hook(Hook::Begin),
            success: self.hook(Hook::Success),
            failure: self.hook(Hook::Failure),
        }
    }

    fn take_summary(&self) -> Vec<u8> {
        self.summary()
    }
}

/// Gives `OMakeFlags` its effect on the run.
struct FlagSink {
    amended: Arc<Mutex<Amended>>,
    reporter: Reporter,
    root: PathId,
}

impl FlagHandler for FlagSink {
    fn apply(&self, words: &[Vec<u8>], scoped: Flags) -> Result<Flags, Diagnostic> {
        let mut amended = self.amended.lock();
        let verbosity = scoped.verbosity.unwrap_or(amended.options.verbosity);
        let mut local = Options { verbosity, absname: scoped.absolute_names, ..Options::default() };
        local.apply(words)?;
        amended.options.apply(words)?;
        amended.words.extend_from_slice(words);
        self.reporter.reconfigure(amended.options.report_settings(self.root));
        Ok(Flags { verbosity: Some(local.verbosity), absolute_names: local.absname })
    }
}
