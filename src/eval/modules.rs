//! Finds, loads and runs build files: `include` and `open`.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashMap};
use xxhash_rust::xxh3::xxh3_128;

use super::table::Table;
use super::{Bytes, Cx, Error, Result, Value, library};
use crate::counters::Counter;
use crate::db::BlobKind;
use crate::diagnostic::{Diagnostic, Origin};
use crate::fs::{Kind, PathId, Symbol, is_absolute};
use crate::syntax::codec::{Reader, Writer};
use crate::syntax::tree::{Expr, Open, Tree};
use crate::syntax::{self, Names, Source, Span, words};

const MAX_INCLUDE_DEPTH: u32 = 200;

/// Trees live as long as the process, which spares every closure a reference count. There is one
/// for each file and content, so a watcher grows only by the files that were edited.
static TREES: Mutex<FxHashMap<(PathId, u128), &Tree>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));

#[derive(Default)]
pub struct Modules {
    /// The file that each `open` meant when the file with it was loaded.
    resolved: Mutex<FxHashMap<(Span, Bytes), PathId>>,
    /// What the earlier inputs of each prompt have declared.
    prompts: Mutex<BTreeMap<Origin, Names>>,
    /// The files that have warnings and have been run.
    warned: Mutex<Vec<&'static Tree>>,
}

/// The latest tree of each of the project's files, in the order of their names.
pub(super) fn project_trees() -> Vec<&'static Tree> {
    let mut latest: FxHashMap<PathId, &Tree> = FxHashMap::default();
    for (&(path, _), &tree) in TREES.lock().iter().filter(|(_, tree)| !tree.block.span.is_embedded()) {
        let known = latest.entry(path).or_insert(tree);
        if tree.block.span.source.is_newer_than(known.block.span.source) {
            *known = tree;
        }
    }
    let mut trees: Vec<_> = latest.into_iter().collect();
    trees.sort_by(|left, right| left.0.cmp_names(right.0));
    trees.into_iter().map(|(_, tree)| tree).collect()
}

fn parse(source: Source, names: &mut Names) -> Result<Tree> {
    Counter::Parses.bump();
    syntax::parse(source, source.text(), names).map_err(|error| Diagnostic::from(error).into())
}

fn decode(encoded: &[u8], source: Source) -> Option<Tree> {
    syntax::with_deep_stack(|| Reader::new(encoded, source)?.get())
}

fn cached(key: (PathId, u128), load: impl FnOnce() -> Result<Tree>) -> Result<&'static Tree> {
    if let Some(tree) = TREES.lock().get(&key) {
        return Ok(tree);
    }
    let tree = Box::leak(Box::new(load()?));
    Ok(TREES.lock().entry(key).or_insert(tree))
}

/// The name under which a scope notes that a file has been run.
fn opened_name(path: PathId) -> Symbol {
    Symbol::new(path.to_bytes())
}

