//! The terms on which an edge's result goes to the artifact store.

use bstr::ByteSlice;

use super::client::Rules;
use super::command::{Step, rough_words, steps};
use super::job::EdgeJob;
use super::reads::Report;
use super::relocate::{INCLUDE_OPTIONS, LIBRARY_OPTIONS, without_root};
use crate::engine::{Job, Planning};
use crate::exec::Env;
use crate::fs::{Digester, Observer, PathId};
use crate::shell::{Pipeline, Redirections, Simple, Word};
use crate::store::{Keep, Policy};
use crate::tools::{Assessment, Line, Request, Shown};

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
    let outputs = job.outputs().chain(job.scratch_files()).chain(side_outputs.iter().copied());
    let outputs: Vec<_> = outputs.collect();
    // A variable that is set here goes into the key, which for `PWD` ties the result to its folder.
    let asks_for_folder = job.line.contains_str("PWD") || job.line.contains_str("pwd");
    let env = &mut Env::inherited();
    if asks_for_folder {
        env.set(b"PWD", &rules.manifest().root.to_bytes());
    }
    let ask = |pipelines: &[Pipeline], shown| {
        ask_tools(rules, env, pipelines, shown, &outputs, planning.observer())
    };
    let (mut assessment, command) = match steps(&job.line) {
        None => (ask(&[programs_of(&job.line)], Shown::Programs), None),
        Some(steps) => {
            let relative = relocated(job, &steps).map(|words| {
                let mut command = Digester::new();
                command.bytes("relocated").bytes(words.join(&0));
                (ask(&[simple(words)], Shown::Everything), Some(command.finish()))
            });
            // Only where every option is known is it certain what becomes of the include path.
            let is_compile = job.report.is_logged();
            relative.filter(|(assessment, _)| !is_compile || assessment.is_understood()).unwrap_or_else(
                || {
                    let pipelines: Vec<_> = steps.into_iter().map(|step| simple(step.words)).collect();
                    (ask(&pipelines, Shown::Everything), None)
                },
            )
        }
    };
    let is_undeclared =
        |path: &&PathId| rules.producer(**path).is_none() && job.report.depfile() != Some(**path);
    side_outputs.extend(assessment.side_outputs.iter().filter(is_undeclared));
    let policy = assessment.policy.take()?;
    // The programs are no part of the command's digest, or else switching the store on would rebuild everything.
    let context = Digester::new().digest(policy.context).digest(assessment.identity).finish();
    job.assessment = Some(assessment);
    job.is_relocated = command.is_some() && job.report.is_logged();
    // A worker would be given the words that were assessed.
    let portable = if command.is_some() { None } else { policy.portable };
    Some(Policy { context, command, portable, ..policy })
}

/// The words of a lone compile or link, if they can be freed of the build folder's path.
fn relocated(job: &EdgeJob, steps: &[Step]) -> Option<Vec<Vec<u8>>> {
    let root = job.rules.manifest().root;
    match (steps, &job.report, &job.response) {
        ([step], Report::Gcc(_), None) => without_root(&step.words, INCLUDE_OPTIONS, root),
        ([step], Report::None, None) => without_root(&step.words, LIBRARY_OPTIONS, root),
        _ => None,
    }
}

fn ask_tools(
    rules: &Rules,
    env: &Env,
    pipelines: &[Pipeline],
    shown: Shown,
    outputs: &[PathId],
    observer: &Observer,
) -> Assessment {
    let cwd = rules.manifest().root;
    let lines: Vec<_> = pipelines.iter().map(|pipeline| Line { pipeline, cwd, env }).collect();
    let request = Request {
        lines: &lines,
        env,
        shown,
        outputs,
        standard: false,
        lists_headers: false,
        cache: None,
        keep: Keep::default(),
        variables: None,
    };
    rules.0.toolbox.assess(&request, observer)
}
