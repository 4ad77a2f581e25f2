//! The program under the name `ninja`: Ninja's options, tools and exit codes.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bstr::{BString, ByteSlice};

use super::frontend::Frontend;
use super::ninja::{self, NinjaProject};
use super::options::Options;
use super::print;
use crate::diagnostic::Diagnostic;
use crate::engine::{self, Engine};
use crate::exec::{Cancel, Tokens};
use crate::fs::{Observer, os_string, sys};
use crate::ninja::{NinjaSettings, VERSION, build_directory, tools};
use crate::report::{Color, Echo, Reporter, check_ninja_status};

const USAGE: &str = "\
usage: ninja [options] [targets...]

This is omk, taking the options of Ninja. Those of omk that start with -- work too.

  -C DIR         act in DIR
  -f FILE        read FILE in place of build.ninja
  -j N           run N jobs at once; 0 is no limit
  -k N           stop after N failures; 0 is no limit
  -l N           start no further job while the load average is N or more
  -n             show what would run, and run nothing
  -v, --verbose  show commands in place of descriptions
  --quiet        show only what commands print
  -d MODE        explain, stats, keepdepfile or keeprsp
  -t TOOL        run a tool, with the words that follow; `-t list` names them
  -w FLAG        phonycycle=err or phonycycle=warn
  --version      print the release of Ninja that omk stands in for

OMK_CACHE=on in the environment switches the artifact store on.
";

const DEBUG_MODES: &str = "\
debugging modes:
  stats        print how long each phase took
  explain      say why each command runs
  keepdepfile  leave depfiles in place once they are read
  keeprsp      leave response files in place
";

const WARNING_FLAGS: &str = "\
warning flags:
  phonycycle={err,warn}  a phony statement names itself as an input
";

/// Each job has a thread, so `-j 0` is not quite without a limit.
const UNLIMITED_JOBS: usize = 1024;

#[derive(Default)]
struct Request {
    options: Options,
    settings: NinjaSettings,
    /// A tool's name, and the words after it.
    tool: Option<(Vec<u8>, Vec<Vec<u8>>)>,
    /// All that there is to do is to print this.
    answer: Option<String>,
    /// Ninja ends its help, and most of its lists, with 1.
    answer_code: i32,
}

/// Returns the exit code: that of the last command that failed, or 1 for any other failure.
pub fn run(words: &[Vec<u8>]) -> i32 {
    Request::read(words).and_then(Request::carry_out).unwrap_or_else(|error| {
        super::fail(&error, Color::Auto);
        1
    })
}

/// Ninja's choice: a few more than there are cores, since commands also wait. A pool sets its own limit.
fn usual_jobs() -> usize {
    match sys::cores() {
        cores if Tokens::inherited().is_some() => (4 * cores).max(64),
        cores @ (1 | 2) => cores + 1,
        cores => cores + 2,
    }
}

impl Request {
    fn read(words: &[Vec<u8>]) -> Result<Self, Diagnostic> {
        let mut request = Self::default();
        request.settings.merges_output = true;
        request.options.speaks_as_ninja = true;
        request.options.ninja_file = Some("build.ninja".into());
        let mut words = words.iter().map(Vec::as_slice);
        while let Some(word) = words.next() {
            match word {
                b"--" => request.options.targets.extend(words.by_ref().map(BString::from)),
                b"--version" => request.answer = Some(format!("{VERSION}\n")),
                b"--help" => request.show_help(USAGE),
                b"--verbose" => request.be_verbose(),
                b"--quiet" => request.options.verbosity.set_silent(true),
                [b'-', b'-', ..] => request.options.apply(&[word.to_vec()])?,
                [b'-', letters @ ..] if !letters.is_empty() => request.read_letters(letters, &mut words)?,
                _ => request.options.targets.push(word.into()),
            }
        }
        Ok(request)
    }

    fn show_help(&mut self, text: &str) {
        (self.answer, self.answer_code) = (Some(text.into()), 1);
    }

    fn be_verbose(&mut self) {
        self.settings.verbose = true;
        self.options.verbosity.echo = Echo::Always;
    }

