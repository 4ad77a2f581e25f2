//! What omk knows of a job's reads: its models against the tracer, rights, races, and what an older omk left.

use libtest_mimic::Trial;

use crate::project::Project;
use crate::store::generate_mixed;

pub fn tests() -> Vec<Trial> {
    tests![
        reports_have_all_that_a_trace_has: "python3" "gcc" "g++" "ocamlopt" "ocamlfind" "menhir",
        a_gap_in_a_report_is_named: "gcc",
        tracing_needs_no_root_and_takes_no_rights_away: "setpriv",
        an_edit_during_a_restore_is_not_lost: "gcc" "strace",
        records_and_results_of_the_first_release_stay_good: "ar",
    ]
}

const GAP: &str = "model of the tools";

const EVERY_MODEL: &str = "\
open build/C
open build/OCaml
USE_OCAMLFIND = true
OCAMLPACKS = str unix
BYTE_ENABLED = true
CMXS_ENABLED = true
MENHIR_ENABLED = true
OCAMLFLAGS += -g -bin-annot
INCLUDES += $(OCAMLLIB)
section
    OCAMLOPTFLAGS += -for-pack Whole
    part.cmx part.o part.cmi part.cmo:
OCamlPackage(whole, part)
.DEFAULT: $(OCamlMixedLibrary kit, lexer grammar, stubs) $(StaticCObject merged, stubs) $(DynamicCLibrary shared, plain)
OCAML_LIBS = kit
LDFLAGS += -lm
.DEFAULT: $(OCamlProgram prog, main whole) $(CXXProgram tool, tool plain)
OCAML_BYTE_LINK_FLAGS =
OCAML_LIBS =
.DEFAULT: $(OCamlProgram portable, whole)
";

fn reports_have_all_that_a_trace_has() {
    let project = Project::new(&[
        ("all/OMakeroot", ".SUBDIRS: .\n"),
        ("all/OMakefile", EVERY_MODEL),
        ("all/part.ml", "let size = Unix.getpid ()\n"),
        ("all/lexer.mll", "rule next = parse _ { Grammar.A }\n"),
        ("all/grammar.mly", "%token A\n%start <int> start\n%%\nstart: A { 1 }\n"),
        ("all/main.ml", "let _ = Str.quote (Printf.sprintf \"%d\" Whole.Part.size), Lexer.next\n"),
        ("all/stubs.c", "#include <caml/mlvalues.h>\nvalue one(value unit) { return Val_int(1); }\n"),
        ("all/plain.c", "#include <math.h>\ndouble root(double x) { return sqrt(x); }\n"),
        ("all/tool.cpp", "#include <cstdio>\nint main() { std::puts(\"\"); }\n"),
    ]);
    generate_mixed(&project, "mixed");
    for dir in ["all", "mixed"] {
        let run = project.omk(&["-C", dir, "--audit"]);
        assert!(run.code == 0 && !run.stderr.contains(GAP), "in {dir}:\n{}{}", run.stdout, run.stderr);
    }
}

/// The test above can fail: here the assembler reads a file by a directive that no search of the text finds.
fn a_gap_in_a_report_is_named() {
    let project = Project::new(&[
        ("OMakefile", "open build/C\n.DEFAULT: m.o\n"),
        ("m.c", "asm(\".inc\" \"bin \\\"data\\\"\");\n"),
        ("data", "1"),
    ]);
    let told = project.omk(&["--audit"]).stderr;
    assert!(told.contains(GAP) && told.contains("m.o misses data"), "{told}");
}

fn tracing_needs_no_root_and_takes_no_rights_away() {
    let rules = "seen:\n    sh -c 'cat hidden' > $@\nuser:\n    ./id -u > $@\n.DEFAULT: seen user\n";
    let project =
        Project::new(&[("p/OMakeroot", ".SUBDIRS: .\n"), ("p/OMakefile", rules), ("p/hidden", "one\n")]);
    // Only root can become another user, and make a program that turns it back.
    let (user, switch) = match project.sh("id -u").ok() {
        root if root == "0\n" => (root, "setpriv --reuid=65534 --regid=65534 --clear-groups"),
        other => (other, ""),
    };
    project.sh("cp $(command -v omk) $(type -P id) p; chmod u+s p/id; chmod 777 p; chmod 755 . ..").ok();
    let build = format!("cd p; OMK_CACHE_DIR=$PWD/store {switch} ./omk -s --cache=all && cat seen user");
    assert_eq!(project.sh(&build).ok(), format!("one\n{user}"));
    project.write("p/hidden", "two\n");
    assert_eq!(project.sh(&build).ok(), format!("two\n{user}"));
}

fn an_edit_during_a_restore_is_not_lost() {
    let project = Project::new(&[
        ("OMakefile", "open build/C\n.DEFAULT: m.o\n"),
        ("m.c", "#include \"m.h\"\nchar word[] = WORD;\n"),
        ("m.h", "#define WORD \"stored\"\n"),
    ]);
    project.sh("omk -s && rm m.o").ok();
    // omk is stopped as it makes room for the object, when it has chosen that by the header's old text.
    let script = "strace -f -qq -o trace -P $PWD/m.o -e trace=unlink,unlinkat -e inject=unlink,unlinkat:signal=STOP:when=1 \
        bash -c 'echo $$ > pid; exec omk -s' &
        until grep -qs 'stopped by SIGSTOP' trace; do sleep 0.02; done
        echo '#define WORD \"edited\"' > m.h; kill -CONT $(cat pid); wait
        omk -s && grep -a -o -e stored -e edited m.o";
    assert_eq!(project.sh(script).ok(), "edited\n");
}

/// The fixture is a project as omk 0.1.0 built it on x86-64 Linux, with its `.omakedb` and its store.
fn records_and_results_of_the_first_release_stay_good() {
    let project = Project::new(&[]);
    project.sh(&format!("cp -r '{}/tests/fixtures/release-0.1/.' .", env!("CARGO_MANIFEST_DIR"))).ok();
    let build = |before: &str| {
        project.sh(&format!("export FLAVOUR=mild OMK_CACHE_DIR=$PWD/store; cd project; {before}; omk")).ok()
    };
    let told = build("mv omakedb .omakedb");
    assert!(told.contains(" 0 run, 0 restored"), "{told}");
    if cfg!(all(target_os = "linux", target_arch = "x86_64")) {
        let told = build("rm stored");
        assert!(told.contains(" 0 run, 1 restored"), "{told}");
    }
    assert_eq!(project.read("project/stored"), "one\none\n");
}
