//! `.SUBDIRS` and `.INCLUDE`: the rules that read more of the project.

use std::sync::Arc;

use super::client::Inclusion;
use super::definition::Definition;
use super::host::RuleHost;
use super::{Project, mount, scoped};
use crate::eval::{Body, Cx, Error, Result, RuleDefinition, Scope};
use crate::fs::{PathId, Symbol};
use crate::target::Target;

pub fn enter_all(project: &Project, cx: &mut Cx<'_>, rule: &RuleDefinition) -> Result<()> {
    if rule.patterns.is_some() {
        return Err(Error::new("`.SUBDIRS` takes only a list of directories"));
    }
    cx.scope_mut().settle();
    for dir in cx.paths(&rule.sources)? {
        ensure_exists(cx, dir)?;
        let name = Symbol::new(dir.relative_to(cx.cwd()));
        let mut inner = cx.nested();
        enter(project, &mut inner, dir, rule.body.as_ref())
            .map_err(|error| error.within("in the directory", name, rule.span))?;
        if let Some(body) = &rule.body {
            let mut inner = inner.into_scope();
            inner.set_cwd(cx.cwd());
            cx.take_exports(body, inner);
        }
    }
    Ok(())
}

fn is_set(cx: &mut Cx<'_>, name: &str) -> Result<bool> {
    cx.variable(Symbol::new(name))?.map_or(Ok(false), |value| cx.bool(&value))
}

fn ensure_exists(cx: &mut Cx<'_>, dir: PathId) -> Result<()> {
    if cx.observer().kind(dir).is_dir() {
        return Ok(());
    }
    let name = dir.display_from(cx.cwd());
    if !is_set(cx, "CREATE_SUBDIRS")? {
        let error = Error::new(format!("there is no directory `{name}`"));
        return Err(error.with_help("to have it created, set `CREATE_SUBDIRS = true`"));
    }
    mount::create_directory(dir, cx.observer())
        .map_err(|error| Error::new(format!("cannot create the directory `{name}`: {error}")))
}

fn enter(project: &Project, cx: &mut Cx<'_>, dir: PathId, body: Option<&Body>) -> Result<()> {
    let parent = cx.cwd();
    move_scope(project, cx.scope_mut(), dir);
    // A body that only exports says what to take from the directory's own file.
    if let Some(body) = body.filter(|body| !body.is_empty()) {
        cx.run_inline(body)?;
    } else {
        let file =
            mount::resolve(&RuleHost::of(cx)?.project, cx.scope(), cx.observer(), dir.join("OMakefile"))?;
        if cx.observer().exists(file) {
            cx.include_file(file)?;
        } else if !is_set(cx, "ALLOW_EMPTY_SUBDIRS")? {
            let error = Error::new(format!("there is no file `{}`", file.display_from(parent)));
            return Err(error.with_help("a body after `.SUBDIRS` can take its place"));
        }
    }
    let mut scope = cx.scope().clone();
    scope.set_cwd(dir);
    scope.settle();
    let mut tables = project.change_tables();
    if !tables.removed_directories.remove(&dir) {
        tables.directories.insert(dir, Arc::new(scope));
    }
    Ok(())
}

/// Moves the scope to `dir`, whose phony targets become parts of those where it was.
fn move_scope(project: &Project, scope: &mut Scope, dir: PathId) {
    let mut tables = project.change_tables();
    tables.removed_directories.remove(&dir);
    for name in scoped::phony_names(scope) {
        tables.add_phony_part(Target::phony(scope.cwd().join(name)), Target::phony(dir.join(name)));
    }
    scope.set_cwd(dir);
}

/// Brings the rule's file up to date, and evaluates it. The rule does not join the project.
pub fn include(project: &Project, cx: &mut Cx<'_>, rule: Definition) -> Result<()> {
    let [target] = rule.targets[..] else { return Err(Error::new("`.INCLUDE` takes one file")) };
    let name = target.path.display_from(cx.cwd());
    if rule.steps.is_some() {
        // Only evaluating again finds out whether this rule has to run.
        cx.observer().effect();
        let inclusion = Inclusion { project, rule: Arc::new(rule) };
        let summary = project.engine.build_early(&inclusion, &[target]);
        if !summary.ok_or_else(|| Error::new("`.INCLUDE` cannot be used in a rule's body"))?.succeeded() {
            return Err(Error::new(format!("the rule for the included file `{name}` failed")));
        }
    }
    cx.include_file(target.path).map(drop)
}
