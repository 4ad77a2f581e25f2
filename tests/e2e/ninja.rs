//! Ninja files: scripts that must print the same under Ninja and under omk, omk's own features, and generators.

mod store;
mod walk;

use libtest_mimic::Trial;
#[cfg(feature = "remote")]
pub use store::checkout;
use walk::random_files_and_edits_give_what_ninja_gives;

use crate::project::{Project, wait_until};
use crate::support::{find_program, trial};

/// The Ninja to compare with. `.ci/test` provides it.
const REFERENCE: &str = "ninja-1.13";

pub fn tests() -> Vec<Trial> {
    let mut tests = tests![
        faults_have_a_place,
        contents_decide,
        only_known_tools_stop_a_rebuild: "gcc" "ar",
        random_files_and_edits_give_what_ninja_gives: "ninja-1.13",
        a_tree_of_an_older_ninja_is_taken_over_and_handed_back: "ninja",
        state_lives_in_the_build_directory,
        a_crash_is_named: "gcc",
        watching_follows_the_graph_and_the_file,
        the_store_is_keyed_by_programs_and_headers: "gcc",
        queries_and_cleaning_work,
        a_file_that_never_rests_is_an_error,
        cmake_uses_omk: "cmake" "gcc",
        meson_uses_omk: "meson" "gcc",
    ];
    tests.extend(store::tests());
    for (name, file, script) in cases() {
        tests.push(trial(format!("ninja::same::{name}"), &[REFERENCE], move || {
            compare(file, script);
            Ok(())
        }));
    }
    tests
}

/// The name, the `build.ninja` and the script of each case.
fn cases() -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    include_str!("../fixtures/ninja/cases.txt").split("\n=== ").skip(1).map(|case| {
        let (name, rest) = case.split_once('\n').unwrap();
        let (file, script) = rest.split_once("---\n").unwrap();
        (name, file, script)
    })
}

/// A project in which `ninja` is omk.
fn under_omk(files: &[(&str, &str)]) -> Project {
    let project = Project::new(files);
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_omk"), project.bin.join("ninja")).unwrap();
    project
}

/// A project in which `ninja` is the real one.
fn under_ninja(files: &[(&str, &str)]) -> Project {
    let project = Project::new(files);
    std::os::unix::fs::symlink(find_program(REFERENCE).unwrap(), project.bin.join("ninja")).unwrap();
    project
}

/// `b` builds and names the jobs that ran; `put` writes a file, late enough for Ninja to see it as newer.
const FUNCTIONS: &str = r#"
b() { echo "> $*"; NINJA_STATUS='ran ' ninja -j1 "$@" >.log 2>.errors; echo "exit $?"; sort .log; }
put() { sleep 0.02; mkdir -p "$(dirname "$1")"; printf -- "$2" > "$1"; }
"#;

fn compare(file: &str, script: &str) {
    let files = [("build.ninja", file)];
    let [theirs, ours] = [under_ninja(&files), under_omk(&files)].map(|project| {
        let output = project.sh(&format!("{FUNCTIONS}{script}"));
        (output.stdout + &output.stderr).replace(project.root.to_str().unwrap(), "ROOT")
    });
    assert!(theirs.lines().count() > 2 && ours == theirs, "--- Ninja\n{theirs}--- omk\n{ours}");
}

fn faults_have_a_place() {
    let rule = "rule r\n  command = true\n";
    for (text, place, message) in [
        ("build a: nothing\n", "3:10", "unknown rule `nothing`"),
        ("x = 5$%\n", "3:6", "bad `$` escape"),
        ("build a r\n", "3:10", "expected `:`"),
        ("build a: r\nbuild b ./a: r\n", "4:9", "several statements build `a`"),
        ("build a: r\n\tx = 1\n", "4:1", "found a tab"),
        ("build a: r\n  pool = p\n", "3:7", "unknown pool `p`"),
        ("  comand = 1\n", "3:3", "did you mean `command`?"),
        ("default a\n", "3:9", "unknown target `a`"),
        ("include gone\n", "3:9", "cannot read gone"),
        ("ninja_required_version = 2.0\n", "3:26", "needs Ninja 2.0"),
        ("build a: r\n  dyndep = d\n", "3:7", "not among the inputs"),
        ("build a: r b\nbuild b: r a\n", "3:7", "dependency cycle: a -> b -> a"),
        (
            "rule s\n  command = $depfile\n  depfile = $command\nbuild a: s\n",
            "6:7",
            "cycle in the rule's variables",
        ),
    ] {
        let output = Project::new(&[("build.ninja", &format!("{rule}{text}"))]).omk(&["--ninja"]);
        let is_told =
            output.stderr.contains(&format!("build.ninja:{place}")) && output.stderr.contains(message);
        assert!(output.code > 0 && is_told, "{text}{output:#?}");
    }
    let endless = Project::new(&[("build.ninja", "include build.ninja\n")]).omk(&["--ninja"]);
    assert!(endless.stderr.contains("without end"), "{endless:?}");
}

