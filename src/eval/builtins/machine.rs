//! The predefined variables that describe the machine, the run and omk itself.

use crate::eval::{Builtin, Cx, Result, Value, library};
use crate::exec::{PATH_SEPARATOR, program_candidates};
use crate::fs::Symbol;
use crate::os::machine::{self, CONVENTIONS, Compiler};

pub static BUILTINS: &[Builtin] = &[
    Builtin::variable("OMAKE_VERSION", "The level of the OMake language that omk implements.", |_, _| {
        Ok(Value::data("0.10.5"))
    }),
    Builtin::variable("OMK_VERSION", "The version of omk. OMake does not define it.", |_, _| {
        Ok(Value::data(env!("CARGO_PKG_VERSION")))
    }),
    Builtin::variable(
        "STDLIB",
        "The directory of the standard library: `OMAKELIB`, or else the one inside omk.",
        |cx, _| {
            Ok(Value::Dir(match cx.env_var(b"OMAKELIB").filter(|directory| !directory.is_empty()) {
                Some(directory) => cx.root().join(directory),
                None => library::directory(cx.root()),
            }))
        },
    ),
    Builtin::variable("STDROOT", "The standard `OMakeroot`, for `include $(STDROOT)`.", |cx, _| {
        let directory = variable(cx, "STDLIB")?;
        Ok(Value::File(cx.path(&directory)?.join("OMakeroot")))
    }),
    Builtin::variable(
        "OMAKEPATH",
        "Where `include` and `open` look: `.` and `$(STDLIB)`, or `OMAKEPATH` of the environment.",
        search_path,
    ),
    Builtin::variable("CWD", "The current directory.", |cx, _| Ok(Value::Dir(cx.cwd()))),
    Builtin::variable("TARGETS", "The targets on the command line, or else `.DEFAULT`.", |cx, _| {
        Ok(match &cx.interp.runtime.settings.targets[..] {
            [] if cx.interp.host.has_project() => Value::array([Value::data(".DEFAULT")]),
            targets => Value::array(targets.iter().map(Value::data)),
        })
    }),
    Builtin::variable("VERBOSE", "Whether `--verbose` was given.", |cx, _| {
        Ok(Value::bool(cx.interp.runtime.settings.verbose))
    }),
    Builtin::variable("OSTYPE", "`Unix` or `Win32`.", |_, _| Ok(Value::data(CONVENTIONS.family))),
    Builtin::variable("OS", "The same as `OSTYPE`.", |_, _| Ok(Value::data(CONVENTIONS.family))),
    Builtin::variable("OMAKE_CC", "The usual C compiler: `gcc` or `cl`.", |cx, _| {
        Ok(Value::data(compiler(cx).name))
    }),
    Builtin::variable("OMAKE_CFLAGS", "The flags that `OMAKE_CC` needs, which are none.", |_, _| {
        Ok(Value::Empty)
    }),
    Builtin::variable("OS_RELEASE", "The release of the operating system.", |cx, _| {
        answer(cx, machine::describe().release)
    }),
    Builtin::variable("CCOMPTYPE", "How the C compiler is called: `cc` or `msvc`.", |cx, _| {
        Ok(Value::data(compiler(cx).style))
    }),
    Builtin::variable("NULL_DEVICE", "The file that is empty and swallows all output.", |_, _| {
        Ok(Value::text(CONVENTIONS.null_device))
    }),
    Builtin::variable("SYSNAME", "The name of the operating system, such as `Linux`.", |_, _| {
        Ok(Value::data(machine::describe().system))
    }),
    Builtin::variable("MACHINE", "The processor's architecture, such as `x86_64`.", |_, _| {
        Ok(Value::data(machine::describe().architecture))
    }),
    Builtin::variable("OS_VERSION", "The version of the operating system.", |cx, _| {
        answer(cx, machine::describe().version)
    }),
    Builtin::variable("NODENAME", "The machine's host name.", |cx, _| answer(cx, machine::describe().host)),
    Builtin::variable("HOST", "The same as `NODENAME`.", |cx, _| answer(cx, machine::describe().host)),
    Builtin::variable("USER", "The user's login name.", |cx, _| {
        let name =
            ["USER", "LOGNAME", "USERNAME"].iter().find_map(|name| cx.observer().env_var(name.as_bytes()));
        Ok(Value::data(name.as_deref().unwrap_or(b"nobody")))
    }),
    Builtin::variable("HOME", "The user's home directory.", |cx, _| {
        Ok(Value::Dir(cx.root().join(crate::os::ops::home_directory(cx.observer()).unwrap_or_default())))
    }),
    Builtin::variable("PID", "The id of omk's process.", |cx, _| {
        cx.observer().answer(&std::process::id().to_le_bytes());
        Ok(Value::Int(std::process::id().into()))
    }),
];

fn variable(cx: &mut Cx<'_>, name: &str) -> Result<Value> {
    Ok(cx.variable(Symbol::new(name))?.unwrap_or_default())
}

/// The first of the system's usual compilers that is along the `PATH` of omk's environment.
fn compiler(cx: &Cx<'_>) -> &'static Compiler {
    let usual = CONVENTIONS.compilers;
    if let [only] = usual {
        return only;
    }
    let observer = cx.observer().shared();
    let path = observer.env_var(b"PATH").unwrap_or_default();
    let is_installed = |compiler: &&Compiler| {
        path.split(|&byte| byte == PATH_SEPARATOR).map(|dir| cx.root().join(dir)).any(|dir| {
            program_candidates(compiler.name.as_bytes()).any(|file| observer.is_executable(dir.join(file)))
        })
    };
    usual.iter().find(is_installed).unwrap_or(&usual[0])
}

fn search_path(cx: &mut Cx<'_>, _: &[Value]) -> Result<Value> {
    Ok(match cx.observer().env_var(b"OMAKEPATH") {
        Some(list) => Value::array(list.split(|&byte| byte == PATH_SEPARATOR).map(Value::data)),
        None => Value::array([Value::text("."), variable(cx, "STDLIB")?]),
    })
}

/// A fact that can differ the next time this project is built.
fn answer(cx: &Cx<'_>, fact: Vec<u8>) -> Result<Value> {
    cx.observer().answer(&fact);
    Ok(Value::data(fact))
}
