//! The commands `cp` and `mv`.

use std::fs::{self, File};
use std::io;

use super::arguments::Arguments;
use super::permissions::resolve_mode;
use super::{Context, Error, FileKind, Status, os};
use crate::fs::{Entry, PathId, Symbol, sys};

type Transfer = fn(PathId, PathId, &Arguments<'_>, &mut Context<'_>) -> Result<(), Error>;

/// `cp [-f] [-i] [-v] [-r] [-m MODE] SOURCES DESTINATION`. Links are followed and permissions copied.
pub fn cp(args: &[Vec<u8>], context: &mut Context<'_>) -> Result<(), Error> {
    transfer_all("cp", &Arguments::parse("cp", b"fivrRm", args)?, context, copy)
}

/// `mv [-f] [-i] [-v] SOURCES DESTINATION`
pub fn mv(args: &[Vec<u8>], context: &mut Context<'_>) -> Result<(), Error> {
    transfer_all("mv", &Arguments::parse("mv", b"fivr", args)?, context, move_entry)
}

fn transfer_all(
    command: &str,
    args: &Arguments<'_>,
    context: &mut Context<'_>,
    transfer: Transfer,
) -> Result<(), Error> {
    let incomplete = || Error(format!("`{command}` needs a source and a destination"));
    let (last, sources) = args.names.split_last().ok_or_else(incomplete)?;
    let destination = context.resolve(last)?;
    let into_directory = destination.to_path_buf().is_dir();
    // An empty list of files may be put into a directory.
    if sources.is_empty() && !into_directory {
        return Err(incomplete());
    } else if sources.len() > 1 && !into_directory {
        let name = destination.display_from(context.cwd);
        return Err(Error(format!("`{command}` has several sources, but {name} is not a directory")));
    }
    let result = sources.iter().try_for_each(|name| {
        let source = context.resolve(name)?;
        let target = if into_directory { destination.child(source.name()) } else { destination };
        transfer(source, target, args, context)
    });
    context.observer.wrote_unknown();
    result
}

/// Asks and explains as `-i` and `-v` say.
fn may_write(source: PathId, target: PathId, args: &Arguments<'_>, context: &mut Context<'_>) -> bool {
    if args.interactive() && Status::of_link(target).is_ok() && !context.confirm("Remove", target) {
        return false;
    }
    if args.verbose() {
        context.explain(format_args!("Copying {source} to {target}"));
    }
    true
}

fn copy(
    source: PathId,
    target: PathId,
    args: &Arguments<'_>,
    context: &mut Context<'_>,
) -> Result<(), Error> {
    let status = Status::of(source).map_err(context.failure("copy", source))?;
    if status.kind == FileKind::Directory {
        return copy_directory(source, target, args, context);
    }
    if !may_write(source, target, args, context) {
        return Ok(());
    }
    let permissions = match args.mode {
        Some(mode) => resolve_mode(mode, status.permissions, false)?,
        None if status.kind == FileKind::Regular => status.permissions,
        None => status.permissions & 0o644,
    };
    let mut input =
        sys::patiently(|| File::open(source.to_path_buf())).map_err(context.failure("read", source))?;
    if args.has(b'f') && source != target {
        remove_unless_special(target);
    }
    // Where a status has no file number, only the stamps can tell two links to one file.
    let is_source = |existing: Status| {
        existing.is_same_file(&status)
            || existing.inode == 0
                && existing.modified == status.modified
                && sys::stamp(source) == sys::stamp(target)
    };
    if source == target || Status::of(target).is_ok_and(is_source) {
        return Ok(());
    }
    // macOS remembers a program's signature by its inode, and kills a program that was overwritten in place.
    let is_program =
        |old: Status| old.kind == FileKind::Regular && old.links == 1 && old.permissions & 0o300 == 0o300;
    if cfg!(target_os = "macos") && Status::of_link(target).is_ok_and(is_program) {
        remove_unless_special(target);
    }
    write_copy(&mut input, target, permissions).map_err(context.failure("write", target))
}

/// `cp -f x /dev/null` must leave the device alone.
fn remove_unless_special(path: PathId) {
    if Status::of_link(path).is_ok_and(|status| matches!(status.kind, FileKind::Regular | FileKind::Link)) {
        // If it stays, writing to it reports the reason.
        let _ = os::remove_file(path);
    }
}

fn write_copy(input: &mut File, target: PathId, permissions: u32) -> io::Result<()> {
    let mut output = os::create_file(target, permissions)?;
    io::copy(input, &mut output)?;
    let status = Status::of_file(&output)?;
    if status.kind == FileKind::Regular && status.permissions != permissions {
        os::set_file_permissions(&output, permissions)?;
    }
    Ok(())
}

fn copy_directory(
    source: PathId,
    target: PathId,
    args: &Arguments<'_>,
    context: &mut Context<'_>,
) -> Result<(), Error> {
    let refuse = |reason| Err(context.failure("copy", source)(io::Error::other(reason)));
    if !args.recursive() {
        return refuse("it is a directory, and `-r` is not given");
    }
    if target.is_within(source) {
        return refuse("the destination lies inside it");
    }
    let entries = Entry::read_all(source).map_err(context.failure("list", source))?;
    if !target.to_path_buf().is_dir() {
        os::create_dir(target, 0o777).map_err(context.failure("create", target))?;
    }
    entries.iter().try_for_each(|entry| {
        let name = Symbol::new(&entry.name);
        copy(source.child(name), target.child(name), args, context)
    })
}

fn move_entry(
    source: PathId,
    target: PathId,
    args: &Arguments<'_>,
    context: &mut Context<'_>,
) -> Result<(), Error> {
    if !may_write(source, target, args, context) {
        return Ok(());
    }
    let result = match sys::rename(&source.to_path_buf(), &target.to_path_buf()) {
        Err(error) if error.kind() == io::ErrorKind::CrossesDevices => move_across_devices(source, target),
        result => result,
    };
    result.map_err(|cause| {
        let names = format!("{} to {}", source.display_from(context.cwd), target.display_from(context.cwd));
        Error::system("move", names, &cause)
    })
}

fn move_across_devices(source: PathId, target: PathId) -> io::Result<()> {
    let status = Status::of_link(source)?;
    remove_unless_special(target);
    match status.kind {
        FileKind::Directory => {
            os::create_dir(target, status.permissions | 0o700)?;
            for entry in Entry::read_all(source)? {
                let name = Symbol::new(&entry.name);
                move_across_devices(source.child(name), target.child(name))?;
            }
            return fs::remove_dir(source.to_path_buf());
        }
        FileKind::Link => os::symlink(&fs::read_link(source.to_path_buf())?, target)?,
        FileKind::Regular => write_copy(&mut File::open(source.to_path_buf())?, target, status.permissions)?,
        _ => return Err(io::ErrorKind::CrossesDevices.into()),
    }
    os::remove_file(source)
}
