//! Recognises what people bring from Make and from word processors, and says what to write instead.

use bstr::ByteSlice;

use super::words::{line_at, split_name};

pub const PLAIN_EQUALS: &str = "write `=`, which expands its value at once, as Make's `:=` does";
const CONDITIONAL: &str = "write `if $(equal a, b)` or `if $(defined NAME)` over an indented body that ends in \
                           `export`; there is no `endif`";

/// Characters that look like a space or like nothing, and that the language takes for letters.
const INVISIBLE: [(char, &str); 15] = [
    ('\u{a0}', "a no-break space"),
    ('\u{ad}', "a soft hyphen"),
    ('\u{2002}', "an en space"),
    ('\u{2003}', "an em space"),
    ('\u{2007}', "a figure space"),
    ('\u{2009}', "a thin space"),
    ('\u{200b}', "a zero-width space"),
    ('\u{200c}', "a zero-width non-joiner"),
    ('\u{200d}', "a zero-width joiner"),
    ('\u{200e}', "a left-to-right mark"),
    ('\u{200f}', "a right-to-left mark"),
    ('\u{202f}', "a narrow no-break space"),
    ('\u{2060}', "a word joiner"),
    ('\u{3000}', "an ideographic space"),
    ('\u{feff}', "a zero-width no-break space"),
];

/// The first invisible character in `text`, with its name.
pub fn invisible(text: &[u8]) -> Option<(char, String)> {
    if text.is_ascii() {
        return None;
    }
    if text.to_str().is_err() {
        return text.contains(&0xa0).then(|| ('\u{a0}', "a no-break space (0xA0 in Latin-1)".to_owned()));
    }
    text.chars().find_map(|letter| {
        let name = match INVISIBLE.iter().find(|(known, _)| *known == letter) {
            Some((_, name)) => name,
            None if letter.is_whitespace() && !letter.is_ascii() => "an unusual space",
            None => return None,
        };
        Some((letter, format!("{name} (U+{:04X})", u32::from(letter))))
    })
}

/// What stands for one of Make's functions or variables.
pub fn counterpart(name: &[u8]) -> Option<&'static str> {
    Some(match name {
        b"wildcard" => "Make's `wildcard` is `glob` here: `$(glob *.c)`",
        b"patsubst" => "for Make's `patsubst`, write `$(replacesuffixes .c, .o, $(FILES))`",
        b"notdir" => "Make's `notdir` is `basename` here",
        b"abspath" | b"realpath" => "`$(absname files)` gives absolute names",
        b"strip" => "`$(string $(array $(X)))` has the words of `X` with one space between them",
        b"sort" => "`$(set words)` sorts words and drops repeats",
        b"word" | b"firstword" => "`$(nth 0, words)` is the first word",
        b"lastword" => "`$(nth 0, $(rev words))` is the last word",
        b"wordlist" => "`$(subrange start, length, words)` takes some of the words",
        b"words" => "Make's `words` is `length` here",
        b"findstring" => "`$(mem word, words)` looks for a word, and `match` for a pattern",
        b"call" => "a function is defined as `f(x) =` over an indented body, and called as `$(f x)`",
        b"eval" => "a function can define rules itself: write `f(x) =` over them, and call `f(x)`",
        b"origin" | b"flavor" => "`$(defined NAME)` tells whether a variable is defined",
        b"info" => "`println(text)` prints a line",
        b"warning" => "`eprintln(text)` prints a line on the standard error",
        b"error" => "to stop with a message, write `eprintln(text)` and then `exit(1)`",
        b"MAKE" => "a project is built as a whole: name its directories in a `.SUBDIRS:` rule",
        b"CURDIR" => "`$(dir .)` is the current directory",
        b"MAKECMDGOALS" => "`$(TARGETS)` has the targets of the command line",
        b"@D" | b"<D" => "`$(dirof $@)` is the directory of a file",
        b"@F" | b"<F" => "`$(basename $@)` is the last part of a file's name",
        b"?" => "`$^` has all the dependencies; there is no list of the changed ones",
        _ => return None,
    })
}

