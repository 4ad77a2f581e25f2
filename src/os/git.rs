//! Which files a clean checkout would have.

use std::process::{Command, Stdio};

use rustc_hash::FxHashSet;

use crate::fs::{PathId, sys};

/// The files below `dir` that git tracks. Without git or a repository there are none.
pub fn tracked_files(dir: PathId) -> FxHashSet<PathId> {
    if !dir.ancestors().any(|dir| sys::stamp(dir.join(".git")).kind.exists()) {
        return FxHashSet::default();
    }
    let mut git = Command::new("git");
    git.args(["ls-files", "-z", "--recurse-submodules"]).current_dir(dir.to_path_buf());
    let names = git.stdin(Stdio::null()).stderr(Stdio::null()).output().map(|output| output.stdout);
    names.unwrap_or_default().split(|&byte| byte == 0).map(|name| dir.join(name)).collect()
}
