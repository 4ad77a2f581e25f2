//! What it means when a traced OCaml tool lists a directory.
//!
//! The compilers list their whole load path as they start, and then look modules up in memory. To depend on those
//! listings would compile everything again for each new file. Only a second file with the name of one that was read
//! could change the result.

use rustc_hash::FxHashSet;

use super::imports::{is_built_here, shadowing_file, spellings};
use crate::exec::{Accesses, Listed};
use crate::fs::{PathId, sys};
use crate::tools::{among, split_extension, starts_among};

fn is_standard_library(listed: &Listed) -> bool {
    listed.names.binary_search_by(|name| name[..].cmp(b"stdlib.cmi")).is_ok()
}

/// Replaces the listings of load paths with the places in them that were empty when the job `started`.
pub fn replace_load_path_listings(accesses: &mut Accesses, cwd: PathId, started: i64) {
    // A ppx is built on the compiler's libraries, and sets up the same load path under any name.
    let compilers: FxHashSet<u32> = accesses
        .listed
        .iter()
        .filter(|listed| is_standard_library(listed))
        .map(|listed| listed.process)
        .collect();
    let of_compilers = accesses.listed.extract_if(.., |listed| compilers.contains(&listed.process));
    let mut load_path: Vec<_> =
        accesses.load_path.drain(..).chain(of_compilers.map(|listed| listed.dir)).collect();
    let mut dirs = FxHashSet::default();
    load_path.retain(|&dir| dirs.insert(dir) && !sys::stamp(dir.join("stdlib.cmi")).kind.exists());
    // A link in a listed directory is what the compiler found there, wherever it led.
    let found =
        accesses.read.iter().chain(&accesses.examined).chain(accesses.links.iter().map(|(link, _)| link));
    let mut absent = Vec::new();
    for file in found.filter(|file| dirs.contains(&file.dir())) {
        for name in rivals_of(*file, cwd) {
            let was_empty = |&place: &PathId| {
                let stamp = sys::stamp(place);
                place != *file
                    && (!stamp.kind.exists() || stamp.changed >= started)
                    && !is_built_here(place, cwd)
            };
            absent.extend(load_path.iter().map(|dir| dir.join(&name)).filter(was_empty));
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
