//! `.ninja_deps`: the files that the command of each output with `deps` said that it read.
//!
//! After `# ninjadeps\n` and the version, 4, come records. Numbers have 32 bits, in the machine's order. A record
//! opens with its size, whose top bit tells its kind:
//!
//! - clear: a path, padded with zeros to a multiple of four bytes, and the complement of its number. Paths are numbered
//!   in the order of their records.
//! - set: an output's number, its time in two halves (low first), and the numbers of the files read. The last record
//!   for an output counts.

use std::io::{self, Write};

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::LogFile;

const SIGNATURE: &[u8] = b"# ninjadeps\n";
const VERSION: u32 = 4;
const IS_DEPS: u32 = 1 << 31;

/// Ninja takes a longer record for damage.
const LONGEST_RECORD: usize = (1 << 19) - 1;

/// A log with fewer records is read in no time, however many are overridden.
const FEW_RECORDS: usize = 1000;

#[derive(Debug, PartialEq)]
pub struct Deps {
    /// The output's time after the command. If the output is newer, the list is of an earlier run.
    pub time: i64,
    pub files: Vec<Vec<u8>>,
}

pub struct DepsLog {
    file: LogFile,
    tables: Tables,
}

#[derive(Default)]
struct Tables {
    paths: IndexSet<Vec<u8>, FxBuildHasher>,
    /// By the output's number: the rest of its last record, not decoded.
    lists: FxHashMap<usize, Vec<u8>>,
    records: usize,
}

fn header() -> Vec<u8> {
    [SIGNATURE, &VERSION.to_ne_bytes()].concat()
}

fn numbers(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().map(|&number| u32::from_ne_bytes(number))
}

impl Tables {
    /// Takes in the record that `bytes` start with, and returns its length. `None` if it is torn or damaged.
    fn take(&mut self, bytes: &[u8]) -> Option<usize> {
        let size = numbers(bytes).next()?;
        let body = bytes[4..].get(..(size & !IS_DEPS) as usize)?;
        if body.len() < 8 || !body.len().is_multiple_of(4) {
            return None;
        }
        if size & IS_DEPS == 0 {
            let (padded, check) = body.split_last_chunk()?;
            let path = &padded[..padded.iter().rposition(|&byte| byte != 0)? + 1];
            if !u32::from_ne_bytes(*check) as usize != self.paths.len() || !self.paths.insert(path.to_vec()) {
                return None;
            }
        } else {
            self.lists.insert(numbers(body).next()? as usize, body[4..].to_vec());
            self.records += 1;
        }
        Some(4 + body.len())
    }

    fn deps(&self, output: usize) -> Option<Deps> {
        let mut numbers = numbers(self.lists.get(&output)?);
        let time = i64::from(numbers.next()?) | i64::from(numbers.next()?) << 32;
        let files = numbers.map(|number| self.paths.get_index(number as usize).cloned());
        Some(Deps { time, files: files.collect::<Option<_>>()? })
    }

    /// The number of `path`. A new one gets a record in `out`.
    fn number(&mut self, path: &[u8], out: &mut Vec<u8>) -> u32 {
        if let Some(number) = self.paths.get_index_of(path) {
            return number as u32;
        }
        let (number, padded) =
            (self.paths.insert_full(path.to_vec()).0 as u32, path.len().next_multiple_of(4));
        out.extend((padded as u32 + 4).to_ne_bytes());
        out.extend_from_slice(path);
        out.resize(out.len() + padded - path.len(), 0);
        out.extend((!number).to_ne_bytes());
        number
    }

    /// Takes in `deps`, and adds the records that say so to `out`.
    fn add(&mut self, output: &[u8], deps: &Deps, out: &mut Vec<u8>) {
        let size = 4 * (3 + deps.files.len());
        if size > LONGEST_RECORD {
            return;
        }
        let mut record = vec![size as u32 | IS_DEPS, self.number(output, out)];
        record.extend([deps.time as u32, (deps.time >> 32) as u32]);
        record.extend(deps.files.iter().map(|file| self.number(file, out)));
        let start = out.len();
        out.extend(record.into_iter().flat_map(u32::to_ne_bytes));
        self.take(&out[start..]);
    }
}

