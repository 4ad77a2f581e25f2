//! Reads and defines variables and fields, and carries exports out of blocks.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Cx, Error, Object, Registry, Result, Scope, Value};
use crate::diagnostic::near_miss;
use crate::fs::Symbol;
use crate::syntax::tree::{Export, Exported, Namespace, Path, Variable};

impl Scope {
    #[inline(always)]
    pub(super) fn find<'a>(&'a self, variable: Variable, registry: &'a Registry) -> Option<&'a Value> {
        // Parameters, functions and builtins are nearly all found here.
        let public = || self.dynamic.get(variable.name).or_else(|| registry.get(variable.name));
        let usual =
            matches!(variable.namespace, Namespace::Public | Namespace::Global).then(public).flatten();
        usual.or_else(|| self.find_anywhere(variable, registry))
    }

    #[inline(never)]
    fn find_anywhere<'a>(&'a self, variable: Variable, registry: &'a Registry) -> Option<&'a Value> {
        let name = variable.name;
        let public = || self.dynamic.get(name).or_else(|| registry.get(name));
        match variable.namespace {
            Namespace::Public => public(),
            Namespace::Private => self.lexical.get(name),
            Namespace::Global => public().or_else(|| self.this.get(name)).or_else(|| self.lexical.get(name)),
            Namespace::Member if registry.get(name).is_some() => public(),
            Namespace::This | Namespace::Member => {
                self.this.get(name).or_else(public).or_else(|| self.lexical.get(name))
            }
        }
    }

    pub(super) fn bind(&mut self, variable: Variable, value: Value) {
        if variable.namespace != Namespace::Public {
            self.lexical.set(variable.name, value.clone());
        }
        match variable.namespace {
            Namespace::Private => {}
            Namespace::This | Namespace::Member => self.this.set(variable.name, value),
            Namespace::Public | Namespace::Global => self.dynamic.set(variable.name, value),
        }
    }
}

impl Cx<'_> {
    /// The variable's value; a function is not called.
    #[inline]
    pub(super) fn read(&mut self, variable: Variable) -> Result<Value> {
        match self.try_read(variable)? {
            Some(value) => Ok(value),
            None => Err(self.unbound(variable)),
        }
    }

    #[inline]
    pub(super) fn try_read(&mut self, variable: Variable) -> Result<Option<Value>> {
        Ok(match self.scope.find(variable, &self.interp.runtime.registry) {
            Some(&Value::Builtin(builtin)) if builtin.is_variable => {
                Some((builtin.run)(&mut self.nested(), &[])?)
            }
            Some(value) => Some(value.clone()),
            None if matches!(variable.namespace, Namespace::Global | Namespace::Member) => {
                self.env_var(variable.name.bytes()).map(Value::text)
            }
            None => None,
        })
    }

    #[cold]
    fn unbound(&self, variable: Variable) -> Error {
        let fields = self.scope.this.fields();
        let defined = self.scope.dynamic.iter().chain(self.scope.lexical.iter()).map(|(name, _)| name);
        let known =
            defined.chain(fields.iter().map(|(name, _)| *name)).chain(self.interp.runtime.registry.names());
        unknown_name(format!("unbound variable: {}", variable.name), variable.name, known)
            .about(variable.name)
    }

    /// A field or method of any value.
    pub(super) fn member(&mut self, owner: &Value, name: Symbol) -> Result<Value> {
        let class;
        let object = match owner {
            Value::Object(object) => object,
            Value::Lazy(_) => {
                let forced = self.force(owner)?;
                return self.member(&forced, name);
            }
            plain => {
                class = self.class(plain.class())?;
                &class
            }
        };
        object.get(name).cloned().ok_or_else(|| {
            let known = object.fields().into_iter().map(|(name, _)| name);
            unknown_name(format!("unbound field or method: {name}"), name, known)
        })
    }

    pub(super) fn read_path(&mut self, root: Variable, fields: &[Symbol]) -> Result<Value> {
        let mut value = self.read(root)?;
        for &field in fields {
            value = self.member(&value, field)?;
        }
        Ok(value)
    }

    pub(super) fn read_object(&mut self, path: &Path) -> Result<Object> {
        let value = self.read_path(path.root, &path.fields)?;
        self.object(&value)
    }

    /// Defines `root.field.field`, which makes a new version of each object on the way.
    pub(super) fn assign(&mut self, root: Variable, fields: &[Symbol], mut value: Value) -> Result<()> {
        if let Some((_, outer_fields)) = fields.split_last() {
            let mut owners = vec![self.read(root)?];
            for (index, &field) in outer_fields.iter().enumerate() {
                owners.push(self.member(&owners[index], field)?);
            }
            for (owner, &field) in owners.iter().zip(fields).rev() {
                let mut object = self.object(owner)?;
                object.set(field, value);
                value = Value::Object(object);
            }
        }
        self.scope_mut().bind(root, value);
        Ok(())
    }

    /// The scope, if it has been changed.
    #[inline]
    pub(super) fn into_changes(self) -> Option<Scope> {
        match self.scope {
            Cow::Owned(scope) => Some(scope),
            Cow::Borrowed(_) => None,
        }
    }

    /// Takes what `export` names from `inner`, the scope at the end of a block.
    #[inline]
    pub(super) fn import(&mut self, export: &Export, inner: Option<Scope>) {
        match (export, inner) {
            (Export::Nothing, _) | (_, None) => {}
            (Export::Everything, Some(inner)) => {
                let lexical = match &mut self.scope {
                    Cow::Owned(own) => std::mem::take(&mut own.lexical),
                    Cow::Borrowed(outer) => outer.lexical.clone(),
                };
                self.set_scope(Scope { lexical, ..inner });
            }
            (Export::Only(items), Some(inner)) => {
                items.iter().for_each(|item| self.import_item(*item, &inner))
            }
        }
    }

    fn import_item(&mut self, item: Exported, inner: &Scope) {
        match item {
            Exported::Rules => {
                self.scope_mut().rules_mut().implicit = inner.rules().implicit.as_ref().map(Arc::clone)
            }
            Exported::Phonies => {
                self.scope_mut().rules_mut().phony = inner.rules().phony.as_ref().map(Arc::clone)
            }
            Exported::Variable(variable) => {
                if let Some(value) = inner.find(variable, &self.interp.runtime.registry).cloned() {
                    self.scope_mut().bind(variable, value);
                }
                if self.interp.tracked == Some(variable.name) {
                    self.import_history(inner);
                }
            }
        }
    }
}

fn unknown_name(message: String, name: Symbol, known: impl Iterator<Item = Symbol>) -> Error {
    // Any name of one letter is one edit from all the others.
    let known = known.filter(|known| *known != name && name.bytes().len() > 1);
    match near_miss(name.bytes(), known) {
        Some(close) => Error::new(message).with_help(format!("did you mean `{close}`?")),
        None => Error::new(message),
    }
}
