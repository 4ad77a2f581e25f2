//! The parts of each part of a tree, for the passes that read code without running it.

use super::tree::{Block, Call, Clause, Expr, Statement, StatementKind};

#[derive(Clone, Copy)]
pub enum Node<'a> {
    Block(&'a Block),
    Statement(&'a Statement),
    Call(&'a Call),
    Expr(&'a Expr),
}

impl<'a> Node<'a> {
    /// The nodes directly below this one, in the order of the text.
    pub fn children(self) -> Vec<Node<'a>> {
        match self {
            Node::Block(block) => block.statements.iter().map(Node::Statement).collect(),
            Node::Statement(statement) => of_statement(&statement.kind),
            Node::Call(call) => call.arguments.iter().map(Node::Expr).collect(),
            Node::Expr(expr) => of_expr(expr),
        }
    }

    /// Whether `test` holds for this node or for one below it.
    pub fn any(self, test: &impl Fn(Node<'a>) -> bool) -> bool {
        test(self) || self.children().into_iter().any(|child| child.any(test))
    }
}

fn of_clauses(clauses: &[Clause]) -> impl Iterator<Item = Node<'_>> {
    clauses.iter().flat_map(|clause| clause.test.iter().map(Node::Expr).chain([Node::Block(&clause.block)]))
}

fn of_statement(kind: &StatementKind) -> Vec<Node<'_>> {
    match kind {
        StatementKind::Define(definition) => vec![Node::Expr(&definition.value)],
        StatementKind::Call(call) => vec![Node::Call(call)],
        StatementKind::Command(expr)
        | StatementKind::Value(expr)
        | StatementKind::Return(_, expr)
        | StatementKind::Include(expr) => vec![Node::Expr(expr)],
        StatementKind::If(clauses) => of_clauses(clauses).collect(),
        StatementKind::Section(_, block) => vec![Node::Block(block)],
        StatementKind::Switch(test, clauses)
        | StatementKind::Match(test, clauses)
        | StatementKind::While(test, clauses) => {
            std::iter::once(Node::Expr(test)).chain(of_clauses(clauses)).collect()
        }
        StatementKind::Try(attempt) => {
            let mut nodes = vec![Node::Block(&attempt.block)];
            nodes.extend(attempt.handlers.iter().flat_map(|handler| of_clauses(&handler.clauses)));
            nodes.extend(attempt.finally.iter().map(Node::Block));
            nodes
        }
        StatementKind::Open(_) => Vec::new(),
        StatementKind::Rule(rule) => {
            let mut nodes = vec![Node::Expr(&rule.targets)];
            nodes.extend(rule.patterns.iter().chain([&rule.sources]).map(Node::Expr));
            nodes.extend(rule.options.iter().map(|(_, value)| Node::Expr(value)));
            nodes.extend(rule.body.as_deref().map(Node::Block));
            nodes
        }
        StatementKind::Static(section) => {
            let mut nodes = vec![Node::Expr(&section.dependencies)];
            nodes.extend(section.options.iter().map(|(_, value)| Node::Expr(value)));
            nodes.push(Node::Block(&section.block));
            nodes
        }
    }
}

fn of_expr(expr: &Expr) -> Vec<Node<'_>> {
    match expr {
        Expr::Empty | Expr::Text(_) | Expr::Data(_) | Expr::Int(_) | Expr::Float(_) => Vec::new(),
        Expr::Stem | Expr::This | Expr::Variable(..) | Expr::Key(..) => Vec::new(),
        Expr::Call(call) => vec![Node::Call(call)],
        Expr::Concat(parts) | Expr::Quote(_, parts) | Expr::Array(parts) => {
            parts.iter().map(Node::Expr).collect()
        }
        Expr::Words(inner) | Expr::Keyword(_, inner) => vec![Node::Expr(inner)],
        Expr::Lazy(delayed, eager) => {
            eager.iter().map(|(_, part)| part).chain([&**delayed]).map(Node::Expr).collect()
        }
        Expr::Function(function) => {
            let defaults = function.keywords.iter().filter_map(|(_, default)| default.as_ref());
            defaults.map(Node::Expr).chain([Node::Block(&function.block)]).collect()
        }
        Expr::Object(body) => vec![Node::Block(&body.block)],
        Expr::Block(block) | Expr::Body(block) => vec![Node::Block(block)],
        Expr::Clauses(clauses) => of_clauses(clauses).collect(),
    }
}
