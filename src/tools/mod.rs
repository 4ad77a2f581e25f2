//! What compilers read and write beyond what their rules declare. It knows nothing of rules or of the language.
//!
//! The knowledge is conservative: a flag that may touch files and that we do not know, a wrapper script or a
//! preprocessor makes a command one that is not stored unless the user asks for it.

mod assess;
mod binutils;
mod footprint;
mod gcc;
mod invocation;
mod linker;
mod ocaml;
mod portable;
mod program;
mod script;
mod site;

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

pub use assess::{Assessment, Line, Request, Trace};
use footprint::Footprint;
pub use invocation::Invocation;
use program::Family;
use site::Site;

use crate::db::BlobCache;
use crate::exec::Env;
use crate::fs::{Observer, PathId};
pub use crate::store::Reads;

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
    observer: Observer,
    blobs: Arc<dyn BlobCache>,
    /// Those that the observer has been told of.
    variables: Memo<()>,
    programs: Memo<Arc<program::Program>>,
    c_toolchains: Memo<Option<Arc<gcc::Toolchain>>>,
    directives: Arc<Memo<Option<Arc<gcc::Directives>>>>,
    linkers: Memo<Option<Arc<linker::Linker>>>,
    ocaml_toolchains: Memo<Option<Arc<ocaml::Toolchain>>>,
    ocaml_libraries: Memo<Arc<Footprint>>,
    findlib: Memo<Option<Arc<ocaml::Expansion>>>,
}

impl Toolbox {
    /// Looks at nothing yet.
    pub fn new(root: PathId, observer: &Observer, blobs: Arc<dyn BlobCache>) -> Self {
        Self {
            root,
            root_text: root.to_bytes(),
            observer: observer.shared(),
            blobs,
            variables: Memo::default(),
            programs: Memo::default(),
            c_toolchains: Memo::default(),
            directives: Arc::default(),
            linkers: Memo::default(),
            ocaml_toolchains: Memo::default(),
            ocaml_libraries: Memo::default(),
            findlib: Memo::default(),
        }
    }

    /// What is known of one command. Whatever is looked at for this command alone is told to `observer`.
    pub fn examine(&self, argv: &[Word], cwd: PathId, env: &Env, observer: &Observer) -> Invocation {
        let site = Site { toolbox: self, cwd, env, observer };
        let mut invocation = Invocation::default();
        site.examine(argv, &mut invocation);
        invocation.path_bound |= argv.iter().any(|word| site.names_root(word));
        invocation
    }

    /// Whether a compile that starts with `argv` will say which headers it read, so that it needs no scan.
    pub fn reports_headers(&self, argv: &[Word], cwd: PathId, env: &Env, observer: &Observer) -> bool {
        let argv = [argv, &["-c", "-o", "a.o", "a.c"].map(Word::from)].concat();
        let invocation = self.examine(&argv, cwd, env, observer);
        invocation.storable() && !invocation.tracers.is_empty()
    }
}

impl Site<'_> {
    fn examine(&self, argv: &[Word], invocation: &mut Invocation) {
        let Some((name, args)) = argv.split_first() else { return invocation.doubt() };
        let program = self.program(name, invocation);
        let family = Family::of(name);
        self.add_variables(family.variables(), invocation);
        if !program.is_genuine {
            invocation.doubt();
        }
        let understood = match (family, program.real) {
            (Family::Gcc, Some(driver)) => gcc::examine(self, driver, args, invocation),
            (Family::OCaml(kind), Some(compiler)) => {
                ocaml::examine_compiler(self, kind, compiler, args, invocation)
            }
            (Family::Ocamlfind, Some(program)) => ocaml::examine_findlib(self, program, args, invocation),
            (Family::Ocamldep, _) => ocaml::examine_dep(self, args, invocation),
            (Family::Generator(kind), _) => ocaml::examine_generator(self, kind, args, invocation),
            (Family::Binutil(kind), _) => binutils::examine(self, kind, args, invocation),
            // A launcher such as `ccache`, in front of a tool that we know.
            (Family::Unknown, _) if args.first().is_some_and(|word| Family::of(word).is_compiler()) => {
                self.examine(args, invocation);
                None
            }
            _ => None,
        };
        if understood.is_none() {
            invocation.doubt();
        }
    }
}
