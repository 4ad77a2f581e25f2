//! The artifact store: branch switches, copies of a project, and builds that share it.

use libtest_mimic::Trial;

use crate::project::{Project, wait_until};

pub fn tests() -> Vec<Trial> {
    tests![
        switching_back_and_copying_start_no_tool: "python3" "gcc" "ocamlopt" "strace",
        a_running_program_is_replaced: "gcc",
        builds_share_the_store_while_it_is_collected,
        a_large_store_is_collected_after_the_build,
        the_batch_example_resumes: "awk",
    ]
}

/// Writes a small OCaml and C project to `dir`. Its `app/main` prints a checksum of every module.
pub fn generate_mixed(project: &Project, dir: &str) {
    project.sh(&format!("python3 '{}/bench/generate.py' mixed {dir} 2 3", env!("CARGO_MANIFEST_DIR"))).ok();
}

/// The programs that `omk` with `arguments` starts, other than to ask a tool about itself.
pub fn programs_started(project: &Project, arguments: &str) -> Vec<String> {
    project
        .sh(&format!("strace -f -qq -z -s 200 -e trace=execve -e signal=none -o trace omk -s {arguments}"))
        .ok();
    let questions =
        ["\"omk\"", "-config", "-where", "-version", "-print-search-dirs", "\"--help\"", "\"-v\""];
    let trace = project.read("trace");
    trace
        .lines()
        .filter(|line| !questions.iter().any(|word| line.contains(word)))
        .map(str::to_owned)
        .collect()
}

fn switching_back_and_copying_start_no_tool() {
    let project = Project::new(&[]);
    generate_mixed(&project, "first");
    let sum = project.sh("cp -r first second && omk -s -C first && first/app/main").ok();
    project
        .sh("cd first; echo 'val more : int' >> lib0/lib0_m0.mli; echo 'let more = 1' >> lib0/lib0_m0.ml")
        .ok();
    project.sh("sed -i s/7/8/ first/include/shared.h").ok();
    assert_ne!(project.sh("omk -s -C first && first/app/main").ok(), sum);
    project.sh("cp second/lib0/lib0_m0.ml* first/lib0; cp second/include/shared.h first/include").ok();
    for checkout in ["first", "second"] {
        assert_eq!(programs_started(&project, &format!("-C {checkout}")), [""; 0], "in {checkout}");
        assert_eq!(project.sh(&format!("{checkout}/app/main")).ok(), sum);
    }
}

fn a_running_program_is_replaced() {
    let source = |word| {
        format!("#include <stdio.h>\nint main(void) {{ puts(\"{word}\"); fflush(stdout); getchar(); }}\n")
    };
    let project = Project::new(&[("OMakefile", "open build/C\n.DEFAULT: $(CProgram show, show)\n")]);
    for word in ["one", "two"] {
        project.write("show.c", source(word));
        project.omk(&["-s"]).ok();
    }
    project.write("show.c", source("one"));
    let told = project
        .sh("mkfifo in out; ./show < in > out & exec 3> in; head -1 out; omk 3>&-; ./show < /dev/null")
        .ok();
    assert!(told.starts_with("two\n") && told.ends_with("one\n") && told.contains(" 0 run, "), "{told}");
}

const NUMBERED: &str = "\
OMK_CACHE = true
%.out: in
    seq $(cat in) $(add $*, 40000) > $@
.DEFAULT: $(addsuffix .out, $(cat names))
";

fn builds_share_the_store_while_it_is_collected() {
    let project = Project::new(&[("seed/OMakeroot", ".SUBDIRS: .\n"), ("seed/OMakefile", NUMBERED)]);
    let script = "seq 6 > seed/names
        for copy in a b c; do cp -r seed $copy; (cd $copy; for n in 1 2 1 2 1 2; do
            echo $n > in; omk -s --cache-limit 2M 2>&1
            for k in $(cat names); do seq $n $((k + 40000)) | cmp - $k.out; done
        done) & done
        for n in $(seq 10); do omk --cache-gc --cache-limit 1M; omk --cache-clear; done > /dev/null; wait";
    assert_eq!(project.sh(script).ok(), "");
}

fn a_large_store_is_collected_after_the_build() {
    let rules = "OMK_CACHE = true\n%.out:\n    echo $* > $@\n.DEFAULT: $(addsuffix .out, $(cat names))\n";
    let project = Project::new(&[("OMakefile", rules)]);
    project.sh("seq 600 > names; omk -s --cache-limit 400K").ok();
    wait_until("the store has shrunk", || project.omk(&["--cache-stats"]).ok().contains("entries  90\n"));
}

fn the_batch_example_resumes() {
    let project = Project::new(&[]);
    project.sh(&format!("cp -r '{}'/examples/batch/[Opt]* .", env!("CARGO_MANIFEST_DIR"))).ok();
    project.sh("omk -s PAUSE=0 sea-words.result hill-words.result && rm *.result .omakedb").ok();
    assert!(project.omk(&["PAUSE=0"]).ok().contains("11 run, 2 restored"));
    assert!(project.read("summary.txt").contains("texts/sea.txt: 9 words\n"));
}
