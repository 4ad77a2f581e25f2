//! The spelling of paths on Windows: drives, shares, both slashes, and UTF-16.

use std::borrow::Cow;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::windows::ffi::OsStringExt;
use std::path::PathBuf;

use windows_sys::Win32::Globalization::{CP_OEMCP, MultiByteToWideChar};
use windows_sys::Win32::System::Console::GetConsoleOutputCP;

use crate::fs::{PathId, Symbol};

pub const SEPARATOR: u8 = b'\\';

/// The files that the system can start, in the usual order of `PATHEXT`.
pub const PROGRAM_EXTENSIONS: [&str; 4] = [".com", ".exe", ".bat", ".cmd"];

pub fn has_program_extension(name: &[u8]) -> bool {
    let is_known =
        |end: &[u8; 4]| PROGRAM_EXTENSIONS.iter().any(|known| end.eq_ignore_ascii_case(known.as_bytes()));
    name.last_chunk().is_some_and(is_known)
}

pub fn is_separator(byte: u8) -> bool {
    matches!(byte, b'\\' | b'/')
}

/// Whether the current directory, apart from its drive, has no say in what `text` names.
pub fn is_absolute(text: &[u8]) -> bool {
    text.first().copied().is_some_and(is_separator) || split_drive(text).is_some()
}

/// Every directory has a `nul`. The Unix name counts too, so that one build file serves both systems.
pub fn is_null_device(text: &[u8]) -> bool {
    text == b"/dev/null"
        || text
            .rsplit(|&byte| is_separator(byte))
            .next()
            .is_some_and(|name| name.eq_ignore_ascii_case(b"nul"))
}

fn split_drive(text: &[u8]) -> Option<(u8, &[u8])> {
    match text {
        [letter, b':', b'\\' | b'/', rest @ ..] if letter.is_ascii_alphabetic() => Some((*letter, rest)),
        _ => None,
    }
}

