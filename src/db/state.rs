//! What is under the database's lock: the snapshot, the newer facts over it, and the reading and writing of both.
//!
//! Run records stand at the very end of the journal. Each claims that everything was current, so the first fact
//! about a rule that is written takes their place.

use std::fs::File;
use std::io;
use std::sync::Arc;

use rkyv::util::AlignedVec;
use rustc_hash::FxHashMap;

use super::backup::Backup;
use super::file::{self, EntryKind, Mapping, Position, Unusable};
use super::snapshot::{Parked, Snapshot};
use super::tables::{self, Facts};
use super::{Absence, Made, format1};
use crate::fs::{DATABASE_NAME, PathId, Stamp, sys};
use crate::target::Target;

/// A journal this short is read in no time, whatever the snapshot's size.
const SHORT_JOURNAL: u64 = 16 * 1024;

pub struct State {
    pub root: PathId,
    pub path: PathId,
    pub read_only: bool,
    /// `None` until there is a usable file.
    pub open: Option<Open>,
    /// The snapshot and the journal as found. A fast no-op never decodes them.
    pub unread: Option<(Mapping, Vec<AlignedVec>)>,
    pub snapshot: Option<Snapshot>,
    pub parked: Option<Parked>,
    /// In the journal.
    pub written: Facts,
    pub pending: Facts,
    pub backup: Option<Backup>,
    /// Rows of made files that the backup may lack.
    pub not_backed_up: FxHashMap<PathId, Made>,
    /// For the next snapshot.
    pub absent_rules: FxHashMap<Target, Absence>,
    pub runs: Vec<Arc<AlignedVec>>,
    pub runs_written: bool,
    /// The file's stamp when it was released, and where its facts ended.
    pub released: (Stamp, Option<Position>),
    pub error: Option<io::Error>,
}

pub struct Open {
    pub file: File,
    pub journal_start: Position,
    /// Where the facts end, and the run records or a torn tail begin.
    pub end: Position,
    pub tail_cut: bool,
}

impl State {
    pub fn new(root: PathId) -> Self {
        Self {
            root,
            path: root.join(DATABASE_NAME),
            read_only: true,
            open: None,
            unread: None,
            snapshot: None,
            parked: None,
            written: Facts::default(),
            pending: Facts::default(),
            backup: None,
            not_backed_up: FxHashMap::default(),
            absent_rules: FxHashMap::default(),
            runs: Vec::new(),
            runs_written: true,
            released: (Stamp::MISSING, None),
            error: None,
        }
    }

    pub fn load(&mut self) -> Result<(), Unusable> {
        let path = self.path.to_path_buf();
        let file = match if self.read_only { File::open(&path) } else { file::open(&path) } {
            Ok(file) => file,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            Err(_) => return Err(Unusable::Damaged),
        };
        let mapping = Mapping::new(&file)?;
        let journal_start = mapping.journal_start();
        let (mut journal, mut end) = (Vec::new(), journal_start);
        self.runs.clear();
        for entry in file::read_journal(&file, journal_start) {
            match entry.kind {
                EntryKind::Facts => {
                    self.runs.clear();
                    journal.push(entry.bytes);
                    end = entry.end;
                }
                EntryKind::Run => self.runs.push(Arc::new(entry.bytes)),
            }
        }
        if mapping.version < file::VERSION {
            // All is read now. With no file open, the first write makes a snapshot in today's format.
            self.runs.clear();
            for bytes in [mapping.bytes()].into_iter().chain(journal.iter().map(AlignedVec::as_slice)) {
                self.written.absorb(format1::decode(bytes, self.root).ok_or(Unusable::Damaged)?);
            }
            return Ok(());
        }
        self.unread = Some((mapping, journal));
        self.open = Some(Open { file, journal_start, end, tail_cut: false });
        Ok(())
    }

    /// The journal is not read, since its facts are still in memory.
    pub fn reopen(&mut self, end: Position) -> Option<()> {
        let file = file::open(&self.path.to_path_buf()).ok()?;
        let mapping = Mapping::again(&file).ok()?;
        self.open = Some(Open { file, journal_start: mapping.journal_start(), end, tail_cut: false });
        self.snapshot = Some(Snapshot::new(mapping, self.root, self.parked.take())?);
        Some(())
    }

