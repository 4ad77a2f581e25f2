//! The database as a whole: it gives back what was put in, and survives any damage.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{BlobCache, BlobKind, Database, Made, Origin, Record, run, tables};
use crate::fs::{Content, DATABASE_NAME, Digest, FileCache, Kind, PathId, Stamp};
use crate::target::Target;

fn content(seed: usize) -> Content {
    Content::new(Kind::File, Digest::of(&seed.to_le_bytes()))
}

fn stamp(seed: usize) -> Stamp {
    Stamp { size: seed as u64, changed: 7, ..Stamp::of_kind(Kind::File) }
}

fn output(root: PathId, seed: usize) -> PathId {
    root.join(format!("dir{}/out{seed}", seed % 3))
}

fn record(root: PathId, seed: usize) -> Record {
    Record {
        command: Some(content(seed).digest),
        text: format!("make {seed}").into_bytes(),
        duration: Duration::from_millis(seed as u64),
        inputs: vec![(Target::file(root.join("in")), content(1)), (Target::file(root), content(2))],
        needed: vec![vec![(Target::value(root.join("list")), content(3))]],
        facts: Vec::new(),
        discovered: vec![(root.join("/outside/header.h"), Content::MISSING)],
        outputs: vec![(output(root, seed), content(seed))],
        value: Some(b"value"[..].into()),
        missed: 0,
    }
}

fn open(root: PathId) -> (Database, Option<String>) {
    let database = Database::detached(root);
    let notice = database.attach(false);
    (database, notice)
}

/// Stores rules `0..count`, the first half in the snapshot and the rest in the journal.
fn fill(root: PathId, count: usize) {
    let (database, notice) = open(root);
    assert_eq!(notice, None);
    database.put(BlobKind::Trees, b"padding", vec![7; 17_000]);
    for seed in 0..count {
        let (path, target) = (output(root, seed), Target::file(output(root, seed)));
        database.remember(path, stamp(seed), content(seed));
        database.put_rule(
            target,
            Arc::new(record(root, seed)),
            [Made::new(path, content(seed), target, Origin::Created, None)],
        );
        if seed + 1 == count / 2 {
            database.tidy();
        }
    }
    database.save().unwrap();
}

/// How many of the rules are there. Each that is there must be exactly right.
fn intact(database: &Database, root: PathId, count: usize) -> usize {
    let present = |&seed: &usize| {
        let path = output(root, seed);
        database.rule(Target::file(path)).is_some_and(|found| {
            assert_eq!(*found, record(root, seed));
            assert_eq!(database.recall(path, stamp(seed)), Some(content(seed)));
            assert_eq!(database.recall(path, stamp(seed + 1)), None);
            assert_eq!(database.made(path).map(|made| made.content), Some(content(seed)));
            true
        })
    };
    (0..count).filter(present).count()
}

fn project() -> (tempfile::TempDir, PathId) {
    let folder = tempfile::tempdir().unwrap();
    let root = PathId::from_path(folder.path()).unwrap().join("project");
    std::fs::create_dir(root.to_path_buf()).unwrap();
    (folder, root)
}

#[test]
fn facts_come_back_after_the_project_has_moved() {
    let (_folder, root) = project();
    fill(root, 10);
    let moved = root.join("../moved");
    std::fs::rename(root.to_path_buf(), moved.to_path_buf()).unwrap();
    let (database, _) = open(moved);
    assert_eq!(intact(&database, moved, 10), 10);
    assert_eq!(database.get(BlobKind::Trees, b"padding"), Some(vec![7; 17_000]));
    assert_eq!(database.get(BlobKind::Statics, b"padding"), None);
    database.forget_made(output(moved, 0));
    assert_eq!(database.made_where(&|_, _| true).len(), 9);
}

#[test]
fn a_cut_or_corrupt_file_loses_facts_but_invents_none() {
    let (_folder, root) = project();
    fill(root, 6);
    let path = root.join(DATABASE_NAME).to_path_buf();
    let whole = std::fs::read(&path).unwrap();
    let mut survivors = std::collections::BTreeSet::new();
    for offset in (0..40).chain((40..whole.len()).step_by(97)) {
        let mut flipped = whole.clone();
        flipped[offset] ^= 0x10;
        for damaged in [&whole[..offset], &flipped] {
            std::fs::write(&path, damaged).unwrap();
            let (database, notice) = open(root);
            let kept = intact(&database, root, 6);
            assert!(kept > 0 || notice.is_some(), "a loss of everything is reported (offset {offset})");
            survivors.insert(kept);
            database.put_rule(Target::phony(root), Arc::new(record(root, 99)), []);
            database.save().unwrap();
            drop(database);
            let (database, notice) = open(root);
            assert_eq!((notice, intact(&database, root, 6)), (None, kept));
            assert!(database.rule(Target::phony(root)).is_some());
        }
    }
    assert!(survivors.is_superset(&[0, 3, 4, 5].into()), "a torn tail costs only itself: {survivors:?}");
}

/// Feeds the readers behind the checksum. `OMK_FUZZ_SECONDS` makes it go on for longer.
#[test]
fn fuzz_the_readers() {
    let (_folder, root) = project();
    let mut facts = tables::Facts::default();
    for seed in 0..4 {
        facts.files.insert(output(root, seed), (stamp(seed), content(seed)));
        facts.rules.insert(Target::file(output(root, seed)), Arc::new(record(root, seed)));
    }
    let whole = facts.encode(root).unwrap();
    let seconds = std::env::var("OMK_FUZZ_SECONDS").map_or(0, |text| text.parse().unwrap());
    let (deadline, mut random) = (Instant::now() + Duration::from_secs(seconds), fastrand::Rng::with_seed(1));
    let (mut rounds, mut accepted) = (0, 0);
    while rounds < 2000 || Instant::now() < deadline {
        let mut bytes = whole.clone();
        for _ in 0..random.usize(1..4) {
            bytes[random.usize(..whole.len())] = random.u8(..);
        }
        accepted += usize::from(tables::decode(&bytes, root).is_some());
        drop(run::Stored::new(Arc::new(bytes)));
        rounds += 1;
    }
    assert!(0 < accepted && accepted < rounds, "both outcomes are reached: {accepted} of {rounds}");
}
