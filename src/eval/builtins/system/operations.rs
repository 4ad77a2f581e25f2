//! Creating, copying, linking and removing files.

use std::path::PathBuf;
use std::{fs, io};

use super::{failure, int_in_range, map_paths, path_failure, print, reading};
use crate::eval::{Arity, Builtin, Cx, Result, Value};
use crate::fs::{PathId, bytes_of, os_string};
use crate::os::ops;

const ONE: Arity = Arity::exactly(1);
const TWO: Arity = Arity::exactly(2);

pub static BUILTINS: &[Builtin] = &[
    Builtin::pure(
        "mkdir",
        Arity::between(1, 2),
        "mkdir([mode,] [-p] [-m mode] directories)\nCreates directories; with `-p` also their parents, and none that \
         exists. The first `mode` is an integer such as `0o755`, the second is as for `chmod`.",
        mkdir,
    ),
    Builtin::pure(
        "rm",
        ONE,
        "rm([-f] [-i] [-v] [-r] files)\nRemoves files: `-r` whole trees, `-f` without complaint, `-i` after asking, \
         `-v` saying so. Options end at `--`.",
        |cx, args| run_on_words(cx, ops::rm, &args[0]),
    ),
    Builtin::pure(
        "rmdir",
        ONE,
        "rmdir([options] directories)\nRemoves directories; see `rm`.",
        |cx, args| run_on_words(cx, ops::rmdir, &args[0]),
    ),
    Builtin::unrepeatable("unlink", ONE, "unlink(files)\nRemoves files, and takes no options.", unlink),
    Builtin::pure(
        "cp",
        ONE,
        "cp([-f] [-i] [-v] [-r] [-m mode] sources destination)\nCopies files with their permissions, to a name or \
         into a directory: `-r` whole trees, `-f` removing the old file first, `-i` after asking, `-v` saying so.",
        |cx, args| run_on_words(cx, ops::cp, &args[0]),
    ),
    Builtin::pure(
        "mv",
        ONE,
        "mv([-f] [-i] [-v] sources destination)\nMoves files and directories, to a name or into a directory.",
        |cx, args| run_on_words(cx, ops::mv, &args[0]),
    ),
    Builtin::unrepeatable(
        "rename",
        TWO,
        "rename(old, new)\nRenames a file or directory, replacing `new`.",
        rename,
    ),
    Builtin::unrepeatable("link", TWO, "link(file, name)\nGives a file a second name: a hard link.", link),
    Builtin::unrepeatable(
        "symlink",
        TWO,
        "symlink(file, link)\nCreates a symbolic link that leads to the file by a relative path.",
        symlink,
    ),
    Builtin::unrepeatable(
        "symlink-raw",
        TWO,
        "symlink-raw(text, link)\nCreates a symbolic link that holds just this text.",
        |cx, args| {
            let text = PathBuf::from(os_string(cx.string(&args[0])?.to_vec()));
            let link = cx.path(&args[1])?;
            change(cx, "create the link", link, ops::symlink(&text, link))
        },
    ),
    Builtin::unrepeatable(
        "readlink",
        ONE,
        "$(readlink links)\nThe file that each link leads to.",
        |cx, args| map_paths(cx, &args[0], |cx, link| Ok(Value::File(link.dir().join(link_text(cx, link)?)))),
    ),
    Builtin::unrepeatable(
        "readlink-raw",
        ONE,
        "$(readlink-raw links)\nThe text that each link holds.",
        |cx, args| map_paths(cx, &args[0], |cx, link| link_text(cx, link).map(Value::data)),
    ),
    Builtin::unrepeatable("mkfifo", TWO, "mkfifo(mode, files)\nCreates named pipes.", |cx, args| {
        let mode = int_in_range(cx, &args[0], "a mode")?;
        change_each(cx, "create the pipe", &args[1], |path| ops::make_fifo(path, mode))
    }),
];

