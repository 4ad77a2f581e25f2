//! The stored form of facts about files and rules. The snapshot and each journal entry are one [`Tables`].

use std::convert::identity;
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexSet;
use rkyv::rancor::Failure;
use rkyv::util::AlignedVec;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::paths::{ArchivedPathTable, PathRows, PathTable, narrow};
use super::{BlobKind, Made, Origin, Record};
use crate::fs::{Content, Digest, PathId, Stamp};
use crate::leb128;
use crate::target::{Target, TargetKind};

/// Facts in memory. Newer ones replace older ones key by key.
#[derive(Clone, Default)]
pub struct Facts {
    pub files: FxHashMap<PathId, (Stamp, Content)>,
    pub rules: FxHashMap<Target, Arc<Record>>,
    /// One whose content is missing has been withdrawn.
    pub made: FxHashMap<PathId, Made>,
    pub blobs: FxHashMap<(BlobKind, Vec<u8>), Arc<[u8]>>,
}

/// Each list is sorted by its key, for binary search in place.
#[derive(rkyv::Archive, rkyv::Serialize)]
pub struct Tables {
    pub paths: PathTable,
    /// Each content once. The other lists name one by its position here.
    pub contents: Vec<ContentRow>,
    pub files: Vec<FileRow>,
    pub rules: Vec<RuleRow>,
    pub made: Vec<MadeRow>,
    pub blobs: Vec<BlobRow>,
}

#[derive(rkyv::Archive, rkyv::Serialize)]
pub struct FileRow {
    pub path: u32,
    pub content: u32,
    pub stamp: Stamp,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, rkyv::Archive, rkyv::Serialize, rkyv::Deserialize)]
pub struct TargetRow {
    pub path: u32,
    pub kind: TargetKind,
}

#[derive(rkyv::Archive, rkyv::Serialize)]
pub struct ContentRow {
    path: u32,
    kind: TargetKind,
    content: Content,
}

#[derive(rkyv::Archive, rkyv::Serialize)]
pub struct RuleRow {
    pub target: TargetRow,
    command: Option<Digest>,
    missed: u8,
    text: Vec<u8>,
    /// LEB128 numbers: the microseconds, then lists of contents, each after its length. They are the inputs, the
    /// discovered files, the outputs, and then each group that was needed.
    numbers: Vec<u8>,
    value: Option<Vec<u8>>,
}

#[derive(rkyv::Archive, rkyv::Serialize)]
pub struct MadeRow {
    pub path: u32,
    content: u32,
    /// Zero if it is not known.
    modified: i64,
    rule: TargetRow,
    pub origin: Origin,
    pub is_link: bool,
    was_leftover: bool,
}

#[derive(rkyv::Archive, rkyv::Serialize)]
pub struct BlobRow {
    pub kind: BlobKind,
    pub key: Vec<u8>,
    pub value: Vec<u8>,
}

/// Copies a stored value that holds no pointers.
pub fn native<T>(stored: &T::Archived) -> T
where
    T: rkyv::Archive<
            Archived: rkyv::Deserialize<T, rkyv::api::low::LowDeserializer<rkyv::rancor::Infallible>>,
        >,
{
    rkyv::rancor::ResultExt::always_ok(rkyv::api::low::deserialize(stored))
}

fn sorted<T, K: Ord>(rows: impl Iterator<Item = T>, key: impl Fn(&T) -> K) -> Vec<T> {
    let mut rows: Vec<T> = rows.collect();
    rows.sort_unstable_by_key(key);
    rows
}

impl Facts {
    pub fn is_empty(&self) -> bool {
        self.files.is_empty() && self.rules.is_empty() && self.made.is_empty() && self.blobs.is_empty()
    }

    pub fn absorb(&mut self, newer: Self) {
        self.files.extend(newer.files);
        self.rules.extend(newer.rules);
        self.made.extend(newer.made);
        self.blobs.extend(newer.blobs);
    }

    fn paths(&self) -> impl Iterator<Item = PathId> {
        let of_rules = self.rules.iter().flat_map(|(target, record)| record.paths().chain([target.path]));
        let of_made = self.made.values().flat_map(|made| [made.path, made.rule.path]);
        self.files.keys().copied().chain(of_rules).chain(of_made)
    }

    /// `None` if the facts are too large for the format.
    pub fn encode(&self, root: PathId) -> Option<AlignedVec> {
        let (paths, rows) = PathTable::build(self.paths(), root);
        let target = |target: Target| TargetRow { path: rows[&target.path], kind: target.kind };
        let mut contents = Contents::default();
        let mut files = Vec::with_capacity(self.files.len());
        for (&path, &(stamp, content)) in &self.files {
            files.push(FileRow {
                path: rows[&path],
                content: contents.position(Target::file(path), content),
                stamp,
            });
        }
        let rules = self.rules.iter().map(|(&name, record)| RuleRow {
            target: target(name),
            command: record.command,
            missed: record.missed,
            text: record.text.clone(),
            numbers: contents.numbers(record),
            value: record.value.as_deref().map(<[u8]>::to_vec),
        });
        let rules = sorted(rules, |row| row.target);
        let made = self.made.values().map(|made| MadeRow {
            path: rows[&made.path],
            content: contents.position(Target::file(made.path), made.content),
            modified: made.modified.unwrap_or(0),
            rule: target(made.rule),
            origin: made.origin,
            is_link: made.is_link,
            was_leftover: made.was_leftover,
        });
        let made = sorted(made, |row| row.path);
        let row = |(target, content): (Target, _)| ContentRow {
            path: rows[&target.path],
            kind: target.kind,
            content,
        };
        let blobs = sorted(self.blobs.iter(), |&(key, _)| key).into_iter();
        let tables = Tables {
            contents: contents.0.into_iter().map(row).collect(),
            files: sorted(files.into_iter(), |row| row.path),
            rules,
            made,
            blobs: blobs
                .map(|(key, value)| BlobRow { kind: key.0, key: key.1.clone(), value: value.to_vec() })
                .collect(),
            paths,
        };
        rkyv::to_bytes::<Failure>(&tables).ok()
    }
}

