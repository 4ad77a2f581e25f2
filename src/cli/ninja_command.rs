//! The program under the name `ninja`: Ninja's options, tools and exit codes.

use std::sync::Arc;

use bstr::{BString, ByteSlice};

use super::ninja::NinjaProject;
use super::options::Options;
use super::{build, print};
use crate::diagnostic::Diagnostic;
use crate::engine::{self, Engine};
use crate::exec::Cancel;
use crate::fs::os_string;
use crate::ninja::{NinjaSettings, VERSION, tools};
use crate::report::{Color, Echo, Reporter};

const USAGE: &str = "\
usage: ninja [options] [targets...]

This is omk, taking the options of Ninja. Those of omk that start with -- work too.

  -C DIR         act in DIR
  -f FILE        read FILE in place of build.ninja
  -j N           run N jobs at once; 0 is no limit
  -k N           with N other than 1, go on after failures
  -n             show what would run, and run nothing
  -v, --verbose  show commands in place of descriptions
  --quiet        show only what commands print
  -d MODE        explain, stats, keepdepfile or keeprsp
  -t TOOL        run a tool, with the words that follow; `-t list` names them
  -l N, -w FLAG  accepted, and without effect
  --version      print the release of Ninja that omk stands in for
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
}

/// Returns the exit code, which is 1 for any failure.
pub fn run(words: &[Vec<u8>]) -> i32 {
    let outcome = Request::read(words).and_then(Request::carry_out);
    i32::from(outcome.unwrap_or_else(|error| super::fail(&error, Color::Auto)) != 0)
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
                b"--help" => request.answer = Some(USAGE.into()),
                b"--verbose" => request.be_verbose(),
                b"--quiet" => request.options.verbosity.set_silent(true),
                [b'-', b'-', ..] => request.options.apply(&[word.to_vec()])?,
                [b'-', letters @ ..] if !letters.is_empty() => request.read_letters(letters, &mut words)?,
                _ => request.options.targets.push(word.into()),
            }
        }
        Ok(request)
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
                b'h' => self.answer = Some(USAGE.into()),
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
        let number = || value.to_str_lossy().parse::<usize>().map_err(|_| invalid());
        match (letter, value) {
            (b'C', _) => self.options.directory = Some(os_string(value.to_vec()).into()),
            (b'f', _) => self.options.ninja_file = Some(os_string(value.to_vec()).into()),
            (b'j', _) => {
                self.options.jobs = Some(Some(number()?).filter(|&jobs| jobs > 0).unwrap_or(UNLIMITED_JOBS))
            }
            (b'k', _) => self.options.keep_going = Some(number()? != 1),
            (b'd', b"explain") => self.options.explain = true,
            (b'd', b"stats") => self.options.timings = true,
            (b'd', b"keepdepfile") => self.settings.keeps_depfiles = true,
            (b'd', b"keeprsp") => self.settings.keeps_response_files = true,
            (b'd' | b'w', b"list") => self.answer = Some(USAGE.into()),
            (b't', b"list") => self.answer = Some(tools::list()),
            (b'd', b"nostatcache") | (b'l' | b'w' | b't', _) => {}
            _ => return Err(invalid()),
        }
        Ok(())
    }

    fn carry_out(self) -> Result<i32, Diagnostic> {
        if let Some(answer) = &self.answer {
            return print(answer).map(|()| 0);
        } else if let Some((name, words)) = &self.tool {
            return self.use_tool(tools::find(name)?, words).map(|()| 0);
        }
        if let Some(dir) = self.options.directory.as_ref().filter(|_| !self.options.verbosity.silent) {
            // Editors go by this line to find the files that errors name.
            print(format!("ninja: Entering directory `{}'\n", dir.display()))?;
        }
        Ok(build::run_with(&NinjaProject::find(&self.options, self.settings)?, &self.options))
    }

    fn use_tool(&self, tool: &tools::Tool, arguments: &[Vec<u8>]) -> Result<(), Diagnostic> {
        let Some(run) = tool.run else { return Ok(()) };
        let (mut switches, mut words) = (Vec::new(), self.options.targets.clone());
        for word in arguments {
            match word.strip_prefix(b"-") {
                Some(letters) if letters.iter().all(|letter| tool.switches.as_bytes().contains(letter)) => {
                    switches.extend(letters)
                }
                Some(_) => {
                    return Err(Diagnostic::new(format!("this tool has no option {}", word.as_bstr())));
                }
                None => words.push(word.as_slice().into()),
            }
        }
        let project = NinjaProject::find(&self.options, self.settings)?;
        let read_only =
            engine::BuildSettings { mode: engine::Mode::SkipCommands, ..engine::BuildSettings::default() };
        let reporter = Arc::new(Reporter::new(self.options.report_settings(project.root)));
        let engine = &Engine::new(project.root, self.options.change, read_only, reporter, Cancel::new());
        let (rules, dry_run, verbose) = (&project.read(engine)?, self.options.dry_run, self.settings.verbose);
        print(run(&tools::Call { rules, engine, switches, words, dry_run, verbose })?)
    }
}
