//! Runs statements and blocks, and makes definitions.

use super::error::Cause;
use super::{Assigner, Body, Cx, Error, Key, List, Result, Scope, Value, command};
use crate::syntax::Span;
use crate::syntax::tree::{
    Block, Definition, Export, Exported, Expr, Namespace, ObjectBody, Place, Statement, StatementKind,
};

/// Whether the value is sure to have no words.
fn is_blank(value: &Value) -> bool {
    match value {
        Value::Empty => true,
        Value::Text(text) => text.iter().all(u8::is_ascii_whitespace),
        Value::Data(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        // Looking one level down is enough for anything but a contrived value.
        Value::Sequence(parts) => {
            parts.iter().all(|part| !matches!(part, Value::Sequence(_)) && is_blank(part))
        }
        _ => false,
    }
}

impl Cx<'_> {
    /// Runs statements in this very scope. Their value is that of the last.
    #[inline]
    pub(super) fn run_statements(&mut self, statements: &'static [Statement]) -> Result<Value> {
        self.with_stack(|cx| {
            let Some((last, others)) = statements.split_last() else { return Ok(Value::Empty) };
            for statement in others {
                cx.run_statement(statement).map_err(|error| error.at(statement.span))?;
            }
            let mut result = cx.run_statement(last);
            if let Err(error) = &mut result {
                error.locate(last.span);
            }
            result
        })
    }

    /// Like `run_statements`, for those of a file, whose scope many rules and calls will copy.
    pub(super) fn run_outermost(&mut self, statements: &'static [Statement]) -> Result<Value> {
        self.with_stack(|cx| {
            statements.chunks(1).try_fold(Value::Empty, |_, statement| {
                cx.scope_mut().settle();
                cx.run_statements(statement)
            })
        })
    }

    /// Runs a body in this very scope, as if it were an included file: for `.SUBDIRS`.
    pub fn run_inline(&mut self, body: &Body) -> Result<Value> {
        self.scope_mut().lexical = body.lexical.0.clone();
        self.run_outermost(body.statements())
    }

    /// Takes what `body` exports from the scope that it ended with.
    pub fn take_exports(&mut self, body: &Body, inner: Scope) {
        self.import(&body.block.export, Some(inner));
    }

    /// Runs a block in a scope of its own, and takes what it exports.
    pub(super) fn run_block(&mut self, block: &'static Block) -> Result<Value> {
        let mut inner = self.nested();
        if matches!(block.export, Export::Nothing) {
            return inner.run_statements(&block.statements);
        }
        let value = inner.run_statements(&block.statements)?;
        let inner = inner.into_changes();
        self.import(&block.export, inner);
        Ok(value)
    }

    fn run_statement(&mut self, statement: &'static Statement) -> Result<Value> {
        match &statement.kind {
            StatementKind::Define(definition) => self.run_definition(definition, &statement.span),
            StatementKind::Call(call) => self.evaluate_call(call),
            StatementKind::Command(line) => self.evaluate(line).and_then(|line| command::run(self, &line)),
            StatementKind::Value(value) => self.evaluate(value),
            StatementKind::Return(function, value) => self.run_return(*function, value),
            StatementKind::If(branches) => self.run_if(branches),
            StatementKind::Section(_, block) => self.run_block(block),
            StatementKind::Switch(subject, clauses) => self.run_switch(subject, clauses),
            StatementKind::Match(subject, clauses) => self.run_match(subject, clauses),
            StatementKind::While(test, clauses) => self.run_while(test, clauses),
            StatementKind::Try(attempt) => self.run_try(attempt),
            StatementKind::Include(name) => self.run_include(name, statement.span),
            StatementKind::Open(files) => self.run_open(files),
            StatementKind::Rule(rule) => self.run_rule(rule, statement.span),
            StatementKind::Static(section) => self.run_static(section, statement.span),
        }
    }

    fn run_return(&mut self, function: Span, value: &'static Expr) -> Result<Value> {
        if self.interp.running.iter().rev().all(|running| *running != function) {
            return Err(Error::new("`return` after its function has ended"));
        }
        Err(Error::from_cause(Cause::Return(function, self.evaluate(value)?)))
    }

    fn run_definition(&mut self, definition: &'static Definition, span: &Span) -> Result<Value> {
        let mut value = self.evaluate_exporting(&definition.value)?;
        if definition.is_append {
            let old = match &definition.place {
                Place::Path(path) => self.read_path(path.root, &path.fields)?,
                Place::Key(key) => self.entry(key)?,
                Place::This => self.this_value(),
            };
            value = self.append(old, value)?;
        }
        match &definition.place {
            Place::Path(path) => {
                self.assign(path.root, &path.fields, value.clone())?;
                self.track(path.root, Assigner::Statement(*span));
            }
            Place::Key(key) => {
                self.scope_mut().this.entries_mut().insert(Key::Data(key.clone()), value.clone())
            }
            Place::This => self.scope_mut().this = self.object(&value)?,
        }
        Ok(value)
    }

    /// What `+=` makes: an array if either side is one, or else both with a space between them.
    fn append(&mut self, old: Value, more: Value) -> Result<Value> {
        Ok(match (&old, &more) {
            (Value::Array(items), _) => Value::Array(items.append(&self.added_elements(&more)?)),
            (_, Value::Array(items)) => Value::Array(self.elements(&old)?.append(items)),
            _ if is_blank(&old) => more,
            _ if is_blank(&more) => old,
            (Value::Sequence(parts), _) => Value::Sequence(parts.append(&[Value::SPACE, more])),
            _ => Value::Sequence(vec![old, Value::SPACE, more].into()),
        })
    }

    /// The lazy elements of an array stay lazy.
    fn added_elements(&mut self, more: &Value) -> Result<List> {
        if let Value::Array(items) = more { Ok(items.clone()) } else { self.elements(more) }
    }

    pub(super) fn evaluate_object(&mut self, body: &'static ObjectBody) -> Result<Value> {
        let base = match &body.base {
            Some(path) => self.read_object(path)?,
            None => self.class("Object")?,
        };
        let mut inner = self.nested();
        inner.scope_mut().this = base;
        inner.run_statements(&body.block.statements)?;
        let mut inner = inner.into_scope();
        // The fields are the new object's, whatever the body exports.
        let mut object = std::mem::replace(&mut inner.this, self.scope.this.clone());
        let is_field = |item: &Exported| matches!(item, Exported::Variable(variable) if variable.namespace == Namespace::This);
        let export = match &body.block.export {
            Export::Only(items) => {
                &Export::Only(items.iter().filter(|item| !is_field(item)).copied().collect())
            }
            other => other,
        };
        self.import(export, Some(inner));
        object.settle();
        body.classes.iter().for_each(|class| object.declare_class(*class));
        Ok(Value::Object(object))
    }
}
