//! The expressions of `test` and `find`.

use std::borrow::Cow;
use std::cmp::Ordering;

use bstr::BStr;

use super::{Access, Error, FileKind, Status, os};
use crate::fs::{EntryKind, Observer, PathId};
use crate::os::glob::Pattern;

const MAX_NESTING: usize = 200;
/// Stands for the file that `find` is looking at.
const CURRENT: &[u8] = b"{}";

type NameTest = Box<dyn Fn(&[u8]) -> bool>;

/// Turns the operand of `-regex` into a test of names, or says what is wrong with it.
pub type RegexCompiler<'a> = &'a dyn Fn(&[u8]) -> Result<NameTest, String>;

/// Gives the file that stands for a path.
pub type Mounted<'a> = &'a dyn Fn(PathId) -> PathId;

/// `test EXPRESSION`. An empty expression is false.
pub fn test(args: &[Vec<u8>], cwd: PathId, observer: &Observer, mounted: Mounted<'_>) -> Result<bool, Error> {
    let subject = Subject { cwd, observer, mounted, current: None };
    Ok(!args.is_empty() && Expression::parse(args, None)?.holds(&subject))
}

pub(super) enum Expression<'a> {
    Any(Vec<Expression<'a>>),
    All(Vec<Expression<'a>>),
    Not(Box<Expression<'a>>),
    Constant(bool),
    NonEmpty(&'a [u8]),
    Equal(&'a [u8], &'a [u8]),
    /// The letter of an operator such as `-f`, and its operand.
    File(u8, &'a [u8]),
    SameFile(&'a [u8], &'a [u8]),
    Newer(&'a [u8], &'a [u8]),
    Name(NameTest),
}

/// What an expression is asked about.
pub(super) struct Subject<'a> {
    pub cwd: PathId,
    pub observer: &'a Observer,
    pub mounted: Mounted<'a>,
    pub current: Option<(PathId, EntryKind)>,
}

impl<'a> Expression<'a> {
    /// `-name` and `-regex` are operators only if `regex` is given.
    pub fn parse(args: &'a [Vec<u8>], regex: Option<RegexCompiler<'_>>) -> Result<Self, Error> {
        let words: Vec<&[u8]> = args.iter().map(Vec::as_slice).collect();
        let mut parser = Parser { rest: &words, regex };
        let expression = parser.disjunction(0)?;
        match parser.rest.first() {
            Some(word) => Err(Error(format!("unexpected `{}` in the expression", BStr::new(word)))),
            None => Ok(expression),
        }
    }

    fn negated(self) -> Self {
        Expression::Not(Box::new(self))
    }

    pub fn holds(&self, subject: &Subject<'_>) -> bool {
        match self {
            Expression::Any(terms) => terms.iter().any(|term| term.holds(subject)),
            Expression::All(terms) => terms.iter().all(|term| term.holds(subject)),
            Expression::Not(term) => !term.holds(subject),
            Expression::Constant(truth) => *truth,
            Expression::NonEmpty(word) => !word.is_empty(),
            Expression::Equal(left, right) => subject.text(left) == subject.text(right),
            Expression::File(operator, name) => !name.is_empty() && subject.file_is(*operator, name),
            Expression::SameFile(left, right) => subject
                .compare(left, right, |a, b| a.is_same_file(b) || subject.path(left) == subject.path(right)),
            Expression::Newer(left, right) => subject.compare(left, right, |a, b| a.modified > b.modified),
            Expression::Name(matches) => {
                subject.current.is_some_and(|(path, _)| matches(path.name().bytes()))
            }
        }
    }
}

impl Subject<'_> {
    fn current_for(&self, word: &[u8]) -> Option<(PathId, EntryKind)> {
        self.current.filter(|_| word == CURRENT)
    }

    fn text<'w>(&self, word: &'w [u8]) -> Cow<'w, [u8]> {
        self.current_for(word).map_or(word.into(), |(path, _)| path.relative_to(self.cwd).into())
    }

    fn path(&self, word: &[u8]) -> PathId {
        self.current_for(word).map_or_else(|| (self.mounted)(self.cwd.join(word)), |(path, _)| path)
    }

    /// For what the observer's record cannot check by itself.
    fn reported(&self, truth: bool) -> bool {
        self.observer.answer(&[truth.into()]);
        truth
    }

    fn compare(&self, left: &[u8], right: &[u8], relation: impl Fn(&Status, &Status) -> bool) -> bool {
        let statuses = Status::of(self.path(left)).ok().zip(Status::of(self.path(right)).ok());
        self.reported(statuses.is_some_and(|(left, right)| relation(&left, &right)))
    }

    fn file_is(&self, operator: u8, name: &[u8]) -> bool {
        let path = self.path(name);
        let listed = self.current_for(name).map(|(_, kind)| kind);
        match (operator, listed) {
            (b'h' | b'L', Some(kind)) => kind == EntryKind::Symlink,
            (b'h' | b'L', None) => {
                self.reported(Status::of_link(path).is_ok_and(|it| it.kind == FileKind::Link))
            }
            (b'f', Some(kind)) if kind != EntryKind::Symlink => kind == EntryKind::File,
            (b'd', Some(kind)) if kind != EntryKind::Symlink => kind == EntryKind::Directory,
            (b'e', _) => self.observer.exists(path),
            (b'f', _) => self.observer.kind(path).is_file(),
            (b'd', _) => self.observer.kind(path).is_dir(),
            (b'x', _) if self.observer.kind(path).is_file() => self.observer.is_executable(path),
            _ => self.observer.exists(path) && self.reported(has_property(operator, path)),
        }
    }
}

