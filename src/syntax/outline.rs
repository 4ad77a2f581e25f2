//! What a file defines, uses and brings in, as far as its text shows.

use std::ops::Range;

use bstr::ByteSlice;

use super::tree::{
    Block, Call, Callee, Definition, Expr, Function, Namespace, Place, Statement, StatementKind, Tree,
};
use super::walk::Node;
use super::{Span, with_deep_stack, words};
use crate::fs::Symbol;

/// All ranges are bytes of the file.
#[derive(Default)]
pub struct Outline {
    /// In the order of the text.
    pub items: Vec<Item>,
    pub uses: Vec<Use>,
    pub links: Vec<Link>,
    /// The statements that are commands or calls.
    pub actions: Vec<Range<usize>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ItemKind {
    Variable,
    Function,
    Object,
    /// Of an object.
    Field,
    Parameter,
    Rule,
}

/// A definition or a rule.
pub struct Item {
    /// For a rule, its targets as they are written.
    pub name: Symbol,
    pub kind: ItemKind,
    /// Where the name stands.
    pub place: Range<usize>,
    /// The statement with its body.
    pub extent: Range<usize>,
    /// The part of the file that sees it; `None` for all that follows, and for what the file leads to.
    pub scope: Option<Range<usize>>,
    pub is_private: bool,
    /// It always runs and takes no account of an earlier definition.
    pub replaces: bool,
    /// The function, object or rule that it is in.
    pub parent: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum UseKind {
    Read,
    /// After a dot.
    Field,
    /// As an argument of `defined` or `getvar`, so that it may come from elsewhere.
    Named,
}

pub struct Use {
    pub name: Symbol,
    pub kind: UseKind,
    pub place: Range<usize>,
}

/// A file or a directory that `open`, `include` or `.SUBDIRS` names.
pub struct Link {
    pub name: Vec<u8>,
    pub is_directory: bool,
    pub place: Range<usize>,
}

impl Outline {
    pub fn of(tree: &Tree, text: &[u8]) -> Outline {
        let mut builder =
            Builder { text, outline: Outline::default(), blocks: Vec::new(), statement: 0..0, parent: None };
        with_deep_stack(|| tree.block.statements.iter().for_each(|statement| builder.statement(statement)));
        builder.outline
    }

    /// The definitions of `name`, parameters among them.
    pub fn definitions(&self, name: Symbol) -> impl DoubleEndedIterator<Item = &Item> {
        self.items.iter().filter(move |item| item.name == name && item.kind != ItemKind::Rule)
    }
}

struct Builder<'a> {
    text: &'a [u8],
    outline: Outline,
    /// The blocks around the current statement, outermost first.
    blocks: Vec<Enclosing<'a>>,
    /// The extent of the current statement.
    statement: Range<usize>,
    parent: Option<usize>,
}

struct Enclosing<'a> {
    block: &'a Block,
    extent: Range<usize>,
    /// Its definitions outlast it without an `export`, as those of `static.` and `while` do.
    is_open: bool,
}

fn range(span: Span) -> Range<usize> {
    span.start as usize..span.end as usize
}

impl<'a> Builder<'a> {
    fn find(&self, name: &[u8], within: Range<usize>) -> Option<Range<usize>> {
        let start = within.start + words::occurrences(self.text.get(within)?, name).next()?;
        Some(start..start + name.len())
    }

    fn note_use(&mut self, name: Symbol, kind: UseKind, within: Range<usize>) -> Option<usize> {
        let place = self.find(name.bytes(), within)?;
        self.outline.uses.push(Use { name, kind, place: place.clone() });
        Some(place.end)
    }

    fn scope_of(&self, name: Symbol) -> Option<Range<usize>> {
        let confines = |around: &&Enclosing<'_>| !around.is_open && !around.block.export.includes(name);
        self.blocks.iter().rev().find(confines).map(|around| around.extent.clone())
    }

    fn item(&self, name: Symbol, kind: ItemKind, place: Range<usize>) -> Item {
        let (extent, scope, parent) = (self.statement.clone(), self.scope_of(name), self.parent);
        Item { name, kind, place, extent, scope, is_private: false, replaces: false, parent }
    }

    /// Adds `item`, and makes it the parent of what `node` holds.
    fn enclose(&mut self, item: Item, node: Node<'a>) {
        let outer = self.parent;
        if matches!(item.kind, ItemKind::Function | ItemKind::Object | ItemKind::Rule) {
            self.parent = Some(self.outline.items.len());
        }
        self.outline.items.push(item);
        self.children(node);
        self.parent = outer;
    }

    fn statement(&mut self, statement: &'a Statement) {
        let line = range(statement.span);
        let end = words::end_of_body(self.text, line.start, line.end);
        let outer = std::mem::replace(&mut self.statement, line.start..end);
        match &statement.kind {
            StatementKind::Define(definition) => self.definition(statement, definition),
            StatementKind::Rule(_) => self.rule(statement),
            StatementKind::Open(files) => {
                files.iter().for_each(|file| self.link(&file.name, false, range(file.span)))
            }
            StatementKind::Static(_) | StatementKind::While(..) => {
                for child in Node::Statement(statement).children() {
                    match child {
                        Node::Block(block) => self.block(block, true),
                        other => self.node(other),
                    }
                }
            }
            kind => {
                if let StatementKind::Include(_) = kind {
                    let written =
                        self.text[line.clone()].trim().get("include".len()..).unwrap_or_default().trim();
                    let name = written.strip_prefix(b"(").and_then(|inner| inner.strip_suffix(b")"));
                    self.link(name.unwrap_or(written), false, line);
                } else if let StatementKind::Command(_) | StatementKind::Call(_) = kind {
                    self.outline.actions.push(line);
                }
                self.children(Node::Statement(statement));
            }
        }
        self.statement = outer;
    }

