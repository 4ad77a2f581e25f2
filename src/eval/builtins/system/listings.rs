//! Globs, listings, and the `test` and `find` expressions.

use super::node;
use crate::eval::regex::Regex;
use crate::eval::{Arity, Builtin, Cx, Error, Result, Value};
use crate::fs::{PathId, Symbol};
use crate::os::glob::{self, Match, Options, Pattern};
use crate::os::ops;

pub static BUILTINS: &[Builtin] = &[
    Builtin::variable(
        "GLOB_OPTIONS",
        "$(GLOB_OPTIONS)\nThe options of every `glob`, and of wildcards in commands: `n` in a project, none in a script.",
        |cx, _| Ok(if cx.interp.host.has_project() { Value::text("n") } else { Value::Empty }),
    ),
    Builtin::pure(
        "glob",
        Arity::between(1, 2),
        "$(glob [options,] patterns)\nThe files and directories that match, sorted by name. Patterns have `*`, `?`, \
         `[a-z]`, `[^a-z]`, `{a,b}` and a leading `~`; `\\` hides one of these. Options are letters that add to \
         `GLOB_OPTIONS`: `n` keeps and `i` drops a pattern without a match, which is otherwise an error; `F` only \
         files; `D` only directories; `A` or `.` wildcards match a leading dot; `C` skips what CVS would; `b` no \
         braces; `e` no escapes. Names that match `GLOB_IGNORE`, or do not match a non-empty `GLOB_ALLOW`, are \
         skipped. Wildcards do not follow symbolic links.",
        |cx, args| matches(cx, args).map(|(found, _)| sorted_matches(cx, found)),
    ),
    Builtin::pure(
        "ls",
        Arity::between(1, 2),
        "$(ls [options,] patterns)\nLike `glob`, but gives the entries of each directory in its place. With the \
         option `R`, the directory and everything below it.",
        list,
    ),
    Builtin::pure(
        "subdirs",
        Arity::between(1, 2),
        "$(subdirs [options,] directories)\nThe directories and all those below them, sorted by name. `P` leaves \
         out the given ones; `A` and `C` are as for `glob`.",
        subdirs,
    ),
    Builtin::pure(
        "test",
        Arity::exactly(1),
        "$(test expression)\nWhether the expression holds, as for test(1): `!`, `-a`, `-o` and parentheses; `-n`, \
         `-z`, `=` and `!=` on strings; `-eq -ne -lt -le -gt -ge` on integers, of which `-l string` is one; `-ef \
         -nt -ot` on two files, and `-b -c -d -e -f -g -G -h -k -L -O -p -r -s -S -u -w -x` on one.",
        test,
    ),
    Builtin::pure(
        "find",
        Arity::exactly(1),
        "$(find [directory] expression)\nThe entries of a tree for which a `test` expression holds. `{}` stands for \
         the entry; `-name pattern` and `-regex expression` look at its last component.",
        find,
    ),
];

/// The options that the scope's variables set for every glob.
pub fn glob_options(cx: &mut Cx<'_>) -> Result<Options> {
    let mut words_of =
        |name| cx.variable(Symbol::new(name))?.map_or(Ok(Vec::new()), |value| cx.strings(&value));
    let mut options = Options::default();
    words_of("GLOB_OPTIONS")?.iter().for_each(|letters| options.apply(letters));
    options.ignore = words_of("GLOB_IGNORE")?.iter().map(|word| Pattern::new(word)).collect();
    options.allow = words_of("GLOB_ALLOW")?.iter().map(|word| Pattern::new(word)).collect();
    Ok(options)
}

fn options_and_names<'a>(cx: &mut Cx<'_>, args: &'a [Value]) -> Result<(Options, &'a Value)> {
    let mut options = glob_options(cx)?;
    if let [letters, _] = args {
        options.apply(&cx.quoted_string(letters)?);
    }
    Ok((options, &args[args.len() - 1]))
}

fn matches(cx: &mut Cx<'_>, args: &[Value]) -> Result<(Vec<Match>, Options)> {
    let (options, patterns) = options_and_names(cx, args)?;
    let mut found = Vec::new();
    for pattern in cx.strings(patterns)? {
        let expanded = glob::expand(&pattern, cx.cwd(), &options, cx.observer());
        found.extend(expanded.map_err(explain)?);
    }
    Ok((found, options))
}

fn explain(error: glob::Error) -> Error {
    let explained = Error::new(error.to_string());
    match error {
        glob::Error::NoMatch(_) => {
            explained.with_help("the option `i` drops such a pattern, and `n` keeps it")
        }
        _ => explained,
    }
}

fn sorted(mut nodes: Vec<(PathId, bool)>) -> Value {
    nodes.sort_by(|left, right| left.0.cmp_names(right.0));
    Value::array(nodes.into_iter().map(|(path, is_dir)| node(path, is_dir)))
}

fn sorted_matches(cx: &Cx<'_>, found: Vec<Match>) -> Value {
    sorted(found.into_iter().map(|name| (name.path, name.is_dir(cx.observer()))).collect())
}

fn list(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let (found, options) = matches(cx, args)?;
    let entries = found.into_iter().flat_map(|name| glob::list(name, &options, cx.observer()));
    Ok(sorted_matches(cx, entries.collect()))
}

fn subdirs(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let (options, directories) = options_and_names(cx, args)?;
    let found =
        cx.paths(directories)?.into_iter().flat_map(|top| glob::subdirs(top, &options, cx.observer()));
    Ok(sorted(found.map(|path| (path, true)).collect()))
}

fn words(cx: &mut Cx<'_>, value: &Value) -> Result<Vec<Vec<u8>>> {
    Ok(cx.strings(value)?.iter().map(|word| word.to_vec()).collect())
}

fn test(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let expression = words(cx, &args[0])?;
    let mounted = |path| cx.mounted(path).unwrap_or(path);
    Ok(Value::bool(ops::test(&expression, cx.cwd(), cx.observer(), &mounted)?))
}

fn find(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let found = ops::find(&words(cx, &args[0])?, cx.cwd(), cx.observer(), &|pattern| {
        let regex = Regex::cached(pattern).map_err(|error| error.to_string())?;
        Ok(Box::new(move |name| regex.is_match(name)))
    })?;
    Ok(Value::array(found.into_iter().map(|entry| node(entry.path, entry.is_dir))))
}
