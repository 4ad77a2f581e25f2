//! Keeps the compiles of configure probes in the artifact store.
//!
//! A probe that fails is an answer too, and only a trace says what a failed compile looked for. So each is traced.

use std::time::Instant;

use bstr::ByteSlice;

use crate::eval::{Cx, Error, Result, Value, command};
use crate::evidence::{Evidence, Fact};
use crate::exec::{Cancel, Io, Status};
use crate::fs::{Digester, Observer, PathId, sys, wait_until};
use crate::os::artifact;
use crate::rules::host::RuleHost;
use crate::shell::Pipeline;
use crate::store::{Computation, Keep, Lookup, Outcome};
use crate::tools::{Line, Recorder, Request, Shown};

/// A stored answer is one of these, and then the program if that is wanted.
const COMPILES: u8 = 1;
const FAILS: u8 = 0;

/// `$(omk-probe command, source, program)`
pub fn probe(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let project = &RuleHost::of(cx)?.project;
    let (source, program) = (cx.path(&args[1])?, cx.paths(&args[2])?.first().copied());
    let Some((_, pipeline)) = command::read(cx, &args[0])? else { return Ok(Value::FALSE) };
    let words =
        pipeline.as_simple().filter(|simple| simple.redirections.is_empty() && simple.variables.is_empty());
    let (Some(words), Some(store), false) = (
        words.and_then(|simple| simple.argv()),
        project.engine.settings().store,
        command::calls_alias(cx, &pipeline)?,
    ) else {
        return Ok(Value::bool(run(cx, &pipeline, None)?.success()));
    };
    let (cwd, env, folder, observer) =
        (cx.cwd(), command::environment(cx)?, source.dir(), cx.observer().unrecorded());
    let request = Request {
        lines: &[Line { pipeline: &pipeline, cwd, env: &env }],
        env: &env,
        shown: Shown::Programs,
        outputs: &[folder],
        standard: false,
        lists_headers: false,
        cache: None,
        keep: Keep::default(),
        variables: None,
    };
    let assessment = project.toolbox.assess(&request, &observer);
    let Some(policy) = assessment.policy.as_ref().filter(|_| store.is_used() && project.toolbox.can_trace())
    else {
        return Ok(Value::bool(run(cx, &pipeline, None)?.success()));
    };
    let mut key = Digester::new();
    key.bytes("probe").digest(assessment.identity).tag(program.is_some().into());
    key.content(
        observer.content(source).map_err(|error| Error::new(format!("cannot read {source}: {error}")))?,
    );
    // The folder's name is new each time.
    let spellings = [folder.to_bytes(), folder.relative_to(cwd)];
    for word in &words {
        key.bytes(word.replace(&spellings[1], "\0").replace(&spellings[0], "\0"));
    }
    let job = Computation {
        name: cwd,
        directory: cwd,
        command: key.finish(),
        inputs: &[],
        needed: &[],
        outputs: &[],
        side_outputs: &[],
        policy,
    };
    if !cx.interp.runtime.settings.reconfigure
        && let Lookup::Hit(hit) = store.restore(&job, &observer, &Cancel::new())
        && let Some((&answer, bytes)) = hit.outcome.value.as_deref().and_then(<[u8]>::split_first)
        && (answer == FAILS || program.is_none_or(|program| put_program(program, bytes).is_ok()))
    {
        cx.observer().answer(&[answer]);
        cx.observer().wrote_unknown();
        return Ok(Value::bool(answer == COMPILES));
    }
    // What was saved just before must not look as if it had changed under the compiler.
    wait_until(sys::file_clock() + 1);
    let (clock, began) = (sys::file_clock(), Instant::now());
    let mut recorder = assessment.recorder(&project.toolbox, &cx.interp.cancel);
    let mut status = run(cx, &pipeline, Some(&recorder))?;
    if recorder.was_hindered() {
        status = run(cx, &pipeline, Some(&recorder))?;
    }
    let value = match (status, program) {
        (Status::SUCCESS, None) => Some(vec![COMPILES]),
        (Status::SUCCESS, Some(program)) => {
            std::fs::read(program.to_path_buf()).ok().map(|bytes| [vec![COMPILES], bytes].concat())
        }
        (Status::Exited(1), _) => Some(vec![FAILS]),
        // A crash says nothing of the machine.
        _ => None,
    };
    if value.is_some()
        && let Some(outcome) = recorder
            .finish(&[], &[])
            .and_then(|evidence| outcome_of(evidence, clock, project.root, &observer))
    {
        store.save(&job, &Outcome { value, duration: began.elapsed(), ..outcome }, clock);
    }
    Ok(Value::bool(status.success()))
}

/// A compiler that cannot be started has failed like any other.
fn run(cx: &mut Cx<'_>, pipeline: &Pipeline, recorder: Option<&Recorder>) -> Result<Status> {
    let mut scope = cx.scope().clone();
    let mut interp = cx.interp.fork();
    interp.io = Io::null();
    let mut pipeline = pipeline.clone();
    if let Some(recorder) = recorder {
        interp.cancel = recorder.cancel().clone();
        recorder.amend_environment(scope.env_mut());
        pipeline = pipeline
            .as_simple()
            .map(|simple| simple.with_arguments(recorder.extra_args(0)))
            .unwrap_or(pipeline);
    }
    match command::execute(&mut interp.enter(&scope), &pipeline) {
        Ok(Status::Cancelled) => Err(Error::fatal(command::INTERRUPTED)),
        Err(error) if error.is_catchable() => Ok(Status::Exited(127)),
        other => other,
    }
}

fn put_program(path: PathId, bytes: &[u8]) -> std::io::Result<()> {
    std::fs::write(path.to_path_buf(), bytes)?;
    artifact::set_mode(&path.to_path_buf(), 0o700)
}

/// `None` unless the compile was self-contained, and all that it read has held still since `clock`.
fn outcome_of(evidence: Evidence, clock: i64, root: PathId, observer: &Observer) -> Option<Outcome> {
    if evidence.obstacle_to_storing(root).is_some() || !evidence.listed.is_empty() {
        return None;
    }
    let mut read = Vec::with_capacity(evidence.read.len());
    for path in evidence.read {
        let content = observer.content(path).ok()?;
        if !content.exists() || content.by_stamp || observer.disk().stamp(path).changed >= clock {
            return None;
        }
        read.push((path, content));
    }
    let links = evidence.links.iter().map(|(link, target)| Fact::link(*link, target));
    let facts = links.chain(evidence.path_bound.then(|| Fact::location(root))).collect();
    Some(Outcome { read, absent: evidence.absent, facts, ..Outcome::default() })
}
