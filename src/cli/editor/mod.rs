//! The files that tell editors how sources are compiled: `.merlin` and `compile_commands.json`.

mod merlin;
mod sealed;

use sealed::{Format, Outcome};

use super::frontend::Loaded;
use super::query::compdb;
use super::run::Run;
use crate::diagnostic::Diagnostic;
use crate::fs::PathId;
use crate::rules::{Project, RuleCommand};

const SWITCH: &str = "OMK_EDITOR_FILES";

/// `--merlin`
pub fn write_merlin_files(run: &Run, project: &Project) -> Result<(), Diagnostic> {
    let commands = project.commands_for(project.all_targets(run.engine().root()), merlin::is_source);
    let outcomes = update_merlin_files(run, project, &commands)?;
    if outcomes.is_empty() {
        run.reporter.notice("no rule compiles OCaml, so there is no `.merlin` to write");
    }
    for (path, outcome) in outcomes {
        let name = path.display_from(run.here);
        match outcome {
            Outcome::Current => super::print(format!("{name}\n"))?,
            Outcome::Foreign => {
                run.reporter.notice(&format!("{name} is not omk's; delete it to have it written"))
            }
        }
    }
    Ok(())
}

/// Before a build, if the project asks for it. The files are observed, so that the no-op notices when one is gone.
pub fn keep_current(run: &Run, project: &Project) -> Result<(), Diagnostic> {
    if !project.is_set_anywhere(SWITCH)? {
        return Ok(());
    }
    let root = run.engine().root();
    let is_source = |path| merlin::is_source(path) || compdb::is_source(path);
    let commands = project.commands_for(project.all_targets(root), is_source);
    let database = compdb::database(commands.iter().map(|command| (command.output, &command.invocation)));
    let database = (database != compdb::database([])).then_some(database);
    let observer = run.engine().observer();
    let written =
        sealed::update(root.join("compile_commands.json"), database.as_deref(), Format::Json, observer);
    // The build does not need these files, so it goes on.
    if let Some(error) = written.err().or(update_merlin_files(run, project, &commands).err()) {
        run.reporter.notice(&error.message);
        observer.effect();
    }
    Ok(())
}

/// Also removes omk's files from the directories that have no OCaml any more.
fn update_merlin_files(
    run: &Run,
    project: &Project,
    commands: &[RuleCommand],
) -> Result<Vec<(PathId, Outcome)>, Diagnostic> {
    let (root, observer) = (run.engine().root(), run.engine().observer());
    let mut files = merlin::files(commands, |path| project.original_of(path));
    files.retain(|dir, _| dir.is_within(root));
    for dir in project.directories().into_iter().filter(|dir| !files.contains_key(dir)) {
        sealed::update(dir.join(".merlin"), None, Format::Merlin, observer)?;
    }
    let mut outcomes = Vec::new();
    for (dir, text) in files {
        let path = dir.join(".merlin");
        outcomes.push((path, sealed::update(path, Some(&text), Format::Merlin, observer)?));
    }
    outcomes.sort_by(|left, right| left.0.cmp_names(right.0));
    Ok(outcomes)
}
