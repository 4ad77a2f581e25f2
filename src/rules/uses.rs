//! Follows what a body of code uses beyond its text: the files that it includes or reads, and the names that it computes.
//!
//! Only running it shows those. The files count like a compiler's headers. The names are kept in `.omakedb`, and what
//! they mean becomes part of the rule's digest from then on.

use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::Project;
use super::host::Activity;
use super::need::Needs;
use super::selection::Selection;
use crate::db::BlobKind;
use crate::diagnostic::Diagnostic;
use crate::engine::{Action, Job, JobContext, Outcome, Progress};
use crate::eval::{Interp, Result};
use crate::fs::{Digest, Digester, Name, NameKind, PathId, Symbol, Uses};
use crate::report::Invocation;
use crate::target::TargetKind;

const KINDS: [NameKind; 3] = [NameKind::Variable, NameKind::Environment, NameKind::Alias];

struct Following {
    job: Box<dyn Job>,
    body: Body,
    /// The rule's digest without the computed names.
    command: Digest,
    /// The names that this covers already.
    digested: FxHashSet<Name>,
    uses: Option<Arc<Mutex<Uses>>>,
}

struct Body {
    project: Project,
    rule: Arc<Selection>,
}

pub fn follow(
    action: Action,
    project: &Project,
    rule: &Arc<Selection>,
    digested: FxHashSet<Name>,
    interp: &mut Interp,
) -> Result<Action> {
    if rule.outputs.iter().any(|output| output.kind == TargetKind::Phony) {
        return Ok(action);
    }
    let body = Body { project: project.clone(), rule: Arc::clone(rule) };
    let command = body.digest(action.command, &body.recall_names(), interp)?;
    let job = Box::new(Following { job: action.job, body, command: action.command, digested, uses: None });
    Ok(Action { command, job, ..action })
}

impl Body {
    fn key(&self) -> Vec<u8> {
        let name = self.rule.outputs[0];
        [&[name.kind as u8], &name.path.portable(self.project.root)[..]].concat()
    }

    /// Each is stored as a digit for its kind, its text and a zero.
    fn recall_names(&self) -> Vec<Name> {
        let stored = self.project.engine.blobs().get(BlobKind::Names, &self.key()).unwrap_or_default();
        let name = |bytes: &[u8]| {
            let (kind, text) = bytes.split_first()?;
            Some((*KINDS.get(usize::from(kind.checked_sub(b'0')?))?, Symbol::new(text)))
        };
        stored.split(|&byte| byte == 0).filter_map(name).collect()
    }

    fn remember_names(&self, names: &[Name]) {
        if names != self.recall_names() {
            let stored =
                names.iter().flat_map(|(kind, name)| [&[b'0' + *kind as u8], name.bytes(), &[0]].concat());
            self.project.engine.blobs().put(BlobKind::Names, &self.key(), stored.collect());
        }
    }

    fn digest(&self, command: Digest, names: &[Name], interp: &mut Interp) -> Result<Digest> {
        if names.is_empty() {
            return Ok(command);
        }
        let mut digester = Digester::new();
        interp.enter(&self.rule.pieces[0].rule.scope).digest_names(names, digester.digest(command))?;
        Ok(digester.finish())
    }
}

impl Following {
    fn add_uses(&self, outcome: &mut Outcome, uses: &Uses, context: &JobContext) -> Result<()> {
        outcome.evidence.read.extend(uses.files(true));
        outcome.evidence.absent.extend(uses.files(false));
        let mut names: Vec<_> = uses.names.difference(&self.digested).copied().collect();
        names.sort_unstable_by_key(|&(kind, name)| (kind, name.bytes()));
        self.body.remember_names(&names);
        let mut interp =
            self.body.project.interp_for(Activity::Building(Needs::default()), &context.observer);
        outcome.command =
            Some(self.body.digest(outcome.command.unwrap_or(self.command), &names, &mut interp)?);
        Ok(())
    }
}

impl Job for Following {
    fn text(&self) -> Vec<u8> {
        self.job.text()
    }

    fn invocations(&self) -> Vec<Invocation> {
        self.job.invocations()
    }

    fn scratch_files(&self) -> Vec<PathId> {
        self.job.scratch_files()
    }

    fn run(&mut self, context: &JobContext) -> std::result::Result<Progress, Diagnostic> {
        let uses = self.uses.get_or_insert_with(|| Arc::new(Mutex::new(Uses::starting_now()))).clone();
        let mut noting = context.clone();
        noting.observer = context.observer.noting_uses(uses.clone());
        let mut progress = self.job.run(&noting)?;
        if let Progress::Done(outcome) = &mut progress {
            self.add_uses(outcome, &uses.lock(), context)?;
        }
        Ok(progress)
    }
}
