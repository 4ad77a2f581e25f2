//! Command lines: quoting names for the system's shell, and telling which lines can do without it.

use bstr::ByteSlice;

use crate::fs::SEPARATOR;

const SHELL_IS_POSIX: bool = SEPARATOR == b'/';

/// Words that mean something to `sh` at the start of a command, even if there is a program of that name.
const SHELL_WORDS: &str = ". : alias bg break case cd chdir command continue do done echo elif else esac eval exec \
    exit export fc fg fi for function getopts hash if in jobs kill local printf pwd read readonly return select set \
    shift source test then time times trap type ulimit umask unalias unset until wait while";

/// Appends `name` as one word of a command line.
pub fn push_quoted(name: &[u8], out: &mut Vec<u8>) {
    let is_plain = |byte: &u8| match SHELL_IS_POSIX {
        true => byte.is_ascii_alphanumeric() || b"_+-./".contains(byte),
        false => *byte != b' ',
    };
    if name.iter().all(is_plain) {
        out.extend_from_slice(name);
    } else if SHELL_IS_POSIX {
        out.extend(crate::store::quoted(name));
    } else {
        out.extend([b"\"", name, b"\""].concat());
    }
}

/// One program to run.
#[derive(Debug, PartialEq)]
pub struct Step {
    /// Where it starts in the line.
    pub start: usize,
    /// Never empty.
    pub words: Vec<Vec<u8>>,
}

/// The programs of a line like `a x && b 'y z'`, which `sh` would only run in turn. `None` for any other line.
pub fn steps(line: &[u8]) -> Option<Vec<Step>> {
    let (mut steps, mut step, mut at) = (Vec::new(), Step { start: 0, words: Vec::new() }, 0);
    loop {
        match &line[at..] {
            [b' ' | b'\t', ..] => at += 1,
            rest @ ([] | [b'&', b'&', ..]) => {
                let program = step.words.first().filter(|_| SHELL_IS_POSIX)?;
                let is_shell_word = SHELL_WORDS.split(' ').any(|word| word.as_bytes() == program);
                if step.words != [b":"] {
                    (!is_shell_word && !program.contains(&b'=')).then(|| steps.push(step))?;
                }
                if rest.is_empty() {
                    return Some(steps);
                }
                at += 2;
                step = Step { start: at, words: Vec::new() };
            }
            rest => {
                let (word, length) = word(rest)?;
                step.words.push(word);
                at += length;
            }
        }
    }
}

/// The commands that a line for the shell seems to have, each with the words that the shell leaves as they are.
pub fn rough_words(line: &[u8]) -> Vec<Vec<Vec<u8>>> {
    let words = |mut rest: &[u8]| {
        let mut words = Vec::new();
        while let text @ [_, ..] = rest.trim_ascii_start() {
            let (word, length) = word(text).unzip();
            words.extend(word);
            rest = &text[length.or_else(|| text.find_byte(b' ')).unwrap_or(text.len())..];
        }
        let assignments = words.iter().take_while(|word: &&Vec<u8>| word.contains(&b'=')).count();
        words.split_off(assignments)
    };
    line.split(|byte| b"&|;(`".contains(byte)).map(words).filter(|words| !words.is_empty()).collect()
}

/// The word that `text` starts with and its length there, if the shell would do no more than unquote it.
fn word(text: &[u8]) -> Option<(Vec<u8>, usize)> {
    let (mut word, mut at, mut quote) = (Vec::new(), 0, None);
    loop {
        match (quote, &text[at..]) {
            (None, [] | [b' ' | b'\t', ..] | [b'&', b'&', ..]) => return Some((word, at)),
            (None, &[mark @ (b'\'' | b'"'), ..]) => quote = Some(mark),
            (Some(mark), &[byte, ..]) if byte == mark => quote = None,
            (_, [] | [0 | b'\n', ..]) | (Some(b'"'), [b'$' | b'`', ..]) => return None,
            (None, &[b'\\', byte @ b' '..=u8::MAX, ..])
            | (Some(b'"'), &[b'\\', byte @ (b'"' | b'\\' | b'$' | b'`'), ..]) => {
                word.push(byte);
                at += 1;
            }
            (None, &[byte, ..]) if byte.is_ascii_punctuation() && !b"_+-./=,:@%".contains(&byte) => {
                return None;
            }
            (_, &[byte, ..]) => word.push(byte),
        }
        at += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::{SHELL_IS_POSIX, steps};

    fn split(line: &str) -> Option<String> {
        let lines = steps(line.as_bytes())?.into_iter().map(|step| step.words.join(&b'|'));
        Some(String::from_utf8(bstr::join(";", lines)).unwrap())
    }

    #[test]
    fn plain_lines_need_no_shell() {
        let line = r#": && cc  -DA=\"x\" '-DB=a b' "c\"\d" ''&&ar r && :"#;
        assert_eq!(split(line).as_deref(), SHELL_IS_POSIX.then_some(r#"cc|-DA="x"|-DB=a b|c"\d|;ar|r"#));
    }

    #[test]
    fn all_else_is_left_to_the_shell() {
        let operators =
            ["a > b", "a | b", "a; b", "a &", "a || b", "a &&", "&& a", "(a)", "a\nb", "a # b", ""];
        let words =
            ["a $B", "a \"$B\"", "a `b`", "a *.c", "a ~", "A=1 a", "cd a && b", "echo a", "a 'b", "a \\"];
        for line in operators.into_iter().chain(words) {
            assert_eq!(split(line), None, "{line}");
        }
    }
}
