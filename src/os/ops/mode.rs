//! Permission modes as `chmod` spells them: `644`, or `u+x,go-r`.

const USER: u32 = 0o4700;
const GROUP: u32 = 0o2070;
const OTHERS: u32 = 0o1007;
const EVERYONE: u32 = USER | GROUP | OTHERS;

/// The permissions that result from applying `mode` to `old`; `None` if `mode` is malformed.
pub fn apply(mode: &[u8], old: u32, is_dir: bool) -> Option<u32> {
    if mode.first().is_some_and(u8::is_ascii_digit) {
        let digits = str::from_utf8(mode.strip_prefix(b"0o").unwrap_or(mode)).ok()?;
        return u32::from_str_radix(digits, 8).ok().filter(|bits| *bits <= EVERYONE);
    }
    mode.split(|byte| *byte == b',').try_fold(old, |bits, clause| apply_clause(clause, bits, is_dir))
}

fn is_operator(byte: &u8) -> bool {
    matches!(byte, b'+' | b'-' | b'=')
}

fn apply_clause(clause: &[u8], mut bits: u32, is_dir: bool) -> Option<u32> {
    let (who, actions) = clause.split_at(clause.iter().position(is_operator)?);
    let affected = if who.is_empty() { EVERYONE } else { affected_bits(who)? };
    // With nobody named, as in `+w`, the usual umask keeps group and others from writing.
    let grantable = if who.is_empty() { EVERYONE & !0o022 } else { affected };
    let operators = actions.iter().copied().filter(is_operator);
    for (operator, letters) in operators.zip(actions.split(is_operator).skip(1)) {
        let named = named_bits(letters, bits, is_dir)?;
        bits = match operator {
            b'+' => bits | (named & grantable),
            b'-' => bits & !(named & affected),
            _ => (bits & !affected) | (named & grantable),
        };
    }
    Some(bits)
}

fn affected_bits(who: &[u8]) -> Option<u32> {
    who.iter().try_fold(0, |bits, letter| match letter {
        b'u' => Some(bits | USER),
        b'g' => Some(bits | GROUP),
        b'o' => Some(bits | OTHERS),
        b'a' => Some(EVERYONE),
        _ => None,
    })
}

fn named_bits(letters: &[u8], old: u32, is_dir: bool) -> Option<u32> {
    letters.iter().try_fold(0, |bits, letter| {
        let more = match letter {
            b'r' => 0o444,
            b'w' => 0o222,
            b'x' => 0o111,
            b'X' if is_dir || old & 0o111 != 0 => 0o111,
            b'X' => 0,
            b's' => 0o6000,
            b't' => 0o1000,
            b'u' => ((old >> 6) & 7) * 0o111,
            b'g' => ((old >> 3) & 7) * 0o111,
            b'o' => (old & 7) * 0o111,
            _ => return None,
        };
        Some(bits | more)
    })
}

#[cfg(test)]
mod tests {
    use super::apply;

    #[test]
    fn modes_change_the_bits_that_they_name() {
        for (mode, expected) in [
            ("600", 0o600),
            ("0o755", 0o755),
            ("u+x,go-r", 0o700),
            ("g=u", 0o664),
            ("u=,go+w-r", 0o022),
            ("+x", 0o755),
            ("+w", 0o644),
            ("a+X", 0o644),
            ("u+s,+t", 0o5644),
        ] {
            assert_eq!(apply(mode.as_bytes(), 0o644, false), Some(expected), "{mode}");
        }
        assert_eq!(apply(b"a+X", 0o644, true), Some(0o755));
    }

    #[test]
    fn malformed_modes_are_refused() {
        for mode in ["", "8", "17777", "u", "z+x", "u+q", "u+x,"] {
            assert_eq!(apply(mode.as_bytes(), 0o644, false), None, "{mode}");
        }
    }
}
