//! From the words of a rule to targets, and from targets back to values.

use super::{Project, mount, scoped};
use crate::eval::{Bytes, Cx, Result, Scope, Value, split_words};
use crate::fs::{Observer, PathId, Symbol};
use crate::target::{Target, TargetKind};

const PHONY_FOLDER: &str = "/.PHONY/";

/// A name as it is written. Only text can be phony or a pattern.
#[derive(Clone)]
pub enum Word {
    Node(PathId),
    Text(Bytes),
}

impl Word {
    pub fn split(cx: &mut Cx<'_>, value: &Value) -> Result<Vec<Word>> {
        if let Value::Text(text) = value {
            return Ok(split_words(text).map(|word| Word::Text(Bytes::new(word))).collect());
        }
        let mut words = Vec::new();
        for element in &cx.elements(value)? {
            match cx.single(element)? {
                Value::File(path) | Value::Dir(path) => words.push(Word::Node(path)),
                other => {
                    words.extend(Some(cx.string(&other)?).filter(|text| !text.is_empty()).map(Word::Text))
                }
            }
        }
        Ok(words)
    }

    /// The text, if it holds a `%`.
    pub fn wild(&self) -> Option<&Bytes> {
        match self {
            Word::Text(text) if super::pattern::is_wild(text) => Some(text),
            _ => None,
        }
    }

    pub fn text(&self, cwd: PathId) -> Bytes {
        match self {
            Word::Node(path) => path.relative_to(cwd).into(),
            Word::Text(text) => text.clone(),
        }
    }

    pub fn path(&self, cwd: PathId) -> PathId {
        match self {
            Word::Node(path) => *path,
            Word::Text(text) => cwd.join(text),
        }
    }
}

/// Reads names as one scope does.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub project: &'a Project,
    pub scope: &'a Scope,
    pub observer: &'a Observer,
}

impl<'a> Names<'a> {
    pub fn of(project: &'a Project, cx: &'a Cx<'_>) -> Names<'a> {
        Names { project, scope: cx.scope(), observer: cx.observer() }
    }

    pub fn word(self, word: &Word) -> Result<Target> {
        match word {
            Word::Node(path) => Ok(node(*path)),
            Word::Text(text) => self.text(text),
        }
    }

    pub fn text(self, text: &[u8]) -> Result<Target> {
        match self.phony(text) {
            Some(phony) => Ok(phony),
            None => mount::resolve(self.project, self.scope, self.observer, self.scope.cwd().join(text))
                .map(Target::file),
        }
    }

    fn phony(self, text: &[u8]) -> Option<Target> {
        let cwd = self.scope.cwd();
        match text {
            [b'/', b'.', ..] if text.starts_with(PHONY_FOLDER.as_bytes()) => {
                Some(Target::phony(cwd.join(text)))
            }
            [b'.', b'P', b'H', b'O', b'N', b'Y', b'/', rest @ ..] => Some(Target::phony(cwd.join(rest))),
            [b'<', shown @ .., b'>'] => Some(Target::phony(cwd.join(shown)))
                .filter(|&phony| self.project.tables().is_phony(phony.path.name())),
            _ if text.contains(&b'/') => None,
            _ => {
                let name = self.project.tables().phony_named(text)?;
                let is_local = scoped::is_phony(self.scope, name);
                Some(if is_local { Target::phony(cwd.join(text)) } else { global_phony(name, cwd) })
            }
        }
    }
}

/// A file value is phony only if it lies in a folder `.PHONY`.
pub fn node(path: PathId) -> Target {
    let folder = path.dir();
    match folder.name().bytes() {
        b".PHONY" if folder.dir().parent().is_none() => Target::phony(path),
        b".PHONY" => Target::phony(folder.dir().child(path.name())),
        _ => Target::file(path),
    }
}

/// The targets that the words of `value` name.
pub fn targets(project: &Project, cx: &mut Cx<'_>, value: &Value) -> Result<Vec<Target>> {
    Word::split(cx, value)?.iter().map(|word| Names::of(project, cx).word(word)).collect()
}

/// The phony target that stands for `name` in every directory that declares it. `anywhere` supplies the drive.
pub fn global_phony(name: Symbol, anywhere: PathId) -> Target {
    Target::phony(anywhere.join(PHONY_FOLDER).join(name))
}

/// As in OMake, a phony target reads `<name>`, so that no command takes it for a file.
pub fn value_of(target: Target, cwd: PathId) -> Value {
    match target.kind {
        TargetKind::File => Value::File(target.path),
        TargetKind::Value => Value::File(super::scan::split_owner(target.path).0),
        TargetKind::Phony => {
            let is_global = target == global_phony(target.path.name(), cwd);
            let name =
                if is_global { target.path.name().bytes().to_vec() } else { target.path.relative_to(cwd) };
            Value::Data(Bytes::concat(&[b"<", &name, b">"]))
        }
    }
}

/// An array in the order of the names, without repeats.
pub fn sorted_array(mut targets: Vec<Target>, cwd: PathId) -> Value {
    targets.sort_unstable_by(|left, right| left.cmp_names(*right));
    targets.dedup();
    Value::array(targets.into_iter().map(|target| value_of(target, cwd)))
}
