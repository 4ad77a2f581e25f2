//! Asks about the dependency graph as far as the build has got: dependencies and `Target` objects.

use rustc_hash::FxHashSet;

use crate::engine::Status;
use crate::eval::{Arity, Builtin, Class, Cx, Error, Result, Value};
use crate::rules::definition::Relation;
use crate::rules::host::RuleHost;
use crate::rules::names::{self, sorted_array, value_of};
use crate::rules::search::Search;
use crate::rules::selection::Selection;
use crate::rules::{client, scan};
use crate::target::{Target, TargetKind};

pub static BUILTINS: &[Builtin] = &[
    Builtin::pure(
        "dependencies",
        Arity::exactly(1),
        "$(dependencies targets)\n\
         The direct dependencies of the targets, scanned ones included if the calling rule depends on the targets. \
         Files outside the project are left out.",
        dependencies,
    ),
    Builtin::pure(
        "dependencies-all",
        Arity::exactly(1),
        "$(dependencies-all targets)\nThe targets and all that they depend on, directly or not.",
        |cx, args| closure(cx, &args[0], true),
    ),
    Builtin::pure(
        "dependencies-proper",
        Arity::exactly(1),
        "$(dependencies-proper targets)\nLike `dependencies-all`, without the sources that no rule names.",
        |cx, args| closure(cx, &args[0], false),
    ),
    Builtin::pure(
        "target",
        Arity::exactly(1),
        "$(target targets)\nA `Target` object for each target.",
        target,
    ),
    Builtin::pure(
        "target-optional",
        Arity::exactly(1),
        "$(target-optional targets)\nLike `target`, with false for each file that neither exists nor has a rule.",
        target_optional,
    ),
    Builtin::unrepeatable(
        "find-build-targets",
        Arity::exactly(1),
        "$(find-build-targets tag)\n`Target` objects for the targets that have `Succeeded` or `Failed` so far.",
        find_build_targets,
    ),
];

pub static CLASSES: &[Class] = &[Class::new(
    "Target",
    &[],
    "What is known of a target: the fields `target`, `effects`, `scanner-deps`, `static-deps`, `build-deps`, \
     `build-values`, `build-commands` and `output-file`.",
    &[
        Builtin::pure(
            "find",
            Arity::exactly(1),
            "$(Target.find file)\nThe same as `$(target file)`.",
            target,
        ),
        Builtin::pure(
            "find-optional",
            Arity::exactly(1),
            "$(Target.find-optional file)\nThe same as `$(target-optional file)`.",
            target_optional,
        ),
    ],
)];

/// All the dependencies that are known by now; `None` for a source.
fn known_dependencies(host: &RuleHost, cx: &Cx<'_>, target: Target) -> Result<Option<Vec<Target>>> {
    let engine = &host.project.engine;
    let Some(known) = engine.dependencies(target) else {
        let rule = client::rule_for(target, &mut Search::within(host, cx.scope(), cx.observer()))?;
        return Ok(rule.map(|rule| rule.dependencies.iter().map(|dependency| dependency.target).collect()));
    };
    let mut all: Vec<Target> = known.iter().map(|dependency| dependency.target).collect();
    // A compiler may have reported headers that no scanner was asked for.
    if engine.status(target).is_some_and(|status| status != Status::Pending) {
        all.extend(engine.recorded(target).iter().flat_map(|record| record.reads()).map(Target::file));
    }
    Ok(Some(all))
}

/// The targets that `value` names, each of which must have a rule or exist.
fn existing_targets(host: &RuleHost, cx: &mut Cx<'_>, value: &Value) -> Result<Vec<Target>> {
    let targets = names::targets(&host.project, cx, value)?;
    let mut search = Search::within(host, cx.scope(), cx.observer());
    let mut checked = Vec::with_capacity(targets.len());
    for target in targets {
        let scanner = Target::value(target.path);
        checked.push(match target.as_file() {
            Some(path) if host.project.engine.status(target).is_none() && !search.target_exists(path)? => {
                let unknown =
                    || Error::new(format!("`{}` neither exists nor has a rule", path.display_from(cx.cwd())));
                host.project.engine.status(scanner).map(|_| scanner).ok_or_else(unknown)?
            }
            _ => target,
        });
    }
    Ok(checked)
}