type FileCommand = fn(&[Vec<u8>], &mut ops::Context<'_>) -> std::result::Result<(), ops::Error>;

/// The scope's `stdout` and `stdin`.
struct Console<'a, 'c>(&'a mut Cx<'c>);

impl ops::Console for Console<'_, '_> {
    fn say(&mut self, text: &[u8]) {
        // The operation matters more than its commentary.
        let _ = print(self.0, text);
    }

    fn read_line(&mut self) -> Vec<u8> {
        reading::next_line(self.0, None).map_or_else(|_| Vec::new(), |line| line.to_vec())
    }
}

/// The elements as a command's arguments, where a file value is never an option.
fn command_words(cx: &mut Cx<'_>, value: &Value) -> Result<Vec<Vec<u8>>> {
    let elements = cx.elements(value)?;
    let word = |element: &Value| match element {
        Value::File(path) | Value::Dir(path) => Ok(path.to_bytes()),
        _ => cx.string(element).map(|word| word.to_vec()),
    };
    elements.iter().map(word).collect()
}

fn run(cx: &mut Cx<'_>, command: FileCommand, words: &[Vec<u8>]) -> Result<Value> {
    let (cwd, observer) = (cx.cwd(), cx.observer().clone());
    let result = command(words, &mut ops::Context { cwd, observer: &observer, console: &mut Console(cx) });
    // A failure can be caught, and so steer the evaluation.
    result.inspect_err(|error| observer.answer(error.to_string().as_bytes()))?;
    Ok(Value::Empty)
}

pub(super) fn run_on_words(cx: &mut Cx<'_>, command: FileCommand, words: &Value) -> Result<Value> {
    let words = command_words(cx, words)?;
    run(cx, command, &words)
}

fn mkdir(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let mut words = command_words(cx, &args[args.len() - 1])?;
    if let [mode, _] = args {
        words.insert(0, format!("-m{:o}", int_in_range::<u32>(cx, mode, "a mode")?).into());
    }
    run(cx, ops::mkdir, &words)
}

/// Concludes an operation on `path` that has just been tried.
pub(super) fn change(cx: &Cx<'_>, action: &str, path: PathId, outcome: io::Result<()>) -> Result<Value> {
    cx.observer().wrote_unknown();
    outcome.map(|()| Value::Empty).map_err(|cause| path_failure(cx, action, path, &cause))
}

pub(super) fn change_each(
    cx: &mut Cx<'_>,
    action: &str,
    files: &Value,
    operation: impl Fn(PathId) -> io::Result<()>,
) -> Result<Value> {
    cx.paths(files)?.into_iter().try_fold(Value::Empty, |_, path| change(cx, action, path, operation(path)))
}

fn change_pair(
    cx: &mut Cx<'_>,
    action: &str,
    args: &[Value],
    operation: fn(PathId, PathId) -> io::Result<()>,
) -> Result<Value> {
    let (from, to) = (cx.path(&args[0])?, cx.path(&args[1])?);
    let outcome = operation(from, to);
    cx.observer().wrote_unknown();
    outcome.map(|()| Value::Empty).map_err(|cause| {
        failure(
            action,
            format_args!("{} as {}", from.display_from(cx.cwd()), to.display_from(cx.cwd())),
            &cause,
        )
    })
}

pub(super) fn unlink(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    change_each(cx, "remove", &args[0], ops::remove_file)
}

pub(super) fn rename(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    change_pair(cx, "rename", args, |old, new| crate::fs::sys::rename(&old.to_path_buf(), &new.to_path_buf()))
}

pub(super) fn link(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    change_pair(cx, "link", args, |file, name| fs::hard_link(file.to_path_buf(), name.to_path_buf()))
}

pub(super) fn symlink(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    change_pair(cx, "link", args, ops::symlink_to)
}

fn link_text(cx: &Cx<'_>, link: PathId) -> Result<Vec<u8>> {
    let text =
        fs::read_link(link.to_path_buf()).map_err(|cause| path_failure(cx, "read the link", link, &cause))?;
    Ok(bytes_of(text.as_os_str()).into_owned())
}
