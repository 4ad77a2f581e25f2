//! Glob expansion and directory listings, read through the observer. Wildcards never follow symbolic links.

mod braces;
mod options;
mod pattern;
mod walk;

use std::fmt;

use bstr::BString;

use crate::fs::{Entry, EntryKind, NameFilter, Observer, PathId, SEPARATOR, Symbol};
use crate::os::ops;
use options::NoMatch;
pub use options::Options;
pub use pattern::Pattern;
use pattern::is_special;
pub use walk::{list, subdirs};

#[derive(Debug)]
pub enum Error {
    NoMatch(BString),
    UnclosedBrace(BString),
    TooManyAlternatives(BString),
    UnknownUser(BString),
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Error::NoMatch(pattern) => write!(out, "no file matches `{pattern}`"),
            Error::UnclosedBrace(pattern) => write!(out, "a `{{` is not closed in `{pattern}`"),
            Error::TooManyAlternatives(pattern) => {
                write!(out, "the braces in `{pattern}` make more than {} names", braces::LIMIT)
            }
            Error::UnknownUser(name) => write!(out, "`~{name}` names no user"),
        }
    }
}

/// A name that a pattern expanded to. One without wildcards need not exist.
#[derive(Clone, Debug)]
pub struct Match {
    pub path: PathId,
    /// The name as the pattern spelled it, for a command line.
    pub text: Vec<u8>,
    /// Known if the name came from a listing.
    kind: Option<EntryKind>,
}

impl Match {
    pub fn is_dir(&self, observer: &Observer) -> bool {
        self.kind.map_or_else(|| observer.kind(self.path).is_dir(), |kind| kind == EntryKind::Directory)
    }

    fn spell(&self, name: &[u8]) -> Vec<u8> {
        let needs_separator = self.text.last().is_some_and(|last| !crate::fs::is_separator(*last));
        [&self.text, &[SEPARATOR][..usize::from(needs_separator)], name].concat()
    }

    fn join(&self, name: &[u8]) -> Match {
        Match { path: self.path.join(name), text: self.spell(name), kind: None }
    }

    fn child(&self, entry: &Entry) -> Match {
        let path = self.path.child(Symbol::new(&entry.name));
        Match { path, text: self.spell(&entry.name), kind: Some(entry.kind) }
    }
}

/// The pattern that matches just `text`.
pub fn escape(text: &[u8]) -> Vec<u8> {
    let mut pattern = Vec::with_capacity(text.len());
    for &byte in text {
        if is_special(byte) {
            pattern.push(b'\\');
        }
        pattern.push(byte);
    }
    pattern
}

fn unescape(mut pattern: &[u8], escapes: bool) -> Vec<u8> {
    let mut text = Vec::with_capacity(pattern.len());
    while let Some((&byte, rest)) = pattern.split_first() {
        let hidden = rest.first().filter(|next| escapes && byte == b'\\' && is_special(**next));
        text.push(*hidden.unwrap_or(&byte));
        pattern = &rest[usize::from(hidden.is_some())..];
    }
    text
}

/// Expands braces, a leading tilde and wildcards. Alternatives keep their order; the matches of each are sorted.
pub fn expand(
    pattern: &[u8],
    cwd: PathId,
    options: &Options,
    observer: &Observer,
) -> Result<Vec<Match>, Error> {
    let alternatives = if options.no_braces {
        vec![pattern.to_vec()]
    } else {
        braces::expand(pattern, !options.no_escapes)?
    };
    let search = Search { cwd, options, observer };
    let mut matches = Vec::new();
    for alternative in alternatives {
        search.expand(&alternative, &mut matches)?;
    }
    Ok(matches)
}

struct Search<'a> {
    cwd: PathId,
    options: &'a Options,
    observer: &'a Observer,
}