fn within_project(cx: &Cx<'_>, mut targets: Vec<Target>) -> Value {
    targets.retain(|target| target.kind == TargetKind::Phony || target.path.is_within(cx.root()));
    sorted_array(targets, cx.cwd())
}

fn dependencies(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let (host, mut all) = (RuleHost::of(cx)?, Vec::new());
    for target in existing_targets(&host, cx, &args[0])? {
        all.extend(known_dependencies(&host, cx, target)?.unwrap_or_default());
    }
    Ok(within_project(cx, all))
}

fn closure(cx: &mut Cx<'_>, targets: &Value, with_sources: bool) -> Result<Value> {
    let host = RuleHost::of(cx)?;
    let mut pending = existing_targets(&host, cx, targets)?;
    let (mut seen, mut all) = (FxHashSet::default(), Vec::new());
    while let Some(target) = pending.pop() {
        if seen.insert(target) {
            let direct = known_dependencies(&host, cx, target)?;
            all.extend((with_sources || direct.is_some()).then_some(target));
            pending.extend(direct.unwrap_or_default());
        }
    }
    Ok(within_project(cx, all))
}

fn target(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let host = RuleHost::of(cx)?;
    let targets = existing_targets(&host, cx, &args[0])?;
    Ok(Value::one_or_array(
        targets.into_iter().map(|target| describe(&host, cx, target)).collect::<Result<_>>()?,
    ))
}

fn target_optional(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let or_false = |error: Error| if error.is_catchable() { Ok(Value::FALSE) } else { Err(error) };
    let elements = cx.elements(&args[0])?;
    let objects = elements.iter().map(|name| target(cx, std::slice::from_ref(name)).or_else(or_false));
    Ok(Value::one_or_array(objects.collect::<Result<_>>()?))
}

fn describe(host: &RuleHost, cx: &mut Cx<'_>, target: Target) -> Result<Value> {
    let (cwd, class) = (cx.cwd(), cx.class("Target")?);
    let mut search = Search::within(host, cx.scope(), cx.observer());
    let (mut effects, mut declared, mut scanners, mut values) =
        (vec![target], Vec::new(), Vec::new(), Vec::new());
    // A target may have failed for an error in its rule.
    if let Ok(Some(rule)) = Selection::of(target, &mut search) {
        effects.extend(rule.related(Relation::Effect).chain(rule.outputs.iter().copied()));
        declared.extend(rule.links().filter(|link| link.relation.is_source()).map(|link| link.target));
        scanners = scan::scanners_of(&rule, &mut search).unwrap_or_default();
        values.extend(rule.rules.iter().flat_map(|rule| &rule.values).cloned());
    }
    let mut all = known_dependencies(host, cx, target).ok().flatten().unwrap_or_default();
    all.extend(&declared);
    let text = host.project.engine.recorded(target).map(|record| record.text.clone()).unwrap_or_default();
    let scanners = sorted_array(scanners, cwd);
    let object = class
        .with("target", value_of(target, cwd))
        .with("effects", sorted_array(effects, cwd))
        .with("scanner-deps", scanners.clone())
        .with("scanner_deps", scanners)
        .with("static-deps", sorted_array(declared, cwd))
        .with("build-deps", sorted_array(all, cwd))
        .with("build-values", Value::array(values))
        .with("build-commands", Value::array(bstr::ByteSlice::lines(&text[..]).map(Value::data)))
        .with("output-file", Value::FALSE);
    Ok(Value::Object(object))
}

fn find_build_targets(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let (host, tag) = (RuleHost::of(cx)?, cx.string(&args[0])?);
    let wanted: &[Status] = match &tag.to_ascii_lowercase()[..] {
        b"succeeded" => &[Status::Current, Status::Rebuilt],
        b"failed" => &[Status::Failed],
        _ => return Err(Error::new(format!("the tag `{tag}` is neither `Succeeded` nor `Failed`"))),
    };
    let mut targets = host.project.engine.targets();
    targets.retain(|(_, status)| wanted.contains(status));
    targets.sort_unstable_by(|left, right| left.0.cmp_names(right.0));
    let objects = targets.into_iter().map(|(target, _)| describe(&host, cx, target));
    Ok(Value::array(objects.collect::<Result<Vec<_>>>()?))
}
