//! The commands that take a mode: `mkdir` and `chmod`.

use std::io;

use bstr::BStr;

use super::arguments::Arguments;
use super::{Context, Error, FileKind, Status, mode, os};
use crate::fs::{Entry, EntryKind, PathId, Symbol};

/// The permissions that result from applying a mode such as `644` or `u+x` to `old`.
pub fn resolve_mode(text: &[u8], old: u32, is_dir: bool) -> Result<u32, Error> {
    mode::apply(text, old, is_dir)
        .ok_or_else(|| Error(format!("`{}` is not a mode such as `644` or `u+x,go-w`", BStr::new(text))))
}

/// `mkdir [-p] [-m MODE] NAMES`. The umask applies to the mode.
pub fn mkdir(args: &[Vec<u8>], context: &mut Context<'_>) -> Result<(), Error> {
    let args = Arguments::parse("mkdir", b"pm", args)?;
    let permissions = args.mode.map_or(Ok(0o777), |mode| resolve_mode(mode, 0o777, true))?;
    for name in &args.names {
        let path = context.resolve(name)?;
        // Many build files make sure of their output directory, which must not cost them the fast no-op.
        if args.has(b'p') && path.to_path_buf().is_dir() && context.observer.kind(path).is_dir() {
            continue;
        }
        let create = if args.has(b'p') { create_with_parents } else { os::create_dir };
        let result = create(path, permissions);
        context.observer.wrote_unknown();
        result.map_err(context.failure("create the directory", path))?;
    }
    Ok(())
}

fn create_with_parents(path: PathId, permissions: u32) -> io::Result<()> {
    let missing: Vec<PathId> = path.ancestors().take_while(|dir| !dir.to_path_buf().is_dir()).collect();
    missing.into_iter().rev().try_for_each(|dir| match os::create_dir(dir, permissions) {
        // Another job was quicker.
        Err(_) if dir.to_path_buf().is_dir() => Ok(()),
        result => result,
    })
}

/// `chmod [-r] [-v] [-f] [-m] MODE NAMES`. Within a tree, symbolic links are passed over.
pub fn chmod(args: &[Vec<u8>], context: &mut Context<'_>) -> Result<(), Error> {
    let args = Arguments::parse("chmod", b"rRvfm", args)?;
    let mut names = args.names.iter().copied();
    let mode = args.mode.or_else(|| names.next()).ok_or_else(|| Error("`chmod` needs a mode".into()))?;
    resolve_mode(mode, 0, false)?;
    let result = names.try_for_each(|name| change_mode(context.resolve(name)?, mode, &args, context));
    context.observer.wrote_unknown();
    result
}

fn change_mode(
    path: PathId,
    mode: &[u8],
    args: &Arguments<'_>,
    context: &mut Context<'_>,
) -> Result<(), Error> {
    let failure = context.failure("change the mode of", path);
    let mut change = || {
        let status = Status::of(path).map_err(&failure)?;
        let is_dir = status.kind == FileKind::Directory;
        if is_dir && args.recursive() {
            for entry in Entry::read_all(path).map_err(&failure)? {
                if entry.kind != EntryKind::Symlink {
                    change_mode(path.child(Symbol::new(&entry.name)), mode, args, context)?;
                }
            }
        }
        if args.has(b'v') {
            context.explain(format_args!("Changing permissions on {path}"));
        }
        os::set_permissions(path, resolve_mode(mode, status.permissions, is_dir)?).map_err(&failure)
    };
    change().or_else(|error| if args.has(b'f') { Ok(()) } else { Err(error) })
}
