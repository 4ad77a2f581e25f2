//! What the engine asks of a build language: the rule for a target, and then that rule's plan.

use std::sync::Arc;

use super::{Action, Engine};
use crate::diagnostic::{Diagnostic, Location};
use crate::fs::{Observer, PathId};
use crate::target::{Dependency, Target};

/// A source of rules. One thread at a time calls `resolve` and `plan`, though not always the same one.
///
/// Their answers must follow from the evaluated build files and from what they read through
/// [`Planning::observer`]: the engine skips both for rules whose observations still hold, and in watch mode asks
/// again for those whose observations do not.
pub trait Client: Send + Sync {
    /// The rule that builds `target`, or `None`. A file without a rule is a source; the engine checks that it exists.
    fn resolve(&self, target: Target, planning: &Planning<'_>) -> Result<Option<Rule>, Diagnostic>;

    /// Why `target`, which has no rule and does not exist, cannot be built. The engine adds who needs it.
    fn unbuildable(&self, target: Target) -> Diagnostic;

    /// Where the rule for `target` is written. It is asked for messages, from any thread, and must not call the engine.
    fn locate(&self, target: Target) -> Option<Location>;

    /// Whether a file that omk made has no rule any more, and must be taken for absent. Asked from any thread.
    fn is_leftover(&self, _path: PathId) -> bool {
        false
    }

    /// Whether the build files still have a rule that `.omakedb` knows of. `None` if they cannot tell.
    fn has_rule(&self, _target: Target) -> Option<bool> {
        None
    }

    /// Called between two walks of one run, since files may have come and gone.
    fn forget_lookups(&self) {}
}

pub struct Rule {
    /// All that the rule makes, the resolved target included, in an order that does not depend on which of them
    /// was asked for. The rule is recorded under the first. Each gets this rule without being resolved itself.
    pub outputs: Vec<Target>,
    /// All of these are built before the recipe is first asked for its plan. Repeats are harmless.
    pub dependencies: Vec<Dependency>,
    /// `None` for a rule that only gathers dependencies; its file outputs need not exist.
    pub recipe: Option<Box<dyn Recipe>>,
}

/// Works out a rule's action, in as many steps as it likes.
pub trait Recipe: Send {
    /// Called once the dependencies so far are built, and again after each `Need` or `Recheck`.
    fn plan(&mut self, planning: &Planning<'_>) -> Result<Plan, Diagnostic>;

    /// Whether the plan goes by the contents of files alone, and teaches the client nothing. It is then not asked for
    /// when all that it rested on last time has come out the same.
    fn is_pure(&self) -> bool {
        false
    }
}

#[expect(clippy::large_enum_variant, reason = "a plan is returned once and taken apart, never stored")]
pub enum Plan {
    /// Add these dependencies and build them, all in parallel.
    Need(Vec<Dependency>),
    /// Resolve and check these finished targets once more, as for a scanner whose findings were just regenerated.
    Recheck(Vec<Target>),
    Run(Action),
    /// There is no command after all.
    Nothing,
}

/// The engine as a client sees it while resolving or planning one rule.
pub struct Planning<'a> {
    pub(super) engine: &'a Engine,
    pub(super) observer: &'a Observer,
    /// The rule's first output; while resolving, the target.
    pub(super) target: Target,
}

impl Planning<'_> {
    /// Records what this one rule's plan rests on.
    pub fn observer(&self) -> &Observer {
        self.observer
    }

    pub fn engine(&self) -> &Engine {
        self.engine
    }

    /// The value that this rule gave when it last ran.
    pub fn previous_value(&self) -> Option<Arc<[u8]>> {
        self.engine.recorded(self.target)?.value.clone()
    }
}
