//! Files with a new stamp and their old content, as `touch` and `git checkout` leave them, are no change.
//!
//! The judge goes by contents, and a stamp only stands for one. So another stamp of the same content serves as well.

use super::check::{Findings, on_all_cores};
use super::proofs;
use crate::db::PathRows;
use crate::db::run::{ArchivedRunRecord, RunRecord, narrow, native};
use crate::engine::{Engine, made};
use crate::fs::{Content, FileCache, PathId, Stamp, wait_until};

/// Hashing fewer files than this is over sooner than a thread starts.
const FILES_PER_THREAD: usize = 50;

struct Candidate {
    row: usize,
    path: PathId,
    stamp: Stamp,
    was: Content,
}

/// Takes such files out of `findings`, and returns the record with their new stamps, if there are any.
pub fn refresh_stats(
    engine: &Engine,
    record: &ArchivedRunRecord,
    findings: &mut Findings,
) -> Option<RunRecord> {
    let same_size = |&&(row, now): &&(usize, Stamp)| {
        let then: Stamp = native(&record.files[row].stamp);
        now.kind.is_file() && (now.kind, now.size) == (then.kind, then.size)
    };
    let mut suspects = findings.changed.iter().filter(same_size).peekable();
    suspects.peek()?;
    let mut rows = PathRows::new(&record.paths, engine.root());
    let candidate = |&(row, stamp): &(usize, Stamp)| {
        let path = rows.path(&record.paths, narrow(row))?;
        Some(Candidate {
            row,
            path,
            stamp,
            was: engine.0.database.recall(path, native(&record.files[row].stamp))?,
        })
    };
    let candidates: Vec<_> = suspects.filter_map(candidate).collect();
    let disk = engine.disk();
    disk.learn(findings.moment, candidates.iter().map(|file| (file.path, file.stamp)));
    let is_same = |file: &Candidate| {
        let holds = || disk.content(file.path).ok().filter(|&(content, _)| content == file.was);
        holds().is_some() && {
            wait_until(file.stamp.settles_at());
            holds().is_some_and(|(_, version)| disk.proof(version) == Some(file.stamp))
        }
    };
    let threads = candidates.len() / FILES_PER_THREAD;
    let mut same = on_all_cores(&candidates, threads, |file, same| {
        if is_same(file) {
            same.push((file.row, file.stamp));
        }
    });
    same.sort_unstable_by_key(|&(row, _)| row);
    if same.is_empty() {
        return None;
    }
    let mut amended = record.copy()?;
    findings.changed.retain(|change| same.binary_search_by_key(&change.0, |&(row, _)| row).is_err());
    same.into_iter().for_each(|(row, stamp)| amended.files[row].stamp = stamp);
    if findings.shared_hold(engine, record) {
        // The rules are the same, so an output among these files still has its own.
        candidates.iter().for_each(|file| made::renew(file.path, disk, &engine.0.database));
    }
    if findings.changed.is_empty() {
        // Nothing is left to build, so this record is the one that the next run will find.
        proofs::renew(&mut amended, engine.root());
    }
    Some(amended)
}
