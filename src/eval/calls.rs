//! Finds what a call means, evaluates its arguments, and calls builtins.

use std::sync::Arc;

use smallvec::SmallVec;

use super::function::Function;
use super::{Arity, Builtin, Cx, Error, Object, Result, Value};
use crate::fs::{Digester, Symbol};
use crate::syntax::tree::{Call, Callee, FunctionKind, Namespace};

/// How many calls and lazy values may be under way at once.
const MAX_CALL_DEPTH: u32 = 50_000;

/// The positional arguments and the keyword ones, which come last.
pub(super) fn split_keywords(arguments: &[Value]) -> (&[Value], &[Value]) {
    let keywords =
        arguments.iter().rev().take_while(|argument| matches!(argument, Value::Keyword(_))).count();
    arguments.split_at(arguments.len() - keywords)
}

pub(super) fn keyword(argument: &Value) -> Option<&(Symbol, Value)> {
    if let Value::Keyword(pair) = argument { Some(pair) } else { None }
}

#[cold]
fn within(call: &Call, error: Error) -> Error {
    error.within("in the call of", call.callee.name(), call.span)
}

#[cold]
pub(super) fn wrong_count(expected: Arity, given: usize) -> Error {
    Error::new(format!("arity mismatch: expected {expected}, got {given}"))
}

#[cold]
pub(super) fn no_such_keyword(arguments: &[Value]) -> Option<Error> {
    arguments.iter().find_map(keyword).map(|(name, _)| Error::new(format!("no such keyword: {name}")))
}

