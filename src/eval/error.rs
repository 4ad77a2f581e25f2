//! Everything that ends an evaluation early: errors, exceptions, `exit`, `return` and `break`.

use super::{Object, Scope, Value, hints};
use crate::diagnostic::Diagnostic;
use crate::fs::Symbol;
use crate::syntax::{Span, habits};

pub type Result<T> = std::result::Result<T, Error>;

/// How many calls of a chain are shown.
const MAX_TRAIL: usize = 12;

/// An early end. The interpreter adds the location and the chain of calls as it passes.
#[derive(Clone)]
pub struct Error(Box<Unwinding>);

#[derive(Clone)]
struct Unwinding {
    cause: Cause,
    span: Option<Span>,
    /// The calls that were under way, innermost first.
    trail: Vec<(&'static str, Symbol, Span)>,
    calls_left_out: usize,
    /// The variable, if the error is that it is unbound.
    unbound: Option<Symbol>,
}

#[derive(Clone)]
pub(super) enum Cause {
    /// What `try` catches as a `RuntimeException`.
    Fault(Diagnostic),
    /// What nothing catches.
    Fatal(Diagnostic),
    /// An exception object, with the message for when nothing catches it.
    Raised(Object, String),
    Exit(i32),
    /// Leaves the function that is defined at the span.
    Return(Span, Value),
    Break(Scope),
}

impl Error {
    /// An error that `try` can catch.
    #[cold]
    pub fn new(message: impl Into<String>) -> Error {
        Diagnostic::new(message).into()
    }

    /// An error that `try` cannot catch, such as a cancellation.
    #[cold]
    pub fn fatal(message: impl Into<String>) -> Error {
        Error::from_cause(Cause::Fatal(Diagnostic::new(message)))
    }

    /// Raises `exception`; `message` is shown if nothing catches it.
    pub fn raise(exception: Object, message: impl Into<String>) -> Error {
        Error::from_cause(Cause::Raised(exception, message.into()))
    }

    /// What `exit(code)` does.
    pub fn exit(code: i32) -> Error {
        Error::from_cause(Cause::Exit(code))
    }

    pub(super) fn from_cause(cause: Cause) -> Error {
        Error(Box::new(Unwinding { cause, span: None, trail: Vec::new(), calls_left_out: 0, unbound: None }))
    }

    pub(super) fn cause(&self) -> &Cause {
        &self.0.cause
    }

    pub fn with_help(mut self, help: impl Into<String>) -> Error {
        if let Cause::Fault(diagnostic) | Cause::Fatal(diagnostic) = &mut self.0.cause {
            diagnostic.help.push(help.into());
        }
        self
    }

    pub(super) fn about(mut self, unbound: Symbol) -> Error {
        self.0.unbound = Some(unbound);
        self
    }

    /// Sets the location, unless a closer one is known already.
    pub fn at(mut self, span: Span) -> Error {
        self.locate(span);
        self
    }

    pub(super) fn locate(&mut self, span: Span) {
        self.0.span.get_or_insert(span);
    }

    /// Adds a step to the chain, such as "in the call of" `name`; or sets a missing location.
    pub fn within(mut self, what: &'static str, name: Symbol, span: Span) -> Error {
        match self.0.span {
            None if !matches!(&self.0.cause, Cause::Fault(fault) if fault.location.is_some()) => {
                self.0.span = Some(span)
            }
            _ if matches!(self.0.cause, Cause::Return(..) | Cause::Break(_)) => {}
            // However deep the library goes, the project's line that called it is kept.
            _ if self.0.trail.len() >= MAX_TRAIL
                && (span.is_embedded() || self.0.trail.iter().any(|step| !step.2.is_embedded())) =>
            {
                self.0.calls_left_out += 1
            }
            _ => self.0.trail.push((what, name, span)),
        }
        self
    }

    /// The code, if this is a call of `exit`.
    pub fn exit_code(&self) -> Option<i32> {
        if let Cause::Exit(code) = self.0.cause { Some(code) } else { None }
    }

    /// The object, if this is a call of `raise`.
    pub fn raised(&self) -> Option<&Object> {
        if let Cause::Raised(exception, _) = &self.0.cause { Some(exception) } else { None }
    }

    pub fn is_unbound_variable(&self) -> bool {
        self.0.unbound.is_some()
    }

    /// Whether `try` can catch it.
    pub fn is_catchable(&self) -> bool {
        matches!(self.0.cause, Cause::Fault(_) | Cause::Raised(..))
    }

    /// The scope at the `break`, if this is one. A loop then goes on after its end with that scope.
    pub fn broken_scope(&self) -> Option<&Scope> {
        if let Cause::Break(scope) = &self.0.cause { Some(scope) } else { None }
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Error {
        Error::from_cause(Cause::Fault(diagnostic))
    }
}

impl From<Error> for Diagnostic {
    fn from(error: Error) -> Diagnostic {
        let (span, unbound) = (error.0.span, error.0.unbound);
        let is_fault = matches!(&error.0.cause, Cause::Fault(fault) if fault.location.is_none());
        let mut diagnostic = error.without_hints();
        let line = diagnostic.location.as_ref().map(|place| &place.text);
        if is_fault && let Some(habit) = line.and_then(|line| habits::behind_error(line)) {
            diagnostic.help.insert(0, habit);
        } else if let Some(cause) = unbound.and_then(|name| hints::of_unbound(name, span)) {
            diagnostic.trail.splice(..0, cause.note);
            diagnostic.help = vec![cause.help];
        }
        diagnostic
    }
}

impl Error {
    /// Hints take a search, which an error that is caught has no use for.
    pub(super) fn without_hints(self) -> Diagnostic {
        let Unwinding { cause, span, trail, calls_left_out, .. } = *self.0;
        let mut diagnostic = match cause {
            Cause::Fault(diagnostic) | Cause::Fatal(diagnostic) => diagnostic,
            Cause::Raised(_, message) => Diagnostic::new(message),
            Cause::Exit(code) => {
                Diagnostic::new(format!("early exit({code}) was requested")).with_exit_code(code)
            }
            Cause::Return(..) => Diagnostic::new("`return` outside its function"),
            Cause::Break(_) => Diagnostic::new("`break` outside a loop"),
        }
        .at(span.map(Span::location));
        for (what, name, span) in trail {
            diagnostic = diagnostic.with_step(format!("{what} `{name}`"), span.location());
        }
        if calls_left_out > 0 {
            diagnostic = diagnostic.with_step(format!("and in {calls_left_out} more calls"), None);
        }
        diagnostic
    }
}

impl std::fmt::Debug for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Diagnostic::from(self.clone()).fmt(formatter)
    }
}
