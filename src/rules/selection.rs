//! Gathers all that the build files say about one target: its commands, its scope and its dependencies.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use smallvec::SmallVec;

use super::definition::{Definition, Link, Relation};
use super::host::{Activity, RuleHost};
use super::languages::Format;
use super::scan;
use super::scoped::{self, Family};
use super::search::Search;
use super::tables::Definitions;
use crate::diagnostic::Diagnostic;
use crate::eval::{Cx, Error, Result, Scope, Step, StepKind};
use crate::fs::Symbol;
use crate::target::{Target, TargetKind};

/// Some of the steps of a rule's body, none of them a `section rule`.
pub struct Piece {
    pub rule: Arc<Definition>,
    range: Range<usize>,
}

impl Piece {
    pub fn steps(&self) -> &[Step] {
        self.rule.steps.as_ref().map_or(&[], |steps| &steps[self.range.clone()])
    }
}

/// Bodies, with each `section rule` replaced by the rule that it computes.
#[derive(Default)]
pub struct Commands {
    /// A rule comes before those that it computed.
    pub rules: Definitions,
    pub pieces: SmallVec<[Piece; 1]>,
}

/// A `section rule` raised an `UnbuildableException` with this message.
pub struct Refusal(pub String);

impl Commands {
    pub fn add(
        &mut self,
        rule: Arc<Definition>,
        target: Target,
        search: &Search<'_>,
    ) -> Result<std::result::Result<(), Refusal>> {
        const MAX_RULES: usize = 1000;
        self.rules.push(Arc::clone(&rule));
        let steps = rule.steps.as_deref().unwrap_or_default();
        let mut start = 0;
        for (index, step) in steps.iter().enumerate().filter(|(_, step)| step.kind == StepKind::Rule) {
            self.add_piece(&rule, start..index);
            start = index + 1;
            if self.rules.len() > MAX_RULES {
                return Err(Error::fatal("`section rule` is nested too deeply").at(step.span));
            }
            let computed = match compute(step, &rule.scope, target, search) {
                Err(error)
                    if error
                        .raised()
                        .is_some_and(|raised| raised.is_instance_of(Symbol::new("UnbuildableException"))) =>
                {
                    return Ok(Err(Refusal(Diagnostic::from(error).message.clone())));
                }
                result => result?,
            };
            for inner in computed {
                if let Err(refusal) =
                    stacker::maybe_grow(64 << 10, 1 << 20, || self.add(inner, target, search))?
                {
                    return Ok(Err(refusal));
                }
            }
        }
        self.add_piece(&rule, start..steps.len());
        Ok(Ok(()))
    }

    fn add_piece(&mut self, rule: &Arc<Definition>, range: Range<usize>) {
        if !range.is_empty() {
            self.pieces.push(Piece { rule: Arc::clone(rule), range });
        }
    }
}

/// The rules for `target` that a `section rule` defines: those without a body, and the last with one.
fn compute(step: &Step, scope: &Scope, target: Target, search: &Search<'_>) -> Result<Vec<Arc<Definition>>> {
    // The section has asked for dependencies that lead back here. If that is a cycle, the engine will say so.
    if search.computing.contains(&target) {
        return Ok(Vec::new());
    }
    let computing = [&search.computing[..], &[target]].concat();
    let activity = Activity::Computing { sought: search.sought(), computing, rules: Mutex::default() };
    let mut interp = search.project.interp_for(activity, search.observer);
    let mut cx: Cx<'_> = interp.enter(scope);
    cx.run_body(&step.body, &[])?;
    let host = RuleHost::of(&cx)?;
    let Activity::Computing { rules, .. } = &host.activity else { return Ok(Vec::new()) };
    let mut rules = std::mem::take(&mut *rules.lock());
    let named = scan::split_owner(target.path).0;
    rules.retain(|rule| rule.targets.iter().any(|own| own.path == named));
    if rules.is_empty() {
        let message = format!("`section rule` defined no rule for `{}`", named.display_from(scope.cwd()));
        search.project.warn(&Diagnostic::new(message).at(step.span.location()));
    }
    let chosen = rules.iter().rfind(|rule| rule.steps.is_some()).cloned();
    rules.retain(|rule| rule.steps.is_none());
    Ok(chosen.into_iter().chain(rules).collect())
}

