//! The engine through the command: change detection, scheduling, the lock and damage.

use libtest_mimic::Trial;
use rustix::process::Signal;

use crate::project::{Project, wait_until};
use crate::shortcuts::count;

pub fn tests() -> Vec<Trial> {
    tests![
        each_change_policy_hashes_what_it_says,
        skipping_commands_runs_and_records_nothing,
        the_longest_chain_starts_first,
        a_cycle_is_reported_while_other_jobs_run,
        a_long_chain_needs_no_stack,
        rules_that_chmod_link_or_fill_their_inputs_come_to_rest,
        an_undone_write_to_an_input_is_not_trusted,
        a_half_written_directory_is_not_current,
        cleaning_comes_before_later_goals,
        failures_are_summed_up_in_a_fixed_order,
        builds_take_turns_and_say_so,
        a_nested_omk_in_the_same_project_is_an_error,
        the_lock_excludes_omake: "omake",
        a_database_that_omake_wrote_is_set_aside: "omake",
        damage_to_the_database_costs_at_most_a_rebuild,
        a_failed_write_of_the_database_is_an_error,
        a_database_of_format_1_is_still_understood,
        the_database_forgets_rules_that_are_gone,
        a_hangup_keeps_finished_work,
        nested_makes_share_the_jobs: "make",
        an_audit_names_what_is_undeclared,
    ]
}

const CHAIN: &str = "mid: in\n    cp in mid\n    echo mid >> log\nout: mid\n    cp mid out\n    echo out >> log\n.DEFAULT: out\n";

/// Waits until the file `go` appears.
const GATE: &str = "sh -c 'touch waiting; while [ ! -e go ]; do sleep 0.02; done'";

fn chain() -> Project {
    Project::new(&[("OMakefile", CHAIN), ("in", "one\n")])
}

fn each_change_policy_hashes_what_it_says() {
    for (policy, hashes_at_rest, after_touch) in
        [("auto", false, ""), ("digest", true, ""), ("inputs", false, ""), ("stat", false, "mid\nout\n")]
    {
        let project = chain();
        let option = format!("--change={policy}");
        let first = project.omk(&[&option, "--timings"]);
        assert_eq!(count(&first, "digests") == 0, policy == "stat", "{policy}");
        assert_eq!(count(&project.omk(&[&option, "--timings"]), "digests") > 0, hashes_at_rest, "{policy}");
        project.sh(": > log; touch in").ok();
        project.omk(&[&option]).ok();
        assert_eq!(project.read("log"), after_touch, "{policy}");
        project.sh(": > log; touch out").ok();
        project.omk(&[&option]).ok();
        assert_eq!(project.read("log").is_empty(), matches!(policy, "auto" | "digest"), "{policy}");
        project.write("in", "two\n");
        project.omk(&[&option]).ok();
        assert_eq!(project.read("out"), "two\n", "{policy}");
    }
}

fn skipping_commands_runs_and_records_nothing() {
    let project = chain();
    assert!(project.omk(&["--skip-commands"]).ok().contains("2 skipped"));
    assert!(!project.exists("log") && !project.exists(".omakedb"));
}

fn the_longest_chain_starts_first() {
    // `gate` holds everything back until the whole graph is known.
    let rules = "gate: in\n    sleep 0.1\n    cp in gate\n\
        %.short: gate\n    echo $@ >> log\n    sleep 0.02\n    cp gate $@\n\
        long: gate\n    echo $@ >> log\n    sleep 0.5\n    cp gate $@\n\
        .DEFAULT: a.short b.short c.short d.short e.short f.short long\n";
    let project = Project::new(&[("OMakefile", rules), ("in", "one\n")]);
    project.omk(&["-j2"]).ok();
    project.sh(": > log; echo two > in").ok();
    project.omk(&["-j2"]).ok();
    assert!(project.read("log").lines().take(2).any(|name| name == "long"), "{}", project.read("log"));
}

