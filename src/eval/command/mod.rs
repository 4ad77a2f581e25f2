//! Joins the interpreter to the shell: values become pipelines, and pipelines run in a scope.

mod host;
mod read;

use std::sync::LazyLock;

use super::{Cx, Error, Result, Value};
use crate::diagnostic::exit_code;
use crate::eval::builtins::system;
use crate::exec::{Env, Io, JOBSERVER_VARIABLE, PATH_SEPARATOR, Status};
use crate::fs::{Digester, NameKind, Symbol};
use crate::shell::{self, Meaning, Outcome, Pipeline, Shell, Simple, Word};
use host::ScopeHost;

pub use read::{read, read_words};

/// How much of a failed command is quoted in its error.
const QUOTED_LENGTH: usize = 400;

/// Runs the command line `line`, already expanded. The caller keeps changes to the scope.
pub fn run(cx: &mut Cx<'_>, line: &Value) -> Result<Value> {
    let pipeline = read_nonempty(cx, line)?;
    let io = streams(cx)?;
    let (outcome, value) =
        evaluate(cx, &pipeline, &io).map_err(|error| hint_at_call(cx, &pipeline, error))?;
    if !outcome.status.success() && aborts_on_error(cx)? {
        expect_success(outcome, &pipeline)?;
    }
    Ok(value)
}

/// `CProgram hello, main` is a command, and not a call.
#[cold]
fn hint_at_call(cx: &Cx<'_>, pipeline: &Pipeline, error: Error) -> Error {
    let name = pipeline.as_simple().and_then(Simple::alias_name).and_then(Symbol::existing);
    match name {
        Some(name) if matches!(cx.scope().defined(name), Some(Value::Function(_))) => {
            error.with_help(format!("to call the function, write `{name}(arguments)`"))
        }
        _ => error,
    }
}

fn aborts_on_error(cx: &mut Cx<'_>) -> Result<bool> {
    cx.variable(Symbol::new("ABORT_ON_COMMAND_ERROR"))?.map_or(Ok(true), |value| cx.bool(&value))
}

/// Runs one line of a rule. An error means that it could not be started, and has the exit code for that.
pub fn execute(cx: &mut Cx<'_>, pipeline: &Pipeline) -> Result<Status> {
    let io = streams(cx)?;
    let (cancel, observer) = (cx.interp.cancel.clone(), cx.observer().clone());
    let mut host = ScopeHost::new(cx);
    match Shell::run(&mut host, pipeline, &io, &cancel, &observer) {
        Ok(outcome) => Ok(outcome.status),
        Err(shell::Error::Exit(code)) => Ok(Status::Exited(code)),
        Err(shell::Error::Fault(fault)) => Err(fault.into()),
        Err(shell::Error::Fatal(message)) => Err(Error::fatal(message)),
    }
}

/// Digests the line, and what the names of its commands mean: a program, a built-in command or an alias.
pub fn digest(cx: &mut Cx<'_>, pipeline: &Pipeline, digester: &mut Digester) -> Result<()> {
    pipeline.digest(digester);
    let mut digest_meaning = |command: &Simple| {
        let Some(name) = command.alias_name() else { return Ok(()) };
        match host::meaning(cx, name)? {
            Meaning::Program => _ = digester.tag(0),
            Meaning::Builtin(builtin) => _ = digester.tag(1).bytes(builtin.name()),
            Meaning::Alias => {
                let function = host::method(cx, name)?.unwrap_or_default();
                cx.digest_value(&function, digester.tag(2))?;
                cx.interp.digested_names.get_or_insert_default().insert((NameKind::Alias, Symbol::new(name)));
            }
        }
        Ok(())
    };
    match pipeline.as_simple() {
        Some(command) => digest_meaning(command),
        None => pipeline.commands().into_iter().try_for_each(digest_meaning),
    }
}

