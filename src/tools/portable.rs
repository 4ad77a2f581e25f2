//! Describes a rule's commands so that another machine can run them.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::invocation::{Prescan, Run};
use super::script::spell;
use super::{Evidence, Invocation, Request, Shown, Word, environment};
use crate::exec::Cancel;
use crate::fs::{PathId, sys};
use crate::shell::Pipeline;
use crate::store::{Portable, RemoteCommand};

pub struct Job {
    root: PathId,
    pipelines: Vec<Pipeline>,
    variables: BTreeMap<Word, Word>,
    invocations: Arc<[Invocation]>,
}

impl Job {
    /// `known` says that we know which variables the commands read.
    pub fn describe(
        root: PathId,
        request: &Request<'_>,
        invocations: &Arc<[Invocation]>,
        known: bool,
    ) -> Option<Arc<dyn Portable>> {
        let first = request.lines.first()?;
        let alike = request.lines.iter().all(|line| line.cwd == first.cwd && line.env == first.env);
        if request.shown != Shown::Everything
            || !alike
            || invocations.iter().any(|invocation| invocation.stays_local)
        {
            return None;
        }
        let mut variables: BTreeMap<_, _> =
            invocations.iter().flat_map(|invocation| invocation.variables.iter().cloned()).collect();
        // The locale words a compiler's messages.
        let usual = [&b"PATH"[..], b"LANG", b"LC_ALL", b"LC_CTYPE", b"LC_MESSAGES"];
        let usual = usual.into_iter().filter_map(|name| Some((name, first.env.get(name)?)));
        let reaching = if known { Vec::new() } else { environment::deciding(first.env, request.variables) };
        // A variable that is in the key must reach the command, and a secret must not leave this machine.
        if request.variables.is_none() && reaching.iter().any(|(name, _)| environment::may_be_secret(name)) {
            return None;
        }
        variables.extend(usual.chain(reaching).map(|(name, value)| (name.to_vec(), value.to_vec())));
        // A directory of this machine's.
        variables.remove(&b"TMPDIR"[..]);
        let pipelines = request.lines.iter().map(|line| line.pipeline.clone()).collect();
        Some(Arc::new(Self { root, pipelines, variables, invocations: invocations.clone() }))
    }
}

impl Portable for Job {
    fn pack(&self, inputs: &[PathId], cancel: &Cancel) -> Option<RemoteCommand> {
        let lines: Vec<_> = self.pipelines.iter().map(spell).collect::<Option<_>>()?;
        let (started, declared) = (sys::file_clock(), inputs.iter().copied().collect::<FxHashSet<_>>());
        let (mut exact, mut files, mut to_collect) = (Evidence::default(), Vec::new(), Vec::new());
        for model in self.invocations.iter().flat_map(|invocation| &invocation.models) {
            match model.prescan(&declared, cancel)? {
                Prescan::Exactly(evidence) => exact.merge(evidence),
                Prescan::AtMost(more) => {
                    files.extend(more);
                    to_collect.push(model.clone());
                }
            }
        }
        let written: FxHashSet<_> =
            self.invocations.iter().flat_map(|invocation| invocation.outputs.clone()).collect();
        exact.tidy(written.clone());
        let installation = || self.invocations.iter().flat_map(|invocation| &invocation.installation);
        files.extend(exact.read.iter().chain(installation().flat_map(|installed| &installed.files)));
        files.retain(|file| !written.contains(file) && !declared.contains(file));
        let absent = exact.absent.iter().chain(installation().flat_map(|installed| &installed.absent));
        let cancel = cancel.clone();
        Some(RemoteCommand {
            script: lines.into_iter().flat_map(|line| [line, b" || exit\n".to_vec()].concat()).collect(),
            variables: self.variables.clone().into_iter().collect(),
            files,
            absent: absent.copied().filter(|place| !place.is_within(self.root)).collect(),
            estimated: !to_collect.is_empty(),
            evidence: Box::new(move || {
                let run = Run { report: None, stdout: b"", declared: &declared, started, cancel: &cancel };
                for model in to_collect {
                    if model.collect(&run, &mut exact).is_none() {
                        exact.doubt("a tool did not say what it read");
                    }
                }
                exact.tidy(written);
                exact
            }),
        })
    }
}