    /// Reads a word like `-vn`, `-j4`, or the `-j` of `-j 4`.
    fn read_letters<'a>(
        &mut self,
        letters: &'a [u8],
        words: &mut impl Iterator<Item = &'a [u8]>,
    ) -> Result<(), Diagnostic> {
        for (position, &letter) in letters.iter().enumerate() {
            match letter {
                b'v' => self.be_verbose(),
                b'n' => self.options.dry_run = true,
                b'h' => self.show_help(USAGE),
                b'C' | b'f' | b'j' | b'k' | b'l' | b'd' | b'w' | b't' => {
                    let value = Some(&letters[position + 1..])
                        .filter(|rest| !rest.is_empty())
                        .or_else(|| words.next());
                    let value = value
                        .ok_or_else(|| Diagnostic::new(format!("-{} needs a value", char::from(letter))))?;
                    if letter == b't' {
                        self.tool = Some((value.to_vec(), words.map(<[u8]>::to_vec).collect()));
                    }
                    return self.set(letter, value);
                }
                _ => {
                    let error = Diagnostic::new(format!("unknown option -{}", [letter].as_bstr()));
                    return Err(error.with_help("`ninja -h` lists the options"));
                }
            }
        }
        Ok(())
    }

    fn set(&mut self, letter: u8, value: &[u8]) -> Result<(), Diagnostic> {
        let invalid =
            || Diagnostic::new(format!("-{} does not take `{}`", char::from(letter), value.as_bstr()));
        let text = value.to_str_lossy();
        let number = || text.parse::<usize>().map_err(|_| invalid());
        match (letter, value) {
            (b'C', _) => self.options.directory = Some(os_string(value.to_vec()).into()),
            (b'f', _) => self.options.ninja_file = Some(os_string(value.to_vec()).into()),
            (b'j', _) => {
                self.options.jobs = Some(Some(number()?).filter(|&jobs| jobs > 0).unwrap_or(UNLIMITED_JOBS))
            }
            (b'k', _) => {
                let limit: isize = text.parse().map_err(|_| invalid())?;
                self.options.keep_going = Some(limit != 1);
                self.options.failure_limit = usize::try_from(limit).ok().filter(|&limit| limit > 0);
            }
            (b'l', _) => {
                let limit: f64 = text.parse().map_err(|_| invalid())?;
                self.settings.load_limit = (limit > 0.0).then_some(limit);
            }
            (b'd', b"explain") => self.options.explain = true,
            (b'd', b"stats") => self.options.timings = true,
            (b'd', b"keepdepfile") => self.settings.keeps_depfiles = true,
            (b'd', b"keeprsp") => self.settings.keeps_response_files = true,
            (b'd', b"list") => self.show_help(DEBUG_MODES),
            (b'w', b"list") => self.show_help(WARNING_FLAGS),
            (b'w', b"phonycycle=warn") => self.settings.refuses_phony_cycles = false,
            (b'w', b"phonycycle=err") => {
                // An earlier run that passed over such a cycle proves nothing.
                (self.settings.refuses_phony_cycles, self.options.no_shortcuts) = (true, true);
            }
            // Ninja still takes these, and no longer acts on them.
            (b'w', b"dupbuild=err" | b"dupbuild=warn" | b"depfilemulti=err" | b"depfilemulti=warn") => {}
            (b't', b"list") => self.answer = Some(tools::list()),
            (b'd', b"nostatcache") | (b't', _) => {}
            _ => return Err(invalid()),
        }
        Ok(())
    }

    fn carry_out(mut self) -> Result<i32, Diagnostic> {
        if let Some(answer) = &self.answer {
            return print(answer).map(|()| self.answer_code);
        } else if let Some((name, words)) = &self.tool {
            return self.use_tool(tools::find(name)?, words);
        }
        check_ninja_status()?;
        self.options.ignores_jobserver = self.options.jobs.is_some();
        self.options.jobs.get_or_insert_with(usual_jobs);
        if let Some(dir) = self.options.directory.as_ref().filter(|_| !self.options.verbosity.silent) {
            // Editors go by this line to find the files that errors name.
            print(format!("ninja: Entering directory `{}'\n", dir.display()))?;
        }
        let last_failure = self.settings.last_failure.clone();
        Ok(match (ninja::build(self.options, self.settings)?, last_failure.load(Ordering::Relaxed)) {
            (0, _) => 0,
            (_, 0) => 1,
            (_, code) => code,
        })
    }

    fn use_tool(&self, tool: &tools::Tool, words: &[Vec<u8>]) -> Result<i32, Diagnostic> {
        let mut arguments = tool.read(words)?;
        arguments.words.splice(..0, self.options.targets.iter().cloned());
        let (text, code) = match tool.run {
            _ if arguments.has(b'h') => (tool.usage().into(), 1),
            tools::Run::Print(run) => (self.call(&arguments, run)?, 0),
            tools::Run::Check(run) => self.call(&arguments, run)?,
            tools::Run::OnLogs(run) => {
                let (root, file) = ninja::locate(&self.options)?;
                if !self.options.dry_run {
                    run(root, build_directory(root, file, &Observer::standalone()), &arguments)?;
                }
                (Vec::new(), 0)
            }
        };
        print(text).map(|()| code)
    }

    fn call<T>(
        &self,
        arguments: &tools::Arguments,
        run: fn(&tools::Call<'_>) -> Result<T, Diagnostic>,
    ) -> Result<T, Diagnostic> {
        let project = NinjaProject::find(
            &Options { skip_commands: true, ..self.options.clone() },
            self.settings.clone(),
        )?;
        let read_only =
            engine::BuildSettings { mode: engine::Mode::SkipCommands, ..engine::BuildSettings::default() };
        let reporter = Arc::new(Reporter::new(self.options.report_settings(project.root)));
        let engine = &Engine::new(project.root, self.options.change, read_only, reporter, Cancel::new());
        engine.set_home(project.home());
        let (rules, dry_run, verbose) = (&project.read(engine)?, self.options.dry_run, self.settings.verbose);
        run(&tools::Call { rules, engine, arguments, dry_run, verbose })
    }
}
