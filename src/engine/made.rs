//! The files that omk made: whether they still are as it left them, and taking them away.

use std::io;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Client, Engine, Status};
use crate::db::{Absence, Database, Made, Origin};
use crate::diagnostic::Diagnostic;
use crate::fs::{Disk, PathId, links, sys};
use crate::report::Event;
use crate::target::Target;

/// What a leftover that is in a compiler's way gets added to its name.
const SET_ASIDE: &[u8] = b".leftover";

/// Whether the file has the content that omk gave it. A symbolic link may lead to any, but must be the very same link.
pub(super) fn is_as_made(made: &Made, disk: &Disk) -> bool {
    if made.is_link
        && let Some(entry) = links::entry(made.path).filter(|entry| entry.is_symlink)
    {
        return made.modified == Some(entry.modified);
    }
    disk.content(made.path).is_ok_and(|(content, _)| content == made.content)
}

/// For an output whose rule is still there: if it has been written again just as it was, it is still omk's.
pub(super) fn renew(path: PathId, disk: &Disk, database: &Database) {
    let modified = Some(disk.stamp(path).modified);
    if let Some(made) = database.made(path).filter(|made| !made.is_link && made.modified != modified)
        && is_as_made(&made, disk)
    {
        database.put_made(Made { modified, ..made });
    }
}

/// Removes the entry itself, or an empty directory, and forgets that it was made.
pub(super) fn delete(path: PathId, disk: &Disk, database: &Database) -> io::Result<()> {
    let entry = links::entry(path).ok_or(io::ErrorKind::NotFound)?;
    let name = path.to_path_buf();
    if entry.is_dir { std::fs::remove_dir(name) } else { std::fs::remove_file(name) }?;
    // A link may have led to a directory, whose files are gone with it.
    if entry.is_symlink {
        disk.wrote_unknown()
    } else {
        disk.wrote(path)
    }
    database.forget_made(path);
    Ok(())
}

impl Engine {
    /// The files that omk made and that `wanted` takes, given a file's name and whether it is a link or mounted.
    pub fn made_files_where(&self, wanted: impl Fn(&[u8], bool) -> bool) -> Vec<Made> {
        self.0.database.made_where(&wanted)
    }

    /// The files that were not there until omk made them.
    pub fn made_files(&self) -> Vec<Made> {
        let mut made = self.made_files_where(|_, _| true);
        made.retain(|made| made.origin != Origin::Overwritten);
        made
    }

    pub fn made(&self, path: PathId) -> Option<Made> {
        self.0.database.made(path)
    }

    /// Keeps a second copy of what is known of them in `dir`, for when `.omakedb` is lost.
    pub fn back_up_made_in(&self, dir: PathId) {
        self.0.database.back_up_made_in(dir);
    }

    pub fn put_made(&self, made: Made) {
        self.0.database.put_made(made);
    }

    /// Notes that a file has been deleted, or has become the user's.
    pub fn forget_made(&self, path: PathId) {
        self.0.database.forget_made(path);
    }

    /// A job has changed an output of a finished rule, or its mode. Were that rule to put it back, neither would rest.
    pub fn accept_edit(&self, path: PathId) {
        let target = Target::file(path);
        if !matches!(self.status(target), Some(Status::Current | Status::Rebuilt)) {
            return;
        }
        let Some(maker) = self.first_output(target) else { return };
        let Some(mut record) = self.recorded(maker).map(Arc::unwrap_or_clone) else { return };
        if let Ok((now, _)) = self.disk().content(path)
            && let Some(output) = record.outputs.iter_mut().find(|output| output.0 == path)
            && now.exists()
            && now != output.1
        {
            output.1 = now;
            let made =
                self.made(path).map(|made| Made::new(path, now, made.rule, made.origin, links::entry(path)));
            self.0.database.put_rule(maker, Arc::new(record), made);
        }
    }

    /// Whether the file has the content that its rule left.
    pub fn is_unchanged(&self, made: &Made) -> bool {
        is_as_made(made, self.disk()) && links::entry(made.path).is_some() && self.is_inside(made.path)
    }

    /// Whether nobody has written the file since omk did, not even the same bytes.
    pub fn is_untouched(&self, made: &Made) -> bool {
        let Some(entry) = links::entry(made.path) else { return false };
        !entry.is_dir
            && made.modified.is_none_or(|then| then == entry.modified)
            && is_as_made(made, self.disk())
    }

    /// Whether the file lies in the project, also once links are followed. omk takes no other away.
    pub fn is_inside(&self, path: PathId) -> bool {
        let real = |dir: PathId| dir.to_path_buf().canonicalize().ok();
        path.is_within(self.root())
            && real(path.dir()).zip(real(self.root())).is_some_and(|(dir, root)| dir.starts_with(root))
    }

    /// Deletes a file that [`Self::is_unchanged`], or an empty directory, and forgets that it was made.
    pub fn delete_made(&self, made: &Made) -> io::Result<()> {
        delete(made.path, self.disk(), &self.0.database)
    }

    /// Renames a leftover that a job finds by itself, as a compiler does a header. It may be someone's only copy.
    pub fn set_aside(&self, made: &Made) {
        let aside = made.path.dir().join([made.path.name().bytes(), SET_ASIDE].concat());
        let is_free =
            links::entry(aside).is_none() || self.made(aside).is_some_and(|old| self.is_untouched(&old));
        let renamed = if is_free && self.is_inside(made.path) {
            sys::rename(&made.path.to_path_buf(), &aside.to_path_buf())
        } else {
            Err(io::ErrorKind::AlreadyExists.into())
        };
        let (name, new_name) = (made.path.display_from(self.root()), aside.display_from(self.root()));
        let message = match renamed {
            Ok(()) => {
                self.disk().wrote_unknown();
                self.put_made(Made { path: aside, ..*made });
                format!("`{name}` was made by a rule that is gone; it is now `{new_name}`")
            }
            Err(_) if links::entry(made.path).is_none() => return,
            Err(_) => format!("`{name}` is used, but the rule that made it is gone"),
        };
        self.emit(Event::Warning(&Diagnostic::new(message).with_help("a clean checkout would not have it")));
    }

    /// Finds out which recorded rules are gone, if a new snapshot is about to be written.
    pub fn look_for_gone_rules(&self, client: &dyn Client) {
        if !self.0.database.needs_snapshot() {
            return;
        }
        let mut unreached = self.0.database.rule_names();
        let mut state = self.0.state.lock();
        let graph = &mut state.scheduler.graph;
        unreached.retain(|&name| {
            graph.node_of(name).is_none()
                && graph.inherited.as_mut().and_then(|then| then.rule_of(name)).is_none()
        });
        drop(state);
        let mut absent = FxHashMap::default();
        for name in unreached {
            match client.has_rule(name) {
                Some(true) => {}
                Some(false) => _ = absent.insert(name, Absence::Gone),
                None => _ = absent.insert(name, Absence::Unknown),
            }
        }
        self.0.database.note_absent_rules(absent);
    }
}