/// Whether the line calls an alias, as opposed to programs and built-in commands alone.
pub fn calls_alias(cx: &mut Cx<'_>, pipeline: &Pipeline) -> Result<bool> {
    for name in pipeline.commands().into_iter().filter_map(Simple::alias_name) {
        // These two are methods of `Shell`, but use no file.
        let is_plain =
            |method| matches!(method, Some(Value::Builtin(builtin)) if matches!(builtin.name, "cd" | "true"));
        if matches!(host::meaning(cx, name)?, Meaning::Alias) && !is_plain(host::method(cx, name)?) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The environment that programs get. Its `PATH` comes from the variable `PATH`, whatever `setenv` did.
pub fn environment(cx: &mut Cx<'_>) -> Result<Env> {
    static PATH: LazyLock<Symbol> = LazyLock::new(|| Symbol::new("PATH"));
    let mut env = cx.scope().env().clone();
    let path = match cx.scope().defined(*PATH).cloned() {
        Some(directories) => {
            let mut names = Vec::new();
            for directory in &cx.elements(&directories)? {
                names.push(match directory {
                    Value::File(path) | Value::Dir(path) => path.to_bytes(),
                    _ => cx.string(directory)?.to_vec(),
                });
            }
            Some(bstr::join([PATH_SEPARATOR], names))
        }
        None if env.is_inherited(b"PATH") => None,
        None => cx.observer().env_var(b"PATH"),
    };
    if let Some(path) = path {
        env.set(b"PATH", &path);
    }
    static JOBSERVER: LazyLock<Symbol> = LazyLock::new(|| Symbol::new(JOBSERVER_VARIABLE));
    if let Some(value) = cx.scope().defined(*JOBSERVER).cloned() {
        env.set(JOBSERVER_VARIABLE, if cx.bool(&value)? { b"true" } else { b"false" });
    }
    Ok(env)
}

/// Marks are dropped: as in OMake, they act only on a rule's own lines.
pub(in crate::eval) fn read_nonempty(cx: &mut Cx<'_>, line: &Value) -> Result<Pipeline> {
    read(cx, line)?.map(|(_, pipeline)| pipeline).ok_or_else(|| Error::new("the command is empty"))
}

/// What the variables `stdin`, `stdout` and `stderr` stand for.
pub(in crate::eval) fn streams(cx: &mut Cx<'_>) -> Result<Io> {
    let mut io = cx.interp.io.clone();
    for (name, stream) in host::STANDARD.iter().zip([&mut io.stdin, &mut io.stdout, &mut io.stderr]) {
        if let Some(channel) = cx.scope().defined(*name).cloned() {
            *stream = system::stream_of(cx, &channel)?;
        }
    }
    Ok(io)
}

/// Runs a line during evaluation. Also gives the value of its last alias.
pub(in crate::eval) fn evaluate(cx: &mut Cx<'_>, pipeline: &Pipeline, io: &Io) -> Result<(Outcome, Value)> {
    let (cancel, observer) = (cx.interp.cancel.clone(), cx.observer().clone());
    let mut host = ScopeHost::new(cx);
    let outcome = settle(Shell::run(&mut host, pipeline, io, &cancel, &observer))?;
    Ok((outcome, host.hand_back(cx)))
}

/// Runs a built-in command on words that need no more expansion.
pub(in crate::eval) fn run_builtin(
    cx: &mut Cx<'_>,
    builtin: shell::Builtin,
    words: &[Word],
) -> Result<Status> {
    let io = streams(cx)?;
    let mut host = ScopeHost::new(cx);
    let outcome =
        settle(Shell::new(&mut host, &io, &cx.interp.cancel, cx.observer()).builtin(builtin, words, &io))?;
    if outcome.is_reported {
        Err(Error::new(format!("`{}` failed", builtin.name())))
    } else {
        Ok(outcome.status)
    }
}

fn settle(result: std::result::Result<Outcome, shell::Error>) -> Result<Outcome> {
    match result {
        Ok(outcome) if outcome.status == Status::Cancelled => Err(Error::fatal(INTERRUPTED)),
        Ok(outcome) => Ok(outcome),
        Err(shell::Error::Exit(code)) => Err(Error::exit(code)),
        Err(shell::Error::Fatal(message)) => Err(Error::fatal(message)),
        Err(shell::Error::Fault(fault)) => Err(fault.with_exit_code(exit_code::ERROR).into()),
    }
}

/// The message of the error that ends evaluation when a command is cancelled.
pub const INTERRUPTED: &str = "interrupted";
const FAILED: &str = "command terminated with code ";

/// As in OMake, evaluation goes on after a built-in command has printed its own error.
pub(in crate::eval) fn expect_success(outcome: Outcome, pipeline: &Pipeline) -> Result<()> {
    if outcome.status.success() || outcome.is_reported {
        return Ok(());
    }
    let mut text = pipeline.to_string();
    if text.len() > QUOTED_LENGTH {
        text.replace_range(text.floor_char_boundary(QUOTED_LENGTH).., " ...");
    }
    let error = Error::new(format!("{FAILED}{}: {text}", outcome.status.code()));
    Err(match outcome.status {
        Status::Signaled(_) => error.with_help(format!("it {}", outcome.status)),
        _ => error,
    })
}

/// The status in a message of [`expect_success`].
pub fn failed_status(message: &str) -> Option<Status> {
    message.strip_prefix(FAILED)?.split_once(':')?.0.parse().ok().map(Status::Exited)
}