fn has_property(operator: u8, path: PathId) -> bool {
    Status::of(path).is_ok_and(|status| match operator {
        b'b' => status.kind == FileKind::BlockDevice,
        b'c' => status.kind == FileKind::CharacterDevice,
        b'p' => status.kind == FileKind::Fifo,
        b'S' => status.kind == FileKind::Socket,
        b'u' => status.permissions & 0o4000 != 0,
        b'g' => status.permissions & 0o2000 != 0,
        b'k' => status.permissions & 0o1000 != 0,
        b'O' => status.user == os::effective_ids().0,
        b'G' => status.group == os::effective_ids().1,
        b's' => status.size > 0,
        b'r' => os::may_access(path, Access::Read),
        b'w' => os::may_access(path, Access::Write),
        _ => os::may_access(path, Access::Execute),
    })
}

struct Parser<'w, 'a> {
    rest: &'w [&'a [u8]],
    regex: Option<RegexCompiler<'w>>,
}

impl<'a> Parser<'_, 'a> {
    fn accept(&mut self, word: &[u8]) -> bool {
        let found = self.rest.first() == Some(&word);
        self.rest = &self.rest[usize::from(found)..];
        found
    }

    fn next(&mut self) -> Result<&'a [u8], Error> {
        self.rest.split_off_first().copied().ok_or_else(|| Error("the expression ends too early".into()))
    }

    fn disjunction(&mut self, depth: usize) -> Result<Expression<'a>, Error> {
        let mut alternatives = Vec::new();
        loop {
            let mut terms = vec![self.term(depth)?];
            while self.accept(b"-a") {
                terms.push(self.term(depth)?);
            }
            alternatives.push(Expression::All(terms));
            if !self.accept(b"-o") {
                return Ok(Expression::Any(alternatives));
            }
        }
    }

    fn term(&mut self, depth: usize) -> Result<Expression<'a>, Error> {
        if depth > MAX_NESTING {
            return Err(Error(format!("the expression is nested more than {MAX_NESTING} deep")));
        }
        if let Some(comparison) = self.comparison()? {
            return Ok(comparison);
        }
        let word = self.next()?;
        Ok(match word {
            _ if self.rest.is_empty() => Expression::NonEmpty(word),
            b"!" => self.term(depth + 1)?.negated(),
            b"(" => {
                let inner = self.disjunction(depth + 1)?;
                if !self.accept(b")") {
                    return Err(Error("a `(` in the expression is not closed".into()));
                }
                inner
            }
            b"-n" => Expression::NonEmpty(self.next()?),
            b"-z" => Expression::NonEmpty(self.next()?).negated(),
            [b'-', operator] if b"bcdefgGhkLOprsSuwx".contains(operator) => {
                Expression::File(*operator, self.next()?)
            }
            b"-name" if self.regex.is_some() => {
                let pattern = Pattern::new(self.next()?);
                Expression::Name(Box::new(move |name| pattern.matches(name)))
            }
            b"-regex" if let Some(compile) = self.regex => {
                Expression::Name(compile(self.next()?).map_err(Error)?)
            }
            _ => Expression::NonEmpty(word),
        })
    }

    /// An infix operator binds first, so that `-f = -f` compares strings.
    fn comparison(&mut self) -> Result<Option<Expression<'a>>, Error> {
        let [left, operator, right, ref rest @ ..] = *self.rest else { return Ok(None) };
        let expression = match operator {
            b"=" => Expression::Equal(left, right),
            b"!=" => Expression::Equal(left, right).negated(),
            b"-ef" => Expression::SameFile(left, right),
            b"-nt" => Expression::Newer(left, right),
            b"-ot" => Expression::Newer(right, left),
            _ => {
                let Some(relation) = relation(if left == b"-l" { right } else { operator }) else {
                    return Ok(None);
                };
                let left = self.integer()?;
                self.next()?;
                return Ok(Some(Expression::Constant(relation(left.cmp(&self.integer()?)))));
            }
        };
        self.rest = rest;
        Ok(Some(expression))
    }

    fn integer(&mut self) -> Result<i128, Error> {
        if self.accept(b"-l") {
            return Ok(self.next()?.len() as i128);
        }
        let word = self.next()?;
        parse_integer(word).ok_or_else(|| Error(format!("`{}` is not an integer", BStr::new(word))))
    }
}

