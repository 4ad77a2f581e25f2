//! What the build and watch flows need from a build language.

use super::run::Run;
use crate::db::Made;
use crate::diagnostic::Diagnostic;
use crate::engine::{Client, Home};
use crate::fs::PathId;
use crate::rules::Project;
use crate::session::Hooks;
use crate::store;
use crate::target::Target;

/// Why there is nothing to build.
pub enum Stop {
    Error(Diagnostic),
    /// The build files asked for it.
    Exit(i32),
}

impl From<Diagnostic> for Stop {
    fn from(error: Diagnostic) -> Self {
        Self::Error(error)
    }
}

/// A project that has been found, but not read.
pub trait Frontend {
    fn root(&self) -> PathId;

    /// Where `.omakedb` is.
    fn home(&self) -> Home {
        Home { dir: self.root(), allows_nesting: false }
    }

    /// The store's mode unless `--cache` is given.
    fn usual_cache_mode(&self) -> store::Mode;

    /// Whether some of its rules go by the times of files.
    fn reads_times(&self) -> bool {
        false
    }

    /// Reads the build files, through the engine's observer.
    fn load(&self, run: &Run) -> Result<Box<dyn Loaded>, Stop>;
}

pub trait Loaded {
    fn client(&self) -> &dyn Client;

    /// What the command line asks for.
    fn goals(&self, run: &Run) -> Result<Vec<Target>, Diagnostic>;

    /// The defaults of the whole project, and every target that the build files name.
    fn all_targets(&self, root: PathId) -> Vec<Target>;

    /// The files that omk made and that no rule makes any more.
    fn stale_outputs(&self) -> Result<Vec<Made>, Diagnostic>;

    /// For the questions that go beyond the graph.
    fn as_omake_project(&self) -> Option<&Project> {
        None
    }

    fn hooks(&self) -> Hooks {
        Hooks::default()
    }

    /// Text that the build files want shown when the build ends.
    fn take_summary(&self) -> Vec<u8> {
        Vec::new()
    }
}
