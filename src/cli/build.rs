//! One run over a project: a build, a query or a clean-up, by the shortest way that gives the same result.

use std::mem::ManuallyDrop;

use super::frontend::{Frontend, Loaded, Stop};
use super::options::{Clean, Mode, Options, Query};
use super::project::OmakeProject;
use super::run::Run;
use super::{query, watch};
use crate::db::Made;
use crate::diagnostic::Diagnostic;
use crate::exec::{self, Stream};
use crate::fs::{Digest, Digester, PathId, Stdio, sys};
use crate::report::{BuildGraph, Reporter, Timings, Verdict};
use crate::store;

/// Runs the OMake project around the starting directory. Returns the exit code.
pub fn run(options: &Options) -> i32 {
    match OmakeProject::find(options) {
        Ok(project) => run_with(&project, options),
        Err(error) => super::fail(&error, options.color),
    }
}

/// Builds, cleans or answers a query, as `options.mode` says. Returns the exit code.
pub fn run_with(frontend: &dyn Frontend, options: &Options) -> i32 {
    let mut timings = Timings::start();
    let reporter = Reporter::new(options.report_settings(frontend.root()));
    let outcome = if options.watch.is_some() && options.mode == Mode::Build {
        watch::run(frontend, options, &reporter)
    } else {
        run_once(frontend, options, &reporter, &mut timings)
    };
    if let Some(signal) = exec::interrupted() {
        exec::die_of(signal);
    }
    if options.timings {
        timings.print();
    }
    outcome.unwrap_or_else(|error| super::fail(&error, options.color))
}

fn run_once(
    frontend: &dyn Frontend,
    options: &Options,
    reporter: &Reporter,
    timings: &mut Timings,
) -> Result<i32, Diagnostic> {
    // The process is about to end, so freeing the graph would be a waste of time.
    let mut run = ManuallyDrop::new(Run::open(frontend, options, reporter)?);
    if allows_shortcuts(options) {
        let key = run_key(options, &run);
        run.session.allow_shortcuts(key, frontend.reads_times());
    }
    timings.end_phase("open");
    let previous = run.session.repeats_previous_run().map(|previous| (previous.flags(), previous.printed()));
    timings.end_phase("check");
    if let Some((flags, printed)) = previous {
        return replay(&run, &flags, &printed).map(|()| 0);
    }

    if options.mode == Mode::Clean(Clean::All) {
        // This must work even if the build files do not.
        return clean(&run, run.engine().made_files());
    }

    exec::on_interrupt(|_| {});
    let loaded = match run.load(frontend)? {
        Ok(loaded) => Box::leak(loaded),
        Err(Stop::Error(error)) => return Ok(run.give_up(&error)),
        Err(Stop::Exit(code)) => return run.engine().save().map(|()| code),
    };
    timings.end_phase("evaluate");

    let amended = run.options();
    if !allows_shortcuts(&amended) || amended.watch.is_some() {
        run.session.forbid_shortcuts();
    }
    if amended.watch.is_some() && amended.mode == Mode::Build {
        return watch::go_on(frontend, ManuallyDrop::into_inner(run), loaded, options);
    }
    match &options.mode {
        Mode::Inspect(question) => query::inspect(&run, loaded, question),
        Mode::Query(question) => answer(&run, loaded, question).map(|()| 0),
        Mode::Clean(_) => clean(&run, loaded.stale_outputs()?),
        _ => Ok(build(&mut run, loaded, timings)),
    }
}

fn build(run: &mut Run, loaded: &dyn Loaded, timings: &mut Timings) -> i32 {
    let goals = match loaded.goals(run) {
        Ok(goals) => goals,
        Err(error) => return run.give_up(&error),
    };
    let summary = run.build(loaded, &goals);
    if summary.succeeded()
        && let Some(why) = loaded.as_omake_project().and_then(|project| project.why_idle(&goals, run.here))
    {
        // Without a record, the next run evaluates and says so again.
        run.session.forbid_shortcuts();
        if run.options().verbosity.shows_status() {
            run.reporter.notice(&format!("nothing to build: {why}"));
        }
    }
    timings.end_phase("build");
    let code = run.conclude(loaded, &summary);
    timings.end_phase("save");
    code
}