const CHAIN: &str =
    "rule head\n  command = echo $out >> log; head -n1 $in > $out\nbuild b: head a\nbuild c: head b\n";

fn contents_decide() {
    let project = Project::new(&[("build.ninja", CHAIN), ("a", "1\n")]);
    let ran = |edit: &str| project.sh(&format!(": > log; {edit}; omk --ninja -s; cat log")).ok();
    assert_eq!(ran("true"), "b\nc\n");
    assert_eq!(ran("touch a"), "");
    // Its command may have written more than `b`.
    assert_eq!(ran("echo 2 >> a"), "b\nc\n");
    assert_eq!(ran("echo 3 > a; touch -d 2001-01-01 a"), "b\nc\n");
    assert_eq!(ran("echo spoilt > c"), "c\n");
    project.write("a", "4\n");
    assert!(project.omk(&["--ninja", "--explain"]).ok().contains("omk explain: b: "));
}

fn only_known_tools_stop_a_rebuild() {
    let file = "rule run\n  command = $line\n  description = $out\n\
        build done: run schema\n  line = cp schema hidden && echo done > done\n\
        build a.o: run a.c | done\n  line = gcc -c a.c -o a.o\n\
        build a.a: run a.o\n  line = rm -f a.a && ar qcD a.a a.o\n\
        build all: run a.a\n  line = cat hidden a.a > all\n";
    let project = under_omk(&[("build.ninja", file), ("a.c", "int a;\n"), ("schema", "1\n")]);
    let ran = |edit: &str| project.sh(&format!("{edit}; NINJA_STATUS= ninja")).ok();
    assert_eq!(ran("true"), "done\na.o\na.a\nall\n");
    assert_eq!(ran("echo '/* note */' >> a.c"), "a.o\n");
    assert_eq!(ran("rm a.a"), "a.a\n");
    // What the marker stands for reaches the end, though nothing on the way changes.
    assert_eq!(ran("echo 2 > schema"), "done\na.o\na.a\nall\n");
    assert_eq!(ran("true"), "ninja: no work to do.\n");
}

fn a_tree_of_an_older_ninja_is_taken_over_and_handed_back() {
    let project = under_omk(&[("build.ninja", CHAIN), ("a", "1\n")]);
    let older = find_program("ninja").unwrap();
    let ran = |script: String| project.sh(&format!(": > log; ({script}) > /dev/null; cat log")).ok();
    assert_eq!(ran(format!("{} b; ninja", older.display())), "b\nc\n");
    assert_eq!(ran(format!("echo 2 > a; ninja; {}", older.display())), "b\nc\n");
}

fn state_lives_in_the_build_directory() {
    let project = under_omk(&[("build.ninja", CHAIN), ("a", "1\n"), ("settings", "builddir = deep/state\n")]);
    // As an earlier release left it: the database beside the file, and no log.
    project.sh("ninja && rm .ninja_log && echo include settings >> build.ninja").ok();
    assert_eq!(project.sh("ninja").ok(), "ninja: no work to do.\n");
    assert_eq!(project.sh("rm .omakedb*; touch a; ninja").ok(), "ninja: no work to do.\n");
    assert_eq!(project.sh("ls -d .[no]* deep/state/.[no]* 2>/dev/null | xargs").ok(), STATE_FILES);
}

const STATE_FILES: &str = "deep/state/.ninja_log deep/state/.omakedb deep/state/.omakedb.lock\n";

fn a_crash_is_named() {
    let source = "#include <stdlib.h>\nint main(void) { abort(); }\n";
    let project = under_omk(&[("build.ninja", "rule r\n  command = ./a.out\nbuild x: r\n"), ("a.c", source)]);
    let output = project.sh("gcc a.c && ninja").stdout;
    assert!(output.contains("FAILED: [code=134] x \n./a.out\nAborted\n"), "{output}");
}

fn watching_follows_the_graph_and_the_file() {
    let generator = "rule copy\n  command = cp $in $out\n  generator = 1\nbuild build.ninja: copy source\n";
    let text = format!("{CHAIN}{generator}");
    let project = Project::new(&[("source", &text), ("build.ninja", &text), ("a", "1\n")]);
    let _watcher = project.spawn(&["--ninja", "-P"]);
    let becomes = |name: &str, content: &str| {
        wait_until(name, || project.exists(name) && project.read(name) == content)
    };
    becomes("c", "1\n");
    project.write("a", "2\n");
    becomes("c", "2\n");
    project.write("source", format!("{text}build d: head c\n"));
    becomes("d", "2\n");
}

