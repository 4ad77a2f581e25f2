//! `--print`, `--show` and `--check`: questions that only an OMake project can answer.

use bstr::ByteSlice;
use rustc_hash::FxHashSet;

use super::sorted;
use crate::cli::frontend::Loaded;
use crate::cli::print;
use crate::cli::run::Run;
use crate::diagnostic::{Diagnostic, exit_code};
use crate::eval::{Assigner, Callers, Value};
use crate::fs::{PathId, Symbol};
use crate::report::{GraphRule, place, target_name};
use crate::rules::{Account, Project};
use crate::syntax::Span;
use crate::target::{Target, TargetKind};

/// `FILE:LINE: text`, which editors can jump to.
fn quoted_line(span: Span, here: PathId) -> String {
    let location = span.location();
    format!("{}: {}", place(&location, Some(here)), location.text.trim().as_bstr())
}

fn calls(callers: &Callers, here: PathId) -> String {
    callers.iter().map(|call| format!("    called from {}\n", quoted_line(call.span, here))).collect()
}

/// The variable as it is at the end of the directory's OMakefile, and the definitions that made it so.
pub fn print_variable(run: &Run, project: &Project, name: &[u8]) -> Result<(), Diagnostic> {
    let (scope, name) = (project.scope_of_member(run.here)?, Symbol::new(name));
    let mut interp = project.interp();
    let mut cx = interp.enter(&scope);
    let value = cx.required_variable(name)?;
    let mut text = match &value {
        Value::Function(_) | Value::Builtin(_) | Value::Partial(_) => format!("{name} is a function\n"),
        Value::Object(_) => format!("{name} is an object\n"),
        // A lazy value may need a rule's `$@`.
        _ => match cx.string(&value) {
            Ok(shown) => format!("{name} = {shown}\n"),
            Err(error) => format!("{name} has no value outside a rule: {}\n", Diagnostic::from(error)),
        },
    };
    let assignments = scope.assignments();
    for assignment in &assignments {
        text += &match assignment.by {
            Assigner::Statement(span) => format!("  {}\n", quoted_line(span, run.here)),
            Assigner::Setvar => "  a call of `setvar`\n".to_owned(),
            Assigner::CommandLine => "  the command line\n".to_owned(),
        };
        text += &calls(&assignment.callers, run.here);
    }
    if assignments.is_empty() {
        let is_predefined = cx.variable(name)?.is_some();
        text += if is_predefined { "  predefined\n" } else { "  the environment\n" };
    }
    print(text)
}

/// The rules, the command and the inputs of one target.
pub fn show_target(run: &Run, project: &Project, name: &[u8]) -> Result<(), Diagnostic> {
    let goals = project.goals(run.here, &[name])?;
    let (target, here) = (goals[0], run.here);
    let account = project.account_of(target)?;
    let failure = run.engine().build(project, &goals).failures.into_iter().next();
    let graph = run.engine().graph();
    let planned = graph.rules.iter().find(|rule| rule.outputs.contains(&target));
    let mut text = format!("{}\n", heading(target, &account, here));
    for rule in &account.rules {
        let role = if rule.has_commands { "rule" } else { "also" };
        text += &format!("  {role} {}\n{}", quoted_line(rule.span, here), calls(&rule.callers, here));
    }
    text += &section("implicit rules tried", account.refusals.iter().cloned());
    text += &section(
        "command",
        planned.into_iter().flat_map(|rule| rule.text.lines()).map(|line| line.as_bstr().to_string()),
    );
    for (title, targets) in files_by_kind(target, &account, planned) {
        text += &section(title, targets.into_iter().map(|target| target_name(target, here)));
    }
    print(text)?;
    failure.map_or(Ok(()), |failure| Err(failure.diagnostic))
}

fn heading(target: Target, account: &Account, here: PathId) -> String {
    let what = if target.kind == TargetKind::Phony {
        "is phony"
    } else if account.rules.iter().any(|rule| rule.has_commands) {
        "is made by a rule"
    } else if target.path.to_path_buf().exists() {
        "is a source: no rule makes it"
    } else {
        "does not exist, and no rule makes it"
    };
    format!("{} {what}", target.path.display_from(here))
}

fn section(title: &str, lines: impl Iterator<Item = String>) -> String {
    let body: String = lines.map(|line| format!("  {line}\n")).collect();
    if body.is_empty() { body } else { format!("{title}:\n{body}") }
}

fn files_by_kind(
    target: Target,
    account: &Account,
    planned: Option<&GraphRule>,
) -> Vec<(&'static str, Vec<Target>)> {
    let linked =
        |option: &str| sorted(account.links.iter().filter(|link| link.0 == option).map(|link| link.1));
    let mut kinds = vec![
        ("declared inputs", linked("normal")),
        ("optional inputs", linked("optional")),
        ("inputs that only have to exist", linked("exists")),
        ("built first", linked("squash")),
        ("effects", linked("effects")),
    ];
    let Some(rule) = planned else { return kinds };
    let is_new = |other: &Target| account.links.iter().all(|link| link.1 != *other);
    let (declared, found) = rule.dependencies.split_at(rule.declared);
    let [declared, found] =
        [declared, found].map(|list| sorted(list.iter().map(|dependency| dependency.target)));
    // `NOSCANNER` finds nothing.
    let is_placeholder = |scanner: &Target| scanner.path.name().bytes() == b"scan-dummy";
    let (scanners, parts): (Vec<_>, Vec<_>) =
        declared.into_iter().partition(|other| other.kind == TargetKind::Value);
    let read = sorted(rule.discovered.iter().copied().map(Target::file).filter(|file| !found.contains(file)));
    kinds.extend([
        ("takes in", parts.into_iter().filter(is_new).collect()),
        ("scanners", scanners.into_iter().filter(|scanner| !is_placeholder(scanner)).collect()),
        ("scanned or needed inputs", found.into_iter().filter(is_new).collect()),
        ("read when it last ran", read.into_iter().filter(is_new).collect()),
        ("other outputs", sorted(rule.outputs.iter().copied().filter(|output| *output != target))),
    ]);
    kinds
}

/// The build files have been read, and have given their warnings. This adds the faults that planning finds.
pub fn check(run: &Run, project: &Project) -> Result<i32, Diagnostic> {
    let (options, goals) = (run.options(), Loaded::goals(project, run)?);
    let failures = run.engine().build(project, &goals).failures;
    let mut errors: Vec<_> = failures.into_iter().map(|failure| failure.diagnostic).collect();
    // The engine passes over an error in a rule whose inputs are not built.
    let rules = run.engine().graph().rules;
    let unexpanded = rules.iter().filter(|rule| rule.invocations.is_empty()).map(|rule| rule.outputs[0]);
    // Expanding a rule may have effects, so that of a target that was not asked for takes a reason.
    let suspects = if options.targets.is_empty() { project.targets_lacking_variables() } else { Vec::new() };
    errors.extend(
        sorted(unexpanded.chain(suspects)).into_iter().filter_map(|target| project.unbound_in_rule(target)),
    );
    // One slip in a flag fails every rule that uses the flag.
    let mut seen = FxHashSet::default();
    errors.retain(|error| {
        seen.insert((error.message.clone(), error.location.as_ref().map(|at| place(at, None))))
    });
    errors.iter().for_each(|error| run.reporter.error(error));
    let fails = !errors.is_empty() || options.warnings_are_errors && project.has_warned();
    Ok(if fails { exit_code::ERROR } else { 0 })
}
