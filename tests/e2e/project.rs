//! A scratch project, and ways to run `omk` in it.

use std::path::Path;
use std::process::Command;

use rustix::process::{Pid, Signal};

use crate::support::process::{Running, poll};
use crate::support::scratch::Scratch;

/// A [`Scratch`] folder for the `omk` that Cargo built.
pub struct Project(Scratch);

impl std::ops::Deref for Project {
    type Target = Scratch;

    fn deref(&self) -> &Scratch {
        &self.0
    }
}

impl Project {
    /// A project of these names and contents. Beside an `OMakefile`, the `OMakeroot` may be left out.
    pub fn new(files: &[(&str, &str)]) -> Project {
        Project::with_tool(Path::new(env!("CARGO_BIN_EXE_omk")), files)
    }

    /// The same with another program as `omk`.
    pub fn with_tool(tool: &Path, files: &[(&str, &str)]) -> Project {
        let scratch = Scratch::new(tool);
        if files.iter().any(|(name, _)| *name == "OMakefile") {
            scratch.write("OMakeroot", ".SUBDIRS: .\n");
        }
        for (name, content) in files {
            scratch.write(name, content);
        }
        Project(scratch)
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        match std::fs::read(self.root.join(name)) {
            Ok(content) => String::from_utf8_lossy(&content).into_owned(),
            Err(error) => panic!("cannot read {name}: {error}"),
        }
    }

    pub fn exists(&self, name: &str) -> bool {
        self.root.join(name).exists()
    }

    /// Runs `omk` to its end.
    #[track_caller]
    pub fn omk(&self, arguments: &[&str]) -> Output {
        run(self.command("omk").args(arguments))
    }

    /// Runs a bash script to its end.
    #[track_caller]
    pub fn sh(&self, script: &str) -> Output {
        run(self.command("bash").args(["-c", script]))
    }

    /// Starts `omk`, which is killed when the result is dropped.
    pub fn spawn(&self, arguments: &[&str]) -> Running {
        Running::start(self.command("omk").args(arguments))
    }
}

#[derive(Debug, PartialEq)]
pub struct Output {
    /// The exit code, or minus the number of a fatal signal.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    /// The standard output of a run that must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert!(self.code == 0, "exit code {}\n{}{}", self.code, self.stdout, self.stderr);
        self.stdout
    }
}

#[track_caller]
pub fn run(command: &mut Command) -> Output {
    Running::start(command).finish()
}

impl Running {
    #[track_caller]
    pub fn finish(mut self) -> Output {
        let (code, stdout, stderr) = (self.wait(), self.stdout(), self.stderr());
        let Some(code) = code else { panic!("timed out\n{stdout}{stderr}") };
        Output { code, stdout, stderr }
    }

    /// Signals the child alone, not its group.
    pub fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.child), signal).unwrap();
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    assert!(poll(|| holds().then_some(())).is_some(), "timed out waiting until {what}");
}

/// Waits until `watcher` has printed `tock TICK`, and has then come to rest. `history` is shown if it never does.
pub fn wait_for_tock(watcher: &Running, tick: usize, history: &[String]) {
    let mark = format!("tock {tick}\n");
    let rests = || {
        watcher
            .stdout()
            .rsplit_once(&mark)
            .is_some_and(|(_, after)| after.ends_with("watching for changes\n"))
    };
    wait_until(&format!("the watcher rests\n{}", history.join("\n")), rests);
}

/// Waits until no process works in `dir` or below it. SIGKILL leaves omk's jobs running.
pub fn wait_for_orphans(dir: &Path) {
    let working_dirs = || {
        std::fs::read_dir("/proc")
            .unwrap()
            .flatten()
            .filter_map(|process| process.path().join("cwd").read_link().ok())
    };
    wait_until("the orphans end", || !working_dirs().any(|cwd| cwd.starts_with(dir)));
}
