//! The command `find`: a `test` expression applied to every entry of a tree.

use super::Error;
use super::predicate::{Expression, RegexCompiler, Subject};
use crate::fs::{EntryKind, Kind, Observer, PathId, Symbol};

pub struct Found {
    pub path: PathId,
    pub is_dir: bool,
}

/// `find [DIRECTORY] EXPRESSION`, in order of name with each directory before its entries.
/// Symbolic links within the tree are not followed.
pub fn find(
    args: &[Vec<u8>],
    cwd: PathId,
    observer: &Observer,
    regex: RegexCompiler<'_>,
) -> Result<Vec<Found>, Error> {
    let (top, args) = match args.split_first() {
        Some((first, rest)) if !starts_expression(first) => (cwd.join(first), rest),
        _ => (cwd, args),
    };
    let expression =
        if args.is_empty() { Expression::Constant(true) } else { Expression::parse(args, Some(regex))? };
    let mut pending = match observer.kind(top) {
        Kind::Missing => Vec::new(),
        Kind::Directory => vec![(top, EntryKind::Directory)],
        Kind::File | Kind::Executable => vec![(top, EntryKind::File)],
        Kind::Special => vec![(top, EntryKind::Special)],
    };
    let mut found = Vec::new();
    while let Some((path, kind)) = pending.pop() {
        let is_dir = kind == EntryKind::Directory;
        if expression.holds(&Subject { cwd, observer, mounted: &|path| path, current: Some((path, kind)) }) {
            found.push(Found { path, is_dir });
        }
        if is_dir {
            let mut entries = observer.list(path).unwrap_or_default();
            observer.drop_leftovers(path, &mut entries);
            pending
                .extend(entries.iter().rev().map(|entry| (path.child(Symbol::new(&entry.name)), entry.kind)));
        }
    }
    Ok(found)
}

fn starts_expression(word: &[u8]) -> bool {
    matches!(word, [b'-', ..] | b"!" | b"(" | b"{}")
}
