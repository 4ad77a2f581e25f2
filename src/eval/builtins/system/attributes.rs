//! Reading and setting a file's kind, size, permissions, owner and times.

use std::fs::File;
use std::io;

use super::channels::as_channel;
use super::operations::{change_each, run_on_words};
use super::{int_in_range, map_elements, path_failure};
use crate::eval::number::{parse_int, wrap_int};
use crate::eval::{Arity, Builtin, Class, Cx, Error, Result, Value};
use crate::fs::PathId;
use crate::os::ops::{self, FileKind, Status};

pub static BUILTINS: &[Builtin] = &[
    Builtin::unrepeatable(
        "stat",
        Arity::exactly(1),
        "$(stat files)\nA `Stat` for each file or channel.",
        stat,
    ),
    Builtin::unrepeatable(
        "lstat",
        Arity::exactly(1),
        "$(lstat files)\nLike `stat`, but describes a symbolic link itself.",
        lstat,
    ),
    Builtin::unrepeatable(
        "chmod",
        Arity::between(1, 2),
        "chmod(mode, files)\nSets the permissions of files or channels to an integer such as `0o644`, or changes them \
         as in `u+x,go-w`. `chmod([-r] [-v] [-f] mode files)` is like the command: a number is octal, `-r` takes \
         whole trees, `-v` reports and `-f` goes on after errors.",
        chmod,
    ),
    Builtin::unrepeatable(
        "chown",
        Arity::between(2, 3),
        "chown(user, [group,] files)\nSets the owner of files or channels, by number; -1 changes nothing.",
        chown,
    ),
    Builtin::unrepeatable(
        "utimes",
        Arity::exactly(3),
        "utimes(accessed, modified, files)\nSets the times of files, in seconds since 1970.",
        |cx, args| {
            let (accessed, modified) = (cx.number(&args[0])?.to_float(), cx.number(&args[1])?.to_float());
            change_each(cx, "set the times of", &args[2], |path| ops::set_times(path, accessed, modified))
        },
    ),
    Builtin::unrepeatable(
        "truncate",
        Arity::exactly(2),
        "truncate(length, files)\nCuts or pads files or channels to a length.",
        truncate,
    ),
    Builtin::unrepeatable(
        "umask",
        Arity::exactly(1),
        "$(umask mask)\nSets the mask for new files, in all scopes, and returns the one before.",
        |cx, args| Ok(Value::Int(ops::set_umask(int_in_range(cx, &args[0], "a mask")?))),
    ),
];

pub static CLASSES: &[Class] = &[Class::new(
    "Stat",
    &[],
    "What `stat` returns. Its fields are `st_kind` (`REG`, `DIR`, `LNK`, `CHR`, `BLK`, `FIFO` or `SOCK`), the \
     integers `st_dev`, `st_ino`, `st_perm`, `st_nlink`, `st_uid`, `st_gid`, `st_rdev` and `st_size`, and the times \
     `st_atime`, `st_mtime` and `st_ctime`.",
    &[],
)];

/// A file by its name, or the one behind a channel.
#[derive(Clone, Copy)]
enum Subject<'a> {
    Named(PathId),
    Open(&'a File),
}

impl Subject<'_> {
    fn status(self, of_path: fn(PathId) -> io::Result<Status>) -> io::Result<Status> {
        match self {
            Subject::Named(path) => of_path(path),
            Subject::Open(file) => Status::of_file(file),
        }
    }
}

fn with_subject<T>(
    cx: &mut Cx<'_>,
    action: &str,
    value: &Value,
    operation: impl FnOnce(Subject<'_>) -> io::Result<T>,
) -> Result<T> {
    if let Some(channel) = as_channel(cx, value)? {
        return channel.with_file(action, &cx.interp.io, |file| operation(Subject::Open(file)));
    }
    let path = cx.path(value)?;
    operation(Subject::Named(path)).map_err(|cause| path_failure(cx, action, path, &cause))
}

fn change_subjects(
    cx: &mut Cx<'_>,
    action: &str,
    files: &Value,
    operation: impl Fn(Subject<'_>) -> io::Result<()>,
) -> Result<Value> {
    let outcome = cx.elements(files)?.iter().try_for_each(|file| with_subject(cx, action, file, &operation));
    cx.observer().wrote_unknown();
    outcome.map(|()| Value::Empty)
}

pub(super) fn stat(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    map_elements(cx, &args[0], |cx, file| describe(cx, file, Status::of))
}

pub(super) fn lstat(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    map_elements(cx, &args[0], |cx, file| describe(cx, file, Status::of_link))
}

fn describe(cx: &mut Cx<'_>, file: &Value, of_path: fn(PathId) -> io::Result<Status>) -> Result<Value> {
    let status = with_subject(cx, "stat", file, |subject| subject.status(of_path))?;
    let kind = match status.kind {
        FileKind::Regular => "REG",
        FileKind::Directory => "DIR",
        FileKind::Link => "LNK",
        FileKind::CharacterDevice => "CHR",
        FileKind::BlockDevice => "BLK",
        FileKind::Fifo => "FIFO",
        FileKind::Socket => "SOCK",
    };
    let integer = |number: u64| Value::Int(wrap_int(number as i64));
    let object = cx
        .class("Stat")?
        .with("st_kind", Value::text(kind))
        .with("st_dev", integer(status.device))
        .with("st_ino", integer(status.inode))
        .with("st_perm", integer(status.permissions.into()))
        .with("st_nlink", integer(status.links))
        .with("st_uid", integer(status.user.into()))
        .with("st_gid", integer(status.group.into()))
        .with("st_rdev", integer(status.special_device))
        .with("st_size", integer(status.size))
        .with("st_atime", Value::Float(status.accessed))
        .with("st_mtime", Value::Float(status.modified))
        .with("st_ctime", Value::Float(status.changed));
    Ok(Value::Object(object))
}

pub(super) fn chmod(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let [mode, files] = args else { return run_on_words(cx, ops::chmod, &args[0]) };
    let mode = cx.string(mode)?;
    let mode = parse_int(&mode).map_or(mode, |bits| format!("{bits:o}").into());
    change_subjects(cx, "change the mode of", files, |subject| {
        let status = subject.status(Status::of)?;
        let bits = ops::resolve_mode(&mode, status.permissions, status.kind == FileKind::Directory)
            .map_err(|error| io::Error::other(error.to_string()))?;
        match subject {
            Subject::Named(path) => ops::set_permissions(path, bits),
            Subject::Open(file) => ops::set_file_permissions(file, bits),
        }
    })
}

fn owner_id(cx: &mut Cx<'_>, value: &Value) -> Result<Option<u32>> {
    match cx.int(value)? {
        -1 => Ok(None),
        id => u32::try_from(id).map(Some).map_err(|_| Error::new(format!("{id} is no user or group id"))),
    }
}

pub(super) fn chown(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let user = owner_id(cx, &args[0])?;
    let group = if let [_, group, _] = args { owner_id(cx, group)? } else { None };
    change_subjects(cx, "change the owner of", &args[args.len() - 1], |subject| match subject {
        Subject::Named(path) => ops::set_owner(path, user, group),
        Subject::Open(file) => ops::set_file_owner(file, user, group),
    })
}

fn truncate(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let length = int_in_range(cx, &args[0], "a length")?;
    change_subjects(cx, "truncate", &args[1], |subject| match subject {
        Subject::Named(path) => File::options().write(true).open(path.to_path_buf())?.set_len(length),
        Subject::Open(file) => file.set_len(length),
    })
}
