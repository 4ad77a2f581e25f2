//! Wildcard patterns for a single file name: `*`, `?` and `[...]`.

use bitvec::BitArr;
use bitvec::array::BitArray;
use memchr::memmem;

use crate::fs::NameFilter;

/// The characters that a backslash can hide. Before any other, it is a path separator.
pub(super) fn is_special(byte: u8) -> bool {
    matches!(byte, b'*' | b'?' | b'[' | b']' | b'{' | b'}' | b',' | b'~' | b'\\')
}

type ByteSet = BitArr!(for 256, in u64);

#[derive(Clone, Debug)]
enum Piece {
    Byte(u8),
    AnyByte,
    AnyRun,
    Set(ByteSet),
}

impl Piece {
    fn as_byte(&self) -> Option<u8> {
        if let Piece::Byte(byte) = self { Some(*byte) } else { None }
    }
}

/// A compiled pattern. It matches bytes, and always the whole name.
#[derive(Clone, Debug)]
pub struct Pattern(Vec<Piece>);

impl Pattern {
    /// Compiles `text`, in which a backslash hides a wildcard.
    pub fn new(text: &[u8]) -> Pattern {
        Pattern::parse(text, true)
    }

    pub(super) fn parse(mut text: &[u8], escapes: bool) -> Pattern {
        let mut pieces = Vec::with_capacity(text.len());
        loop {
            let (piece, rest) = match text {
                [] => return Pattern(pieces),
                [b'\\', hidden, rest @ ..] if escapes && is_special(*hidden) => (Piece::Byte(*hidden), rest),
                [b'*', rest @ ..] => (Piece::AnyRun, rest),
                [b'?', rest @ ..] => (Piece::AnyByte, rest),
                [b'[', rest @ ..] => parse_set(rest, escapes).unwrap_or((Piece::Byte(b'['), rest)),
                [byte, rest @ ..] => (Piece::Byte(*byte), rest),
            };
            pieces.push(piece);
            text = rest;
        }
    }

    /// The only name that matches, if there is no wildcard.
    pub(super) fn literal(&self) -> Option<Vec<u8>> {
        self.0.iter().map(Piece::as_byte).collect()
    }

    /// A filter that lets every matching name through.
    pub(super) fn name_filter(&self) -> NameFilter {
        let prefix = self.0.iter().map_while(Piece::as_byte).collect();
        let mut suffix: Vec<u8> = self.0.iter().rev().map_while(Piece::as_byte).collect();
        suffix.reverse();
        NameFilter { prefix, suffix, ..NameFilter::default() }
    }

    pub(super) fn starts_with_dot(&self) -> bool {
        matches!(self.0.first(), Some(Piece::Byte(b'.')))
    }

    /// Only the latest `*` is ever retried, so the time is at most pattern length times name length.
    pub fn matches(&self, name: &[u8]) -> bool {
        let (mut piece, mut at) = (0, 0);
        let mut latest_run = None;
        while let Some(&byte) = name.get(at) {
            let accepted = match self.0.get(piece) {
                Some(Piece::AnyRun) => {
                    piece += 1;
                    latest_run = Some((piece, at));
                    continue;
                }
                Some(Piece::Byte(wanted)) => *wanted == byte,
                Some(Piece::AnyByte) => true,
                Some(Piece::Set(set)) => set[usize::from(byte)],
                None => false,
            };
            if accepted {
                (piece, at) = (piece + 1, at + 1);
            } else if let Some((after_run, run_end)) = latest_run {
                (piece, at) = (after_run, run_end + 1);
                latest_run = Some((piece, at));
            } else {
                return false;
            }
        }
        self.0[piece..].iter().all(|piece| matches!(piece, Piece::AnyRun))
    }
}

/// Reads what follows a `[`. Without a closing bracket there is no set.
fn parse_set(text: &[u8], escapes: bool) -> Option<(Piece, &[u8])> {
    let inverted = text.first() == Some(&b'^');
    let mut text = &text[usize::from(inverted)..];
    let mut set: ByteSet = BitArray::ZERO;
    loop {
        text = match text {
            [] => return None,
            [b']', rest @ ..] if set.any() => {
                return Some((Piece::Set(if inverted { !set } else { set }), rest));
            }
            [b'[', b':', rest @ ..] if let Some((is_member, rest)) = parse_class(rest) => {
                (0..=u8::MAX).filter(is_member).for_each(|byte| set.set(usize::from(byte), true));
                rest
            }
            [b'\\', hidden, rest @ ..] if escapes && is_special(*hidden) => {
                set.set(usize::from(*hidden), true);
                rest
            }
            [low, b'-', high, rest @ ..] if *high != b']' => {
                (*low..=*high).for_each(|byte| set.set(usize::from(byte), true));
                rest
            }
            [byte, rest @ ..] => {
                set.set(usize::from(*byte), true);
                rest
            }
        };
    }
}

type Membership = fn(&u8) -> bool;

/// Reads the `alpha:]` of `[:alpha:]`.
fn parse_class(text: &[u8]) -> Option<(Membership, &[u8])> {
    let end = memmem::find(text, b":]")?;
    let is_member: Membership = match &text[..end] {
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"blank" => |byte| matches!(byte, b' ' | b'\t'),
        b"cntrl" => u8::is_ascii_control,
        b"digit" => u8::is_ascii_digit,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte| matches!(byte, b' '..=b'~'),
        b"punct" => u8::is_ascii_punctuation,
        b"space" => u8::is_ascii_whitespace,
        b"upper" => u8::is_ascii_uppercase,
        b"xdigit" => u8::is_ascii_hexdigit,
        _ => return None,
    };
    Some((is_member, &text[end + 2..]))
}

#[cfg(test)]
mod tests {
    use super::Pattern;

    fn matches(pattern: &str, name: &str) -> bool {
        Pattern::new(pattern.as_bytes()).matches(name.as_bytes())
    }

    #[test]
    fn wildcards_match_the_whole_name() {
        assert!(matches("*.c", "a.b.c") && matches("*", "") && matches("a*b*c", "abbcbc"));
        assert!(!matches("*.c", "a.cc") && !matches("?", "") && !matches("?.c", "ab.c"));
    }

    #[test]
    fn sets_have_ranges_classes_and_negation() {
        assert!(
            matches("[a-c]", "b") && matches("[-a]", "-") && matches("[a-]", "-") && matches("[]a]", "]")
        );
        assert!(matches("[^a]", "b") && !matches("[^a]", "a"));
        assert!(matches("[[:digit:]x]", "7") && !matches("[[:digit:]x]", "y"));
    }

    #[test]
    fn hidden_and_unclosed_wildcards_are_literal() {
        assert_eq!(Pattern::new(br"a\*[b").literal().unwrap(), b"a*[b");
        assert_eq!(Pattern::new(b"a*").literal(), None);
    }

    #[test]
    fn many_runs_do_not_take_exponential_time() {
        assert!(!matches(&format!("{}b", "a*".repeat(100)), &"a".repeat(250)));
    }
}
