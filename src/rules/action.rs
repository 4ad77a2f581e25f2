//! Makes the engine's action of an expanded rule, as the `OMK_*` variables and the known tools say.

use std::sync::LazyLock;

use bstr::ByteSlice;

use super::definition::Relation;
use super::job::RuleJob;
use super::languages::Format;
use super::recipe::digest_with_values;
use super::{languages, scoped};
use crate::engine::{Action, Pool};
use crate::eval::{Cx, Error, Interp, Result, Value, command};
use crate::fs::{Digester, Symbol};
use crate::shell::Pipeline;
use crate::store::Keep;
use crate::target::TargetKind;
use crate::tools::{self, Assessment, Request, Shown};

struct Variables {
    cache: Symbol,
    keep: Symbol,
    environment: Symbol,
    pool: Symbol,
}

static OMK: LazyLock<Variables> = LazyLock::new(|| Variables {
    cache: Symbol::new("OMK_CACHE"),
    keep: Symbol::new("OMK_CACHE_KEEP"),
    environment: Symbol::new("OMK_CACHE_ENV"),
    pool: Symbol::new("OMK_POOL"),
});

/// `commands` has the digest of the job's lines, and `found` is `$&`.
pub fn assemble(
    mut job: RuleJob,
    mut commands: Digester,
    found: &Value,
    interp: &mut Interp,
) -> Result<Action> {
    let rule = std::sync::Arc::clone(&job.rule);
    let scope = &rule.pieces[0].rule.scope;
    let mut cx = interp.enter(scope);
    let pool = pool(&mut cx)?;
    let assessment = assess(&job, &mut cx)?;
    let (mut side_outputs, mut store) = (Vec::new(), None);
    if let Some(assessment) = &assessment {
        commands.digest(assessment.identity);
        side_outputs.extend(
            assessment.side_outputs.iter().filter(|&&path| rule.outputs.iter().all(|own| own.path != path)),
        );
        store = assessment.policy.clone();
    }
    let discovers = assessment.is_some();
    let commands = commands.finish();
    let mut digest = digest_with_values(&rule, commands, found, interp);
    if rule.outputs[0].kind == TargetKind::Value && digest.as_ref().is_err_and(Error::is_catchable) {
        // A file that the last scan found may be gone. Without it the digest differs, and the scanner runs again.
        digest = digest_with_values(&rule, commands, &Value::array([]), interp);
    }
    job.commands = commands;
    job.assessment = assessment;
    let batch = languages::batch_of(&job, &mut interp.enter(scope))?;
    // A rule that writes a file must not run beside one that has it as an effect either.
    let written = rule.pieces.iter().flat_map(|piece| &piece.rule.targets);
    let effects = rule.related(Relation::Effect).chain(written.copied());
    let mut effects: Vec<_> =
        effects.filter(|target| target.kind != TargetKind::Value).map(|target| target.path).collect();
    effects.sort_unstable();
    effects.dedup();
    Ok(Action {
        discovers,
        side_outputs,
        effects,
        pool,
        store,
        batch,
        verbosity: scoped::flags(scope).verbosity,
        ..Action::new(digest?, scope.cwd(), Box::new(job))
    })
}

/// The words of a variable, unless it is undefined.
fn words_of(cx: &mut Cx<'_>, name: Symbol) -> Result<Option<Vec<Vec<u8>>>> {
    let Some(value) = cx.scope().defined(name).cloned() else { return Ok(None) };
    Ok(Some(cx.strings(&value)?.iter().map(|word| word.to_vec()).collect()))
}

fn pool(cx: &mut Cx<'_>) -> Result<Option<Pool>> {
    let words = words_of(cx, OMK.pool)?.unwrap_or_default();
    let depth = |word: &[u8]| word.to_str().ok()?.parse().ok().filter(|&depth| depth > 0);
    match &words[..] {
        [] => Ok(None),
        [name, number] if let Some(depth) = depth(number) => {
            Ok(Some(Pool { name: Symbol::new(name), depth }))
        }
        _ => Err(Error::new(format!("OMK_POOL is `{}`", words.join(&b' ').as_bstr()))
            .with_help("it takes a name and a number of jobs, such as `link 2`")),
    }
}

/// What the known tools make of a rule whose reads are to be followed.
fn assess(job: &RuleJob, cx: &mut Cx<'_>) -> Result<Option<Assessment>> {
    let cache = cx.scope().defined(OMK.cache).cloned().map(|value| cx.bool(&value)).transpose()?;
    let (toolbox, standard) = (&job.project.toolbox, job.rule.is_standard());
    let is_wanted = standard || cache == Some(true) || toolbox.settings().follows_all && cache.is_none();
    let may_compile =
        || job.is_all_commands() && tools::may_call_only_compilers(job.pipelines().map(|line| line.0));
    if job.rule.outputs.iter().any(|output| output.kind == TargetKind::Phony) || !is_wanted && !may_compile()
    {
        return Ok(None);
    }
    let keep = words_of(cx, OMK.keep)?.unwrap_or_default().join(&b' ');
    let keep = Keep::parse(&keep).map_err(|cause| Error::new(format!("OMK_CACHE_KEEP: {cause}")))?;
    let variables = words_of(cx, OMK.environment)?;
    let mut shown = job.shown();
    let mut commands: Vec<(&Pipeline, _, _)> = Vec::new();
    for (pipeline, scope) in job.pipelines() {
        let mut cx = cx.interp.enter(scope);
        if command::calls_alias(&mut cx, pipeline)? {
            shown = Shown::Part;
        }
        commands.push((pipeline, scope.cwd(), command::environment(&mut cx)?));
    }
    let lines: Vec<_> =
        commands.iter().map(|(pipeline, cwd, env)| tools::Line { pipeline, cwd: *cwd, env }).collect();
    if !is_wanted && (shown == Shown::Part || !toolbox.calls_only_compilers(&lines, cx.observer())) {
        return Ok(None);
    }
    let outputs: Vec<_> = job.rule.outputs.iter().filter_map(|output| output.as_file()).collect();
    let request = Request {
        lines: &lines,
        env: &command::environment(cx)?,
        shown,
        outputs: &outputs,
        standard,
        lists_headers: job.rule.format() == Some(Format::CHeaders),
        cache,
        keep,
        variables: variables.as_deref(),
    };
    Ok(Some(toolbox.assess(&request, cx.observer())))
}
