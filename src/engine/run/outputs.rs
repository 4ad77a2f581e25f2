//! A job's outputs: which of them are omk's own, and what the job left there.

use super::Runner;
use crate::db::{Made, Origin, Record};
use crate::diagnostic::Diagnostic;
use crate::engine::made;
use crate::engine::task::{Claim, Task};
use crate::fs::{Content, Kind, PathId, Stamp, links, sys};

impl Runner<'_> {
    pub(super) fn content_now(&self, path: PathId) -> Option<Content> {
        self.disk.content(path).ok().map(|(content, _)| content)
    }

    /// Notes which of the files are omk's own: those that are not there yet, or are just as it left them.
    pub(super) fn claim_outputs(&self, task: &mut Task) {
        let claim = |path| {
            self.disk.mark_built(path);
            let origin = match self.database.made(path) {
                _ if !self.disk.kind(path).exists() => Some(Origin::Created),
                Some(made) if made::is_as_made(&made, self.disk) => {
                    Some(if made.origin == Origin::Mounted { Origin::Created } else { made.origin })
                }
                _ => None,
            };
            let stamp = if origin.is_none() { self.disk.stamp(path) } else { Stamp::MISSING };
            Claim { path, stamp, origin, clock: sys::file_clock() }
        };
        task.claims = task.files_and_side_outputs().map(claim).collect();
        self.claimed.lock().extend(task.files_and_side_outputs());
    }

    /// Removes the links that an earlier build left where the job will write, which would lead it into another file.
    pub(super) fn remove_own_links(&self, task: &mut Task) {
        for path in task.files_and_side_outputs().collect::<Vec<_>>() {
            let Some(made) = self.database.made(path) else { continue };
            // Format 1 did not say what is a link. One that leads to an input of the last run was that run's work.
            let leads_to_input = || {
                let inputs = task.previous.iter().flat_map(|record| &record.inputs);
                links::follow(path).is_some_and(|end| inputs.into_iter().any(|input| input.0.path == end))
            };
            let is_own_link = match made.modified {
                None => leads_to_input(),
                Some(_) if !made.is_link => false,
                Some(then) => links::entry(path).is_some_and(|entry| {
                    if entry.is_symlink { entry.modified == then } else { !entry.is_dir && entry.names > 1 }
                }),
            };
            // If it cannot be removed, the job will not be able to replace it either, and says so.
            if is_own_link && made::delete(path, self.disk, self.database).is_ok() {
                for claim in task.claims.iter_mut().filter(|claim| claim.path == path) {
                    claim.origin = claim.origin.or(Some(Origin::Created));
                }
            }
        }
    }

    /// What `.omakedb` is to know of the files that the task's job has made.
    pub(super) fn made_files(&self, task: &Task, record: &Record) -> Vec<Made> {
        let recorded = if record.command.is_some() { &record.outputs[..] } else { &[] };
        let mut made = Vec::with_capacity(task.claims.len());
        for &Claim { path, stamp, origin, clock } in &task.claims {
            let content = recorded.iter().find(|output| output.0 == path).map(|output| output.1);
            let Some(content) = content.or_else(|| self.content_now(path)) else { continue };
            let Some(entry) = links::entry(path).filter(|entry| entry.is_symlink || content.exists()) else {
                continue;
            };
            let is_known =
                || self.database.made(path).is_some_and(|made| made.modified == Some(entry.modified));
            let is_ours = if entry.is_symlink {
                // The user may have put a link there for the job to write through.
                entry.changed >= clock || is_known()
            } else {
                origin.is_some() || self.disk.stamp(path) != stamp
            };
            if is_ours {
                // A row without content counts as withdrawn, but a link that leads nowhere is there all the same.
                let content =
                    if content.exists() { content } else { Content { kind: Kind::Special, ..content } };
                let origin = origin.unwrap_or(Origin::Overwritten);
                made.push(Made::new(path, content, task.name(), origin, Some(entry)));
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
}
