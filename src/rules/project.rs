//! A project: its evaluated build files, and what the command line's flows ask of them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use bstr::BString;
use parking_lot::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::host::{Activity, RuleHost};
use super::languages::{HeaderMakers, ModuleFacts};
use super::leftovers::Leftovers;
use super::names::{self, Names};
use super::scan::FindingsMemo;
use super::scoped::{self, Flags};
use super::tables::Tables;
use super::target_cache::TargetCache;
use crate::diagnostic::Diagnostic;
use crate::engine::Engine;
use crate::eval::{self, Assigner, Callers, EvalSettings, Interp, Runtime, Scope, Value};
use crate::exec::{Cancel, Env, Io};
use crate::fs::{Observer, PathId, Symbol};
use crate::report::Event;
use crate::target::{Target, TargetKind};
use crate::tools::Toolbox;

/// The files that a project may start from. The first that is there counts.
pub const ROOT_FILES: [&str; 2] = ["OMakeroot", "Root.om"];

const DEFAULT: &str = ".DEFAULT";

/// Gives `OMakeFlags` its effect on the run.
pub trait FlagHandler: Send + Sync {
    /// Applies the options in `words`, and returns `scoped` as they change it.
    fn apply(&self, words: &[Vec<u8>], scoped: Flags) -> Result<Flags, Diagnostic>;
}

pub struct Setup {
    pub engine: Engine,
    pub settings: EvalSettings,
    /// The command line's `NAME=value` definitions.
    pub variables: Vec<(BString, BString)>,
    pub flags: Arc<dyn FlagHandler>,
    /// What the command line says.
    pub scoped: Flags,
    pub toolbox: Arc<Toolbox>,
    /// The streams of evaluation. A running rule has its own.
    pub io: Io,
    pub cancel: Cancel,
}

#[derive(Clone, Copy)]
pub enum Hook {
    Begin,
    Success,
    Failure,
}

impl Hook {
    fn name(self) -> Symbol {
        Symbol::new(match self {
            Hook::Begin => ".BUILD_BEGIN",
            Hook::Success => ".BUILD_SUCCESS",
            Hook::Failure => ".BUILD_FAILURE",
        })
    }
}

fn predefined_phony_names() -> [Symbol; 4] {
    [Symbol::new(DEFAULT), Hook::Begin.name(), Hook::Success.name(), Hook::Failure.name()]
}

/// A cheap handle.
#[derive(Clone)]
pub struct Project(Arc<Shared>);

pub struct Shared {
    pub(super) engine: Engine,
    pub(super) root: PathId,
    pub(super) flag_handler: Arc<dyn FlagHandler>,
    pub(super) toolbox: Arc<Toolbox>,
    pub(super) findings: FindingsMemo,
    pub(super) header_makers: HeaderMakers,
    pub(super) module_facts: ModuleFacts,
    pub(super) leftovers: Leftovers,
    /// For whatever is worked out once and used by many rules.
    pub(super) shared_observer: Observer,
    runtime: Arc<Runtime>,
    variables: Vec<(BString, BString)>,
    scoped: Flags,
    io: Io,
    cancel: Cancel,
    tables: RwLock<Tables>,
    cache: Mutex<TargetCache>,
    has_build_files: AtomicBool,
    is_loaded: AtomicBool,
    has_warned: AtomicBool,
    summary_file: OnceLock<PathId>,
}

impl std::ops::Deref for Project {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

impl Project {
    pub fn new(setup: Setup) -> Project {
        let Setup { engine, settings, variables, flags, scoped, toolbox, io, cancel } = setup;
        let mut tables = Tables::default();
        tables.orders.insert(Symbol::new(".BUILDORDER"), Vec::new());
        let root = settings.root;
        for name in predefined_phony_names() {
            tables.declare_phony(name);
            tables.add_phony_part(names::global_phony(name, root), Target::phony(root.child(name)));
        }
        Project(Arc::new(Shared {
            root,
            flag_handler: flags,
            toolbox,
            findings: FindingsMemo::default(),
            header_makers: HeaderMakers::default(),
            module_facts: ModuleFacts::default(),
            leftovers: Leftovers::default(),
            shared_observer: engine.observer().shared(),
            runtime: Runtime::new(super::registry(), settings, engine.blobs()),
            engine,
            variables,
            scoped,
            io,
            cancel,
            tables: RwLock::new(tables),
            cache: Mutex::default(),
            has_build_files: AtomicBool::new(false),
            is_loaded: AtomicBool::new(false),
            has_warned: AtomicBool::new(false),
            summary_file: OnceLock::new(),
        }))
    }

    /// Evaluates the user's `.omakerc`, if there is one, and then the root file.
    pub fn load(&self, user_file: Option<PathId>, root_file: PathId) -> eval::Result<()> {
        self.has_build_files.store(true, Ordering::Release);
        self.hide_leftovers_from_globs();
        let (mut interp, scope) = (self.interp(), self.base_scope());
        let mut cx = interp.enter(&scope);
        cx.open_pervasives()?;
        for file in user_file.into_iter().chain([root_file]) {
            cx.include_file(file)?;
        }
        cx.warn_of_unread_variables();
        self.change_tables().directories.entry(self.root).or_insert_with(|| Arc::new(cx.into_scope()));
        self.is_loaded.store(true, Ordering::Release);
        Ok(())
    }

    /// A handle that does not keep the project alive.
    pub(super) fn downgrade(&self) -> impl Fn() -> Option<Project> + use<> {
        let weak = Arc::downgrade(&self.0);
        move || weak.upgrade().map(Project)
    }

    pub fn toolbox(&self) -> &Toolbox {
        &self.toolbox
    }

