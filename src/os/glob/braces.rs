//! csh-style brace expansion: `a{b,c}` becomes `ab ac`.

use super::Error;
use super::pattern::is_special;

/// The most patterns that one may expand to; every further pair of braces multiplies them.
pub(super) const LIMIT: usize = 1_000_000;

/// A group that is still open: what came before its `{`, and its finished alternatives.
struct Group {
    prefixes: Vec<Vec<u8>>,
    alternatives: Vec<Vec<u8>>,
}

/// Expands all braces, keeping the order of the alternatives and any backslashes.
pub(super) fn expand(pattern: &[u8], escapes: bool) -> Result<Vec<Vec<u8>>, Error> {
    let mut open: Vec<Group> = Vec::new();
    let mut words = vec![Vec::new()];
    let mut rest = pattern;
    while let Some(&byte) = rest.first() {
        let hides = escapes && byte == b'\\' && rest.get(1).is_some_and(|next| is_special(*next));
        let (text, after) = rest.split_at(1 + usize::from(hides));
        rest = after;
        match byte {
            b'{' => {
                let prefixes = std::mem::replace(&mut words, vec![Vec::new()]);
                open.push(Group { prefixes, alternatives: Vec::new() });
            }
            b',' if let Some(group) = open.last_mut() => {
                group.alternatives.append(&mut words);
                words.push(Vec::new());
            }
            b'}' if let Some(Group { prefixes, mut alternatives }) = open.pop() => {
                alternatives.append(&mut words);
                if prefixes.len() * alternatives.len() > LIMIT {
                    return Err(Error::TooManyAlternatives(pattern.into()));
                }
                for prefix in &prefixes {
                    words.extend(alternatives.iter().map(|choice| [prefix.as_slice(), choice].concat()));
                }
            }
            _ => words.iter_mut().for_each(|word| word.extend_from_slice(text)),
        }
    }
    if open.is_empty() { Ok(words) } else { Err(Error::UnclosedBrace(pattern.into())) }
}

#[cfg(test)]
mod tests {
    use super::{Error, expand};

    fn words(pattern: &str) -> String {
        String::from_utf8(expand(pattern.as_bytes(), true).unwrap().join(&b' ')).unwrap()
    }

    #[test]
    fn groups_nest_and_multiply_in_order() {
        assert_eq!(words("a{b{c,d},e}"), "abc abd ae");
        assert_eq!(words("{b,a}{,1}.c"), "b.c b1.c a.c a1.c");
    }

    #[test]
    fn hidden_and_stray_marks_stay() {
        assert_eq!(words(r"\{a,b}"), r"\{a,b}");
        assert_eq!(words(r"{a\,b,c}"), r"a\,b c");
    }

    #[test]
    fn bad_patterns_are_errors() {
        assert!(matches!(expand(b"{a,{b}", true), Err(Error::UnclosedBrace(_))));
        let huge = format!("{{{}}}", ",".repeat(1500)).repeat(2);
        assert!(matches!(expand(huge.as_bytes(), true), Err(Error::TooManyAlternatives(_))));
    }
}
