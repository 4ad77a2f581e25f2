//! What a command says that it read: a depfile, or the notes that `cl /showIncludes` prints.

use std::io::ErrorKind;

use bstr::ByteSlice;

use super::lexer::Result;
use super::variables::Variables;
use crate::diagnostic::Diagnostic;
use crate::fs::depfile::{self, Dialect};
use crate::fs::{Observer, PathId};

const ENGLISH_NOTE: &[u8] = b"Note: including file: ";

/// How an edge's command reports.
pub enum Report {
    None,
    /// `deps = gcc`: the depfile is removed once it has been read.
    Gcc(PathId),
    /// A `depfile` alone.
    Depfile(PathId),
    /// `deps = msvc`, with the start of its notes.
    Msvc(Vec<u8>),
}

impl Report {
    pub fn of(variables: Variables<'_>) -> Result<Self> {
        match (&variables.unquoted("deps")?[..], variables.path("depfile")?) {
            (b"", depfile) => Ok(depfile.map_or(Self::None, Self::Depfile)),
            (b"gcc", Some(depfile)) => Ok(Self::Gcc(depfile)),
            (b"gcc", None) => Err(Diagnostic::new("`deps = gcc` needs a `depfile`")),
            (b"msvc", _) => {
                let prefix = variables.unquoted("msvc_deps_prefix")?;
                Ok(Self::Msvc(if prefix.is_empty() { ENGLISH_NOTE.to_vec() } else { prefix }))
            }
            (other, _) => {
                Err(Diagnostic::new(format!("`deps` is `gcc` or `msvc`, not `{}`", other.as_bstr())))
            }
        }
    }

    pub fn kept_depfile(&self) -> Option<PathId> {
        if let Self::Depfile(path) = *self { Some(path) } else { None }
    }

    /// Whether what the command read goes into `.ninja_deps`.
    pub fn is_logged(&self) -> bool {
        matches!(self, Self::Gcc(_) | Self::Msvc(_))
    }

    pub fn depfile(&self) -> Option<PathId> {
        match *self {
            Self::Gcc(path) | Self::Depfile(path) => Some(path),
            Self::None | Self::Msvc(_) => None,
        }
    }
}

/// The files that a depfile lists, or `None` if it is not there.
pub fn listed_in(file: PathId, root: PathId, observer: &Observer) -> Result<Option<Vec<PathId>>> {
    let unreadable = |cause: &dyn std::fmt::Display| {
        Diagnostic::new(format!("cannot read the depfile {}: {cause}", file.display_from(root)))
    };
    let text = match observer.read(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        text => text.map_err(|error| unreadable(&error))?,
    };
    let entries = depfile::parse(&text, Dialect::Compiler).map_err(|error| unreadable(&error))?;
    Ok(Some(entries.iter().flat_map(|entry| &entry.files).map(|name| root.join(name)).collect()))
}

/// The files that `cl` noted in its output, and what is left of that for the user.
pub fn noted_in(output: &[u8], prefix: &[u8], root: PathId) -> (Vec<PathId>, Vec<u8>) {
    let notes = crate::tools::read_notes(output, Some(prefix), root);
    (notes.headers.iter().map(|name| root.join(name)).collect(), notes.rest)
}
