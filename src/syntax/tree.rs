//! The tree of a build file. Every name already has its namespace, and every block its exports.

use std::sync::OnceLock;

use super::{Bytes, Span, Summary};
use crate::fs::Symbol;

pub struct Tree {
    pub block: Block,
    /// Every `open` in the file. These are looked for before anything runs.
    pub opens: Box<[Open]>,
    pub warnings: Box<[Warning]>,
}

/// A line that runs, but cannot do what its author meant.
pub struct Warning {
    pub span: Span,
    pub message: Bytes,
    pub help: Bytes,
    /// The warning is void if any build file may read this variable.
    pub unless_read: Option<Symbol>,
}

pub struct Block {
    pub span: Span,
    pub statements: Box<[Statement]>,
    pub export: Export,
    /// One for each statement, made when a digest first needs them.
    pub(super) summaries: OnceLock<Box<[Summary]>>,
}

/// What leaves a block when it ends.
#[derive(Clone)]
pub enum Export {
    Nothing,
    Everything,
    Only(Box<[Exported]>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Exported {
    Variable(Variable),
    /// `.RULE`
    Rules,
    /// `.PHONY`
    Phonies,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Namespace {
    /// Found where the code is written.
    Private,
    /// A field of the current object.
    This,
    /// Found where the code runs. Parameters are public.
    Public,
    /// Unqualified: public, or else a field, or else private, or else in the environment.
    Global,
    /// Read in an object's body and not defined above: global if it is predefined, or else a field.
    Member,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Variable {
    pub name: Symbol,
    pub namespace: Namespace,
}

/// `root.field.field`
#[derive(Clone)]
pub struct Path {
    pub root: Variable,
    pub fields: Box<[Symbol]>,
}

pub struct Statement {
    pub span: Span,
    pub kind: StatementKind,
}

pub enum StatementKind {
    Define(Box<Definition>),
    Call(Box<Call>),
    Command(Expr),
    Value(Expr),
    /// Leaves the function that is defined at the span.
    Return(Span, Expr),
    /// The branches in order; that of `else` has no condition.
    If(Box<[Clause]>),
    /// With its argument, which is `rule` or nothing.
    Section(Expr, Box<Block>),
    Switch(Expr, Box<[Clause]>),
    Match(Expr, Box<[Clause]>),
    While(Expr, Box<[Clause]>),
    Try(Box<Try>),
    Include(Expr),
    Open(Box<[Open]>),
    Rule(Box<Rule>),
    Static(Box<Static>),
}

pub struct Definition {
    pub place: Place,
    pub is_append: bool,
    pub value: Expr,
}

pub enum Place {
    Path(Path),
    /// `$|key|`, an entry of the current object.
    Key(Bytes),
    This,
}

#[derive(Clone)]
pub struct Open {
    pub span: Span,
    pub name: Bytes,
}

/// `case test`, `if test` or `when test`; `default` and `else` have no test.
pub struct Clause {
    pub test: Option<Expr>,
    pub block: Block,
}

pub struct Try {
    pub block: Block,
    pub handlers: Box<[Handler]>,
    pub finally: Option<Block>,
}

pub struct Handler {
    /// None for `default`.
    pub class: Option<Symbol>,
    /// The private variable that gets the exception.
    pub variable: Option<Symbol>,
    /// The handler's own body, then its `when` clauses.
    pub clauses: Box<[Clause]>,
}

pub struct Rule {
    pub is_double_colon: bool,
    pub targets: Expr,
    pub patterns: Option<Expr>,
    pub sources: Expr,
    pub options: Box<[(Symbol, Expr)]>,
    pub body: Option<Box<Block>>,
}

/// A section whose results are remembered.
pub struct Static {
    pub kind: StaticKind,
    /// Counts the sections of one file.
    pub index: u32,
    /// The variables that it defines.
    pub names: Box<[Symbol]>,
    pub dependencies: Expr,
    pub options: Box<[(Symbol, Expr)]>,
    pub block: Block,
}

#[derive(Clone, Copy, PartialEq)]
pub enum StaticKind {
    /// `static. =`: run at once, and saved.
    Section,
    /// `.STATIC:`: run at first use, and saved.
    Rule,
    /// `.MEMO:`: run at first use.
    Memo,
}

pub enum Expr {
    Empty,
    /// Splits into words.
    Text(Bytes),
    /// One word.
    Data(Bytes),
    Int(i64),
    Float(f64),
    /// `%` in a rule's body.
    Stem,
    This,
    /// `$(name)`; a function without parameters is called.
    Variable(Variable, Span),
    /// `$|key|`
    Key(Bytes, Span),
    Call(Box<Call>),
    Concat(Box<[Expr]>),
    /// `$"..."` has no mark.
    Quote(Option<u8>, Box<[Expr]>),
    /// One element for each expression.
    Array(Box<[Expr]>),
    /// The array of the expression's words.
    Words(Box<Expr>),
    /// With the private variables that its `$,(...)` parts were made into.
    Lazy(Box<Expr>, Box<[(Symbol, Expr)]>),
    Function(Box<Function>),
    Object(Box<ObjectBody>),
    /// The value of an indented body.
    Block(Box<Block>),
    /// An indented body as an argument.
    Body(Box<Block>),
    Clauses(Box<[Clause]>),
    Keyword(Symbol, Box<Expr>),
}

pub struct Call {
    pub span: Span,
    pub callee: Callee,
    /// Keyword arguments come last.
    pub arguments: Box<[Expr]>,
}

pub enum Callee {
    Path(Path),
    /// `Class::name`
    Super(Symbol, Symbol),
}

pub struct Function {
    pub span: Span,
    pub kind: FunctionKind,
    pub parameters: Box<[Symbol]>,
    /// Where the parameters live: `Public`, or `Private` in the standard library.
    pub namespace: Namespace,
    /// A keyword without a default is required.
    pub keywords: Box<[(Symbol, Option<Expr>)]>,
    pub block: Block,
}

#[derive(Clone, Copy, PartialEq)]
pub enum FunctionKind {
    Plain,
    /// Passes surplus arguments on to its result.
    Curried,
    /// An argument with `=>`, which acts like a section of its caller.
    Inline,
}

pub struct ObjectBody {
    /// For `+=`, the object that is added to.
    pub base: Option<Path>,
    pub classes: Box<[Symbol]>,
    pub block: Block,
}

impl Block {
    pub(super) fn new(span: Span, statements: Box<[Statement]>, export: Export) -> Block {
        Block { span, statements, export, summaries: OnceLock::new() }
    }

    /// A block with no statements, whose span means nothing.
    pub fn empty(span: Span) -> &'static Block {
        static EMPTY: OnceLock<Block> = OnceLock::new();
        EMPTY.get_or_init(|| Block::new(span, Box::default(), Export::Nothing))
    }
}

impl Warning {
    pub(super) fn new(span: Span, message: &str, help: &str) -> Warning {
        let [message, help] = [message, help].map(|text| Bytes::new(text.as_bytes()));
        Warning { span, message, help, unless_read: None }
    }
}

impl Export {
    pub fn listed(&self) -> &[Exported] {
        if let Export::Only(items) = self { items } else { &[] }
    }

    pub fn includes(&self, name: Symbol) -> bool {
        let is_named =
            |item: &Exported| matches!(item, Exported::Variable(variable) if variable.name == name);
        matches!(self, Export::Everything) || self.listed().iter().any(is_named)
    }
}

impl Callee {
    /// The last name, which is the function's.
    pub fn name(&self) -> Symbol {
        match self {
            Callee::Path(path) => path.fields.last().copied().unwrap_or(path.root.name),
            Callee::Super(_, name) => *name,
        }
    }
}

impl Function {
    /// Its parameters of both kinds.
    pub fn variables(&self) -> impl Iterator<Item = Variable> {
        let names = self.parameters.iter().chain(self.keywords.iter().map(|(name, _)| name));
        names.map(|&name| Variable { name, namespace: self.namespace })
    }
}
