//! OCaml's compilers, with `ocamlfind` in front of them or not, its scanner and its generators.
//!
//! Installed interfaces are part of a compile's identity, a directory at a time. What it read of any other
//! directory is taken from the lists of imports in its output.

mod direct;
mod findlib;
mod flags;
mod generators;
mod imports;
mod link;
mod listings;
mod marshal;
mod toolchain;

pub use direct::DirectStart;
pub use findlib::{Expansion, examine_findlib};
use flags::{Flags, Goal, Source};
pub use generators::{examine_dep, examine_generator, examine_mklib};
use imports::Imports;
pub use imports::spellings as module_file_names;
use link::Objects;
pub use listings::replace_load_path_listings;
pub use toolchain::Toolchain;

use super::invocation::Named;
use super::{Invocation, MAPPED_ROOT, Site, Word, with_extension};
use crate::exec::{Backend, Env};
use crate::fs::PathId;
use crate::store::quoted;

/// The directories in which the compiler looks for modules, in order.
#[derive(Clone)]
struct LoadPath(Vec<Dir>);

#[derive(Clone, Copy)]
struct Dir {
    path: PathId,
    /// No build writes here, so one digest stands for all of its modules.
    installed: bool,
}

/// One command of `ocamlc` or `ocamlopt`.
struct Compiler<'a> {
    site: &'a Site<'a>,
    backend: Backend,
    toolchain: &'a Toolchain,
    flags: &'a Flags<'a>,
    load_path: LoadPath,
}

/// Has the compilers write another name for the project's root.
pub fn map_root_away(root: PathId, env: &mut Env) {
    const NAME: &[u8] = b"BUILD_PATH_PREFIX_MAP";
    let root = bstr::ByteSlice::replace(&root.to_bytes()[..], "%", "%#");
    let root = bstr::ByteSlice::replace(&bstr::ByteSlice::replace(&root[..], "=", "%+")[..], ":", "%.");
    // The last pair that matches wins, so the user's own stay in force.
    let own = env.get(NAME).map(|own| [b":", own].concat()).unwrap_or_default();
    env.set(NAME, &[MAPPED_ROOT, b"=", &root, &own].concat());
}

/// Notes what any compile with these flags may write beside its targets. Says whether `args` look like a compiler's.
pub fn guess(site: &Site<'_>, args: &[Word], invocation: &mut Invocation) -> bool {
    let flags = Flags::parse(args);
    let output = flags
        .output
        .filter(|_| matches!(flags.goal, Goal::Compile | Goal::Pack))
        .map(|name| site.cwd.join(name));
    for source in &flags.sources {
        let unit = output.unwrap_or_else(|| site.cwd.join(source.name));
        let by_products = flags.by_products(source.is_interface);
        invocation.outputs.extend(by_products.map(|extension| with_extension(unit, extension)));
    }
    if let (Goal::Pack, Some(pack)) = (flags.goal, output) {
        invocation.outputs.extend(flags.by_products(false).map(|extension| with_extension(pack, extension)));
    }
    !flags.sources.is_empty() || !flags.objects.is_empty()
}

pub fn examine_compiler(
    site: &Site<'_>,
    backend: Backend,
    program: PathId,
    args: &[Word],
    invocation: &mut Invocation,
) -> Option<()> {
    let flags = Flags::parse(args);
    // `ocamlfind` names a package's preprocessors in every command, but only sources go through them.
    for command in flags.commands.iter().filter(|_| !flags.sources.is_empty()) {
        site.unknown_command(command, invocation);
    }
    if let Some(word) = flags.unknown {
        invocation.doubt_word(word);
    }
    if site.toolbox.settings().relocatable && !flags.c_sources.is_empty() {
        invocation.extra_args.extend([b"-ccopt".to_vec(), quoted(&site.toolbox.prefix_map_flag())]);
    }
    let toolchain = site.ocaml_toolchain(program)?;
    invocation.uses(&toolchain.installed);
    let load_path = LoadPath::new(site, &toolchain, &flags, invocation);
    let compiler = Compiler { site, backend, toolchain: &toolchain, flags: &flags, load_path };
    match (flags.goal, &flags.sources[..]) {
        (Goal::Compile, [source]) => compiler.compile(*source, invocation),
        (Goal::Archive, []) => compiler.archive(invocation),
        (Goal::Pack, []) => compiler.pack(invocation),
        (Goal::Link, []) => compiler.link(invocation),
        (goal, sources) => {
            compiler.use_installed_modules(backend, invocation);
            for source in sources {
                let file = site.path(source.name, invocation);
                compiler.note_unit(file, file, source.is_interface, invocation);
            }
            for source in &flags.c_sources {
                let object = with_extension(site.cwd.join(source), toolchain.object_extension);
                invocation.outputs.push(site.cwd.child(object.name()));
            }
            if goal == Goal::Link {
                compiler.link(invocation);
            }
            None
        }
    }
}

