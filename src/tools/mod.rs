//! What compilers read and write beyond what their rules declare. It knows nothing of rules or of the language.
//!
//! A model of a tool is a fast path. A flag that it does not know, a wrapper script or a preprocessor is a doubt, and
//! the command is then traced.

mod assess;
mod binutils;
mod environment;
mod gcc;
mod invocation;
mod linker;
mod msvc;
mod ocaml;
mod portable;
mod program;
mod recorder;
mod script;
mod site;
mod toolchain_files;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Once, OnceLock};

use bstr::ByteSlice;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

pub use assess::{Assessment, Line, Request, Shown, may_call_only_compilers};
pub use gcc::headers_named_in;
use invocation::Invocation;
pub use msvc::{read_notes, shows_includes};
pub use ocaml::module_file_names;
use program::Family;
pub use recorder::Recorder;
use site::Site;
use toolchain_files::ToolchainFiles;

use crate::db::BlobCache;
use crate::evidence::Evidence;
use crate::exec::{Env, Trace};
use crate::fs::{Observer, PathId, links, sys};

/// What `--relocatable` has compilers write in place of the project's root. Dune uses the same.
const MAPPED_ROOT: &[u8] = b"/workspace_root";

/// The `--trace-jobs` option.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tracing {
    /// Where a tool's own report is not enough.
    #[default]
    Auto,
    Always,
    Never,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ToolSettings {
    pub tracing: Tracing,
    pub relocatable: bool,
    /// `--cache=all`: every rule that makes files is followed.
    pub follows_all: bool,
}

type Word = Vec<u8>;

/// Whether `word` is one of the space-separated `names`.
fn among(word: &[u8], names: &str) -> bool {
    names.as_bytes().split(|&byte| byte == b' ').any(|name| name == word)
}

/// Whether `word` starts with one of the space-separated `prefixes`.
fn starts_among(word: &[u8], prefixes: &str) -> bool {
    prefixes.as_bytes().split(|&byte| byte == b' ').any(|prefix| word.starts_with(prefix))
}

/// The name without its last extension, and that extension with its dot.
fn split_extension(name: &[u8]) -> (&[u8], &[u8]) {
    let last = name.iter().rposition(|&byte| byte == b'.' || crate::fs::is_separator(byte));
    name.split_at(last.filter(|&position| name[position] == b'.').unwrap_or(name.len()))
}

/// The last extension of the file's name, with its dot.
pub fn extension_of(path: PathId) -> &'static [u8] {
    split_extension(path.name().bytes()).1
}

pub fn with_extension(path: PathId, extension: &str) -> PathId {
    path.dir().join([split_extension(path.name().bytes()).0, extension.as_bytes()].concat())
}

/// Values that are worked out once, by the first thread to ask.
struct Memo<T>(Mutex<FxHashMap<Vec<u8>, Arc<OnceLock<T>>>>);

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Clone> Memo<T> {
    fn get(&self, key: Vec<u8>, compute: impl FnOnce() -> T) -> T {
        let cell = self.0.lock().entry(key).or_default().clone();
        cell.get_or_init(compute).clone()
    }
}

/// What one run knows of the installed tools. It never looks at an installation twice, so each run needs a new one.
pub struct Toolbox {
    root: PathId,
    root_text: Vec<u8>,
    /// The root, or a directory above it that is part of the checkout. What lies within may be reached by `..`.
    top: PathId,
    observer: Observer,
    blobs: Arc<dyn BlobCache>,
    settings: Mutex<ToolSettings>,
    /// How many jobs have had to run again because their reports were incomplete.
    short_reports: AtomicUsize,
    /// A job has wanted the tracer, and the system refused.
    was_refused: AtomicBool,
    told_of_refusal: AtomicBool,
    readable: Mutex<FxHashMap<PathId, bool>>,
    links: Mutex<FxHashMap<PathId, bool>>,
    follows_environment: Once,
    answers: Memo<Option<Vec<u8>>>,
    /// Those that the observer has been told of.
    variables: Memo<()>,
    programs: Memo<Arc<program::Program>>,
    c_toolchains: Memo<Option<Arc<gcc::Toolchain>>>,
    directives: Arc<gcc::DirectiveMemo>,
    linkers: Memo<Option<Arc<linker::Linker>>>,
    ocaml_toolchains: Memo<Option<Arc<ocaml::Toolchain>>>,
    ocaml_libraries: Memo<Arc<ToolchainFiles>>,
    findlib: Memo<Option<Arc<ocaml::Expansion>>>,
}

impl Toolbox {
    /// Looks at nothing yet.
    pub fn new(root: PathId, observer: &Observer, blobs: Arc<dyn BlobCache>) -> Self {
        Self {
            root,
            root_text: root.to_bytes(),
            top: root,
            observer: observer.shared(),
            blobs,
            settings: Mutex::default(),
            short_reports: AtomicUsize::new(0),
            was_refused: AtomicBool::new(false),
            told_of_refusal: AtomicBool::new(false),
            readable: Mutex::default(),
            links: Mutex::default(),
            follows_environment: Once::new(),
            answers: Memo::default(),
            variables: Memo::default(),
            programs: Memo::default(),
            c_toolchains: Memo::default(),
            directives: Arc::new(gcc::DirectiveMemo::new(root)),
            linkers: Memo::default(),
            ocaml_toolchains: Memo::default(),
            ocaml_libraries: Memo::default(),
            findlib: Memo::default(),
        }
    }

    pub fn with_top(self, top: PathId) -> Self {
        Self { top, ..self }
    }

