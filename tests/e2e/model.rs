//! Random graphs, edits, failures and kills, with and without watch mode, against a model of a clean build.
//!
//! `OMK_MODEL_STEPS` and `OMK_MODEL_SEED` make the walk longer or another.

use std::collections::BTreeSet;

use fastrand::Rng;
use libtest_mimic::Trial;
use rustix::process::Signal;

use crate::project::{Project, wait_for_orphans, wait_for_tock};
use crate::support::process::Running;

pub fn tests() -> Vec<Trial> {
    tests![builds_match_the_model]
}

const RULES: usize = 8;
const HEADERS: usize = 3;
const STEPS_PER_PROJECT: usize = 40;

/// A source with this number makes its rule fail.
const POISON: u32 = 9;

const SCAN: &str = r#"read -r number uses < "$2"; echo "$1: $uses""#;

/// Writes the sum of its inputs modulo 3, so that many edits are cut off early. It leaves half an output first.
const MAKE: &str = r#"out=$1 sum=$2; shift 2
echo "$out" >> log
echo half > "$out"
read -r number uses < "$1"
[ "$number" = 9 ] && exit 1
if [ -e "kill-$out" ]; then read -r signal < "kill-$out"; rm "kill-$out"; kill "-$signal" $PPID; exit 1; fi
for file in "$@" $uses; do read -r number rest < "$file"; sum=$((sum + number)); done
echo $((sum % 3)) > "$out"
"#;

#[derive(Clone, Default, PartialEq, Debug)]
struct Rule {
    salt: u32,
    declared: BTreeSet<usize>,
    /// The source's own number, and the rules and headers that it names for the scanner.
    number: u32,
    scanned: BTreeSet<usize>,
    headers: BTreeSet<usize>,
}

/// All that a rule's result follows from: the rule, and its inputs' numbers.
type Signature = (Rule, Vec<u32>);

#[derive(Clone, PartialEq, Debug)]
enum Expected {
    Built(u32, Signature),
    Fails,
    Blocked,
}

struct Model {
    project: Project,
    random: Rng,
    rules: Vec<Rule>,
    headers: Vec<u32>,
    /// For each rule that omk is sure to know as current: as of which signature.
    recorded: Vec<Option<Signature>>,
    history: Vec<String>,
    ticks: usize,
}

fn names(prefix: &str, indexes: &BTreeSet<usize>) -> String {
    indexes.iter().map(|index| format!(" {prefix}{index}")).collect()
}

impl Model {
    fn new(seed: u64) -> Model {
        let project =
            Project::new(&[("OMakefile", ""), ("scan.sh", SCAN), ("make.sh", MAKE), ("tick", "0\n")]);
        let (rules, headers, recorded) = (vec![Rule::default(); RULES], vec![0; HEADERS], vec![None; RULES]);
        let history = vec![format!("seed {seed}")];
        let mut model =
            Model { project, random: Rng::with_seed(seed), rules, headers, recorded, history, ticks: 0 };
        for index in 0..RULES {
            model.rules[index].declared = model.some_below(index);
            model.rewrite_source(index);
        }
        (0..HEADERS).for_each(|index| model.save(&format!("h{index}"), "0\n".into()));
        model.write_rules();
        model
    }

    fn some_below(&mut self, limit: usize) -> BTreeSet<usize> {
        (0..limit).filter(|_| self.random.u8(..4) == 0).collect()
    }

    /// By rename, so that a watcher never sees half of it.
    fn save(&self, name: &str, text: String) {
        self.project.write("draft", text);
        std::fs::rename(self.project.root.join("draft"), self.project.root.join(name)).unwrap();
    }

    fn write_rules(&self) {
        let rule = |(index, rule): (usize, &Rule)| {
            let (salt, declared) = (rule.salt, names("n", &rule.declared));
            format!(
                ".SCANNER: scan-{index}: s{index}\n    sh scan.sh n{index} $<\n\
                 n{index}: s{index}{declared} :scanner: scan-{index}\n    sh make.sh $@ {salt} $+\n.DEFAULT: n{index}\n"
            )
        };
        let rules: String = self.rules.iter().enumerate().map(rule).collect();
        self.save("OMakefile", rules + "tock: tick\n    cp $< $@\n    sed 's/^/tock /' $@\n.DEFAULT: tock\n");
    }

    fn rewrite_source(&mut self, index: usize) {
        (self.rules[index].scanned, self.rules[index].headers) =
            (self.some_below(index), self.some_below(HEADERS));
        self.write_source(index);
    }

    fn write_source(&self, index: usize) {
        let Rule { number, scanned, headers, .. } = &self.rules[index];
        self.save(&format!("s{index}"), format!("{number}{}{}\n", names("n", scanned), names("h", headers)));
    }