/// The root of `server\share\rest`.
fn split_share(text: &[u8]) -> Option<(Symbol, &[u8])> {
    let mut parts = text.splitn(3, |&byte| is_separator(byte));
    let mut name = || parts.next().filter(|part| !part.is_empty());
    let root = [br"\\", name()?, br"\", name()?, br"\"].concat();
    Some((Symbol::new(root), parts.next().unwrap_or_default()))
}

/// The root that `text` starts from, and the rest of it; `None` if it is relative to `from`.
pub fn split_root(text: &[u8], from: Option<PathId>) -> Option<(Symbol, &[u8])> {
    // The prefix that lifts the limit on length is dropped: `std` puts it back where it is needed.
    let (text, shared) = match text {
        [b'\\' | b'/', b'\\' | b'/', b'?', b'\\' | b'/', rest @ ..] => {
            (rest, rest.strip_prefix(br"UNC\").or(Some(&text[2..])))
        }
        [b'\\' | b'/', b'\\' | b'/', rest @ ..] => (text, Some(rest)),
        _ => (text, None),
    };
    if let Some((letter, rest)) = split_drive(text) {
        return Some((Symbol::new([letter.to_ascii_uppercase(), b':', SEPARATOR]), rest));
    }
    shared.and_then(split_share).or_else(|| {
        let (_, rest) = text.split_first().filter(|(first, _)| is_separator(**first))?;
        Some((from?.ancestors().last()?.name(), rest))
    })
}

/// The process's directory in the case that it has on disk, however it was typed. Mapped drives stay as they are.
pub fn current_dir() -> io::Result<PathBuf> {
    let typed = std::env::current_dir()?;
    let real =
        typed.canonicalize().ok().and_then(|real| Some(real.to_str()?.strip_prefix(r"\\?\")?.to_owned()));
    Ok(real.filter(|real| typed.as_os_str().eq_ignore_ascii_case(real)).map_or(typed, PathBuf::from))
}

/// Reads UTF-8, with the lone surrogates that [`bytes_of`] can give. Any other byte is taken for Latin-1.
pub fn os_string(bytes: Vec<u8>) -> OsString {
    let bytes = match String::from_utf8(bytes) {
        Ok(text) => return text.into(),
        Err(error) => error.into_bytes(),
    };
    let (mut units, mut rest) = (Vec::new(), &bytes[..]);
    while let Some(&first) = rest.first() {
        let length = match (bstr::decode_utf8(rest), rest) {
            ((Some(letter), length), _) => {
                units.extend_from_slice(letter.encode_utf16(&mut [0; 2]));
                length
            }
            (_, &[0xed, high @ 0xa0..=0xbf, low @ 0x80..=0xbf, ..]) => {
                units.push(0xd000 | u16::from(high & 0x3f) << 6 | u16::from(low & 0x3f));
                3
            }
            _ => {
                units.push(first.into());
                1
            }
        };
        rest = &rest[length..];
    }
    OsString::from_wide(&units)
}

/// A name that a program has printed: in UTF-8, or else in the console's code page, as `cl` does.
pub fn printed_name(name: &[u8]) -> Cow<'_, [u8]> {
    if str::from_utf8(name).is_ok() {
        return Cow::Borrowed(name);
    }
    // SAFETY: it takes no arguments, and gives 0 if there is no console.
    let page = match unsafe { GetConsoleOutputCP() } {
        0 => CP_OEMCP,
        page => page,
    };
    decode(name, page).map_or(Cow::Borrowed(name), Cow::Owned)
}

fn decode(text: &[u8], code_page: u32) -> Option<Vec<u8>> {
    // No code page gives more units than it takes bytes.
    let (mut units, length) = (vec![0; text.len()], i32::try_from(text.len()).ok()?);
    // SAFETY: both buffers have `length` elements.
    let count =
        unsafe { MultiByteToWideChar(code_page, 0, text.as_ptr(), length, units.as_mut_ptr(), length) };
    (count > 0).then(|| OsString::from_wide(&units[..count as usize]).into_encoded_bytes())
}

pub fn bytes_of(text: &OsStr) -> Cow<'_, [u8]> {
    Cow::Borrowed(text.as_encoded_bytes())
}

#[cfg(test)]
mod tests {
    use super::{OsString, OsStringExt, PathId, bytes_of, decode, os_string};

    fn seen(from: &str, text: &str) -> String {
        PathId::absolute(from.as_bytes()).unwrap().join(text).to_string()
    }

    #[test]
    fn every_kind_of_root_is_understood() {
        assert_eq!(seen(r"Q:\p", "a/b\\..\\c"), r"Q:\p\a\c");
        assert_eq!(seen(r"Q:\p", "r:/a"), r"R:\a");
        assert_eq!(seen(r"Q:\p", "/a"), r"Q:\a");
        assert_eq!(seen(r"Q:\p", r"\\?\R:\a"), r"R:\a");
        assert_eq!(seen(r"Q:\p", "//host/share/a/../.."), r"\\host\share\");
        assert_eq!(seen(r"Q:\p", r"\\?\UNC\host\share\a"), r"\\host\share\a");
        assert_eq!(seen(r"\\host\share\p", r"\a"), r"\\host\share\a");
    }

    #[test]
    fn a_path_on_another_drive_stays_absolute() {
        let dir = PathId::absolute(br"Q:\p").unwrap();
        assert_eq!(dir.join(r"R:\p\a").display_from(dir), r"R:\p\a");
    }

    #[test]
    fn code_pages_are_read() {
        assert_eq!(decode(b"caf\x82.h", 850).unwrap(), "café.h".as_bytes());
        // The second byte of this letter is that of a backslash.
        assert_eq!(decode(b"\x95\x5c.h", 932).unwrap(), "表.h".as_bytes());
    }

    #[test]
    fn every_name_survives_as_bytes() {
        let odd = OsString::from_wide(&[0x61, 0xd800, 0xe9]);
        assert_eq!(os_string(bytes_of(&odd).into_owned()), odd);
        assert_eq!(os_string(b"caf\xe9".to_vec()), "café");
    }
}