/// Gives each content of each target its position.
#[derive(Default)]
struct Contents(IndexSet<(Target, Content), FxBuildHasher>);

impl Contents {
    fn position(&mut self, target: Target, content: Content) -> u32 {
        narrow(self.0.insert_full((target, content)).0)
    }

    fn write_list<T: Copy>(&mut self, list: &[(T, Content)], name: fn(T) -> Target, out: &mut Vec<u8>) {
        leb128::write(list.len() as u64, out);
        for &(item, content) in list {
            leb128::write(self.position(name(item), content).into(), out);
        }
    }

    fn numbers(&mut self, record: &Record) -> Vec<u8> {
        let mut out = Vec::with_capacity(8 + 3 * (record.inputs.len() + record.discovered.len()));
        leb128::write(record.duration.as_micros().try_into().unwrap_or(u64::MAX), &mut out);
        self.write_list(&record.inputs, identity, &mut out);
        self.write_list(&record.discovered_rows(), Target::file, &mut out);
        self.write_list(&record.outputs, Target::file, &mut out);
        for group in &record.needed {
            self.write_list(group, identity, &mut out);
        }
        out
    }
}

/// Turns stored rows back into facts. Each method gives `None` for a row that points outside the path table.
pub struct Decoder<'a> {
    pub table: &'a ArchivedPathTable,
    pub rows: &'a mut PathRows,
}

impl Decoder<'_> {
    pub fn path(&mut self, row: impl Into<u32>) -> Option<PathId> {
        self.rows.path(self.table, row)
    }

    pub fn target(&mut self, row: &ArchivedTargetRow) -> Option<Target> {
        Some(Target { path: self.path(row.path)?, kind: native(&row.kind) })
    }

    fn list<T>(
        &mut self,
        tables: &ArchivedTables,
        numbers: &mut &[u8],
        name: fn(Target) -> T,
    ) -> Option<Vec<(T, Content)>> {
        let length = usize::try_from(leb128::read(numbers)?).ok()?;
        let mut list = Vec::with_capacity(length.min(numbers.len()));
        for _ in 0..length {
            let row = tables.contents.get(usize::try_from(leb128::read(numbers)?).ok()?)?;
            list.push((
                name(Target { path: self.path(row.path)?, kind: native(&row.kind) }),
                native(&row.content),
            ));
        }
        Some(list)
    }

    pub fn record(&mut self, tables: &ArchivedTables, row: &ArchivedRuleRow) -> Option<Record> {
        let numbers = &mut row.numbers.as_slice();
        let mut record = Record {
            command: native(&row.command),
            text: row.text.to_vec(),
            duration: Duration::from_micros(leb128::read(numbers)?),
            inputs: self.list(tables, numbers, identity)?,
            discovered: self.list(tables, numbers, |target| target.path)?,
            outputs: self.list(tables, numbers, |target| target.path)?,
            needed: Vec::new(),
            facts: Vec::new(),
            value: row.value.as_ref().map(|value| value.as_slice().into()),
            missed: row.missed,
        };
        while !numbers.is_empty() {
            record.needed.push(self.list(tables, numbers, identity)?);
        }
        Some(record.with_facts_apart())
    }

    pub fn made(&mut self, tables: &ArchivedTables, row: &ArchivedMadeRow) -> Option<Made> {
        Some(Made {
            path: self.path(row.path)?,
            content: tables.content(row.content)?,
            rule: self.target(&row.rule)?,
            origin: native(&row.origin),
            modified: Some(row.modified.to_native()).filter(|&time| time != 0),
            is_link: row.is_link,
            was_leftover: row.was_leftover,
        })
    }

    pub fn everything(&mut self, tables: &ArchivedTables) -> Option<Facts> {
        let mut facts = Facts::default();
        for row in tables.files.iter() {
            facts.files.insert(self.path(row.path)?, (native(&row.stamp), tables.content(row.content)?));
        }
        for row in tables.rules.iter() {
            facts.rules.insert(self.target(&row.target)?, Arc::new(self.record(tables, row)?));
        }
        for row in tables.made.iter() {
            let made = self.made(tables, row)?;
            facts.made.insert(made.path, made);
        }
        for row in tables.blobs.iter() {
            facts.blobs.insert((native(&row.kind), row.key.to_vec()), row.value.as_slice().into());
        }
        Some(facts)
    }
}

impl ArchivedTables {
    pub fn content(&self, position: impl Into<u32>) -> Option<Content> {
        Some(native(&self.contents.get(position.into() as usize)?.content))
    }
}

/// Reads a whole journal entry.
pub fn decode(bytes: &[u8], root: PathId) -> Option<Facts> {
    let tables = rkyv::access::<ArchivedTables, Failure>(bytes).ok()?;
    Decoder { table: &tables.paths, rows: &mut PathRows::new(&tables.paths, root) }.everything(tables)
}
