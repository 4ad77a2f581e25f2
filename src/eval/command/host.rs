//! A scope as the shell sees it: its directory, environment and aliases.

use std::sync::LazyLock;

use bstr::ByteSlice;

use super::{environment, failed_status};
use crate::diagnostic::{Diagnostic, Origin};
use crate::eval::builtins::shell as methods;
use crate::eval::builtins::system;
use crate::eval::regex::Regex;
use crate::eval::{Cx, Error, Interp, Result, Scope, Value};
use crate::exec::{Cancel, Env, Io, Status};
use crate::fs::{NameKind, PathId, Symbol};
use crate::os::glob;
use crate::shell::{self, Matcher, Meaning, Outcome, Word, WordKind};

pub static STANDARD: LazyLock<[Symbol; 3]> = LazyLock::new(|| ["stdin", "stdout", "stderr"].map(Symbol::new));
static SHELL: LazyLock<Symbol> = LazyLock::new(|| Symbol::new("Shell"));

/// Each level takes a stack of its own, and in a pipe a thread.
const MAX_ALIAS_DEPTH: u32 = 200;

type Shelled<T> = std::result::Result<T, shell::Error>;

pub struct ScopeHost {
    interp: Interp,
    scope: Scope,
    /// What the last alias returned.
    value: Value,
}

impl ScopeHost {
    pub fn new(cx: &Cx<'_>) -> ScopeHost {
        ScopeHost { interp: cx.interp.fork(), scope: cx.scope().clone(), value: Value::Empty }
    }

    /// Passes on what aliases have exported, and gives the line's value.
    pub fn hand_back(self, cx: &mut Cx<'_>) -> Value {
        cx.set_scope(self.scope);
        self.value
    }

    fn ask<T>(&mut self, question: impl FnOnce(&mut Cx<'_>) -> Result<T>) -> Shelled<T> {
        question(&mut self.interp.enter(&self.scope)).map_err(|error| shell::Error::Fault(error.into()))
    }
}

/// The member `name` of the `Shell` object.
pub fn method(cx: &mut Cx<'_>, name: &[u8]) -> Result<Option<Value>> {
    let Some(Value::Object(shell)) = cx.variable(*SHELL)? else { return Ok(None) };
    // An object's general methods are no commands.
    let name = Symbol::existing(name).filter(|_| !name.starts_with(b"object-") && name != b"instanceof");
    Ok(name.and_then(|name| shell.get(name)).cloned())
}

pub fn meaning(cx: &mut Cx<'_>, name: &[u8]) -> Result<Meaning> {
    let Some(method) = method(cx, name)? else { return Ok(Meaning::Program) };
    Ok(match methods::as_builtin_command(&method) {
        Some(builtin) if builtin.has_system_version() && prefers_system_commands(cx)? => Meaning::Program,
        Some(builtin) => Meaning::Builtin(builtin),
        None => Meaning::Alias,
    })
}

fn prefers_system_commands(cx: &mut Cx<'_>) -> Result<bool> {
    static SWITCH: LazyLock<Symbol> = LazyLock::new(|| Symbol::new("USE_SYSTEM_COMMANDS"));
    cx.variable(*SWITCH)?.map_or(Ok(false), |value| cx.bool(&value))
}

impl shell::Host for ScopeHost {
    fn cwd(&self) -> PathId {
        self.scope.cwd()
    }

    fn mounted(&self, path: PathId) -> PathId {
        self.interp.host.file(&self.scope, &self.interp.observer, path).unwrap_or(path)
    }

    fn write_name(&mut self, path: PathId, out: &mut Vec<u8>) {
        self.interp.enter(&self.scope).write_name(path, out);
    }

    fn env(&mut self) -> Shelled<Env> {
        self.ask(environment)
    }

    fn glob_options(&mut self) -> Shelled<glob::Options> {
        self.ask(system::glob_options)
    }

    fn regex(&self, pattern: &[u8]) -> std::result::Result<Matcher, String> {
        let regex = Regex::cached(pattern).map_err(|error| error.to_string())?;
        Ok(Box::new(move |text| regex.is_match(text)))
    }

    fn meaning(&mut self, name: &[u8]) -> Shelled<Meaning> {
        let meaning = self.ask(|cx| meaning(cx, name))?;
        // A function may end in `test ...` and be used as a condition.
        let is_test = matches!(meaning, Meaning::Builtin(builtin) if builtin.is_test());
        self.value = if is_test { Value::TRUE } else { Value::Empty };
        Ok(meaning)
    }

