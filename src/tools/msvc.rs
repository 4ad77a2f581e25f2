//! The notes by which Microsoft's compiler, and those like it, name headers under `/showIncludes`.

use std::borrow::Cow;

use bstr::ByteSlice;

use crate::fs::{PathId, sys};

const ENGLISH: &[u8] = b"Note: including file:";

pub struct Notes<'a> {
    pub headers: Vec<Cow<'a, [u8]>>,
    /// The lines that are for the user.
    pub rest: Vec<u8>,
}

/// Whether a command asks for the notes.
pub fn shows_includes(command: &[u8]) -> bool {
    command.contains_str("/showIncludes") || command.contains_str("-showIncludes")
}

/// How the compiler's language starts a note, if `line` is one: some words, and then the name of a file that exists.
fn prefix_of(line: &[u8], cwd: PathId) -> Option<&[u8]> {
    let colon = line.find_byte(b':').into_iter().chain(line.find("：")).min()?;
    // Messages start with a place or a program: `a.c(3): note: see b.h`, `cl : Command line warning D9002 : ...`.
    if line[..colon].iter().any(|byte| b"(.\\/".contains(byte)) {
        return None;
    }
    let spaces = memchr::memchr_iter(b' ', line).filter(|&at| at > colon && line[at - 1] != b' ');
    let is_header =
        |at: &usize| sys::stamp(cwd.join(sys::printed_name(line[*at..].trim_ascii()))).kind.is_file();
    let prefix = &line[..spaces.into_iter().find(is_header)?];
    let has_code = prefix.windows(4).any(|digits| digits.iter().all(u8::is_ascii_digit));
    (!has_code).then_some(prefix)
}

/// Splits the output of a compiler that ran in `cwd`. Without a `prefix`, that is learnt from the output.
pub fn read_notes<'a>(output: &'a [u8], prefix: Option<&[u8]>, cwd: PathId) -> Notes<'a> {
    let learnt = || {
        let is_english = output.lines().any(|line| line.starts_with(ENGLISH));
        if is_english { None } else { output.lines().find_map(|line| prefix_of(line, cwd)) }
    };
    let prefix = prefix.or_else(learnt).unwrap_or(ENGLISH);
    let mut notes = Notes { headers: Vec::new(), rest: Vec::new() };
    for line in output.lines() {
        let is_source =
            || [".c", ".cc", ".cxx", ".cpp"].iter().any(|end| line.to_ascii_lowercase().ends_with_str(end));
        match line.strip_prefix(prefix) {
            Some(name) => notes.headers.push(sys::printed_name(name.trim_ascii())),
            // `cl` opens with the name of its source.
            None if notes.headers.is_empty() && is_source() => {}
            None => notes.rest.extend([line, b"\n"].concat()),
        }
    }
    notes
}

#[cfg(test)]
mod tests {
    use super::read_notes;
    use crate::fs::PathId;

    #[test]
    fn the_prefix_is_learnt_in_any_language() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("b c.h"), "").unwrap();
        let cwd = PathId::from_path(folder.path()).unwrap();
        let messages = "a.c(3): note: see b c.h\ncl : Command line warning D9002 : ignoring b c.h\n";
        for prefix in [
            "Note: including file:",
            "Nota: file incluso ",
            "Remarque : inclusion du fichier : ",
            "注意: 包含文件:",
        ] {
            let output = format!("a.c\r\n{messages}{prefix} b c.h\r\n{prefix}  ..\\gone.h\r\n");
            let notes = read_notes(output.as_bytes(), None, cwd);
            assert_eq!(notes.headers, [&b"b c.h"[..], b"..\\gone.h"], "{prefix}");
            assert_eq!(notes.rest, messages.as_bytes());
        }
    }
}