impl DepsLog {
    pub(super) fn new(file: LogFile) -> Self {
        Self { file, tables: Tables::default() }
    }

    /// Reads what has been added to the file, and says whether all of it made sense.
    fn catch_up(&mut self) -> bool {
        let bytes = self.file.rest();
        let mut rest = &bytes[..];
        if self.file.taken == 0 {
            self.tables = Tables::default();
            let Some(records) = rest.strip_prefix(&header()[..]) else { return false };
            rest = records;
        }
        while let Some(length) = self.tables.take(rest) {
            rest = &rest[length..];
        }
        self.file.taken += (bytes.len() - rest.len()) as u64;
        rest.is_empty()
    }

    pub fn get(&mut self, output: &[u8]) -> Option<Deps> {
        self.catch_up();
        self.tables.deps(self.tables.paths.get_index_of(output)?)
    }

    /// The outputs that have a list, in the order in which the log came to know them.
    pub fn outputs(&mut self) -> Vec<Vec<u8>> {
        self.catch_up();
        let paths = self.tables.paths.iter().enumerate();
        paths
            .filter(|(number, _)| self.tables.lists.contains_key(number))
            .map(|(_, path)| path.clone())
            .collect()
    }

    pub fn append(&mut self, output: &[u8], deps: &Deps) -> io::Result<()> {
        // Two builds must not give one number to two paths. Where there are no locks, Ninja's own risk remains.
        let lock = self.file.current(true)?.0.try_clone()?;
        lock.lock().ok();
        let appended = self.append_alone(output, deps);
        lock.unlock().ok();
        appended
    }

    fn append_alone(&mut self, output: &[u8], deps: &Deps) -> io::Result<()> {
        let is_whole = self.catch_up();
        let mut bytes = Vec::new();
        self.tables.add(output, deps, &mut bytes);
        if !is_whole || self.tables.records > FEW_RECORDS.max(3 * self.tables.lists.len()) {
            return self.write_anew(|_| true);
        }
        let written = self.file.current(true)?.0.write_all(&bytes);
        // After a failure the tables hold paths that the file lacks, so it must be read again.
        self.file.taken = if written.is_ok() { self.file.taken + bytes.len() as u64 } else { 0 };
        written
    }

    /// Leaves one list for each output that is `wanted`. A missing log stays missing.
    pub fn rewrite(&mut self, wanted: impl Fn(&[u8]) -> bool) -> io::Result<()> {
        self.catch_up();
        if self.file.taken == 0 { Ok(()) } else { self.write_anew(wanted) }
    }

    fn write_anew(&mut self, wanted: impl Fn(&[u8]) -> bool) -> io::Result<()> {
        let (mut new, mut bytes) = (Tables::default(), header());
        for (number, output) in self.tables.paths.iter().enumerate() {
            if let Some(deps) = self.tables.deps(number)
                && wanted(output)
            {
                new.add(output, &deps, &mut bytes);
            }
        }
        self.file.replace(&bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::{Deps, DepsLog, LogFile};
    use crate::fs::PathId;

    fn deps(files: &str) -> Deps {
        Deps { time: 7 << 40 | 1 << 31, files: files.split(' ').map(|name| name.into()).collect() }
    }

    #[test]
    fn two_writers_share_a_log_and_any_torn_or_damaged_one_is_mended() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("deps");
        let open = || DepsLog::new(LogFile::new(PathId::from_path(&path).unwrap()));
        let (mut one, mut two) = (open(), open());
        one.append(b"a.o", &deps("a.c four")).unwrap();
        two.append(b"b.o", &deps("b.c four")).unwrap();
        one.append(b"a.o", &deps("b.c new.h")).unwrap();
        assert_eq!(two.get(b"a.o"), Some(deps("b.c new.h")));
        assert_eq!(open().get(b"b.o"), Some(deps("b.c four")));

        let whole = std::fs::read(&path).unwrap();
        for at in 0..whole.len() {
            let mut damaged = whole.clone();
            damaged[at] ^= 0x81;
            for bytes in [&whole[..at], &damaged] {
                std::fs::write(&path, bytes).unwrap();
                open().append(b"c.o", &deps("four c.c")).unwrap();
                assert_eq!(open().get(b"c.o"), Some(deps("four c.c")));
            }
        }
    }
}
