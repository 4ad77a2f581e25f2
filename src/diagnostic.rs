//! An error or warning for the user, as data. Every layer makes these; `report` lays them out.

use std::fmt;
use std::ops::Range;

use crate::fs::PathId;

/// The exit codes that OMake documents or uses, apart from a failed command's own.
pub mod exit_code {
    pub const BAD_OPTION: i32 = 3;
    pub const BAD_SCANNER_OUTPUT: i32 = 122;
    /// A fault in a build file, or a target that cannot be built.
    pub const ERROR: i32 = 123;
    pub const CYCLE: i32 = 124;
    pub const CANNOT_RUN: i32 = 126;
}

/// The file that a [`Location`] points into.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// Shown relative to the folder that the user is in.
    File(PathId),
    /// Text that is in no file: the embedded library, `-c`, the prompt.
    Named(String),
}

/// What messages call the directory of the embedded library.
pub const LIBRARY_DIRECTORY: &str = "$(STDLIB)/";

impl Origin {
    pub fn is_library(&self) -> bool {
        matches!(self, Origin::Named(name) if name.starts_with(LIBRARY_DIRECTORY))
    }
}

/// A place in a build file, with the text needed to show it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location {
    pub origin: Origin,
    /// Counted from 1.
    pub line: u32,
    /// The whole source line, without its line end. Empty when it is not known.
    pub text: Vec<u8>,
    /// The bytes of `text` to underline.
    pub columns: Range<usize>,
}

impl Location {
    /// The place of the bytes `span` in `source`. A span of several lines is cut at the end of its first.
    pub fn in_source(origin: Origin, source: &[u8], span: Range<usize>) -> Self {
        let start = span.start.min(source.len());
        let line_start = memchr::memrchr(b'\n', &source[..start]).map_or(0, |at| at + 1);
        let line_end = memchr::memchr(b'\n', &source[start..]).map_or(source.len(), |at| start + at);
        let line = memchr::memchr_iter(b'\n', &source[..line_start]).count() + 1;
        let text = &source[line_start..line_end];
        let text = text.strip_suffix(b"\r").unwrap_or(text);
        let column = |offset: usize| (offset.max(start) - line_start).min(text.len());
        Self {
            origin,
            line: u32::try_from(line).unwrap_or(u32::MAX),
            text: text.to_vec(),
            columns: column(start)..column(span.end),
        }
    }
}

/// One step of the chain of calls or targets that led to a [`Diagnostic`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Step {
    /// Such as "in the call of `f`" or "needed by `app`".
    pub what: String,
    pub location: Option<Location>,
}

/// What went wrong, where, and how it came to that. It is boxed, so a `Result` of it stays small.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Details {
    pub message: String,
    pub location: Option<Location>,
    /// Innermost step first.
    pub trail: Vec<Step>,
    pub help: Vec<String>,
    pub exit_code: i32,
}

impl Diagnostic {
    #[cold]
    pub fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            message: message.into(),
            location: None,
            trail: Vec::new(),
            help: Vec::new(),
            exit_code: exit_code::ERROR,
        }))
    }

    /// Sets the location, unless a closer one is known already.
    pub fn at(mut self, location: impl Into<Option<Location>>) -> Self {
        if self.location.is_none() {
            self.location = location.into();
        }
        self
    }

    pub fn with_step(mut self, what: impl Into<String>, location: impl Into<Option<Location>>) -> Self {
        self.trail.push(Step { what: what.into(), location: location.into() });
        self
    }

    pub fn with_help(mut self, help: impl Into<String>) -> Self {
        self.help.push(help.into());
        self
    }

    /// If the fault was found in the library or nowhere, puts the nearest line of the project's own in front.
    pub fn led_by_the_project(mut self) -> Self {
        let is_own =
            |place: &Option<Location>| place.as_ref().is_some_and(|place| !place.origin.is_library());
        if !is_own(&self.location)
            && let Some(nearest) = self.trail.iter().find(|step| is_own(&step.location))
        {
            let own = nearest.location.clone();
            if let Some(inner) = std::mem::replace(&mut self.location, own) {
                self.trail
                    .insert(0, Step { what: "in the standard library".to_owned(), location: Some(inner) });
            }
        }
        self
    }

    pub fn with_exit_code(mut self, code: i32) -> Self {
        self.exit_code = code;
        self
    }
}

impl std::ops::Deref for Diagnostic {
    type Target = Details;

    fn deref(&self) -> &Details {
        &self.0
    }
}

impl std::ops::DerefMut for Diagnostic {
    fn deref_mut(&mut self) -> &mut Details {
        &mut self.0
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl std::error::Error for Diagnostic {}

/// The candidate that `word` is most likely a misspelling of.
pub fn near_miss<T: AsRef<[u8]>>(word: &[u8], candidates: impl IntoIterator<Item = T>) -> Option<T> {
    let word = String::from_utf8_lossy(word).to_lowercase();
    let limit = (word.chars().count() / 3).max(1);
    candidates
        .into_iter()
        .filter(|candidate| candidate.as_ref().len().abs_diff(word.len()) <= 4 * limit)
        .map(|candidate| {
            let text = String::from_utf8_lossy(candidate.as_ref()).to_lowercase();
            (strsim::osa_distance(&word, &text), candidate)
        })
        .filter(|(distance, _)| *distance <= limit)
        .min_by(|a, b| (a.0, a.1.as_ref()).cmp(&(b.0, b.1.as_ref())))
        .map(|(_, candidate)| candidate)
}

#[cfg(test)]
mod tests {
    use super::{Location, Origin, near_miss};

    #[test]
    fn a_span_is_cut_at_the_end_of_its_first_line() {
        let place = Location::in_source(Origin::Named("-".into()), b"one\r\ntwo three\r\nfour", 9..18);
        assert_eq!((place.line, &place.text[..], place.columns), (2, &b"two three"[..], 4..9));
    }

    #[test]
    fn only_a_close_name_is_suggested() {
        assert_eq!(near_miss(b"CFLASG", ["LDFLAGS", "CFLAGS"]), Some("CFLAGS"));
        assert_eq!(near_miss(b"banana", ["LDFLAGS", "CFLAGS"]), None);
    }
}
