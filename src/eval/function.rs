//! Values that hold code: functions, bodies and lazy expressions.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::statics::Pending;
use super::table::Table;
use super::{List, Value};
use crate::fs::Symbol;
use crate::syntax::Span;
use crate::syntax::tree::{self, Block, Expr, Statement};

/// The private variables that code keeps from where it was written.
#[derive(Clone)]
pub(super) struct Captured(pub Table);

impl Deref for Captured {
    type Target = Table;

    fn deref(&self) -> &Table {
        &self.0
    }
}

impl Drop for Captured {
    fn drop(&mut self) {
        super::stack::release(std::mem::take(&mut self.0));
    }
}

pub struct Function {
    pub(super) code: &'static tree::Function,
    /// For each keyword, its default; none if it is required.
    pub(super) defaults: Box<[Option<Value>]>,
    pub(super) lexical: Captured,
}

impl Function {
    /// Where it was written.
    pub fn span(&self) -> Span {
        self.code.span
    }
}

pub struct Partial {
    pub(super) function: Value,
    pub(super) arguments: List,
}

pub struct Lazy(pub(super) Delayed);

pub(super) enum Delayed {
    Expr(&'static Expr, Captured),
    /// A variable of a `.STATIC` or `.MEMO` section.
    Static(Arc<Pending>, Symbol),
}

/// Statements with their private variables, for [`Cx::run_body`](super::Cx::run_body).
#[derive(Clone)]
pub struct Body {
    pub span: Span,
    pub(super) block: &'static Block,
    /// Which statements of the block these are.
    pub(super) range: Range<usize>,
    pub(super) lexical: Captured,
}

impl Body {
    pub(super) fn new(block: &'static Block, lexical: &Table) -> Body {
        Body { span: block.span, block, range: 0..block.statements.len(), lexical: Captured(lexical.clone()) }
    }

    pub(super) fn statements(&self) -> &'static [Statement] {
        &self.block.statements[self.range.clone()]
    }
}

/// `case pattern` or `default`, with its body.
#[derive(Clone)]
pub struct Clause {
    /// None for `default`.
    pub pattern: Option<Value>,
    pub body: Body,
}
