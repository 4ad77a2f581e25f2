//! Runs functions and bodies that are written in the language.

use std::borrow::Cow;
use std::sync::Arc;

use super::calls::{keyword, no_such_keyword, split_keywords, wrong_count};
use super::error::Cause;
use super::function::Function;
use super::table::Table;
use super::{Arity, Body, Cx, Error, Object, Result, Scope, Value};
use crate::fs::Symbol;
use crate::syntax::tree::{Block, Export, Exported, FunctionKind, Namespace, Variable};

impl Cx<'_> {
    /// What `$(name)` does to a function: a curried one gives its result, and does not call that.
    pub(super) fn call_bare(&mut self, function: &Value) -> Result<Value> {
        match function {
            Value::Function(function) => self.deeper(|cx| cx.call_function(function, None, &[], false)),
            _ => self.call(function, &[]),
        }
    }

    /// Calls a function as if it were curried.
    pub(super) fn call_curried(&mut self, function: &Value, arguments: &[Value]) -> Result<Value> {
        match function {
            Value::Function(function) => self.deeper(|cx| cx.call_function(function, None, arguments, true)),
            _ => self.call(function, arguments),
        }
    }

    pub(super) fn call_function(
        &mut self,
        function: &Function,
        receiver: Option<&Value>,
        arguments: &[Value],
        takes_surplus: bool,
    ) -> Result<Value> {
        let code = function.code;
        let (positional, keywords) = split_keywords(arguments);
        let count = code.parameters.len();
        if positional.len() < count || positional.len() > count && !takes_surplus {
            return Err(wrong_count(Arity::exactly(count), positional.len()));
        }
        let mut bindings = code.parameters.iter().copied().zip(positional.iter().cloned());
        let mut scope = Scope {
            dynamic: match code.namespace {
                Namespace::Public if let Some((name, value)) = bindings.next() => {
                    self.scope.dynamic.with(name, value)
                }
                _ => self.scope.dynamic.clone(),
            },
            lexical: match code.kind {
                FunctionKind::Inline => self.section_lexical(&function.lexical, &code.block),
                FunctionKind::Plain | FunctionKind::Curried => function.lexical.0.clone(),
            },
            this: match receiver {
                Some(receiver) => self.object(receiver)?,
                None => self.scope.this.clone(),
            },
            setting: Arc::clone(&self.scope.setting),
        };
        bindings.for_each(|(name, value)| scope.bind(Variable { name, namespace: code.namespace }, value));
        if positional.len() == count && keywords.is_empty() && code.keywords.is_empty() && !takes_surplus {
            return self.run_function(function, receiver, scope);
        }
        let mut surplus = positional[count..].to_vec();
        bind_keywords(function, keywords, &mut scope, &mut surplus)?;
        if !takes_surplus && let Some(error) = no_such_keyword(&surplus) {
            return Err(error);
        }
        if surplus.is_empty() && !(takes_surplus && code.kind == FunctionKind::Curried) {
            return self.run_function(function, receiver, scope);
        }
        let parameters =
            code.variables().filter_map(|Variable { name, .. }| Some((name, scope.defined(name)?.clone())));
        let parameters: Vec<_> = parameters.collect();
        let result = self.run_function(function, receiver, scope)?;
        self.pass_surplus(code.kind, &parameters, &result, &surplus)
    }

    /// Calls the `result` of a function, in the caller's scope but with that function's parameters.
    /// Those of a curried function hide none of the caller's variables.
    #[cold]
    fn pass_surplus(
        &mut self,
        kind: FunctionKind,
        parameters: &[(Symbol, Value)],
        result: &Value,
        surplus: &[Value],
    ) -> Result<Value> {
        let updated_receiver = self.interp.new_receiver.take();
        let mut scope = self.scope().clone();
        for (name, value) in parameters {
            if kind != FunctionKind::Curried || scope.defined(*name).is_none() {
                scope.define(*name, value.clone());
            }
        }
        let mut inner = self.interp.enter(&scope);
        let value = inner.call_curried(result, surplus)?;
        if let Some(exported) = inner.into_changes() {
            self.set_scope(exported);
        }
        self.interp.new_receiver = updated_receiver;
        Ok(value)
    }

    #[inline]
    fn run_function(&mut self, function: &Function, receiver: Option<&Value>, scope: Scope) -> Result<Value> {
        let code = function.code;
        let mut inner = Cx { interp: self.interp, scope: Cow::Owned(scope) };
        inner.interp.running.push(code.span);
        let result = inner.run_statements(&code.block.statements);
        inner.interp.running.pop();
        let value = match result {
            Ok(value) => value,
            Err(error) => return leave_function(function, &self.scope, error),
        };
        let export = &code.block.export;
        if !matches!(export, Export::Nothing) {
            let inner = inner.into_changes();
            match receiver {
                Some(receiver) => self.import_from_method(export, inner, receiver),
                None => self.import(export, inner),
            }
        }
        Ok(value)
    }

    /// Fields that a method exports go to its receiver, not to the caller's current object.
    fn import_from_method(&mut self, export: &Export, inner: Option<Scope>, receiver: &Value) {
        let before = if let Value::Object(object) = receiver { object.clone() } else { Object::default() };
        let own = std::mem::replace(&mut self.scope_mut().this, before.clone());
        self.import(export, inner);
        let after = std::mem::replace(&mut self.scope_mut().this, own);
        if matches!(receiver, Value::Object(_)) && after.address() != before.address() {
            self.interp.new_receiver = Some(after);
        }
    }

    /// The private variables of a block that acts like a section here. It sees those that it
    /// exports as they are now, so that they carry over from one round of a loop to the next.
    fn section_lexical(&self, captured: &Table, block: &Block) -> Table {
        let mut lexical = captured.clone();
        for item in block.export.listed() {
            if let Exported::Variable(variable) = item
                && variable.namespace == Namespace::Private
                && let Some(current) = self.scope.lexical.get(variable.name)
            {
                lexical.set(variable.name, current.clone());
            }
        }
        lexical
    }

    /// Runs a body in a nested scope that has `bindings` as variables. What it exports reaches this scope.
    pub fn run_body(&mut self, body: &Body, bindings: &[(Symbol, Value)]) -> Result<Value> {
        let mut scope = self.scope.with_lexical(&self.section_lexical(&body.lexical, body.block));
        for (name, value) in bindings {
            scope.define(*name, value.clone());
        }
        self.deeper(|cx| {
            let mut inner = Cx { interp: cx.interp, scope: Cow::Owned(scope) };
            let value = inner.run_statements(body.statements())?;
            let inner = inner.into_changes();
            cx.import(&body.block.export, inner);
            Ok(value)
        })
    }
}

