//! Digests values and code, so that a rule runs again exactly when what it would do has changed.
//!
//! Code counts by its syntax, without spans, and by the values of its free variables here and now.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::function::{Delayed, Function};
use super::table::Table;
use super::{Body, Cx, Map, Object, Result, Value, names};
use crate::fs::{Digester, Name, NameKind, Symbol};
use crate::syntax::Summary;
use crate::syntax::tree::{Block, Namespace, Variable};

struct Walk<'a> {
    digester: &'a mut Digester,
    /// The functions, lazy values and objects met so far, by address, numbered in order. Each is
    /// kept alive, so that its address is not used again.
    seen: FxHashMap<usize, (u64, Value)>,
    /// The public variables whose values have been digested, which are the same throughout.
    public: FxHashSet<Symbol>,
}

impl<'a> Walk<'a> {
    fn new(digester: &'a mut Digester) -> Walk<'a> {
        Walk { digester, seen: FxHashMap::default(), public: FxHashSet::default() }
    }

    /// Whether the value is new. One that is not counts by its number.
    fn enter(&mut self, address: usize, value: &Value) -> bool {
        let next = self.seen.len() as u64;
        let (number, _) = self.seen.entry(address).or_insert_with(|| (next, value.clone()));
        self.digester.tag(b'@').number(*number);
        *number == next
    }
}

impl Cx<'_> {
    /// Digests a value, the same way wherever the project lies. Functions go as in `digest_body`.
    pub fn digest_value(&mut self, value: &Value, digester: &mut Digester) -> Result<()> {
        self.walk(value, &mut Walk::new(digester))
    }

    /// Digests the body's syntax, without spans, and the values of its free variables, through closures.
    pub fn digest_body(&mut self, body: &Body, digester: &mut Digester) -> Result<()> {
        self.walk_body(body, &mut Walk::new(digester))
    }

    /// Digests what the names mean here.
    pub fn digest_names(&mut self, names: &[Name], digester: &mut Digester) -> Result<()> {
        let walk = &mut Walk::new(digester);
        for &(kind, name) in names {
            walk.digester.tag(kind as u8).bytes(name);
            match kind {
                NameKind::Variable => {
                    self.walk_variable(Variable { name, namespace: Namespace::Global }, walk)?
                }
                NameKind::Environment => self.walk_environment(name, walk),
                NameKind::Alias => self.walk_aliases(&[name], walk)?,
            }
        }
        Ok(())
    }

    /// Reports what a file takes from the rule's body that includes it.
    pub(super) fn note_free_names(&self, block: &Block) {
        for variable in block.summaries().iter().flat_map(|summary| &summary.variables) {
            self.observer().used(NameKind::Variable, variable.name.bytes());
        }
    }

    fn note_digested(&mut self, summary: &Summary) {
        let names = self.interp.digested_names.get_or_insert_default();
        names.extend(summary.variables.iter().map(|variable| (NameKind::Variable, variable.name)));
        names.extend(summary.environment.iter().map(|&name| (NameKind::Environment, name)));
        names.extend(summary.commands.iter().map(|&name| (NameKind::Alias, name)));
    }

    fn walk(&mut self, value: &Value, walk: &mut Walk<'_>) -> Result<()> {
        let digester = &mut *walk.digester;
        match value {
            Value::Empty => digester.tag(b'0'),
            Value::Text(text) => digester.tag(b't').bytes(text),
            Value::Data(text) => digester.tag(b'd').bytes(text),
            Value::Int(number) => digester.tag(b'i').number(number.cast_unsigned()),
            Value::Float(number) => digester.tag(b'f').number(number.to_bits()),
            Value::File(path) => digester.tag(b'F').path(*path, self.root()),
            Value::Dir(path) => digester.tag(b'D').path(*path, self.root()),
            Value::Builtin(builtin) => digester.tag(b'b').bytes(builtin.name),
            Value::Native(native) => digester.tag(b'n').bytes(native.class()).bytes(native.identity()),
            _ => return self.with_stack(|cx| cx.walk_compound(value, walk)),
        };
        Ok(())
    }

    fn walk_compound(&mut self, value: &Value, walk: &mut Walk<'_>) -> Result<()> {
        match value {
            Value::Sequence(parts) => self.walk_all(b's', parts, walk),
            Value::Array(items) => self.walk_all(b'a', items, walk),
            Value::Quote(mark, parts) => self.walk_all(mark.unwrap_or(b'q'), parts, walk),
            Value::Function(function) if walk.enter(Arc::as_ptr(function).addr(), value) => {
                self.walk_function(function, walk)
            }
            Value::Object(object) if walk.enter(object.address(), value) => self.walk_object(object, walk),
            Value::Lazy(lazy) if walk.enter(Arc::as_ptr(lazy).addr(), value) => match &lazy.0 {
                Delayed::Expr(expr, lexical) => self.walk_code(Summary::of_expr(expr), lexical, &[], walk),
                Delayed::Static(..) => self.force(value).and_then(|forced| self.walk(&forced, walk)),
            },
            Value::Partial(partial) => {
                self.walk_all(b'p', &partial.arguments, walk)?;
                self.walk(&partial.function, walk)
            }
            Value::Body(body) => self.walk_body(body, walk),
            Value::Clauses(clauses) => clauses.iter().try_for_each(|clause| {
                self.walk_all(b'c', clause.pattern.as_slice(), walk)?;
                self.walk_body(&clause.body, walk)
            }),
            Value::Keyword(pair) => self.walk_named(std::slice::from_ref(pair), walk),
            _ => Ok(()),
        }
    }

