//! `ocamlfind` in front of a compiler: the command that it runs, and the files that decide it.

use std::sync::Arc;

use bstr::ByteSlice;

use super::DirectStart;
use crate::fs::PathId;
use crate::tools::program::Family;
use crate::tools::site::streams;
use crate::tools::{Invocation, Site, ToolchainFiles, Word, among};

/// What `ocamlfind` makes of its own options.
pub struct Expansion {
    installed: Arc<ToolchainFiles>,
    /// The compiler, and the arguments that it gets besides the user's.
    argv: Vec<Word>,
}

const OWN_SWITCHES: &str = "-linkpkg -thread -vmthread -dllpath-all -ignore-error";
const OWN_VALUED: &str = "-package -predicates -dontlink -syntax -ppopt -ppxopt -dllpath-pkg";

/// The compiler's options whose values could pass for the above.
const COMPILER_VALUED: &str = "-ccopt -cclib -pp -ppx -o -I";

pub fn examine_findlib(
    site: &Site<'_>,
    program: PathId,
    args: &[Word],
    invocation: &mut Invocation,
) -> Option<()> {
    let (all_args, is_genuine) = (args, invocation.doubt.is_none());
    let (toolchain, args) = args.split_at(if args.len() > 2 && args[0] == b"-toolchain" { 2 } else { 0 });
    let (tool, args) = args.split_first()?;
    if tool == b"ocamlmklib" {
        return super::examine_mklib(site, args, invocation);
    } else if !among(tool, "ocamlc ocamlopt ocamldep c opt dep") {
        return None;
    }
    let (mut own, mut passed) = ([toolchain, &[tool.clone(), b"-only-show".to_vec()]].concat(), Vec::new());
    let mut args = args.iter().cloned();
    while let Some(arg) = args.next() {
        let value = if among(&arg, OWN_VALUED) || among(&arg, COMPILER_VALUED) { args.next() } else { None };
        let list = if among(&arg, OWN_VALUED) || among(&arg, OWN_SWITCHES) { &mut own } else { &mut passed };
        list.extend([arg].into_iter().chain(value));
    }
    let key = site.key(&[&program.to_bytes(), &own.join(&0)], Family::Ocamlfind.variables());
    let expansion =
        site.toolbox.findlib.get(key, || site.shared().expand(program, toolchain, &own).map(Arc::new))?;
    invocation.uses(&expansion.installed);
    let (compiler, added) =
        expansion.argv.split_first().filter(|(name, _)| Family::of(name) != Family::Ocamlfind)?;
    // `-I @pkg` and `@pkg/file` are resolved by `ocamlfind`; the letters of a warning list are not.
    let is_package_path =
        |pair: &[Word]| pair[1].starts_with(b"@") && !among(&pair[0], "-w -warn-error -alert");
    let understood = !passed.windows(2).any(is_package_path);
    invocation.path_bound |= added.iter().any(|word| site.names_root(word));
    site.examine(&[std::slice::from_ref(compiler), &passed, added].concat(), invocation);
    // A toolchain also changes the compiler's environment.
    if is_genuine && toolchain.is_empty() {
        invocation.direct = DirectStart::new(site, program, all_args, expansion.installed.digest());
    }
    understood.then_some(())
}

impl Site<'_> {
    fn expand(&self, program: PathId, toolchain: &[Word], own: &[Word]) -> Option<Expansion> {
        let mut installed = ToolchainFiles::default();
        installed.add_file(program, self.observer);
        let ask = |args: &[Word], installed: &ToolchainFiles| {
            let answer = self.ask(program, args, Family::Ocamlfind.variables(), installed.digest())?;
            Some(streams(&answer).0.trim_ascii().to_vec())
        };
        let conf = ask(&["printconf", "conf"].map(Word::from), &installed)?;
        installed.add_file(self.cwd.join(&conf), self.observer);
        installed.add_files(self.cwd.join([&conf[..], b".d"].concat()), ".conf", self.observer);
        let path = ask(&[toolchain, &["printconf", "path"].map(Word::from)].concat(), &installed)?;
        let dirs: Vec<_> = path.lines().map(|dir| self.cwd.join(dir)).collect();
        let named =
            own.windows(2).filter(|pair| pair[0] == b"-package").flat_map(|pair| package_names(&pair[1]));
        // It reads these whatever the options.
        let threads = [b"threads".to_vec()];
        let dll_list = ask(&[toolchain, &["printconf", "ldconf"].map(Word::from)].concat(), &installed)?;
        if dll_list != b"ignore" {
            installed.add_file(self.cwd.join(dll_list), self.observer);
        }
        self.add_descriptions(named.chain(threads).collect(), &dirs, &mut installed);
        // The answer names the packages' folders, so it also rests on where each `META` file lies.
        let mut basis = installed.clone();
        installed.files.iter().for_each(|file| basis.add_text(&file.to_bytes()));
        let shown = ask(own, &basis)?;
        installed.add_text(&shown);
        Some(Expansion { installed: Arc::new(installed), argv: shown_words(shown.lines().next_back()?) })
    }

    /// Adds the `META` files of `packages` and of all that they may require.
    fn add_descriptions(&self, mut packages: Vec<Word>, dirs: &[PathId], installed: &mut ToolchainFiles) {
        let mut next = 0;
        while let Some(package) = packages.get(next).cloned() {
            next += 1;
            let places =
                |dir: &PathId| [dir.join(&package).join("META"), dir.join([b"META.", &package[..]].concat())];
            for file in dirs.iter().flat_map(places).filter(|&file| installed.add_file(file, self.observer)) {
                for required in requirements(&self.observer.read(file).unwrap_or_default()) {
                    if !packages.contains(&required) {
                        packages.push(required);
                    }
                }
            }
        }
    }
}

/// The top-level packages in a list such as `a.b, c`.
fn package_names(list: &[u8]) -> impl Iterator<Item = Word> {
    let names = list.fields_with(|letter| letter == ',' || letter.is_whitespace());
    names.filter_map(|name| name.split_str(".").next()).map(<[u8]>::to_vec)
}

/// The packages in every `requires` of a `META` file, whatever its predicates.
fn requirements(meta: &[u8]) -> Vec<Word> {
    let lists = meta.find_iter("requires").filter_map(|at| meta[at..].split_str("\"").nth(1));
    lists.flat_map(package_names).collect()
}

/// Splits the line that `-only-show` prints, in which a word with spaces is in double quotes.
pub(super) fn shown_words(line: &[u8]) -> Vec<Word> {
    let (mut words, mut quoted) = (vec![Word::new()], false);
    let mut bytes = line.iter().copied();
    while let Some(byte) = bytes.next() {
        let last = words.len() - 1;
        match byte {
            b'"' => quoted = !quoted,
            b'\\' if quoted => words[last].extend(bytes.next()),
            b' ' if !quoted => words.push(Word::new()),
            _ => words[last].push(byte),
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

#[cfg(test)]
mod tests {
    use super::{requirements, shown_words};

    #[test]
    fn requirements_of_subpackages_and_predicates_count() {
        let meta = b"requires = \"unix, str\"\npackage \"p\" (\n requires(mt) += \"threads.posix\"\n)";
        assert_eq!(requirements(meta), [&b"unix"[..], b"str", b"threads"]);
    }

    #[test]
    fn quoted_words_stay_whole() {
        assert_eq!(
            shown_words(br#"ocamlc -pp "x \"y\"" -I q "#),
            [&b"ocamlc"[..], b"-pp", b"x \"y\"", b"-I", b"q"]
        );
    }
}