/// The hint for a line that starts as only a Makefile's would.
pub fn of_directive(line: &[u8]) -> Option<&'static str> {
    let (word, rest) = split_name(line.trim_ascii());
    let rest = rest.trim_ascii_start();
    // A variable or a target may have any of these names.
    if matches!(rest, [b'=', ..] | [b'+', b'=', ..] | [b':'] | [b':', b' ' | b'\t', ..]) {
        return None;
    }
    Some(match word {
        b"" => return None,
        b"ifeq" | b"ifneq" | b"ifdef" | b"ifndef" | b"endif" => CONDITIONAL,
        b"else" if rest.starts_with(b"if") => "write `elseif`",
        b"define" | b"endef" => "a function is defined as `f(x) =` over an indented body",
        b"-include" | b"sinclude" => "write `include FILE` and `export` under `if $(file-exists FILE)`",
        b"override" => "a plain definition overrides the command line's, until `DefineCommandVars()`",
        b"unexport" => "`unsetenv(NAME)` takes a variable out of the environment",
        b"vpath" => "`vmount(source, build)` makes the files of one directory stand for those of another",
        _ if rest.starts_with(b"?=") => "for a default, write `NAME = $(if $(defined NAME), $(NAME), value)`",
        _ if rest.starts_with(b"!=") => "for a command's output, write `NAME = $(shell command)`",
        _ if rest.starts_with(b":=") || rest.starts_with(b"::=") => PLAIN_EQUALS,
        _ => return None,
    })
}

/// The hint for a rule whose `sources`, as written, use what only Make has.
pub fn of_sources(sources: &[u8]) -> Option<&'static str> {
    let words: Vec<&[u8]> = sources.fields().collect();
    match words[..] {
        [_, b"=" | b"+=" | b"?=", ..] => Some(
            "for one target's variables, write a `section` with the definition and then a line `target:`",
        ),
        _ if words.contains(&&b"|"[..]) => Some("order-only dependencies follow `:squash:`"),
        _ if words.contains(&&b";"[..]) => Some("a rule's commands go on indented lines of their own"),
        _ => None,
    }
}

/// The hint for a reference that only Make or the shell would take.
fn of_reference(line: &[u8]) -> Option<&'static str> {
    let line = line.replace("$$", "");
    line.find_iter("$").find_map(|dollar| match &line[dollar + 1..] {
        [b'{', ..] => Some("a variable is written `$(NAME)`, with round brackets"),
        [b'(', b'<', b'D' | b'F', ..] => counterpart(&line[dollar + 2..dollar + 4]),
        [b'(', b'$', ..] => Some("for a computed name, write `$(getvar $(A)_B)`"),
        [b'(', inner @ ..] => match split_name(inner).1 {
            [b'$', ..] => Some("for a computed name, write `$(getvar $(A)_B)`"),
            [b':', next, ..] if *next != b':' => {
                Some("for Make's `$(FILES:.c=.o)`, write `$(replacesuffixes .c, .o, $(FILES))`")
            }
            _ => None,
        },
        _ => None,
    })
}

/// What may lie behind any error on this line.
pub fn behind_error(line: &[u8]) -> Option<String> {
    if let Some((_, name)) = invisible(line) {
        return Some(format!("this line has {name}, which counts as a letter; delete it, or type a space"));
    }
    of_directive(line).map(String::from)
}

/// The same for a syntax error at `offset`, which may also follow from an earlier line.
pub fn behind_syntax_error(text: &[u8], offset: usize) -> Option<String> {
    let line = line_at(text, offset);
    if let Some(hint) = behind_error(&text[line.clone()]) {
        return Some(hint);
    }
    if let Some(hint) = of_reference(&text[line.clone()]) {
        return Some(hint.to_owned());
    }
    // Make's directives parse as calls and commands, so the first thing to go wrong is their body or `else`.
    let mut above = text[..line.start].lines().rev().filter(|line| !line.trim().is_empty());
    let hint = match split_name(text[line].trim()).0 {
        b"else" => above.filter_map(of_directive).find(|&hint| hint == CONDITIONAL),
        _ => above.next().and_then(of_directive),
    };
    hint.map(|hint| format!("a line above is written for Make: {hint}"))
}

/// The hint for a command whose program was not found.
pub fn of_missing_program(name: &[u8]) -> Option<&'static str> {
    Some(match name {
        [b'@', ..] => "`@` silences a command only at the start of its line",
        b"if" | b"for" | b"while" | b"case" | b"until" | b"then" | b"do" | b"{" => {
            "commands do not go through `/bin/sh`; use `section` with `if` or `foreach`, or `sh -c $'...'`"
        }
        _ => return None,
    })
}
