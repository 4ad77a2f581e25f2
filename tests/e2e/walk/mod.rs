//! A seeded walk over a real project and one warm store: edits, undoings, renames, branch switches, kills and a lost
//! database, with any number of jobs, with and without shortcuts and watch mode.
//!
//! After each step the outputs equal those of a clean build with the store off, and a second run does nothing.
//! `OMK_WALK_STEPS` and `OMK_WALK_SEED` make the walk longer or another, and `OMK_WALK_TOOL` names another omk.

mod tree;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use libtest_mimic::Trial;
use rustix::process::Signal;

use crate::project::{Project, wait_for_orphans, wait_for_tock};
use crate::support::find_program;
use crate::support::process::Running;
use tree::{Files, Tree};

pub fn tests() -> Vec<Trial> {
    tests![
        builds_equal_clean_ones: "git" "gcc" "ocamlopt" "ocamlyacc",
        builds_behind_wrappers_equal_clean_ones: "git" "gcc" "ocamlopt" "ocamlyacc",
    ]
}

const STEPS_PER_PROJECT: usize = 250;

/// Each new tree costs a clean build.
const MOST_TREES: usize = 40;

const COMPILERS: [&str; 8] =
    ["gcc", "ar", "ocamlc", "ocamlc.opt", "ocamlopt", "ocamlopt.opt", "ocamldep", "ocamldep.opt"];

/// One state of the sources, which is also a git tag.
struct Revision {
    tree: Tree,
    /// What a clean build makes, if it succeeds.
    outputs: Option<BTreeMap<String, Vec<u8>>>,
}

struct Walk {
    project: Project,
    random: Rng,
    revisions: Vec<Revision>,
    at: usize,
    /// The sources as they are in `walk`.
    files: Files,
    history: Vec<String>,
    ticks: usize,
}

impl Walk {
    fn new(seed: u64, wrapped: bool) -> Walk {
        let project = match std::env::var_os("OMK_WALK_TOOL") {
            Some(tool) => Project::with_tool(Path::new(&tool), &[]),
            None => Project::new(&[]),
        };
        for name in COMPILERS.into_iter().filter(|_| wrapped) {
            let Some(real) = find_program(name) else { continue };
            project.write(project.bin.join(name), format!("#!/bin/sh\nexec {} \"$@\"\n", real.display()));
            project.sh(&format!("chmod +x {}", project.bin.join(name).display())).ok();
        }
        project.sh("git init -q clean").ok();
        let (random, history) = (Rng::with_seed(seed), vec![format!("seed {seed}")]);
        let mut walk =
            Walk { project, random, revisions: Vec::new(), at: 0, files: Files::new(), history, ticks: 0 };
        walk.add_revision(Tree::first());
        walk.project.sh("git -C clean worktree add -q --detach ../walk r0").ok();
        walk.files = Tree::first().files();
        walk
    }

    /// Commits `tree`, and builds it from nothing.
    fn add_revision(&mut self, tree: Tree) -> usize {
        let number = self.revisions.len();
        self.project.sh("cd clean && git rm -qrf --ignore-unmatch . && git clean -qxfd").ok();
        for (name, text) in tree.files() {
            self.project.write(format!("clean/{name}"), text);
        }
        let commit =
            "git add -A && git -c user.name=t -c user.email=t@example.org commit -q --allow-empty -m tree";
        self.project.sh(&format!("cd clean && {commit} && git tag r{number}")).ok();
        let build = self.project.sh("cd clean && omk -s --cache=off && ./main");
        assert_eq!(tree.sum(), build.stdout.parse().ok(), "{}\n{}", build.stderr, self.history.join("\n"));
        let made = self.project.sh("cd clean && git ls-files -o | grep -v '^.omakedb'").stdout;
        let read = |name: &str| {
            (name.to_owned(), std::fs::read(self.project.root.join("clean").join(name)).unwrap())
        };
        let outputs = (build.code == 0).then(|| made.lines().map(read).collect());
        self.revisions.push(Revision { tree, outputs });
        number
    }

    /// By rename, so that a watcher never sees half of it.
    fn save(&self, name: &str, text: &str) {
        self.project.write("draft", text);
        std::fs::rename(self.project.root.join("draft"), self.project.root.join("walk").join(name)).unwrap();
    }

