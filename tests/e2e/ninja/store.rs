//! Ninja edges and the artifact store: other folders and other checkouts.

use libtest_mimic::Trial;

use super::under_omk;
use crate::project::Project;

pub fn tests() -> Vec<Trial> {
    tests![
        another_checkout_restores_what_its_own_files_allow: "gcc" "ar",
        a_build_folder_on_the_include_path_is_no_obstacle: "gcc",
        nor_is_one_on_the_path_for_needed_libraries: "gcc",
        the_first_result_is_found_again_after_an_edit: "gcc",
        restored_edges_are_logged_for_ninja: "gcc" "ninja-1.13",
    ]
}

const COMPILE: &str =
    "rule cc\n  command = gcc $flags -MD -MF $out.d -c $in -o $out\n  depfile = $out.d\n  deps = gcc\n";

/// A checkout `one` in Meson's manner: the build folder lies within it, and names the sources by `..`.
pub fn checkout() -> Project {
    let file = format!(
        "{COMPILE}rule run\n  command = $line\n\
         build made.h: run ../made.in\n  line = sed s/N/4/ ../made.in > made.h\n\
         build a.o: cc ../a.c || made.h\n  flags = -I. -I..\n\
         build a.a: run a.o\n  line = rm -f a.a && ar qcD a.a a.o\n\
         build prog: run a.a\n  line = gcc -o prog a.a\n"
    );
    under_omk(&[
        ("one/out/build.ninja", &file),
        ("one/a.c", "#include <a.h>\n#include <made.h>\nint main(void) { return A + MADE; }\n"),
        ("one/a.h", "#define A 1\n"),
        ("one/made.in", "#define MADE N\n"),
    ])
}

/// Builds in `dir` after `edit`. Returns the tally, and the exit code of the program.
fn build(project: &Project, edit: &str, dir: &str) -> String {
    let tally = "grep -o '[0-9]* run, [^)]*'";
    project.sh(&format!("{edit}; OMK_CACHE=on omk -C {dir} --ninja | {tally}; {dir}/prog; echo $?")).ok()
}

fn another_checkout_restores_what_its_own_files_allow() {
    let project = checkout();
    let copies = "cp -r one two; cp -r one three; cp -r one/out one/second";
    assert_eq!(build(&project, copies, "one/out"), "4 run, 0 restored\n5\n");
    assert_eq!(build(&project, "true", "one/second"), "0 run, 4 restored\n5\n");
    assert_eq!(build(&project, "true", "two/out"), "0 run, 4 restored\n5\n");
    assert_eq!(build(&project, "echo '#define A 2' > three/a.h", "three/out"), "3 run, 1 restored\n6\n");
    assert_eq!(build(&project, "echo '#define A 3' > two/out/a.h", "two/out"), "3 run, 0 restored\n7\n");
    assert_eq!(build(&project, "true", "two/out"), "0 run, 0 restored\n7\n");
}

fn a_build_folder_on_the_include_path_is_no_obstacle() {
    let file = format!(
        "{COMPILE}flags = -O2 -IHERE\nbuild a.o: cc ../a.c\nbuild b.o: cc ../b.c\n\
         rule link\n  command = gcc $in -o $out\nbuild prog: link a.o b.o\n"
    );
    let project = under_omk(&[
        ("template", &file),
        ("a.c", "#include <config.h>\nint b(void);\nint main(void) { return STEP + b(); }\n"),
        ("b.c", "#include <name.h>\nint b(void) { return length(); }\n"),
    ]);
    // The second header has the folder's path in it, in a form that no search would find.
    let configure = |dir: &str| {
        format!(
            "mkdir {dir}; sed s:HERE:$PWD/{dir}: template > {dir}/build.ninja; echo '#define STEP 1' > {dir}/config.h
             echo \"static int length(void) {{ return sizeof __FILE__ - ${{#PWD}}; }}\" > {dir}/name.h"
        )
    };
    assert_eq!(build(&project, &configure("x"), "x"), "3 run, 0 restored\n11\n");
    assert_eq!(build(&project, &configure("xyz"), "xyz"), "2 run, 1 restored\n13\n");
}

fn nor_is_one_on_the_path_for_needed_libraries() {
    let file = format!(
        "{COMPILE}build a.o: cc ../a.c\nrule link\n  command = gcc $in -o $out -Wl,$option,HERE\n\
         build prog: link a.o\n  option = -rpath-link\nbuild bound: link a.o\n  option = -rpath\n"
    );
    let project = under_omk(&[("template", &file), ("a.c", "int main(void) { return 3; }\n")]);
    let configure = |dir: &str| format!("mkdir {dir}; sed s:HERE:$PWD/{dir}: template > {dir}/build.ninja");
    assert_eq!(build(&project, &configure("x"), "x"), "3 run, 0 restored\n3\n");
    assert_eq!(build(&project, &configure("y"), "y"), "1 run, 2 restored\n3\n");
    project.sh("grep -q $PWD/y y/bound").ok();
}

fn the_first_result_is_found_again_after_an_edit() {
    let file = format!(
        "{COMPILE}rule run\n  command = $line\nbuild a.h: phony\nbuild made.h: run\n  line = echo '#define M 1' > made.h\n\
         build headers: phony made.h\nbuild a.o: cc a.c || headers\nbuild prog: run a.o\n  line = gcc a.o -o prog\ndefault prog\n"
    );
    let source = "#include \"a.h\"\n#include \"made.h\"\nint main(void) { return A + M; }\n";
    let project = under_omk(&[("build.ninja", &file), ("a.c", source)]);
    assert_eq!(build(&project, "echo '#define A 1' > a.h", "."), "3 run, 0 restored\n2\n");
    assert_eq!(build(&project, "echo '#define A 2' > a.h", "."), "2 run, 0 restored\n3\n");
    assert_eq!(build(&project, "echo '#define A 1' > a.h", "."), "0 run, 2 restored\n2\n");
}

fn restored_edges_are_logged_for_ninja() {
    let project = checkout();
    project.sh("cd one/out; export OMK_CACHE=on; ninja; ninja -t clean; rm .ninja_*; ninja").ok();
    assert_eq!(project.sh("cd one/out; ninja-1.13").ok(), "ninja: no work to do.\n");
    let after_edit =
        project.sh("cd one/out; sleep 0.02; echo '#define A 2' > ../a.h; ninja-1.13 --quiet; ./prog");
    assert_eq!(after_edit.code, 6);
}
