//! Answers to questions about the graph. Names are as seen from the directory that omk acts in.

pub mod compdb;
mod dependencies;
mod graph;
mod inspect;

use bstr::BString;
pub use dependencies::print_dependencies;

use super::frontend::Loaded;
use super::options::{GraphFormat, Inspection, Query};
use super::run::Run;
use crate::diagnostic::{Diagnostic, near_miss};
use crate::exec::Stream;
use crate::fs::PathId;
use crate::report::{BuildGraph, Links, Walk};
use crate::target::{Target, TargetKind};

/// Prints the answer. `--list-targets` lists the graph's goals as well as its rules' outputs.
pub fn answer(query: &Query, run: &Run, loaded: &dyn Loaded) -> Result<(), Diagnostic> {
    let (mut graph, dir, root) = (run.engine().graph(), run.here, run.engine().root());
    if matches!(query, Query::Graph(_)) {
        // The system's headers and libraries would bury the project's own files.
        graph.rules.iter_mut().for_each(|rule| rule.discovered.retain(|path| path.is_within(root)));
    }
    let graph = &graph;
    super::print(match query {
        Query::ListTargets => {
            let outputs = graph.rules.iter().flat_map(|rule| &rule.outputs);
            let is_hook =
                |target| loaded.as_omake_project().is_some_and(|project| project.is_unused_hook(target));
            let targets = graph.goals.iter().chain(outputs).copied();
            listing(targets.filter(|&target| target.path.is_within(dir) && !is_hook(target)), dir)
        }
        Query::Affected(files) => affected(files, graph, dir)?,
        Query::Graph(GraphFormat::Dot) => graph::dot(graph, dir).into(),
        Query::Graph(GraphFormat::Json) => graph::json(graph, dir).into(),
        Query::CompilationDatabase => compdb::database(compdb::commands(graph)).into(),
    })
}

/// Returns the exit code.
pub fn inspect(run: &Run, loaded: &dyn Loaded, question: &Inspection) -> Result<i32, Diagnostic> {
    let project = loaded.as_omake_project();
    let project =
        project.ok_or_else(|| Diagnostic::new("this option is for OMake projects, not Ninja files"))?;
    let code = match question {
        Inspection::Variable(name) => inspect::print_variable(run, project, name).map(|()| 0),
        Inspection::Target(name) => inspect::show_target(run, project, name).map(|()| 0),
        Inspection::Check => inspect::check(run, project),
        Inspection::Merlin => super::editor::write_merlin_files(run, project).map(|()| 0),
    };
    run.engine().save().and(code)
}

fn affected(files: &[BString], graph: &BuildGraph, dir: PathId) -> Result<Vec<u8>, Diagnostic> {
    let links = Links::new(graph);
    let files: Vec<Target> = files.iter().map(|name| Target::file(dir.join(name))).collect();
    let is_known = |file: Target| {
        !links.users(file).is_empty() || links.maker(file).is_some() || file.path.to_path_buf().exists()
    };
    if let Some(unknown) = files.iter().find(|file| !is_known(**file)) {
        let name = unknown.path.display_from(dir);
        let mut error = Diagnostic::new(format!("`{name}` does not exist, and no rule names it"));
        let near = near_miss(name.as_bytes(), links.sources().map(|source| source.path.display_from(dir)));
        error.help.extend(near.map(|near| format!("did you mean `{near}`?")));
        return Err(error);
    }
    let rules = links.downstream(&files, &mut Walk::default());
    if rules.is_empty() && graph.rules.iter().any(|rule| !rule.text.is_empty() && rule.duration.is_none()) {
        let caveat = "*** omk: some rules have never run, so what their scanners would find is not known\n";
        super::print_to(&Stream::Stderr, caveat)?;
    }
    Ok(listing(rules.iter().flat_map(|rule| &graph.rules[*rule].outputs).copied(), dir))
}

/// One name a line, phony ones first, of those targets that a user would ask for.
fn listing(targets: impl Iterator<Item = Target>, dir: PathId) -> Vec<u8> {
    let is_nameable = |target: &Target| match target.kind {
        TargetKind::File => true,
        TargetKind::Phony => !target.path.name().bytes().starts_with(b"."),
        TargetKind::Value => false,
    };
    let entry = |target: Target| (target.kind == TargetKind::File, target.path.relative_to(dir));
    let mut entries: Vec<_> = targets.filter(is_nameable).map(entry).collect();
    entries.sort_unstable();
    entries.dedup();
    entries.into_iter().flat_map(|(_, name)| name.into_iter().chain([b'\n'])).collect()
}

/// Each target once, in the order of their names.
fn sorted(targets: impl Iterator<Item = Target>) -> Vec<Target> {
    let mut targets: Vec<Target> = targets.collect();
    targets.sort_unstable_by(|a, b| a.cmp_names(*b));
    targets.dedup();
    targets
}
