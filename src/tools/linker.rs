//! The linker behind a C compiler's driver, the libraries that it read, and where it would have found others first.

use std::io::Read;
use std::sync::Arc;

use bstr::ByteSlice;
use rustc_hash::FxHashSet;

use super::gcc::{Flags, SearchDirs};
use super::invocation::{Model, Named, Prescan, Run};
use super::program::Family;
use super::site::reported_path;
use super::{Evidence, Invocation, Site, ToolchainFiles, Word, among, extension_of, with_extension};
use crate::exec::Cancel;
use crate::fs::{Kind, PathId, is_absolute, sys};

/// The driver names these by their whole paths.
const STARTUP_FILES: &str =
    "crt1.o Scrt1.o crti.o crtn.o crtbegin.o crtbeginS.o crtbeginT.o crtend.o crtendS.o";

pub struct Linker {
    pub installed: Arc<ToolchainFiles>,
    /// It is no script, and has `--dependency-file`.
    can_report: bool,
    library_dirs: Vec<PathId>,
}

impl Linker {
    /// One of which nothing is known.
    pub fn unknown() -> Arc<Self> {
        Arc::new(Self { installed: Arc::default(), can_report: false, library_dirs: Vec::new() })
    }
}

impl Site<'_> {
    pub fn linker(&self, driver: PathId, flags: &Flags<'_>) -> Option<Arc<Linker>> {
        let name = flags.linker.map_or_else(|| b"ld".to_vec(), |flavour| [b"ld.", flavour].concat());
        let key = self.key(&[&driver.to_bytes(), &name, &flags.target.join(&0)], Family::Gcc.variables());
        self.toolbox
            .linkers
            .get(key, || self.shared().inspect_linker(driver, &name, &flags.target).map(Arc::new))
    }

    fn inspect_linker(&self, driver: PathId, name: &[u8], target: &[Word]) -> Option<Linker> {
        let SearchDirs { mut installed, programs, mut libraries } = self.search_dirs(driver, target)?;
        let linker = self.find_program(name, &programs);
        installed.merge(&self.find_program(b"collect2", &programs).installed);
        installed.merge(&linker.installed);
        let help = linker
            .real
            .filter(|_| linker.is_genuine)
            .and_then(|program| self.ask(program, &[b"--help".to_vec()], "", linker.installed.digest()));
        // GNU ld's own list goes on here, after all that the driver gives it.
        libraries.push(self.cwd.join("/usr/local/lib"));
        let can_report = help.is_some_and(|help| help.contains_str("--dependency-file"));
        Some(Linker { installed: Arc::new(installed), can_report, library_dirs: libraries })
    }
}

/// How a flag gets to the C compiler's driver.
#[derive(Clone, Copy, PartialEq)]
pub enum Passing {
    Directly,
    /// Through OCaml's `-ccopt`.
    ByOCaml,
}

pub struct Libraries {
    root: PathId,
    top: PathId,
    cwd: PathId,
    passing: Passing,
    linker: Arc<Linker>,
    /// Those of the command line.
    pub dirs: Vec<PathId>,
    /// Files that were not searched for.
    named: Vec<PathId>,
    /// The values of `-l`.
    names: Vec<Word>,
}

impl Libraries {
    pub fn new(
        site: &Site<'_>,
        linker: Arc<Linker>,
        flags: &Flags<'_>,
        passing: Passing,
        invocation: &mut Invocation,
    ) -> Self {
        let mut paths =
            |words: &[&[u8]]| words.iter().map(|word| site.path(word, invocation)).collect::<Vec<_>>();
        let (dirs, named) = (paths(&flags.library_dirs), paths(&flags.link_inputs));
        invocation.add_model(Named(named.clone()));
        if !linker.can_report {
            invocation.doubt("the linker cannot say what it reads");
        }
        let names = flags.libraries.iter().map(|name| name.to_vec()).collect();
        Self {
            root: site.toolbox.root,
            top: site.toolbox.top,
            cwd: site.cwd,
            passing,
            linker,
            dirs,
            named,
            names,
        }
    }

