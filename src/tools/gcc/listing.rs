//! The headers that a C compiler names when it is asked to scan a source.

use bstr::ByteSlice;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::fs::PathId;
use crate::fs::depfile::{self, Dialect};
use crate::tools::{Word, msvc};

/// The files in the output of a compiler that ran in `cwd`: a dependency line or preprocessed text, or else, if it
/// `shows_includes`, the notes of `cl`.
pub fn headers_named_in(output: &[u8], shows_includes: bool, cwd: PathId) -> Result<Vec<Word>, String> {
    let first = output.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
    let names: IndexSet<Word, FxBuildHasher> = if shows_includes {
        msvc::read_notes(output, None, cwd).headers.into_iter().map(Word::from).collect()
    } else if line_marker(first).is_some() {
        output.lines().filter_map(line_marker).filter(|name| !name.starts_with(b"<")).collect()
    } else {
        let entries = depfile::parse(output, Dialect::Compiler).map_err(|malformed| malformed.to_string())?;
        entries.into_iter().flat_map(|entry| entry.files).map(|name| name.into_owned()).collect()
    };
    Ok(names.into_iter().collect())
}

/// The file of `# 12 "file" 1`.
fn line_marker(line: &[u8]) -> Option<Word> {
    let (number, rest) = line.strip_prefix(b"# ")?.split_once_str(" \"")?;
    number.iter().all(u8::is_ascii_digit).then_some(rest.rsplit_once_str("\"")?.0.replace("\\\\", "\\"))
}

#[cfg(test)]
mod tests {
    use bstr::ByteSlice;

    fn named_in(output: &str) -> Vec<String> {
        let names = super::headers_named_in(output.as_bytes(), false, super::PathId::current_dir().unwrap());
        names.unwrap().iter().map(|name| name.as_bstr().to_string()).collect()
    }

    #[test]
    fn reads_a_dependency_line() {
        assert_eq!(named_in("a.o: a.c my\\ dir/b.h \\\n c.h\n"), ["a.c", "my dir/b.h", "c.h"]);
    }

    #[test]
    fn reads_line_markers() {
        let text =
            "# 1 \"a.c\"\n# 1 \"<built-in>\"\n# 1 \"inc\\\\b.h\" 1\nchar *s = \"# 2 \";\n# 2 \"a.c\" 2\n";
        assert_eq!(named_in(text), ["a.c", "inc\\b.h"]);
    }
}
