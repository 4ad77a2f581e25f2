//! Works out the action of an edge whose inputs are built.

use bstr::ByteSlice;
use rustc_hash::FxHashSet;

use super::client::Rules;
use super::generator::Generator;
use super::job::EdgeJob;
use super::lexer::Result;
use super::manifest::{Edge, EdgeId};
use super::reads::{self, Report};
use super::storing;
use super::times::{self, Inputs};
use crate::db::Record;
use crate::engine::{Action, Mode, Plan, Planning, Recipe, Status};
use crate::fs::{Digest, Digester, PathId};
use crate::report::Reason;
use crate::target::{Dependency, Target};

pub struct EdgeRecipe {
    rules: Rules,
    edge: EdgeId,
    /// The files whose change makes the edge stale.
    sources: Vec<PathId>,
    /// The outputs that the dyndep file adds.
    further_outputs: Vec<PathId>,
    has_asked: bool,
}

impl Recipe for EdgeRecipe {
    fn plan(&mut self, planning: &Planning<'_>) -> Result<Plan> {
        let report = Report::of(self.rules.manifest().variables(self.edge()))?;
        if !std::mem::replace(&mut self.has_asked, true) {
            let mut needs = self.follow_dyndep(planning)?;
            let listed = self.listed(&report, planning).into_iter().flatten();
            needs.extend(self.rules.generated(listed, self.edge).into_iter().map(Dependency::order));
            if !needs.is_empty() {
                return Ok(Plan::Need(needs));
            }
        }
        let mut job = EdgeJob::new(&self.rules, self.edge, report)?;
        job.further_outputs.clone_from(&self.further_outputs);
        let record = planning.engine().recorded(Target::file(self.edge().outputs()[0].path));
        let command = self.command(&job, record.as_deref(), planning);
        let mut never_current = self.missing_source(planning)?.or_else(|| self.missing_output(planning));
        let mut change = None;
        if self.rules.manifest().variables(self.edge()).is_set("generator")? {
            let (generator, staleness) = self.generator(&job.report, planning);
            (job.generator, never_current) = (Some(generator), never_current.or(staleness));
        } else {
            let inputs = Inputs { rules: &self.rules, planning, edge: self.edge(), sources: &self.sources };
            change = inputs.unseen_change(record.as_deref())?;
            change = self.change_of_depfile(&job.report, planning).or(change);
        }
        job.sources = std::mem::take(&mut self.sources);
        let always = never_current.is_some();
        let action = self.action(job, command, always, planning)?;
        Ok(Plan::Run(Action { always, cause: never_current.or(change), ..action }))
    }
}

impl EdgeRecipe {
    pub fn new(rules: Rules, edge: EdgeId, sources: Vec<PathId>) -> Self {
        Self { rules, edge, sources, further_outputs: Vec::new(), has_asked: false }
    }

    fn edge(&self) -> &Edge {
        self.rules.manifest().edge(self.edge)
    }

    fn action(
        &self,
        mut job: EdgeJob,
        command: Digest,
        always: bool,
        planning: &Planning<'_>,
    ) -> Result<Action> {
        let (manifest, edge, settings) = (self.rules.manifest(), self.edge(), &self.rules.0.settings);
        let mut side_outputs = self.further_outputs.clone();
        side_outputs.extend(job.report.kept_depfile());
        let stores = settings.stores && !always && job.generator.is_none() && !edge.uses_console();
        let store =
            stores.then(|| storing::assess(&self.rules, &mut job, &mut side_outputs, planning)).flatten();
        let description =
            if settings.verbose { job.line.clone() } else { manifest.variables(edge).text("description")? };
        Ok(Action {
            outputs_optional: true,
            discovers: !matches!(job.report, Report::None) || job.assessment.is_some(),
            side_outputs,
            pool: edge.pool,
            console: edge.uses_console(),
            store,
            description: (!description.is_empty()).then(|| description.to_str_lossy().into_owned()),
            ..Action::new(command, manifest.root, Box::new(job))
        })
    }

    fn follow_dyndep(&mut self, planning: &Planning<'_>) -> Result<Vec<Dependency>> {
        let (manifest, dyndeps) = (self.rules.manifest(), &self.rules.0.dyndeps);
        let additions = dyndeps.additions(manifest, self.edge, planning.observer())?;
        let is_unknown = |&input: &PathId| self.rules.producer(input).is_none();
        if !additions.outputs.is_empty() || additions.inputs.iter().any(is_unknown) {
            dyndeps.catch_up(manifest, planning);
        }
        dyndeps.check_sole_maker(manifest, self.edge, &additions.outputs, planning)?;
        let inputs = self.rules.through_phonies(additions.inputs);
        self.sources.extend(&inputs);
        self.further_outputs = additions.outputs;
        Ok(inputs.into_iter().map(|path| Dependency::content(Target::file(path))).collect())
    }

    fn missing_output(&self, planning: &Planning<'_>) -> Option<Reason> {
        let is_missing = |&path: &PathId| !planning.observer().content(path).is_ok_and(|it| it.exists());
        self.further_outputs.iter().copied().find(is_missing).map(Reason::OutputMissing)
    }