fn the_store_is_keyed_by_programs_and_headers() {
    let file = "rule cc\n  command = gcc -MD -MF $out.d -c $in -o $out\n  depfile = $out.d\n  deps = gcc\n\
        rule tool\n  command = tool > $out\nbuild obj/a.o: cc a.c\nbuild made: tool\n";
    let project = Project::new(&[("build.ninja", file), ("a.c", "#include \"a.h\"\n"), ("a.h", "int a;\n")]);
    let write_tool =
        |word: &str| format!("printf '#!/bin/sh\\necho {word}\\n' > ../bin/tool; chmod +x ../bin/tool");
    let check = |edit: &str, tally: &str| {
        let output = project.sh(&format!("{edit}; rm -rf obj made; omk --ninja --cache=on")).ok();
        assert!(output.contains(tally), "{edit}: {output}");
    };
    check(&write_tool("one"), "2 run, 0 restored");
    check("true", "0 run, 2 restored");
    check("echo 'int b;' > a.h", "1 run, 1 restored");
    check(&write_tool("two"), "1 run, 1 restored");
    assert_eq!(project.read("made"), "two\n");
    assert!(project.omk(&["--ninja"]).ok().contains("0 run, 0 restored"));
    assert!(project.sh("echo 'int c;' > a.h; omk --ninja").ok().contains("1 run, 0 restored"));
}

fn queries_and_cleaning_work() {
    let file =
        format!("{CHAIN}rule cc\n  command = cc -I$$(pwd) -c $in -o $out\nbuild x.o: cc x.c\ndefault c\n");
    let project = under_omk(&[("build.ninja", &file), ("a", "1\n"), ("x.c", "")]);
    assert!(project.omk(&["--ninja", "--compdb"]).ok().contains("x.c\""));
    project.omk(&["--ninja", "--report", "report.json"]).ok();
    assert!(project.read("report.json").contains("\"c\""));
    project.write("build.ninja", CHAIN.replace("build c", "build d"));
    assert_eq!(project.sh("ninja -t cleandead").ok(), "Cleaning... 1 files.\n");
    assert!(project.exists("b") && !project.exists("c"));
}

fn a_file_that_never_rests_is_an_error() {
    let file = "rule r\n  command = echo >> $out\n  generator = 1\nbuild always: phony\nbuild build.ninja: r always\n";
    let output = Project::new(&[("build.ninja", file)]).omk(&["--ninja"]);
    assert!(output.code > 0 && output.stderr.contains("still out of date"), "{output:?}");
}

/// Takes the sample project through edits. `configure` writes `out/build.ninja` from `description`.
fn go_through_edits(description: &str, configure: &str) -> Project {
    let project = under_omk(&[]);
    let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/ninja/sample");
    project.sh(&format!("cp '{sample}'/* . && {configure}")).ok();
    let jobs = |edit: &str| {
        let output = project.sh(&format!("{edit} && NINJA_STATUS='ran ' ninja -C out")).ok();
        output.lines().filter_map(|line| line.strip_prefix("ran ")).map(String::from).collect::<Vec<_>>()
    };
    let count = |jobs: &[String], word: &str| jobs.iter().filter(|job| job.contains(word)).count();
    let regenerations = |jobs: &[String]| count(jobs, "Re-running") + count(jobs, "Regenerating");
    let first = jobs("true");
    assert_eq!((count(&first, "C object"), regenerations(&first)), (2, 0), "{first:?}");
    assert_eq!(project.sh("out/hello").ok(), "hello 1\n");
    assert_eq!(jobs("true"), [""; 0]);

    let after_header = jobs("sed -i s/hello/goodbye/ greeting.h");
    assert_eq!(
        (count(&after_header, "C object"), count(&after_header, "greet.c")),
        (1, 1),
        "{after_header:?}"
    );
    assert_eq!(count(&jobs("sed -i s/1/2/ number.in"), "main.c"), 1);
    assert_eq!(project.sh("out/hello").ok(), "goodbye 2\n");

    let regenerated = jobs(&format!("echo '# note' >> {description}"));
    assert_eq!((regenerations(&regenerated), regenerated.len()), (1, 1), "{regenerated:?}");
    assert_eq!(jobs("true"), [""; 0]);
    assert!(project.read("out/compile_commands.json").contains("greet.c"));
    project.sh("ninja -C out clean").ok();
    assert!(
        !project.exists("out/hello") && project.exists("out/.omakedb") && project.exists("out/.ninja_log")
    );
    assert_eq!(count(&jobs("true"), "C object"), 2);
    project
}

fn cmake_uses_omk() {
    let project = go_through_edits("CMakeLists.txt", "cmake -G Ninja -B out");
    let by_hand = project.sh("echo '# more' >> CMakeLists.txt && cmake out > log && cmake --build out");
    assert_eq!(by_hand.ok(), "ninja: no work to do.\n");
    let explained = project.sh("touch CMakeLists.txt && omk -C out --ninja --explain").ok();
    assert!(explained.contains("out/build.ninja: input CMakeLists.txt changed"), "{explained}");
    assert!(project.sh("cmake --build out --target help").ok().contains("all: phony"));
}

fn meson_uses_omk() {
    let project = go_through_edits("meson.build", "meson setup out");
    assert!(project.sh("meson test -C out").ok().contains("OK"));
}