/// Ends a `return` from this function, and lets all else pass.
fn leave_function(function: &Function, caller: &Scope, error: Error) -> Result<Value> {
    match error.cause() {
        _ if function.code.kind == FunctionKind::Inline => Err(error),
        Cause::Return(from, value) if *from == function.code.span => Ok(value.clone()),
        Cause::Break(scope) => Err(Error::from_cause(Cause::Break(scope.with_lexical_of(caller)))),
        _ => Err(error),
    }
}

/// Keywords that the function does not know go to `surplus`.
fn bind_keywords(
    function: &Function,
    given: &[Value],
    scope: &mut Scope,
    surplus: &mut Vec<Value>,
) -> Result<()> {
    let declared = &function.code.keywords;
    let is_declared = |argument: &&Value| {
        keyword(argument).is_some_and(|(name, _)| declared.iter().any(|(known, _)| known == name))
    };
    surplus.extend(given.iter().filter(|argument| !is_declared(argument)).cloned());
    for ((name, _), default) in declared.iter().zip(&function.defaults) {
        let passed =
            given.iter().rev().filter_map(keyword).find(|(passed, _)| passed == name).map(|(_, value)| value);
        let value = passed
            .or(default.as_ref())
            .ok_or_else(|| Error::new(format!("keyword argument is required: {name}")))?;
        scope.bind(Variable { name: *name, namespace: function.code.namespace }, value.clone());
    }
    Ok(())
}