    /// What a depfile that stays on disk lists now. A damaged one is as good as none: the command writes it anew.
    fn listed(&self, report: &Report, planning: &Planning<'_>) -> Option<Vec<PathId>> {
        reads::listed_in(
            report.kept_depfile()?,
            self.rules.manifest().root,
            &planning.observer().unrecorded(),
        )
        .ok()?
    }

    /// Whether such a depfile has gone, or has been given further files, since the command last ran.
    fn change_of_depfile(&self, report: &Report, planning: &Planning<'_>) -> Option<Reason> {
        let (depfile, output) = (report.kept_depfile()?, self.edge().outputs()[0].path);
        // Makes the file part of what the plan rests on.
        planning.observer().content(depfile).ok();
        // Without its output the edge is stale anyway, and may yet be restored.
        let has_output = planning.observer().disk().kind(output).exists();
        let record = planning.engine().recorded(Target::file(output)).filter(|_| has_output)?;
        let Some(listed) = self.listed(report, planning) else {
            // It stays stale for as long as its command writes none.
            planning.observer().effect();
            return Some(Reason::OutputMissing(depfile));
        };
        let known: FxHashSet<_> =
            record.reads().chain(record.outputs.iter().map(|output| output.0)).collect();
        let added = listed.into_iter().find(|path| *path != depfile && !known.contains(path));
        added.map(|path| Reason::InputAdded(Target::file(path)))
    }

    /// A source that its edge never writes is always new, unless it is an alias or its edge has `restat`.
    fn missing_source(&self, planning: &Planning<'_>) -> Result<Option<Reason>> {
        for &path in &self.sources {
            let Some(maker) = self.rules.producer(path).map(|id| self.rules.manifest().edge(id)) else {
                continue;
            };
            // The engine has the source's stamp among what this rule rests on.
            if planning.observer().disk().stamp(path).kind.exists() {
                continue;
            }
            let is_excused =
                if maker.is_phony() { !maker.inputs().is_empty() } else { self.rules.restats(maker)? };
            if !is_excused {
                return Ok(Some(Reason::InputChanged(Target::file(path))));
            }
        }
        Ok(None)
    }

    /// The command's digest. Records of omk 0.1.0 have generated markers and directories in it, and stay good.
    fn command(&self, job: &EdgeJob, record: Option<&Record>, planning: &Planning<'_>) -> Digest {
        let plain = job.digest().finish();
        match record.and_then(|record| record.command) {
            Some(recorded) if recorded != plain && recorded == self.with_markers(job.digest(), planning) => {
                recorded
            }
            _ => plain,
        }
    }

    fn with_markers(&self, mut command: Digester, planning: &Planning<'_>) -> Digest {
        for &path in &self.sources {
            let Some(maker) = self.rules.maker(path) else { continue };
            let stamp = planning.observer().disk().stamp(path);
            if stamp.kind.is_dir() {
                let record =
                    planning.engine().recorded(Target::file(maker.outputs()[0].path)).unwrap_or_default();
                command.digest(record.command.unwrap_or_default());
                record.inputs.iter().for_each(|input| _ = command.content(input.1));
                record.discovered.iter().for_each(|file| _ = command.content(file.1));
            } else if times::is_marker(path, stamp) {
                command.number(stamp.modified as u64);
            }
        }
        command.finish()
    }

    /// The edge as a generator, and why its times make it stale.
    fn generator(&self, report: &Report, planning: &Planning<'_>) -> (Generator, Option<Reason>) {
        let (manifest, engine) = (self.rules.manifest(), planning.engine());
        let outputs: Vec<_> = self.edge().outputs().iter().map(|name| name.path).collect();
        let discovered = match *report {
            Report::None => Some(Vec::new()),
            Report::Depfile(depfile) => {
                planning.observer().content(depfile).ok().and(self.listed(report, planning))
            }
            Report::Gcc(_) | Report::Msvc(_) => {
                engine.recorded(Target::file(outputs[0])).map(|it| it.reads().collect())
            }
        };
        let is_alias = |&path: &PathId| {
            manifest.producer(path).is_some_and(|edge| edge.is_phony() && !edge.inputs().is_empty())
        };
        let inputs =
            self.sources.iter().chain(discovered.iter().flatten()).copied().filter(|it| !is_alias(it));
        let generator =
            Generator { outputs, inputs: inputs.collect(), read: discovered.clone().unwrap_or_default() };
        let would_be_rebuilt = |&target: &Target| engine.status(target) == Some(Status::Rebuilt);
        let stale_input = || generator.inputs.iter().map(|&path| Target::file(path)).find(would_be_rebuilt);
        let staleness = match engine.settings().mode {
            Mode::Query => None,
            Mode::DryRun | Mode::SkipCommands if let Some(input) = stale_input() => {
                Some(Reason::InputStale(input))
            }
            _ if discovered.is_none() => Some(Reason::NeverBuilt),
            _ => generator.staleness(engine, planning.observer()),
        };
        (generator, staleness)
    }
}
