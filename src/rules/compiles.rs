//! Expands rules for editors and for `--check`, without the engine: nothing is scanned, judged or built.

use rustc_hash::FxHashSet;

use super::expand::{Script, Stage};
use super::host::Activity;
use super::need::Needs;
use super::selection::Selection;
use super::{Project, mount};
use crate::diagnostic::Diagnostic;
use crate::eval::{Error, Result, Value};
use crate::fs::{PathId, Symbol};
use crate::report::Invocation;
use crate::target::Target;

/// One plain command of a rule.
pub struct RuleCommand {
    pub output: PathId,
    pub invocation: Invocation,
}

impl Project {
    /// The commands of all the rules that `goals` lead to and that have a source for which `is_wanted` holds. No other
    /// rule is expanded. What the answer rests on is observed as evaluation is, so the shortcuts and watchers see it change.
    pub fn commands_for(
        &self,
        mut pending: Vec<Target>,
        is_wanted: impl Fn(PathId) -> bool,
    ) -> Vec<RuleCommand> {
        let (mut seen, mut commands) = (FxHashSet::default(), Vec::new());
        while let Some(target) = pending.pop() {
            if !seen.insert(target) {
                continue;
            }
            pending.extend(self.tables().phony_parts(target));
            // A faulty rule is for the build to report, and does not spoil the answer about the rest.
            let Ok(Some(rule)) = self.selection(target) else {
                continue;
            };
            seen.extend(&rule.outputs);
            pending.extend(rule.links().filter(|link| link.relation.is_source()).map(|link| link.target));
            let mut sources = rule.pieces.iter().flat_map(|piece| piece.rule.sources());
            if let Some(output) = rule.outputs[0].as_file()
                && sources.any(|source| source.as_file().is_some_and(&is_wanted))
            {
                let invocations = self.invocations_of(&rule).unwrap_or_default();
                commands.extend(invocations.into_iter().map(|invocation| RuleCommand { output, invocation }));
            }
        }
        self.forget_lookups();
        commands
    }

    /// The targets whose explicit rules name a variable that their scope lacks. Nothing is expanded to find them.
    pub fn targets_lacking_variables(&self) -> Vec<Target> {
        let mut interp = self.interp();
        let mut targets = self.targets();
        targets.retain(|&target| {
            let rules = self.tables().explicit(target).to_vec();
            rules.iter().any(|rule| {
                let steps = rule.steps.as_deref().unwrap_or_default();
                steps.iter().any(|step| interp.enter(&rule.scope).lacks_variable_for(step))
            })
        });
        targets
    }

    /// The error, if the body of the rule for `target` uses an unbound variable. Any other error may be for want of
    /// an input that is not built yet.
    pub fn unbound_in_rule(&self, target: Target) -> Option<Diagnostic> {
        let rule = self.selection(target).ok()??;
        let error = self.invocations_of(&rule).err().filter(Error::is_unbound_variable)?;
        Some(rule.rules[0].blame(error))
    }

    fn invocations_of(&self, rule: &Selection) -> Result<Vec<Invocation>> {
        let needs = Needs::default();
        let mut interp = self.interp_for(Activity::Building(needs.clone()), &self.shared_observer);
        let target = rule.heads().next().unwrap_or(rule.outputs[0]);
        let mut script = Script::new(rule, target, &Value::array([]));
        let mut invocations = Vec::new();
        while !script.is_empty() {
            let Stage::Lines(lines) = script.next_stage(self, &mut interp, &needs)? else { continue };
            for line in lines {
                let (directory, Some((_, pipeline))) = (line.task.scope.cwd(), &line.command) else {
                    continue;
                };
                let argvs = pipeline.commands().into_iter().filter_map(|simple| simple.argv());
                invocations.extend(argvs.map(|words| Invocation { directory, words }));
            }
        }
        Ok(invocations)
    }

    /// The file that a user edits for `path`, which differs under `vmount`.
    pub fn original_of(&self, path: PathId) -> PathId {
        let scope = self.tables().directories.get(&path.dir()).cloned();
        let mounted = scope.and_then(|scope| mount::original(&scope, &self.shared_observer, path));
        mounted.map_or(path, |(original, _)| original)
    }

    pub fn directories(&self) -> Vec<PathId> {
        self.tables().directories.keys().copied().collect()
    }

    /// Whether any directory ends with the variable set to true.
    pub fn is_set_anywhere(&self, name: &str) -> Result<bool> {
        let name = Symbol::new(name);
        let scopes: Vec<_> = self
            .tables()
            .directories
            .values()
            .filter(|scope| scope.defined(name).is_some())
            .cloned()
            .collect();
        for scope in scopes {
            if self.interp().enter(&scope).bool(&scope.defined(name).cloned().unwrap_or_default())? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