impl Cx<'_> {
    pub(super) fn evaluate_call(&mut self, call: &'static Call) -> Result<Value> {
        let named = match &call.callee {
            Callee::Path(path) if path.fields.is_empty() => {
                self.scope.find(path.root, &self.interp.runtime.registry)
            }
            _ => None,
        };
        // Most calls are of these two kinds, and need no second look-up and few checks.
        match named {
            Some(&Value::Builtin(builtin)) if !builtin.is_method && builtin.can_run_directly(call) => {
                self.with_arguments(call, builtin.run)
            }
            Some(Value::Function(function)) if function.code.kind != FunctionKind::Curried => {
                let function = Arc::clone(function);
                // Only the library's functions have private parameters.
                if function.code.namespace == Namespace::Private || self.interp.notes_calls {
                    return self.noting_call(call, |cx| cx.evaluate_plain_call(&function, call));
                }
                self.evaluate_plain_call(&function, call)
            }
            _ if self.interp.notes_calls => self.noting_call(call, |cx| cx.evaluate_any_call(call)),
            _ => self.evaluate_any_call(call),
        }
    }

    #[inline(never)]
    fn evaluate_plain_call(&mut self, function: &Function, call: &'static Call) -> Result<Value> {
        let result = self.with_arguments(call, |cx, arguments| {
            cx.deeper(|cx| cx.call_function(function, None, arguments, false))
        });
        self.interp.new_receiver = None;
        result
    }

    #[inline(never)]
    fn evaluate_any_call(&mut self, call: &'static Call) -> Result<Value> {
        let (mut function, receiver) = self.callee(&call.callee).map_err(|error| error.at(call.span))?;
        // A project's variable, such as `file = x`, does not take a builtin away from the library.
        if !function.is_callable()
            && receiver.is_none()
            && !call.arguments.is_empty()
            && call.span.is_embedded()
            && let Some(builtin) = self.interp.runtime.registry.get(call.callee.name())
        {
            function = builtin.clone();
        }
        let result = if matches!(function, Value::Builtin(builtin) if builtin.is_lazy) {
            let delayed: Result<Vec<_>> =
                call.arguments.iter().map(|argument| self.delay(argument, &[])).collect();
            delayed
                .and_then(|delayed| self.invoke(&function, receiver.as_ref(), &delayed))
                .map_err(|error| within(call, error))
        } else if let Value::Builtin(builtin) = function
            && builtin.is_method
            && builtin.can_run_directly(call)
            && let Some(receiver) = receiver
        {
            self.run_builtin_method(builtin, receiver, call)
        } else {
            self.with_arguments(call, |cx, arguments| cx.invoke(&function, receiver.as_ref(), arguments))
        };
        if let Some(updated) = self.interp.new_receiver.take()
            && let Callee::Path(path) = &call.callee
            && let Some((_, fields)) = path.fields.split_last()
        {
            self.assign(path.root, fields, Value::Object(updated))?;
        }
        result
    }

    fn run_builtin_method(
        &mut self,
        builtin: &Builtin,
        receiver: Value,
        call: &'static Call,
    ) -> Result<Value> {
        let result = match &*call.arguments {
            [] => (builtin.run)(self, &[receiver]),
            [only] => self.evaluate(only).map(|only| (builtin.run)(self, &[receiver, only]))?,
            [first, second] => {
                let all = [receiver, self.evaluate(first)?, self.evaluate(second)?];
                (builtin.run)(self, &all)
            }
            all => {
                let mut values = Vec::with_capacity(all.len() + 1);
                values.push(receiver);
                for argument in all {
                    values.push(self.evaluate(argument)?);
                }
                (builtin.run)(self, &values)
            }
        };
        result.map_err(|error| within(call, error))
    }

    /// Evaluates the arguments of `call`, and hands them to `run`.
    #[inline]
    fn with_arguments(
        &mut self,
        call: &'static Call,
        run: impl FnOnce(&mut Self, &[Value]) -> Result<Value>,
    ) -> Result<Value> {
        let finish =
            |cx: &mut Self, arguments: &[Value]| run(cx, arguments).map_err(|error| within(call, error));
        match &*call.arguments {
            [only] => {
                let only = self.evaluate(only)?;
                finish(self, std::slice::from_ref(&only))
            }
            [first, second] => {
                let both = [self.evaluate(first)?, self.evaluate(second)?];
                finish(self, &both)
            }
            all => {
                let all = all.iter().map(|argument| self.evaluate(argument)).collect::<Result<Vec<_>>>()?;
                finish(self, &all)
            }
        }
    }

    /// The function, and the value that it is a method of unless that is the current object.
    #[inline]
    fn callee(&mut self, callee: &Callee) -> Result<(Value, Option<Value>)> {
        match callee {
            Callee::Path(path) => {
                let Some((name, fields)) = path.fields.split_last() else {
                    return Ok((self.read(path.root)?, None));
                };
                let receiver = self.read_path(path.root, fields)?;
                let receiver = if let Value::Lazy(_) = receiver { self.force(&receiver)? } else { receiver };
                Ok((self.member(&receiver, *name)?, Some(receiver)))
            }
            Callee::Super(class, name) => {
                let missing = || Error::new(format!("the current object is not of class {class}"));
                let ancestor = self.scope.this.ancestor(*class).cloned().ok_or_else(missing)?;
                Ok((self.member(&ancestor, *name)?, None))
            }
        }
    }

    /// Calls a function. What it exports reaches this scope.
    pub fn call(&mut self, function: &Value, arguments: &[Value]) -> Result<Value> {
        self.invoke(function, None, arguments)
    }

    /// Calls a method of any value, or reads a field.
    pub fn call_method(&mut self, receiver: &Value, name: Symbol, arguments: &[Value]) -> Result<Value> {
        let receiver = self.force(receiver)?;
        let method = self.member(&receiver, name)?;
        let result = self.invoke(&method, Some(&receiver), arguments);
        self.interp.new_receiver = None;
        result
    }

    /// Calls `function` as a method of `receiver`. Also returns the receiver as the method exported it.
    pub fn call_on(
        &mut self,
        receiver: &Object,
        function: &Value,
        arguments: &[Value],
    ) -> Result<(Value, Object)> {
        let value = self.invoke(function, Some(&Value::Object(receiver.clone())), arguments)?;
        Ok((value, self.interp.new_receiver.take().unwrap_or_else(|| receiver.clone())))
    }

    /// How many positional arguments a function takes; none for any other value.
    pub fn arity(&self, function: &Value) -> Option<Arity> {
        match function {
            Value::Function(function) => Some(Arity::exactly(function.code.parameters.len())),
            Value::Builtin(builtin) => Some(builtin.arity),
            Value::Partial(partial) => {
                let (whole, given) =
                    (self.arity(&partial.function)?, split_keywords(&partial.arguments).0.len());
                Some(Arity::between(whole.min.saturating_sub(given), whole.max.saturating_sub(given)))
            }
            _ => None,
        }
    }

    /// If the callee exports a new version of `receiver`, that is left in `new_receiver`.
    fn invoke(&mut self, function: &Value, receiver: Option<&Value>, arguments: &[Value]) -> Result<Value> {
        match function {
            Value::Builtin(builtin) => self.call_builtin(builtin, receiver, arguments),
            Value::Function(function) => {
                let is_curried = function.code.kind == FunctionKind::Curried;
                self.deeper(|cx| cx.call_function(function, receiver, arguments, is_curried))
            }
            Value::Partial(partial) => {
                self.invoke(&partial.function, receiver, &merge_arguments(&partial.arguments, arguments))
            }
            _ if arguments.is_empty() => Ok(function.clone()),
            Value::Lazy(_) => {
                self.force(function).and_then(|function| self.invoke(&function, receiver, arguments))
            }
            other => Err(Error::new(format!("a value of class {} is not a function", other.class()))),
        }
    }

    /// Runs `work` as one more level of calls.
    #[inline]
    pub(super) fn deeper<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.interp.call_depth == MAX_CALL_DEPTH {
            return Err(Error::fatal(format!("calls are nested more than {MAX_CALL_DEPTH} deep"))
                .with_help("a function or a lazy value may be defined in terms of itself without an end"));
        }
        self.check_cancelled()?;
        self.interp.call_depth += 1;
        let result = self.with_stack(work);
        self.interp.call_depth -= 1;
        result
    }

    #[inline]
    pub(super) fn check_cancelled(&self) -> Result<()> {
        if self.interp.cancel.is_cancelled() { Err(Error::fatal("interrupted")) } else { Ok(()) }
    }

    fn call_builtin(
        &mut self,
        builtin: &Builtin,
        receiver: Option<&Value>,
        arguments: &[Value],
    ) -> Result<Value> {
        let (positional, keywords) = split_keywords(arguments);
        if !keywords.is_empty()
            && !builtin.takes_keywords
            && let Some(error) = no_such_keyword(keywords)
        {
            return Err(error);
        }
        if !builtin.arity.accepts(positional.len()) {
            return Err(wrong_count(builtin.arity, positional.len()));
        }
        let result = if builtin.is_method {
            self.call_builtin_method(builtin, receiver, arguments)
        } else {
            self.with_stack(|cx| (builtin.run)(cx, arguments))
        };
        if !builtin.is_repeatable {
            self.report_answer(&result);
        }
        result
    }

    fn call_builtin_method(
        &mut self,
        builtin: &Builtin,
        receiver: Option<&Value>,
        arguments: &[Value],
    ) -> Result<Value> {
        let mut all: SmallVec<[Value; 3]> = SmallVec::new();
        all.push(receiver.cloned().unwrap_or_else(|| self.this_value()));
        all.extend(arguments.iter().cloned());
        let result = self.with_stack(|cx| (builtin.run)(cx, &all));
        if let Some(updated) = self.interp.new_receiver.take_if(|_| receiver.is_none() || result.is_err()) {
            self.scope_mut().this = updated;
        }
        result
    }

    #[inline(never)]
    fn report_answer(&mut self, result: &Result<Value>) {
        let receiver = self.interp.new_receiver.take();
        let mut digester = Digester::new();
        let is_known = result.as_ref().is_ok_and(|value| self.digest_value(value, &mut digester).is_ok());
        self.observer().answer(&digester.tag(is_known.into()).finish().0);
        self.interp.new_receiver = receiver;
    }
}

/// The arguments of both lists, with the keywords last.
pub(super) fn merge_arguments(first: &[Value], second: &[Value]) -> Vec<Value> {
    let (first, second) = (split_keywords(first), split_keywords(second));
    [first.0, second.0, first.1, second.1].concat()
}