pub struct Selection {
    /// The first is the one that the rule is recorded under.
    pub outputs: Vec<Target>,
    /// Every rule that has a say, those with a body first.
    pub rules: Definitions,
    pub pieces: SmallVec<[Piece; 1]>,
    /// Where implicit rules and scanners are sought.
    pub scope: Option<Arc<Scope>>,
}

impl Selection {
    /// `None` if no rule has anything to say.
    pub fn of(target: Target, search: &mut Search<'_>) -> Result<Option<Selection>> {
        let bodies = bodies_for(target, search);
        let selection = match bodies.first() {
            Some(first) => {
                let scope = Arc::new(first.scope.clone());
                let mut commands = explicit_commands(bodies, target, search)?;
                // A `section rule` may leave the commands to an implicit rule.
                if commands.pieces.is_empty()
                    && let Some(own) = scope_of(target, search)
                    && let Some(implicit) = search.implicit_commands(target, &own, false)?
                {
                    commands.rules.insert_many(0, implicit.rules);
                    commands.pieces = implicit.pieces;
                }
                Selection::new(target, commands, Some(scope), search)
            }
            None => Selection::implicit(target, search)?,
        };
        Ok(Some(selection.with_extras(search)?).filter(|selection| !selection.rules.is_empty()))
    }

    /// For a rule that is not part of the project.
    pub fn of_lone(rule: Arc<Definition>, target: Target, search: &Search<'_>) -> Result<Selection> {
        let Commands { rules, pieces } = explicit_commands(smallvec::smallvec![rule], target, search)?;
        Ok(Selection { outputs: vec![target], rules, pieces, scope: None })
    }

