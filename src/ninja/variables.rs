//! Looking up variables: `$in` and `$out`, then the edge's own, its rule's, and last its file's.

use std::borrow::Cow;

use bstr::ByteSlice;

use super::command::push_quoted;
use super::lexer::{Result, expand};
use super::manifest::{Edge, List, Manifest, Name};
use crate::diagnostic::Diagnostic;
use crate::fs::{PathId, Symbol};

/// The variables that a rule may set.
pub const RULE_VARIABLES: [&str; 11] = [
    "command",
    "depfile",
    "deps",
    "description",
    "dyndep",
    "generator",
    "msvc_deps_prefix",
    "pool",
    "restat",
    "rspfile",
    "rspfile_content",
];

/// The last value that `name` is given.
pub fn find<'a, T: AsRef<[u8]>>(variables: &'a [(Symbol, T)], name: &[u8]) -> Option<&'a [u8]> {
    variables.iter().rfind(|(known, _)| known.bytes() == name).map(|(_, value)| value.as_ref())
}

impl Manifest {
    /// A variable of a file; one that is not set is empty.
    pub fn variable(&self, scope: usize, name: &[u8]) -> &[u8] {
        let value = |name| self.scopes_from(scope).find_map(|scope| scope.variables.get(&name));
        Symbol::existing(name).and_then(value).map_or(&[], Vec::as_slice)
    }

    /// Expands a [`Template`](super::lexer::Template) that stands outside any rule.
    pub fn expand_in<'a>(&self, scope: usize, own: &[(Symbol, Box<[u8]>)], raw: &'a [u8]) -> Cow<'a, [u8]> {
        if !raw.contains(&b'$') {
            return raw.into();
        }
        let mut text = Vec::new();
        expand(raw, &mut text, |name, out| {
            out.extend_from_slice(find(own, name).unwrap_or_else(|| self.variable(scope, name)));
        });
        text.into()
    }

    pub fn variables<'a>(&'a self, edge: &'a Edge) -> Variables<'a> {
        Variables { manifest: self, edge }
    }
}

/// The variables as one edge sees them.
#[derive(Clone, Copy)]
pub struct Variables<'a> {
    manifest: &'a Manifest,
    edge: &'a Edge,
}

struct Expansion<'a> {
    variables: Variables<'a>,
    quotes: bool,
    /// The rule's variables that are being expanded, outermost first.
    open: Vec<Symbol>,
    is_cyclic: bool,
}

impl Variables<'_> {
    /// With file names quoted for the shell.
    pub fn text(self, name: &str) -> Result<Vec<u8>> {
        self.get(name, true)
    }

    pub fn unquoted(self, name: &str) -> Result<Vec<u8>> {
        self.get(name, false)
    }

    pub fn path(self, name: &str) -> Result<Option<PathId>> {
        let text = self.unquoted(name)?;
        Ok((!text.is_empty()).then(|| self.manifest.root.join(text)))
    }

    pub fn is_set(self, name: &str) -> Result<bool> {
        Ok(!self.unquoted(name)?.is_empty())
    }

    fn get(self, name: &str, quotes: bool) -> Result<Vec<u8>> {
        let mut expansion = Expansion { variables: self, quotes, open: Vec::new(), is_cyclic: false };
        let mut text = Vec::new();
        expansion.push(name.as_bytes(), &mut text);
        if expansion.is_cyclic {
            let path = bstr::join(" -> ", expansion.open);
            return Err(Diagnostic::new(format!("cycle in the rule's variables: {}", path.as_bstr())));
        }
        Ok(text)
    }
}

impl Expansion<'_> {
    fn push(&mut self, name: &[u8], out: &mut Vec<u8>) {
        let Variables { manifest, edge } = self.variables;
        let of_rule = || manifest.rules[edge.rule].variables.iter().rfind(|(known, _)| known.bytes() == name);
        match name {
            _ if self.is_cyclic => {}
            b"in" => self.push_names(edge.list(List::Inputs), b' ', out),
            b"in_newline" => self.push_names(edge.list(List::Inputs), b'\n', out),
            b"out" => self.push_names(edge.list(List::Outputs), b' ', out),
            _ if let Some(value) = find(&edge.variables, name) => out.extend_from_slice(value),
            _ if let Some((name, raw)) = of_rule() => {
                // Ninja gives a statement without variables those of its file as its own, whatever its manual says.
                if edge.variables.is_empty()
                    && let Some(value) = manifest.scopes[edge.scope].variables.get(name)
                {
                    return out.extend_from_slice(value);
                }
                self.is_cyclic = self.open.contains(name);
                self.open.push(*name);
                expand(raw, out, |name, out| self.push(name, out));
                if !self.is_cyclic {
                    self.open.pop();
                }
            }
            _ => out.extend_from_slice(manifest.variable(edge.scope, name)),
        }
    }

    fn push_names(&self, names: &[Name], separator: u8, out: &mut Vec<u8>) {
        for (position, name) in names.iter().enumerate() {
            out.extend((position > 0).then_some(separator));
            if self.quotes {
                push_quoted(name.text.bytes(), out);
            } else {
                out.extend_from_slice(name.text.bytes());
            }
        }
    }
}