impl Cx<'_> {
    fn load(&mut self, path: PathId) -> Result<&'static Tree> {
        if let Some(module) = library::get(path) {
            let damaged = || Error::fatal("the library inside omk is damaged");
            return cached((path, 0), || decode(module.tree, module.source()).ok_or_else(damaged));
        }
        let unreadable =
            |cause| Error::new(format!("cannot read `{}`: {cause}", path.display_from(self.root())));
        let bytes = self.observer().read(path).map_err(unreadable)?;
        let hash = xxh3_128(&bytes);
        cached((path, hash), || {
            let source = Source::new(Origin::File(path), syntax::normalise(bytes).leak());
            let (blobs, key) = (&self.interp.runtime.blobs, path.portable(self.root()));
            let stamp = [syntax::FORMAT, &hash.to_le_bytes()].concat();
            if let Some(tree) = blobs
                .get(BlobKind::Trees, &key)
                .and_then(|saved| decode(saved.strip_prefix(&*stamp)?, source))
            {
                return Ok(tree);
            }
            let mut tree = parse(source, &mut Names::default())?;
            syntax::lint(&mut tree, source.text());
            let encoded = syntax::with_deep_stack(|| Writer::default().put(&tree).finish());
            blobs.put(BlobKind::Trees, &key, [stamp, encoded].concat());
            Ok(tree)
        })
    }

    /// Looks along `OMAKEPATH` for `name.om` or `name`.
    pub(super) fn find_module(&mut self, name: &[u8]) -> Result<PathId> {
        let search_path = self.variable(Symbol::new("OMAKEPATH"))?.unwrap_or_default();
        let directories = if is_absolute(name) { vec![self.cwd()] } else { self.paths(&search_path)? };
        for directory in &directories {
            for candidate in [directory.join([name, b".om"].concat()), directory.join(name)] {
                if let Some(found) = self.existing_module(candidate)? {
                    return Ok(found);
                }
            }
        }
        let shown = |path: &PathId| {
            if library::contains(*path) { "$(STDLIB)".into() } else { path.display_from(self.root()) }
        };
        let error = Error::new(format!("cannot find the file `{}` to include", Bytes::new(name)));
        Err(match is_absolute(name) {
            true => error,
            false => error.with_help(format!(
                "OMAKEPATH is: {}",
                directories.iter().map(shown).collect::<Vec<_>>().join(" ")
            )),
        })
    }

    fn existing_module(&mut self, path: PathId) -> Result<Option<PathId>> {
        if library::contains(path) {
            return Ok(library::get(path).map(|_| path));
        }
        let path = self.mounted(path)?;
        let kind = self.observer().kind(path);
        Ok((kind.exists() && kind != Kind::Directory).then_some(path))
    }

    /// Finds the files of every `open`, so that a missing one stops a file before it has any effect.
    fn run_tree(&mut self, tree: &'static Tree) -> Result<Value> {
        for open in &tree.opens {
            let path = self.find_module(&open.name).map_err(|error| error.at(open.span))?;
            self.interp.runtime.modules.resolved.lock().insert((open.span, open.name.clone()), path);
        }
        self.run_outermost(&tree.block.statements)
    }

    /// Evaluates a file in this scope, with private variables of its own.
    pub fn include_file(&mut self, path: PathId) -> Result<Value> {
        if self.interp.include_depth == MAX_INCLUDE_DEPTH {
            return Err(Error::fatal(format!("files are included more than {MAX_INCLUDE_DEPTH} deep"))
                .with_help("a file may include itself; `open` runs a file only once"));
        }
        let tree = self.load(path)?;
        if !tree.warnings.is_empty() {
            self.warn_of(tree);
        }
        if self.observer().notes_uses() {
            self.note_free_names(&tree.block);
        }
        let mut lexical = Table::default();
        lexical.set(Symbol::new("__FILE__"), Value::File(path));
        let scope = self.scope_mut();
        let own = std::mem::replace(&mut scope.lexical, lexical);
        Arc::make_mut(&mut scope.setting).opened.set(opened_name(path), Value::Empty);
        self.interp.include_depth += 1;
        let result = self.run_tree(tree);
        self.interp.include_depth -= 1;
        self.scope_mut().lexical = own;
        result
    }

    /// Gives a file's warnings when it is first run, but for those that depend on other files.
    #[cold]
    fn warn_of(&self, tree: &'static Tree) {
        let mut warned = self.interp.runtime.modules.warned.lock();
        // A library that `OMAKEPATH` leads to is not the user's to mend.
        let is_own =
            matches!(tree.block.span.source.origin(), Origin::File(path) if path.is_within(self.root()));
        if (is_own || !self.interp.host.has_project())
            && !warned.iter().any(|known| std::ptr::eq(*known, tree))
        {
            warned.push(tree);
            let certain = tree.warnings.iter().filter(|warning| warning.unless_read.is_none());
            certain.for_each(|warning| self.interp.host.warn(&warning.into(), self.observer()));
        }
    }

    /// Gives the warnings about variables that nothing reads, once all build files are known.
    pub fn warn_of_unread_variables(&self) {
        let warned = self.interp.runtime.modules.warned.lock().clone();
        let mut verdicts = FxHashMap::default();
        for warning in warned.iter().flat_map(|tree| &tree.warnings) {
            let Some(name) = warning.unless_read else { continue };
            let is_read = *verdicts.entry(name).or_insert_with(|| {
                let mut own = project_trees().into_iter().map(|tree| tree.block.span.source.text());
                own.any(|text| words::may_read(text, name.bytes())) || library::mentions(name)
            });
            if !is_read {
                self.interp.host.warn(&warning.into(), self.observer());
            }
        }
    }

    fn open_file(&mut self, path: PathId) -> Result<()> {
        if self.scope.setting.opened.get(opened_name(path)).is_none() {
            self.include_file(path)?;
        }
        Ok(())
    }

    /// Runs the `Pervasives.om` of a library that `OMAKEPATH` leads to. The embedded one needs none.
    pub fn open_pervasives(&mut self) -> Result<()> {
        let search_path = self.variable(Symbol::new("OMAKEPATH"))?.unwrap_or_default();
        for directory in self.paths(&search_path)? {
            if let Some(file) = self.existing_module(directory.join("Pervasives.om"))? {
                return self.open_file(file);
            }
        }
        Ok(())
    }

    pub(super) fn run_open(&mut self, files: &[Open]) -> Result<Value> {
        for Open { span, name } in files {
            let resolved = self.interp.runtime.modules.resolved.lock().get(&(*span, name.clone())).copied();
            let path = resolved.map_or_else(|| self.find_module(name), Ok)?;
            self.open_file(path).map_err(|error| error.within("while opening", Symbol::new(name), *span))?;
        }
        Ok(Value::Empty)
    }

    pub(super) fn run_include(&mut self, name: &'static Expr, span: Span) -> Result<Value> {
        let name = self.evaluate(name)?;
        let path = self.module_named(&name)?;
        self.include_file(path).map_err(|error| error.within("while including", path.name(), span))?;
        Ok(Value::Empty)
    }

    pub(super) fn module_named(&mut self, name: &Value) -> Result<PathId> {
        match self.single(name)? {
            Value::File(path) => self.find_module(&path.to_bytes()),
            other => self.string(&other).and_then(|name| self.find_module(&name)),
        }
    }

    /// Evaluates text in this scope. Text from the same `origin`, as at a prompt, continues what came before.
    pub fn run_text(&mut self, origin: Origin, text: &[u8]) -> Result<Value> {
        let source = Source::new(origin.clone(), syntax::normalise(text.to_vec()).leak());
        let tree = parse(source, self.interp.runtime.modules.prompts.lock().entry(origin).or_default())?;
        self.run_tree(Box::leak(Box::new(tree)))
    }
}
