//! Sections whose results are remembered: `static.`, `.STATIC` and `.MEMO`.
//!
//! A result belongs to a section and a key. It holds while the section's file, its dependencies and
//! its `:value:` are as they were.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_128;

use super::function::{Delayed, Lazy};
use super::{Assigner, Cx, Error, Object, Result, Scope, Value};
use crate::db::BlobKind;
use crate::diagnostic::Origin;
use crate::fs::{Digest, Digester, Observer, Symbol};
use crate::syntax::Span;
use crate::syntax::tree::{Namespace, Static, StaticKind, Variable};

/// The results of this run, by section and key: the digest of the inputs, and an object with a field
/// for each variable.
#[derive(Default)]
pub struct Statics(Mutex<FxHashMap<(Span, Digest), (Digest, Object)>>);

/// A section that has been met, but need not have run.
pub struct Pending {
    section: &'static Static,
    span: Span,
    scope: Scope,
    results: OnceLock<Object>,
}

impl Drop for Pending {
    fn drop(&mut self) {
        super::stack::release((
            std::mem::take(&mut self.scope.dynamic),
            std::mem::take(&mut self.scope.lexical),
        ));
    }
}

impl Cx<'_> {
    pub(super) fn run_static(&mut self, section: &'static Static, span: Span) -> Result<Value> {
        let pending =
            Arc::new(Pending { section, span, scope: self.scope().clone(), results: OnceLock::new() });
        for &name in &section.names {
            self.track(Variable { name, namespace: Namespace::Public }, Assigner::Statement(span));
        }
        if section.kind == StaticKind::Section {
            for (name, value) in self.results(&pending)?.fields() {
                self.scope_mut().define(name, value);
            }
            return Ok(Value::Empty);
        }
        for &name in &section.names {
            self.scope_mut()
                .define(name, Value::Lazy(Arc::new(Lazy(Delayed::Static(Arc::clone(&pending), name)))));
        }
        Ok(Value::Empty)
    }

    pub(super) fn static_variable(&mut self, pending: &Pending, name: Symbol) -> Result<Value> {
        let results = self
            .results(pending)
            .map_err(|error| error.within("in the section that defines", name, pending.span))?;
        let undefined = || Error::new(format!("this section did not define `{name}`")).at(pending.span);
        results.get(name).cloned().ok_or_else(undefined)
    }

    fn results(&mut self, pending: &Pending) -> Result<Object> {
        if let Some(results) = pending.results.get() {
            return Ok(results.clone());
        }
        // Other rules get the same results later, so what they rest on concerns the whole run.
        let shared = self.observer().shared();
        let results =
            self.interp.enter(&pending.scope).observed_by(shared, |cx| cx.recall_or_run(pending))?;
        Ok(pending.results.get_or_init(|| results).clone())
    }

    fn observed_by<T>(&mut self, observer: Observer, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.interp.observer, observer);
        let result = work(self);
        self.interp.observer = outer;
        result
    }

    fn recall_or_run(&mut self, &Pending { section, span, .. }: &Pending) -> Result<Object> {
        let (key, inputs) = (self.digest_option(section, b"key")?, self.digest_inputs(section)?);
        if let Some((known, results)) = self.interp.runtime.statics.0.lock().get(&(span, key))
            && *known == inputs
        {
            return Ok(results.clone());
        }
        let results = match section.kind {
            StaticKind::Memo => self.run_section(section)?,
            StaticKind::Section | StaticKind::Rule => self.load_or_run(section, span, key, inputs)?,
        };
        self.interp.runtime.statics.0.lock().insert((span, key), (inputs, results.clone()));
        Ok(results)
    }

    fn load_or_run(
        &mut self,
        section: &'static Static,
        span: Span,
        key: Digest,
        inputs: Digest,
    ) -> Result<Object> {
        let runtime = Arc::clone(&self.interp.runtime);
        let file = match span.source.origin() {
            Origin::File(path) => path.portable(self.root()),
            Origin::Named(name) => name.clone().into_bytes(),
        };
        let place = [&key.0[..], &section.index.to_le_bytes(), &file].concat();
        let stamp = [xxh3_128(span.source.text()).to_le_bytes(), inputs.0].concat();
        if !runtime.settings.reconfigure
            && let Some(saved) = runtime.blobs.get(BlobKind::Statics, &place)
            && let Some(results) =
                saved.strip_prefix(&*stamp).and_then(|encoded| self.restore(encoded, span.source))
        {
            return Ok(results);
        }
        let results = self.observed_by(self.observer().unrecorded(), |cx| cx.run_section(section))?;
        match self.save(&results) {
            Some(encoded) => runtime.blobs.put(BlobKind::Statics, &place, [stamp, encoded].concat()),
            // It holds a channel or the like, so the next run has to run it again.
            None => self.observer().effect(),
        }
        Ok(results)
    }

    fn run_section(&mut self, section: &'static Static) -> Result<Object> {
        let mut inner = self.nested();
        inner.scope_mut().this = Object::default();
        inner.run_statements(&section.block.statements)?;
        Ok(inner.scope.this.clone())
    }

    fn digest_option(&mut self, section: &'static Static, wanted: &[u8]) -> Result<Digest> {
        let mut digester = Digester::new();
        for (_, expr) in section.options.iter().filter(|(name, _)| name.bytes() == wanted) {
            let value = self.evaluate(expr)?;
            for element in &self.elements(&value)? {
                // Text counts by its characters, however it was put together.
                let element = self.key(element).map_or_else(|_| element.clone(), |key| key.to_value());
                self.digest_value(&element, &mut digester)?;
            }
        }
        Ok(digester.finish())
    }

    fn digest_inputs(&mut self, section: &'static Static) -> Result<Digest> {
        let mut digester = Digester::new();
        digester.digest(self.digest_option(section, b"value")?);
        let options = section.options.iter().filter(|(name, _)| !matches!(name.bytes(), b"key" | b"value"));
        for files in options.map(|(_, files)| files).chain([&section.dependencies]) {
            let files = self.evaluate(files)?;
            for path in self.paths(&files)? {
                let unreadable =
                    |cause| Error::new(format!("cannot read `{}`: {cause}", path.display_from(self.root())));
                digester.path(path, self.root()).content(self.observer().content(path).map_err(unreadable)?);
            }
        }
        Ok(digester.finish())
    }
}
