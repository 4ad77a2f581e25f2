//! Listings of directories and of whole trees, for `ls` and `subdirs`.

use super::{Match, Options};
use crate::fs::{EntryKind, NameFilter, Observer, PathId, Symbol};

/// What `ls` gives for one name: a file itself, a directory's entries, or with `R` its whole tree.
pub fn list(name: Match, options: &Options, observer: &Observer) -> Vec<Match> {
    if !name.is_dir(observer) {
        return vec![name];
    }
    let filter = NameFilter { directories_only: options.directories_only, ..NameFilter::default() };
    let mut found = Vec::from_iter(options.recursive.then(|| name.clone()));
    let mut pending = vec![name];
    while let Some(dir) = pending.pop() {
        for entry in options.visible_entries(dir.path, &filter, false, observer) {
            let child = dir.child(&entry);
            if options.recursive && entry.kind == EntryKind::Directory {
                pending.push(child.clone());
            }
            found.push(child);
        }
    }
    found.retain(|name| options.wants(|| name.is_dir(observer)) && options.allows(name.path.name().bytes()));
    found
}

/// `top`, unless `P` is given, and all directories below it.
pub fn subdirs(top: PathId, options: &Options, observer: &Observer) -> Vec<PathId> {
    let filter = NameFilter { directories_only: true, ..NameFilter::default() };
    let mut found = vec![top];
    let mut next = 0;
    while let Some(&dir) = found.get(next) {
        next += 1;
        for entry in options.visible_entries(dir, &filter, false, observer) {
            if entry.kind == EntryKind::Directory && options.allows(&entry.name) {
                found.push(dir.child(Symbol::new(&entry.name)));
            }
        }
    }
    found.split_off(usize::from(options.proper))
}
