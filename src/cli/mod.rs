//! The option table, and the flows: build, watch, shell and queries.

mod build;
mod cache;
mod clean;
mod editor;
mod frontend;
mod install;
mod manual;
mod ninja;
mod ninja_command;
mod options;
mod osh;
mod project;
mod query;
mod run;
mod watch;

use std::ffi::OsString;
use std::path::Path;

use options::{Mode, Options, UsageError};

use crate::diagnostic::Diagnostic;
use crate::exec::{Stream, Trace};
use crate::report::{Color, print_diagnostic};

/// Runs the command, and ends the process.
pub fn main() -> ! {
    crate::exec::serve_as_keeper_if_asked();
    let code = run();
    // Nobody is left to tell if this fails.
    let _ = std::io::Write::flush(&mut std::io::stdout());
    crate::exec::exit(code)
}

fn run() -> i32 {
    let mut arguments = std::env::args_os();
    let program = arguments.next().unwrap_or_default();
    let words: Vec<Vec<u8>> = arguments.map(OsString::into_encoded_bytes).collect();
    let mode = match Path::new(&program).file_stem().and_then(|name| name.to_str()) {
        Some("ninja") => return ninja_command::run(&words),
        Some("osh") => Mode::Shell,
        _ => Mode::Build,
    };
    match read_options(mode, &words) {
        Ok(options) => dispatch(&options),
        Err(error) => fail(&error.into(), Color::Auto),
    }
}

fn read_options(mode: Mode, words: &[Vec<u8>]) -> Result<Options, UsageError> {
    let mut options = Options { mode, ..Options::default() };
    options.tools.relocatable =
        std::env::var_os("OMK_RELOCATABLE").is_some_and(|value| !value.is_empty() && value != "0");
    if let Some(flags) = std::env::var_os("OMAKEFLAGS") {
        options
            .apply_line(flags.as_encoded_bytes())
            .map_err(|error| UsageError { message: format!("in OMAKEFLAGS: {}", error.message), ..error })?;
    }
    options.apply(words)?;
    Ok(options)
}

fn dispatch(options: &Options) -> i32 {
    let outcome = match &options.mode {
        _ if options.audit && !Trace::is_supported() => Err(Diagnostic::new("`--audit` works only on Linux")),
        Mode::Build | Mode::Query(_) | Mode::Inspect(_) | Mode::Clean(_) => {
            return if options.ninja_file.is_some() { ninja::run(options) } else { build::run(options) };
        }
        Mode::Cache(command) => return cache::run(*command, options),
        Mode::Shell => return osh::run(options),
        #[cfg(feature = "lsp")]
        Mode::LanguageServer => crate::lsp::serve(),
        #[cfg(not(feature = "lsp"))]
        Mode::LanguageServer => Err(Diagnostic::new("this omk was built without the feature `lsp`")),
        Mode::Install => install::run(options),
        Mode::Help(wish) => manual::help::text(wish).and_then(print),
        Mode::Version => print(manual::version()),
        Mode::Completions(shell) => print(manual::completions::script(*shell)),
        Mode::ManPage => print(manual::man::page()),
    };
    outcome.map_or_else(|error| fail(&error, options.color), |()| 0)
}

/// Prints `error` and returns its exit code.
fn fail(error: &Diagnostic, color: Color) -> i32 {
    print_diagnostic(error, color);
    error.exit_code
}

fn print(text: impl AsRef<[u8]>) -> Result<(), Diagnostic> {
    print_to(&Stream::Stdout, text)
}

/// A reader that has seen enough, as in `omk --help | head`, is no error.
fn print_to(stream: &Stream, text: impl AsRef<[u8]>) -> Result<(), Diagnostic> {
    match stream.write_bytes(text.as_ref()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Diagnostic::new(format!("cannot write the answer: {error}")))
        }
        _ => Ok(()),
    }
}
