//! Answers questions about a project without building: what makes a target, and whether there is anything to do.

use rustc_hash::FxHashSet;

use super::definition::Relation;
use super::scoped::{self, Family};
use super::search::Search;
use super::selection::Selection;
use super::{Project, unbuildable};
use crate::diagnostic::Diagnostic;
use crate::eval::{Callers, Scope};
use crate::fs::PathId;
use crate::syntax::Span;
use crate::target::{Target, TargetKind};

const MAX_SUGGESTED: usize = 5;

/// A rule that has a say on a target.
pub struct Contribution {
    pub span: Span,
    pub callers: Callers,
    pub has_commands: bool,
}

/// What the build files say about one target.
#[derive(Default)]
pub struct Account {
    pub rules: Vec<Contribution>,
    /// Each with the name of its option, such as `optional`; that of plain dependencies is `normal`.
    pub links: Vec<(&'static str, Target)>,
    /// Why each implicit rule with a matching pattern does not apply, if none does.
    pub refusals: Vec<String>,
}

impl Project {
    pub fn account_of(&self, target: Target) -> Result<Account, Diagnostic> {
        let observer = self.shared_observer.unrecorded();
        let mut search = Search::new(self, None, &observer);
        let mut account = Account::default();
        if let Some(selection) = Selection::of(target, &mut search)? {
            for rule in &selection.rules {
                let has_commands = selection.pieces.iter().any(|piece| piece.rule.span == rule.span);
                account.rules.push(Contribution {
                    span: rule.span,
                    callers: rule.callers.clone(),
                    has_commands,
                });
            }
            account.rules.sort_by_key(|rule| !rule.has_commands);
            for (option, relation) in Relation::OPTIONS {
                account.links.extend(selection.related(relation).map(|linked| (option, linked)));
            }
        }
        if target.kind == TargetKind::File && !account.rules.iter().any(|rule| rule.has_commands) {
            account.refusals = unbuildable::near_rules(target, target, &mut search);
        }
        Ok(account)
    }

    /// Whether this is a phony target of the standard library's that the project has put nothing in.
    pub fn is_unused_hook(&self, target: Target) -> bool {
        let tables = self.tables();
        target.kind == TargetKind::Phony
            && tables.library_hooks.contains(&target.path.name())
            && tables.explicit(target).is_empty()
    }

    /// Whether building `goal` could never run anything. This evaluates nothing, since a `section rule` may print.
    fn is_idle(&self, goal: Target) -> bool {
        let (mut pending, mut seen) = (vec![goal], FxHashSet::default());
        while let Some(target) = pending.pop() {
            if !seen.insert(target) {
                continue;
            }
            let has_node = target.kind != TargetKind::Phony && self.engine.status(target).is_some();
            let tables = self.tables();
            let (rules, name) = (tables.explicit(target), target.path.name());
            let has_pattern = |scope: &Scope| {
                let mut implicit = scoped::implicit_rules(scope, Family::Builders);
                target.kind == TargetKind::Phony
                    && implicit.any(|rule| rule.stem(name, name.bytes()).is_some())
            };
            if has_node
                || rules.iter().any(|rule| rule.steps.is_some())
                || tables.directories.get(&target.path.dir()).is_some_and(|scope| has_pattern(scope))
            {
                return false;
            }
            pending.extend(rules.iter().flat_map(|rule| rule.sources()));
            pending.extend(tables.phony_parts(target));
        }
        true
    }

    /// Says why, if `goals`, which have been built, lead to no rule with commands.
    pub fn why_idle(&self, goals: &[Target], here: PathId) -> Option<String> {
        let first = *goals.first()?;
        if !goals.iter().all(|&goal| self.is_idle(goal)) {
            return None;
        }
        let name = first.path.display_from(here);
        if first.path.name().bytes() != b".DEFAULT" {
            return Some(match first.kind {
                TargetKind::File => format!("`{name}` exists, and no rule has commands for it"),
                _ => format!("`{name}` is phony, and leads to no rule with commands"),
            });
        }
        let mut targets = self.targets();
        targets.retain(|&target| target.path.is_within(here) && !self.is_unused_hook(target));
        targets.sort_by_key(|target| (target.kind == TargetKind::File, target.path.dir() != here));
        let useful = targets.into_iter().filter(|&target| !self.is_idle(target)).take(MAX_SUGGESTED);
        let names: Vec<_> = useful.map(|target| target.path.display_from(here)).collect();
        let why = "no `.DEFAULT:` rule here or below leads to any commands";
        Some(if names.is_empty() {
            why.to_owned()
        } else {
            format!("{why}; name a target: {}", names.join(", "))
        })
    }
}
