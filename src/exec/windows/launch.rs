//! From a command to what the system starts: the file, the command line and the environment.
//!
//! Quoting is left to `std`, which for a batch file escapes all that `cmd.exe` would act on, and refuses line breaks.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::windows::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process;
use std::sync::LazyLock;

use bstr::ByteSlice;
use rustc_hash::FxHashMap;
use tempfile::TempPath;

use super::response::Dialect;
use super::{VERBATIM, quote, variable_key};
use crate::exec::tokens::served_variable;
use crate::exec::{Command, find_program, program_candidates};
use crate::fs::sys::has_program_extension;
use crate::fs::{bytes_of, os_string};

/// `CreateProcess` takes 32,767 characters and `cmd.exe` 8,191, some of which go on starting a batch file.
const LONGEST_LINE: usize = 32_700;
const LONGEST_BATCH_LINE: usize = 8_000;

/// The variables of an environment.
pub struct EnvBlock(Vec<(OsString, OsString)>);

impl EnvBlock {
    pub fn new(vars: &[(&[u8], &[u8])]) -> EnvBlock {
        // Programs that come from Unix may tell `http_proxy` from `HTTP_PROXY`.
        static SPELLINGS: LazyLock<FxHashMap<Vec<u8>, OsString>> = LazyLock::new(|| {
            std::env::vars_os().map(|(name, _)| (variable_key(&bytes_of(&name)).into_owned(), name)).collect()
        });
        let spelled = |name: &[u8]| SPELLINGS.get(name).cloned().unwrap_or_else(|| os_string(name.to_vec()));
        EnvBlock(vars.iter().map(|&(name, value)| (spelled(name), os_string(value.to_vec()))).collect())
    }
}

/// The process to start, and its response file, if any, which must outlive it.
pub fn prepare(file: &Path, command: &Command) -> io::Result<(process::Command, Option<TempPath>)> {
    let (program, mut arguments) = resolve(file, command)?;
    let mut launch = process::Command::new(&program);
    launch
        .current_dir(&command.cwd)
        .env_clear()
        .envs(command.env.block().0.iter().map(|(name, value)| (name, value)));
    if let Some((name, flags)) = served_variable(&command.env) {
        launch.env(name, os_string(flags));
    }
    if let [first, rest] = &command.args[..]
        && first == VERBATIM
    {
        launch.args(arguments.into_iter().map(os_string)).raw_arg(os_string(rest.clone()));
        return Ok((launch, None));
    }
    arguments.extend_from_slice(&command.args);
    if arguments.iter().any(|argument| argument.contains(&0)) {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "an argument holds a NUL byte"));
    }
    let mut response = None;
    if is_too_long(&program, &arguments) {
        let dialect = Dialect::of(&program).ok_or(io::ErrorKind::ArgumentListTooLong)?;
        let (file, short) = dialect.write(&arguments)?;
        (response, arguments) = (Some(file), short);
    }
    launch.args(arguments.into_iter().map(os_string));
    Ok((launch, response))
}

/// The program that runs `file`, which may lack its extension or be a script, and its first arguments.
fn resolve(file: &Path, command: &Command) -> io::Result<(PathBuf, Vec<Vec<u8>>)> {
    // `cmd.exe` would take a slash for an option, and a dot at the end may hide a batch file.
    let file = std::path::absolute(file)?;
    let name = bytes_of(file.as_os_str());
    if has_program_extension(&name) {
        return Ok((file.clone(), Vec::new()));
    }
    if let Some(found) =
        program_candidates(&name).map(|name| PathBuf::from(os_string(name))).find(|path| path.is_file())
    {
        return Ok((found, Vec::new()));
    }
    let mut head = Vec::new();
    std::fs::File::open(&file)?.take(256).read_to_end(&mut head)?;
    if head.starts_with(b"MZ") {
        return Ok((file.clone(), Vec::new()));
    }
    let line = head.strip_prefix(b"#!").and_then(|rest| rest.lines().next());
    let line = line.ok_or_else(|| {
        io::Error::other("not a program for this system; a script must begin with a #! line")
    })?;
    // A Unix path means nothing here, so the interpreter is looked for along the `PATH`.
    let last_part =
        |word: &[u8]| word.rsplit(|byte| br"/\".contains(byte)).next().unwrap_or_default().to_vec();
    let mut words = line.fields().skip_while(|word| last_part(word) == b"env");
    let interpreter =
        words.next().and_then(|word| find_program(&last_part(word), &command.cwd, &command.env));
    let arguments = words.chain([&name[..]]).map(<[u8]>::to_vec).collect();
    Ok((interpreter.ok_or(io::ErrorKind::NotFound)?, arguments))
}

fn is_too_long(program: &Path, arguments: &[Vec<u8>]) -> bool {
    let is_batch =
        program.extension().is_some_and(|end| ["bat", "cmd"].iter().any(|one| end.eq_ignore_ascii_case(one)));
    let mut line = bytes_of(program.as_os_str()).into_owned();
    for argument in arguments {
        // A batch file gets nearly every argument in quotes.
        line.extend_from_slice(if is_batch { b" \"\"" } else { b" " });
        quote::microsoft(argument, &mut line);
    }
    line.chars().map(char::len_utf16).sum::<usize>()
        > if is_batch { LONGEST_BATCH_LINE } else { LONGEST_LINE }
}
