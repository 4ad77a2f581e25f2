//! The standard library, which is part of the program and has a directory that is on no disk.

use crate::diagnostic::{LIBRARY_DIRECTORY, Origin};
use crate::fs::{PathId, Symbol, sys};
use crate::syntax::{Source, Span, words};

/// Written by `build.rs`.
static MODULES: &[Module] = &include!(concat!(env!("OUT_DIR"), "/library.rs"));

const DIRECTORY: &str = "/omk-stdlib";

pub struct Module {
    /// Its path within the library, with forward slashes.
    pub name: &'static str,
    pub text: &'static [u8],
    /// Its tree, encoded.
    pub tree: &'static [u8],
}

impl Module {
    pub fn source(&self) -> Source {
        Source::new(Origin::Named(format!("{LIBRARY_DIRECTORY}{}", self.name)), self.text)
    }
}

pub fn modules() -> &'static [Module] {
    MODULES
}

pub fn mentions(name: Symbol) -> bool {
    MODULES.iter().any(|module| words::occurrences(module.text, name.bytes()).next().is_some())
}

/// The library's directory, on the same drive as `near`.
pub fn directory(near: PathId) -> PathId {
    near.join(DIRECTORY)
}

pub fn contains(path: PathId) -> bool {
    path.is_within(directory(path))
}

pub fn get(path: PathId) -> Option<&'static Module> {
    let name = contains(path).then(|| path.display_from(directory(path)).replace('\\', "/"))?;
    MODULES.iter().find(|module| sys::folded(module.name.as_bytes()) == sys::folded(name.as_bytes()))
}

impl Span {
    /// Whether this is in the embedded library.
    pub fn is_embedded(self) -> bool {
        self.source.origin().is_library()
    }
}
