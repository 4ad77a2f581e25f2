//! One build file: its text, positions in it, and what parsing it shows.

use std::cell::OnceCell;
use std::ops::Range;
use std::sync::LazyLock;

use bstr::ByteSlice;
use serde_json::{Value, json};

use crate::diagnostic::Origin;
use crate::fs::{PathId, Symbol};
use crate::syntax::outline::Outline;
use crate::syntax::tree::Warning;
use crate::syntax::{self, Names, Source, SyntaxError, words};

/// How many broken statements are skipped in order to outline the rest.
const MAX_REPAIRS: usize = 20;

/// A source lives as long as the process, and a document changes at each key. So all share one, and keep their texts.
static SOURCE: LazyLock<Source> = LazyLock::new(|| Source::new(Origin::Named("editor".to_owned()), b""));

pub struct Document {
    pub path: PathId,
    pub uri: Value,
    pub text: Vec<u8>,
    line_starts: OnceCell<Vec<usize>>,
    analysis: OnceCell<Analysis>,
}

#[derive(Default)]
pub struct Analysis {
    pub outline: Outline,
    /// Only the first, since later ones may follow from it.
    pub error: Option<SyntaxError>,
    pub warnings: Box<[Warning]>,
}

impl Document {
    pub fn new(path: PathId, uri: Value, bytes: Vec<u8>) -> Document {
        let text = syntax::normalise(bytes);
        Document { path, uri, text, line_starts: OnceCell::new(), analysis: OnceCell::new() }
    }

    pub fn analysis(&self) -> &Analysis {
        self.analysis.get_or_init(|| analyse(self.text.clone()))
    }

    pub fn outline(&self) -> &Outline {
        &self.analysis().outline
    }

    /// A test that takes no parsing.
    pub fn mentions(&self, name: Symbol) -> bool {
        words::occurrences(&self.text, name.bytes()).next().is_some()
    }

    fn line_starts(&self) -> &[usize] {
        let after_line_ends = memchr::memchr_iter(b'\n', &self.text).map(|end| end + 1);
        self.line_starts.get_or_init(|| std::iter::once(0).chain(after_line_ends).collect())
    }

    /// Counted from 0.
    pub fn line_number(&self, offset: usize) -> usize {
        self.line_starts().partition_point(|&start| start <= offset) - 1
    }

    /// The protocol counts columns in units of UTF-16.
    fn position(&self, offset: usize) -> Value {
        let offset = offset.min(self.text.len());
        let line = self.line_number(offset);
        let column: usize = self.text[self.line_starts()[line]..offset].chars().map(char::len_utf16).sum();
        json!({"line": line, "character": column})
    }

    pub fn range(&self, bytes: &Range<usize>) -> Value {
        json!({"start": self.position(bytes.start), "end": self.position(bytes.end)})
    }

    pub fn location(&self, bytes: &Range<usize>) -> Value {
        json!({"uri": self.uri, "range": self.range(bytes)})
    }

    /// A column beyond the end of its line means that end.
    pub fn offset_of(&self, position: &Value) -> Option<usize> {
        let start = *self.line_starts().get(usize::try_from(position["line"].as_u64()?).ok()?)?;
        let (line, wanted) = (words::line_at(&self.text, start), position["character"].as_u64()?);
        let mut column = 0;
        for (offset, _, letter) in self.text[line.clone()].char_indices() {
            if column >= wanted {
                return Some(start + offset);
            }
            column += letter.len_utf16() as u64;
        }
        Some(line.end)
    }
}

/// A file that is being typed seldom parses. Each broken statement is blanked out, which moves no offset.
fn analyse(mut text: Vec<u8>) -> Analysis {
    let mut first_error = None;
    for _ in 0..MAX_REPAIRS {
        match syntax::parse(*SOURCE, &text, &mut Names::default()) {
            Ok(mut tree) => {
                if first_error.is_none() {
                    syntax::lint(&mut tree, &text);
                }
                let (outline, warnings) = (Outline::of(&tree, &text), std::mem::take(&mut tree.warnings));
                syntax::with_deep_stack(|| drop(tree));
                return Analysis { outline, error: first_error, warnings };
            }
            Err(error) => {
                let start = words::line_at(&text, error.span.start as usize).start;
                let end = words::end_of_body(&text, start, start);
                text[start..end].iter_mut().filter(|byte| **byte != b'\n').for_each(|byte| *byte = b' ');
                first_error.get_or_insert(error);
            }
        }
    }
    Analysis { error: first_error, ..Analysis::default() }
}
