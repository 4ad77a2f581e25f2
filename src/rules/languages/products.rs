//! What the names of compilers' outputs say of where they came from.

use crate::fs::PathId;
use crate::tools::{extension_of, with_extension};

const OBJECT_SOURCES: [&str; 7] = [".ml", ".c", ".cpp", ".cc", ".cxx", ".s", ".S"];

/// What compilers and generators write beside a rule's targets.
const SIDE_OUTPUTS: &str =
    ".cmi .cmt .cmti .annot .o .obj .a .lib .d .dwo .gcno .su .mli .output .automaton .conflicts .cmly";

/// OCaml's compilers find these along their search path, whatever the rules say.
pub fn is_compiled_module(name: &[u8]) -> bool {
    [b".cmi", b".cmx", b".cmo"].iter().any(|extension| name.ends_with(*extension))
}

/// The files beside `path` from which such a file is usually compiled.
pub fn usual_sources(path: PathId) -> impl Iterator<Item = PathId> {
    let extensions: &[&str] = match extension_of(path) {
        b".cmi" => &[".mli", ".ml"],
        b".cmx" | b".cmo" => &[".ml"],
        b".o" | b".obj" => &OBJECT_SOURCES,
        _ => &[],
    };
    extensions.iter().map(move |extension| with_extension(path, extension))
}

/// Whether the command that makes `target` may write `path` too, without the rule saying so.
pub fn may_be_written_beside(path: PathId, target: PathId) -> bool {
    path != target
        && with_extension(path, "") == with_extension(target, "")
        && SIDE_OUTPUTS.split(' ').any(|extension| extension.as_bytes() == extension_of(path))
}
