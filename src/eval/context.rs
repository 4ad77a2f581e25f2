//! What evaluation runs in: the state shared by a whole run, one thread of it, and one scope.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::modules::Modules;
use super::stack::Segment;
use super::statics::Statics;
use super::{Error, Host, Object, Registry, Result, Scope, Value};
use crate::db::BlobCache;
use crate::exec::{Cancel, Io};
use crate::fs::{Name, Observer, PathId, Symbol};
use crate::syntax::Span;
use crate::syntax::tree::{Call, Namespace, Variable};

/// What the command line tells the interpreter.
pub struct EvalSettings {
    /// The project's root; for a script, the directory it starts in.
    pub root: PathId,
    /// The value of `TARGETS`.
    pub targets: Vec<Vec<u8>>,
    pub verbose: bool,
    /// `--configure`: saved results of `static.` and `.STATIC` are ignored.
    pub reconfigure: bool,
    /// Rules and definitions remember every call that led to them.
    pub notes_calls: bool,
    /// Scopes keep the history of this variable.
    pub tracked: Option<Symbol>,
}

impl EvalSettings {
    pub fn new(root: PathId) -> EvalSettings {
        EvalSettings {
            root,
            targets: Vec::new(),
            verbose: false,
            reconfigure: false,
            notes_calls: false,
            tracked: None,
        }
    }
}

/// What all the interpreters of one run share.
pub struct Runtime {
    pub registry: Registry,
    pub settings: EvalSettings,
    pub(super) blobs: Arc<dyn BlobCache>,
    pub(super) modules: Modules,
    pub(super) statics: Statics,
}

impl Runtime {
    pub fn new(registry: Registry, settings: EvalSettings, blobs: Arc<dyn BlobCache>) -> Arc<Runtime> {
        Arc::new(Runtime {
            registry,
            settings,
            blobs,
            modules: Modules::default(),
            statics: Statics::default(),
        })
    }
}

/// One thread of evaluation. It is cheap to make, and needs next to nothing of its caller's stack.
pub struct Interp {
    pub runtime: Arc<Runtime>,
    pub host: Arc<dyn Host>,
    pub observer: Observer,
    /// What the variables `stdin`, `stdout` and `stderr` stand for until they are redefined.
    pub io: Io,
    pub cancel: Cancel,
    /// If any code has been digested: the names that its text shows.
    pub digested_names: Option<FxHashSet<Name>>,
    pub(super) segment: Segment,
    pub(super) call_depth: u32,
    pub(super) alias_depth: u32,
    pub(super) include_depth: u32,
    /// Where the functions that are running were defined, for `return`.
    pub(super) running: Vec<Span>,
    /// The calls that are under way, as far as they are noted; see [`super::provenance`].
    pub(super) calls: Vec<&'static Call>,
    /// Copies of the settings, which the interpreter's inner loops test.
    pub(super) notes_calls: bool,
    pub(super) tracked: Option<Symbol>,
    /// The new version of a method's receiver, on its way to the caller.
    pub(super) new_receiver: Option<Object>,
}

impl Interp {
    pub fn new(
        runtime: Arc<Runtime>,
        host: Arc<dyn Host>,
        observer: Observer,
        io: Io,
        cancel: Cancel,
    ) -> Interp {
        Interp {
            calls: Vec::new(),
            notes_calls: runtime.settings.notes_calls,
            tracked: runtime.settings.tracked,
            runtime,
            host,
            observer,
            io,
            cancel,
            digested_names: None,
            segment: Segment::default(),
            call_depth: 0,
            alias_depth: 0,
            include_depth: 0,
            running: Vec::new(),
            new_receiver: None,
        }
    }

    /// An interpreter like this one, for another thread or other streams.
    pub fn fork(&self) -> Interp {
        let (runtime, host) = (Arc::clone(&self.runtime), Arc::clone(&self.host));
        let fresh = Interp::new(runtime, host, self.observer.clone(), self.io.clone(), self.cancel.clone());
        Interp {
            call_depth: self.call_depth,
            alias_depth: self.alias_depth,
            include_depth: self.include_depth,
            ..fresh
        }
    }

    /// Starts evaluating in `scope`, which is copied when it is first changed.
    pub fn enter<'a>(&'a mut self, scope: &'a Scope) -> Cx<'a> {
        Cx { interp: self, scope: Cow::Borrowed(scope) }
    }
}

/// An interpreter at work in a scope: what builtins are given, and what evaluates and converts values.
pub struct Cx<'a> {
    pub interp: &'a mut Interp,
    pub(super) scope: Cow<'a, Scope>,
}

impl Cx<'_> {
    #[inline]
    pub fn scope(&self) -> &Scope {
        &self.scope
    }

    #[inline]
    pub fn scope_mut(&mut self) -> &mut Scope {
        self.scope.to_mut()
    }

    pub fn set_scope(&mut self, scope: Scope) {
        self.scope = Cow::Owned(scope);
    }

    pub fn into_scope(self) -> Scope {
        self.scope.into_owned()
    }

    /// A context whose changes to the scope do not reach this one.
    #[inline]
    pub fn nested(&mut self) -> Cx<'_> {
        Cx { interp: self.interp, scope: Cow::Borrowed(&self.scope) }
    }

    pub fn cwd(&self) -> PathId {
        self.scope.cwd()
    }

    pub fn root(&self) -> PathId {
        self.interp.runtime.settings.root
    }

    pub fn observer(&self) -> &Observer {
        &self.interp.observer
    }

    /// The host, if it is a `T`.
    pub fn host<T: Host>(&self) -> Option<Arc<T>> {
        (Arc::clone(&self.interp.host) as Arc<dyn Any + Send + Sync>).downcast().ok()
    }

    /// A variable of the scope's environment; the read is observed.
    pub fn env_var(&self, name: &[u8]) -> Option<&[u8]> {
        if self.scope.env().is_inherited(name) {
            self.observer().env_var(name);
        }
        self.scope.env().get(name)
    }

    /// A public or predefined variable. A function is not called, and a lazy value is not forced.
    pub fn variable(&mut self, name: Symbol) -> Result<Option<Value>> {
        self.try_read(Variable { name, namespace: Namespace::Public })
    }

    /// What `$(name)` would read; a function is not called.
    pub fn required_variable(&mut self, name: Symbol) -> Result<Value> {
        self.read(Variable { name, namespace: Namespace::Global })
    }

    /// The object that the variable `name` holds, such as `Map`, with what the project has added to it.
    pub fn class(&mut self, name: &str) -> Result<Object> {
        match self.variable(Symbol::new(name))? {
            Some(Value::Object(object)) => Ok(object),
            _ => Err(Error::new(format!("`{name}` is not an object"))),
        }
    }

    /// In a builtin method: what `export` does in any other. When the call is a statement, `object`
    /// replaces the receiver. Call it last, after all evaluation.
    pub fn replace_receiver(&mut self, object: Object) {
        self.interp.new_receiver = Some(object);
    }
}
