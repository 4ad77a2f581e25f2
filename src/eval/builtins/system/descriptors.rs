//! What the system does with open files: positions, pipes, duplicates, waiting and locks.

use std::fs::File;
use std::io::{self, SeekFrom};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::channels::{channel, channels};
use super::{failure, int_in_range, map_elements};
use crate::eval::channel::{Channel, Direction, PATIENCE, Tracking};
use crate::eval::command::INTERRUPTED;
use crate::eval::{Arity, Builtin, Class, Cx, Error, Result, Value};
use crate::exec::Stream;
use crate::os::ops::{self, Lock, Readiness};

const ONE: Arity = Arity::exactly(1);
const TWO: Arity = Arity::exactly(2);

pub static BUILTINS: &[Builtin] = &[
    Builtin::unrepeatable(
        "lseek",
        Arity::exactly(3),
        "$(lseek channel, offset, whence)\nMoves to an offset from `SEEK_SET`, `SEEK_CUR` or `SEEK_END`, and returns \
         the new position.",
        lseek,
    ),
    Builtin::unrepeatable("tell", ONE, "$(tell channels)\nThe position of each channel.", |cx, args| {
        map_elements(cx, &args[0], |cx, element| seek(cx, element, SeekFrom::Current(0)))
    }),
    Builtin::pure("rewind", ONE, "rewind(channels)\nMoves to the start of each file.", |cx, args| {
        map_elements(cx, &args[0], |cx, element| seek(cx, element, SeekFrom::Start(0))).map(|_| Value::Empty)
    }),
    Builtin::pure("pipe", Arity::exactly(0), "$(pipe)\nA new `Pipe`.", pipe),
    Builtin::pure("dup", ONE, "$(dup channel)\nAnother channel to the same file.", |cx, args| {
        Ok(Value::native(channel(cx, &args[0])?.duplicate()))
    }),
    Builtin::unrepeatable(
        "dup2",
        TWO,
        "dup2(from, to)\nMakes the channel `to` lead where `from` does.",
        |cx, args| {
            channel(cx, &args[1])?.redirect_to(&channel(cx, &args[0])?);
            Ok(Value::Empty)
        },
    ),
    Builtin::unrepeatable(
        "set-nonblock-mode",
        TWO,
        "set-nonblock-mode(flag, channels)\nSets whether an operation that would have to wait is an error.",
        |cx, args| set_flag(cx, args, ops::set_nonblocking),
    ),
    Builtin::unrepeatable(
        "set-close-on-exec",
        TWO,
        "set-close-on-exec(flag, channels)\nSets whether the channels are hidden from programs, as they are at first.",
        |cx, args| set_flag(cx, args, ops::set_close_on_exec),
    ),
    Builtin::unrepeatable(
        "set-close-on-exec-mode",
        TWO,
        "set-close-on-exec-mode(flag, channels)\nThe same as `set-close-on-exec`.",
        |cx, args| set_flag(cx, args, ops::set_close_on_exec),
    ),
    Builtin::unrepeatable(
        "select",
        Arity::exactly(4),
        "$(select readers, writers, others, seconds)\nWaits until one of the channels can be read, can be written or \
         has urgent data, and returns a `Select`. A negative time has no limit.",
        select,
    ),
    Builtin::unrepeatable(
        "lockf",
        Arity::exactly(3),
        "lockf(channel, command, length)\nActs on a region from the current position; a length of 0 has no end. \
         `F_LOCK` and `F_RLOCK` wait for a lock to write or read, `F_TLOCK` and `F_TRLOCK` fail instead, `F_TEST` \
         fails if another process has one, and `F_ULOCK` releases it.",
        lockf,
    ),
];

pub static CLASSES: &[Class] = &[
    Class::new("Pipe", &[], "What `pipe` returns: the channels `read` and `write`.", &[]),
    Class::new(
        "Select",
        &[],
        "What `select` returns: the ready channels, in `read`, `write` and `error`.",
        &[],
    ),
];

fn seek(cx: &mut Cx<'_>, value: &Value, position: SeekFrom) -> Result<Value> {
    Ok(Value::Int(channel(cx, value)?.seek(position, &cx.interp.io)? as i64))
}

fn lseek(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let whence = cx.string(&args[2])?;
    let position = match whence.to_ascii_uppercase().as_slice() {
        b"SEEK_SET" | b"SET" => SeekFrom::Start(int_in_range(cx, &args[1], "a position")?),
        b"SEEK_CUR" | b"CUR" => SeekFrom::Current(cx.int(&args[1])?),
        b"SEEK_END" | b"END" => SeekFrom::End(cx.int(&args[1])?),
        _ => return Err(Error::new(format!("`{whence}` is not `SEEK_SET`, `SEEK_CUR` or `SEEK_END`"))),
    };
    seek(cx, &args[0], position)
}