    fn edit(&mut self) {
        let (index, number) = (self.random.usize(..RULES), self.random.u32(..4));
        let (kind, output) = (self.random.u8(..12), self.project.root.join(format!("n{index}")));
        self.history.push(format!("edit {kind} of {index} with {number}"));
        match kind {
            0..=2 => {
                let poisoned = self.rules.iter().position(|rule| rule.number == POISON);
                let index = poisoned.unwrap_or(index);
                self.rules[index].number = if poisoned.is_none() && number == 0 { POISON } else { number };
                self.write_source(index);
            }
            3 => self.rewrite_source(index),
            4 => self.write_source(index),
            5 | 6 => {
                self.headers[index % HEADERS] = number;
                self.save(&format!("h{}", index % HEADERS), format!("{number}\n"));
            }
            7 => {
                self.rules[index].salt = number;
                self.write_rules();
            }
            8 => {
                self.rules[index].declared = self.some_below(index);
                self.write_rules();
            }
            9 if std::fs::remove_file(output).is_ok() => self.recorded[index] = None,
            10 => {
                self.save(&format!("n{index}"), "scribble\n".into());
                self.recorded[index] = None;
            }
            _ => {}
        }
    }

    fn expected(&self) -> Vec<Expected> {
        let mut expected: Vec<Expected> = Vec::new();
        for rule in &self.rules {
            let number_of =
                |&index: &usize| if let Expected::Built(sum, _) = expected[index] { Some(sum) } else { None };
            let built: Option<Vec<u32>> = rule.declared.iter().chain(&rule.scanned).map(number_of).collect();
            expected.push(match built {
                None => Expected::Blocked,
                Some(_) if rule.number == POISON => Expected::Fails,
                Some(mut inputs) => {
                    inputs.extend(rule.headers.iter().map(|&header| self.headers[header]));
                    let sum = (rule.salt + rule.number + inputs.iter().sum::<u32>()) % 3;
                    Expected::Built(sum, (rule.clone(), inputs))
                }
            });
        }
        expected
    }

    /// Checks the rules that have run. If `complete`, all that can be built must have been.
    fn check(&mut self, complete: bool, killed: bool) {
        let (expected, history) = (self.expected(), self.history.join("\n"));
        let log = std::fs::read_to_string(self.project.root.join("log")).unwrap_or_default();
        self.project.write("log", "");
        for index in log.lines().map(|name| name[1..].parse::<usize>().unwrap()) {
            let signature = match &expected[index] {
                Expected::Built(_, signature) => Some(signature.clone()),
                Expected::Fails => None,
                Expected::Blocked => panic!("n{index} ran although it is blocked\n{history}"),
            };
            assert!(
                signature.is_none() || self.recorded[index] != signature,
                "n{index} ran needlessly\n{history}"
            );
            self.recorded[index] = signature.filter(|_| !killed);
        }
        for (index, expected) in expected.iter().enumerate().filter(|_| complete) {
            if let Expected::Built(sum, _) = expected {
                assert_eq!(
                    self.project.read(&format!("n{index}")),
                    format!("{sum}\n"),
                    "n{index} is stale\n{history}"
                );
            }
        }
    }

    fn build(&mut self) {
        let jobs = format!("-j{}", self.random.usize(1..5));
        let keep_going = self.random.bool();
        let victim = self.project.root.join(format!("kill-n{}", self.random.usize(..RULES)));
        if self.random.u8(..3) == 0 {
            std::fs::write(&victim, if self.random.bool() { "KILL\n" } else { "TERM\n" }).unwrap();
        }
        let output = self.project.omk(&["-s", &jobs, if keep_going { "-k" } else { "--no-k" }]);
        self.history.push(format!("build {jobs} keep going {keep_going}: {}", output.code));
        let killed = output.code < 0;
        std::fs::remove_file(victim).ok();
        if killed {
            wait_for_orphans(&self.project.root);
        } else {
            let fails = self.expected().contains(&Expected::Fails);
            assert_eq!(output.code != 0, fails, "{}\n{}", output.stderr, self.history.join("\n"));
        }
        self.check(!killed && (keep_going || output.code == 0), killed);
    }

    /// Events come in order, so once the watcher has answered a later edit it has seen the earlier ones.
    fn await_watcher(&mut self, watcher: &Running) {
        self.ticks += 1;
        self.save("tick", format!("{}\n", self.ticks));
        wait_for_tock(watcher, self.ticks, &self.history);
        self.check(true, false);
    }

    fn watch(&mut self, steps: usize) {
        let jobs = format!("-j{}", self.random.usize(1..5));
        self.history.push(format!("watch {jobs}"));
        self.ticks += 1;
        self.save("tick", format!("{}\n", self.ticks));
        let watcher = self.project.spawn(&["-P", &jobs]);
        self.await_watcher(&watcher);
        for _ in 0..steps {
            self.edit();
            self.await_watcher(&watcher);
        }
        watcher.signal(if self.random.bool() { Signal::KILL } else { Signal::TERM });
        assert!(watcher.finish().code < 0);
    }
}

fn builds_match_the_model() {
    let setting =
        |name, default: usize| std::env::var(name).map_or(default, |text: String| text.parse().unwrap());
    let (steps, first_seed) = (setting("OMK_MODEL_STEPS", 120), setting("OMK_MODEL_SEED", 1));
    for seed in (first_seed..).take(steps.div_ceil(STEPS_PER_PROJECT)) {
        let mut model = Model::new(seed as u64);
        for _ in 0..STEPS_PER_PROJECT / 10 {
            for _ in 0..7 {
                (0..model.random.u8(..3)).for_each(|_| model.edit());
                model.build();
            }
            model.watch(3);
        }
    }
}
