//! Finds the compiled files of the OCaml modules that a scan named, where the compiler will find them.
//!
//! This is done at every planning, so a module that has moved or is newly shadowed needs no new scan.

use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{option_values, profile};
use crate::eval::{Bytes, Cx, Result, Value};
use crate::fs::{Observer, PathId, Symbol};
use crate::rules::host::Activity;
use crate::rules::need::Needs;
use crate::rules::search::Search;
use crate::rules::selection::Selection;
use crate::rules::{Project, expand};
use crate::target::Target;

struct Variables {
    /// In the order of the command line.
    byte_flags: [Symbol; 4],
    native_flags: [Symbol; 4],
    includes: [Symbol; 2],
    discovers_generated: Symbol,
    /// What a plain `ocamldep` is given.
    scanner_flags: [Symbol; 2],
}

static VARIABLES: LazyLock<Variables> = LazyLock::new(|| {
    let flags = |own| ["OCAMLFINDFLAGS", "OCAMLFLAGS", own, "OCAMLPPFLAGS"].map(Symbol::new);
    Variables {
        byte_flags: flags("OCAMLCFLAGS"),
        native_flags: flags("OCAMLOPTFLAGS"),
        includes: ["OCAMLINCLUDES", "OCAMLINCLUDES_FOR_OCAMLDEP_MODULES"].map(Symbol::new),
        discovers_generated: Symbol::new("OCAMLDEP_MODULES_ENABLED"),
        scanner_flags: ["OCAMLDEPFLAGS", "PREFIXED_OCAMLINCLUDES"].map(Symbol::new),
    }
});

/// What the outputs of `rule` need in order to use `modules`: interfaces and, for native code, `.cmx` files.
pub fn resolve_modules(
    modules: &[&[u8]],
    rule: &Selection,
    project: &Project,
    observer: &Observer,
) -> Result<Vec<Target>> {
    let definition = rule.pieces.first().map_or(&rule.rules[0], |piece| &piece.rule);
    let scope = &expand::automatic_scope(definition, rule.outputs[0], &Value::default());
    let is_native = rule.outputs.iter().any(|output| {
        [".cmx", ".o", ".obj"].iter().any(|suffix| output.path.name().bytes().ends_with(suffix.as_bytes()))
    });
    let mut interp = project.interp_for(Activity::Building(Needs::default()), observer);
    let mut cx = interp.enter(scope);
    let mut flags =
        words_of(&mut cx, if is_native { &VARIABLES.native_flags } else { &VARIABLES.byte_flags })?;
    let is_dev = is_native && profile::is_dev(&mut cx)?;
    let discovers_generated = match cx.variable(VARIABLES.discovers_generated)? {
        Some(value) => cx.bool(&value)?,
        None => true,
    };
    if !discovers_generated {
        flags.extend(words_of(&mut cx, &VARIABLES.scanner_flags)?);
    }
    let dirs = search_path(&mut cx, &flags)?;

    let opened = flags.windows(2).filter(|pair| &*pair[0] == b"-open").map(|pair| before_dot(&pair[1]));
    let own = file_names(before_dot(rule.outputs[0].path.name().bytes()), ".cmi");
    let mut search = Search::new(project, Some(scope), observer);
    let path = search.path(&dirs);
    let mut needed = Vec::new();
    for module in modules.iter().copied().chain(opened) {
        let names = file_names(module, ".cmi");
        // The compiler takes a module's own name for another module of that name, such as the standard `Option`.
        if names == own {
            continue;
        }
        let Some(interface) = search.find(&path, &names)? else { continue };
        // The project has said that the module does not exist yet when its generator is compiled.
        if !discovers_generated {
            let prerequisites = project.module_facts.prerequisites(interface, project)?;
            if rule.outputs.iter().any(|output| prerequisites.contains(output)) {
                continue;
            }
        }
        needed.push(interface);
        if is_native && !(is_dev && project.module_facts.is_opaque(interface, project)?) {
            let (names, beside) = (file_names(module, ".cmx"), search.path(&[interface.dir()]));
            match search.find(&beside, &names)? {
                Some(code) => needed.push(code),
                None => needed.extend(search.find(&path, &names)?),
            }
        }
    }
    Ok(needed.into_iter().map(Target::file).collect())
}

/// What has been worked out about modules, by their `.cmi` files.
#[derive(Default)]
pub struct ModuleFacts {
    opaque: Mutex<FxHashMap<PathId, bool>>,
    prerequisites: Mutex<FxHashMap<PathId, Arc<FxHashSet<Target>>>>,
}

impl ModuleFacts {
    /// Whether a standard rule compiles `interface` with `-opaque`, so that no compile reads the module's `.cmx`.
    fn is_opaque(&self, interface: PathId, project: &Project) -> Result<bool> {
        if let Some(&known) = self.opaque.lock().get(&interface) {
            return Ok(known);
        }
        let observer = &project.shared_observer;
        let rule = project.selection(Target::file(interface))?;
        let is_opaque = match &rule {
            Some(rule)
                if rule.is_standard()
                    && let Some(piece) = rule.pieces.first() =>
            {
                let mut interp = project.interp_for(Activity::Building(Needs::default()), observer);
                // A link to an interface has whatever flags its original has.
                let is_copy = rule.links().any(|link| link.target.path.name() == interface.name());
                !is_copy && profile::is_dev(&mut interp.enter(&piece.rule.scope))?
            }
            _ => false,
        };
        self.opaque.lock().insert(interface, is_opaque);
        Ok(is_opaque)
    }

    /// All that the rules name as needed for `interface`, directly or not: its source, and whatever generates that.
    fn prerequisites(&self, interface: PathId, project: &Project) -> Result<Arc<FxHashSet<Target>>> {
        if let Some(known) = self.prerequisites.lock().get(&interface) {
            return Ok(Arc::clone(known));
        }
        let mut search = Search::new(project, None, &project.shared_observer);
        let (mut all, mut pending) = (FxHashSet::default(), vec![Target::file(interface)]);
        while let Some(target) = pending.pop() {
            let Some(rule) = Selection::of(target, &mut search)? else { continue };
            let sources = rule.links().filter(|link| link.relation.is_required()).map(|link| link.target);
            pending.extend(sources.filter(|&source| all.insert(source)));
        }
        let all = Arc::new(all);
        self.prerequisites.lock().insert(interface, Arc::clone(&all));
        Ok(all)
    }
}

fn words_of(cx: &mut Cx<'_>, variables: &[Symbol]) -> Result<Vec<Bytes>> {
    let mut words = Vec::new();
    for &variable in variables {
        if let Some(value) = cx.variable(variable)? {
            words.extend(cx.strings(&value)?);
        }
    }
    Ok(words)
}

/// Without the `+name` entries: those are part of the installation.
fn search_path(cx: &mut Cx<'_>, flags: &[Bytes]) -> Result<Vec<PathId>> {
    let (includes, cwd) = (words_of(cx, &VARIABLES.includes)?, cx.cwd());
    let mut dirs = vec![cwd];
    for name in option_values(flags, "-I").chain(includes.iter().map(|name| &**name)) {
        let dir = cwd.join(name);
        if !name.starts_with(b"+") && !dirs.contains(&dir) {
            dirs.push(dir);
        }
    }
    Ok(dirs)
}

fn before_dot(name: &[u8]) -> &[u8] {
    name.split(|&byte| byte == b'.').next().unwrap_or(name)
}

/// The two names that a file of `module` can have, the more usual first.
fn file_names(module: &[u8], suffix: &str) -> [Symbol; 2] {
    crate::tools::module_file_names(&[module, suffix.as_bytes()].concat())
}