fn a_cycle_is_reported_while_other_jobs_run() {
    let rules = format!(
        "slow:\n    {GATE}\n    touch $@\n.SCANNER: scan:\n    echo 'hen: egg'\n\
         hen: :scanner: scan\n    touch $@\negg: hen\n    touch $@\n"
    );
    let project = Project::new(&[("OMakefile", &rules)]);
    let build = project.spawn(&["-j2", "-k", "slow", "egg"]);
    wait_until("the cycle is reported", || build.stderr().contains("egg -> hen -> egg"));
    project.write("go", "");
    assert_eq!(build.finish().code, 124);
    assert!(project.exists("slow") && !project.exists("egg"));
}

fn a_long_chain_needs_no_stack() {
    let links: String = (1..20_000).map(|link| format!("p{link}: p{}\n", link - 1)).collect();
    let names: String = (0..20_000).map(|link| format!(" p{link}")).collect();
    let project = Project::new(&[("OMakefile", &format!(".PHONY:{names}\np0:\n    echo reached\n{links}"))]);
    assert_eq!(project.omk(&["-s", "p19999"]).ok(), "reached\n");
}

fn rules_that_chmod_link_or_fill_their_inputs_come_to_rest() {
    let rules = "tool: in\n    rm -f $@\n    cat in > $@\n    echo $@ >> log\n\
        ran: tool\n    chmod +x tool\n    touch $@\n    echo $@ >> log\n\
        linked: other\n    ln -f other $@\n    echo $@ >> log\n\
        dir:\n    mkdir -p $@\n\
        dir/file: dir\n    touch $@\n    echo $@ >> log\n.DEFAULT: ran linked dir/file\n";
    let project = Project::new(&[("OMakefile", rules), ("in", "one\n"), ("other", "")]);
    project.omk(&[]).ok();
    project.write("log", "");
    project.omk(&[]).ok();
    project.omk(&["--no-shortcuts"]).ok();
    assert_eq!(project.read("log"), "");
}

fn an_undone_write_to_an_input_is_not_trusted() {
    let script = "[ -e meddle ] && echo bad > in; cat in > out; [ -e meddle ] && echo one > in; rm -f meddle";
    let rules = "out: in\n    sleep 0.02\n    sh meddle.sh\n";
    let project =
        Project::new(&[("OMakefile", rules), ("meddle.sh", script), ("meddle", ""), ("in", "one\n")]);
    project.omk(&["out"]).ok();
    assert_eq!(project.read("out"), "bad\n");
    project.omk(&["out"]).ok();
    assert_eq!(project.read("out"), "one\n");
}

fn a_half_written_directory_is_not_current() {
    let script = "rm -rf tree; mkdir tree; [ -e die ] && { rm die; kill -KILL $PPID; exit; }; cp in tree";
    let project =
        Project::new(&[("OMakefile", "tree: in\n    sh fill.sh\n"), ("fill.sh", script), ("in", "one\n")]);
    project.omk(&["tree"]).ok();
    project.sh("touch die; echo two > in").ok();
    assert_eq!(project.omk(&["tree"]).code, -9);
    project.write("in", "one\n");
    project.omk(&["tree"]).ok();
    assert_eq!(project.read("tree/in"), "one\n");
}

fn cleaning_comes_before_later_goals() {
    let project = chain();
    project.write("OMakefile", format!("{CHAIN}.PHONY: clean\nclean:\n    sleep 0.05\n    rm -f mid out\n"));
    for jobs in ["-j1", "-j4", "-j4"] {
        project.omk(&[jobs, "clean", "out"]).ok();
        assert_eq!(project.read("out"), "one\n");
    }
    project.omk(&["-j1", "out", "clean"]).ok();
    assert!(!project.exists("out"));
}