    fn link(&mut self, name: &[u8], is_directory: bool, within: Range<usize>) {
        // From the end, since a short name may also be a part of the keyword.
        if let Some(offset) = self.text[within.clone()].rfind(name) {
            let start = within.start + offset;
            self.outline.links.push(Link {
                name: name.to_vec(),
                is_directory,
                place: start..start + name.len(),
            });
        }
    }

    fn definition(&mut self, statement: &'a Statement, definition: &'a Definition) {
        let (node, line) = (Node::Statement(statement), range(statement.span));
        let Place::Path(path) = &definition.place else { return self.children(node) };
        let name = path.fields.last().copied().unwrap_or(path.root.name);
        let Some(place) = self.find(name.bytes(), line.clone()) else { return self.children(node) };
        if !path.fields.is_empty() {
            self.note_use(path.root.name, UseKind::Read, line);
        }
        let in_object = self.parent.is_some_and(|parent| self.outline.items[parent].kind == ItemKind::Object);
        let kind = match &definition.value {
            Expr::Function(_) => ItemKind::Function,
            Expr::Object(_) => ItemKind::Object,
            _ if in_object || !path.fields.is_empty() => ItemKind::Field,
            _ => ItemKind::Variable,
        };
        let extends =
            definition.is_append || matches!(&definition.value, Expr::Object(body) if body.base.is_some());
        let mut item = self.item(name, kind, place);
        item.is_private = path.root.namespace == Namespace::Private;
        item.replaces = !extends && item.scope == self.blocks.last().map(|around| around.extent.clone());
        self.enclose(item, node);
    }

    fn rule(&mut self, statement: &'a Statement) {
        let line = range(statement.span);
        let written = self.text[line.clone()].trim_end();
        let (targets, sources) = written.split_once_str(":").unwrap_or((written, b""));
        let mut name = targets.trim_end();
        if name == b".SUBDIRS" || name == b".INCLUDE" {
            for word in sources.fields().filter(|word| word != b"\\") {
                let start = word.as_ptr().addr() - self.text.as_ptr().addr();
                self.link(word, name == b".SUBDIRS", start..start + word.len());
            }
        }
        // `.DEFAULT` and its like say little without what follows.
        if name.starts_with(b".") && !name.iter().any(u8::is_ascii_lowercase) {
            name = written.lines().next().unwrap_or(name);
        }
        let item = self.item(Symbol::new(name), ItemKind::Rule, line.start..line.start + name.len());
        self.enclose(item, Node::Statement(statement));
    }

    fn block(&mut self, block: &'a Block, is_open: bool) {
        let Some(first) = block.statements.first() else { return };
        // The body of an `else` or a `case` lies beyond the lines that are indented under its statement.
        let (start, last) = (first.span.start as usize, &block.statements[block.statements.len() - 1]);
        let end = words::end_of_body(self.text, last.span.start as usize, last.span.end as usize);
        let is_only_body = self.statement.contains(&start);
        let extent = start..if is_only_body { end.max(self.statement.end) } else { end };
        self.blocks.push(Enclosing { block, extent, is_open });
        block.statements.iter().for_each(|statement| self.statement(statement));
        self.blocks.pop();
        self.statement.end = self.statement.end.max(end);
    }

    fn parameters(&mut self, function: &Function) {
        let head = range(function.span);
        // The function's own name comes before the bracket, and may be that of a parameter.
        let from = head.start + self.text[head.clone()].find_byte(b'(').unwrap_or(0);
        let scope = head.start..self.statement.end.max(head.end);
        for variable in function.variables() {
            if let Some(place) = self.find(variable.name.bytes(), from..head.end) {
                let item = self.item(variable.name, ItemKind::Parameter, place.clone());
                self.outline.items.push(Item {
                    extent: place,
                    scope: Some(scope.clone()),
                    replaces: true,
                    ..item
                });
            }
        }
    }

    fn call(&mut self, call: &'a Call) {
        let mut rest = range(call.span);
        if let Callee::Path(path) = &call.callee {
            rest.start = self.note_use(path.root.name, UseKind::Read, rest.clone()).unwrap_or(rest.start);
            for &field in &path.fields {
                rest.start = self.note_use(field, UseKind::Field, rest.clone()).unwrap_or(rest.start);
            }
        }
        if let (b"defined" | b"getvar" | b"setvar", Some(Expr::Text(names))) =
            (call.callee.name().bytes(), call.arguments.first())
        {
            for name in names.fields() {
                self.note_use(Symbol::new(name), UseKind::Named, rest.clone());
            }
        }
    }

    fn node(&mut self, node: Node<'a>) {
        match node {
            Node::Block(block) => return self.block(block, false),
            Node::Statement(statement) => return self.statement(statement),
            Node::Call(call) => self.call(call),
            Node::Expr(Expr::Variable(variable, span)) => {
                _ = self.note_use(variable.name, UseKind::Read, range(*span))
            }
            Node::Expr(Expr::Function(function)) => self.parameters(function),
            Node::Expr(_) => {}
        }
        self.children(node);
    }

    fn children(&mut self, node: Node<'a>) {
        node.children().into_iter().for_each(|child| self.node(child));
    }
}
