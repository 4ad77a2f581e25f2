//! Runs a job on a server's workers, and decides when it must run here after all.

use std::path::Path;
use std::sync::Arc;

use super::action::Packer;
use super::execute::Executed;
use super::server::{Purpose, Server, Service};
use super::{api, modes};
use crate::exec::Cancel;
use crate::fs::{PathId, Stdio};
use crate::store::outputs::Staged;
use crate::store::{Computation, Node, RemoteRun, StoreSettings};

/// `sh` could not find or start a program, which may well be here.
const NOT_STARTED: [i32; 2] = [126, 127];

pub struct Workers {
    server: Arc<Server>,
    packer: Packer,
}

impl Workers {
    pub fn new(server: Arc<Server>, settings: &StoreSettings) -> Self {
        Self { server, packer: Packer::new(settings) }
    }

    pub fn run(
        &self,
        computation: &Computation<'_>,
        root: PathId,
        fresh: bool,
        cancel: &Cancel,
    ) -> Option<RemoteRun> {
        let portable = computation.policy.portable.as_ref()?;
        let purpose = Purpose::new(Service::Execution, cancel);
        if let Err(reason) = self.server.with(purpose, async |session| Ok(session.abilities.executes))? {
            self.server.warn(Service::Execution, reason, "commands run here");
            return None;
        }
        let inputs: Vec<_> = computation.inputs.iter().map(|&(path, _)| path).collect();
        let remote = portable.pack(&inputs, cancel)?;
        let packed = self.packer.wrap(computation, root, &inputs, &remote)?;
        let action_id = &packed.action.hash.to_string();
        let target_id = &String::from_utf8_lossy(&computation.name.relative_to(root)).into_owned();
        let purpose = Purpose { action_id, target_id, ..purpose };
        let Executed { result, message } =
            self.server.with(purpose, async |session| session.run_action(&packed, fresh).await)??;
        let mut printed = self.server.with(purpose, async |session| session.printed(&result).await)??;
        if let Some(culprit) = self.packer.note_refusal(result.exit_code, &printed) {
            let problem = format!("a worker differs from this machine in {culprit}");
            self.server.warn(Service::Execution, &problem, "commands that depend on such a thing run here");
            return None;
        }
        match result.exit_code {
            0 => self.bring_back(computation, &result, packed.names, purpose)?,
            // A negative code or one above 128 is a signal, as when a worker ran out of memory or was stopped.
            code if remote.estimated || NOT_STARTED.contains(&code) || !(1..=128).contains(&code) => {
                return None;
            }
            _ if message.is_empty() => {}
            _ => printed.push((Stdio::Err, format!("the server says: {message}\n").into_bytes())),
        }
        self.server.succeeded(Service::Execution);
        let evidence = if result.exit_code == 0 { (remote.evidence)() } else { Default::default() };
        Some(RemoteRun { exit_code: result.exit_code, printed, evidence })
    }

    fn bring_back(
        &self,
        computation: &Computation<'_>,
        result: &api::ActionResult,
        mut names: Vec<String>,
        purpose: Purpose<'_>,
    ) -> Option<()> {
        let listing = names.len();
        names.push(modes::LISTING.to_owned());
        let items = self.server.with(purpose, async |session| session.items(result, &names).await)??;
        let (mut items, listing): (Vec<_>, Vec<_>) =
            items.into_iter().partition(|item| item.output < listing);
        if let Some(Node::File { bytes, .. }) = listing.first().map(|item| &item.node) {
            modes::apply(bytes, &names, &mut items);
        }
        if !(0..computation.outputs.len()).all(|output| items.iter().any(|item| item.output == output)) {
            return None;
        }
        let fetch = |blob, to: &Path| {
            self.server.with(purpose, async |session| session.download_file(blob, to).await).unwrap_or(false)
        };
        Staged::new(&items, &computation.all_outputs(), fetch).and_then(Staged::commit).ok().map(drop)
    }
}