impl Search<'_> {
    fn expand(&self, pattern: &[u8], matches: &mut Vec<Match>) -> Result<(), Error> {
        let escapes = !self.options.no_escapes;
        let (home, rest) = self.split_home(pattern)?;
        let parts = split_components(rest, escapes);
        let components: Vec<Pattern> = parts.iter().map(|part| Pattern::parse(part, escapes)).collect();
        let fixed: Vec<Vec<u8>> = components.iter().map_while(Pattern::literal).collect();
        let literal = |parts: &[Vec<u8>]| {
            let text = [home.as_slice(), &parts.join(&b'/')].concat();
            Match { path: self.cwd.join(&text), text, kind: None }
        };
        let as_written = || literal(&[unescape(rest, escapes)]);
        if fixed.len() == components.len() {
            matches.push(Match { path: literal(&fixed).path, ..as_written() });
            return Ok(());
        }
        let start = literal(&[fixed.as_slice(), &[Vec::new()]].concat());
        let mut found = self.descend(start, &components[fixed.len()..]);
        match self.options.no_match {
            NoMatch::Fail if found.is_empty() => return Err(Error::NoMatch(pattern.into())),
            NoMatch::Keep if found.is_empty() => matches.push(as_written()),
            _ => matches.append(&mut found),
        }
        Ok(())
    }

    /// The directory that a leading `~` or `~user` stands for, if there is one, and the rest of the pattern.
    fn split_home<'p>(&self, pattern: &'p [u8]) -> Result<(Vec<u8>, &'p [u8]), Error> {
        let Some(after) = pattern.strip_prefix(b"~") else { return Ok((Vec::new(), pattern)) };
        let end = after.iter().position(|byte| matches!(byte, b'/' | b'\\')).unwrap_or(after.len());
        let (user, rest) = after.split_at(end);
        if user.is_empty() {
            let home = ops::home_directory(self.observer);
            return Ok(home.map_or((Vec::new(), pattern), |home| (home, rest)));
        }
        let home = ops::accounts::user_by_name(user).map(|account| account.home);
        self.observer.answer(home.as_deref().unwrap_or_default());
        Ok((home.ok_or_else(|| Error::UnknownUser(user.into()))?, rest))
    }

    fn descend(&self, start: Match, components: &[Pattern]) -> Vec<Match> {
        let mut level = vec![start];
        for (index, component) in components.iter().enumerate() {
            let is_last = index + 1 == components.len();
            level = match component.literal() {
                Some(name) => level.iter().map(|dir| dir.join(&name)).collect(),
                None => level.iter().flat_map(|dir| self.matches_in(dir, component, is_last)).collect(),
            };
        }
        level.retain(|found| found.kind.is_some() || self.observer.exists(found.path));
        level.retain(|found| self.options.wants(|| found.is_dir(self.observer)));
        level
    }

    fn matches_in(&self, dir: &Match, pattern: &Pattern, is_last: bool) -> Vec<Match> {
        let directories_only = !is_last || self.options.directories_only;
        let filter = NameFilter { directories_only, ..pattern.name_filter() };
        let entries =
            self.options.visible_entries(dir.path, &filter, pattern.starts_with_dot(), self.observer);
        entries
            .iter()
            .filter(|entry| is_last || entry.kind == EntryKind::Directory)
            .filter(|entry| pattern.matches(&entry.name) && self.options.allows(&entry.name))
            .map(|entry| dir.child(entry))
            .collect()
    }
}

/// Splits at `/`, and at each `\` that hides nothing. Only a leading separator gives an empty component.
fn split_components(pattern: &[u8], escapes: bool) -> Vec<&[u8]> {
    let mut components = Vec::new();
    let (mut start, mut at) = (0, 0);
    while let Some(&byte) = pattern.get(at) {
        if escapes && byte == b'\\' && pattern.get(at + 1).is_some_and(|next| is_special(*next)) {
            at += 1;
        } else if matches!(byte, b'/' | b'\\') {
            if at > start || components.iter().all(|earlier: &&[u8]| earlier.is_empty()) {
                components.push(&pattern[start..at]);
            }
            start = at + 1;
        }
        at += 1;
    }
    if start < pattern.len() || components.iter().all(|earlier| earlier.is_empty()) {
        components.push(&pattern[start..]);
    }
    components
}

#[cfg(test)]
mod tests {
    use super::{Observer, Options, PathId, escape, expand};

    fn names(pattern: &[u8], letters: &str) -> String {
        let folder = tempfile::tempdir().unwrap();
        for file in ["a.c", "b.h", ".rc", "x[1].c", "sub/c.c", "sub/d.h", "top/c.c"] {
            let path = folder.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, "").unwrap();
        }
        let mut options = Options::default();
        options.apply(letters.as_bytes());
        let cwd = PathId::from_path(folder.path()).unwrap();
        match expand(pattern, cwd, &options, &Observer::standalone()) {
            Ok(found) => {
                let texts: Vec<_> = found.into_iter().map(|name| name.text).collect();
                String::from_utf8(texts.join(&b' ')).unwrap().replace('\\', "/")
            }
            Err(error) => error.to_string(),
        }
    }

    #[test]
    fn matches_keep_the_spelling_of_the_pattern() {
        assert_eq!(names(b"./sub/../*.h", ""), "./sub/../b.h");
        assert_eq!(names(b"*/c.c", ""), "sub/c.c top/c.c");
        assert_eq!(names(b"*/d.h", ""), "sub/d.h");
        assert_eq!(names(b"{z,sub/*}.c", ""), "z.c sub/c.c");
    }

    #[test]
    fn escaped_text_is_no_pattern() {
        assert_eq!(names(&[escape(b"x[1]").as_slice(), b"*"].concat(), ""), "x[1].c");
        assert_eq!(names(&escape(b"~{a,b}*"), ""), "~{a,b}*");
    }

    #[test]
    fn the_last_option_decides_about_a_pattern_without_a_match() {
        assert_eq!(names(b"*.z", ""), "no file matches `*.z`");
        assert_eq!(names(b"*.z", "in"), "*.z");
        assert_eq!(names(b"*.z", "ni"), "");
    }
}
