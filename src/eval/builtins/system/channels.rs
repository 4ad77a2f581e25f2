//! Opening and closing channels, the standard ones, and their classes.

use std::fs::File;
use std::sync::{Arc, LazyLock};

use super::{map_elements, path_failure, printing, reading};
use crate::eval::channel::{Channel, Direction, Standard, Tracking};
use crate::eval::{Arity, Builtin, Class, Cx, Error, Result, Value};
use crate::exec::Stream;
use crate::fs::{PathId, Symbol, sys};
use crate::os::ops;

const NONE: Arity = Arity::exactly(0);
const ONE: Arity = Arity::exactly(1);
const STRING_NAME: &str = ".string";

pub static BUILTINS: &[Builtin] = &[
    Builtin::variable(
        "stdin",
        "$(stdin)\nThe channel that functions and commands read. Define it to redirect them within a scope.",
        |_, _| Ok(default_channel(Standard::Input)),
    ),
    Builtin::variable("stdout", "$(stdout)\nThe channel that functions and commands write to.", |_, _| {
        Ok(default_channel(Standard::Output))
    }),
    Builtin::variable("stderr", "$(stderr)\nThe channel for their messages.", |_, _| {
        Ok(default_channel(Standard::Error))
    }),
    Builtin::pure(
        "fopen",
        Arity::exactly(2),
        "$(fopen file, mode)\nOpens a file. The mode has the letters `r` read, `w` create or empty and write, `a` \
         create or append, `+` both read and write, `x` fail if it exists, `n` do not block; `t` and `b` change \
         nothing. Output is never held back.",
        |cx, args| {
            let mode = cx.string(&args[1])?;
            fopen(cx, &args[0], &mode)
        },
    ),
    Builtin::pure(
        "open-in-string",
        ONE,
        "$(open-in-string text)\nA channel that reads the text.",
        |cx, args| open_in_string(cx, &args[0]),
    ),
    Builtin::pure(
        "open-out-string",
        NONE,
        "$(open-out-string)\nA channel that writes to a string.",
        open_out_string,
    ),
    Builtin::pure(
        "out-contents",
        ONE,
        "$(out-contents channel)\nAll that was written to such a channel.",
        contents,
    ),
    Builtin::pure("close", ONE, "close(channels)\nCloses channels. The standard ones stay open.", close),
    Builtin::pure("flush", ONE, "flush(channels)\nDoes nothing, since output is never held back.", flush),
    Builtin::pure("channel-name", ONE, "$(channel-name channels)\nThe name of each channel's file.", name),
    Builtin::pure(
        "set-channel-line",
        Arity::exactly(3),
        "set-channel-line(channel, name, line)\nSets the file name and line number that lexers report from here on.",
        |cx, args| {
            let (name, line) = (cx.string(&args[1])?, super::int_in_range(cx, &args[2], "a line number")?);
            channel(cx, &args[0])?.set_position(name, line);
            Ok(Value::Empty)
        },
    ),
];

pub static CLASSES: &[Class] = &[
    Class::new("Channel", &[], "The parent of all channels.", CHANNEL_METHODS),
    Class::new("InChannel", &["Channel"], "A channel to read from.", INPUT_METHODS),
    Class::new("OutChannel", &["Channel"], "A channel to write to.", OUTPUT_METHODS),
    Class::new("InOutChannel", &["InChannel", "OutChannel"], "A socket, or a file opened with `+`.", &[]),
];

const CHANNEL_METHODS: &[Builtin] = &[
    Builtin::pure("close", NONE, "c.close()\n`close($c)`.", close).method(),
    Builtin::pure("name", NONE, "$(c.name)\n`$(channel-name $c)`.", name).method(),
];