impl LoadPath {
    fn new(site: &Site<'_>, toolchain: &Toolchain, flags: &Flags<'_>, invocation: &mut Invocation) -> Self {
        let library = |name: &[u8]| Dir { path: toolchain.library.join(name), installed: true };
        let mut dirs = vec![Dir { path: site.cwd, installed: false }];
        for &text in &flags.include_dirs {
            dirs.push(text.strip_prefix(b"+").map_or_else(
                || {
                    let path = site.path(text, invocation);
                    Dir { path, installed: path == toolchain.library }
                },
                library,
            ));
        }
        dirs.extend(flags.threads.then(|| library(b"threads")));
        dirs.push(library(b""));
        // OCaml 5 falls back on these by itself.
        dirs.extend(toolchain.fallback_dirs.iter().map(|&path| Dir { path, installed: true }));
        let mut seen = rustc_hash::FxHashSet::default();
        dirs.retain(|dir| seen.insert(dir.path));
        Self(dirs)
    }
}

impl Compiler<'_> {
    fn use_installed_modules(&self, backend: Backend, invocation: &mut Invocation) {
        for dir in self.load_path.0.iter().filter(|dir| dir.installed) {
            invocation.uses(&self.site.installed_modules(dir.path, backend));
        }
    }

    /// Makes the toolchain's program `name` part of the identity.
    fn use_helper(&self, name: &[u8], invocation: &mut Invocation) {
        if self.backend == Backend::Native && !self.site.program(name, invocation).is_genuine {
            invocation.doubt(format!("{} is a wrapper", String::from_utf8_lossy(name)));
        }
    }

    fn output(&self, invocation: &mut Invocation) -> Option<PathId> {
        Some(self.site.path(self.flags.output?, invocation))
    }

    /// Notes the files that compiling a unit to `output` writes, and returns the one that lists its imports.
    fn unit_outputs(&self, output: PathId, has_interface: bool, invocation: &mut Invocation) -> PathId {
        let native = self.backend == Backend::Native;
        let main = if native { ".cmx" } else { ".cmo" };
        let written = [(main, true), (self.toolchain.object_extension, native), (".cmi", !has_interface)];
        let written = written.into_iter().filter(|(_, written)| *written).map(|(extension, _)| extension);
        let written = written.chain(self.flags.by_products(false));
        invocation.outputs.extend(written.map(|extension| with_extension(output, extension)));
        invocation.embeds_path |= self.flags.debug || self.flags.typed_trees || self.flags.absolute_names;
        invocation.depends_on([has_interface.into()]);
        self.use_installed_modules(self.backend, invocation);
        self.use_helper(&self.toolchain.assembler, invocation);
        with_extension(output, main)
    }

    /// Notes what compiling `file` to `output` writes. Returns the file that lists its imports, and its interface.
    fn note_unit(
        &self,
        file: PathId,
        output: PathId,
        is_interface: bool,
        invocation: &mut Invocation,
    ) -> (PathId, Option<PathId>) {
        if is_interface {
            let unit = with_extension(output, ".cmi");
            invocation.outputs.push(unit);
            invocation
                .outputs
                .extend(self.flags.by_products(true).map(|extension| with_extension(output, extension)));
            invocation.embeds_path |= self.flags.typed_trees || self.flags.absolute_names;
            self.use_installed_modules(Backend::Bytecode, invocation);
            return (unit, None);
        }
        let path = with_extension(file, self.flags.interface_suffix.unwrap_or(".mli"));
        let interface = Some(path).filter(|&path| self.site.observer.exists(path));
        (self.unit_outputs(output, interface.is_some(), invocation), interface)
    }

    fn compile(&self, source: Source<'_>, invocation: &mut Invocation) -> Option<()> {
        let file = self.site.path(source.name, invocation);
        let output = self.output(invocation).unwrap_or(file);
        let (unit, interface) = self.note_unit(file, output, source.is_interface, invocation);
        let opened = self.flags.opened.iter().map(|name| name.to_vec()).collect();
        let (load_path, written) = (self.load_path.clone(), invocation.outputs.clone());
        invocation.add_model(Named(vec![file]));
        invocation.add_model(Imports { unit, source: Some(file), interface, opened, load_path, written });
        self.flags.objects.is_empty().then_some(())
    }

    fn archive(&self, invocation: &mut Invocation) -> Option<()> {
        let output = self.output(invocation)?;
        invocation.outputs.push(output);
        if self.backend == Backend::Native {
            invocation.outputs.push(with_extension(output, self.toolchain.archive_extension));
        }
        self.toolchain.archivers.iter().for_each(|name| self.use_helper(name, invocation));
        let objects = Objects::new(self, invocation);
        invocation.add_model(objects);
        Some(())
    }

    fn pack(&self, invocation: &mut Invocation) -> Option<()> {
        let output = self.output(invocation)?;
        let has_interface = self.site.observer.exists(with_extension(output, ".mli"))
            || self.flags.interface_suffix == Some(".cmi");
        let unit = self.unit_outputs(output, has_interface, invocation);
        self.use_helper(&self.toolchain.partial_linker, invocation);
        let members = self.flags.objects.iter().map(|name| with_extension(self.site.cwd.join(name), ".cmi"));
        invocation.add_model(Named(members.collect()));
        let objects = Objects::new(self, invocation);
        invocation.add_model(objects);
        let (load_path, written) = (self.load_path.clone(), invocation.outputs.clone());
        invocation.add_model(Imports {
            unit,
            source: None,
            interface: None,
            opened: Vec::new(),
            load_path,
            written,
        });
        invocation.stays_local = true;
        Some(())
    }
}