    fn implicit(target: Target, search: &mut Search<'_>) -> Result<Selection> {
        let in_scope = |scope: Option<Arc<Scope>>, search: &mut Search<'_>| -> Result<Selection> {
            let plain = Target { path: scan::split_owner(target.path).0, ..target };
            let named = if target.kind == TargetKind::Value { plain } else { target };
            let commands =
                scope.as_ref().map(|scope| search.implicit_commands(named, scope, false)).transpose()?;
            Ok(Selection::new(target, commands.flatten().unwrap_or_default(), scope, search))
        };
        let selection = in_scope(scope_of(target, search), search)?;
        // All the outputs of one rule must agree on its scope, whichever of them is wanted first.
        let is_mentioned = |output: &&Target| search.project.tables().mention(**output).is_some();
        if selection.outputs.len() > 1
            && let Some(&sibling) =
                selection.outputs.iter().find(is_mentioned).filter(|&&first| first != target)
            && let (Some(used), Some(scope)) = (&selection.scope, scope_of(sibling, search))
            && !is_equivalent(used, &scope)
        {
            let agreed = in_scope(Some(scope), search)?;
            if agreed.outputs.contains(&sibling) {
                return Ok(agreed);
            }
        }
        Ok(selection)
    }

    fn new(target: Target, commands: Commands, scope: Option<Arc<Scope>>, search: &Search<'_>) -> Selection {
        let Commands { rules, pieces } = commands;
        let mut outputs = Vec::with_capacity(1);
        if target.kind == TargetKind::File {
            let tables = search.project.tables();
            // A target that another explicit rule makes stays that rule's, unless that may compute this one.
            let is_ours = |other: Target| {
                let first_body = tables.explicit(other).iter().find(|rule| rule.steps.is_some());
                let is_shared = |first: &Arc<Definition>| {
                    Arc::ptr_eq(first, &rules[0]) || first.is_computed() && rules[0].is_computed()
                };
                other.kind == TargetKind::File && first_body.is_none_or(is_shared)
            };
            // A computed rule has the full list of targets.
            for &output in
                rules.iter().rev().filter(|rule| rule.steps.is_some()).flat_map(|rule| &rule.targets)
            {
                if !outputs.contains(&output) && (output == target || is_ours(output)) {
                    outputs.push(output);
                }
            }
        }
        if outputs.is_empty() {
            outputs.push(target);
        } else if rules[0].is_computed() && !rules[0].span.is_embedded() {
            // Each target may have a `section rule` of its own, which lists them in another order.
            outputs.sort_unstable_by(|left, right| left.cmp_names(*right));
        }
        Selection { outputs, rules, pieces, scope }
    }

    /// Adds the explicit and implicit rules that only give dependencies to one of the outputs.
    fn with_extras(mut self, search: &Search<'_>) -> Result<Selection> {
        for &output in &self.outputs {
            let output = match output.kind {
                TargetKind::Value => Target::value(scan::split_owner(output.path).0),
                _ => output,
            };
            let known = self.rules.len();
            for rule in search.project.tables().explicit(output) {
                if !self.rules[..known].iter().any(|other| Arc::ptr_eq(other, rule)) {
                    self.rules.push(Arc::clone(rule));
                }
            }
            let Some(scope) = self.scope.as_deref().filter(|scope| scope.cwd() == output.path.dir()) else {
                continue;
            };
            let (name, text) = (output.path.name(), output.path.name().bytes());
            for rule in scoped::implicit_rules(scope, Family::Extras) {
                if let Some(stem) = rule.stem(name, text)
                    && (rule.kind == TargetKind::Value) == (output.kind == TargetKind::Value)
                {
                    let links =
                        rule.templates.iter().map(|template| template.fill(stem, search.names(scope)));
                    self.rules.push(Arc::new(rule.apply(output, stem, links.collect::<Result<_>>()?, scope)));
                }
            }
        }
        Ok(self)
    }

    /// The values of `$@`, for each of which the body is expanded. A standard rule has only its first target.
    pub fn heads(&self) -> impl Iterator<Item = Target> {
        let is_lone = self.outputs.len() == 1 || self.is_standard();
        let written = if is_lone { &self.outputs[..1] } else { &self.rules[0].targets[..] };
        written.iter().copied().filter(|target| self.outputs.contains(target))
    }

    pub fn links(&self) -> impl Iterator<Item = Link> {
        self.rules.iter().flat_map(|rule| &rule.links).copied()
    }

    pub fn related(&self, relation: Relation) -> impl Iterator<Item = Target> {
        self.rules.iter().flat_map(move |rule| rule.related(relation))
    }

    /// How the output of a scanner's commands is read, if not as dependency lines.
    pub fn format(&self) -> Option<Format> {
        self.pieces.first()?.rule.format
    }

    /// Whether the standard library wrote all the commands.
    pub fn is_standard(&self) -> bool {
        self.pieces.iter().all(|piece| piece.rule.span.is_embedded())
    }
}

/// The explicit rules whose bodies run. As in OMake, a second body for a file is ignored, unless both have `::`.
fn bodies_for(target: Target, search: &Search<'_>) -> Definitions {
    let tables = search.project.tables();
    let mut bodies = tables.explicit(target).iter().filter(|rule| rule.steps.is_some());
    let Some(first) = bodies.next() else { return Definitions::new() };
    let adds_up = |rule: &&Arc<Definition>| {
        target.kind == TargetKind::Phony || first.is_double_colon && rule.is_double_colon
    };
    std::iter::once(first).chain(bodies.filter(adds_up)).cloned().collect()
}

fn explicit_commands(bodies: Definitions, target: Target, search: &Search<'_>) -> Result<Commands> {
    let mut commands = Commands::default();
    for rule in bodies {
        let span = rule.span;
        commands.add(rule, target, search)?.map_err(|Refusal(reason)| Error::new(reason).at(span))?;
    }
    Ok(commands)
}

/// The scope in which implicit rules are sought for `target`, and expanded.
pub fn scope_of(target: Target, search: &Search<'_>) -> Option<Arc<Scope>> {
    let tables = search.project.tables();
    let rule = match target.kind {
        TargetKind::Value => scan::rule_with_scope_for(target, &tables),
        _ => tables.mention(target),
    };
    let scope = rule.map(|rule| Arc::new(rule.scope.clone()));
    drop(tables);
    scope.or_else(|| search.directory_scope(target.path.dir()))
}

/// Whether an implicit rule comes out the same in both.
pub fn is_equivalent(left: &Scope, right: &Scope) -> bool {
    left.has_same_variables(right) && scoped::have_same_rules(left, right) && left.env() == right.env()
}
