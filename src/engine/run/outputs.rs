//! A job's outputs: which of them are omk's own, and what the job left there.

use std::sync::Arc;

use super::Runner;
use crate::db::{Made, Record};
use crate::diagnostic::Diagnostic;
use crate::engine::task::Task;
use crate::fs::{Content, PathId};
use crate::target::Target;

impl Runner<'_> {
    pub(super) fn content_now(&self, path: PathId) -> Option<Content> {
        self.disk.content(path).ok().map(|(content, _)| content)
    }

    /// Takes the files that are not there yet, or are just as a rule left them. The others are the user's.
    pub(super) fn claim_outputs(&self, task: &mut Task) {
        let is_ours = |&path: &PathId| {
            self.disk.mark_built(path);
            !self.disk.kind(path).exists()
                || self.database.made(path).is_some_and(|made| self.content_now(path) == Some(made.content))
        };
        task.owned = task.files_and_side_outputs().filter(is_ours).collect();
    }

    /// What `.omakedb` is to know of the files that the task's job has made.
    pub(super) fn made_files(&self, task: &Task, record: &Record) -> Vec<Made> {
        let recorded = if record.command.is_some() { &record.outputs[..] } else { &[] };
        let mut made = Vec::with_capacity(task.owned.len());
        for &path in &task.owned {
            let content = recorded.iter().find(|output| output.0 == path).map(|output| output.1);
            if let Some(content) = content.or_else(|| self.content_now(path))
                && content.exists()
            {
                made.push(Made { path, content, rule: task.name() });
            }
        }
        made
    }

    /// The error is that the job did not make one of them.
    pub(super) fn outputs(&self, task: &mut Task) -> Result<Vec<(PathId, Content)>, Diagnostic> {
        let paths: Vec<_> = task.files().collect();
        let mut outputs = Vec::with_capacity(paths.len());
        for path in paths {
            let (content, version) = self.disk.content(path).map_err(|error| {
                Diagnostic::new(format!("cannot read {}, which the rule made: {error}", self.show(path)))
            })?;
            // A link that leads nowhere was made all the same.
            let made = content.exists() || path.to_path_buf().is_symlink();
            if !made && !task.action.outputs_optional {
                return Err(Diagnostic::new(format!(
                    "the rule succeeded but did not make {}",
                    self.show(path)
                ))
                .with_help("if the target is not meant to be a file, declare it `.PHONY` before its rule"));
            }
            task.report.versions.push(version);
            task.report.written.push(version);
            outputs.push((path, content));
        }
        task.report.written.extend(task.action.side_outputs.iter().map(|&path| self.disk.version(path)));
        Ok(outputs)
    }

    /// A job has changed the mode of an output of `maker`. Were that rule to put it back, neither would rest.
    pub fn amend_output(&self, maker: Target, path: PathId, before: Content, now: Content) {
        let Some(mut record) = self.database.rule(maker).map(Arc::unwrap_or_clone) else { return };
        if let Some(output) = record.outputs.iter_mut().find(|output| **output == (path, before)) {
            output.1 = now;
            let made = self.database.made(path).map(|made| Made { content: now, ..made });
            self.database.put_rule(maker, Arc::new(record), made);
        }
    }
}