    /// Reads the linker's report, given that it also got the flags `more`. `None` if it lists nothing.
    pub fn digest_report(&self, run: &Run<'_>, more: &Flags<'_>, evidence: &mut Evidence) -> Option<()> {
        let more_dirs: Vec<_> = more.library_dirs.iter().map(|dir| self.cwd.join(dir)).collect();
        let dirs = [&self.dirs[..], &more_dirs, &self.linker.library_dirs].concat();
        let report =
            run.report.and_then(|report| std::fs::read(report.to_path_buf()).ok()).unwrap_or_default();
        let mut seen = FxHashSet::default();
        for name in listed_files(&report).filter(|name| seen.insert(*name)) {
            let spellings = [name.to_vec(), name.replace("\\ ", " ").replace("\\#", "#").replace("$$", "$")];
            let exists = |path: &PathId| run.declared.contains(path) || sys::stamp(*path).kind.exists();
            let Some(file) = spellings.iter().map(|name| reported_path(self.cwd, name)).find(exists) else {
                // The driver's own temporary objects are gone by now.
                if !is_absolute(name) || self.cwd.join(name).is_within(self.root) {
                    evidence.doubt(format!("{} is gone", name.as_bstr()));
                }
                continue;
            };
            evidence.read.push(file);
            evidence.path_bound |= !is_absolute(name) && !file.is_within(self.top);
            if !self.named.contains(&file) {
                note_rivals(file, &dirs, run.started, evidence);
            }
            if !self.linker.library_dirs.contains(&file.dir()) && is_thin_archive(file) {
                evidence.doubt(format!("{} only points to its members", name.as_bstr()));
            }
        }
        if seen.is_empty() {
            let names = self.names.iter().map(Vec::as_slice).chain(more.libraries.iter().copied());
            names.for_each(|name| follow_library(name, &dirs, evidence));
            let objects = more
                .link_inputs
                .iter()
                .map(|name| name.to_vec())
                .chain(self.named.iter().map(|file| file.to_bytes()));
            for name in objects {
                let places = [self.cwd].into_iter().chain(dirs.iter().copied()).map(|dir| dir.join(&name));
                evidence.read.extend(places.into_iter().find(|&place| sys::stamp(place).kind.is_file()));
            }
            return None;
        }
        Some(())
    }
}

fn is_thin_archive(file: PathId) -> bool {
    let mut magic = [0; 7];
    let mut read = || std::fs::File::open(file.to_path_buf())?.read_exact(&mut magic);
    extension_of(file) == b".a" && read().is_ok() && &magic == b"!<thin>"
}

/// For a link without a report: looks for the library of `-lNAME` as a linker would.
fn follow_library(name: &[u8], dirs: &[PathId], evidence: &mut Evidence) {
    let files = match name.strip_prefix(b":") {
        Some(file) => vec![file.to_vec()],
        None => [".so", ".dylib", ".a"].map(|extension| [b"lib", name, extension.as_bytes()].concat()).into(),
    };
    for dir in dirs {
        let places = files.iter().map(|file| dir.join(file));
        let (found, missing): (Vec<_>, Vec<_>) = places.partition(|&place| sys::stamp(place).kind.is_file());
        evidence.absent.extend(missing);
        if !found.is_empty() {
            return evidence.read.extend(found);
        }
    }
}

/// GNU ld escapes nothing, so the first rule is ambiguous. But each file also has an empty rule on a line of its own.
fn listed_files(report: &[u8]) -> impl Iterator<Item = &[u8]> {
    report.lines().skip(1).filter_map(|line| line.strip_suffix(b":"))
}

/// Notes the places where `-lNAME` or `-l:FILE` would find another library before `library`.
fn note_rivals(library: PathId, dirs: &[PathId], started: i64, evidence: &mut Evidence) {
    if !dirs.contains(&library.dir()) {
        return;
    }
    let mut names = vec![library.name()];
    if library.name().bytes().starts_with(b"lib") && among(extension_of(library), ".a .so") {
        names = [".so", ".a"].map(|extension| with_extension(library, extension).name()).into();
    } else if among(library.name().bytes(), STARTUP_FILES) {
        return;
    }
    let places = dirs.iter().flat_map(|dir| names.iter().map(|&name| dir.child(name)));
    for place in places.take_while(|&place| place != library) {
        let stamp = sys::stamp(place);
        if stamp.kind == Kind::Missing {
            evidence.absent.push(place);
        } else if stamp.changed >= started {
            evidence.read.push(place);
        }
    }
}

impl Model for Libraries {
    fn wants_report(&self) -> bool {
        self.linker.can_report
    }

    fn arguments(&self, report: &[u8]) -> Vec<Word> {
        let flag = [b"-Wl,--dependency-file=", report].concat();
        if self.passing == Passing::ByOCaml { vec![b"-ccopt".to_vec(), flag] } else { vec![flag] }
    }

    fn collect(&self, run: &Run<'_>, evidence: &mut Evidence) -> Option<()> {
        self.digest_report(run, &Flags::default(), evidence)
    }

    fn prescan(&self, _: &FxHashSet<PathId>, _: &Cancel) -> Option<Prescan> {
        None
    }
}
