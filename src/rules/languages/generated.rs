//! Decides whether a C source must be scanned before it is compiled.
//!
//! The scan is only there to have generated headers built first. Any file might be included, so a rule counts as
//! making a header unless its target's suffix rules that out.

use std::sync::OnceLock;

use crate::eval::{Cx, Result, Scope, Value, command};
use crate::fs::{NameFilter, PathId};
use crate::rules::Project;
use crate::rules::host::RuleHost;
use crate::rules::scoped::{self, Family};
use crate::target::{Target, TargetKind};

const NEVER_INCLUDED: &str = ".o .obj .a .lib .so .dll .dylib .exe .opt .run .ml .mli .mll .mly .cmi .cmo .cmx .cma \
    .cmxa .cmxs .cmt .cmti .annot .tex .dvi .ps .pdf .log .gz .zip";

/// Whether anything in a project may make a header; worked out once.
#[derive(Default)]
pub struct HeaderMakers(OnceLock<bool>);

/// `$(omk-needs-header-scan compiler, scanner)`
pub fn needs_header_scan(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let project = &RuleHost::of(cx)?.project;
    let scanner = cx.path(&args[1])?;
    // A watcher must know the headers of a compile that failed, and only a scan gives those.
    if !project.is_loaded()
        || project.engine.settings().watching
        || *project.header_makers.0.get_or_init(|| may_make_headers(project))
        || is_customised(scanner, cx.scope(), project)
        || scope_may_make_headers(cx.scope())
    {
        return Ok(Value::bool(true));
    }
    let Some(argv) = plain_words(cx, &args[0]) else { return Ok(Value::bool(true)) };
    let env = command::environment(cx)?;
    Ok(Value::bool(!project.toolbox.reports_headers(&argv, cx.cwd(), &env, cx.observer())))
}

/// `None` also if the command cannot be expanded yet, as with a lazy `$@` among its flags.
fn plain_words(cx: &mut Cx<'_>, command: &Value) -> Option<Vec<Vec<u8>>> {
    let (_, pipeline) = command::read(cx, command).ok()??;
    pipeline.as_simple().filter(|simple| simple.variables.is_empty())?.argv()
}

fn may_be_header(name: &[u8]) -> bool {
    !NEVER_INCLUDED.split(' ').any(|suffix| name.ends_with(suffix.as_bytes()))
}

fn may_make_headers(project: &Project) -> bool {
    let tables = project.tables();
    let is_maker = |target: Target| {
        let (name, rules) = (target.path.name().bytes(), tables.explicit(target));
        match target.kind {
            TargetKind::File => {
                may_be_header(name)
                    && rules.iter().any(|rule| rule.steps.is_some() && !rule.span.is_embedded())
            }
            TargetKind::Phony => name == b"CGeneratedFilesTarget" && !rules.is_empty(),
            TargetKind::Value => false,
        }
    };
    // The library's own rules make C files of these, and one C file can include another.
    let has_grammars = |dir: PathId| {
        [".y", ".l"].iter().any(|suffix| {
            let filter = NameFilter { suffix: suffix.as_bytes().to_vec(), ..NameFilter::default() };
            project.shared_observer.list_matching(dir, &filter).is_ok_and(|entries| !entries.is_empty())
        })
    };
    tables.targets().any(is_maker)
        || tables.directories.values().any(|scope| scope_may_make_headers(scope))
        || tables.directories.keys().any(|&dir| has_grammars(dir))
}

fn scope_may_make_headers(scope: &Scope) -> bool {
    let own_rules = scoped::implicit_rules(scope, Family::Builders).filter(|rule| !rule.span.is_embedded());
    !scoped::mounts(scope).is_empty()
        || own_rules.flat_map(|rule| &rule.patterns).any(|pattern| may_be_header(&pattern.fill(b"x")))
}

/// Whether the project has replaced the scanner or given it more to wait for.
fn is_customised(scanner: PathId, scope: &Scope, project: &Project) -> bool {
    let replaced = scoped::implicit_rules(scope, Family::Scanners).filter(|rule| !rule.span.is_embedded());
    let extended =
        scoped::implicit_rules(scope, Family::Extras).filter(|rule| rule.kind == TargetKind::Value);
    replaced.chain(extended).any(|rule| rule.stem(scanner.name(), scanner.name().bytes()).is_some())
        || !project.tables().explicit(Target::value(scanner)).is_empty()
}