const INPUT_METHODS: &[Builtin] = &[
    Builtin::pure("fopen", ONE, "$(InChannel.fopen file)\n`$(fopen file, r)`.", |cx, args| {
        fopen(cx, &args[0], b"r")
    }),
    Builtin::pure("of-string", ONE, "$(InChannel.of-string text)\n`$(open-in-string text)`.", |cx, args| {
        open_in_string(cx, &args[0])
    }),
    Builtin::pure("read", ONE, "$(c.read count)\n`$(read $c, count)`.", reading::read).method(),
    Builtin::pure("readln", NONE, "$(c.readln)\n`$(input-line $c)`.", reading::input_line).method(),
];

const OUTPUT_METHODS: &[Builtin] = &[
    Builtin::pure("fopen", ONE, "$(OutChannel.fopen file)\n`$(fopen file, w)`.", |cx, args| {
        fopen(cx, &args[0], b"w")
    }),
    Builtin::pure("append", ONE, "$(OutChannel.append file)\n`$(fopen file, a)`.", |cx, args| {
        fopen(cx, &args[0], b"a")
    }),
    Builtin::pure("to-string", NONE, "$(OutChannel.to-string)\n`$(open-out-string)`.", open_out_string),
    Builtin::pure("contents", NONE, "$(c.contents)\n`$(out-contents $c)`.", contents).method(),
    Builtin::pure("flush", NONE, "c.flush()\n`flush($c)`.", flush).method(),
    Builtin::pure("print", ONE, "c.print(text)\n`fprint($c, text)`.", printing::fprint).method(),
    Builtin::pure("println", ONE, "c.println(text)\n`fprintln($c, text)`.", printing::fprintln).method(),
];

/// One of each for the whole process, so that input that was read ahead is not lost.
fn default_channel(which: Standard) -> Value {
    static DEFAULTS: LazyLock<[Value; 3]> = LazyLock::new(fresh_standard_channels);
    DEFAULTS[which as usize].clone()
}

/// New values for `stdin`, `stdout` and `stderr`, which stand for the streams of the interpreter that uses them.
pub fn fresh_standard_channels() -> [Value; 3] {
    [Standard::Input, Standard::Output, Standard::Error].map(|which| Value::native(Channel::standard(which)))
}

/// What a command gets when it is redirected to the channel `value`.
pub fn stream_of(cx: &mut Cx<'_>, value: &Value) -> Result<Stream> {
    channel(cx, value)?.stream(&cx.interp.io)
}

/// What the scope's `stdin`, `stdout` or `stderr` holds. A file's name is opened anew.
pub(super) fn standard_channel(cx: &mut Cx<'_>, which: Standard) -> Result<Channel> {
    static NAMES: LazyLock<[Symbol; 3]> = LazyLock::new(|| ["stdin", "stdout", "stderr"].map(Symbol::new));
    let value = cx.variable(NAMES[which as usize])?.unwrap_or_default();
    match (as_channel(cx, &value)?, which) {
        (Some(channel), _) => Ok(channel),
        (None, Standard::Input) => open(cx, &value, b"r"),
        (None, _) => open(cx, &value, b"w"),
    }
}

pub(super) fn as_channel(cx: &mut Cx<'_>, value: &Value) -> Result<Option<Channel>> {
    let value = match cx.single(value)? {
        // Such as a channel with white space after it.
        sequence @ Value::Sequence(_) if let [only] = &*cx.elements(&sequence)? => only.clone(),
        value => value,
    };
    Ok(value.as_native::<Channel>().map(|channel| Channel::clone(&channel)))
}

pub(super) fn channel(cx: &mut Cx<'_>, value: &Value) -> Result<Channel> {
    match as_channel(cx, value)? {
        Some(channel) => Ok(channel),
        None => Err(Error::new(format!("not a channel: `{}`", cx.quoted_string(value)?))),
    }
}

pub(super) fn channels(cx: &mut Cx<'_>, value: &Value) -> Result<Vec<Channel>> {
    cx.elements(value)?.iter().map(|element| channel(cx, element)).collect()
}