    /// An interpreter whose rules join the project.
    pub fn interp(&self) -> Interp {
        self.interp_for(Activity::Reading, self.engine.observer())
    }

    pub(super) fn interp_for(&self, activity: Activity, observer: &Observer) -> Interp {
        let host = Arc::new(RuleHost { project: self.clone(), activity });
        Interp::new(Arc::clone(&self.runtime), host, observer.clone(), self.io.clone(), self.cancel.clone())
    }

    /// The scope before any file is read.
    pub fn base_scope(&self) -> Scope {
        let mut scope = Scope::new(self.root, Env::inherited());
        predefined_phony_names().into_iter().for_each(|name| scoped::add_phony(&mut scope, name));
        scoped::set_flags(&mut scope, self.scoped);
        self.define_command_variables(&mut scope);
        scope
    }

    pub(super) fn define_command_variables(&self, scope: &mut Scope) {
        for (name, value) in &self.variables {
            let name = Symbol::new(name);
            scope.define(name, Value::text(value));
            if self.runtime.settings.tracked == Some(name) {
                scope.note_assignment(Assigner::CommandLine, Callers::new());
            }
        }
    }

    /// The scope at the end of the directory's `OMakefile`, if it is part of the project.
    pub fn scope_in(&self, dir: PathId) -> Option<Scope> {
        self.tables().directories.get(&dir).map(|scope| Scope::clone(scope))
    }

    /// The same, for a directory that the user has named.
    pub fn scope_of_member(&self, dir: PathId) -> Result<Scope, Diagnostic> {
        self.scope_in(dir).ok_or_else(|| {
            let message =
                format!("the directory `{}` is not part of the project", dir.display_from(self.root));
            Diagnostic::new(message).with_help("name it in a `.SUBDIRS` rule, or use -R")
        })
    }

    /// The targets that the command line's words name in `dir`; for none, that directory's `.DEFAULT`.
    pub fn goals(&self, dir: PathId, words: &[impl AsRef<[u8]>]) -> Result<Vec<Target>, Diagnostic> {
        let scope = self.scope_of_member(dir)?;
        if words.is_empty() {
            return Ok(vec![Target::phony(dir.join(DEFAULT))]);
        }
        let names = Names { project: self, scope: &scope, observer: &self.shared_observer };
        words.iter().map(|word| Ok(names.text(word.as_ref())?)).collect()
    }

    /// The hook's target, if a rule names it.
    pub fn hook(&self, hook: Hook) -> Option<Target> {
        let (tables, name) = (self.tables(), hook.name());
        let global = names::global_phony(name, self.root);
        let mut everywhere =
            tables.directories.keys().map(|dir| Target::phony(dir.child(name))).chain([global]);
        everywhere.any(|target| !tables.explicit(target).is_empty()).then_some(global)
    }

    /// The files of explicit rules and the phony targets, in the order of their names.
    pub fn targets(&self) -> Vec<Target> {
        let is_listed = |target: &Target| match target.kind {
            TargetKind::File => true,
            TargetKind::Phony => {
                !target.path.name().bytes().starts_with(b".") && target.path.is_within(self.root)
            }
            TargetKind::Value => false,
        };
        let mut targets: Vec<_> = self.tables().targets().filter(is_listed).collect();
        targets.sort_unstable_by(|left, right| left.cmp_names(*right));
        targets.dedup();
        targets
    }

    /// Takes the text that has been put in `BUILD_SUMMARY`.
    pub fn summary(&self) -> Vec<u8> {
        let Some(path) = self.summary_file.get().map(|file| file.to_path_buf()) else { return Vec::new() };
        let text = std::fs::read(&path).unwrap_or_default();
        // A file that stays behind is in the temporary folder.
        let _ = std::fs::remove_file(path);
        text
    }

    /// The file behind `BUILD_SUMMARY`, if anything has asked for it.
    pub(super) fn existing_summary_file(&self) -> Option<PathId> {
        self.summary_file.get().copied()
    }

    pub(super) fn summary_file(&self) -> std::io::Result<PathId> {
        if let Some(file) = self.existing_summary_file() {
            return Ok(file);
        }
        let mut fresh = tempfile::Builder::new().prefix("omk-summary-").tempfile()?;
        let path = PathId::from_path(fresh.path())?;
        let file = *self.summary_file.get_or_init(|| path);
        fresh.disable_cleanup(file == path);
        Ok(file)
    }

    /// To be called when a file may have appeared or gone.
    pub fn forget_lookups(&self) {
        self.cache.lock().forget();
        self.forget_leftovers();
    }

    /// Never to be held during evaluation, or twice.
    pub(super) fn tables(&self) -> RwLockReadGuard<'_, Tables> {
        self.tables.read()
    }

    pub(super) fn change_tables(&self) -> RwLockWriteGuard<'_, Tables> {
        self.forget_lookups();
        self.tables.write()
    }

    pub(super) fn cache(&self) -> MutexGuard<'_, TargetCache> {
        self.cache.lock()
    }

    /// False for a script, which loads none.
    pub(super) fn has_build_files(&self) -> bool {
        self.has_build_files.load(Ordering::Acquire)
    }

    /// Whether every directory has its final rules.
    pub(super) fn is_loaded(&self) -> bool {
        self.is_loaded.load(Ordering::Acquire)
    }

    pub fn has_warned(&self) -> bool {
        self.has_warned.load(Ordering::Relaxed)
    }

    pub(super) fn warn(&self, warning: &Diagnostic) {
        self.has_warned.store(true, Ordering::Relaxed);
        self.engine.emit(Event::Warning(warning));
    }
}
