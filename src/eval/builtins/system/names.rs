//! Functions on the names of files.

use super::{map_elements, map_paths, path_failure};
use crate::eval::{Arity, Builtin, Cx, Result, Value};
use crate::fs::{PathId, SEPARATOR, is_separator, os_string};
use crate::os::ops;

const ONE: Arity = Arity::exactly(1);

pub static BUILTINS: &[Builtin] = &[
    Builtin::pure(
        "file",
        ONE,
        "$(file names)\nFile values, which are spelled relative to whichever directory they are used in.",
        |cx, args| map_paths(cx, &args[0], |_, path| Ok(Value::File(path))),
    ),
    Builtin::pure("dir", ONE, "$(dir names)\nDirectory values; see `file`.", |cx, args| {
        map_paths(cx, &args[0], |_, path| Ok(Value::Dir(path)))
    }),
    Builtin::pure(
        "in",
        Arity::exactly(2),
        "$(in directory, values)\nThe values as strings, with files and directories spelled as seen from there.",
        seen_from,
    ),
    Builtin::pure("basename", ONE, "$(basename names)\nThe last component of each name.", |cx, args| {
        map_names(cx, &args[0], basename)
    }),
    Builtin::pure(
        "dirname",
        ONE,
        "$(dirname names)\nThe text before the last component of each name, or `.` if there is none.",
        |cx, args| map_names(cx, &args[0], dirname),
    ),
    Builtin::pure("rootname", ONE, "$(rootname names)\nEach name up to its last dot.", |cx, args| {
        map_names(cx, &args[0], |name| split_suffix(name).0)
    }),
    Builtin::pure(
        "suffix",
        ONE,
        "$(suffix names)\nEach name from its last dot; empty without one.",
        |cx, args| map_names(cx, &args[0], |name| split_suffix(name).1),
    ),
    Builtin::pure(
        "dirof",
        ONE,
        "$(dirof files)\nThe directory that holds each file. A directory gives itself.",
        |cx, args| map_elements(cx, &args[0], directory_of),
    ),
    Builtin::pure(
        "fullname",
        ONE,
        "$(fullname files)\nEach name relative to the project's root; absolute outside the project.",
        |cx, args| map_paths(cx, &args[0], full_name),
    ),
    Builtin::pure("absname", ONE, "$(absname files)\nThe absolute names.", |cx, args| {
        map_paths(cx, &args[0], |_, path| Ok(Value::data(path.to_bytes())))
    }),
    Builtin::pure(
        "homename",
        ONE,
        "$(homename files)\nThe absolute names, with `~` for the home directory.",
        |cx, args| map_paths(cx, &args[0], home_name),
    ),
    Builtin::unrepeatable(
        "tmpfile",
        Arity::between(1, 3),
        "$(tmpfile prefix[, suffix[, directory]])\nCreates an empty file with a fresh name, by default ending in \
         `.omake-temp` and in the directory that `TMPDIR` (on Windows `TEMP`) names. Nothing removes it.",
        |cx, args| temporary(cx, args, false).map(Value::File),
    ),
    Builtin::unrepeatable(
        "tmpdir",
        Arity::between(1, 3),
        "$(tmpdir prefix[, suffix[, directory]])\nLike `tmpfile`, but creates a directory.",
        |cx, args| temporary(cx, args, true).map(Value::Dir),
    ),
];

fn map_names(cx: &mut Cx<'_>, names: &Value, part: fn(&[u8]) -> &[u8]) -> Result<Value> {
    map_elements(cx, names, |cx, name| Ok(Value::data(part(&cx.string(name)?))))
}

/// Keeps one separator of a name that has nothing else.
fn trim_separators(name: &[u8]) -> &[u8] {
    let last = name.iter().rposition(|byte| !is_separator(*byte));
    &name[..last.map_or(name.len().min(1), |last| last + 1)]
}

/// The text up to and including the last inner separator, and the last component.
fn split_last(name: &[u8]) -> (&[u8], &[u8]) {
    let name = trim_separators(name);
    name.split_at(name.iter().rposition(|byte| is_separator(*byte)).map_or(0, |separator| separator + 1))
}

fn basename(name: &[u8]) -> &[u8] {
    match split_last(name) {
        (b"", b"") => b".",
        (root, b"") => root,
        (_, last) => last,
    }
}

fn dirname(name: &[u8]) -> &[u8] {
    match split_last(name).0 {
        b"" => b".",
        directory => trim_separators(directory),
    }
}

/// As in OMake, the last dot counts even if a separator follows it.
fn split_suffix(name: &[u8]) -> (&[u8], &[u8]) {
    name.split_at(memchr::memrchr(b'.', name).unwrap_or(name.len()))
}

fn seen_from(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let directory = cx.path(&args[0])?;
    let values = Value::Array(cx.elements(&args[1])?);
    let mut there = cx.nested();
    there.scope_mut().set_cwd(directory);
    map_elements(&mut there, &values, |there, element| there.string(element).map(Value::Data))
}

fn directory_of(cx: &mut Cx<'_>, file: &Value) -> Result<Value> {
    let path = cx.path(file)?;
    let is_dir = matches!(file, Value::Dir(_)) || cx.observer().kind(path).is_dir();
    Ok(Value::Dir(if is_dir { path } else { path.dir() }))
}

fn full_name(cx: &mut Cx<'_>, path: PathId) -> Result<Value> {
    Ok(Value::data(if cx.interp.host.has_project() { path.portable(cx.root()) } else { path.to_bytes() }))
}

fn home_name(cx: &mut Cx<'_>, path: PathId) -> Result<Value> {
    let home = ops::home_directory(cx.observer()).and_then(|home| PathId::absolute(&home));
    Ok(match home.filter(|home| home.parent().is_some() && path.is_within(*home)) {
        Some(home) if home == path => Value::data("~"),
        Some(home) => Value::data([&[b'~', SEPARATOR], path.relative_to(home).as_slice()].concat()),
        None => Value::data(path.to_bytes()),
    })
}

fn temporary(cx: &mut Cx<'_>, args: &[Value], is_dir: bool) -> Result<PathId> {
    let prefix = os_string(cx.string(&args[0])?.to_vec());
    let suffix = os_string(cx.string(args.get(1).unwrap_or(&Value::data(".omake-temp")))?.to_vec());
    let parent = match args.get(2) {
        Some(directory) => cx.path(directory)?,
        None => {
            let named = cx.env_var(ops::TEMPORARY_VARIABLE).filter(|name| !name.is_empty());
            cx.cwd().join(named.unwrap_or(if cfg!(windows) { b"." } else { b"/tmp" }))
        }
    };
    let mut builder = tempfile::Builder::new();
    builder.prefix(&prefix).suffix(&suffix).disable_cleanup(true);
    let created = if is_dir {
        builder.tempdir_in(parent.to_path_buf()).and_then(|made| PathId::from_path(made.path()))
    } else {
        builder.tempfile_in(parent.to_path_buf()).and_then(|made| PathId::from_path(made.path()))
    };
    let path = created.map_err(|cause| path_failure(cx, "create a fresh name in", parent, &cause))?;
    cx.observer().wrote(path);
    Ok(path)
}
