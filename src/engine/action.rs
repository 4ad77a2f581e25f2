//! A rule's command, ready to be compared with the record and, if stale, run.

use std::sync::Arc;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Engine;
use crate::db::Record;
use crate::diagnostic::Diagnostic;
use crate::evidence::{Evidence, Fact};
use crate::exec::{Cancel, Io};
use crate::fs::{Content, Digest, Observer, PathId, Symbol};
use crate::report::{Event, Invocation, JobId, Reason, Verbosity};
use crate::store::Policy;
use crate::target::Target;

pub struct Action {
    /// Stands for all that decides the result, apart from the contents of the dependencies. To be found in the
    /// store from another checkout, it must not hold the project's own path unless the command does.
    pub command: Digest,
    pub directory: PathId,
    pub job: Box<dyn Job>,
    /// Run on every build. A rule with a phony output does so anyway.
    pub always: bool,
    /// A change that the record cannot show, which makes the rule stale this once. With `always`, what to tell the user.
    pub cause: Option<Reason>,
    /// It is no error if the job leaves an output missing; the rule is then stale again next time.
    pub outputs_optional: bool,
    /// The job will report what it read in [`Outcome::evidence`].
    pub discovers: bool,
    /// Stands for programs and variables that decide the result, and that `command` leaves out so as not to outdate
    /// records from when they were not followed.
    pub context: Option<Digest>,
    /// A record without a `context` will not do.
    pub needs_evidence: bool,
    /// Dependencies that the evidence will name again. They count there only, so a scan that finds them may come and go.
    pub rediscovered: FxHashSet<Target>,
    /// Files that the job may write beside its outputs. They are restored and cleaned with them, and made again when
    /// missing. Their content does not count, since other rules may write them too.
    pub side_outputs: Vec<PathId>,
    /// Jobs that share one of these never run together. It means nothing else.
    pub effects: Vec<PathId>,
    pub pool: Option<Pool>,
    /// The job gets omk's own standard streams.
    pub console: bool,
    /// `Some` if the result may be stored, and restored in place of running.
    pub store: Option<Policy>,
    /// The user keeps it out of the store.
    pub excluded: bool,
    pub batch: Option<Batch>,
    pub verbosity: Option<Verbosity>,
    pub description: Option<String>,
}

impl Action {
    pub fn new(command: Digest, directory: PathId, job: Box<dyn Job>) -> Self {
        Self {
            command,
            directory,
            job,
            always: false,
            cause: None,
            outputs_optional: false,
            discovers: false,
            context: None,
            needs_evidence: false,
            rediscovered: FxHashSet::default(),
            side_outputs: Vec::new(),
            effects: Vec::new(),
            pool: None,
            console: false,
            store: None,
            excluded: false,
            batch: None,
            verbosity: None,
            description: None,
        }
    }
}

/// At most `depth` jobs of one pool run at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pool {
    pub name: Symbol,
    pub depth: usize,
}

pub trait Job: Send {
    /// The command lines, one to a line, for `-n`, `--explain` and reports. Only asked of a stale rule.
    fn text(&self) -> Vec<u8>;

    /// The plain commands, for `--compdb`.
    fn invocations(&self) -> Vec<Invocation> {
        Vec::new()
    }

    /// Files that it writes for its own use, and may leave behind.
    fn scratch_files(&self) -> Vec<PathId> {
        Vec::new()
    }

    /// Asked of a stale rule that is not `always`: whether another program has since done the job's work, on the inputs
    /// as they are now. If so, the outputs are recorded as they are, and the rule is current.
    fn done_elsewhere(&self, _engine: &Engine) -> Option<Adoption> {
        None
    }

    /// Called in place of [`Self::run`] when the result has come from the store or from another machine.
    fn received(&self, _record: &Record, _took: Duration, _engine: &Engine) {}

    /// Runs on a worker thread. After [`Progress::Need`] it is called again to go on, perhaps on another thread.
    /// If a needed target fails, or the build stops, the job is dropped instead.
    fn run(&mut self, context: &JobContext) -> Result<Progress, Diagnostic>;
}

/// A run that the engine did not see.
pub struct Adoption {
    /// The files that it read.
    pub read: Vec<PathId>,
    pub took: Duration,
}

#[expect(clippy::large_enum_variant, reason = "it is returned once and taken apart, never stored")]
pub enum Progress {
    Done(Outcome),
    /// Build these in parallel and record them as inputs. The job holds no slot meanwhile.
    Need(Vec<Target>),
}

/// What a job reports, beyond the files that it wrote.
#[derive(Default)]
pub struct Outcome {
    /// The result of a rule with a [`TargetKind::Value`](crate::target::TargetKind::Value) output.
    pub value: Option<Vec<u8>>,
    /// What the job read and looked for. A change to any of it makes the rule stale.
    pub evidence: Evidence,
    /// The command digest to record, if it depends on the result (as with `$&` in a scanner).
    pub command: Option<Digest>,
    /// Why the result must stay out of the store, whatever the evidence says.
    pub unstorable: Option<&'static str>,
    /// Inputs that the job has itself written. One that a rule makes, or that is as it was, counts as it is now.
    pub rewritten: Vec<PathId>,
    pub restored: Option<Box<Restored>>,
}

/// That by which a result from the store was chosen.
pub struct Restored {
    pub contents: FxHashMap<PathId, Content>,
    pub facts: Vec<Fact>,
}

/// What a running job works with. Clones stay valid while the job is suspended.
#[derive(Clone)]
pub struct JobContext {
    pub engine: Engine,
    pub io: Io,
    pub cancel: Cancel,
    /// It records nothing. The engine itself invalidates the file caches when the job ends or needs something.
    pub observer: Observer,
    pub(super) id: JobId,
}

impl JobContext {
    /// To be called before each command line that the user may want to see.
    pub fn announce(&self, text: &[u8]) {
        self.engine.emit(Event::Command { job: self.id, text });
    }
}

/// Lets stale rules that each make one value be run together, as by one `ocamldep` for many files.
#[derive(Clone)]
pub struct Batch {
    /// Rules with equal keys may be run together, by the runner of any one of them.
    pub key: Digest,
    /// This rule's part of the work.
    pub item: Vec<u8>,
    pub runner: Arc<dyn BatchRunner>,
}

pub trait BatchRunner: Send + Sync {
    /// One outcome for each item, in order. On `None`, and whenever anything was printed, the engine runs each
    /// rule's own job instead, so that errors and warnings go to the right rule.
    fn run(&self, items: &[&[u8]], context: &JobContext) -> Option<Vec<Outcome>>;
}
