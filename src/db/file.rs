//! The framing of `.omakedb`: a header, a snapshot, and a journal of checksummed entries.
//!
//! ```text
//! header   magic (8)  version (4)  zero (4)  snapshot length (8)  snapshot checksum (8)
//! snapshot rkyv bytes, padded to 16
//! entry    length (4)  kind (4)  checksum (8)  rkyv bytes, padded to 16
//! ```
//!
//! Numbers are little-endian and checksums are XXH3. An entry's checksum is seeded with the one before it, so
//! nothing after a torn or overwritten entry can pass for part of the journal.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use memmap2::{Mmap, MmapOptions};
use rkyv::util::AlignedVec;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::counters::Counter;
use crate::fs::sys;

const MAGIC: &[u8; 8] = b"omk-db\n\0";
pub const VERSION: u32 = 2;
const HEADER: usize = 32;
const ENTRY_HEADER: usize = 16;
const ALIGNMENT: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryKind {
    Facts = 1,
    Run = 2,
}

/// A place in the journal at which an entry can be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub offset: u64,
    /// The checksum of what comes before.
    chain: u64,
}

pub struct Entry {
    pub kind: EntryKind,
    pub bytes: AlignedVec,
    pub end: Position,
}

/// The header and the snapshot, mapped and checked.
pub struct Mapping {
    map: Mmap,
    checksum: u64,
    pub version: u32,
}

/// Why a file cannot be used.
#[derive(Debug, PartialEq, Eq)]
pub enum Unusable {
    Foreign,
    OtherVersion(u32),
    Damaged,
}

fn number<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

impl Mapping {
    pub fn new(file: &File) -> Result<Self, Unusable> {
        let mapping = Self::unchecked(file, MmapOptions::new().populate())?;
        if xxh3_64(mapping.bytes()) == mapping.checksum { Ok(mapping) } else { Err(Unusable::Damaged) }
    }

    /// For a file that was checked before, and whose stamp shows that it has not been written since.
    pub fn again(file: &File) -> Result<Self, Unusable> {
        Self::unchecked(file, &mut MmapOptions::new())
    }

    fn unchecked(mut file: &File, options: &mut MmapOptions) -> Result<Self, Unusable> {
        let size = file.metadata().map_err(|_| Unusable::Damaged)?.len();
        let mut header = Vec::with_capacity(HEADER);
        file.rewind()
            .and_then(|()| file.take(HEADER as u64).read_to_end(&mut header))
            .map_err(|_| Unusable::Damaged)?;
        if !header.iter().zip(MAGIC).all(|(seen, wanted)| seen == wanted) {
            return Err(Unusable::Foreign);
        } else if header.len() < HEADER {
            return Err(Unusable::Damaged);
        }
        let version = u32::from_le_bytes(number(&header, 8));
        let (length, checksum) =
            (u64::from_le_bytes(number(&header, 16)), u64::from_le_bytes(number(&header, 24)));
        if !(1..=VERSION).contains(&version) {
            return Err(Unusable::OtherVersion(version));
        }
        let end = length.checked_add(HEADER as u64).filter(|&end| end <= size);
        let end = end.and_then(|end| usize::try_from(end).ok()).ok_or(Unusable::Damaged)?;
        // SAFETY: the project's lock is held, and omk never writes to this part of a file that has its final name.
        let map = unsafe { options.len(end).map(file) }.map_err(|_| Unusable::Damaged)?;
        Ok(Self { map, checksum, version })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.map[HEADER..]
    }

    pub fn checksum(&self) -> u64 {
        self.checksum
    }

    pub fn journal_start(&self) -> Position {
        Position { offset: self.map.len().next_multiple_of(ALIGNMENT) as u64, chain: self.checksum }
    }
}

