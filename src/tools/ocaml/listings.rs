//! What it means when a traced OCaml tool lists a directory.
//!
//! The compilers list their whole load path as they start, and then look modules up in memory. To depend on those
//! listings would compile everything again for each new file. Only a second file with the name of one that was read
//! could change the result.

use rustc_hash::FxHashSet;

use super::imports::{is_built_here, shadowing_file, spellings};
use crate::exec::{Accesses, Listed};
use crate::fs::PathId;
use crate::tools::program::Family;
use crate::tools::{among, split_extension, starts_among};

fn is_standard_library(listed: &Listed) -> bool {
    listed.names.binary_search_by(|name| name[..].cmp(b"stdlib.cmi")).is_ok()
}

/// Replaces the listings of load paths with the places in them that were found empty.
pub fn replace_load_path_listings(accesses: &mut Accesses, cwd: PathId) {
    // A ppx is built on the compiler's libraries, and sets up the same load path under any name.
    let compilers: FxHashSet<u32> = accesses
        .listed
        .iter()
        .filter(|listed| is_standard_library(listed))
        .map(|listed| listed.process)
        .collect();
    let is_load_path = |listed: &Listed| {
        let is_settings = listed.dir.name().bytes().ends_with(b".conf.d");
        compilers.contains(&listed.process) || Family::of(&listed.program).is_ocaml() && !is_settings
    };
    let (mut load_path, others): (Vec<_>, Vec<_>) =
        std::mem::take(&mut accesses.listed).into_iter().partition(is_load_path);
    accesses.listed = others;
    let mut dirs = FxHashSet::default();
    load_path.retain(|listed| dirs.insert(listed.dir));
    // A link in a listed directory is what the compiler found there, wherever it led.
    let found =
        accesses.read.iter().chain(&accesses.examined).chain(accesses.links.iter().map(|(link, _)| link));
    let mut absent = Vec::new();
    for file in found.filter(|file| dirs.contains(&file.dir())) {
        for name in rivals_of(*file, cwd) {
            let lacks = |listed: &&Listed| listed.names.binary_search(&name).is_err();
            let places = load_path.iter().filter(lacks).filter(|listed| !is_standard_library(listed));
            absent.extend(
                places.map(|listed| listed.dir.join(&name)).filter(|&place| !is_built_here(place, cwd)),
            );
        }
    }
    absent.retain(|place| !accesses.written.contains(place));
    accesses.absent.append(&mut absent);
}

/// The names of the files that the compiler would take in place of `file`, or as well.
fn rivals_of(file: PathId, cwd: PathId) -> Vec<Vec<u8>> {
    let name = file.name().bytes();
    let (stem, extension) = split_extension(name);
    if !among(extension, ".cmi .cmx .cmo .cma .cmxa") {
        Vec::new()
    } else if starts_among(name, "stdlib Stdlib camlinternal Camlinternal std_exit") {
        shadowing_file(name).into_iter().collect()
    } else {
        let mut names = vec![spellings(name)[0].bytes().to_vec()];
        // Native code inlines from a `.cmx` if there is one.
        if extension == b".cmi" && !is_built_here(file, cwd) {
            names.push([stem, b".cmx"].concat());
        }
        names
    }
}
