//! Directory entries as they are themselves, where a stamp shows what a symbolic link leads to.

use rustc_hash::FxHashSet;

use super::{PathId, bytes_of, sys};

/// Times are in nanoseconds since 1970.
#[derive(Clone, Copy, Debug)]
pub struct OwnStat {
    pub is_symlink: bool,
    pub is_dir: bool,
    /// How many hard links the file has.
    pub names: u64,
    pub modified: i64,
    pub changed: i64,
}

/// Past every cache.
pub fn entry(path: PathId) -> Option<OwnStat> {
    Some(sys::own_stat(&path.to_path_buf().symlink_metadata().ok()?))
}

/// The text of the symbolic link `path`.
pub fn target(path: PathId) -> Option<Vec<u8>> {
    Some(bytes_of(path.to_path_buf().read_link().ok()?.as_os_str()).into_owned())
}

/// Where the symbolic link `path` points.
pub fn follow(path: PathId) -> Option<PathId> {
    let target = target(path)?;
    let dir = PathId::from_path(&path.dir().to_path_buf().canonicalize().ok()?).ok()?;
    Some(dir.join(target))
}

/// Whether a link was made or a folder moved after `since`, on the way to one of `paths`.
pub fn rerouted_since(paths: impl Iterator<Item = PathId>, since: i64) -> bool {
    let mut pending: Vec<_> = paths.collect();
    let mut seen = FxHashSet::default();
    while let Some(path) = pending.pop() {
        if !seen.insert(path) {
            continue;
        }
        pending.extend(path.parent());
        let Some(stat) = entry(path) else { continue };
        // Work within a folder sets both of its times, and a rename only one.
        // A stat that meets such work may show one time new and the other old, so a second one must agree.
        let is_moved_dir = || {
            let is_same = |again: OwnStat| (again.changed, again.modified) == (stat.changed, stat.modified);
            stat.is_dir && stat.changed != stat.modified && entry(path).is_some_and(is_same)
        };
        if stat.changed > since && (stat.is_symlink || is_moved_dir()) {
            return true;
        }
        if stat.is_symlink {
            pending.extend(follow(path));
        }
    }
    false
}