fn relation(operator: &[u8]) -> Option<fn(Ordering) -> bool> {
    Some(match operator {
        b"-eq" => Ordering::is_eq,
        b"-ne" => Ordering::is_ne,
        b"-lt" => Ordering::is_lt,
        b"-le" => Ordering::is_le,
        b"-gt" => Ordering::is_gt,
        b"-ge" => Ordering::is_ge,
        _ => return None,
    })
}

fn parse_integer(word: &[u8]) -> Option<i128> {
    let text = str::from_utf8(word).ok()?.replace('_', "").to_ascii_lowercase();
    let (sign, magnitude) = text.strip_prefix('-').map_or((1, text.as_str()), |magnitude| (-1, magnitude));
    let (radix, digits) = [("0x", 16), ("0o", 8), ("0b", 2), ("", 10)]
        .into_iter()
        .find_map(|(prefix, radix)| Some((radix, magnitude.strip_prefix(prefix)?)))?;
    u64::from_str_radix(digits, radix).ok().map(|magnitude| sign * i128::from(magnitude))
}

#[cfg(test)]
mod tests {
    use super::{Observer, PathId, test};

    fn outcome(line: &str) -> String {
        let args: Vec<Vec<u8>> = line.split_whitespace().map(Into::into).collect();
        let result = test(&args, PathId::current_dir().unwrap(), &Observer::standalone(), &|path| path);
        result.map_or_else(|error| error.to_string(), |truth| truth.to_string())
    }

    #[test]
    fn operators_in_operand_position_are_words() {
        for line in ["-f = -f", "-n", "! a = b", "( a )", "5 -eq -l hello", "-0x10 -lt -0b11"] {
            assert_eq!(outcome(line), "true", "{line}");
        }
        assert_eq!(outcome("! a = b -a a = b"), "false");
        assert_eq!(outcome(""), "false");
    }

    #[test]
    fn malformed_expressions_are_explained() {
        assert_eq!(outcome("a == a"), "unexpected `==` in the expression");
        assert_eq!(outcome("a -lt 3"), "`a` is not an integer");
        assert_eq!(outcome("( a = a"), "a `(` in the expression is not closed");
        assert_eq!(outcome("a -a"), "the expression ends too early");
        assert_eq!(outcome(&"( ".repeat(100_000)), "the expression is nested more than 200 deep");
    }
}
