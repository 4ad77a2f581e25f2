//! Lets a command that names its build folder only on a search path be found in the store from another folder.
//!
//! CMake writes `-I/path/to/build`. That path reaches a compile only in the names of the headers found there. Those get
//! into the result through debug information and messages, which the store binds to their path anyway, and through
//! `__FILE__`. Meson writes `-Wl,-rpath-link,/path/to/build`, which unlike `-rpath` never gets into the result.

use bstr::ByteSlice;

use crate::fs::{Observer, PathId};

pub const LIBRARY_OPTIONS: &[&str] = &["-Wl,-rpath-link,", "-Wl,-rpath-link="];
pub const INCLUDE_OPTIONS: &[&str] = &["-I", "-isystem", "-iquote", "-idirafter"];

/// `words` with those values of `options` that lie within `root` made relative. `None` if there are none, or `root` is also
/// named in another way.
pub fn without_root(words: &[Vec<u8>], options: &[&str], root: PathId) -> Option<Vec<Vec<u8>>> {
    let root_text = root.to_bytes();
    let is_option = |word: &[u8]| options.iter().any(|option| option.as_bytes() == word);
    let (mut relative, mut any) = (Vec::with_capacity(words.len()), false);
    for (position, word) in words.iter().enumerate() {
        let Some((option, rest)) = word.split_once_str(&root_text) else {
            relative.push(word.clone());
            continue;
        };
        let is_directory =
            is_option(option) || option.is_empty() && position > 0 && is_option(&words[position - 1]);
        let is_within = rest.is_empty() || rest.starts_with(b"/") && !rest.contains_str("..");
        if !is_directory || !is_within || rest.contains_str(&root_text) {
            return None;
        }
        relative.push([option, b".", rest].concat());
        any = true;
    }
    any.then_some(relative)
}

/// Whether no header among `read` that lies within `root` can put its own name into the result.
pub fn hides_root(read: &[PathId], root: PathId, observer: &Observer) -> bool {
    let is_plain = |&path: &PathId| {
        observer.kind(path).is_dir() || observer.read(path).is_ok_and(|text| has_no_code(&text))
    };
    read.iter().filter(|path| path.is_within(root)).all(is_plain)
}

/// Whether a header has only directives and simple declarations, as those that a configuration writes do. A macro's
/// `__FILE__` names the file that uses it, and without a call or an initialiser there is nowhere to use one.
fn has_no_code(text: &[u8]) -> bool {
    let (mut rest, mut in_directive, mut at_start) = (text, false, true);
    while let [byte, after @ ..] = rest {
        rest = match (byte, after) {
            (b'\\', [b'\n', after @ ..] | [b'\r', b'\n', after @ ..]) => after,
            (b'/', [b'*', after @ ..]) => after.split_once_str("*/").map_or(&[][..], |parts| parts.1),
            (b'/', [b'/', ..]) => &after[after.find_byte(b'\n').unwrap_or(after.len())..],
            // A comment's mark within a string is none.
            (b'"', _) => match after.find_byteset("\"\\\n") {
                Some(end) if after[end] == b'"' => &after[end + 1..],
                _ => return false,
            },
            (b'\n', _) => {
                (in_directive, at_start) = (false, true);
                after
            }
            (b'(' | b'=' | b'[', _) if !in_directive => return false,
            (b'_', _) if !in_directive && after.starts_with(b"_FILE") => return false,
            _ => {
                in_directive |= at_start && *byte == b'#';
                at_start &= byte.is_ascii_whitespace();
                after
            }
        };
    }
    true
}

#[cfg(test)]
mod tests {
    use super::has_no_code;

    #[cfg(unix)]
    #[test]
    fn only_include_directories_lose_the_root() {
        use super::{PathId, without_root};
        let relative = |line: &str| {
            let words: Vec<_> = line.split(' ').map(Vec::from).collect();
            without_root(&words, super::INCLUDE_OPTIONS, PathId::absolute(b"/p/b").unwrap())
                .map(|words| words.join(&b' '))
        };
        assert_eq!(
            relative("cc -I/p/b -isystem /p/b/x -I/p a.c"),
            Some("cc -I. -isystem ./x -I/p a.c".into())
        );
        for line in ["cc -I/p", "cc -I/p/b /p/b/a.c", "cc -I/p/b -DD=/p/b", "cc -I/p/b2", "cc -I/p/b/../s"] {
            assert_eq!(relative(line), None, "{line}");
        }
    }

    #[test]
    fn configuration_headers_have_no_code() {
        let plain =
            "/* f(x) */\n # define A(x) \\\n g(__FILE__, \"/*\")\nextern \"C\" {\ntypedef int t; // (\n}\n";
        assert!(has_no_code(plain.as_bytes()));
        for code in
            ["char *p = HERE;", "void f(void);", "char *p{__FILE__};", "#define S \"/*\"\nLOG(1) /**/"]
        {
            assert!(!has_no_code(code.as_bytes()), "{code}");
        }
    }
}
