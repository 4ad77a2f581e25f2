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
use crate::fs::{Digest, Digester, Symbol};
use crate::shell::Pipeline;
use crate::store::Keep;
use crate::target::{Target, TargetKind};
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

/// `commands` has the digest of the job's lines, `found` is `$&`, and `headers` are those that a scan has found.
pub fn assemble(
    mut job: RuleJob,
    mut commands: Digester,
    found: &Value,
    headers: &[Target],
    interp: &mut Interp,
) -> Result<Action> {
    let rule = std::sync::Arc::clone(&job.rule);
    let scope = &rule.pieces[0].rule.scope;
    let mut cx = interp.enter(scope);
    let pool = pool(&mut cx)?;
    let cache = cx.scope().defined(OMK.cache).cloned().map(|value| cx.bool(&value)).transpose()?;
    let (mut side_outputs, mut store, mut context, mut needs_evidence) = (Vec::new(), None, None, false);
    if let Some((assessment, ground)) = assess(&job, cache, &mut cx)? {
        store = assessment.policy.clone();
        let environment =
            store.as_ref().map(|policy| policy.context).filter(|&digest| digest != Digest::default());
        let with_identity = |digest| Digester::new().digest(assessment.identity).digest(digest).finish();
        context = match ground {
            Ground::Standard => None,
            Ground::Vouched => environment,
            Ground::Compilers => Some(assessment.identity),
            Ground::All => Some(with_identity(environment.unwrap_or_default())),
        };
        if matches!(ground, Ground::Standard | Ground::Vouched) {
            commands.digest(assessment.identity);
        } else {
            needs_evidence = job.project.toolbox.settings().follows_all;
            store.iter_mut().for_each(|policy| policy.context = with_identity(policy.context));
        }
        let is_declared = |path| {
            rule.outputs.iter().any(|own| own.path == path)
                || rule.links().any(|link| link.target.path == path && link.relation == Relation::Normal)
        };
        side_outputs.extend(assessment.side_outputs.iter().filter(|&&path| !is_declared(path)));
        if ground == Ground::Standard
            && !headers.is_empty()
            && assessment.reports_headers(&job.project.toolbox)
        {
            let is_declared = |header: &Target| rule.links().any(|link| link.target == *header);
            job.scanned = headers.iter().copied().filter(|header| !is_declared(header)).collect();
        }
        job.assessment = Some(assessment);
    }
    let commands = commands.finish();
    let mut digest = digest_with_values(&rule, commands, found, interp);
    if rule.outputs[0].kind == TargetKind::Value && digest.as_ref().is_err_and(Error::is_catchable) {
        // A file that the last scan found may be gone. Without it the digest differs, and the scanner runs again.
        digest = digest_with_values(&rule, commands, &Value::array([]), interp);
    }
    job.commands = commands;
    let batch = languages::batch_of(&job, &mut interp.enter(scope))?;
    // A rule that writes a file must not run beside one that has it as an effect either.
    let written = rule.pieces.iter().flat_map(|piece| &piece.rule.targets);
    let effects = rule.related(Relation::Effect).chain(written.copied());
    let mut effects: Vec<_> =
        effects.filter(|target| target.kind != TargetKind::Value).map(|target| target.path).collect();
    effects.sort_unstable();
    effects.dedup();
    Ok(Action {
        discovers: job.assessment.is_some(),
        context,
        needs_evidence,
        rediscovered: job.scanned.clone(),
        excluded: cache == Some(false),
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

/// Why what a rule reads is followed.
#[derive(Clone, Copy, PartialEq)]
enum Ground {
    Standard,
    /// `OMK_CACHE = true`
    Vouched,
    /// It only calls compilers, archivers and linkers.
    Compilers,
    /// `--cache=all`
    All,
}

/// What the known tools make of a rule whose reads are to be followed. `cache` is `OMK_CACHE`.
fn assess(job: &RuleJob, cache: Option<bool>, cx: &mut Cx<'_>) -> Result<Option<(Assessment, Ground)>> {
    let (toolbox, standard) = (&job.project.toolbox, job.rule.is_standard());
    let may_compile = !standard
        && job.is_all_commands()
        && tools::may_call_only_compilers(job.pipelines().map(|line| line.0));
    let follows_all = toolbox.settings().follows_all && cache.is_none();
    let is_phony = job.rule.outputs.iter().any(|output| output.kind == TargetKind::Phony);
    if is_phony || !(standard || cache == Some(true) || may_compile || follows_all) {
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
    let ground = if cache == Some(true) {
        Ground::Vouched
    } else if standard {
        Ground::Standard
    } else if may_compile && shown != Shown::Part && toolbox.calls_only_compilers(&lines, cx.observer()) {
        Ground::Compilers
    } else if follows_all {
        Ground::All
    } else {
        return Ok(None);
    };
    if matches!(ground, Ground::Vouched | Ground::All) {
        toolbox.follow_environment(variables.as_deref());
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
    Ok(Some((toolbox.assess(&request, cx.observer()), ground)))
}
