//! Whether an output holds the checkout's path.

use std::io::Read;

use memchr::memmem::{self, Finder};
use ruzstd::decoding::StreamingDecoder;

use crate::elf;
use crate::fs::{PathId, bytes_of};

/// How files start whose content cannot be searched: gzip, zip, PDF, xz, zstd and bzip2.
const COMPRESSED_FILES: [&[u8]; 6] = [b"\x1f\x8b", b"PK\x03\x04", b"%PDF", b"\xfd7zXZ", ZSTD, b"BZh"];
/// The names of compressed sections in what GCC writes.
const COMPRESSED_PARTS: [&[u8]; 2] = [b".gnu.lto_", b".zdebug_"];
/// How a compressed value of OCaml 5 starts. The next byte has the length of its header.
const MARSHALLED: &[u8] = b"\x84\x95\xa6\xbd";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";

pub struct PathSearch {
    /// The root, and the name by which the shell knows it if that leads through a link.
    spellings: Vec<Finder<'static>>,
}

/// What a search of some outputs has found.
#[derive(Clone, Copy, Default)]
pub struct Findings {
    pub names_root: bool,
    /// A whole file is compressed.
    pub has_archive: bool,
    /// Part of a compiler's output is.
    pub has_compressed_part: bool,
    /// There is something for [`PathSearch::inspect_marshalled`].
    pub has_marshalled: bool,
}

impl PathSearch {
    pub fn new(root: PathId) -> Self {
        let mut spellings = vec![root.to_bytes()];
        // Compilers prefer `PWD` to the real name of their directory.
        if let Some(named) = std::env::var_os("PWD").and_then(|dir| PathId::absolute(&bytes_of(&dir))) {
            let is_root =
                |dir: &PathId| dir.to_path_buf().canonicalize().is_ok_and(|real| real == root.to_path_buf());
            if !named.is_within(root) {
                spellings.extend(named.ancestors().find(is_root).map(PathId::to_bytes));
            }
        }
        Self { spellings: spellings.iter().map(|text| Finder::new(text).into_owned()).collect() }
    }

    /// By how much the pieces of a large file must overlap.
    pub fn overlap(&self) -> usize {
        self.spellings.iter().map(|finder| finder.needle().len()).fold(16, usize::max)
    }

    pub fn finds(&self, text: &[u8]) -> bool {
        self.spellings.iter().any(|finder| finder.find(text).is_some())
    }

    pub fn inspect(&self, piece: &[u8], is_first: bool, findings: &mut Findings) {
        if findings.names_root {
            return;
        }
        findings.names_root = self.finds(piece);
        findings.has_archive |= is_first && COMPRESSED_FILES.iter().any(|magic| piece.starts_with(magic));
        findings.has_compressed_part |=
            COMPRESSED_PARTS.iter().any(|mark| memmem::find(piece, mark).is_some());
        findings.has_compressed_part |= is_first && elf::has_compressed_section(piece);
        findings.has_marshalled |= memmem::find(piece, MARSHALLED).is_some();
    }

    /// Unpacks the compressed values in a whole file of OCaml's, and searches those.
    pub fn inspect_marshalled(&self, file: &[u8], findings: &mut Findings) {
        for at in memmem::find_iter(file, MARSHALLED) {
            let header = file.get(at + MARSHALLED.len()).map_or(0, |&length| usize::from(length & 0x3f));
            let Some(packed) = file.get(at + header..).filter(|packed| packed.starts_with(ZSTD)) else {
                continue;
            };
            let mut value = Vec::new();
            match StreamingDecoder::new(packed).map(|mut decoder| decoder.read_to_end(&mut value)) {
                Ok(Ok(_)) => findings.names_root |= self.finds(&value),
                _ => findings.has_compressed_part = true,
            }
        }
    }
}