/// The entries from `start` on, up to the first that is torn.
pub fn read_journal(mut file: &File, start: Position) -> Vec<Entry> {
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    let mut entries = Vec::new();
    if file.seek(SeekFrom::Start(start.offset)).is_ok() {
        let mut reader = io::BufReader::with_capacity(32 * 1024, file);
        let mut at = start;
        while let Some(entry) = read_entry(&mut reader, at, size) {
            at = entry.end;
            entries.push(entry);
        }
    }
    entries
}

fn read_entry(reader: &mut impl Read, at: Position, size: u64) -> Option<Entry> {
    let mut header = [0; ENTRY_HEADER];
    reader.read_exact(&mut header).ok()?;
    let length = u32::from_le_bytes(number(&header, 0)) as usize;
    let kind = [EntryKind::Facts, EntryKind::Run]
        .into_iter()
        .find(|&kind| (kind as u32).to_le_bytes() == header[4..8])?;
    let padded = length.checked_next_multiple_of(ALIGNMENT)?;
    let offset = Some(at.offset + (ENTRY_HEADER + padded) as u64).filter(|&end| end <= size)?;
    let mut bytes = AlignedVec::with_capacity(padded);
    bytes.resize(padded, 0);
    reader.read_exact(&mut bytes).ok()?;
    bytes.resize(length, 0);
    let chain = entry_checksum(at, kind, &bytes);
    (chain.to_le_bytes() == header[8..]).then_some(Entry { kind, bytes, end: Position { offset, chain } })
}

fn entry_checksum(at: Position, kind: EntryKind, bytes: &[u8]) -> u64 {
    xxh3_64_with_seed(bytes, at.chain ^ kind as u64)
}

/// Writes one entry with one call, so that a kill tears at most this one.
pub fn write_entry(mut file: &File, at: Position, kind: EntryKind, bytes: &[u8]) -> io::Result<Position> {
    Counter::DatabaseWrites.bump();
    let length = u32::try_from(bytes.len()).map_err(|_| io::ErrorKind::FileTooLarge)?;
    let chain = entry_checksum(at, kind, bytes);
    let mut frame = Vec::with_capacity(ENTRY_HEADER + bytes.len() + ALIGNMENT);
    for part in [&length.to_le_bytes()[..], &(kind as u32).to_le_bytes(), &chain.to_le_bytes(), bytes] {
        frame.extend_from_slice(part);
    }
    frame.resize(frame.len().next_multiple_of(ALIGNMENT), 0);
    file.seek(SeekFrom::Start(at.offset))?;
    file.write_all(&frame)?;
    Ok(Position { offset: at.offset + frame.len() as u64, chain })
}

pub fn open(path: &Path) -> io::Result<File> {
    sys::patiently(|| OpenOptions::new().read(true).write(true).open(path))
}

/// Writes a file with `snapshot` and no journal, and renames it over `path`, which must not be open or mapped.
///
/// Nothing is synced: after a power cut the checksum tells, and the cost is a rebuild.
pub fn replace(path: &Path, snapshot: &[u8]) -> io::Result<()> {
    Counter::DatabaseWrites.bump();
    let (length, checksum) = (snapshot.len() as u64, xxh3_64(snapshot));
    let header =
        [&MAGIC[..], &VERSION.to_le_bytes(), &[0; 4], &length.to_le_bytes(), &checksum.to_le_bytes()]
            .concat();
    let padding = vec![0; snapshot.len().next_multiple_of(ALIGNMENT) - snapshot.len()];
    let draft = path.with_extension("new");
    let written = File::create(&draft)
        .and_then(|mut file| {
            [&header[..], snapshot, &padding].into_iter().try_for_each(|part| file.write_all(part))
        })
        .and_then(|()| sys::rename(&draft, path));
    if written.is_err() {
        // The error that matters is the first one.
        let _ = std::fs::remove_file(&draft);
    }
    written
}

/// Makes whatever stands at `at` no entry.
pub fn spoil(mut file: &File, at: Position) -> io::Result<()> {
    file.seek(SeekFrom::Start(at.offset))?;
    file.write_all(&[0; ENTRY_HEADER])
}