fn failures_are_summed_up_in_a_fixed_order() {
    let rules = "a:\n    sleep $(A)\n    false\nb:\n    sleep $(B)\n    false\n%.user: a b gone\n    touch $@\n\
        x.user: a b gone\n    touch $@\ny.user: a b gone\n    touch $@\n.DEFAULT: x.user y.user\n";
    let project = Project::new(&[("OMakefile", rules)]);
    let summaries = [["A=0.2", "B=0"], ["A=0", "B=0.2"]].map(|[a, b]| {
        let output = project.omk(&["-j4", "-k", "--no--output-at-end", a, b]);
        assert_eq!(output.code, 123);
        let causes = output.stderr.lines().filter_map(|line| line.strip_prefix("*** omk:   "));
        causes.filter(|line| !line.starts_with("needed by")).map(str::to_owned).collect::<Vec<_>>()
    });
    assert_eq!(summaries[0], summaries[1]);
    assert_eq!(summaries[0].len(), 3, "each of three causes once: {:?}", summaries[0]);
}

fn builds_take_turns_and_say_so() {
    let project = Project::new(&[("OMakefile", &format!("out:\n    {GATE}\n    echo ran >> $@\n"))]);
    let first = project.spawn(&["out"]);
    wait_until("the first build runs", || project.exists("waiting"));
    let second = project.spawn(&["out"]);
    let notice = format!("waiting for process {} (omk)", first.child.id());
    wait_until("the second says whom it waits for", || second.stderr().contains(&notice));
    project.write("go", "");
    assert_eq!((first.finish().code, second.finish().code, &*project.read("out")), (0, 0, "ran\n"));
}

fn a_nested_omk_in_the_same_project_is_an_error() {
    let output =
        Project::new(&[("OMakefile", "outer:\n    sh -c 'omk inner; exit $$?'\ninner:\n    touch $@\n")])
            .omk(&["outer"]);
    assert!(output.code != 0 && output.stderr.contains("which started this omk"), "{output:?}");
}

fn the_lock_excludes_omake() {
    let project = Project::new(&[("OMakefile", &format!("out:\n    {GATE}\n    touch $@\n"))]);
    let omake = crate::support::process::Running::start(project.command("omake").arg("out"));
    wait_until("omake runs", || project.exists("waiting"));
    let omk = project.spawn(&["out"]);
    wait_until("omk waits", || omk.stderr().contains("(omake)"));
    project.write("go", "");
    assert_eq!((omake.finish().code, omk.finish().code), (0, 0));
}

fn a_database_that_omake_wrote_is_set_aside() {
    let project = chain();
    project.sh("omake -s").ok();
    let output = project.omk(&["-s"]);
    assert!(output.code == 0 && output.stderr.contains("was not written by omk"), "{output:?}");
    assert_eq!(project.omk(&["-s"]).stderr, "");
}

fn damage_to_the_database_costs_at_most_a_rebuild() {
    let project = chain();
    project.omk(&[]).ok();
    let whole = std::fs::read(project.root.join(".omakedb")).unwrap();
    for (turn, offset) in (0..whole.len()).step_by(whole.len() / 30).enumerate() {
        let mut damaged = whole.clone();
        if turn % 2 == 0 {
            damaged.truncate(offset)
        } else {
            damaged[offset] ^= 0xff
        }
        project.write(".omakedb", damaged);
        project.write("in", format!("{}\n", turn % 3));
        project.omk(&[]).ok();
        assert_eq!(project.read("out"), project.read("in"), "offset {offset}");
        project.write("log", "");
        assert_eq!((&*project.omk(&[]).stderr, &*project.read("log")), ("", ""), "offset {offset}");
    }
}

fn a_failed_write_of_the_database_is_an_error() {
    let project = Project::new(&[("OMakefile", "out:\n    touch $@\n")]);
    // The limit would also stop the message, were it written to a file.
    let output = project.sh("set -o pipefail; (trap '' XFSZ; ulimit -f 0; omk out) 2>&1 | cat");
    assert!(output.code == 123 && output.stdout.contains("cannot write"), "{output:?}");
    assert_eq!(project.sh("LC_ALL=C ls -A").ok(), ".omakedb.lock\nOMakefile\nOMakeroot\nout\n");
    project.omk(&["out"]).ok();
}