fn pipe(cx: &mut Cx<'_>, _: &[Value]) -> Result<Value> {
    let ends = Stream::pipe().map_err(|cause| failure("create", "a pipe", &cause))?;
    let (Stream::File(read), Stream::File(write)) = ends else {
        unreachable!("the ends of a pipe are files")
    };
    let end =
        |name, direction, file| Value::native(Channel::from_file(name, direction, file, Tracking::Nameless));
    let (read, write) = (end("<readpipe>", Direction::In, read), end("<writepipe>", Direction::Out, write));
    Ok(Value::Object(cx.class("Pipe")?.with("read", read).with("write", write)))
}

fn set_flag(cx: &mut Cx<'_>, args: &[Value], set: fn(&File, bool) -> io::Result<()>) -> Result<Value> {
    let enabled = cx.bool(&args[0])?;
    for channel in channels(cx, &args[1])? {
        channel.with_file("set the mode of", &cx.interp.io, |file| set(file, enabled))?;
    }
    Ok(Value::Empty)
}

fn select(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    const GROUPS: [(&str, Readiness); 3] =
        [("read", Readiness::Read), ("write", Readiness::Write), ("error", Readiness::Urgent)];
    let mut watched = Vec::new();
    for (list, (_, readiness)) in args.iter().zip(GROUPS) {
        watched.extend(channels(cx, list)?.into_iter().map(|channel| (channel, readiness)));
    }
    let limit = Duration::try_from_secs_f64(cx.number(&args[3])?.to_float()).unwrap_or(Duration::MAX);
    let ready = wait_for_any(cx, &watched, limit)?;
    let result = GROUPS.into_iter().fold(cx.class("Select")?, |result, (field, wanted)| {
        let members =
            watched.iter().zip(&ready).filter(|((_, readiness), ready)| **ready && *readiness == wanted);
        result.with(field, Value::array(members.map(|((channel, _), _)| Value::native(channel.clone()))))
    });
    Ok(Value::Object(result))
}

/// Whether each channel is ready, once one is or the time is up. Input that was read ahead counts.
fn wait_for_any(cx: &Cx<'_>, watched: &[(Channel, Readiness)], limit: Duration) -> Result<Vec<bool>> {
    let file_of = |(channel, _): &(Channel, _)| {
        channel.with_file("wait for", &cx.interp.io, |file| Ok(Arc::clone(file)))
    };
    let files = watched.iter().map(file_of).collect::<Result<Vec<_>>>()?;
    let watches: Vec<_> =
        files.iter().zip(watched).map(|(file, (_, readiness))| (&**file, *readiness)).collect();
    let is_buffered =
        |(channel, readiness): &(Channel, _)| *readiness == Readiness::Read && channel.has_buffered_input();
    let limit = if watched.iter().any(is_buffered) { Duration::ZERO } else { limit };
    let start = Instant::now();
    loop {
        let timeout = limit.saturating_sub(start.elapsed()).min(PATIENCE);
        let ready =
            ops::poll(&watches, timeout).map_err(|cause| failure("wait for", "the channels", &cause))?;
        if ready.contains(&true) || start.elapsed() >= limit {
            return Ok(ready
                .into_iter()
                .zip(watched)
                .map(|(ready, watch)| ready || is_buffered(watch))
                .collect());
        }
        if cx.interp.cancel.is_cancelled() {
            return Err(Error::fatal(INTERRUPTED));
        }
    }
}

fn lockf(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let command = cx.string(&args[1])?;
    let action = match command.to_ascii_uppercase().as_slice() {
        b"F_ULOCK" => Lock::Release,
        b"F_TEST" => Lock::Test,
        b"F_LOCK" => Lock::Take { shared: false, wait: true },
        b"F_TLOCK" => Lock::Take { shared: false, wait: false },
        b"F_RLOCK" => Lock::Take { shared: true, wait: true },
        b"F_TRLOCK" => Lock::Take { shared: true, wait: false },
        _ => return Err(Error::new(format!("`{command}` is not a command of `lockf`"))),
    };
    let length = cx.int(&args[2])?;
    channel(cx, &args[0])?.with_file("lock", &cx.interp.io, |file| ops::lock(file, action, length))?;
    Ok(Value::Empty)
}
