//! What evaluation has defined for the whole project.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::definition::{Definition, Relation};
use super::order::OrderRule;
use crate::eval::Scope;
use crate::fs::{PathId, Symbol};
use crate::target::Target;

pub type Definitions = SmallVec<[Arc<Definition>; 2]>;

#[derive(Default)]
pub struct Tables {
    /// The explicit rules that name each target, in order.
    explicit: FxHashMap<Target, Definitions>,
    /// The first explicit rule that names each scanner with `:scanner:`.
    scanner_users: FxHashMap<PathId, Arc<Definition>>,
    /// Every name that is phony somewhere.
    phony_names: FxHashMap<&'static [u8], Symbol>,
    /// For a phony target, those of the same name that it takes in.
    phony_parts: FxHashMap<Target, Vec<Target>>,
    /// The phony names that the standard library declares.
    pub library_hooks: FxHashSet<Symbol>,
    /// Every phony target that belongs to a directory.
    declared: FxHashSet<Target>,
    /// The scope at the end of each directory's `OMakefile`.
    pub directories: FxHashMap<PathId, Arc<Scope>>,
    /// What `remove-project-directories` named, perhaps before their `.SUBDIRS` ended.
    pub removed_directories: FxHashSet<PathId>,
    pub orders: FxHashMap<Symbol, Vec<Arc<OrderRule>>>,
}

impl Tables {
    pub fn add(&mut self, definition: Arc<Definition>) {
        for scanner in definition.related(Relation::Scanner) {
            self.scanner_users.entry(scanner.path).or_insert_with(|| Arc::clone(&definition));
        }
        for &target in &definition.targets {
            let known = self.explicit.entry(target).or_default();
            if !known.last().is_some_and(|last| Arc::ptr_eq(last, &definition)) {
                known.push(Arc::clone(&definition));
            }
        }
    }

    pub fn explicit(&self, target: Target) -> &[Arc<Definition>] {
        self.explicit.get(&target).map_or(&[], |definitions| definitions)
    }

    /// The explicit rule in whose scope implicit rules are sought for `target`: the last one in its directory.
    pub fn mention(&self, target: Target) -> Option<&Arc<Definition>> {
        self.explicit(target).last().filter(|definition| definition.scope.cwd() == target.path.dir())
    }

    pub fn scanner_user(&self, scanner: PathId) -> Option<&Arc<Definition>> {
        self.scanner_users.get(&scanner).filter(|definition| definition.scope.cwd() == scanner.dir())
    }

    /// Every target of an explicit rule, and every phony target of a directory.
    pub fn targets(&self) -> impl Iterator<Item = Target> {
        self.explicit.keys().chain(&self.declared).copied()
    }

    pub fn declare_phony(&mut self, name: Symbol) {
        self.phony_names.insert(name.bytes(), name);
    }

    pub fn phony_named(&self, text: &[u8]) -> Option<Symbol> {
        self.phony_names.get(text).copied()
    }

    pub fn is_phony(&self, name: Symbol) -> bool {
        self.phony_names.contains_key(name.bytes())
    }

    pub fn is_declared(&self, phony: Target) -> bool {
        self.declared.contains(&phony)
    }

    pub fn phony_names(&self) -> impl Iterator<Item = Symbol> {
        self.phony_names.values().copied()
    }

    pub fn add_phony_part(&mut self, whole: Target, part: Target) {
        self.declared.insert(part);
        if whole != part {
            self.phony_parts.entry(whole).or_default().push(part);
        }
    }

    pub fn phony_parts(&self, whole: Target) -> &[Target] {
        self.phony_parts.get(&whole).map_or(&[], |parts| parts)
    }
}
