//! What the engine tells the store about a job, and what it gets back.

use std::sync::Arc;
use std::time::Duration;

use super::Keep;
use super::key::{Key, KeyBuilder, Names};
use crate::evidence::{Aspect, Evidence, Fact, ReadNames};
use crate::exec::Cancel;
use crate::fs::{Content, Digest, Observer, PathId, Stdio};

/// That a job's results may be stored, and on which terms.
#[derive(Clone, Default)]
pub struct Policy {
    pub keep: Keep,
    /// The user vouches for the job, so it is stored whatever its evidence says.
    pub vouched: bool,
    /// The result depends on the checkout's path, whatever it holds.
    pub path_bound: bool,
    /// The outputs may hold the checkout's path.
    pub embeds_path: bool,
    /// For `--explain`.
    pub remark: Option<String>,
    /// More that the result depends on, which is no reason to run a current job again.
    pub context: Digest,
    /// Stands for the command in place of the job's own digest, which has the root's path in it.
    pub command: Option<Digest>,
    /// A directory above the root that is part of the checkout, as the one around a build folder is.
    pub top: Option<PathId>,
    /// The variables of the environment that went into `context`, to explain a miss.
    pub variables: Option<Arc<Variables>>,
    /// Its programs are known compilers, which leave the modes of new files to the umask.
    pub is_understood: bool,
    /// The job can run on another machine.
    pub portable: Option<Arc<dyn Portable>>,
}

pub type Variables = dyn Fn() -> Vec<(Vec<u8>, Vec<u8>)> + Send + Sync;

/// Things as they are now. `None` is for what cannot be found out.
pub trait Present {
    fn content(&self, path: PathId) -> Option<Content>;
    fn fact(&self, aspect: Aspect, path: PathId, read: &ReadNames<'_>) -> Option<Digest>;
}

/// For a computation outside the engine, which lists no folders.
impl Present for Observer {
    fn content(&self, path: PathId) -> Option<Content> {
        Observer::content(self, path).ok()
    }

    fn fact(&self, aspect: Aspect, path: PathId, _: &ReadNames<'_>) -> Option<Digest> {
        match aspect {
            Aspect::Link => Some(Fact::link(path, &self.link_target(path)?).digest),
            Aspect::Location => Some(Fact::location(path).digest),
            Aspect::Listing | Aspect::Namesakes | Aspect::Presence | Aspect::Context => None,
        }
    }
}

impl Policy {
    /// Whether a run in another directory might give another result.
    pub(super) fn needs_path(&self) -> bool {
        self.path_bound || self.embeds_path
    }
}

/// A job, by all that is known of it before it runs.
#[derive(Clone, Copy)]
pub struct Computation<'a> {
    /// What the job is called. It is not part of the key.
    pub name: PathId,
    pub directory: PathId,
    pub command: Digest,
    pub inputs: &'a [(PathId, Content)],
    /// The files that the job asked for while running, one group a request, in order.
    pub needed: &'a [Vec<(PathId, Content)>],
    /// A run that leaves one of these missing is not stored.
    pub outputs: &'a [PathId],
    /// Further files that a run may write.
    pub side_outputs: &'a [PathId],
    pub policy: &'a Policy,
}

impl Computation<'_> {
    pub(super) fn all_outputs(&self) -> Vec<PathId> {
        let further = self.side_outputs.iter().filter(|path| !self.outputs.contains(path));
        self.outputs.iter().chain(further).copied().collect()
    }

    pub(super) fn names(&self, root: PathId) -> Names {
        Names { root, top: self.policy.top.unwrap_or(root) }
    }

    /// The key without anything that was asked for or discovered.
    pub(super) fn first_key(&self, root: PathId, is_bound: bool) -> Key {
        let mut key = KeyBuilder::new("computation");
        key.bytes(std::env::consts::OS).bytes(std::env::consts::ARCH);
        key.bytes(if is_bound { root.to_bytes() } else { Vec::new() });
        let command = self.policy.command.unwrap_or(self.command);
        key.bytes(self.directory.portable(root)).bytes(command.0).bytes(self.policy.context.0);
        let names = self.names(root);
        key.files(self.inputs, names).paths(self.outputs, names).paths(self.side_outputs, names).finish()
    }
}

/// What a successful run gave, besides its files.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    pub printed: Vec<(Stdio, Vec<u8>)>,
    pub value: Option<Vec<u8>>,
    /// Inputs that the run discovered.
    pub read: Vec<(PathId, Content)>,
    /// Places where the run looked for a file and found none.
    pub absent: Vec<PathId>,
    /// Links, listings, and the location if the result is bound to it.
    pub facts: Vec<Fact>,
    pub duration: Duration,
}

#[derive(Debug, PartialEq)]
pub enum Lookup {
    Miss,
    /// The job would now ask for these files. Build them, add them to `needed` as one group, and look again.
    Needs(Vec<PathId>),
    Hit(Hit),
}

#[derive(Debug, PartialEq)]
pub struct Hit {
    /// The outputs and side outputs that were put in place.
    pub written: Vec<PathId>,
    pub outcome: Outcome,
}

#[derive(Debug, Default, PartialEq)]
pub struct Saved {
    /// Why nothing was stored, if the outputs are to blame.
    pub refusal: Option<String>,
    /// The outputs were found to hold the checkout's path.
    pub names_root: bool,
    /// Under `--cache=verify`: the stored result was another. These outputs differ; if none, the job's value does.
    pub differing: Option<Vec<PathId>>,
}

/// A job that can be described to another machine.
pub trait Portable: Send + Sync {
    /// Works out all that the job will read, which may take a scan. `None` if it must run here after all.
    fn pack(&self, inputs: &[PathId], cancel: &Cancel) -> Option<RemoteCommand>;
}

/// A job as a worker runs it.
pub struct RemoteCommand {
    /// Commands for `sh`, which start in the job's directory and stop at the first failure.
    pub script: Vec<u8>,
    pub variables: Vec<(Vec<u8>, Vec<u8>)>,
    /// Files and directories beyond the declared inputs. Those in the project are sent; the worker must have the
    /// very same of the others.
    pub files: Vec<PathId>,
    /// Places outside the project where the worker must have nothing.
    pub absent: Vec<PathId>,
    /// The list of files is an estimate, so only a run here can tell whether a failure is real.
    pub estimated: bool,
    /// To be called once the outputs are in place.
    pub evidence: Box<dyn FnOnce() -> Evidence>,
}

/// `text` as one word of a [`RemoteCommand`]'s script.
pub fn quoted(text: &[u8]) -> Vec<u8> {
    [b"'", &bstr::ByteSlice::replace(text, "'", "'\\''")[..], b"'"].concat()
}

/// A job that a worker ran. Its outputs are in place if it succeeded.
pub struct RemoteRun {
    pub exit_code: i32,
    pub printed: Vec<(Stdio, Vec<u8>)>,
    pub evidence: Evidence,
}