/// The file was made by building this very project. It has a snapshot, a journal and a run record.
fn a_database_of_format_1_is_still_understood() {
    let rules = format!(
        "static. =\n    WORD = $(shell cat word)\n    ALL[] = $(int 7) $(float 1.5) $(file in)\nprintln($(WORD) $(string $(ALL)))\n{CHAIN}"
    );
    let project = Project::new(&[
        ("OMakefile", &rules),
        ("in", "one\n"),
        ("mid", "one\n"),
        ("out", "one\n"),
        ("word", "new\n"),
    ]);
    project.write(".omakedb", include_bytes!("../fixtures/format-1.omakedb"));
    let output = project.omk(&["-s"]);
    assert_eq!((output.code, &*output.stdout, &*output.stderr), (0, "stored 7 1.5 in\n", ""));
    assert!(!project.exists("log"));
}

fn the_database_forgets_rules_that_are_gone() {
    let rules = "foreach(name => ..., $(shell seq -f r$(ROUND)-%g.out 100))\n    $(name):\n        echo $@ > $@\n    .DEFAULT: $(name)\n";
    let project = Project::new(&[("OMakefile", rules)]);
    let mut sizes = Vec::new();
    for round in 0..120 {
        // The first round's files stay, to be cleaned at the end.
        if round > 1 {
            (1..=100).for_each(|n| {
                std::fs::remove_file(project.root.join(format!("r{}-{n}.out", round - 1))).unwrap()
            });
        }
        project.omk(&["-s", &format!("ROUND={round}")]).ok();
        sizes.push(std::fs::metadata(project.root.join(".omakedb")).unwrap().len());
    }
    assert!(sizes[119] <= 2 * sizes[1], "{sizes:?}");
    assert_eq!(project.omk(&["--clean"]).ok(), "*** omk: removed 200 files\n");
}

fn a_hangup_keeps_finished_work() {
    let project = chain();
    project.write("OMakefile", format!("{CHAIN}last: out\n    {GATE}\n    touch $@\n"));
    let build = project.spawn(&["last"]);
    wait_until("the last rule runs", || project.exists("waiting"));
    build.signal(Signal::HUP);
    assert_eq!(build.finish().code, -1);
    project.write("go", "");
    project.omk(&["last"]).ok();
    assert_eq!(project.read("log"), "mid\nout\n");
}

fn nested_makes_share_the_jobs() {
    let makefile = "all: 1 2 3\n1 2 3:\n\t@echo + >> log; sleep 0.1; echo - >> log\n";
    let project = Project::new(&[
        ("OMakefile", "OMK_JOBSERVER = true\n.PHONY: a b\na:\n    make -s\nb:\n    make -s -B\n"),
        ("Makefile", makefile),
    ]);
    let most_at_once = |goals: &[&str]| {
        project.write("log", "");
        project.omk(&[&["-j3"], goals].concat()).ok();
        let log = project.read("log");
        let levels = log.lines().scan(0, |level, sign| {
            *level += if sign == "+" { 1 } else { -1 };
            Some(*level)
        });
        levels.max().unwrap()
    };
    assert!(most_at_once(&["a"]) > 1);
    assert!(most_at_once(&["a", "b"]) <= 3);
}

fn an_audit_names_what_is_undeclared() {
    let rules = "sloppy: in\n    sh -c 'cat in hidden > sloppy; touch litter'\ntidy: in\n    sh -c 'cat in /etc/passwd > tidy'\n";
    let project = Project::new(&[("OMakefile", rules), ("in", ""), ("hidden", "")]);
    assert_eq!(project.omk(&["--audit", "tidy"]).stderr, "");
    let report = project.omk(&["--audit", "sloppy"]).stderr;
    for part in ["OMakefile:1", "sloppy: hidden", "litter"] {
        assert!(report.contains(part), "no `{part}` in {report}");
    }
}
