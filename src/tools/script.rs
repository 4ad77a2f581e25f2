//! Spells our command lines for `sh`, where that is sure to mean the same.

use super::among;
use crate::shell::{Endpoint, Pipeline, Redirections, Simple, Word};
use crate::store::quoted;

/// Built-in commands that do what the programs of their names do.
const LIKE_THE_PROGRAM: &str = "cat cp mv rm rmdir mkdir chmod true false";

/// The other commands that run inside omk.
const OUR_OWN: &str =
    "echo pwd exit cd ln-or-cp test [ find which where rehash dirs history jobs fg bg stop wait kill";

/// Whether `name` runs inside omk, and so is no program.
pub fn is_builtin(name: &[u8]) -> bool {
    among(name, LIKE_THE_PROGRAM) || among(name, OUR_OWN) || cfg!(windows) && name == b"grep"
}

fn word(word: &Word) -> Option<Vec<u8>> {
    (!word.is_pattern()).then(|| quoted(&word.argument()))
}

pub fn spell(pipeline: &Pipeline) -> Option<Vec<u8>> {
    let joined = |parts: &[Pipeline], operator: &str| {
        let parts: Option<Vec<_>> = parts.iter().map(spell).collect();
        Some([b"{ ", &bstr::join(operator, parts?)[..], b"; }"].concat())
    };
    match pipeline {
        Pipeline::Background(_) => None,
        Pipeline::Sequence(parts) => joined(parts, "; "),
        Pipeline::Or(parts) => joined(parts, " || "),
        Pipeline::And(parts) => joined(parts, " && "),
        Pipeline::Pipe(stages) => {
            let stage = |stage: &crate::shell::Stage| {
                Some(
                    [
                        &b"{ "[..],
                        &spell(&stage.command)?,
                        if stage.pipes_errors { b"; } 2>&1" } else { b"; }" },
                    ]
                    .concat(),
                )
            };
            let pipe = bstr::join(" | ", stages.iter().map(stage).collect::<Option<Vec<_>>>()?);
            // Our pipes fail when any stage does, which plain `sh` has no way to say.
            Some([b"bash -o pipefail -c ", &quoted(&pipe)[..]].concat())
        }
        Pipeline::Group(inner, redirections) => {
            Some([&b"( "[..], &spell(inner)?, b" )", &redirected(redirections)?].concat())
        }
        Pipeline::Simple(simple) => Some([command(simple)?, redirected(&simple.redirections)?].concat()),
    }
}

fn command(simple: &Simple) -> Option<Vec<u8>> {
    let argv = simple.argv()?;
    match simple.alias_name().filter(|name| is_builtin(name)) {
        // The `echo` of some shells rewrites backslashes.
        Some(b"echo") if !argv.get(1).is_some_and(|first| first.starts_with(b"-")) => {
            Some([b"printf '%s\\n' ", &quoted(&argv[1..].join(&b' '))[..]].concat())
        }
        Some(name) if !among(name, LIKE_THE_PROGRAM) => None,
        _ => {
            // `env` also keeps the shell from taking a program for one of its own commands.
            let variables =
                simple.variables.iter().map(|(name, value)| quoted(&[name, &b"="[..], value].concat()));
            let words =
                [b"env".to_vec()].into_iter().chain(variables).chain(argv.iter().map(|word| quoted(word)));
            (!argv[0].contains(&b'=')).then(|| bstr::join(" ", words))
        }
    }
}

fn redirected(redirections: &Redirections) -> Option<Vec<u8>> {
    let file = |endpoint: &Endpoint| if let Endpoint::File(name) = endpoint { word(name) } else { None };
    let mut text = Vec::new();
    if let Some(input) = &redirections.input {
        text.extend([b" < ", &file(input)?[..]].concat());
    }
    if let Some(output) = &redirections.output {
        text.extend(if output.appends { " >> " } else { " > " }.bytes());
        text.extend(file(&output.to)?);
        text.extend(if output.with_errors { " 2>&1" } else { "" }.bytes());
    }
    Some(text)
}
