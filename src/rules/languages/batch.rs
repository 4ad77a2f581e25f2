//! Runs one `ocamldep -modules` for the sources of many scanners.

use std::sync::Arc;

use bstr::ByteSlice;
use rustc_hash::FxHashMap;

use super::Format;
use crate::engine::{Batch, BatchRunner, JobContext, Outcome};
use crate::eval::{Cx, Result, Scope, command};
use crate::exec::Capture;
use crate::fs::Digester;
use crate::rules::Project;
use crate::rules::host::Activity;
use crate::rules::job::RuleJob;
use crate::rules::need::Needs;
use crate::shell::Simple;
use crate::tools::Assessment;

/// Keeps a command line within what Windows allows, even with a long start.
const MAX_NAMES_LENGTH: usize = 16 << 10;

/// How `job` can share its process with others, if it is a plain `ocamldep -modules SOURCE`.
pub fn batch_of(job: &RuleJob, cx: &mut Cx<'_>) -> Result<Option<Batch>> {
    // The library's own `:value:` is about files found, and a list of modules has none.
    let is_plain = job.rule.format() == Some(Format::OCamlModules)
        && job.is_all_commands()
        && job.rule.rules.iter().all(|rule| rule.values.is_empty() || rule.span.is_embedded());
    // One trace serves all sources, and could not tell that a preprocessor pulled one of them into another.
    let Some(assessment) = job.assessment.clone().filter(|assessment| !assessment.preprocesses_text()) else {
        return Ok(None);
    };
    let mut lines = job.pipelines();
    let (true, Some((pipeline, scope)), None) = (is_plain, lines.next(), lines.next()) else {
        return Ok(None);
    };
    let Some(mut start) = pipeline.as_simple().filter(|simple| simple.redirections.is_empty()).cloned()
    else {
        return Ok(None);
    };
    let item = match start.argv().as_deref() {
        Some([.., option, source]) if option == b"-modules" => source.clone(),
        _ => return Ok(None),
    };
    start.words.pop();

    let mut key = Digester::new();
    start.with_arguments([]).digest(key.bytes(scope.cwd().to_bytes()));
    for (name, value) in command::environment(&mut cx.interp.enter(scope))?.changes() {
        key.bytes(name).tag(value.is_some().into()).bytes(value.unwrap_or_default());
    }
    let runner = Arc::new(Ocamldep { project: job.project.clone(), scope: scope.clone(), start, assessment });
    Ok(Some(Batch { key: key.finish(), item, runner }))
}

struct Ocamldep {
    project: Project,
    scope: Scope,
    /// The command without a source.
    start: Simple,
    assessment: Assessment,
}

impl BatchRunner for Ocamldep {
    fn run(&self, sources: &[&[u8]], context: &JobContext) -> Option<Vec<Outcome>> {
        let longest = sources.iter().map(|source| source.len() + 1).max()?;
        let output = Capture::default();
        let mut interp = self.project.interp_for(Activity::Building(Needs::default()), &context.observer);
        let mut recorder = self.assessment.recorder(&self.project.toolbox, &context.cancel);
        (interp.io, interp.cancel) = (context.io.clone(), recorder.cancel().clone());
        interp.io.stdout = output.stream();
        for some in sources.chunks((MAX_NAMES_LENGTH / longest).max(1)) {
            let pipeline = self.start.with_arguments(some.iter().map(|source| source.to_vec()));
            command::execute(&mut interp.enter(&self.scope), &pipeline)
                .ok()
                .filter(|status| status.success())?;
        }

        let (output, cwd) = (output.take(), self.scope.cwd());
        let mut evidence = recorder.finish(&output, &[])?;
        evidence.tidy(sources.iter().map(|source| cwd.join(source)).collect());
        let lines: FxHashMap<Vec<u8>, &[u8]> = output
            .lines()
            .filter_map(|line| Some((line.rsplit_once_str(":")?.0.replace("\\ ", " "), line)))
            .collect();
        let outcome = |source: &&[u8]| {
            let value = Format::OCamlModules.record(lines.get(*source)?, b"", cwd).ok()?;
            Some(Outcome { value: Some(value), evidence: evidence.clone(), ..Outcome::default() })
        };
        sources.iter().map(outcome).collect()
    }
}
