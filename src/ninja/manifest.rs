//! What a Ninja file and those that it includes say, as plain data.

use std::ops::Range;

use bstr::ByteSlice;
use rustc_hash::FxHashMap;

use crate::diagnostic::{Diagnostic, Location, Origin, near_miss};
use crate::engine::Pool;
use crate::fs::{PathId, Symbol};

pub const CONSOLE_POOL: &[u8] = b"console";

/// A file, and how a build statement spells it. Two spellings of one path are one file.
#[derive(Clone, Copy)]
pub struct Name {
    pub path: PathId,
    pub text: Symbol,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct EdgeId(pub usize);

/// A file's variables and rules. `subninja` opens a new one.
#[derive(Default)]
pub struct Scope {
    pub parent: Option<usize>,
    pub variables: FxHashMap<Symbol, Vec<u8>>,
    pub rules: FxHashMap<Symbol, usize>,
}

pub struct Rule {
    pub name: Symbol,
    /// Not yet expanded.
    pub variables: Vec<(Symbol, Vec<u8>)>,
}

/// The index of the built-in rule `phony`.
pub const PHONY: usize = 0;

/// The lists of a build statement, in the order in which they are written.
#[derive(Clone, Copy)]
pub enum List {
    Outputs,
    ImplicitOutputs,
    Inputs,
    ImplicitInputs,
    OrderOnly,
    Validations,
}

/// A build statement.
pub struct Edge {
    pub rule: usize,
    pub scope: usize,
    pub names: Box<[Name]>,
    /// Where each [`List`] starts in `names`, and where the last ends.
    pub bounds: [usize; 7],
    /// Expanded already.
    pub variables: Box<[(Symbol, Box<[u8]>)]>,
    pub pool: Option<Pool>,
    pub dyndep: Option<PathId>,
    /// Its file among [`Manifest::sources`], and its first output there.
    pub place: (usize, Range<usize>),
}

impl Edge {
    pub fn list(&self, list: List) -> &[Name] {
        self.lists(list, list)
    }

    pub fn lists(&self, first: List, last: List) -> &[Name] {
        &self.names[self.bounds[first as usize]..self.bounds[last as usize + 1]]
    }

    /// There is at least one.
    pub fn outputs(&self) -> &[Name] {
        self.lists(List::Outputs, List::ImplicitOutputs)
    }

    /// Those whose change makes the edge stale.
    pub fn sources(&self) -> &[Name] {
        self.lists(List::Inputs, List::ImplicitInputs)
    }

    pub fn inputs(&self) -> &[Name] {
        self.lists(List::Inputs, List::OrderOnly)
    }

    pub fn is_phony(&self) -> bool {
        self.rule == PHONY
    }

    pub fn uses_console(&self) -> bool {
        self.pool.is_some_and(|pool| pool.name.bytes() == CONSOLE_POOL)
    }
}

/// What the statements say of one path.
#[derive(Clone, Copy, Default)]
pub struct Node {
    pub producer: Option<EdgeId>,
    /// How its producer spells it, or else the first statement that mentions it.
    pub text: Option<Symbol>,
    pub is_input: bool,
}

impl Node {
    pub fn is_mentioned(self) -> bool {
        self.text.is_some()
    }
}

pub struct Manifest {
    /// Where commands run, and what relative paths start from.
    pub root: PathId,
    /// The highest directory that a relative path leads to. It often holds the sources, and `root` within them.
    pub top: PathId,
    /// The first is the main file.
    pub sources: Vec<(PathId, Vec<u8>)>,
    /// The first is the main file's.
    pub scopes: Vec<Scope>,
    pub rules: Vec<Rule>,
    pub edges: Vec<Edge>,
    /// By [`PathId::index`].
    pub nodes: Vec<Node>,
    pub defaults: Vec<Name>,
}

impl Manifest {
    pub fn edge(&self, id: EdgeId) -> &Edge {
        &self.edges[id.0]
    }

    pub fn node(&self, path: PathId) -> Node {
        self.nodes.get(path.index()).copied().unwrap_or_default()
    }

    pub fn producer(&self, path: PathId) -> Option<&Edge> {
        self.node(path).producer.map(|id| self.edge(id))
    }

    /// Raises [`Self::top`] as far as the `../` at the start of `text` go.
    pub(super) fn reach_up_for(&mut self, text: &[u8]) {
        let levels = text.chunks(3).take_while(|part| part == b"../").count();
        if let Some(dir) = self.root.ancestors().nth(levels)
            && self.top.is_within(dir)
            && dir.parent().is_some()
        {
            self.top = dir;
        }
    }

    /// The name by which Ninja would know `path`.
    pub fn spell(&self, path: PathId) -> Vec<u8> {
        match self.node(path).text {
            Some(text) => text.bytes().to_vec(),
            None if path.is_within(self.top) => path.relative_to(self.root),
            None => path.to_bytes(),
        }
    }

    pub fn build_directory(&self) -> PathId {
        self.root.join(self.variable(0, b"builddir"))
    }

    pub fn rule_name(&self, edge: &Edge) -> &'static [u8] {
        self.rules[edge.rule].name.bytes()
    }

    /// `scope` and those around it.
    pub fn scopes_from(&self, scope: usize) -> impl Iterator<Item = &Scope> {
        std::iter::successors(Some(&self.scopes[scope]), |scope| Some(&self.scopes[scope.parent?]))
    }

    pub fn locate(&self, edge: &Edge) -> Location {
        let (file, text) = &self.sources[edge.place.0];
        Location::in_source(Origin::File(*file), text, edge.place.1.clone())
    }

    pub fn outputs(&self) -> impl Iterator<Item = Name> {
        self.edges.iter().flat_map(Edge::outputs).copied()
    }

    /// The outputs that nothing has as an input.
    pub fn roots(&self) -> Vec<Name> {
        self.outputs().filter(|name| !self.node(name.path).is_input).collect()
    }

    /// What a command line with these words asks for.
    pub fn goals(&self, words: &[impl AsRef<[u8]>]) -> Result<Vec<Name>, Diagnostic> {
        if !words.is_empty() {
            return words.iter().map(|word| self.goal(word.as_ref())).collect();
        }
        let goals = if self.defaults.is_empty() { self.roots() } else { self.defaults.clone() };
        // With no root every edge lies on or below a cycle, which building will report.
        Ok(if goals.is_empty() { self.outputs().collect() } else { goals })
    }

    /// `file^` stands for the first output that is made of `file`.
    fn goal(&self, word: &[u8]) -> Result<Name, Diagnostic> {
        let text = word.strip_suffix(b"^").unwrap_or(word);
        let path = self.root.join(text);
        if !self.node(path).is_mentioned() {
            let mut error = Diagnostic::new(format!("unknown target `{}`", text.as_bstr()));
            let likely = near_miss(text, self.outputs().map(|name| name.text));
            error.help.extend(likely.map(|name| format!("did you mean `{name}`?")));
            return Err(error);
        } else if text == word {
            return Ok(Name { path, text: Symbol::new(text) });
        }
        let user = self.edges.iter().find(|edge| edge.inputs().iter().any(|input| input.path == path));
        user.map(|edge| edge.outputs()[0])
            .ok_or_else(|| Diagnostic::new(format!("nothing is made of `{}`", text.as_bstr())))
    }
}
