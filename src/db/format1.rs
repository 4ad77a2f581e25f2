//! Reads the tables of format 1, which spelt out each digest wherever it was used. These types must never change.

use std::sync::Arc;
use std::time::Duration;

use rkyv::rancor::Failure;

use super::tables::{BlobRow, Decoder, Facts, TargetRow, native};
use super::{Made, Origin, PathRows, PathTable, Record};
use crate::fs::{Content, Digest, PathId, Stamp};
use crate::target::{Target, TargetKind};

#[allow(dead_code, reason = "only its archived form is read")]
#[derive(rkyv::Archive)]
struct Tables {
    paths: PathTable,
    files: Vec<FileRow>,
    rules: Vec<RuleRow>,
    made: Vec<MadeRow>,
    blobs: Vec<BlobRow>,
}

#[derive(rkyv::Archive)]
struct FileRow {
    path: u32,
    stamp: Stamp,
    content: Content,
}

#[derive(rkyv::Archive)]
struct ContentRow {
    path: u32,
    kind: TargetKind,
    content: Content,
}

#[derive(rkyv::Archive)]
struct RuleRow {
    target: TargetRow,
    command: Option<Digest>,
    microseconds: u64,
    text: Vec<u8>,
    inputs: Vec<ContentRow>,
    needed: Vec<Vec<ContentRow>>,
    discovered: Vec<ContentRow>,
    outputs: Vec<ContentRow>,
    value: Option<Vec<u8>>,
}

#[derive(rkyv::Archive)]
struct MadeRow {
    path: u32,
    content: Content,
    rule: TargetRow,
}

/// Reads a snapshot or a journal entry.
pub fn decode(bytes: &[u8], root: PathId) -> Option<Facts> {
    let tables = rkyv::access::<ArchivedTables, Failure>(bytes).ok()?;
    let mut decoder = Decoder { table: &tables.paths, rows: &mut PathRows::new(&tables.paths, root) };
    let mut facts = Facts::default();
    for row in tables.files.iter() {
        facts.files.insert(decoder.path(row.path)?, (native(&row.stamp), native(&row.content)));
    }
    for row in tables.rules.iter() {
        facts.rules.insert(decoder.target(&row.target)?, Arc::new(record(row, &mut decoder)?));
    }
    for row in tables.made.iter() {
        let (path, rule) = (decoder.path(row.path)?, decoder.target(&row.rule)?);
        let content = native(&row.content);
        facts.made.insert(path, Made::new(path, content, rule, Origin::Created, None));
    }
    for row in tables.blobs.iter() {
        facts.blobs.insert((native(&row.kind), row.key.to_vec()), row.value.as_slice().into());
    }
    Some(facts)
}

fn record(row: &ArchivedRuleRow, decoder: &mut Decoder<'_>) -> Option<Record> {
    let mut list = |rows: &[ArchivedContentRow]| -> Option<Vec<(Target, Content)>> {
        let pair = |row: &ArchivedContentRow| {
            Some((Target { path: decoder.path(row.path)?, kind: native(&row.kind) }, native(&row.content)))
        };
        rows.iter().map(pair).collect()
    };
    let files = |list: Vec<(Target, Content)>| list.into_iter().map(|item| (item.0.path, item.1)).collect();
    Some(Record {
        command: native(&row.command),
        text: row.text.to_vec(),
        duration: Duration::from_micros(row.microseconds.to_native()),
        inputs: list(&row.inputs)?,
        needed: row.needed.iter().map(|group| list(group)).collect::<Option<_>>()?,
        discovered: files(list(&row.discovered)?),
        outputs: files(list(&row.outputs)?),
        value: row.value.as_ref().map(|value| value.as_slice().into()),
        facts: Vec::new(),
        missed: 0,
    })
}
