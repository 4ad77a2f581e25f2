//! Variables by computed name, and the variables of the environment.

use crate::eval::{Arity, Builtin, Bytes, Cx, Error, Result, Value};
use crate::fs::NameKind;
use crate::os::machine;
use crate::syntax::Dotted;
use crate::syntax::tree::{Namespace, Path};

pub static BUILTINS: &[Builtin] = &[
    Builtin::pure(
        "defined",
        Arity::exactly(1),
        "$(defined names)\nWhether all the variables are defined. A name may be qualified or dotted; by default it is public.",
        defined,
    ),
    Builtin::pure("getvar", Arity::exactly(1), "$(getvar name)\nThe value of the variable with that name.", |cx, args| {
        let path = path_named(&cx.string(&args[0])?);
        cx.observer().used(NameKind::Variable, path.root.name.bytes());
        cx.read_path(path.root, &path.fields)
    }),
    Builtin::pure("setvar", Arity::exactly(2), "setvar(name, value)\nDefines the variable with that name.", |cx, args| {
        let path = path_named(&cx.string(&args[0])?);
        cx.assign(path.root, &path.fields, args[1].clone())?;
        cx.track(path.root, crate::eval::Assigner::Setvar);
        Ok(args[1].clone())
    }),
    Builtin::pure(
        "defined-env",
        Arity::exactly(1),
        "$(defined-env names)\nWhether all the names are variables of the environment.",
        |cx, args| Ok(Value::bool(cx.strings(&args[0])?.iter().all(|name| env_var(cx, name).is_some()))),
    ),
    Builtin::pure(
        "getenv",
        Arity::between(1, 2),
        "$(getenv name[, default])\nA variable of the environment. Without a default, it is an error if there is none.",
        getenv,
    )
    .lazy(),
    Builtin::pure(
        "setenv",
        Arity::exactly(2),
        "setenv(name, value)\nSets a variable of the environment, which is scoped like any other variable.",
        setenv,
    ),
    Builtin::pure("unsetenv", Arity::exactly(1), "unsetenv(names)\nRemoves variables from the environment.", |cx, args| {
        for name in cx.strings(&args[0])? {
            cx.scope_mut().env_mut().unset(&name);
        }
        Ok(Value::Empty)
    }),
    Builtin::pure(
        "get-registry",
        Arity::between(3, 4),
        "$(get-registry hive, key, field[, default])\nA text in the Windows registry. If there is none: the default, or else an error.",
        get_registry,
    )
    .lazy(),
];

fn get_registry(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let (names, default) = split_default(args, 3);
    let (hive, key, field) = (cx.string(&names[0])?, cx.string(&names[1])?, cx.string(&names[2])?);
    let found = machine::registry_value(&hive, &key, &field);
    if machine::CONVENTIONS.has_registry {
        cx.observer().answer(found.as_deref().unwrap_or(b"\0"));
    }
    match (found, default) {
        (Some(text), _) => Ok(Value::data(text)),
        (None, Some(default)) => cx.force(default),
        (None, None) => Err(Error::new(format!("no such key in the registry: {key}"))),
    }
}

fn env_var<'a>(cx: &'a Cx<'_>, name: &[u8]) -> Option<&'a [u8]> {
    cx.observer().used(NameKind::Environment, name);
    cx.env_var(name)
}

fn path_named(name: &Bytes) -> Path {
    Dotted::parse(name).into_path(Namespace::Public)
}

fn defined(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let is_defined = |cx: &mut Cx<'_>, path: Path| {
        cx.observer().used(NameKind::Variable, path.root.name.bytes());
        cx.scope.find(path.root, &cx.interp.runtime.registry).is_some()
            && (path.fields.is_empty() || cx.read_path(path.root, &path.fields).is_ok())
    };
    Ok(Value::bool(cx.strings(&args[0])?.iter().all(|name| is_defined(cx, path_named(name)))))
}

/// The `count` required arguments, and the default: an indented body before them, or a value after them.
fn split_default(args: &[Value], count: usize) -> (&[Value], Option<&Value>) {
    match args {
        [body @ Value::Body(_), names @ ..] if names.len() == count => (names, Some(body)),
        _ => (&args[..count], args.get(count)),
    }
}

fn getenv(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let (names, default) = split_default(args, 1);
    let name = cx.string(&names[0])?;
    match (env_var(cx, &name), default) {
        (Some(value), _) => Ok(Value::text(value)),
        (None, Some(default)) => cx.force(default),
        (None, None) => Err(Error::new(format!("the environment has no variable `{name}`"))),
    }
}

fn setenv(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let (name, value) = (cx.string(&args[0])?, cx.string(&args[1])?);
    cx.scope_mut().env_mut().set(&name, &value);
    Ok(Value::Data(value))
}
