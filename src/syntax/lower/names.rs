//! Decides the namespace of each name: that of its qualifier, or else of its latest definition above.

use rustc_hash::FxHashMap;

use super::Lowerer;
use crate::fs::Symbol;
use crate::syntax::tree::{Namespace, Path, Variable};

/// What the lines so far have said about names. A prompt keeps it from one input to the next.
#[derive(Default)]
pub struct Names {
    known: FxHashMap<Symbol, Namespace>,
    /// Each declaration, with what it hid.
    history: Vec<(Symbol, Option<Namespace>)>,
    pub(super) is_program: bool,
    /// In the standard library parameters are private, so that they hide no variable from a project's code.
    pub is_library: bool,
}

impl Names {
    pub(super) fn declare(&mut self, name: Symbol, namespace: Namespace) {
        let hidden = self.known.insert(name, namespace);
        self.history.push((name, hidden));
    }

    pub(super) fn mark(&self) -> usize {
        self.history.len()
    }

    /// Forgets the declarations since `mark`, and returns them in order.
    pub(super) fn roll_back(&mut self, mark: usize) -> Vec<(Symbol, Namespace)> {
        let mut declared = Vec::new();
        for (name, hidden) in self.history.drain(mark..).rev() {
            let namespace = match hidden {
                Some(hidden) => self.known.insert(name, hidden),
                None => self.known.remove(&name),
            };
            declared.extend(namespace.map(|namespace| (name, namespace)));
        }
        declared.reverse();
        declared
    }
}

/// A dotted name, taken apart.
pub struct Dotted {
    pub qualifier: Option<Namespace>,
    pub is_curried: bool,
    pub name: Symbol,
    pub fields: Box<[Symbol]>,
}

/// The namespace that a word before a dot stands for; `Some(None)` for a qualifier that names none.
pub fn qualifier(word: &[u8]) -> Option<Option<Namespace>> {
    match word {
        b"private" => Some(Some(Namespace::Private)),
        b"this" | b"protected" => Some(Some(Namespace::This)),
        b"public" => Some(Some(Namespace::Public)),
        b"global" => Some(Some(Namespace::Global)),
        b"const" | b"auto" | b"curry" | b"static" => Some(None),
        _ => None,
    }
}

impl Dotted {
    pub fn parse(mut text: &[u8]) -> Dotted {
        let (mut namespace, mut is_curried) = (None, false);
        while let Some(dot) = memchr::memchr(b'.', text)
            && let Some(named) = qualifier(&text[..dot])
        {
            is_curried |= text.starts_with(b"curry");
            namespace = named.or(namespace);
            text = &text[dot + 1..];
        }
        let mut names = text.split(|&byte| byte == b'.').map(Symbol::new);
        let name = names.next().unwrap_or_else(|| Symbol::new(""));
        Dotted { qualifier: namespace, is_curried, name, fields: names.collect() }
    }

    /// The path, in `namespace` unless it has a qualifier.
    pub fn into_path(self, namespace: Namespace) -> Path {
        Path {
            root: Variable { name: self.name, namespace: self.qualifier.unwrap_or(namespace) },
            fields: self.fields,
        }
    }
}

/// `$@`, `$1` and their like, which rules and matches define.
fn is_automatic(name: Symbol) -> bool {
    matches!(name.bytes(), b"@" | b"<" | b">" | b"^" | b"+" | b"*" | b"&")
        || name.bytes().iter().all(u8::is_ascii_digit)
}

impl Lowerer<'_> {
    fn known(&self, name: Symbol) -> Option<Namespace> {
        self.names.known.get(&name).copied().or(is_automatic(name).then_some(Namespace::Public))
    }

    pub(super) fn path_to_read(&self, text: &[u8]) -> Path {
        let dotted = Dotted::parse(text);
        let unknown = if self.context.in_object { Namespace::Member } else { Namespace::Global };
        let namespace = self.known(dotted.name).unwrap_or(unknown);
        dotted.into_path(namespace)
    }

    /// The place of a definition. An update changes a variable that exists, wherever that is.
    pub(super) fn path_to_define(&self, text: &[u8], is_update: bool) -> Path {
        let dotted = Dotted::parse(text);
        let (known, forced) = (self.known(dotted.name), self.context.forced);
        let namespace = match is_update || !dotted.fields.is_empty() {
            true => known.or(forced.filter(|&forced| forced != Namespace::Private)),
            false => forced.or(known),
        };
        dotted.into_path(namespace.unwrap_or(Namespace::Global))
    }

    pub(super) fn declare(&mut self, variable: Variable) {
        self.names.declare(variable.name, variable.namespace);
    }
}