/// Whether the run is a plain build, whose outcome the record of an earlier one can foretell.
fn allows_shortcuts(options: &Options) -> bool {
    let distrusts = options.unconditional || options.rescan || options.configure || options.flush_includes;
    let pretends = options.dry_run || options.touch || options.skip_commands;
    let inspects = options.audit || options.cache == Some(store::Mode::Verify);
    let shows_graph = !options.reports.is_empty() || options.dependencies != Default::default();
    options.mode == Mode::Build && !(options.no_shortcuts || distrusts || pretends || inspects || shows_graph)
}

/// All that can make two runs evaluate or plan differently, short of what the observer sees.
fn run_key(options: &Options, run: &Run) -> Digest {
    let mut key = Digester::new();
    let program = std::env::current_exe().and_then(|path| PathId::from_path(&path)).map(sys::stamp);
    key.bytes(format!("{} {:?}", env!("CARGO_PKG_VERSION"), program.ok()));
    key.bytes(run.engine().root().to_bytes()).bytes(run.here.to_bytes());
    // Every option is named, so that a new one does not compile until it has been put on one side or the other.
    let Options {
        targets,
        variables,
        ninja_file,
        project,
        absname,
        warn_undeclared,
        warnings_are_errors,
        change,
        tools,
        // These count through the root and the starting directory.
        directory: _,
        from_root: _,
        // A run with one of these takes no shortcuts: see `allows_shortcuts`.
        mode: _,
        watch: _,
        dry_run: _,
        touch: _,
        unconditional: _,
        rescan: _,
        flush_includes: _,
        configure: _,
        no_shortcuts: _,
        skip_commands: _,
        audit: _,
        reports: _,
        dependencies: _,
        interactive: _,
        shell_commands: _,
        install: _,
        // These say how stale rules are run and shown, and never which rules are stale.
        speaks_as_ninja: _,
        jobs: _,
        keep_going: _,
        failure_limit: _,
        ignores_jobserver: _,
        verbosity: _,
        color: _,
        explain: _,
        timings: _,
        trace: _,
        cache: _,
        cache_limit: _,
        remote: _,
    } = options;
    let switches = [project, absname, warn_undeclared, warnings_are_errors];
    key.bytes(format!("{targets:?} {variables:?} {ninja_file:?} {switches:?} {change:?} {tools:?}")).finish()
}

/// Prints what a run that finds nothing to do would print.
fn replay(run: &Run, flags: &[Vec<u8>], printed: &[(Stdio, Vec<u8>)]) -> Result<(), Diagnostic> {
    let mut options = run.options();
    options.apply(flags)?;
    for (stream, text) in printed {
        super::print_to(if *stream == Stdio::Out { &Stream::Stdout } else { &Stream::Stderr }, text)?;
    }
    run.reporter.reconfigure(options.report_settings(run.engine().root()));
    // Files that were only touched have new stamps.
    run.engine().save()?;
    run.reporter.finish(Verdict::Done, &[], BuildGraph::default)
}

fn clean(run: &Run, files: Vec<Made>) -> Result<i32, Diagnostic> {
    let code = super::clean::remove(run.engine(), files, run.options().dry_run);
    run.engine().save().map(|()| code)
}

fn answer(run: &Run, loaded: &dyn Loaded, question: &Query) -> Result<(), Diagnostic> {
    let asked = !run.options().targets.is_empty();
    let goals = match question {
        Query::Graph(_) => loaded.goals(run)?,
        Query::CompilationDatabase if asked => loaded.goals(run)?,
        _ => loaded.all_targets(run.engine().root()),
    };
    let summary = run.engine().build(loaded.client(), &goals);
    run.engine().save()?;
    // A fault in some corner of the project does not spoil the answer about the rest.
    match summary.failures.into_iter().next().filter(|_| asked || matches!(question, Query::Graph(_))) {
        Some(failure) => Err(failure.diagnostic),
        None => query::answer(question, run, loaded),
    }
}
