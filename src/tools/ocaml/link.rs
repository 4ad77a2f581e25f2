//! The objects and archives that OCaml reads to make a library or a program, and the C link that may follow.

use std::sync::Arc;

use bstr::ByteSlice;
use rustc_hash::FxHashSet;

use super::flags::shell_words;
use super::marshal::description;
use super::{Backend, Compiler, LoadPath};
use crate::exec::Cancel;
use crate::fs::{PathId, is_absolute, sys};
use crate::tools::invocation::{Model, Prescan, Run};
use crate::tools::linker::{Libraries, Linker, Passing};
use crate::tools::program::Family;
use crate::tools::{Evidence, Invocation, Word, gcc, split_extension, starts_among, with_extension};

/// Files of the command line, which OCaml looks for along its load path.
pub struct Objects {
    cwd: PathId,
    names: Vec<Word>,
    load_path: LoadPath,
    object_extension: &'static str,
    archive_extension: &'static str,
}

impl Objects {
    pub(super) fn new(compiler: &Compiler<'_>, invocation: &mut Invocation) -> Self {
        let Compiler { site, flags, toolchain, .. } = compiler;
        flags.objects.iter().for_each(|name| _ = site.path(name, invocation));
        Self {
            cwd: site.cwd,
            names: flags.objects.iter().map(|name| name.to_vec()).collect(),
            load_path: compiler.load_path.clone(),
            object_extension: toolchain.object_extension,
            archive_extension: toolchain.archive_extension,
        }
    }

    /// Returns the archives among them.
    fn find(&self, declared: &FxHashSet<PathId>, evidence: &mut Evidence) -> Vec<PathId> {
        let exists = |path: PathId| declared.contains(&path) || sys::stamp(path).kind.exists();
        let mut archives = Vec::new();
        for name in &self.names {
            let places = self.load_path.0.iter().map(|dir| dir.path.join(name));
            let found = if is_absolute(name) || starts_among(name, "./ ../") {
                self.cwd.join(name)
            } else {
                let Some((position, found)) = places.clone().enumerate().find(|&(_, place)| exists(place))
                else {
                    evidence.doubt(format!("{} is not on the load path", String::from_utf8_lossy(name)));
                    continue;
                };
                evidence.absent.extend(places.take(position));
                found
            };
            evidence.read.push(found);
            match split_extension(name).1 {
                b".cmx" => evidence.read.push(with_extension(found, self.object_extension)),
                b".cmxa" => {
                    // An empty library has no archive of code.
                    evidence.read.extend(
                        Some(with_extension(found, self.archive_extension)).filter(|&code| exists(code)),
                    );
                    archives.push(found);
                }
                b".cma" => archives.push(found),
                _ => {}
            }
        }
        archives
    }
}

impl Model for Objects {
    fn collect(&self, run: &Run<'_>, evidence: &mut Evidence) -> Option<()> {
        self.find(run.declared, evidence);
        Some(())
    }

    fn prescan(&self, declared: &FxHashSet<PathId>, _: &Cancel) -> Option<Prescan> {
        let mut evidence = Evidence::default();
        self.find(declared, &mut evidence);
        (!evidence.is_partial()).then_some(Prescan::Exactly(evidence))
    }
}

/// The words that an archive adds to a C link.
fn recorded_c_words(archive: PathId) -> Option<Vec<Word>> {
    let bytes = std::fs::read(archive.to_path_buf()).ok()?;
    let (_, values) = description(&bytes)?;
    let lists =
        values.fields(values.top()).iter().filter_map(|&field| values.list(field, |text| values.text(text)));
    let mut words = Vec::new();
    for text in lists.flatten() {
        words.extend(shell_words(&text.replace("$CAMLORIGIN", archive.dir().to_bytes()))?);
    }
    Some(words)
}

struct Link {
    objects: Objects,
    libraries: Libraries,
    /// Bytecode without `-custom` goes to the C linker only if an archive asks for that.
    always_links_c: bool,
    /// What may start a bytecode program, by the version of OCaml.
    headers: Vec<PathId>,
}