    /// Goes to a new tree or back to an earlier one, by hand or with git.
    fn change_sources(&mut self) {
        if self.revisions.len() < MOST_TREES && self.random.u8(..3) == 0 || self.revisions.len() < 4 {
            let mut tree = self.revisions[self.at].tree.clone();
            (0..self.random.u8(1..4)).for_each(|_| tree.change(&mut self.random));
            self.at = self.add_revision(tree);
        } else {
            self.at = self.random.usize(..self.revisions.len());
        }
        let (at, files) = (self.at, self.revisions[self.at].tree.files());
        let by_hand = self.random.bool();
        self.history.push(format!("go to r{at}, by hand: {by_hand}"));
        if by_hand {
            for gone in self.files.keys().filter(|name| !files.contains_key(*name)) {
                std::fs::remove_file(self.project.root.join("walk").join(gone)).unwrap();
            }
            for (name, text) in files.iter().filter(|(name, text)| self.files.get(*name) != Some(text)) {
                self.save(name, text);
            }
            self.project.sh(&format!("git -C walk reset -q r{at}")).ok();
        } else {
            self.project.sh(&format!("git -C walk checkout -qf r{at}")).ok();
        }
        self.files = files;
    }

    fn jobs(&mut self) -> &'static str {
        self.random.choice(["-j1", "-j2", "-j8"]).unwrap()
    }

    fn kill_a_build(&mut self) {
        let (jobs, signal) = (self.jobs(), self.random.choice([Signal::KILL, Signal::TERM]).unwrap());
        self.history.push(format!("kill {jobs} with {signal:?}"));
        let build = self.project.spawn(&["-C", "walk", jobs]);
        std::thread::sleep(Duration::from_millis(self.random.u64(10..200)));
        build.signal(signal);
        build.finish();
        wait_for_orphans(&self.project.root);
        // Nobody has noted what the orphans wrote. That takes a build that still has their rules.
        if signal == Signal::KILL {
            self.build();
        }
    }

    fn build(&mut self) {
        let mut arguments = vec!["-C", "walk", self.jobs()];
        if self.random.u8(..4) == 0 {
            arguments.push("--no-shortcuts");
        }
        self.history.push(format!("omk {}", arguments.join(" ")));
        let output = self.project.omk(&arguments);
        let context = format!("{}{}\n{}", output.stdout, output.stderr, self.history.join("\n"));
        assert_eq!(output.code == 0, self.revisions[self.at].outputs.is_some(), "{context}");
        self.check_outputs();
        if output.code == 0 {
            let again = self.project.omk(&["-C", "walk", "--explain"]).ok();
            assert!(again.contains("0 run, 0 restored"), "a second run had work: {again}\n{context}");
        }
    }

    fn check_outputs(&self) {
        for (name, content) in self.revisions[self.at].outputs.iter().flatten() {
            let found = std::fs::read(self.project.root.join("walk").join(name)).ok();
            assert!(found.as_ref() == Some(content), "{name} is stale\n{}", self.history.join("\n"));
        }
    }

    /// Events come in order, so once the watcher has answered a later edit it has seen the earlier ones.
    fn await_watcher(&mut self, watcher: &Running) {
        self.ticks += 1;
        self.save("tick", &format!("{}\n", self.ticks));
        wait_for_tock(watcher, self.ticks, &self.history);
    }

    fn watch(&mut self, steps: usize) {
        let jobs = self.jobs();
        self.history.push(format!("watch {jobs}"));
        let watcher = self.project.spawn(&["-C", "walk", "-P", jobs, ".DEFAULT", "tock"]);
        self.await_watcher(&watcher);
        for _ in 0..steps {
            self.change_sources();
            self.await_watcher(&watcher);
            self.history.push(watcher.stderr().lines().rev().take(8).collect::<Vec<_>>().join(" | "));
            self.check_outputs();
        }
        watcher.signal(Signal::TERM);
        watcher.finish();
    }

    /// Returns how many steps it took.
    fn step(&mut self) -> usize {
        match self.random.u8(..20) {
            0 => {
                self.watch(3);
                self.build();
                return 4;
            }
            1 => {
                self.history.push("git clean".into());
                self.project.sh("git -C walk clean -qxfd").ok();
            }
            2 | 3 => {
                self.history.push("lose the database".into());
                self.project.sh("rm -f walk/.omakedb").ok();
                if self.random.bool() {
                    self.change_sources();
                }
            }
            4 | 5 => {
                self.change_sources();
                self.kill_a_build();
                if self.random.bool() {
                    self.change_sources();
                }
            }
            _ => self.change_sources(),
        }
        self.build();
        1
    }
}

fn walk(usual_steps: usize, wrapped: bool) {
    let setting =
        |name, usual: usize| std::env::var(name).map_or(usual, |text: String| text.parse().unwrap());
    let (mut left, first_seed) = (setting("OMK_WALK_STEPS", usual_steps), setting("OMK_WALK_SEED", 1));
    for seed in first_seed.. {
        if left == 0 {
            break;
        }
        let mut walk = Walk::new(seed as u64, wrapped);
        let end = left.saturating_sub(STEPS_PER_PROJECT);
        while left > end {
            left = left.saturating_sub(walk.step());
        }
    }
}

fn builds_equal_clean_ones() {
    walk(40, false);
}

fn builds_behind_wrappers_equal_clean_ones() {
    walk(16, true);
}
