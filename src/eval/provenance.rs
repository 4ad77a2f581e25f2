//! Keeps track of which calls and definitions led to a rule or a value.
//!
//! An ordinary run notes only the calls of the library's functions. The rest is for `--show` and `--print`.

use std::sync::Arc;

use super::{Cx, Native, Scope, Value};
use crate::fs::Symbol;
use crate::syntax::Span;
use crate::syntax::tree::{Call, Namespace, Variable};

/// The calls in the project's files that were under way, innermost first.
pub type Callers = smallvec::SmallVec<[&'static Call; 1]>;

/// One definition of the tracked variable.
pub struct Assignment {
    pub by: Assigner,
    pub callers: Callers,
    previous: Option<Arc<Assignment>>,
}

#[derive(Clone, Copy)]
pub enum Assigner {
    Statement(Span),
    Setvar,
    CommandLine,
}

impl Native for Assignment {
    fn class(&self) -> &'static str {
        "Object"
    }
}

/// The history is a variable that no text can name, so that it enters and leaves scopes as the value does.
fn history() -> Symbol {
    Symbol::new(" history")
}

impl Scope {
    fn last_assignment(&self) -> Option<Arc<Assignment>> {
        let Value::Native(native) = self.defined(history())? else { return None };
        (Arc::clone(native) as Arc<dyn std::any::Any + Send + Sync>).downcast().ok()
    }

    pub fn note_assignment(&mut self, by: Assigner, callers: Callers) {
        let previous = self.last_assignment();
        self.define(history(), Value::native(Assignment { by, callers, previous }));
    }

    /// The definitions of the tracked variable that reached this scope, the first first.
    pub fn assignments(&self) -> Vec<Arc<Assignment>> {
        let mut all: Vec<_> =
            std::iter::successors(self.last_assignment(), |last| last.previous.clone()).collect();
        all.reverse();
        all
    }
}

impl Drop for Assignment {
    /// A loop can make a history longer than a recursion could follow.
    fn drop(&mut self) {
        let mut previous = self.previous.take();
        while let Some(mut last) = previous.and_then(Arc::into_inner) {
            previous = last.previous.take();
        }
    }
}

impl Cx<'_> {
    pub fn callers(&self) -> Callers {
        self.interp.calls.iter().rev().copied().filter(|call| !call.span.is_embedded()).collect()
    }

    /// Runs `work` with `call` among the callers.
    #[inline(never)]
    pub(super) fn noting_call<T>(&mut self, call: &'static Call, work: impl FnOnce(&mut Self) -> T) -> T {
        self.interp.calls.push(call);
        let result = work(self);
        self.interp.calls.pop();
        result
    }

    /// To be called after `variable` has been defined.
    #[inline]
    pub(super) fn track(&mut self, variable: Variable, by: Assigner) {
        if self.interp.tracked == Some(variable.name) {
            self.track_now(variable, by);
        }
    }

    #[cold]
    fn track_now(&mut self, variable: Variable, by: Assigner) {
        if matches!(variable.namespace, Namespace::Public | Namespace::Global) {
            let callers = self.callers();
            self.scope_mut().note_assignment(by, callers);
        }
    }

    /// To be called when the tracked variable has been exported from `inner` by its name.
    #[cold]
    pub(super) fn import_history(&mut self, inner: &Scope) {
        if let Some(last) = inner.defined(history()).cloned() {
            self.scope_mut().define(history(), last);
        }
    }
}
