//! The words of Ninja's syntax, which build files and dyndep files share.

use std::ops::Range;

use bstr::ByteSlice;

use crate::diagnostic::{Diagnostic, Location, Origin};
use crate::fs::PathId;

pub type Result<T> = std::result::Result<T, Diagnostic>;

/// A path or a value as it is written. Its `$` escapes are known to be well formed.
#[derive(Clone, Copy)]
pub struct Template<'a> {
    pub raw: &'a [u8],
    pub start: usize,
}

impl Template<'_> {
    pub fn span(self) -> Range<usize> {
        self.start..self.start + self.raw.len()
    }
}

fn is_in_short_name(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-')
}

fn is_in_name(byte: u8) -> bool {
    is_in_short_name(byte) || byte == b'.'
}

fn run_of(text: &[u8], belongs: impl Fn(u8) -> bool) -> usize {
    text.iter().position(|&byte| !belongs(byte)).unwrap_or(text.len())
}

enum Escape<'a> {
    Text(&'a [u8]),
    Variable(&'a [u8]),
}

/// What follows a `$`, and its length.
fn escape(text: &[u8]) -> Option<(Escape<'_>, usize)> {
    let joining = |end: usize| Some((Escape::Text(b""), end + run_of(&text[end..], |byte| byte == b' ')));
    match text {
        [b'$' | b' ' | b':', ..] => Some((Escape::Text(&text[..1]), 1)),
        [b'\n', ..] => joining(1),
        [b'\r', b'\n', ..] => joining(2),
        [b'{', rest @ ..] => {
            let (name, after) = rest.split_at(run_of(rest, is_in_name));
            (!name.is_empty() && after.starts_with(b"}")).then_some((Escape::Variable(name), name.len() + 2))
        }
        _ => {
            let name = &text[..run_of(text, is_in_short_name)];
            (!name.is_empty()).then_some((Escape::Variable(name), name.len()))
        }
    }
}

/// Appends what the text of a [`Template`] stands for. `variable` appends the value of a name.
pub fn expand(mut raw: &[u8], out: &mut Vec<u8>, mut variable: impl FnMut(&[u8], &mut Vec<u8>)) {
    while let Some(dollar) = memchr::memchr(b'$', raw) {
        out.extend_from_slice(&raw[..dollar]);
        let Some((escape, length)) = escape(&raw[dollar + 1..]) else { return };
        match escape {
            Escape::Text(text) => out.extend_from_slice(text),
            Escape::Variable(name) => variable(name, out),
        }
        raw = &raw[dollar + 1 + length..];
    }
    out.extend_from_slice(raw);
}

/// Each method also passes the spaces after what it reads.
pub struct Lexer<'a> {
    file: PathId,
    text: &'a [u8],
    at: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(file: PathId, text: &'a [u8]) -> Self {
        Self { file, text, at: 0 }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    pub fn locate(&self, span: Range<usize>) -> Location {
        Location::in_source(Origin::File(self.file), self.text, span)
    }

    #[cold]
    pub fn error(&self, span: Range<usize>, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.locate(span))
    }

    #[cold]
    pub fn expected(&self, what: &str) -> Diagnostic {
        let found = match self.rest() {
            [] => "the end of the file".to_owned(),
            [b'\n', ..] | [b'\r', b'\n', ..] => "the end of the line".to_owned(),
            [b'\t', ..] => "a tab; Ninja files are indented with spaces".to_owned(),
            [b' ', ..] => "an indented line".to_owned(),
            rest => format!("`{}`", rest.chars().next().unwrap_or_default().escape_debug()),
        };
        self.error(self.at..self.at + 1, format!("expected {what}, found {found}"))
    }

    fn advance(&mut self, length: usize) {
        self.at += length;
        loop {
            self.at += match self.rest() {
                [b' ', ..] => 1,
                [b'$', b'\n', ..] => 2,
                [b'$', b'\r', b'\n', ..] => 3,
                _ => return,
            };
        }
    }

    /// At the start of a line: passes comments, and returns the next line without its indentation.
    fn after_comments(&mut self) -> &'a [u8] {
        loop {
            let line = &self.rest()[run_of(self.rest(), |byte| byte == b' ')..];
            if !line.starts_with(b"#") {
                return line;
            }
            self.at = self.text.len() - memchr::memchr(b'\n', line).map_or(0, |end| line.len() - end - 1);
        }
    }

    /// The first word of the next statement, or `None` at the end of the file.
    pub fn statement(&mut self) -> Result<Option<Template<'a>>> {
        loop {
            match self.after_comments() {
                [] => return Ok(None),
                [b'\n', rest @ ..] | [b'\r', b'\n', rest @ ..] => self.at = self.text.len() - rest.len(),
                _ => return self.name("a statement").map(Some),
            }
        }
    }

    /// Passes the rest of a statement, with its indented block, without looking into it.
    pub fn skip_statement(&mut self) {
        while let Some(end) = memchr::memchr(b'\n', self.rest()) {
            let line = &self.rest()[..end];
            let dollars = line.strip_suffix(b"\r").unwrap_or(line).iter().rev().take_while(|&&it| it == b'$');
            let goes_on = dollars.count() % 2 == 1;
            self.at += end + 1;
            if goes_on {
                continue;
            }
            self.after_comments();
            if !self.rest().starts_with(b" ") {
                return;
            }
        }
        self.at = self.text.len();
    }

    /// The next `name = value` of an indented block.
    pub fn binding(&mut self) -> Result<Option<(Template<'a>, Template<'a>)>> {
        let is_blank = matches!(self.after_comments(), [] | [b'\n', ..] | [b'\r', b'\n', ..]);
        if is_blank || !self.rest().starts_with(b" ") {
            return Ok(None);
        }
        self.advance(0);
        Ok(Some((self.name("a variable's name")?, self.value()?)))
    }

    pub fn name(&mut self, what: &str) -> Result<Template<'a>> {
        let name = Template { raw: &self.rest()[..run_of(self.rest(), is_in_name)], start: self.at };
        if name.raw.is_empty() {
            return Err(self.expected(what));
        }
        self.advance(name.raw.len());
        Ok(name)
    }

    /// Reads `mark` if it comes next. `|` is not the start of `||` or `|@`.
    pub fn eat(&mut self, mark: &str) -> bool {
        let length = if matches!(self.rest(), [b'|', b'|' | b'@', ..]) { 2 } else { 1 };
        let found = self.rest().get(..length) == Some(mark.as_bytes());
        if found {
            self.advance(length);
        }
        found
    }

    pub fn expect(&mut self, mark: &str) -> Result<()> {
        if self.eat(mark) { Ok(()) } else { Err(self.expected(&format!("`{mark}`"))) }
    }

    pub fn end_of_line(&mut self) -> Result<()> {
        self.at += match self.rest() {
            [] => 0,
            [b'\n', ..] => 1,
            [b'\r', b'\n', ..] => 2,
            _ => return Err(self.expected("the end of the line")),
        };
        Ok(())
    }

    /// Reads up to the first byte that `find_stop` finds and that is no `$`.
    fn template(&mut self, find_stop: impl Fn(&[u8]) -> Option<usize>) -> Result<Template<'a>> {
        let start = self.at;
        loop {
            self.at += find_stop(self.rest()).unwrap_or(self.rest().len());
            let [b'$', escaped @ ..] = self.rest() else {
                return Ok(Template { raw: &self.text[start..self.at], start });
            };
            let bad = || {
                self.error(self.at..self.at + 1, "bad `$` escape").with_help("a plain `$` is written `$$`")
            };
            self.at += 1 + escape(escaped).ok_or_else(bad)?.1;
        }
    }

    /// `= value`, and the end of its line.
    pub fn value(&mut self) -> Result<Template<'a>> {
        self.expect("=")?;
        let value = self.template(|text| memchr::memchr3(b'$', b'\n', b'\r', text))?;
        self.end_of_line().map(|()| value)
    }

    /// Adds the paths that come next to `paths`, and says how many that has then.
    pub fn paths(&mut self, paths: &mut Vec<Template<'a>>) -> Result<usize> {
        let stops = |byte: &u8| matches!(byte, b'$' | b' ' | b':' | b'|' | b'\n' | b'\r' | 0);
        loop {
            let path = self.template(|text| text.iter().position(stops))?;
            if path.raw.is_empty() {
                return Ok(paths.len());
            }
            paths.push(path);
            self.advance(0);
        }
    }

    /// Like [`Self::paths`], for a list that is there only if `mark` comes next.
    pub fn paths_after(&mut self, mark: &str, paths: &mut Vec<Template<'a>>) -> Result<usize> {
        if self.eat(mark) { self.paths(paths) } else { Ok(paths.len()) }
    }
}