    fn walk_all(&mut self, tag: u8, values: &[Value], walk: &mut Walk<'_>) -> Result<()> {
        walk.digester.tag(tag).number(values.len() as u64);
        values.iter().try_for_each(|value| self.walk(value, walk))
    }

    fn walk_named(&mut self, pairs: &[(Symbol, Value)], walk: &mut Walk<'_>) -> Result<()> {
        walk.digester.tag(b'=').number(pairs.len() as u64);
        pairs.iter().try_for_each(|(name, value)| {
            walk.digester.bytes(name);
            self.walk(value, walk)
        })
    }

    fn walk_object(&mut self, object: &Object, walk: &mut Walk<'_>) -> Result<()> {
        self.walk_named(&object.fields(), walk)?;
        self.walk_named(&object.classes(), walk)?;
        let entries = object
            .entries()
            .into_iter()
            .flat_map(Map::iter)
            .flat_map(|(key, value)| [key.to_value(), value.clone()]);
        self.walk_all(b'm', &entries.chain(object.wrapped().cloned()).collect::<Vec<_>>(), walk)
    }

    fn walk_function(&mut self, function: &Function, walk: &mut Walk<'_>) -> Result<()> {
        let code = function.code;
        let parameters: Vec<Variable> = code.variables().collect();
        walk.digester
            .tag(code.kind as u8)
            .number(code.parameters.len() as u64)
            .digest(code.block.export_digest());
        parameters.iter().fold(&mut *walk.digester, |digester, parameter| digester.bytes(parameter.name));
        function.defaults.iter().try_for_each(|default| self.walk_all(b'?', default.as_slice(), walk))?;
        self.walk_code(code.block.summaries(), &function.lexical, &parameters, walk)
    }

    fn walk_body(&mut self, body: &Body, walk: &mut Walk<'_>) -> Result<()> {
        walk.digester.digest(body.block.export_digest());
        self.walk_code(&body.block.summaries()[body.range.clone()], &body.lexical, &[], walk)
    }

    /// Digests consecutive statements. What one defines is not free in those after it.
    fn walk_code(
        &mut self,
        statements: &[Summary],
        lexical: &Table,
        bound: &[Variable],
        walk: &mut Walk<'_>,
    ) -> Result<()> {
        let mut done = bound.to_vec();
        let mut cx = self.with_lexical(lexical);
        walk.digester.tag(b'{').number(statements.len() as u64);
        for summary in statements {
            walk.digester.digest(summary.syntax);
            cx.note_digested(summary);
            let stem =
                summary.uses_stem.then_some(Variable { name: *names::STEM, namespace: Namespace::Public });
            for &variable in summary.variables.iter().chain(&stem) {
                if !done.contains(&variable) {
                    done.push(variable);
                    cx.walk_variable(variable, walk)?;
                }
            }
            done.extend(&summary.defined);
            for &name in &summary.environment {
                cx.walk_environment(name, walk);
            }
            if summary.uses_this {
                cx.walk(&Value::Object(cx.scope.this.clone()), walk)?;
            }
            cx.walk_aliases(&summary.commands, walk)?;
        }
        Ok(())
    }

    fn walk_variable(&mut self, variable: Variable, walk: &mut Walk<'_>) -> Result<()> {
        let is_public = matches!(variable.namespace, Namespace::Public | Namespace::Global)
            && self.scope.dynamic.get(variable.name).is_some();
        if is_public && !walk.public.insert(variable.name) {
            return Ok(());
        }
        let value = self.try_read(variable)?;
        self.walk_all(b'$', value.as_slice(), walk)
    }

    fn walk_environment(&mut self, name: Symbol, walk: &mut Walk<'_>) {
        match self.env_var(name.bytes()) {
            Some(value) => walk.digester.tag(b'E').bytes(value),
            None => walk.digester.tag(b'e'),
        };
    }

    fn walk_aliases(&mut self, commands: &[Symbol], walk: &mut Walk<'_>) -> Result<()> {
        if commands.is_empty() {
            return Ok(());
        }
        let Some(Value::Object(shell)) = self.scope.dynamic.get(Symbol::new("Shell")).cloned() else {
            return Ok(());
        };
        let mut aliases = commands
            .iter()
            .filter_map(|name| shell.get(*name))
            .filter(|alias| !matches!(alias, Value::Builtin(_)));
        aliases.try_for_each(|alias| self.walk(alias, walk))
    }
}