impl Model for Link {
    fn wants_report(&self) -> bool {
        self.libraries.wants_report()
    }

    fn arguments(&self, report: &[u8]) -> Vec<Word> {
        self.libraries.arguments(report)
    }

    fn collect(&self, run: &Run<'_>, evidence: &mut Evidence) -> Option<()> {
        evidence.read.extend(self.headers.iter().filter(|&&header| sys::stamp(header).kind.exists()));
        let archives = self.objects.find(run.declared, evidence);
        if !self.always_links_c && run.report.is_some_and(|report| sys::stamp(report).size == 0) {
            return Some(());
        }
        let recorded: Vec<_> = archives.into_iter().map(recorded_c_words).collect();
        let words: Vec<Word> = recorded.iter().flatten().flatten().cloned().collect();
        let flags = gcc::Flags::parse(&words);
        if flags.unknown.is_some() || recorded.contains(&None) {
            evidence.doubt("a library brings flags for the C linker that are not understood");
        }
        self.libraries.digest_report(run, &flags, evidence)
    }

    fn prescan(&self, _: &FxHashSet<PathId>, _: &Cancel) -> Option<Prescan> {
        None
    }
}

impl Compiler<'_> {
    pub(super) fn link(&self, invocation: &mut Invocation) -> Option<()> {
        let (site, toolchain, native) = (self.site, self.toolchain, self.backend == Backend::Native);
        invocation.stays_local = true;
        invocation.embeds_path |= self.flags.debug;
        let output = self.output(invocation)?;
        invocation.outputs.push(output);
        self.use_helper(&toolchain.assembler, invocation);
        let mut objects = Objects::new(self, invocation);
        if !self.flags.shared {
            let implied =
                if native { ["stdlib.cmxa", "std_exit.cmx"] } else { ["stdlib.cma", "std_exit.cmo"] };
            objects.names.extend(implied.map(|name| toolchain.library.join(name).to_bytes()));
        }
        let libraries = self.c_link(invocation);
        let headers = if native { &[][..] } else { &["camlheader", "runtime-launch-info"] };
        let headers = headers.iter().map(|name| toolchain.library.join(name)).collect();
        site.add_variables(Family::Gcc.variables(), invocation);
        invocation.add_model(Link {
            objects,
            libraries,
            always_links_c: native || self.flags.custom,
            headers,
        });
        Some(())
    }

    fn c_link(&self, invocation: &mut Invocation) -> Libraries {
        let flags = gcc::Flags::parse(&self.flags.c_words);
        if let Some(word) = flags.unknown.or(flags.native).or(flags.sources.first().map(|source| source.0)) {
            invocation.doubt_word(word);
        }
        let linker = self.c_linker(&flags, invocation).unwrap_or_else(Linker::unknown);
        let mut libraries = Libraries::new(self.site, linker, &flags, Passing::ByOCaml, invocation);
        libraries.dirs.splice(0..0, self.load_path.0.iter().map(|dir| dir.path));
        libraries
    }

    fn c_linker(&self, flags: &gcc::Flags<'_>, invocation: &mut Invocation) -> Option<Arc<Linker>> {
        let mut name = &self.toolchain.c_compiler[..];
        if let Some(command) = self.flags.c_compiler {
            self.site.unknown_command(command, invocation);
            name = command.fields().next()?;
        }
        let driver = self.site.program(name, invocation);
        if !driver.is_genuine {
            invocation.doubt(format!("{} is a wrapper", name.as_bstr()));
        }
        let driver = driver.real.filter(|_| Family::of(name) == Family::Gcc)?;
        let linker = self.site.linker(driver, flags)?;
        invocation.uses(&linker.installed);
        if self.flags.custom {
            // The table of primitives is compiled from C.
            invocation.uses(&self.site.c_toolchain(driver, gcc::Language::C, flags)?.installed);
        }
        Some(linker)
    }
}
