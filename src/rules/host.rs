//! The interpreter's host: what becomes of a rule or a `need` depends on what is being evaluated.

use std::sync::Arc;

use parking_lot::Mutex;

use super::definition::Definition;
use super::need::Needs;
use super::{Project, define, mount};
use crate::diagnostic::Diagnostic;
use crate::eval::{Cx, Error, Host, Result, RuleDefinition, Scope, Value};
use crate::fs::{Observer, PathId, Stdio};
use crate::report::plain_warning;
use crate::target::Target;

pub struct RuleHost {
    pub project: Project,
    pub activity: Activity,
}

pub enum Activity {
    /// Build files or a script: rules join the project.
    Reading,
    /// A `section rule`, for the last of the files that `sought` lists.
    Computing { sought: Vec<PathId>, computing: Vec<Target>, rules: Mutex<Vec<Arc<Definition>>> },
    /// A rule's body, while it is expanded or run.
    Building(Needs),
}

impl RuleHost {
    pub fn of(cx: &Cx<'_>) -> Result<Arc<RuleHost>> {
        cx.host().ok_or_else(|| Error::new("this function works only in a project"))
    }
}

impl Host for RuleHost {
    fn define_rule(&self, cx: &mut Cx<'_>, rule: RuleDefinition) -> Result<Value> {
        let span = rule.span;
        define::define(self, cx, rule).map_err(|error| error.at(span))
    }

    fn warn(&self, warning: &Diagnostic, observer: &Observer) {
        self.project.warn(warning);
        // So that a run that evaluates nothing still warns.
        observer.printed(Stdio::Err, plain_warning(warning).as_bytes());
    }

    fn has_project(&self) -> bool {
        self.project.has_build_files()
    }

    fn file(&self, scope: &Scope, observer: &Observer, path: PathId) -> Result<PathId> {
        mount::resolve(&self.project, scope, observer, path)
    }
}
