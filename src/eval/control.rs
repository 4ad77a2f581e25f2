//! Runs conditions, matches, loops and exception handlers.

use super::error::Cause;
use super::regex::Regex;
use super::{Cx, Error, Object, Result, Value, matches};
use crate::diagnostic::Origin;
use crate::syntax::tree::{Block, Clause, Expr, Handler, Try};

impl Cx<'_> {
    #[inline]
    fn holds(&mut self, test: &'static Expr) -> Result<bool> {
        let value = self.evaluate(test)?;
        self.bool(&value)
    }

    /// The block of the first clause that has no test, or whose test `accepts`.
    #[inline]
    fn choose(
        &mut self,
        clauses: &'static [Clause],
        mut accepts: impl FnMut(&mut Self, &'static Expr) -> Result<bool>,
    ) -> Result<Option<&'static Block>> {
        for clause in clauses {
            if clause.test.as_ref().map_or(Ok(true), |test| accepts(self, test))? {
                return Ok(Some(&clause.block));
            }
        }
        Ok(None)
    }

    pub(super) fn run_if(&mut self, branches: &'static [Clause]) -> Result<Value> {
        self.choose(branches, Self::holds)?.map_or(Ok(Value::Empty), |block| self.run_block(block))
    }

    pub(super) fn run_switch(&mut self, subject: &'static Expr, clauses: &'static [Clause]) -> Result<Value> {
        let subject = self.evaluate(subject).and_then(|subject| self.string(&subject))?;
        let is_equal =
            |cx: &mut Self, test| Ok(cx.evaluate(test).and_then(|test| cx.string(&test))? == subject);
        self.choose(clauses, is_equal)?.map_or(Ok(Value::Empty), |block| self.run_block(block))
    }

    pub(super) fn run_match(&mut self, subject: &'static Expr, clauses: &'static [Clause]) -> Result<Value> {
        let subject = self.evaluate(subject).and_then(|subject| self.string(&subject))?;
        let mut inner = self.nested();
        let chosen = inner
            .choose(clauses, |cx, test| cx.evaluate(test).and_then(|test| cx.bind_match(&test, &subject)))?;
        let Some(block) = chosen else { return Ok(Value::Empty) };
        let value = inner.run_statements(&block.statements)?;
        let inner = inner.into_changes();
        self.import(&block.export, inner);
        Ok(value)
    }

    /// If `pattern` matches, defines `$0`, `$1`..., `$*` and `NF`.
    pub(super) fn bind_match(&mut self, pattern: &Value, subject: &[u8]) -> Result<bool> {
        let regex = Regex::cached(&self.string(pattern)?)?;
        let Some(found) = regex.find(subject) else { return Ok(false) };
        self.scope_mut().define_match(subject[found.range.clone()].into(), matches::groups(&found, subject));
        Ok(true)
    }

    /// The body runs in this very scope, which is why it needs no `export`.
    pub(super) fn run_while(&mut self, test: &'static Expr, clauses: &'static [Clause]) -> Result<Value> {
        self.scope_mut().settle();
        while self.holds(test)?
            && let Some(block) = self.choose(clauses, Self::holds)?
        {
            self.check_cancelled()?;
            if let Err(error) = self.run_statements(&block.statements) {
                let Some(scope) = error.broken_scope() else { return Err(error) };
                self.set_scope(scope.clone());
                break;
            }
        }
        Ok(Value::Empty)
    }

    pub(super) fn run_try(&mut self, attempt: &'static Try) -> Result<Value> {
        let result = self.run_block(&attempt.block).or_else(|error| self.handle(&attempt.handlers, error));
        let is_final =
            matches!(&result, Err(error) if matches!(error.cause(), Cause::Exit(_) | Cause::Fatal(_)));
        match attempt.finally.as_ref().filter(|_| !is_final) {
            Some(finally) => self.run_block(finally).and_then(|last| result.map(|_| last)),
            None => result,
        }
    }

    fn handle(&mut self, handlers: &'static [Handler], error: Error) -> Result<Value> {
        if handlers.is_empty() || !error.is_catchable() {
            return Err(error);
        }
        let exception = self.exception(&error)?;
        for handler in handlers {
            if handler.class.is_none_or(|class| exception.is_instance_of(class))
                && let Some(value) = self.run_handler(handler, &exception)?
            {
                return Ok(value);
            }
        }
        Err(error)
    }

    /// Gives nothing if one of its `when` tests fails.
    fn run_handler(&mut self, handler: &'static Handler, exception: &Object) -> Result<Option<Value>> {
        if let Some(name) = handler.variable {
            let caught = exception.wrapped().cloned().unwrap_or_else(|| Value::Object(exception.clone()));
            let hidden = self.scope.lexical.get(name).cloned();
            self.scope_mut().lexical.set(name, caught);
            let result = self.run_guarded(&handler.clauses);
            hidden.into_iter().for_each(|hidden| self.scope_mut().lexical.set(name, hidden));
            return result;
        }
        self.run_guarded(&handler.clauses)
    }

    fn run_guarded(&mut self, clauses: &'static [Clause]) -> Result<Option<Value>> {
        let mut value = Value::Empty;
        for clause in clauses {
            if !clause.test.as_ref().map_or(Ok(true), |test| self.holds(test))? {
                return Ok(None);
            }
            value = self.run_block(&clause.block)?;
        }
        Ok(Some(value))
    }

    /// The object that was raised, or a `RuntimeException` for any other error.
    fn exception(&mut self, error: &Error) -> Result<Object> {
        if let Some(raised) = error.raised() {
            return Ok(raised.clone());
        }
        let diagnostic = error.clone().without_hints();
        let position = diagnostic.location.as_ref().map_or_else(String::new, |place| {
            let file = match &place.origin {
                Origin::File(path) => path.display_from(self.root()),
                Origin::Named(name) => name.clone(),
            };
            format!(
                "File {file}: line {}, characters {}-{}",
                place.line, place.columns.start, place.columns.end
            )
        });
        let exception = self.class("RuntimeException")?;
        Ok(exception
            .with("message", Value::text(&diagnostic.message))
            .with("position", Value::text(position)))
    }
}
