//! Hands a manifest's edges to the engine.
//!
//! Every target is a file, since to Ninja a phony name is one too: it is only allowed to be missing.

use std::sync::atomic::AtomicI32;
use std::sync::{Arc, Once};
use std::time::Instant;

use rustc_hash::FxHashSet;

use super::dyndep::Dyndeps;
use super::load::Throttle;
use super::logs::Logs;
use super::manifest::{Edge, EdgeId, List, Manifest, Name};
use super::reads::Report;
use super::recipe::EdgeRecipe;
use super::times::Runs;
use crate::db::Made;
use crate::diagnostic::{Diagnostic, Location};
use crate::engine::{Client, Engine, Planning, Rule};
use crate::exec::Env;
use crate::fs::PathId;
use crate::target::{Dependency, Role, Target};
use crate::tools::{ToolSettings, Toolbox};

#[derive(Clone, Default)]
pub struct NinjaSettings {
    /// Results go to the artifact store.
    pub stores: bool,
    pub tools: ToolSettings,
    /// Commands print their errors on the standard output, as under Ninja.
    pub merges_output: bool,
    /// Jobs are named by their commands, whatever their descriptions.
    pub verbose: bool,
    pub keeps_depfiles: bool,
    pub keeps_response_files: bool,
    /// `-w phonycycle=err`
    pub refuses_phony_cycles: bool,
    /// `-l`
    pub load_limit: Option<f64>,
    /// Gets the exit code of each command that fails, since Ninja ends with the last.
    pub last_failure: Arc<AtomicI32>,
}

/// A cheap handle on a manifest that is ready to be built.
#[derive(Clone)]
pub struct Rules(pub(super) Arc<Shared>);

pub(super) struct Shared {
    pub manifest: Manifest,
    pub settings: NinjaSettings,
    pub dyndeps: Dyndeps,
    pub env: Env,
    pub toolbox: Arc<Toolbox>,
    pub throttle: Throttle,
    pub runs: Runs,
    pub logs: Logs,
    pub warned_of_logs: Once,
    /// The times in `.ninja_log` count from here.
    pub began: Instant,
}

fn files(names: &[Name]) -> impl Iterator<Item = Target> {
    names.iter().map(|name| Target::file(name.path))
}

impl Rules {
    pub fn new(manifest: Manifest, settings: NinjaSettings, env: Env, engine: &Engine) -> Self {
        let toolbox =
            Arc::new(Toolbox::new(manifest.root, engine.observer(), engine.blobs()).with_top(manifest.top));
        toolbox.configure(settings.tools);
        Self(Arc::new(Shared {
            settings,
            env,
            dyndeps: Dyndeps::new(&manifest, engine.observer()),
            toolbox,
            throttle: Throttle::default(),
            runs: Runs::default(),
            logs: Logs::in_directory(manifest.build_directory()),
            warned_of_logs: Once::new(),
            began: Instant::now(),
            manifest,
        }))
    }

    pub fn manifest(&self) -> &Manifest {
        &self.0.manifest
    }

    /// Those of `made` that the manifest no longer knows.
    pub fn dead(&self, mut made: Vec<Made>) -> Vec<Made> {
        let manifest = self.manifest();
        let side_files = |edge: &Edge| manifest.variables(edge).path("depfile").ok().flatten();
        made.retain(|file| {
            let maker = manifest.producer(file.rule.path);
            let is_side_file = |edge: &Edge| edge.dyndep.is_some() || side_files(edge) == Some(file.path);
            !manifest.node(file.path).is_mentioned() && !maker.is_some_and(is_side_file)
        });
        made
    }

    /// `paths`, and for each phony one among them the files that it stands for.
    pub(super) fn through_phonies(&self, paths: impl IntoIterator<Item = PathId>) -> Vec<PathId> {
        let mut paths: Vec<_> = paths.into_iter().collect();
        let (mut opened, mut next) = (FxHashSet::default(), 0);
        while let Some(&path) = paths.get(next) {
            if let Some(phony) =
                self.manifest().producer(path).filter(|edge| edge.is_phony() && opened.insert(path))
            {
                paths.extend(phony.sources().iter().map(|name| name.path));
            }
            next += 1;
        }
        paths
    }

    /// Those of `paths` that an edge other than `reader` makes.
    pub(super) fn generated(&self, paths: impl Iterator<Item = PathId>, reader: EdgeId) -> Vec<Target> {
        let is_generated = |&path: &PathId| self.producer(path).is_some_and(|id| id != reader);
        paths.filter(is_generated).map(Target::file).collect()
    }

    pub(super) fn producer(&self, path: PathId) -> Option<EdgeId> {
        self.manifest().node(path).producer.or_else(|| self.0.dyndeps.producer(path))
    }