    fn call_alias(
        &mut self,
        name: &[u8],
        arguments: &[Word],
        variables: &[(Vec<u8>, Vec<u8>)],
        io: &Io,
        cancel: &Cancel,
    ) -> Shelled<Outcome> {
        if self.interp.alias_depth == MAX_ALIAS_DEPTH {
            let name = name.as_bstr();
            let message = format!(
                "aliases are nested more than {MAX_ALIAS_DEPTH} deep; to run the program `{name}`, write \"{name}\""
            );
            return Err(shell::Error::Fatal(message));
        }
        self.interp.observer.used(NameKind::Alias, name);
        let mut interp = self.interp.fork();
        interp.alias_depth += 1;
        (interp.io, interp.cancel) = (io.clone(), cancel.clone());
        let mut cx = interp.enter(&self.scope);
        match call_with_own_streams(&mut cx, name, arguments, variables, &self.interp.io) {
            Ok(value) => {
                let code = if let Value::Int(code) = value { code as i32 } else { 0 };
                (self.scope, self.value) = (cx.into_scope(), value);
                Ok(Outcome::of(Status::Exited(code)))
            }
            Err(_) if cancel.is_cancelled() => Ok(Outcome::of(Status::Cancelled)),
            Err(error) if error.is_catchable() || error.exit_code().is_some() => {
                Ok(outcome_of(error, name, io, self.scope.cwd()))
            }
            Err(error) => Err(shell::Error::Fatal(Diagnostic::from(error).to_string())),
        }
    }

    fn fork(&self) -> Box<dyn shell::Host> {
        Box::new(ScopeHost { interp: self.interp.fork(), scope: self.scope.clone(), value: Value::Empty })
    }
}

/// Calls the alias. Of the scope, only what it exports is changed afterwards.
fn call_with_own_streams(
    cx: &mut Cx<'_>,
    name: &[u8],
    arguments: &[Word],
    variables: &[(Vec<u8>, Vec<u8>)],
    outer_io: &Io,
) -> Result<Value> {
    let function = method(cx, name)?.filter(Value::is_callable);
    let function =
        function.ok_or_else(|| Error::new(format!("`Shell.{}` is not a function", name.as_bstr())))?;
    let outer = cx.scope().clone();

    // The caller's `stdin` may hold bytes that it has read ahead; the other two hold nothing.
    let has_new_input = !cx.interp.io.stdin.same_as(&outer_io.stdin);
    let mut hidden = Vec::new();
    for (index, (variable, fresh)) in STANDARD.iter().zip(system::fresh_standard_channels()).enumerate() {
        if outer.defined(*variable).is_some() || (index == 0 && has_new_input) {
            hidden.extend(cx.variable(*variable)?.map(|channel| (*variable, channel)));
            cx.scope_mut().define(*variable, fresh);
        }
    }
    let mut env = environment(cx)?;
    variables.iter().for_each(|(name, value)| env.set(name, value));
    *cx.scope_mut().env_mut() = env;

    let argv = Value::array(arguments.iter().map(value_of));
    let shell = cx.class("Shell")?;
    let (value, _) = cx.call_on(&shell, &function, &[argv])?;
    let value = cx.force(&value)?;

    hidden.into_iter().for_each(|(variable, channel)| cx.scope_mut().define(variable, channel));
    if !variables.is_empty() {
        *cx.scope_mut().env_mut() = outer.env().clone();
    }
    Ok(value)
}

/// A word as an alias gets it. Passed on to a command, it is the same word again.
fn value_of(word: &Word) -> Value {
    let is_inert = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_./+".contains(byte);
    match &word.kind {
        WordKind::File(path) => Value::File(*path),
        WordKind::Dir(path) => Value::Dir(*path),
        WordKind::Plain if !word.text.is_empty() && word.text.iter().all(is_inert) => Value::text(&word.text),
        WordKind::WithPaths(paths) => {
            let (mut parts, mut done) = (Vec::new(), 0);
            for (place, path) in paths {
                parts.extend([Value::data(&word.text[done..place.start]), Value::File(*path)]);
                done = place.end;
            }
            parts.push(Value::data(&word.text[done..]));
            Value::Sequence(parts.into())
        }
        _ => Value::data(&word.text),
    }
}

/// An alias that ends early fails as a program would: it prints why, and has a status.
fn outcome_of(error: Error, name: &[u8], io: &Io, cwd: PathId) -> Outcome {
    if let Some(code) = error.exit_code() {
        return Outcome::of(Status::Exited(code));
    }
    let is_ordinary = error.raised().is_none();
    let fault = Diagnostic::from(error);

    let place = fault.location.as_ref().map_or(String::new(), |location| match &location.origin {
        Origin::File(path) => format!("{}:{}: ", path.display_from(cwd), location.line),
        Origin::Named(origin) => format!("{origin}:{}: ", location.line),
    });
    let reported = Outcome::report(io, format_args!("{}: {place}{fault}", name.as_bstr()));
    match failed_status(&fault.message) {
        Some(status) => Outcome::of(status),
        None => Outcome { is_reported: is_ordinary, ..reported },
    }
}
