//! `--compdb`: the commands that compile C and its kin, in the format of Clang's compilation database.

use bstr::ByteSlice;
use serde_json::{Value, json};

use crate::cli::options::is_among;
use crate::exec::Family;
use crate::fs::PathId;
use crate::report::{BuildGraph, Invocation};

const SOURCE_EXTENSIONS: &[&str] = &["c", "cc", "cpp", "cxx", "c++", "C", "m", "mm", "cu"];
/// Options whose next word is not a file to compile, whatever its name.
const OPTIONS_WITH_FILES: &[&str] = &["-o", "-include", "-MF", "-MT", "-MQ"];

/// Each command of the graph, with the first file that its rule makes.
pub fn commands(graph: &BuildGraph) -> impl Iterator<Item = (PathId, &Invocation)> {
    graph.rules.iter().flat_map(|rule| {
        // A scanner or a phony rule may run the compiler too, but not to build.
        let output = rule.outputs.iter().find_map(|output| output.as_file());
        rule.invocations.iter().filter_map(move |invocation| Some((output?, invocation)))
    })
}

pub fn database<'a>(commands: impl IntoIterator<Item = (PathId, &'a Invocation)>) -> String {
    let mut entries = Vec::new();
    for (output, invocation) in commands.into_iter().filter(|(_, invocation)| compiles(&invocation.words)) {
        let arguments: Vec<_> = invocation.words.iter().map(|word| word.to_str_lossy()).collect();
        entries.extend(sources(invocation).map(|source| {
            let [directory, file, output] = [invocation.directory, source, output].map(absolute);
            json!({"directory": directory, "file": file, "output": output, "arguments": arguments})
        }));
    }
    entries.sort_by(|a, b| {
        ["file", "output"].map(|key| a[key].as_str()).cmp(&["file", "output"].map(|key| b[key].as_str()))
    });
    format!("{:#}\n", Value::from(entries))
}

fn absolute(path: PathId) -> String {
    path.to_bytes().to_str_lossy().into_owned()
}

/// A known compiler, or any program that is called like one.
fn compiles(words: &[Vec<u8>]) -> bool {
    let mut names = words.iter().map(|word| word.rsplit(|byte| b"/\\".contains(byte)).next().unwrap_or(word));
    let Some(program) = names.find(|name| Family::of(name) != Family::Launcher) else { return false };
    let has = |option: &str| words.iter().any(|word| word == option.as_bytes());
    let is_known = Family::of(program).compiles_c();
    let only_preprocesses = has("-E") || has("-M") || has("-MM");
    !only_preprocesses && (is_known || has("-c") && has("-o") && !program.starts_with(b"ocaml"))
}

pub fn is_source(path: PathId) -> bool {
    path.name().bytes().rsplit_once_str(".").is_some_and(|(_, end)| is_among(end, SOURCE_EXTENSIONS))
}

fn sources(invocation: &Invocation) -> impl Iterator<Item = PathId> {
    let is_operand =
        |pair: &&[Vec<u8>]| !pair[1].starts_with(b"-") && !is_among(&pair[0], OPTIONS_WITH_FILES);
    let operands = invocation.words.windows(2).filter(is_operand);
    operands.map(|pair| invocation.directory.join(&pair[1])).filter(|&path| is_source(path))
}

#[cfg(test)]
mod tests {
    fn compiles(line: &str) -> bool {
        super::compiles(&line.split(' ').map(Vec::from).collect::<Vec<_>>())
    }

    #[test]
    fn compilers_are_told_from_other_readers_of_sources() {
        assert!(compiles("ccache /opt/arm-linux-gcc-12 a.c"));
        assert!(compiles("./wrapper -c -o a.o a.c"));
        assert!(!compiles("wc -c a.c"));
        assert!(!compiles("gcc -MM a.c"));
        assert!(!compiles("ocamlc -c -o a.o a.c"));
    }
}
