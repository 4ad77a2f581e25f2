//! The stored form of facts about files and rules. The snapshot and each journal entry are one [`Tables`].

use std::sync::Arc;
use std::time::Duration;

use rkyv::rancor::Failure;
use rkyv::util::AlignedVec;
use rustc_hash::FxHashMap;

use super::paths::{ArchivedPathTable, PathRows, PathTable};
use super::{BlobKind, Made, Record};
use crate::fs::{Content, Digest, PathId, Stamp};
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
    pub files: Vec<FileRow>,
    pub rules: Vec<RuleRow>,
    pub made: Vec<MadeRow>,
    pub blobs: Vec<BlobRow>,
}

#[derive(rkyv::Archive, rkyv::Serialize)]
pub struct FileRow {
    pub path: u32,
    pub stamp: Stamp,
    pub content: Content,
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
    microseconds: u64,
    text: Vec<u8>,
    inputs: Vec<ContentRow>,
    needed: Vec<Vec<ContentRow>>,
    discovered: Vec<ContentRow>,
    outputs: Vec<ContentRow>,
    value: Option<Vec<u8>>,
}

#[derive(rkyv::Archive, rkyv::Serialize)]
pub struct MadeRow {
    pub path: u32,
    content: Content,
    rule: TargetRow,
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
        let of_rules = self.rules.iter().flat_map(|(target, record)| {
            let targets =
                record.inputs.iter().chain(record.needed.iter().flatten()).map(|input| input.0.path);
            let files = record.discovered.iter().chain(&record.outputs).map(|file| file.0);
            targets.chain(files).chain([target.path])
        });
        let of_made = self.made.values().flat_map(|made| [made.path, made.rule.path]);
        self.files.keys().copied().chain(of_rules).chain(of_made)
    }

    /// `None` if the facts are too large for the format.
    pub fn encode(&self, root: PathId) -> Option<AlignedVec> {
        let (paths, rows) = PathTable::build(self.paths(), root);
        let target = |target: Target| TargetRow { path: rows[&target.path], kind: target.kind };
        let row =
            |target: Target, content| ContentRow { path: rows[&target.path], kind: target.kind, content };
        let targets = |list: &[(Target, Content)]| list.iter().map(|item| row(item.0, item.1)).collect();
        let files =
            |list: &[(PathId, Content)]| list.iter().map(|item| row(Target::file(item.0), item.1)).collect();
        let rule = |(&name, record): (&Target, &Arc<Record>)| RuleRow {
            target: target(name),
            command: record.command,
            microseconds: record.duration.as_micros().try_into().unwrap_or(u64::MAX),
            text: record.text.clone(),
            inputs: targets(&record.inputs),
            needed: record.needed.iter().map(|group| targets(group)).collect(),
            discovered: files(&record.discovered),
            outputs: files(&record.outputs),
            value: record.value.as_deref().map(<[u8]>::to_vec),
        };
        let file = |(path, &(stamp, content))| FileRow { path: rows[path], stamp, content };
        let made =
            |made: &Made| MadeRow { path: rows[&made.path], content: made.content, rule: target(made.rule) };
        let blobs = sorted(self.blobs.iter(), |&(key, _)| key).into_iter();
        let tables = Tables {
            files: sorted(self.files.iter().map(file), |row| row.path),
            rules: sorted(self.rules.iter().map(rule), |row| row.target),
            made: sorted(self.made.values().map(made), |row| row.path),
            blobs: blobs
                .map(|(key, value)| BlobRow { kind: key.0, key: key.1.clone(), value: value.to_vec() })
                .collect(),
            paths,
        };
        rkyv::to_bytes::<Failure>(&tables).ok()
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

    fn contents<T>(
        &mut self,
        rows: &[ArchivedContentRow],
        name: fn(Target) -> T,
    ) -> Option<Vec<(T, Content)>> {
        let mut list = Vec::with_capacity(rows.len());
        for row in rows {
            list.push((
                name(Target { path: self.path(row.path)?, kind: native(&row.kind) }),
                native(&row.content),
            ));
        }
        Some(list)
    }

    pub fn record(&mut self, row: &ArchivedRuleRow) -> Option<Record> {
        Some(Record {
            command: native(&row.command),
            text: row.text.to_vec(),
            duration: Duration::from_micros(row.microseconds.to_native()),
            inputs: self.contents(&row.inputs, |target| target)?,
            needed: row
                .needed
                .iter()
                .map(|group| self.contents(group, |target| target))
                .collect::<Option<_>>()?,
            discovered: self.contents(&row.discovered, |target| target.path)?,
            outputs: self.contents(&row.outputs, |target| target.path)?,
            value: row.value.as_ref().map(|value| value.as_slice().into()),
        })
    }

    pub fn made(&mut self, row: &ArchivedMadeRow) -> Option<Made> {
        Some(Made {
            path: self.path(row.path)?,
            content: native(&row.content),
            rule: self.target(&row.rule)?,
        })
    }

    pub fn everything(&mut self, tables: &ArchivedTables) -> Option<Facts> {
        let mut facts = Facts::default();
        for row in tables.files.iter() {
            facts.files.insert(self.path(row.path)?, (native(&row.stamp), native(&row.content)));
        }
        for row in tables.rules.iter() {
            facts.rules.insert(self.target(&row.target)?, Arc::new(self.record(row)?));
        }
        for row in tables.made.iter() {
            let made = self.made(row)?;
            facts.made.insert(made.path, made);
        }
        for row in tables.blobs.iter() {
            facts.blobs.insert((native(&row.kind), row.key.to_vec()), row.value.as_slice().into());
        }
        Some(facts)
    }
}

/// Reads a whole journal entry.
pub fn decode(bytes: &[u8], root: PathId) -> Option<Facts> {
    let tables = rkyv::access::<ArchivedTables, Failure>(bytes).ok()?;
    Decoder { table: &tables.paths, rows: &mut PathRows::new(&tables.paths, root) }.everything(tables)
}
