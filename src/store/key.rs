//! SHA-256 sums: the keys of records, and the names of blobs.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use sha2::{Digest as _, Sha256};

use crate::fs::{Content, PathId};

/// A SHA-256 sum. It displays in lower-case hexadecimal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key(pub [u8; 32]);

impl Key {
    pub fn from_hex(text: &str) -> Option<Self> {
        if text.len() != 64 || !text.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f')) {
            return None;
        }
        let mut key = [0; 32];
        for (half, digits) in key.chunks_mut(16).zip([&text[..32], &text[32..]]) {
            half.copy_from_slice(&u128::from_str_radix(digits, 16).ok()?.to_be_bytes());
        }
        Some(Self(key))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.as_chunks().0.iter().try_for_each(|half| write!(out, "{:032x}", u128::from_be_bytes(*half)))
    }
}

/// Names files so that those of the checkout at `top` are the same in any other.
#[derive(Clone, Copy)]
pub struct Names {
    pub root: PathId,
    pub top: PathId,
}

impl Names {
    pub fn of(self, path: PathId) -> Vec<u8> {
        if path.is_within(self.top) { path.relative_to(self.root) } else { path.to_bytes() }
    }
}

/// Hashes a sequence of fields, so that no two different sequences feed the same bytes.
pub struct KeyBuilder(Sha256);

impl KeyBuilder {
    pub fn new(purpose: &str) -> Self {
        let mut builder = Self(Sha256::new());
        builder.number(super::record::VERSION.into()).bytes(purpose);
        builder
    }

    pub fn number(&mut self, number: usize) -> &mut Self {
        self.0.update((number as u64).to_le_bytes());
        self
    }

    pub fn bytes(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.number(bytes.as_ref().len()).0.update(bytes);
        self
    }

    pub fn paths(&mut self, paths: &[PathId], names: Names) -> &mut Self {
        self.number(paths.len());
        paths.iter().fold(self, |builder, path| builder.bytes(names.of(*path)))
    }

    /// Adds a set of files: their order, which may depend on timing, does not count.
    pub fn files(&mut self, files: &[(PathId, Content)], names: Names) -> &mut Self {
        let mut named: Vec<_> = files.iter().map(|(path, content)| (names.of(*path), content)).collect();
        named.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        named.dedup();
        self.number(named.len());
        for (name, content) in named {
            self.bytes(name).number(content.kind as usize).bytes(content.digest.0);
        }
        self
    }

    pub fn finish(&mut self) -> Key {
        Key(self.0.finalize_reset().into())
    }
}

/// A file's bytes, by their sum and length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Blob {
    pub hash: Key,
    pub size: u64,
}

impl Blob {
    #[cfg(any(test, feature = "remote"))]
    pub fn of(bytes: &[u8]) -> Self {
        Self { hash: Key(Sha256::digest(bytes).into()), size: bytes.len() as u64 }
    }

    pub fn of_file(path: &Path) -> io::Result<Self> {
        Self::of_file_with(path, 0, |_| {})
    }

    /// Also shows the bytes to `inspect`, in pieces that overlap by `overlap` bytes.
    pub fn of_file_with(path: &Path, overlap: usize, mut inspect: impl FnMut(&[u8])) -> io::Result<Self> {
        let mut file = File::open(path)?;
        let (mut hasher, mut size) = (Sha256::new(), 0);
        let mut piece = Vec::new();
        loop {
            piece.drain(..piece.len().saturating_sub(overlap));
            let start = piece.len();
            if file.by_ref().take(256 << 10).read_to_end(&mut piece)? == 0 {
                return Ok(Self { hash: Key(hasher.finalize().into()), size });
            }
            hasher.update(&piece[start..]);
            size += (piece.len() - start) as u64;
            inspect(&piece);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Blob, Key};

    #[test]
    fn sums_are_sha256_in_hexadecimal() {
        let text = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        assert_eq!(Blob::of(b"abc").hash.to_string(), text);
        assert_eq!(Key::from_hex(text), Some(Blob::of(b"abc").hash));
        assert_eq!(Key::from_hex(&text.replace('b', "+")), None);
    }
}
