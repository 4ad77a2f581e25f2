//! Cuts the pieces of an expanded command line into words and operators.
//!
//! Only bare text can split words or hold operators, so no file name or data value can change the
//! shape of a command.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Pipeline, SyntaxError, Word, WordKind, parser};
use crate::exec::Stream;
use crate::fs::PathId;

pub(super) enum Token {
    /// A word, and the length of its `NAME` if it has the form `NAME=value`.
    Word(Word, Option<usize>),
    Stream(Stream),
    Operator(&'static str),
}

/// Longer ones come before their prefixes.
const OPERATORS: [&str; 13] = [">>&", ">>", ">&", ">", "<", "||", "|&", "|", "&&", "&", ";", "(", ")"];
const WILDCARDS: &[u8] = b"*?[{";

/// What the marks at the start of a rule's line ask for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Marks {
    /// `@`
    pub quiet: bool,
    /// `-`
    pub ignores_failure: bool,
    /// `*`
    pub allows_output: bool,
}

#[derive(Default)]
pub struct Reader {
    tokens: Vec<Token>,
    word: Option<Draft>,
    /// The mark of a quote that bare text has opened.
    open_quote: Option<u8>,
    /// Still looking for the marks at the start of the line.
    takes_marks: bool,
    marks: Marks,
}

/// The word being read.
#[derive(Default)]
struct Draft {
    text: Vec<u8>,
    quoted: SmallVec<[Range<usize>; 2]>,
    has_wildcard: bool,
    name_length: Option<usize>,
    /// The file values in the word, and where their names are.
    paths: SmallVec<[(Range<usize>, PathId); 1]>,
    /// The last of them is a directory.
    ends_in_dir: bool,
}

impl Reader {
    /// A reader for the line of a rule, which may begin with [`Marks`].
    pub fn with_marks() -> Reader {
        Reader { takes_marks: true, ..Reader::default() }
    }

    /// Bare text, in which white space, quotes, operators and wildcards act.
    pub fn text(&mut self, text: &[u8]) {
        let mut rest = self.skip_marks(text);
        while let Some(&byte) = rest.first() {
            let taken = match (self.open_quote, byte) {
                (Some(mark), _) if byte == mark => {
                    self.open_quote = None;
                    1
                }
                (Some(mark), _) => {
                    let length = run_length(rest, |byte| byte == mark);
                    self.data(&rest[..length]);
                    length
                }
                (None, b'"' | b'\'') => {
                    self.open_quote = Some(byte);
                    self.data(b"");
                    1
                }
                (None, _) if byte.is_ascii_whitespace() => {
                    self.end_word();
                    1
                }
                (None, _) if is_operator_start(byte) => self.operator(rest),
                (None, _) => {
                    let ends = |byte: u8| {
                        byte.is_ascii_whitespace() || is_operator_start(byte) || b"\"'".contains(&byte)
                    };
                    let length = run_length(rest, ends);
                    self.bare(&rest[..length]);
                    length
                }
            };
            rest = &rest[taken..];
        }
    }

