//! Answers the engine's questions about targets.

use std::sync::Arc;

use super::definition::{Definition, Relation};
use super::recipe::RuleRecipe;
use super::search::Search;
use super::selection::Selection;
use super::{Project, mount, scan, unbuildable};
use crate::diagnostic::{Diagnostic, Location};
use crate::engine::{Client, Planning, Rule};
use crate::eval::{Result, Scope};
use crate::fs::PathId;
use crate::target::{Dependency, Role, Target, TargetKind};

/// The project as a script sees it, whose own implicit rules hold in its directory.
pub struct Seen<'a> {
    pub project: &'a Project,
    pub from: Option<&'a Scope>,
}

impl Client for Seen<'_> {
    fn resolve(
        &self,
        target: Target,
        planning: &Planning<'_>,
    ) -> std::result::Result<Option<Rule>, Diagnostic> {
        Ok(rule_for(target, &mut Search::new(self.project, self.from, planning.observer()))?)
    }

    fn unbuildable(&self, target: Target) -> Diagnostic {
        let observer = self.project.shared_observer.unrecorded();
        unbuildable::explain(target, &mut Search::new(self.project, self.from, &observer))
    }

    fn locate(&self, target: Target) -> Option<Location> {
        let observer = self.project.shared_observer.unrecorded();
        let selection =
            Selection::of(target, &mut Search::new(self.project, self.from, &observer)).ok()??;
        let rule = selection.pieces.first().map_or(&selection.rules[0], |piece| &piece.rule);
        // A `section rule` of the library's runs after the call that defined it has ended.
        let site =
            [rule, &selection.rules[0]].map(|rule| rule.site()).into_iter().find(|site| !site.is_embedded());
        Some(site.unwrap_or(rule.span).location())
    }
}

impl Client for Project {
    fn resolve(
        &self,
        target: Target,
        planning: &Planning<'_>,
    ) -> std::result::Result<Option<Rule>, Diagnostic> {
        Seen { project: self, from: None }.resolve(target, planning)
    }

    fn unbuildable(&self, target: Target) -> Diagnostic {
        Seen { project: self, from: None }.unbuildable(target)
    }

    fn locate(&self, target: Target) -> Option<Location> {
        Seen { project: self, from: None }.locate(target)
    }

    fn is_leftover(&self, path: PathId) -> bool {
        Project::is_leftover(self, path)
    }

    fn has_rule(&self, target: Target) -> Option<bool> {
        let observer = self.shared_observer.unrecorded();
        Some(Selection::of(target, &mut Search::new(self, None, &observer)).ok()?.is_some())
    }

    fn forget_lookups(&self) {
        Project::forget_lookups(self);
    }
}

pub fn rule_for(target: Target, search: &mut Search<'_>) -> Result<Option<Rule>> {
    let selection = Selection::of(target, search)?;
    // A rule outside the scope of a `vmount` may name a source that only its directory's mount supplies.
    if let Some(path) = target.as_file()
        && selection.as_ref().is_none_or(|selection| selection.pieces.is_empty())
        && let Some(scope) = search.directory_scope(path.dir())
    {
        mount::resolve(search.project, &scope, search.observer, path)?;
    }
    let mut dependencies = Vec::new();
    if target.kind == TargetKind::Phony {
        dependencies
            .extend(search.project.tables().phony_parts(target).iter().copied().map(Dependency::order));
    }
    let Some(selection) = selection else {
        return Ok((target.kind == TargetKind::Phony).then(|| Rule {
            outputs: vec![target],
            dependencies,
            recipe: None,
        }));
    };
    let scanners = scan::scanners_of(&selection, search)?;
    dependencies.reserve(selection.rules.iter().map(|rule| rule.links.len()).sum::<usize>() + scanners.len());
    dependencies.extend(scanners.iter().copied().map(Dependency::order));
    // As in OMake, an `:exists:` or `:optional:` file is not built. If a rule makes it, the engine must not know of it.
    let mut watched = Vec::new();
    for link in selection.links() {
        let role = match link.relation {
            Relation::Normal => Role::Content,
            Relation::Squash => Role::Order,
            Relation::Exists => Role::Existence,
            Relation::Optional => Role::Content,
            Relation::Scanner | Relation::Effect => continue,
        };
        let dependency = Dependency::new(link.target, role);
        if link.relation.is_required() {
            dependencies.push(dependency);
        } else if let Some(path) = link.target.as_file() {
            if search.is_proper(path)? {
                watched.push(link)
            } else {
                dependencies.push(dependency.optional())
            }
        }
    }
    // Phony targets share no run with others. As in OMake, wanting one target of their rule is wanting them all.
    let siblings = selection.pieces.iter().flat_map(|piece| &piece.rule.targets);
    let is_apart =
        |other: &&Target| **other != target && [other.kind, target.kind].contains(&TargetKind::Phony);
    dependencies.extend(siblings.filter(is_apart).map(|&other| Dependency::new(other, Role::Beside)));
    let outputs = selection.outputs.clone();
    dependencies.retain(|dependency| outputs.len() == 1 || !outputs.contains(&dependency.target));
    let has_recipe = !selection.pieces.is_empty() || !scanners.is_empty() || target.kind == TargetKind::File;
    let recipe = has_recipe.then(|| RuleRecipe::boxed(search.project, selection, scanners, watched));
    Ok(Some(Rule { outputs, dependencies, recipe }))
}

/// The rule of an `.INCLUDE`, alone. As in OMake its sources are not built, and need not exist.
pub struct Inclusion<'a> {
    pub project: &'a Project,
    pub rule: Arc<Definition>,
}

impl Client for Inclusion<'_> {
    fn resolve(
        &self,
        target: Target,
        planning: &Planning<'_>,
    ) -> std::result::Result<Option<Rule>, Diagnostic> {
        if target != self.rule.targets[0] {
            return Ok(None);
        }
        let search = Search::new(self.project, None, planning.observer());
        let selection = Selection::of_lone(Arc::clone(&self.rule), target, &search)?;
        let dependency = |link: super::definition::Link| {
            let role = match link.relation {
                Relation::Normal | Relation::Optional => Role::Content,
                Relation::Exists => Role::Existence,
                _ => return None,
            };
            link.target.as_file().map(|_| Dependency::new(link.target, role).optional())
        };
        let dependencies = selection.links().filter_map(dependency).collect();
        let recipe = RuleRecipe::boxed(self.project, selection, Vec::new(), Vec::new());
        Ok(Some(Rule { outputs: vec![target], dependencies, recipe: Some(recipe) }))
    }

    fn unbuildable(&self, target: Target) -> Diagnostic {
        self.project.unbuildable(target)
    }

    fn locate(&self, _: Target) -> Option<Location> {
        Some(self.rule.span.location())
    }
}
