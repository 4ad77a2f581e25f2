//! Turns OCaml compile commands into the text of each directory's `.merlin`.

use bstr::ByteSlice;
use indexmap::{IndexMap, IndexSet};
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::cli::options::is_among;
use crate::fs::PathId;
use crate::report::Invocation;
use crate::rules::RuleCommand;

type Set<T> = IndexSet<T, FxBuildHasher>;

const COMPILERS: &[&str] = &["ocamlc", "ocamlopt", "ocamlcp", "ocamloptp"];
/// The options that change how a source is parsed, typed or warned of.
const SWITCHES: &[&str] = &[
    "-labels",
    "-nolabels",
    "-no-app-funct",
    "-nopervasives",
    "-nostdlib",
    "-principal",
    "-rectypes",
    "-safe-string",
    "-short-paths",
    "-strict-formats",
    "-strict-sequence",
    "-unboxed-types",
    "-unsafe-string",
];
const SETTINGS: &[&str] = &["-alert", "-open", "-w", "-warn-error"];
/// Options whose next word is no source, and that mean nothing to Merlin.
const OTHERS_WITH_VALUES: &[&str] =
    &["-cc", "-ccopt", "-cclib", "-for-pack", "-intf-suffix", "-ppopt", "-ppxopt"];

pub fn is_source(path: PathId) -> bool {
    path.name().bytes().ends_with(b".ml") || path.name().bytes().ends_with(b".mli")
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Include {
    Directory(PathId),
    /// `+name`, within the compiler's library.
    Standard(String),
}

struct Compile {
    directory: PathId,
    sources: Vec<PathId>,
    output: Option<PathId>,
    includes: Vec<Include>,
    packages: Vec<String>,
    /// Each option with its value.
    flags: Vec<(String, Option<String>)>,
}

impl Compile {
    fn read(Invocation { directory, words }: &Invocation) -> Option<Compile> {
        let is_compiler = |word: &Vec<u8>| {
            let name = word.rsplit(|byte| b"/\\".contains(byte)).next().unwrap_or(word);
            name.split_str(".").next().is_some_and(|stem| is_among(stem, COMPILERS))
        };
        // `ocamlfind opt` and `ocamlfind c` are short forms.
        let is_short =
            words.len() > 1 && words[0].ends_with(b"ocamlfind") && is_among(&words[1], &["opt", "c"]);
        let program = if is_short { 1 } else { words.iter().take(3).position(is_compiler)? };
        let mut compile = Compile {
            directory: *directory,
            sources: Vec::new(),
            output: None,
            includes: vec![Include::Directory(*directory)],
            packages: Vec::new(),
            flags: Vec::new(),
        };
        let mut words = words[program + 1..].iter().map(|word| word.to_str_lossy().into_owned());
        while let Some(word) = words.next() {
            match word.as_str() {
                "-I" | "-H" => compile.includes.push(match words.next()? {
                    name if name.starts_with('+') => Include::Standard(name),
                    name => Include::Directory(directory.join(name)),
                }),
                "-thread" => compile.includes.push(Include::Standard("+threads".to_owned())),
                "-package" => compile.packages.extend(words.next()?.split([',', ' ']).map(String::from)),
                "-o" => compile.output = Some(directory.join(words.next()?)),
                "-impl" | "-intf" => compile.sources.push(directory.join(words.next()?)),
                "-pp" | "-ppx" => compile.flags.push((word, Some(words.next()?))),
                option if SETTINGS.contains(&option) => compile.flags.push((word, Some(words.next()?))),
                option if SWITCHES.contains(&option) => compile.flags.push((word, None)),
                option if OTHERS_WITH_VALUES.contains(&option) => _ = words.next(),
                name if !name.starts_with('-') && is_source(directory.join(name)) => {
                    compile.sources.push(directory.join(name))
                }
                _ => {}
            }
        }
        compile.packages.retain(|name| !name.is_empty());
        Some(compile)
    }

    /// The `FLG` lines for a `.merlin` in `dir`, which is where Merlin runs preprocessors.
    fn flag_lines(&self, dir: PathId) -> String {
        let line = |(option, value): &(String, Option<String>)| match value {
            Some(command) if option.starts_with("-pp") && dir != self.directory => {
                format!("FLG {option} {}\n", quoted(&relocated(command, self.directory, dir)))
            }
            Some(value) => format!("FLG {option} {}\n", quoted(value)),
            None => format!("FLG {option}\n"),
        };
        self.flags.iter().map(line).collect()
    }
}

/// `command`, with the files that it names as seen from `to` instead of `from`.
fn relocated(command: &str, from: PathId, to: PathId) -> String {
    let moved = |word: &str| {
        let path = from.join(word);
        let is_file = word.starts_with("./") || word.starts_with("../") || path.to_path_buf().is_file();
        match path.display_from(to) {
            _ if !is_file || word.starts_with('/') => word.to_owned(),
            name if name.starts_with("../") => name,
            name => format!("./{name}"),
        }
    };
    command.split(' ').map(moved).collect::<Vec<_>>().join(" ")
}

/// Merlin splits a `FLG` line at blanks outside quotes.
fn quoted(word: &str) -> String {
    if !word.is_empty() && !word.contains([' ', '\t', '"', '\'', '\\']) {
        word.to_owned()
    } else if word.contains('\'') {
        format!("\"{}\"", word.replace('\\', "\\\\").replace('"', "\\\""))
    } else {
        format!("'{word}'")
    }
}

/// The text for each directory that has sources. `original` gives the file that a mounted one stands for.
pub fn files(commands: &[RuleCommand], original: impl Fn(PathId) -> PathId) -> FxHashMap<PathId, String> {
    let mut compiles: Vec<_> =
        commands.iter().filter_map(|command| Compile::read(&command.invocation)).collect();
    compiles.retain(|compile| !compile.sources.is_empty());
    compiles.sort_by(|left, right| left.sources[0].cmp_names(right.sources[0]));
    // For each directory of sources, their compiles; for each of compiled files, where their sources are.
    let mut by_directory: FxHashMap<PathId, Vec<(PathId, &Compile)>> = FxHashMap::default();
    let mut homes: FxHashMap<PathId, Set<PathId>> = FxHashMap::default();
    for compile in &compiles {
        for &source in &compile.sources {
            let places: Set<PathId> = [original(source).dir(), source.dir()].into_iter().collect();
            places.iter().for_each(|&dir| by_directory.entry(dir).or_default().push((source, compile)));
            homes.entry(compile.output.unwrap_or(source).dir()).or_default().extend(places);
        }
    }
    by_directory.into_iter().map(|(dir, compiles)| (dir, text(dir, &compiles, &homes))).collect()
}

fn text(dir: PathId, compiles: &[(PathId, &Compile)], homes: &FxHashMap<PathId, Set<PathId>>) -> String {
    let mut lines = Set::default();
    for (source, compile) in compiles {
        let own = Include::Directory(compile.output.unwrap_or(*source).dir());
        for include in compile.includes.iter().chain([&own]) {
            match include {
                Include::Standard(name) => lines.extend([format!("S {name}\n"), format!("B {name}\n")]),
                Include::Directory(built) => {
                    let sources = homes.get(built).into_iter().flatten().chain([built]);
                    lines.extend(sources.map(|home| format!("S {}\n", home.display_from(dir))));
                    lines.insert(format!("B {}\n", built.display_from(dir)));
                }
            }
        }
        lines.extend(compile.packages.iter().map(|name| format!("PKG {name}\n")));
    }
    lines.sort_by_key(|line| ["S", "B", "PKG"].iter().position(|directive| line.starts_with(directive)));
    lines.into_iter().collect::<String>() + &commonest_flags(dir, compiles)
}

/// A `.merlin` has one set of flags for its directory. Of sets that as many sources have, the longest wins, so that a
/// module of aliases does not take `-open` away from the one module that uses it.
fn commonest_flags(dir: PathId, compiles: &[(PathId, &Compile)]) -> String {
    let mut users: IndexMap<String, Set<PathId>, FxBuildHasher> = IndexMap::default();
    for (source, compile) in compiles {
        users.entry(compile.flag_lines(dir)).or_default().insert(*source);
    }
    let best = users.into_iter().max_by_key(|(flags, sources)| (sources.len(), flags.len()));
    best.map(|(flags, _)| flags).unwrap_or_default()
}
