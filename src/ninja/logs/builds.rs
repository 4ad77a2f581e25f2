//! `.ninja_log`: which command made each output, and when.
//!
//! After the line `# ninja log vN`, each line has five fields between tabs: when the command began and ended, in
//! milliseconds of its build; a file time in nanoseconds that no input was newer than; the output; and a hash of the
//! command in hexadecimal. The last line for an output counts. Ninja 1.13 writes version 7, and earlier releases 5
//! and 6, which have another hash. A log keeps its version, so that the Ninja that began it can go on with it.

use std::io::{self, Read, Seek, Write};

use bstr::ByteSlice;
use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::LogFile;

const NEWEST_VERSION: u8 = 7;
const MURMUR_SEED: u64 = 0xDECA_FBAD_DECA_FBAD;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub began_ms: u32,
    pub ended_ms: u32,
    pub time: i64,
    pub hash: u64,
}

impl Entry {
    /// Either hash will do, since an older Ninja appends its own to a newer log.
    pub fn is_of(&self, command: &[u8]) -> bool {
        self.hash == hash(NEWEST_VERSION, command) || self.hash == hash(NEWEST_VERSION - 1, command)
    }

    fn parse(line: &[u8]) -> Option<(&[u8], Self)> {
        let mut fields = line.split(|&byte| byte == b'\t');
        let mut number = || fields.next()?.to_str().ok()?.parse::<i64>().ok();
        let (began_ms, ended_ms, time) = (number()?.try_into().ok()?, number()?.try_into().ok()?, number()?);
        let output = fields.next()?;
        let hash = u64::from_str_radix(fields.next()?.to_str().ok()?, 16).ok()?;
        Some((output, Self { began_ms, ended_ms, time, hash }))
    }

    fn write(&self, output: &[u8], out: &mut Vec<u8>) {
        out.extend(format!("{}\t{}\t{}\t", self.began_ms, self.ended_ms, self.time).bytes());
        out.extend_from_slice(output);
        out.extend(format!("\t{:x}\n", self.hash).bytes());
    }
}

fn hash(version: u8, command: &[u8]) -> u64 {
    if version == NEWEST_VERSION {
        rapidhash::v1::rapidhash_v1(command)
    } else {
        murmur2::murmur64ane(command, MURMUR_SEED)
    }
}

fn header(version: u8) -> Vec<u8> {
    format!("# ninja log v{version}\n").into()
}

fn version_of(text: &[u8]) -> Option<u8> {
    match text.strip_prefix(b"# ninja log v")? {
        [digit @ b'5'..=b'7', b'\r' | b'\n', ..] => Some(digit - b'0'),
        _ => None,
    }
}

pub struct BuildLog {
    file: LogFile,
    /// `None` until the header has been read, and for a file that is no log.
    version: Option<u8>,
    entries: IndexMap<Vec<u8>, Entry, FxBuildHasher>,
    lines: usize,
}

impl BuildLog {
    pub(super) fn new(file: LogFile) -> Self {
        Self { file, version: None, entries: IndexMap::default(), lines: 0 }
    }

    /// The last entry for each output, as the file stands now.
    pub fn entries(&mut self) -> &IndexMap<Vec<u8>, Entry, FxBuildHasher> {
        let text = self.file.rest();
        if self.file.taken == 0 {
            (self.version, self.lines) = (version_of(&text), 0);
            self.entries.clear();
        }
        // The last line may still be being written.
        let whole = &text[..text.rfind_byte(b'\n').map_or(0, |end| end + 1)];
        self.file.taken += whole.len() as u64;
        if self.version.is_some() {
            for (output, entry) in whole.lines().filter_map(Entry::parse) {
                self.entries.insert(output.to_vec(), entry);
                self.lines += 1;
            }
        }
        &self.entries
    }

    /// Makes sure that the file is a log. Returns its version and its size.
    pub fn open(&mut self) -> io::Result<(u8, u64)> {
        let (mut file, size) = self.file.current(true)?;
        let mut start = [0; 16];
        let length = file.rewind().and_then(|()| file.read(&mut start))?;
        if let Some(version) = version_of(&start[..length]) {
            return Ok((version, size));
        }
        self.file.replace(&header(NEWEST_VERSION)).map(|()| (NEWEST_VERSION, 0))
    }

    /// Adds a line for each of `outputs`. The hash of `entry` is filled in here.
    pub fn append<'a>(
        &mut self,
        outputs: impl Iterator<Item = &'a [u8]>,
        command: &[u8],
        entry: Entry,
    ) -> io::Result<()> {
        let entry = Entry { hash: hash(self.open()?.0, command), ..entry };
        let mut text = Vec::new();
        outputs.for_each(|output| entry.write(output, &mut text));
        self.file.current(true)?.0.write_all(&text)
    }

    /// Whether most lines have been overridden by later ones.
    pub fn is_wasteful(&mut self) -> bool {
        3 * self.entries().len() < self.lines
    }

    /// Leaves one line for each output, as `amend` has it, or none if that says so. A missing log stays missing.
    pub fn rewrite(&mut self, mut amend: impl FnMut(&[u8], Entry) -> Option<Entry>) -> io::Result<()> {
        self.entries();
        let Some(version) = self.version else { return Ok(()) };
        let mut text = header(version);
        for (output, &entry) in &self.entries {
            if let Some(entry) = amend(output, entry) {
                entry.write(output, &mut text);
            }
        }
        self.file.replace(&text)
    }
}

#[cfg(test)]
mod tests {
    use super::{BuildLog, Entry, LogFile, hash};
    use crate::fs::PathId;

    const ENTRY: Entry = Entry { began_ms: 1, ended_ms: 2, time: 3, hash: 0 };

    #[test]
    fn hashes_are_those_that_ninja_1_13_and_1_11_log() {
        assert_eq!(hash(7, b"cp h gen.h"), 0x6555_1b76_4c19_60de);
        assert_eq!(hash(5, b"cp h gen.h"), 0xfe19_3683_50d6_c77e);
    }

    #[test]
    fn a_log_is_followed_through_appends_damage_and_replacement() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let open = || BuildLog::new(LogFile::new(PathId::from_path(&path).unwrap()));
        let (mut reader, mut writer) = (open(), open());
        assert!(reader.entries().is_empty() && !path.exists());
        std::fs::write(&path, "# ninja log v5\n0\t1\t9\told\tff\nrubbish\n0\t1\t9\ttorn\n").unwrap();
        assert_eq!(reader.entries().len(), 1);
        writer.append([&b"a b"[..]].into_iter(), b"x", ENTRY).unwrap();
        assert_eq!(reader.entries()[&b"a b"[..]], Entry { hash: hash(5, b"x"), ..ENTRY });
        writer.rewrite(|output, entry| (output != b"old").then_some(entry)).unwrap();
        assert_eq!(reader.entries().len(), 1);

        std::fs::write(&path, "# ninja log v99\n0\t1\t9\told\tff\n").unwrap();
        assert!(open().entries().is_empty());
        writer.append([&b"c"[..]].into_iter(), b"x", ENTRY).unwrap();
        assert_eq!(open().entries()[&b"c"[..]].hash, hash(7, b"x"));
    }
}