    pub fn decode(&mut self) {
        let Some((mapping, journal)) = self.unread.take() else { return };
        self.snapshot = Snapshot::new(mapping, self.root, None);
        let entries: Option<Vec<_>> = journal.iter().map(|bytes| tables::decode(bytes, self.root)).collect();
        match entries.filter(|_| self.snapshot.is_some()) {
            Some(entries) => entries.into_iter().for_each(|facts| self.written.absorb(facts)),
            None => (self.snapshot, self.open) = (None, None),
        }
        // Only a run that came to its end leaves a run record. Any other may have been killed before its backup.
        if self.runs.is_empty() {
            self.not_backed_up.extend(&self.written.made);
        }
    }

    pub fn has_long_journal(&self) -> bool {
        self.open.as_ref().is_some_and(|open| {
            let snapshot = open.journal_start.offset;
            open.tail_cut && open.end.offset - snapshot > SHORT_JOURNAL.max(snapshot / 4)
        })
    }

    pub fn drop_runs(&mut self) {
        self.runs_written &= self.runs.is_empty();
        self.runs.clear();
    }

    /// After one failed write there are no more, so that the file never holds a later fact without an earlier.
    pub fn attempt(&mut self, write: fn(&mut Self) -> io::Result<()>) {
        if !self.read_only && self.error.is_none() {
            self.error = write(self).err();
        }
    }

    pub fn flush(&mut self) {
        if !self.pending.is_empty() {
            self.attempt(Self::append_pending);
        }
    }

    fn append_pending(&mut self) -> io::Result<()> {
        let bytes = self.pending.encode(self.root).ok_or(io::ErrorKind::FileTooLarge)?;
        let open = self.writer()?;
        open.end = file::write_entry(&open.file, open.end, EntryKind::Facts, &bytes)?;
        self.not_backed_up.extend(&self.pending.made);
        self.written.absorb(std::mem::take(&mut self.pending));
        self.runs_written = self.runs.is_empty();
        Ok(())
    }

    pub fn write_runs(&mut self) -> io::Result<()> {
        let runs = self.runs.clone();
        if let Some(open) = &mut self.open {
            open.tail_cut = false;
        }
        let open = self.writer()?;
        runs.iter().try_fold(open.end, |at, run| file::write_entry(&open.file, at, EntryKind::Run, run))?;
        open.tail_cut = false;
        self.runs_written = true;
        Ok(())
    }

    /// The file, created if need be, with nothing after its last fact.
    fn writer(&mut self) -> io::Result<&mut Open> {
        if self.open.is_none() {
            self.compact()?;
        }
        let open = self.open.as_mut().ok_or(io::ErrorKind::InvalidData)?;
        if !open.tail_cut && open.file.set_len(open.end.offset).is_err() {
            // Windows may refuse while the file is mapped. Spoiling the next entry ends the journal just as well.
            file::spoil(&open.file, open.end)?;
        }
        open.tail_cut = true;
        Ok(open)
    }

    pub fn compact(&mut self) -> io::Result<()> {
        self.decode();
        // A rule such as `distclean` has deleted the file, and means it to stay so.
        if self.open.is_some() && !sys::stamp(self.path).kind.exists() {
            return Ok(());
        }
        let mut facts = self.snapshot.take().map(|mut snapshot| snapshot.everything()).unwrap_or_default();
        facts.absorb(std::mem::take(&mut self.written));
        facts.forget(&std::mem::take(&mut self.absent_rules));
        self.open = None;
        let path = self.path.to_path_buf();
        let bytes = facts.encode(self.root).ok_or(io::ErrorKind::FileTooLarge.into());
        if let Err(error) = bytes.and_then(|bytes| file::replace(&path, &bytes)) {
            self.written = facts;
            return Err(error);
        }
        let runs = std::mem::take(&mut self.runs);
        self.load().map_err(|_| io::ErrorKind::InvalidData)?;
        self.runs_written = runs.is_empty();
        self.runs = runs;
        Ok(())
    }
}