    /// The edge whose command makes `path`.
    pub(super) fn maker(&self, path: PathId) -> Option<&Edge> {
        self.producer(path).map(|id| self.manifest().edge(id)).filter(|edge| !edge.is_phony())
    }

    /// What the edge's command read when it last ran, under omk or else under Ninja.
    fn last_reads(&self, edge: &Edge, name: Target, engine: &Engine) -> Vec<PathId> {
        let report = Report::of(self.manifest().variables(edge)).unwrap_or(Report::None);
        if matches!(report, Report::None) {
            Vec::new()
        } else if let Some(record) = engine.recorded(name) {
            record.reads().collect()
        } else if report.is_logged() {
            self.logged_reads(edge.outputs()[0]).unwrap_or_default().1
        } else {
            Vec::new()
        }
    }

    pub(super) fn restats(&self, edge: &Edge) -> Result<bool, Diagnostic> {
        Ok(self.manifest().variables(edge).is_set("restat")? || self.0.dyndeps.restats(self.manifest(), edge))
    }

    /// What `.ninja_deps` lists for `output`, and the time that the output had then.
    pub(super) fn logged_reads(&self, output: Name) -> Option<(i64, Vec<PathId>)> {
        let deps = self.0.logs.deps.lock().get(output.text.bytes())?;
        Some((deps.time, deps.files.iter().map(|file| self.manifest().root.join(file)).collect()))
    }

    fn phony_dependencies(&self, id: EdgeId) -> Vec<Dependency> {
        let (manifest, edge) = (self.manifest(), self.manifest().edge(id));
        let mut dependencies = Vec::with_capacity(edge.inputs().len());
        for (position, input) in edge.inputs().iter().enumerate() {
            // Old generators write phony edges that name themselves. Another spelling is only an alias.
            if manifest.node(input.path).producer == Some(id) {
                let names_itself = edge.outputs().iter().any(|output| output.text == input.text);
                if !(names_itself && self.0.settings.refuses_phony_cycles) {
                    continue;
                }
            }
            // Ninja never looks below a phony edge that is clean, which a missing order-only input leaves it.
            let optional = position >= edge.sources().len();
            dependencies.push(Dependency { optional, ..Dependency::order(Target::file(input.path)) });
        }
        dependencies
    }

    fn rule(&self, id: EdgeId, engine: &Engine) -> Rule {
        let (manifest, edge) = (self.manifest(), self.manifest().edge(id));
        let is_own = |target: &Target| manifest.node(target.path).producer == Some(id);
        let mut outputs: Vec<_> = files(edge.outputs()).filter(is_own).collect();
        if outputs.len() > 1 {
            let mut seen = FxHashSet::default();
            outputs.retain(|&output| seen.insert(output));
        }
        let beside = files(edge.list(List::Validations)).map(|target| Dependency::new(target, Role::Beside));
        if edge.is_phony() {
            let mut dependencies = self.phony_dependencies(id);
            dependencies.extend(beside);
            return Rule { outputs, dependencies, recipe: None };
        }
        let sources = self.through_phonies(edge.sources().iter().map(|name| name.path));
        let mut dependencies: Vec<_> =
            sources.iter().map(|&path| Dependency::content(Target::file(path))).collect();
        dependencies.extend(files(edge.list(List::OrderOnly)).map(Dependency::order).chain(beside));
        let reads = self.last_reads(edge, outputs[0], engine);
        dependencies.extend(self.generated(reads.into_iter(), id).into_iter().map(Dependency::order));
        Rule { outputs, dependencies, recipe: Some(Box::new(EdgeRecipe::new(self.clone(), id, sources))) }
    }
}

impl Client for Rules {
    fn has_rule(&self, target: Target) -> Option<bool> {
        Some(self.manifest().producer(target.path).is_some())
    }

    fn resolve(&self, target: Target, planning: &Planning<'_>) -> Result<Option<Rule>, Diagnostic> {
        if let Some(id) = self.manifest().node(target.path).producer {
            return Ok(Some(self.rule(id, planning.engine())));
        }
        // An output that a dyndep file names is there once its edge has run.
        Ok(self.0.dyndeps.producer(target.path).map(|id| {
            let maker = Target::file(self.manifest().edge(id).outputs()[0].path);
            Rule { outputs: vec![target], dependencies: vec![Dependency::order(maker)], recipe: None }
        }))
    }

    fn unbuildable(&self, target: Target) -> Diagnostic {
        let name = target.display_from(self.manifest().root);
        Diagnostic::new(format!("`{name}` is missing, and there is no known rule to make it"))
    }

    fn locate(&self, target: Target) -> Option<Location> {
        self.manifest().producer(target.path).map(|edge| self.manifest().locate(edge))
    }
}
