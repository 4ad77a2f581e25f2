//! The headers that a C compiler names, and what would make it name others.

use bstr::ByteSlice;
use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::option_values;
use crate::diagnostic::{Diagnostic, exit_code};
use crate::eval::{Cx, Error, Result, Value};
use crate::fs::depfile::{self, Dialect};
use crate::fs::{Digester, PathId};

type OrderedSet<T> = IndexSet<T, FxBuildHasher>;

/// The files in a compiler's output, which is a dependency line, preprocessed text or the notes of `cl`.
pub fn named_in(output: &[u8]) -> Result<OrderedSet<Vec<u8>>> {
    let first = output.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
    if line_marker(first).is_some() {
        return Ok(output.lines().filter_map(line_marker).filter(|name| !name.starts_with(b"<")).collect());
    }
    // `cl` starts with the bare name of the source.
    if !first.contains(&b':') && !first.trim_end().ends_with(b"\\") {
        return Ok(output.lines().filter_map(include_note).map(<[u8]>::to_vec).collect());
    }
    let entries = depfile::parse(output, Dialect::Compiler).map_err(|malformed| {
        Diagnostic::new(format!("the compiler's output is not a list of headers: {malformed}"))
            .with_exit_code(exit_code::BAD_SCANNER_OUTPUT)
    })?;
    Ok(entries.into_iter().flat_map(|entry| entry.files).map(|name| name.into_owned()).collect())
}

/// The lines of `cl` that are errors, such as `a.c(3): fatal error C1083: ...`.
pub fn diagnostics_in(output: &[u8]) -> Vec<u8> {
    bstr::concat(output.lines_with_terminator().filter(|line| line.contains_str("): ")))
}

/// The file of `# 12 "file" 1`.
fn line_marker(line: &[u8]) -> Option<Vec<u8>> {
    let (number, rest) = line.strip_prefix(b"# ")?.split_once_str(" \"")?;
    number.iter().all(u8::is_ascii_digit).then_some(rest.rsplit_once_str("\"")?.0.replace("\\\\", "\\"))
}

/// The file of `Note: including file:  path`. The words are translated, but the two colons stay.
fn include_note(line: &[u8]) -> Option<&[u8]> {
    let (note, rest) = line.split_once_str(": ")?;
    let (words, path) = rest.split_once_str(": ")?;
    // Messages have the same colons: `a.c(3): note: ...`, `cl : Command line warning D9002 : ...`.
    let is_message = note.ends_with(b")") || words.trim_end().last().is_some_and(u8::is_ascii_digit);
    (!is_message).then_some(path.trim())
}

/// `$(omk-header-state command, source, headers)`
pub fn header_state(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let (command, source, headers) = (cx.strings(&args[0])?, cx.path(&args[1])?, cx.paths(&args[2])?);
    let (cwd, root, observer) = (cx.cwd(), cx.root(), cx.observer());
    let named = ["-I", "/I", "-iquote", "-isystem", "-idirafter"]
        .iter()
        .flat_map(|option| option_values(&command, option));
    let searched: OrderedSet<PathId> = named.map(|name| cwd.join(name)).collect();
    // A name in quotes is first looked for beside the file that includes it.
    let including = headers.iter().chain([&source]).map(|file| file.dir()).filter(|dir| dir.is_within(root));
    let dirs: OrderedSet<PathId> = searched.iter().copied().chain(including).collect();

    let mut digester = Digester::new();
    for &header in &headers {
        let unreadable = |error| Error::new(format!("cannot read `{}`: {error}", header.display_from(cwd)));
        digester.path(header, root).content(observer.content(header).map_err(unreadable)?);
        for name in dirs.iter().filter(|&&dir| header.is_within(dir)).map(|&dir| header.relative_to(dir)) {
            for rival in dirs.iter().map(|dir| dir.join(&name)).filter(|&rival| rival != header) {
                digester.tag(observer.exists(rival).into());
            }
        }
    }
    Ok(Value::text(digester.finish().to_string().as_bytes()))
}

#[cfg(test)]
mod tests {
    use bstr::ByteSlice;

    fn named_in(output: &str) -> Vec<String> {
        super::named_in(output.as_bytes()).unwrap().iter().map(|name| name.as_bstr().to_string()).collect()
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

    #[test]
    fn reads_the_notes_of_cl_in_any_language() {
        let text = "a.c\r\nNote: including file: C:\\b c.h\r\nRemarque : inclusion du fichier :  ..\\inc\\d.h\r\n\
            a.c(3): note: see x\r\ncl : Command line warning D9002 : ignoring y\r\n";
        assert_eq!(named_in(text), ["C:\\b c.h", "..\\inc\\d.h"]);
    }
}
