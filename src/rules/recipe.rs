//! Takes one rule from its built dependencies to its action: scanning, leading `need`s, expansion, digest.

use std::sync::Arc;

use super::definition::{Link, Relation};
use super::expand::{self, Line, Script, Stage};
use super::host::Activity;
use super::job::RuleJob;
use super::names::{self, Names};
use super::need::Needs;
use super::scan::{Findings, Scanning};
use super::search::Search;
use super::selection::Selection;
use super::{Project, action, languages, unbuildable, uses};
use crate::counters::Counter;
use crate::diagnostic::Diagnostic;
use crate::engine::{Plan, Planning, Recipe};
use crate::eval::{Error, Interp, Result, Value};
use crate::fs::{Digest, Digester, Observer};
use crate::target::{Dependency, Target, TargetKind};

pub struct RuleRecipe {
    project: Project,
    rule: Arc<Selection>,
    /// The `:exists:` and `:optional:` files that the engine is not told of.
    watched: Vec<Link>,
    scanning: Scanning,
    expansion: Option<Box<Expansion>>,
}

/// An expansion that has begun.
struct Expansion {
    script: Script,
    needs: Needs,
    /// `$&`
    found: Value,
}

impl Recipe for RuleRecipe {
    fn plan(&mut self, planning: &Planning<'_>) -> std::result::Result<Plan, Diagnostic> {
        self.advance(planning).map_err(|error| self.rule.rules[0].blame(error))
    }

    fn is_pure(&self) -> bool {
        true
    }
}

impl RuleRecipe {
    pub fn boxed(
        project: &Project,
        rule: Selection,
        scanners: Vec<Target>,
        watched: Vec<Link>,
    ) -> Box<dyn Recipe> {
        let (project, rule, scanning) = (project.clone(), Arc::new(rule), Scanning::new(scanners));
        Box::new(RuleRecipe { project, rule, watched, scanning, expansion: None })
    }

    fn advance(&mut self, planning: &Planning<'_>) -> Result<Plan> {
        if let Some(plan) = self.scanning.advance(&self.project, &self.rule, planning)? {
            return Ok(plan);
        }
        if self.rule.pieces.is_empty() {
            return self.without_commands(planning.observer());
        }
        let mut expansion = self.expansion.take().map_or_else(|| self.begin(planning), |begun| *begun);
        let mut interp =
            self.project.interp_for(Activity::Building(expansion.needs.clone()), planning.observer());
        match expansion.script.next_stage(&self.project, &mut interp, &expansion.needs)? {
            Stage::Need(targets) => {
                self.expansion = Some(Box::new(expansion));
                Ok(Plan::Need(targets.into_iter().map(Dependency::content).collect()))
            }
            Stage::Lines(lines) => self.finish(expansion, lines, &mut interp),
        }
    }

    /// A file that rules only give dependencies to is a source.
    fn without_commands(&self, observer: &Observer) -> Result<Plan> {
        let target = self.rule.outputs[0];
        if target
            .as_file()
            .is_some_and(|path| !observer.shared().exists(path) || self.project.is_leftover(path))
        {
            let observer = observer.unrecorded();
            return Err(unbuildable::explain(target, &mut Search::new(&self.project, None, &observer)).into());
        }
        Ok(Plan::Nothing)
    }

    fn begin(&self, planning: &Planning<'_>) -> Expansion {
        Counter::Expansions.bump();
        let (rule, scope) = (&self.rule, &self.rule.pieces[0].rule.scope);
        let found: Vec<Target> = if rule.outputs[0].kind == TargetKind::Value {
            let names = Names { project: &self.project, scope, observer: planning.observer() };
            let findings = planning.previous_value().and_then(|output| Findings::read(&output, names).ok());
            findings.map(|findings| findings.all()).unwrap_or_default()
        } else {
            rule.pieces[0].rule.sources().chain(self.scanning.found.iter().copied()).collect()
        };
        let found = Value::array(found.into_iter().map(|target| names::value_of(target, scope.cwd())));
        let target = rule.heads().next().unwrap_or(rule.outputs[0]);
        Expansion { script: Script::new(rule, target, &found), needs: Needs::default(), found }
    }

    fn finish(&self, expansion: Expansion, mut lines: Vec<Line>, interp: &mut Interp) -> Result<Plan> {
        let Expansion { script, needs, found } = expansion;
        let mut commands = self.digest_lines(&lines, interp)?;
        if script.is_empty() && self.rule.heads().nth(1).is_some() {
            commands = self.add_variants(&mut lines, commands, &found, interp, &needs)?;
        }
        script.digest(interp, &mut commands)?;
        self.digest_watched(&interp.observer, &mut commands)?;
        let job = RuleJob::new(&self.project, &self.rule, lines, script, needs);
        let digested = interp.digested_names.take();
        let mut action = action::assemble(job, commands, &found, self.scanning.headers(), interp)?;
        if let Some(digested) = digested {
            action = uses::follow(action, &self.project, &self.rule, digested, interp)?;
        }
        action.job = languages::keeping_sources(&self.rule, action.job);
        Ok(Plan::Run(action))
    }

    fn digest_lines(&self, lines: &[Line], interp: &mut Interp) -> Result<Digester> {
        let mut digester = Digester::new();
        for line in lines {
            line.digest(&self.project, interp, &mut digester)
                .map_err(|error| error.at(line.task.step.span))?;
        }
        Ok(digester)
    }

    /// OMake expands a rule once for each of its targets, and runs each expansion that differs, the first last.
    fn add_variants(
        &self,
        lines: &mut Vec<Line>,
        mut digester: Digester,
        found: &Value,
        interp: &mut Interp,
        needs: &Needs,
    ) -> Result<Digester> {
        let mut seen = vec![digester.finish()];
        for target in self.rule.heads().skip(1) {
            let stage = Script::new(&self.rule, target, found).next_stage(&self.project, interp, needs)?;
            let Stage::Lines(variant) = stage else {
                return Err(Error::new("what a rule with several targets needs cannot depend on `$@`"));
            };
            let digest = self.digest_lines(&variant, interp)?.finish();
            if !seen.contains(&digest) {
                seen.push(digest);
                digester.digest(digest);
                lines.splice(..0, variant);
            }
        }
        Ok(digester)
    }

    fn digest_watched(&self, observer: &Observer, digester: &mut Digester) -> Result<()> {
        for link in &self.watched {
            let path = link.target.path;
            digester.path(path, self.project.root);
            if link.relation == Relation::Exists {
                digester.tag(observer.exists(path).into());
            } else {
                let unreadable = |error| {
                    Error::new(format!("cannot read `{}`: {error}", path.display_from(self.project.root)))
                };
                digester.content(observer.content(path).map_err(unreadable)?);
            }
        }
        Ok(())
    }
}

/// The rule's whole digest: that of its `commands`, and its `:value:` expressions with `found` as `$&`.
pub fn digest_with_values(
    rule: &Selection,
    commands: Digest,
    found: &Value,
    interp: &mut Interp,
) -> Result<Digest> {
    let mut digester = None;
    for definition in rule.rules.iter().filter(|definition| !definition.values.is_empty()) {
        let target = rule.outputs.iter().find(|output| definition.targets.contains(output));
        let scope = expand::automatic_scope(definition, *target.unwrap_or(&definition.targets[0]), found);
        let mut cx = interp.enter(&scope);
        for value in &definition.values {
            let value = cx.force(value).map_err(|error| error.at(definition.span))?;
            cx.digest_value(&value, digester.get_or_insert_with(Digester::new))?;
        }
    }
    Ok(digester.map_or(commands, |mut digester| digester.digest(commands).finish()))
}
