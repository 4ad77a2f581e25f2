//! The texts that spans point into, and how a file's bytes become one.

use super::tree::Warning;
use super::{Source, Span, SyntaxError, habits};
use crate::diagnostic::{Diagnostic, Location, Origin};

static SOURCES: boxcar::Vec<(Origin, &[u8])> = boxcar::Vec::new();

impl Source {
    pub fn new(origin: Origin, text: &'static [u8]) -> Source {
        Source(SOURCES.push((origin, text)) as u32)
    }

    /// Whether this text was read after `other`.
    pub fn is_newer_than(self, other: Source) -> bool {
        self.0 > other.0
    }

    pub fn origin(self) -> &'static Origin {
        &SOURCES[self.0 as usize].0
    }

    pub fn text(self) -> &'static [u8] {
        SOURCES[self.0 as usize].1
    }
}

impl Span {
    pub fn location(self) -> Location {
        let range = self.start as usize..self.end as usize;
        Location::in_source(self.source.origin().clone(), self.source.text(), range)
    }
}

impl From<SyntaxError> for Diagnostic {
    fn from(error: SyntaxError) -> Diagnostic {
        let mut diagnostic = Diagnostic::new(&error.message).at(error.span.location());
        diagnostic.help.extend(error.advice(error.span.source.text()));
        diagnostic
    }
}

impl SyntaxError {
    /// The help to show, given the `text` that the error is in.
    pub fn advice(&self, text: &[u8]) -> Option<String> {
        habits::behind_syntax_error(text, self.span.start as usize).or(self.help.map(String::from))
    }
}

impl From<&Warning> for Diagnostic {
    fn from(warning: &Warning) -> Diagnostic {
        Diagnostic::new(warning.message.to_string())
            .at(warning.span.location())
            .with_help(warning.help.to_string())
    }
}
