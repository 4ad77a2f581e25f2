//! One test for each `.case` file under `tests/cases`, whose README gives the format.

mod support;

use std::path::{Path, PathBuf};

use libtest_mimic::{Arguments, Failed, Trial};
use support::process::Running;
use support::scratch::Scratch;

fn main() {
    let other_tool = std::env::var("CASES_TOOL").ok();
    let under_wine = support::windows_build();
    let tool = match &other_tool {
        Some(name) => support::find_program(name).expect("CASES_TOOL names no program"),
        None => under_wine.clone().unwrap_or_else(|| PathBuf::from(env!("CARGO_BIN_EXE_omk"))),
    };
    let top = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases");
    let mut trials = Vec::new();
    for path in if under_wine.is_some() { portable_case_files(&top) } else { case_files(&top) } {
        let case = Case::parse(&std::fs::read_to_string(&path).unwrap());
        let lacks_ocaml_5 =
            path.starts_with(top.join("ocaml5")) && std::env::var_os("CASES_OCAML5").is_none();
        if !(lacks_ocaml_5 || case.differs && other_tool.as_deref() == Some("omake")) {
            let name = path.strip_prefix(&top).unwrap().with_extension("");
            trials.push(case.into_trial(name.display().to_string(), tool.clone()));
        }
    }
    trials.sort_by(|a, b| a.name().cmp(b.name()));
    libtest_mimic::run(&Arguments::from_args(), trials).exit()
}

fn case_files(dir: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(dir).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            found.extend(case_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "case") {
            found.push(path);
        }
    }
    found
}

/// The cases that hold on Windows too.
fn portable_case_files(top: &Path) -> Vec<PathBuf> {
    let list = std::fs::read_to_string(top.join("windows.txt")).unwrap();
    list.lines().filter(|line| !line.starts_with('#')).map(|name| top.join(format!("{name}.case"))).collect()
}

#[derive(Default)]
struct Case {
    needs: Vec<String>,
    differs: bool,
    steps: Vec<Step>,
    /// Names and contents.
    files: Vec<(String, String)>,
}

struct Step {
    command: String,
    expected: Vec<String>,
}

impl Case {
    fn parse(text: &str) -> Case {
        let mut case = Case::default();
        for line in text.lines() {
            if let Some(name) = line.strip_prefix("-- ").and_then(|rest| rest.strip_suffix(" --")) {
                case.files.push((name.to_owned(), String::new()));
            } else if let Some((_, content)) = case.files.last_mut() {
                content.extend([line, "\n"]);
            } else if let Some(command) = line.strip_prefix("$ ") {
                case.steps.push(Step { command: command.to_owned(), expected: Vec::new() });
            } else if let Some(step) = case.steps.last_mut() {
                step.expected.push(line.to_owned());
            } else if let Some(programs) = line.strip_prefix("Needs:") {
                case.needs.extend(programs.split_whitespace().map(str::to_owned));
            } else {
                case.differs |= line.starts_with("Differs from OMake:");
            }
        }
        case
    }

    fn into_trial(mut self, name: String, tool: PathBuf) -> Trial {
        let needs = std::mem::take(&mut self.needs);
        let needs: Vec<&str> = needs.iter().map(String::as_str).collect();
        support::trial(name, &needs, move || self.play(&tool))
    }

    fn play(&self, tool: &Path) -> Result<(), Failed> {
        if self.steps.is_empty() {
            return Err("the case has no `$ command` line".into());
        }
        let scratch = Scratch::new(tool);
        for (name, content) in &self.files {
            scratch.write(name, content);
        }
        self.steps.iter().try_for_each(|step| step.play(&scratch))
    }
}

impl Step {
    fn play(&self, scratch: &Scratch) -> Result<(), Failed> {
        let mut shell = Running::start(scratch.command("bash").args(["-c", &self.command]));
        let ending = match shell.wait() {
            Some(0) => String::new(),
            Some(code) => format!("[exit {code}]"),
            None => "[timed out]".to_owned(),
        };
        let output = portable(&shell.stdout()).replace(scratch.root.to_str().unwrap(), "$ROOT");
        let seen = tidy(output.lines().filter(|line| !is_status(line)).chain([ending.as_str()]));
        let expected = portable(&tidy(self.expected.iter().map(String::as_str)));
        if seen == expected {
            return Ok(());
        }
        let (command, stderr) = (&self.command, shell.stderr());
        Err(format!("$ {command}\n--- expected\n{expected}\n--- seen\n{seen}\n--- standard error\n{stderr}")
            .into())
    }
}

/// Under Wine, without the drive that stands for `/`, and with both slashes alike.
fn portable(text: &str) -> String {
    if support::windows_build().is_some() {
        text.replace('\\', "/").replace("Z:/", "/")
    } else {
        text.to_owned()
    }
}

fn is_status(line: &str) -> bool {
    let ends_word = |rest: &str| !rest.starts_with(|next: char| next.is_alphanumeric() || next == '_');
    ["*** omk", "*** omake"].iter().any(|start| line.strip_prefix(start).is_some_and(ends_word))
        || ["--- Checking", "--- Determining", "--- Testing"].iter().any(|start| line.starts_with(start))
}

/// The lines without trailing white space, and without empty ones at the end.
fn tidy<'a>(lines: impl Iterator<Item = &'a str>) -> String {
    lines.map(str::trim_end).collect::<Vec<_>>().join("\n").trim_end().to_owned()
}