/// The channel that `value` is, or one on the content of the file that it names.
pub fn input(cx: &mut Cx<'_>, value: &Value) -> Result<Channel> {
    if let Some(channel) = as_channel(cx, value)? {
        return Ok(channel);
    }
    let path = cx.path(value)?;
    if !cx.observer().kind(path).is_file() {
        // A device or a pipe may never end.
        return open(cx, value, b"r");
    }
    let text = cx.observer().read(path).map_err(|cause| path_failure(cx, "read", path, &cause))?;
    Ok(Channel::from_text(path.to_bytes(), text))
}

/// The channel that `value` is, or one on the file that it names, emptied.
pub(super) fn output(cx: &mut Cx<'_>, value: &Value) -> Result<Channel> {
    as_channel(cx, value)?.map_or_else(|| open(cx, value, b"w"), Ok)
}

fn fopen(cx: &mut Cx<'_>, file: &Value, mode: &[u8]) -> Result<Value> {
    open(cx, file, mode).map(Value::native)
}

fn open(cx: &mut Cx<'_>, file: &Value, mode: &[u8]) -> Result<Channel> {
    if let Some(letter) = mode.iter().find(|letter| !b"rwa+tbnx".contains(letter)) {
        return Err(Error::new(format!("`{}` is not a letter of a file mode", letter.escape_ascii()))
            .with_help("the letters are `r`, `w`, `a`, `+`, `x`, `n`, `t` and `b`"));
    }
    let has = |letter| mode.contains(&letter);
    let creates = has(b'w') || has(b'a');
    let direction = match (creates, has(b'+')) {
        (false, false) => Direction::In,
        (true, false) if !has(b'r') => Direction::Out,
        _ => Direction::InOut,
    };
    let mut options = File::options();
    options.read(direction != Direction::Out).write(direction != Direction::In).append(has(b'a'));
    let path = cx.path(file)?;
    // Windows cannot cut a device short.
    let truncates = has(b'w') && !has(b'a') && !sys::is_null_device(path.name().bytes());
    options.create(creates).create_new(creates && has(b'x')).truncate(truncates);
    if has(b'n') {
        ops::open_without_blocking(&mut options);
    }
    let tracking = if direction == Direction::In { observe(cx, path) } else { Tracking::Path(path) };
    let opened = sys::patiently(|| options.open(path.to_path_buf()));
    if direction != Direction::In {
        cx.observer().wrote(path);
        cx.observer().answer(&[opened.is_ok().into()]);
    }
    let file = opened.map_err(|cause| path_failure(cx, "open", path, &cause))?;
    Ok(Channel::from_file(path.to_bytes(), direction, Arc::new(file), tracking))
}

/// The files of `/proc` pass for empty ones, and change without their stat showing it.
fn observe(cx: &Cx<'_>, path: PathId) -> Tracking {
    let is_plain = cx.observer().content(path).is_ok_and(|content| content.kind.is_file());
    if is_plain && cx.observer().disk().stamp(path).size > 0 {
        Tracking::Observed
    } else {
        Tracking::Path(path)
    }
}

fn open_in_string(cx: &mut Cx<'_>, text: &Value) -> Result<Value> {
    Ok(Value::native(Channel::from_text(STRING_NAME, cx.string(text)?.to_vec())))
}

fn open_out_string(_: &mut Cx<'_>, _: &[Value]) -> Result<Value> {
    Ok(Value::native(Channel::to_memory(STRING_NAME)))
}

fn contents(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    channel(cx, &args[0])?.contents().map(Value::data)
}

fn close(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    channels(cx, &args[0])?.iter().for_each(Channel::close);
    Ok(Value::Empty)
}

fn flush(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    channels(cx, &args[0]).map(|_| Value::Empty)
}

fn name(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    map_elements(cx, &args[0], |cx, element| Ok(Value::Data(channel(cx, element)?.name())))
}
