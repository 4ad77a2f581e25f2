//! Ninja's `-t` tools, with the output that Ninja's have, since generators and scripts read it.
//!
//! Generators call them in the middle of a build, so none takes the project's lock or writes to `.omakedb`.

mod arguments;
mod clean;
mod compdb;
mod inputs;
mod listings;
mod logged;

pub use arguments::Arguments;
use arguments::Flag;
use bstr::ByteSlice;

use super::client::Rules;
use super::lexer::Result;
use crate::diagnostic::{Diagnostic, near_miss};
use crate::engine::Engine;
use crate::fs::PathId;

/// One use of a tool.
pub struct Call<'a> {
    pub rules: &'a Rules,
    /// It only reads its database.
    pub engine: &'a Engine,
    pub arguments: &'a Arguments,
    pub dry_run: bool,
    pub verbose: bool,
}

/// What is to be printed, and the exit code.
type Verdict = (Vec<u8>, i32);

pub enum Run {
    /// Gives what is to be printed.
    Print(fn(&Call<'_>) -> Result<Vec<u8>>),
    /// Gives an exit code as well.
    Check(fn(&Call<'_>) -> Result<Verdict>),
    /// Needs only the root and the directory of the logs, and so works while the Ninja file is being written.
    OnLogs(fn(PathId, PathId, &Arguments) -> Result<()>),
}

pub struct Tool {
    name: &'static str,
    operands: &'static str,
    purpose: &'static str,
    flags: &'static [Flag],
    pub run: Run,
}

const fn tool(name: &'static str, operands: &'static str, purpose: &'static str, run: Run) -> Tool {
    Tool { name, operands, purpose, flags: &[], run }
}

const EXPAND: Flag = Flag::new(b'x', "put the text of response files into the commands");
const ZERO: Flag = Flag::new(b'0', "end each line with a zero byte").long("print0");

static TOOLS: [Tool; 15] = [
    Tool {
        flags: &[Flag::new(b'g', "also what generators made"), Flag::new(b'r', "the words name rules")],
        ..tool("clean", "[targets]", "remove built files", Run::Print(clean::clean))
    },
    tool("cleandead", "", "remove files that are no longer built", Run::Print(clean::dead)),
    Tool {
        flags: &[Flag::new(b's', "only the last command for each target")],
        ..tool(
            "commands",
            "[targets]",
            "list the commands that build targets",
            Run::Print(listings::commands),
        )
    },
    Tool {
        flags: &[EXPAND],
        ..tool("compdb", "[rules]", "print a compilation database", Run::Print(compdb::of_rules))
    },
    Tool {
        flags: &[EXPAND],
        ..tool("compdb-targets", "targets", "the same for some targets", Run::Print(compdb::of_targets))
    },
    tool("deps", "[targets]", "show what commands said that they read", Run::Print(logged::deps)),
    tool("graph", "[targets]", "print the graph for Graphviz", Run::Print(listings::graph)),
    Tool {
        flags: &[
            ZERO,
            Flag::new(b'E', "do not quote names").long("no-shell-escape"),
            Flag::new(b'd', "each file after its own inputs, not by name").long("dependency-order"),
        ],
        ..tool("inputs", "[targets]", "list all that targets are made of", Run::Print(inputs::together))
    },
    tool("missingdeps", "[targets]", "find undeclared uses of generated files", Run::Check(logged::missing)),
    Tool {
        flags: &[ZERO, Flag::new(b'd', "what to put in place of the tab").long("delimiter").with_value()],
        ..tool("multi-inputs", "[targets]", "list the inputs of each target", Run::Print(inputs::by_target))
    },
    tool("query", "targets", "show a path's inputs and outputs", Run::Print(listings::query)),
    tool("recompact", "", "drop what is outdated from the logs", Run::Print(logged::recompact)),
    tool("restat", "[outputs]", "note the outputs' times in the log", Run::OnLogs(logged::restat)),
    Tool {
        flags: &[Flag::new(b'd', "with their descriptions")],
        ..tool("rules", "", "list the rules", Run::Print(listings::rules))
    },
    tool("targets", "[depth N | rule NAME | all]", "list targets", Run::Print(listings::targets)),
];

pub fn find(name: &[u8]) -> Result<&'static Tool> {
    TOOLS.iter().find(|tool| tool.name.as_bytes() == name).ok_or_else(|| {
        let likely = near_miss(name, TOOLS.iter().map(|tool| tool.name));
        Diagnostic::new(format!("unknown tool `{}`", name.as_bstr()))
            .with_help(likely.map_or("`-t list` names them".into(), |name| format!("did you mean `{name}`?")))
    })
}

pub fn list() -> String {
    let lines: String = TOOLS.iter().map(|tool| format!("{:>14}  {}\n", tool.name, tool.purpose)).collect();
    format!("ninja subtools:\n{lines}")
}

/// Appends a line that is made of `parts`.
fn line(out: &mut Vec<u8>, parts: &[&[u8]]) {
    parts.iter().for_each(|part| out.extend_from_slice(part));
    out.push(b'\n');
}
