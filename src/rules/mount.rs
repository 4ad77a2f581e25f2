//! `vmount`: the files of one directory stand for those of another.

use std::io;

use super::{Project, scoped};
use crate::db::{Made, Origin};
use crate::eval::{Error, Result, Scope};
use crate::fs::{Observer, PathId, links};
use crate::os::ops;
use crate::target::Target;

#[derive(Clone, Copy, PartialEq)]
pub struct Mount {
    pub source: PathId,
    pub destination: PathId,
    pub manner: Manner,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    /// A name in the destination means the source's file.
    Refer,
    Link,
    Copy,
}

/// The existing file that is mounted at `path`, and how.
pub fn original(scope: &Scope, observer: &Observer, path: PathId) -> Option<(PathId, Manner)> {
    scoped::mounts(scope)
        .iter()
        .filter(|mount| path.is_within(mount.destination) && path != mount.destination)
        .map(|mount| (mount.source.join(path.relative_to(mount.destination)), mount.manner))
        .find(|&(source, _)| source != path && observer.exists(source))
}

/// The file that `path` means in `scope`; a directory is always itself. A link or copy that it calls for is made now.
pub fn resolve(project: &Project, scope: &Scope, observer: &Observer, path: PathId) -> Result<PathId> {
    let (source, manner) = match original(scope, observer, path) {
        None => return Ok(path),
        Some((source, Manner::Refer)) => {
            return Ok(if observer.kind(source).is_dir() { path } else { source });
        }
        Some(mounted) => mounted,
    };
    bring(project, source, path, manner, observer).map(|()| path).map_err(|error| {
        let cwd = scope.cwd();
        Error::new(format!(
            "cannot mount `{}` at `{}`: {error}",
            source.display_from(cwd),
            path.display_from(cwd)
        ))
    })
}

fn bring(
    project: &Project,
    source: PathId,
    path: PathId,
    manner: Manner,
    observer: &Observer,
) -> io::Result<()> {
    // Rules that run side by side may ask for the same file.
    static ONE_AT_A_TIME: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let _guard = ONE_AT_A_TIME.lock();
    if observer.kind(source).is_dir() {
        return create_directory(path, observer);
    }
    let manner = if ops::CAN_LINK { manner } else { Manner::Copy };
    // The content shows a link that was replaced or retargeted, as well as a copy that is out of date.
    let is_link = || path.to_path_buf().is_symlink();
    let content = observer.content(source)?;
    let is_there = observer.content(path)? == content && is_link() == (manner == Manner::Link);
    if !is_there {
        replace(source, path, manner, observer)?;
    }
    // A copy that was there already may be the user's.
    if !is_there || manner == Manner::Link && project.engine.made(path).is_none() {
        project.engine.put_made(Made::new(
            path,
            content,
            Target::file(source),
            Origin::Mounted,
            links::entry(path),
        ));
    }
    Ok(())
}

fn replace(source: PathId, path: PathId, manner: Manner, observer: &Observer) -> io::Result<()> {
    create_directory(path.dir(), observer)?;
    match std::fs::remove_file(path.to_path_buf()) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
        _ => {}
    }
    let result = match manner {
        Manner::Link => ops::symlink_to(source, path),
        _ => std::fs::copy(source.to_path_buf(), path.to_path_buf()).map(drop),
    };
    observer.wrote(path);
    result
}

/// Makes `dir` and its parents, unless it is there.
pub fn create_directory(dir: PathId, observer: &Observer) -> io::Result<()> {
    if observer.kind(dir).is_dir() {
        return Ok(());
    }
    let result = std::fs::create_dir_all(dir.to_path_buf());
    observer.wrote_unknown();
    result
}
