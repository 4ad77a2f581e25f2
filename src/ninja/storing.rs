//! The terms on which an edge's result goes to the artifact store.

use super::client::Rules;
use super::command::{rough_words, steps};
use super::job::EdgeJob;
use crate::engine::{Job, Planning};
use crate::fs::{Digester, PathId};
use crate::shell::{Pipeline, Redirections, Simple, Word};
use crate::store::{Keep, Policy};
use crate::tools::{Line, Request, Shown};

fn simple(words: impl IntoIterator<Item = Vec<u8>>) -> Pipeline {
    let words = words.into_iter().map(Word::exact).collect();
    Pipeline::Simple(Simple { variables: Vec::new(), words, redirections: Redirections::default() })
}

/// The programs that a line for the shell seems to start. A word too many only adds to the key.
fn programs_of(line: &[u8]) -> Pipeline {
    Pipeline::Sequence(rough_words(line).into_iter().map(|words| simple(words.into_iter().take(1))).collect())
}

/// Asks the known tools about the job's command, and adds what it will also write to `side_outputs`.
pub fn assess(
    rules: &Rules,
    job: &mut EdgeJob,
    side_outputs: &mut Vec<PathId>,
    planning: &Planning<'_>,
) -> Option<Policy> {
    let (cwd, env, steps) = (rules.manifest().root, &rules.0.env, steps(&job.line));
    let shown = if steps.is_some() { Shown::Everything } else { Shown::Programs };
    let outputs = job.outputs().chain(job.scratch_files()).chain(side_outputs.iter().copied());
    let outputs: Vec<_> = outputs.collect();
    let pipelines = match steps {
        Some(steps) => steps.into_iter().map(|step| simple(step.words)).collect(),
        None => vec![programs_of(&job.line)],
    };
    let lines: Vec<_> = pipelines.iter().map(|pipeline| Line { pipeline, cwd, env }).collect();
    let request = Request {
        lines: &lines,
        env,
        shown,
        outputs: &outputs,
        standard: false,
        lists_headers: false,
        cache: None,
        keep: Keep::default(),
        variables: None,
    };
    let mut assessment = rules.0.toolbox.assess(&request, planning.observer());
    let is_undeclared =
        |path: &&PathId| rules.producer(**path).is_none() && job.report.depfile() != Some(**path);
    side_outputs.extend(assessment.side_outputs.iter().filter(is_undeclared));
    let policy = assessment.policy.take()?;
    // The programs are no part of the command's digest, or else switching the store on would rebuild everything.
    let context = Digester::new().digest(policy.context).digest(assessment.identity).finish();
    job.assessment = Some(assessment);
    Some(Policy { context, portable: None, ..policy })
}
