//! Puts a source back when its generator fails.
//!
//! A project may ship `parser.c` or `lexer.ml` beside the grammar. Generators empty or delete their output when they
//! meet an error, and nothing could make the shipped file again.

use std::io;

use crate::diagnostic::Diagnostic;
use crate::engine::{Job, JobContext, Progress};
use crate::fs::PathId;
use crate::report::Invocation;
use crate::rules::selection::Selection;

/// `job`, which also guards the outputs of `rule` if that is a standard rule that writes sources.
pub fn keeping_sources(rule: &Selection, job: Box<dyn Job>) -> Box<dyn Job> {
    let is_source = |path: &PathId| {
        [".c", ".ml", ".mli"].iter().any(|suffix| path.name().bytes().ends_with(suffix.as_bytes()))
    };
    let sources: Vec<PathId> =
        rule.outputs.iter().filter_map(|output| output.as_file()).filter(is_source).collect();
    if sources.is_empty() || !rule.is_standard() {
        return job;
    }
    Box::new(Guarded { job, sources })
}

struct Guarded {
    job: Box<dyn Job>,
    sources: Vec<PathId>,
}

impl Job for Guarded {
    fn text(&self) -> Vec<u8> {
        self.job.text()
    }

    fn invocations(&self) -> Vec<Invocation> {
        self.job.invocations()
    }

    fn scratch_files(&self) -> Vec<PathId> {
        self.job.scratch_files()
    }

    fn run(&mut self, context: &JobContext) -> Result<Progress, Diagnostic> {
        // Past the observer, since the old text is no input of the rule.
        let before: Vec<_> = self
            .sources
            .iter()
            .filter_map(|&path| Some((path, std::fs::read(path.to_path_buf()).ok()?)))
            .collect();
        let mut failure = match self.job.run(context) {
            Ok(progress) => return Ok(progress),
            Err(failure) => failure,
        };
        for (path, text) in before {
            if let Err(error) = put_back(path, &text) {
                failure = failure.with_help(format!("`{}` could not be put back: {error}", path.name()));
            }
            context.observer.wrote(path);
        }
        Err(failure)
    }
}

fn put_back(path: PathId, text: &[u8]) -> io::Result<()> {
    let path = path.to_path_buf();
    if std::fs::read(&path).is_ok_and(|now| now == text) {
        return Ok(());
    }
    std::fs::write(path, text)
}
