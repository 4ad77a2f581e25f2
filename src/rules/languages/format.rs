//! The rule option `:omk-format:`, for scanners whose output is not dependency lines.
//!
//! Such output is recorded as a [`Listing`], which says itself what it is, and holds for any target.

use bstr::ByteSlice;

use crate::diagnostic::{Diagnostic, exit_code};
use crate::eval::{Error, Result};
use crate::fs::PathId;
use crate::tools;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// What `ocamldep -modules` prints for the command's last word, to which more sources may be added. A
    /// project's own tool may print dependency lines instead.
    OCamlModules,
    /// The same lines, from a command that cannot take more sources.
    MenhirModules,
    /// What a C compiler prints under `-MM`, `-E` or `/showIncludes`.
    CHeaders,
}

impl Format {
    pub fn named(name: &[u8]) -> Result<Format> {
        match name.trim() {
            b"ocaml-modules" => Ok(Format::OCamlModules),
            b"menhir-modules" => Ok(Format::MenhirModules),
            b"c-headers" => Ok(Format::CHeaders),
            other => Err(Error::new(format!("`{}` is not a format of scanners", other.as_bstr()))
                .with_help("the formats are `ocaml-modules`, `menhir-modules` and `c-headers`")),
        }
    }

    /// What is recorded of the `output` of a scanner's `command`, which ran in `cwd`.
    pub fn record(self, output: &[u8], command: &[u8], cwd: PathId) -> Result<Vec<u8>> {
        Ok(match self {
            Format::OCamlModules | Format::MenhirModules if !output.lines().all(lists_modules) => {
                output.to_vec()
            }
            Format::CHeaders => {
                let malformed = |cause| {
                    Diagnostic::new(format!("the compiler's output is not a list of headers: {cause}"))
                        .with_exit_code(exit_code::BAD_SCANNER_OUTPUT)
                };
                encode(
                    FILES,
                    tools::headers_named_in(output, tools::shows_includes(command), cwd)
                        .map_err(malformed)?,
                )
            }
            Format::OCamlModules | Format::MenhirModules => {
                let lists = output.lines().filter_map(|line| line.rsplit_once_str(":"));
                encode(MODULES, lists.flat_map(|(_, names)| names.fields()))
            }
        })
    }
}

/// Whether `line` is blank or like `a.ml: B C`, as against `a.cmx: b.cmx`.
fn lists_modules(line: &[u8]) -> bool {
    let Some((file, names)) = line.rsplit_once_str(":") else { return line.trim().is_empty() };
    let is_compiled =
        [".cmi", ".cmo", ".cmx", ".o", ".obj"].iter().any(|suffix| file.trim_end().ends_with_str(suffix));
    let is_module = |name: &[u8]| !name[0].is_ascii_lowercase() && name.find_byteset(b"./\\").is_none();
    !is_compiled && names.fields().all(is_module)
}

const MODULES: &[u8] = b"\0modules";
const FILES: &[u8] = b"\0files";

fn encode(kind: &[u8], names: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let mut encoded = kind.to_vec();
    for name in names {
        encoded.push(0);
        encoded.extend_from_slice(name.as_ref());
    }
    encoded
}

pub enum Listing<'a> {
    /// Names of OCaml modules, yet to be found.
    Modules(Vec<&'a [u8]>),
    /// Paths from the scanner's directory.
    Files(Vec<&'a [u8]>),
}

impl<'a> Listing<'a> {
    /// `None` for the output of an ordinary scanner.
    pub fn read(recorded: &'a [u8]) -> Option<Listing<'a>> {
        let names =
            |kind: &[u8]| Some(recorded.strip_prefix(kind)?.split(|&byte| byte == 0).skip(1).collect());
        names(MODULES).map(Listing::Modules).or_else(|| names(FILES).map(Listing::Files))
    }
}

#[cfg(test)]
mod tests {
    use super::{Format, Listing, PathId};

    fn record(format: Format, output: &[u8]) -> Vec<u8> {
        format.record(output, b"", PathId::current_dir().unwrap()).unwrap()
    }

    #[test]
    fn module_names_follow_the_last_colon() {
        let recorded = record(Format::MenhirModules, b"C:/a\\ b.ml: List Tree\r\nC:/a\\ b.mli:\r\n");
        assert!(
            matches!(Listing::read(&recorded), Some(Listing::Modules(names)) if names == [b"List", b"Tree"])
        );
    }

    #[test]
    fn dependency_lines_are_kept_as_they_are() {
        for lines in
            ["a.cmo :\na.cmx :\n", "a.cmx a.o: Config\n", "g.ml g.mli: b.cmi\n", "g.ml: \\\n  B.cmi\n"]
        {
            assert_eq!(record(Format::OCamlModules, lines.as_bytes()), lines.as_bytes());
        }
    }

    #[test]
    fn an_empty_listing_is_still_one() {
        let recorded = record(Format::OCamlModules, b"a.ml:\n");
        assert!(matches!(Listing::read(&recorded), Some(Listing::Modules(names)) if names.is_empty()));
        assert!(Listing::read(b"a.o: a.h\n").is_none());
    }
}
