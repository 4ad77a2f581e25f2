//! How a build is to be carried out.

use std::sync::Arc;

use crate::fs::sys;
use crate::store::Store;

/// What becomes of a stale rule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Build,
    /// `-n`: its commands are shown.
    DryRun,
    /// `-t`: its outputs are recorded as they are. Values are still worked out.
    Touch,
    /// `--skip-commands`: it is counted, and nothing is written.
    SkipCommands,
    /// No rule is judged. Each is only planned, for [`Engine::graph`](super::Engine::graph).
    Query,
}

impl Mode {
    /// Whether dependencies may be missing or stale when a rule's turn comes.
    pub(super) fn pretends(self) -> bool {
        matches!(self, Self::DryRun | Self::SkipCommands | Self::Query)
    }
}

#[derive(Clone)]
pub struct BuildSettings {
    pub mode: Mode,
    /// At least 1.
    pub jobs: usize,
    pub keep_going: bool,
    /// Keep going only until there have been this many failures.
    pub failure_limit: Option<usize>,
    /// Leave alone the pool of the program that started omk.
    pub ignores_jobserver: bool,
    /// `-U`: every rule is stale.
    pub unconditional: bool,
    /// `--depend`: every rule that makes a value is stale.
    pub rescan: bool,
    pub audit: bool,
    /// Find out why each job that ran was not restored.
    pub explains_misses: bool,
    /// Edits may be reported during the build.
    pub watching: bool,
    pub store: Option<Arc<Store>>,
}

impl BuildSettings {
    pub(super) fn gives_up_after(&self, failures: usize) -> bool {
        !self.keep_going || self.failure_limit.is_some_and(|limit| failures >= limit)
    }
}

impl Default for BuildSettings {
    fn default() -> Self {
        Self {
            mode: Mode::Build,
            jobs: sys::cores(),
            keep_going: false,
            failure_limit: None,
            ignores_jobserver: false,
            unconditional: false,
            rescan: false,
            audit: false,
            explains_misses: false,
            watching: false,
            store: None,
        }
    }
}
