//! The headers that a C file may ask for, read from its text without preprocessing it.

use std::sync::Arc;

use bstr::ByteSlice;

use crate::fs::{PathId, sys};
use crate::tools::Memo;
use crate::tools::binutils::includes_unlisted_files;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Include {
    pub name: Vec<u8>,
    /// In quotes, so the including file's directory comes first.
    pub quoted: bool,
    pub kind: Asking,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Asking {
    Include,
    /// `#include_next`
    Next,
    /// `__has_include`, whose answer is in no dependency list.
    Whether,
}

/// Conditions and comments are ignored, so these are more than the compiler follows.
#[derive(Debug, Default, PartialEq)]
pub struct Directives {
    pub includes: Vec<Include>,
    /// A macro gives the name of some header.
    pub has_computed: bool,
    pub time_macro: Option<&'static str>,
    /// What in it may use a file that the compiler will not list.
    pub unlisted: Option<&'static str>,
}

/// The directives of the files that compiles have read, so that each version of a file is searched once.
pub struct DirectiveMemo {
    root: PathId,
    known: Memo<Option<Arc<Directives>>>,
}

impl DirectiveMemo {
    pub fn new(root: PathId) -> Self {
        Self { root, known: Memo::default() }
    }

    /// The job's evidence holds `file`, so this read needs no observer.
    pub fn of(&self, file: PathId) -> Option<Arc<Directives>> {
        let read = || Some(Arc::new(Directives::of(&std::fs::read(file.to_path_buf()).ok()?)));
        let (clock, stamp) = (sys::file_clock(), sys::stamp(file));
        if file.is_within(self.root) && !stamp.is_settled(clock) {
            return read();
        }
        // In watch mode the memo outlives changes.
        self.known.get(
            [file.index() as i64, stamp.changed, stamp.inode.into()].map(i64::to_le_bytes).concat(),
            read,
        )
    }
}

pub fn time_macro_in(text: &[u8]) -> Option<&'static str> {
    ["__DATE__", "__TIME__", "__TIMESTAMP__"].into_iter().find(|name| text.contains_str(name))
}

/// The `"name"` or `<name>` at the start of `text`.
fn header_name(text: &[u8], kind: Asking) -> Option<Include> {
    let (&open, rest) = text.trim_ascii_start().split_first()?;
    let close = [(b'"', b'"'), (b'<', b'>')].into_iter().find(|pair| pair.0 == open)?.1;
    let line = rest.lines().next()?;
    Some(Include { name: line[..line.find_byte(close)?].to_vec(), quoted: open == b'"', kind })
}

impl Directives {
    pub fn of(text: &[u8]) -> Self {
        let mut found = Self::default();
        for at in memchr::memchr_iter(b'#', text) {
            let rest = text[at + 1..].trim_ascii_start();
            let words =
                [("include_next", Asking::Next), ("include", Asking::Include), ("import", Asking::Include)];
            let directive =
                words.into_iter().find_map(|(word, kind)| Some((rest.strip_prefix(word.as_bytes())?, kind)));
            match directive.map(|(rest, kind)| header_name(rest, kind)) {
                Some(Some(include)) => found.includes.push(include),
                Some(None) => found.has_computed = true,
                None => {}
            }
        }
        for at in text.find_iter("__has_include") {
            let rest = &text[at + "__has_include".len()..];
            let argument = rest.strip_prefix(b"_next").unwrap_or(rest).trim_ascii_start().strip_prefix(b"(");
            let Some(argument) = argument else { continue };
            match header_name(argument, Asking::Whether) {
                Some(include) => found.includes.push(include),
                // A stand-in for compilers that lack it.
                None if text[..at].trim_ascii_end().ends_with(b"define") => {}
                None => found.unlisted = Some("`__has_include` of a macro"),
            }
        }
        if includes_unlisted_files(text) {
            found.unlisted = Some("`.incbin` or `.include`");
        } else if text.contains_str("__has_embed") {
            found.unlisted = Some("`__has_embed`");
        }
        found.time_macro = time_macro_in(text);
        found
    }
}

#[cfg(test)]
mod tests {
    use super::{Asking, Directives};

    #[test]
    fn every_way_of_asking_for_a_header_is_seen() {
        let found = Directives::of(
            b"#include <a.h>\n # include\"b/c.h\"\n#include_next <d.h>\n#if __has_include (<e.h>)\n#",
        );
        let seen: Vec<_> =
            found.includes.iter().map(|include| (&include.name[..], include.quoted, include.kind)).collect();
        let expected: [(&[u8], _, _); 4] = [
            (b"a.h", false, Asking::Include),
            (b"b/c.h", true, Asking::Include),
            (b"d.h", false, Asking::Next),
            (b"e.h", false, Asking::Whether),
        ];
        assert_eq!(seen, expected);
        assert!(!found.has_computed && found.unlisted.is_none());
        assert!(Directives::of(b"#include CONFIG").has_computed);
    }

    #[test]
    fn the_clock_and_unlisted_files_are_noticed() {
        assert_eq!(Directives::of(b"puts(__DATE__);").time_macro, Some("__DATE__"));
        for text in [r#"asm(".incbin \"x\"");"#, ".include \"macros.s\"", "#if __has_include(SITE)"] {
            assert!(Directives::of(text.as_bytes()).unlisted.is_some(), "{text}");
        }
        assert!(Directives::of(b"options.include = 1;\n#define __has_include(x) 0").unlisted.is_none());
    }
}
