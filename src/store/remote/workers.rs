//! Runs a job on a server's workers, and decides when it must run here after all.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use tonic::Code;

use super::action::{Packer, RemoteAction};
use super::server::{Server, describe};
use super::{api, modes};
use crate::exec::Cancel;
use crate::fs::PathId;
use crate::store::outputs::Staged;
use crate::store::{Computation, Node, RemoteRun, RemoteSettings};

/// `sh` could not find or start a program, which may well be here.
const NOT_STARTED: [i32; 2] = [126, 127];

/// After this many actions in a row that the server could not run, the fault is taken to be the server's.
const MOST_REJECTIONS: u32 = 5;

pub struct Workers {
    server: Arc<Server>,
    packer: Packer,
    rejections: AtomicU32,
}

impl Workers {
    pub fn new(server: Arc<Server>, settings: &RemoteSettings) -> Self {
        Self { server, packer: Packer::new(settings.platform.clone()), rejections: AtomicU32::new(0) }
    }

    pub fn run(
        &self,
        computation: &Computation<'_>,
        root: PathId,
        fresh: bool,
        cancel: &Cancel,
    ) -> Option<RemoteRun> {
        let portable = computation.policy.portable.as_ref()?;
        if self.rejections.load(Ordering::Relaxed) >= MOST_REJECTIONS {
            return None;
        }
        if !self.server.with(cancel, async |session| Ok(session.link.executes))? {
            self.server.warn("it does not execute actions", "commands run here");
            return None;
        }
        let inputs: Vec<_> = computation.inputs.iter().map(|&(path, _)| path).collect();
        let remote = portable.pack(&inputs, cancel)?;
        let packed = self.packer.wrap(computation, root, &inputs, &remote)?;
        let result = self.execute(&packed, fresh, cancel)?;
        let printed = self.server.with(cancel, async |session| session.printed(&result).await)??;
        if let Some(culprit) = self.packer.note_refusal(result.exit_code, &printed) {
            let problem = format!("a worker differs from this machine in {culprit}");
            self.server.warn(&problem, "commands that depend on such a thing run here");
            return None;
        }
        match result.exit_code {
            0 => self.bring_back(computation, &result, packed.names, cancel)?,
            // A negative code or one above 128 is a signal, as when a worker ran out of memory or was stopped.
            code if remote.estimated || NOT_STARTED.contains(&code) || !(1..=128).contains(&code) => {
                return None;
            }
            exit_code => return Some(RemoteRun { exit_code, printed, evidence: Default::default() }),
        }
        Some(RemoteRun { exit_code: 0, printed, evidence: (remote.evidence)() })
    }

    fn execute(&self, packed: &RemoteAction, fresh: bool, cancel: &Cancel) -> Option<api::ActionResult> {
        self.server.with(cancel, async |session| {
            match session.run_action(packed.action, &packed.uploads, fresh).await {
                // Such as an output of a kind that the server cannot return. Other actions may do well.
                Err(status)
                    if matches!(
                        status.code(),
                        Code::Internal | Code::FailedPrecondition | Code::InvalidArgument
                    ) =>
                {
                    self.rejections.fetch_add(1, Ordering::Relaxed);
                    self.server.warn(&describe(&status), "commands that it cannot run are run here");
                    Ok(None)
                }
                result => result.inspect(|_| self.rejections.store(0, Ordering::Relaxed)),
            }
        })?
    }

    fn bring_back(
        &self,
        computation: &Computation<'_>,
        result: &api::ActionResult,
        mut names: Vec<String>,
        cancel: &Cancel,
    ) -> Option<()> {
        let listing = names.len();
        names.push(modes::LISTING.to_owned());
        let items = self.server.with(cancel, async |session| session.items(result, &names).await)??;
        let (mut items, listing): (Vec<_>, Vec<_>) =
            items.into_iter().partition(|item| item.output < listing);
        if let Some(Node::File { bytes, .. }) = listing.first().map(|item| &item.node) {
            modes::apply(bytes, &names, &mut items);
        }
        if !(0..computation.outputs.len()).all(|output| items.iter().any(|item| item.output == output)) {
            return None;
        }
        let fetch = |blob, to: &Path| {
            self.server.with(cancel, async |session| session.download_file(blob, to).await).unwrap_or(false)
        };
        Staged::new(&items, &computation.all_outputs(), fetch).and_then(Staged::commit).ok().map(drop)
    }
}