    pub fn configure(&self, settings: ToolSettings) {
        *self.settings.lock() = settings;
    }

    pub fn settings(&self) -> ToolSettings {
        *self.settings.lock()
    }

    fn obstacle_to_tracing(&self) -> Option<&'static str> {
        if self.settings().tracing == Tracing::Never {
            return Some("--trace-jobs=never is given");
        }
        let obstacle = Trace::obstacle()?;
        self.was_refused.store(Trace::is_supported(), Ordering::Relaxed);
        Some(obstacle)
    }

    pub fn can_trace(&self) -> bool {
        self.settings().tracing != Tracing::Never && Trace::obstacle().is_none()
    }

    /// What to tell the user, once, when a job should have been traced and could not be.
    pub fn take_notice(&self) -> Option<String> {
        if !self.was_refused.load(Ordering::Relaxed) || self.told_of_refusal.swap(true, Ordering::Relaxed) {
            return None;
        }
        let obstacle = Trace::obstacle()?;
        Some(format!("{obstacle}; some rules follow only what they declare and what their tools report"))
    }

    fn prefix_map_flag(&self) -> Word {
        [b"-ffile-prefix-map=", &self.top.to_bytes()[..], b"=", MAPPED_ROOT].concat()
    }

    /// Only a yes is observed: it leads to a trace, which follows the link from then on.
    fn is_link(&self, path: PathId) -> bool {
        let look = || links::target(path).is_some() && self.observer.link_target(path).is_some();
        *self.links.lock().entry(path).or_insert_with(look)
    }

    fn is_readable(&self, path: PathId) -> bool {
        let opens = || std::fs::File::open(path.to_path_buf()).is_ok() || !sys::stamp(path).kind.is_file();
        *self.readable.lock().entry(path).or_insert_with(opens)
    }

    /// A macro such as `__DATE__` that one of the project's sources among `files` mentions.
    fn time_macro_among(&self, files: &[PathId]) -> Option<&'static str> {
        let is_text =
            |file: &&PathId| !among(extension_of(**file), ".o .a .so .gch .pch .cmi .cmx .cmo .cma .cmxa");
        let mut own = files.iter().filter(|file| file.is_within(self.root)).filter(is_text);
        own.find_map(|&file| self.directives.of(file)?.time_macro)
    }

    /// Whether every word of a command is understood, so that it writes just what its flags name.
    pub fn understands(&self, argv: &[Word], cwd: PathId, env: &Env, observer: &Observer) -> bool {
        let mut invocation = Invocation::default();
        Site { toolbox: self, cwd, env, observer }.examine(argv, &mut invocation)
            && invocation.doubt.is_none()
    }

    /// Whether a compile that starts with `argv` will come to know its headers, so that it needs no scan.
    pub fn reports_headers(&self, argv: &[Word], cwd: PathId, env: &Env, observer: &Observer) -> bool {
        let argv = [argv, &["-c", "-o", "a.o", "a.c"].map(Word::from)].concat();
        let mut invocation = Invocation::default();
        Site { toolbox: self, cwd, env, observer }.examine_command(&argv, true, &mut invocation);
        invocation.reports_headers && (invocation.doubt.is_none() || self.obstacle_to_tracing().is_none())
    }
}

impl Site<'_> {
    /// With `is_compiler`, a program of an unknown name is taken to stand in for one that we know.
    fn examine_command(&self, argv: &[Word], is_compiler: bool, invocation: &mut Invocation) {
        let understood = self.examine(argv, invocation);
        invocation.path_bound |= argv.iter().any(|word| self.names_root(word));
        if is_compiler
            && !understood
            && let [name, args @ ..] = argv
            && !Family::of(name).is_microsofts()
            && Family::of(name) != Family::Tcc
            && let Some(&program) = self.find_program(name, &[]).installed.files.first()
            && !ocaml::guess(self, args, invocation)
        {
            gcc::guess(self, program, args, invocation);
        }
    }

    /// Says whether the program is one that we have a model of.
    fn examine(&self, argv: &[Word], invocation: &mut Invocation) -> bool {
        let Some((name, args)) = argv.split_first() else { return false };
        let program = self.program(name, invocation);
        let (family, shown) = (Family::of(name), name.as_bstr());
        self.add_variables(family.variables(), invocation);
        if program.real.is_some() && !program.is_genuine {
            invocation.doubt(format!("{shown} is a wrapper"));
        }
        let understood = match (family, program.real) {
            (Family::Gcc, Some(driver)) => gcc::examine(self, driver, args, invocation),
            (Family::OCaml(kind), Some(compiler)) => {
                ocaml::examine_compiler(self, kind, compiler, args, invocation)
            }
            (Family::Ocamlfind, Some(program)) => ocaml::examine_findlib(self, program, args, invocation),
            (Family::Ocamldep, Some(_)) => ocaml::examine_dep(self, args, invocation),
            (Family::Ocamlmklib, _) => ocaml::examine_mklib(self, args, invocation),
            (Family::Generator(kind), Some(_)) => ocaml::examine_generator(self, kind, args, invocation),
            (Family::Binutil(kind), Some(_)) => binutils::examine(self, kind, args, invocation),
            _ => {
                invocation.doubt(format!("omk has no model of {shown}"));
                // A launcher such as `ccache`, in front of a tool that we know.
                let launches = args.first().is_some_and(|word| Family::of(word).is_compiler());
                return matches!(family, Family::Unknown | Family::Launcher)
                    && launches
                    && self.examine(args, invocation);
            }
        };
        if understood.is_none() {
            invocation.doubt(format!("this use of {shown} is not understood"));
        }
        true
    }
}
