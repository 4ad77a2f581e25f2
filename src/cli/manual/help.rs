//! The text of `--help`.

use crate::cli::options::table::{self, GROUPS, Group, Spec};
use crate::cli::options::{Help, UsageError};
use crate::diagnostic::{Diagnostic, near_miss};
use crate::eval::builtins::reference;
use crate::eval::manual;
use crate::syntax::habits;

const WIDTH: usize = 100;
/// Where descriptions start.
const COLUMN: usize = 32;

pub fn text(wish: &Help) -> Result<String, Diagnostic> {
    match wish {
        Help::Usual => Ok(overview(|group| !group.debugging)),
        Help::Debugging => Ok(overview(|group| group.debugging)),
        Help::All => Ok(overview(|_| true)),
        Help::Topic(name) => topic(name),
    }
}

/// The description of an option, a builtin or a name of the standard library.
fn topic(name: &str) -> Result<String, Diagnostic> {
    let registry = crate::rules::registry();
    table::find(name.as_bytes()).map(entry).or_else(|| reference::describe(&registry, name)).ok_or_else(
        || {
            let library = manual::entries().map(|(name, _)| name);
            let builtins = registry.names().chain(library).map(|name| name.bytes());
            let near =
                near_miss(name.as_bytes(), builtins.chain(table::specs().map(|spec| spec.name.as_bytes())));
            let near = near.map(|near| format!("did you mean `{}`?", String::from_utf8_lossy(near)));
            let help = habits::counterpart(name.as_bytes()).map(String::from).or(near);
            UsageError {
                message: format!("`{name}` is no builtin, option or name of the standard library"),
                help,
            }
            .into()
        },
    )
}

/// The usage, and the options of the groups that `wanted` picks.
fn overview(wanted: fn(&Group) -> bool) -> String {
    let mut text = format!("Usage: omk {}\n\n{}\n", super::SYNOPSIS, wrap(super::SUMMARY, 0));
    for group in GROUPS.iter().filter(|group| wanted(group)) {
        text += &format!("\n{}:\n", group.title);
        text.extend(group.specs.iter().map(entry));
    }
    text + "\n" + &wrap(super::NEGATION, 0) + "\n`omk --help NAME` describes a function or a variable.\n"
}

fn entry(spec: &Spec) -> String {
    let usage = format!("  {}", spec.usage());
    match wrap(spec.help, COLUMN) {
        help if help.is_empty() => format!("{usage}\n"),
        help if usage.len() + 2 > COLUMN => format!("{usage}\n{:COLUMN$}{help}\n", ""),
        help => format!("{usage:COLUMN$}{help}\n"),
    }
}

/// Breaks `text`, which starts at column `indent`, into lines that all start there.
fn wrap(text: &str, indent: usize) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if indent + line.len() + word.len() < WIDTH => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join(&format!("\n{:indent$}", ""))
}
