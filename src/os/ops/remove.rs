//! The commands `rm` and `rmdir`. Neither follows a symbolic link.

use std::{fs, io};

use super::arguments::Arguments;
use super::{Context, Error, FileKind, Status, os};
use crate::fs::{Entry, EntryKind, PathId, Symbol};

/// `rm [-f] [-i] [-v] [-r] NAMES`. As in OMake, `-f` hides every failure.
pub fn rm(args: &[Vec<u8>], context: &mut Context<'_>) -> Result<(), Error> {
    Removal { args: Arguments::parse("rm", b"fivrR", args)?, context }.remove_all(false)
}

/// `rmdir [-f] [-i] [-v] [-r] NAMES`
pub fn rmdir(args: &[Vec<u8>], context: &mut Context<'_>) -> Result<(), Error> {
    Removal { args: Arguments::parse("rmdir", b"fivrR", args)?, context }.remove_all(true)
}

struct Removal<'a, 'c> {
    args: Arguments<'a>,
    context: &'a mut Context<'c>,
}

impl Removal<'_, '_> {
    fn remove_all(&mut self, directories: bool) -> Result<(), Error> {
        for name in std::mem::take(&mut self.args.names) {
            let result = self.remove_named(name, directories);
            self.tolerate(result)?;
        }
        Ok(())
    }

    fn tolerate(&self, result: Result<(), Error>) -> Result<(), Error> {
        if self.args.has(b'f') { Ok(()) } else { result }
    }

    fn remove_named(&mut self, name: &[u8], directories: bool) -> Result<(), Error> {
        let path = self.context.resolve(name)?;
        let failure = self.context.failure("remove", path);
        let status = Status::of_link(path).map_err(|cause| {
            // Finding nothing to remove is no effect, only an observation.
            self.context.observer.exists(path);
            failure(cause)
        })?;
        let is_dir = status.kind == FileKind::Directory;
        if !self.args.recursive() && is_dir != directories {
            self.context.observer.effect();
            let reason =
                if is_dir { "it is a directory, and `-r` is not given" } else { "it is not a directory" };
            return Err(failure(io::Error::other(reason)));
        }
        if path.parent().is_none() {
            return Err(failure(io::Error::other("it is the root directory")));
        }
        let result = self.remove(path, is_dir);
        self.context.observer.wrote_unknown();
        result
    }

    fn remove(&mut self, path: PathId, is_dir: bool) -> Result<(), Error> {
        if self.args.interactive() && !self.context.confirm("Remove", path) {
            return Ok(());
        }
        if self.args.verbose() {
            self.context.explain(format_args!("Removing {path}"));
        }
        let failure = self.context.failure("remove", path);
        if !is_dir {
            return os::remove_file(path).map_err(failure);
        }
        if self.args.recursive() {
            for entry in Entry::read_all(path).map_err(&failure)? {
                let result =
                    self.remove(path.child(Symbol::new(&entry.name)), entry.kind == EntryKind::Directory);
                self.tolerate(result)?;
            }
        }
        fs::remove_dir(path.to_path_buf()).map_err(failure)
    }
}