    fn skip_marks<'a>(&mut self, mut text: &'a [u8]) -> &'a [u8] {
        while self.takes_marks
            && let Some((&byte, rest)) = text.split_first()
        {
            match byte {
                b'@' => self.marks.quiet = true,
                b'-' => self.marks.ignores_failure = true,
                b'*' => self.marks.allows_output = true,
                _ if byte.is_ascii_whitespace() => {}
                _ => break,
            }
            text = rest;
        }
        self.takes_marks &= text.is_empty();
        text
    }

    fn operator(&mut self, text: &[u8]) -> usize {
        self.end_word();
        let operator = OPERATORS.into_iter().find(|operator| text.starts_with(operator.as_bytes()));
        self.tokens.extend(operator.map(Token::Operator));
        operator.map_or(1, str::len)
    }

    /// Text in which only wildcards act: that of an array's element.
    pub fn bare(&mut self, text: &[u8]) {
        let text = self.skip_marks(text);
        if text.is_empty() {
            return;
        }
        if self.open_quote.is_some() {
            return self.data(text);
        }
        let word = self.draft();
        // `\\*` in a file arrives as a backslash and then a wildcard, which it guards.
        let is_guarded = word.text.iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 1;
        let unguarded = &text[usize::from(is_guarded)..];
        word.has_wildcard |= word.text.is_empty() && word.quoted.is_empty() && text[0] == b'~';
        word.has_wildcard |= run_length(unguarded, |byte| WILDCARDS.contains(&byte)) < unguarded.len();
        if word.quoted.is_empty() && word.name_length.is_none() {
            word.name_length = memchr::memchr(b'=', text).map(|at| word.text.len() + at);
        }
        word.text.extend_from_slice(text);
    }

    /// Text that is taken literally. Even if empty, it makes a word.
    pub fn data(&mut self, text: &[u8]) {
        let word = self.draft();
        word.quoted.push(word.text.len()..word.text.len() + text.len());
        word.text.extend_from_slice(text);
    }

    /// A file or directory value, whose name `spell` appends.
    pub fn path(&mut self, path: PathId, is_dir: bool, spell: impl FnOnce(&mut Vec<u8>)) {
        let word = self.draft();
        let start = word.text.len();
        spell(&mut word.text);
        word.quoted.push(start..word.text.len());
        word.paths.push((start..word.text.len(), path));
        word.ends_in_dir = is_dir;
    }

    /// A channel, which only a redirection can take.
    pub fn stream(&mut self, stream: Stream) {
        self.end_word();
        self.tokens.push(Token::Stream(stream));
    }

    /// Begins a word, which counts even if it stays empty.
    pub fn start_word(&mut self) {
        self.word.get_or_insert_default();
    }

    /// Ends the word being read, as the edge of an array's element does.
    pub fn boundary(&mut self) {
        if self.open_quote.is_none() {
            self.end_word();
        }
    }

    /// Whether bare text has opened a quote that is not closed yet.
    pub fn is_in_quotes(&self) -> bool {
        self.open_quote.is_some()
    }

    fn draft(&mut self) -> &mut Draft {
        self.takes_marks = false;
        self.word.get_or_insert_default()
    }

    fn end_word(&mut self) {
        if let Some(draft) = self.word.take() {
            let name_length = draft.name_length.filter(|&length| length > 0);
            self.tokens.push(Token::Word(draft.finish(), name_length));
        }
    }

    pub fn marks(&self) -> Marks {
        self.marks
    }

    /// The line, or `None` if it is empty.
    pub fn finish(mut self) -> Result<Option<Pipeline>, SyntaxError> {
        self.end_word();
        parser::parse(self.tokens)
    }
}

fn is_operator_start(byte: u8) -> bool {
    matches!(byte, b'<' | b'>' | b'|' | b'&' | b';' | b'(' | b')')
}

/// The length of the text before the first byte that `ends` it and has no backslash before it.
fn run_length(text: &[u8], ends: impl Fn(u8) -> bool) -> usize {
    let mut at = 0;
    while at < text.len() && !ends(text[at]) {
        at += if text[at] == b'\\' { 2 } else { 1 };
    }
    at.min(text.len())
}

impl Draft {
    fn finish(self) -> Word {
        let kind = match self.paths[..] {
            _ if self.has_wildcard => {
                WordKind::Pattern { glob: self.pattern(), holds_path: !self.paths.is_empty() }
            }
            [] if self.quoted.is_empty() => WordKind::Plain,
            [] => WordKind::Quoted,
            [(ref place, path)] if place.len() == self.text.len() && self.ends_in_dir => WordKind::Dir(path),
            [(ref place, path)] if place.len() == self.text.len() => WordKind::File(path),
            _ => WordKind::WithPaths(self.paths.into_vec()),
        };
        Word { text: self.text, kind }
    }

    fn pattern(&self) -> Vec<u8> {
        let mut pattern = Vec::with_capacity(self.text.len());
        let mut done = 0;
        for range in &self.quoted {
            pattern.extend_from_slice(&self.text[done..range.start]);
            pattern.extend(crate::os::glob::escape(&self.text[range.clone()]));
            done = range.end;
        }
        pattern.extend_from_slice(&self.text[done..]);
        pattern
    }
}
