//! Options, command-line variables and versions.

use crate::eval::{Arity, Builtin, Cx, Error, Result, Value};
use crate::fs::Symbol;
use crate::rules::host::RuleHost;
use crate::rules::scoped;

pub static BUILTINS: &[Builtin] = &[
    Builtin::pure(
        "OMakeFlags",
        Arity::exactly(1),
        "OMakeFlags(options)\n\
         Sets options as the command line does. `--absname` and those that shape a rule's output hold for the scope.",
        omake_flags,
    ),
    Builtin::pure(
        "DefineCommandVars",
        Arity::between(0, 1),
        "DefineCommandVars()\nDefines the command line's `NAME=value` variables again.",
        define_command_vars,
    ),
    Builtin::pure(
        "OMakeVersion",
        Arity::between(1, 2),
        "OMakeVersion(lowest, highest)\nAn error unless the range has a release of OMake 0.10; `highest` is optional.",
        omake_version,
    ),
    Builtin::pure(
        "cmp-versions",
        Arity::exactly(2),
        "$(cmp-versions a, b)\nBelow, at or above zero as version `a` is earlier than, equal to or later than `b`.",
        |cx, args| Ok(Value::Int(compare_versions(&cx.string(&args[0])?, &cx.string(&args[1])?))),
    ),
    Builtin::variable(
        "BUILD_SUMMARY",
        "BUILD_SUMMARY\nA file whose text is printed when the build ends. Rules can add to it.",
        |cx, _| {
            let file = RuleHost::of(cx)?.project.summary_file();
            file.map(Value::File)
                .map_err(|error| Error::new(format!("cannot create the summary file: {error}")))
        },
    ),
    Builtin::variable(
        "ABORT_ON_COMMAND_ERROR",
        "ABORT_ON_COMMAND_ERROR\nIf false, evaluation goes on after a command fails. A line of a rule still ends it.",
        |_, _| Ok(Value::TRUE),
    ),
    Builtin::variable(
        "AUTO_REHASH",
        "AUTO_REHASH\nAccepted for OMake's sake. A program that has appeared on `PATH` is always found.",
        |_, _| Ok(Value::FALSE),
    ),
    Builtin::variable(
        "EXIT_ON_UNCAUGHT_EXCEPTION",
        "EXIT_ON_UNCAUGHT_EXCEPTION\nAccepted for OMake's sake. An uncaught exception always fails its rule.",
        |_, _| Ok(Value::FALSE),
    ),
];

fn omake_flags(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let words: Vec<_> = cx.strings(&args[0])?.iter().map(|word| word.to_vec()).collect();
    let flags = RuleHost::of(cx)?.project.flag_handler.apply(&words, scoped::flags(cx.scope()))?;
    scoped::set_flags(cx.scope_mut(), flags);
    Ok(Value::Empty)
}

fn define_command_vars(cx: &mut Cx<'_>, _: &[Value]) -> Result<Value> {
    RuleHost::of(cx)?.project.define_command_variables(cx.scope_mut());
    Ok(Value::Empty)
}

fn omake_version(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    const SERIES: &[u8] = b"0.10.";
    let version = cx.variable(Symbol::new("OMAKE_VERSION"))?.unwrap_or_default();
    let version = cx.string(&version)?;
    for (bound, (wrong_side, words)) in args.iter().zip([(-1, "at least"), (1, "at most")]) {
        let bound = cx.string(bound)?;
        // The releases of 0.10 have one language and one library.
        let is_same_series = version.starts_with(SERIES) && bound.starts_with(SERIES);
        if !is_same_series && compare_versions(&version, &bound).signum() == wrong_side {
            return Err(Error::new(format!(
                "the project needs {words} OMake {bound}, and omk stands in for {version}"
            )));
        }
    }
    Ok(Value::data(&version))
}

/// Splits off the number that `text` starts with.
fn leading_number(text: &[u8]) -> (i64, &[u8]) {
    let (digits, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let add_digit = |number: i64, digit: &u8| {
        (number.saturating_mul(10).saturating_add((digit - b'0').into())).min(1 << 61)
    };
    (digits.iter().fold(0, add_digit), rest)
}

/// The difference at the first place where they differ: of numbers where both have one, or else of bytes.
fn compare_versions(mut left: &[u8], mut right: &[u8]) -> i64 {
    while let ([a, more_left @ ..], [b, more_right @ ..]) = (left, right) {
        let (first, second);
        ((first, left), (second, right)) = match a.is_ascii_digit() && b.is_ascii_digit() {
            true => (leading_number(left), leading_number(right)),
            false => ((i64::from(*a), more_left), (i64::from(*b), more_right)),
        };
        if first != second {
            return first - second;
        }
    }
    i64::from(!left.is_empty()) - i64::from(!right.is_empty())
}
