//! The Windows build under Wine, with TinyCC as its C compiler. Without `.ci/windows` these tests are ignored.

use std::time::SystemTime;

use libtest_mimic::Trial;

use crate::project::{Project, wait_until};
use crate::support::windows_build;

pub fn tests() -> Vec<Trial> {
    let trials: Vec<Trial> = tests![
        a_c_project_rebuilds_just_what_an_edit_touches,
        a_no_op_asks_about_directories_and_not_files,
        a_listing_hides_no_change,
        names_are_as_windows_has_them,
        arguments_arrive_as_they_were_written,
        msvc_is_driven_as_documented,
        the_store_restores_outputs,
        a_second_build_waits_and_a_nested_one_is_refused,
        a_watcher_follows_edits,
        a_watcher_ignores_the_case_of_names,
    ];
    trials.into_iter().map(|trial| trial.with_ignored_flag(windows_build().is_none())).collect()
}

fn project(files: &[(&str, &str)]) -> Project {
    Project::with_tool(&windows_build().expect("OMK_UNDER_WINE is not set"), files)
}

/// What the commands of a build print, without omk's own lines.
#[track_caller]
fn printed(project: &Project, arguments: &[&str]) -> String {
    let output = project.omk(&[&["-s"], arguments].concat()).ok();
    output.lines().filter(|line| !line.starts_with("*** omk")).flat_map(|line| [line, "\n"]).collect()
}

/// Those of `files` that a build writes.
#[track_caller]
fn rebuilt<'a>(project: &Project, files: &[&'a str]) -> Vec<&'a str> {
    let written =
        |name: &str| -> Option<SystemTime> { project.root.join(name).metadata().ok()?.modified().ok() };
    let before: Vec<_> = files.iter().map(|name| written(name)).collect();
    project.omk(&[]).ok();
    files.iter().zip(before).filter(|(name, then)| written(name) != *then).map(|(name, _)| *name).collect()
}

/// The sum of these rows of `--timings`.
#[track_caller]
fn counted(project: &Project, arguments: &[&str], labels: &[&str]) -> usize {
    let output = project.omk(&[&["--timings"], arguments].concat());
    assert_eq!(output.code, 0, "{}", output.stderr);
    let count = |label| {
        output.stderr.lines().find_map(|line| line.trim().strip_prefix(label)?.trim().parse::<usize>().ok())
    };
    labels.iter().map(|&label| count(label).unwrap()).sum()
}

fn a_c_project_rebuilds_just_what_an_edit_touches() {
    let root = "CCOMPTYPE = cc\nopen build/C\nCC = tcc\nINCLUDES += $(dir include)\n.SUBDIRS: .\n";
    let project = project(&[
        ("OMakeroot", root),
        ("OMakefile", ".PHONY: run\n.SUBDIRS: app lib\nrun: app/main$(EXE)\n    app/main\n"),
        ("app/OMakefile", ".DEFAULT: $(CProgram main, main ../lib/left ../lib/right)\n"),
        (
            "app/main.c",
            "#include <stdio.h>\nint left(), right();\nint main() { printf(\"%d\\n\", left() + right()); return 0; }\n",
        ),
        ("lib/OMakefile", ""),
        ("lib/left.c", "#include \"left.h\"\nint left() { return LEFT; }\n"),
        ("lib/right.c", "int right() { return 1; }\n"),
        ("include/left.h", "#define LEFT 10\n"),
    ]);
    let files = ["app/main.o", "lib/left.o", "lib/right.o", "app/main.exe"];
    assert_eq!(rebuilt(&project, &files), files);
    assert_eq!(counted(&project, &[], &["spawns", "database writes"]), 0);
    project.write("include/left.h", "#define LEFT 20\n");
    assert_eq!(rebuilt(&project, &files), ["lib/left.o", "app/main.exe"]);
    project.write("lib/right.c", "int right() { return 2; }\n");
    assert_eq!(rebuilt(&project, &files), ["lib/right.o", "app/main.exe"]);
    assert_eq!(printed(&project, &["run"]), "22\n");
    project.write("lib/left.h", "#define LEFT 30\n");
    assert_eq!(printed(&project, &["run"]), "32\n");
}

/// The benchmarks' `graph`, small, with the built-in `cp` and `cat`.
fn graph(dirs: usize, files: usize) -> Project {
    let names: Vec<_> = (0..dirs).map(|dir| format!("d{dir}")).collect();
    let project =
        project(&[("OMakefile", &format!("%.obj: %.src\n    cp $< $@\n.SUBDIRS: {}\n", names.join(" ")))]);
    for dir in &names {
        let objects: String = (0..files).map(|file| format!("f{file}.obj")).collect::<Vec<_>>().join(" ");
        let mut rules = format!("all.lib: {objects}\n    cat $+ > $@\n.DEFAULT: all.lib\n");
        for file in 0..files {
            project.write(format!("include/h{file}.h"), "header");
            project.write(format!("{dir}/f{file}.src"), "old\n");
            rules += &format!("f{file}.obj: ../include/h{file}.h\n");
        }
        project.write(format!("{dir}/OMakefile"), rules);
    }
    project
}

fn a_no_op_asks_about_directories_and_not_files() {
    let (dirs, project) = (10, graph(10, 20));
    project.omk(&[]).ok();
    for options in [&[][..], &["--no-shortcuts"]] {
        let queries = counted(&project, options, &["stats", "listings"]);
        assert!(queries <= 3 * (dirs + 2), "{queries} queries with {options:?}");
    }
}

fn a_listing_hides_no_change() {
    let project = graph(1, 10);
    std::fs::hard_link(project.root.join("d0/f0.src"), project.root.join("twin")).unwrap();
    project.omk(&[]).ok();
    for (options, text) in [(&[][..], "one\n"), (&["--no-shortcuts"], "two\n")] {
        for edited in ["twin", "d0/f1.src"] {
            // The size and the time of writing stay as they were.
            let file = std::fs::File::options().write(true).open(project.root.join(edited)).unwrap();
            let written = file.metadata().unwrap().modified().unwrap();
            project.write(edited, text);
            file.set_modified(written).unwrap();
        }
        std::fs::remove_file(project.root.join("d0/f2.obj")).unwrap();
        project.omk(options).ok();
        assert_eq!(project.read("d0/all.lib"), text.repeat(2) + &"old\n".repeat(8));
        assert!(project.exists("d0/f2.obj"));
    }
}

fn names_are_as_windows_has_them() {
    let deep = "a-long-name-for-a-folder/".repeat(12);
    let rules = |output: &str| {
        format!(
            "open build/Common\nprintln($(OSTYPE) $(DIRSEP) $(PATHSEP) $(EXE) $(file a/b) $(glob É*.in))\n\
             {output}: ÉTÉ.IN sub\\part\n    cp $< $@\n    echo ran > nul\n\
             {deep}far: out.txt\n    mkdir -p $(dirof $@)\n    cp $< $@\n.DEFAULT: {deep}far\n"
        )
    };
    let project = project(&[("OMakefile", &rules("Out.txt")), ("Été.in", "text"), ("sub/part", "")]);
    assert_eq!(printed(&project, &[]), "Win32 \\ ; .exe a\\b Été.in\n");
    assert_eq!(project.read(&format!("{deep}far")), "text");
    assert!(project.exists("Out.txt") && !project.exists("nul"));

    project.write("OMakefile", rules("OUT.TXT"));
    std::fs::remove_file(project.root.join("Out.txt")).unwrap();
    assert_eq!(rebuilt(&project, &["OUT.TXT"]), ["OUT.TXT"]);
    assert_eq!(counted(&project, &["--no-shortcuts"], &["digests", "database writes"]), 0);
}

/// Prints its arguments, one a line.
const SHOW: &str =
    "#include <stdio.h>\nint main(int n, char **v) { while (*++v) printf(\"[%s]\\n\", *v); return 0; }\n";

fn arguments_arrive_as_they_were_written() {
    let rules = r#"WORDS[] =
    a b
    $'say "hi"'
    $'C:\dir name\'
    $'%OS% & ^ | <'
.PHONY: direct batch
show.exe: show.c
    tcc -o $@ $<
direct: show.exe
    ./show $(WORDS) ''
batch: show.exe
    ./relay $'a b' $'&echo' $'x>made'
"#;
    let project = project(&[("OMakefile", rules), ("show.c", SHOW), ("relay.cmd", "@show.exe %*\r\n")]);
    assert_eq!(printed(&project, &["direct"]), "[a b]\n[say \"hi\"]\n[C:\\dir name\\]\n[%OS% & ^ | <]\n[]\n");
    assert_eq!(printed(&project, &["batch"]), "[a b]\n[&echo]\n[x>made]\n");
    assert!(!project.exists("made"));
}

/// Stands in for `cl` and `lib`: logs its arguments, makes the outputs that they name, and lists one header.
const MSVC: &str = r#"#include <stdio.h>
#include <string.h>
int main(int n, char **v) {
    FILE *log = fopen("log", "ab");
    int i;
    for (i = 1; i < n; i++) {
        fprintf(log, i + 1 < n ? "%s " : "%s\n", v[i]);
        if (!strncmp(v[i], "/Fo", 3) || !strncmp(v[i], "/Fe", 3)) fclose(fopen(v[i] + 3, "w"));
        if (!strncmp(v[i], "/OUT:", 5)) fclose(fopen(v[i] + 5, "w"));
        if (!strcmp(v[i], "/showIncludes")) printf("%s\n", v[n - 1]);
        if (!strcmp(v[i], "/showIncludes") && !strcmp(v[n - 1], "main.c")) puts("Note: including file:  inc\\a b\202.h");
    }
    return 0;
}
"#;

fn msvc_is_driven_as_documented() {
    let rules = "PATH[] = $(dir tools) $(PATH)\nINCLUDES += inc\nStaticCLibrary(core, sub/part)\nLIBS = core\n\
        .SUBDIRS: sub\n.DEFAULT: $(CProgram prog, main)\n";
    let project = project(&[
        ("OMakeroot", "open build/C\n.SUBDIRS: .\n"),
        ("OMakefile", rules),
        ("tools/msvc.c", MSVC),
        ("main.c", ""),
        ("sub/OMakefile", ""),
        ("sub/part.c", ""),
        ("inc/a bé.h", ""),
    ]);
    project.omk(&["--shell", "-c", "tcc -o tools/cl.exe tools/msvc.c && cp tools/cl.exe tools/lib.exe"]).ok();
    project.omk(&["-j1"]).ok();
    let log = project.read("log");
    for line in [
        "/nologo /DWIN32 /I. /Iinc /Zs /showIncludes main.c",
        "/nologo /DWIN32 /I. /Iinc /c /Fomain.obj main.c",
        r"/nologo /OUT:core.lib sub\part.obj",
        "/nologo /DWIN32 /Feprog.exe main.obj core.lib",
    ] {
        assert!(log.lines().any(|logged| logged == line), "{line} is not in\n{log}");
    }
    project.write("inc/a bé.h", "edited");
    assert_eq!(rebuilt(&project, &["main.obj", "sub/part.obj"]), ["main.obj"]);
}

fn the_store_restores_outputs() {
    let rules = "OMK_CACHE = true\nout: in\n    cmd /c copy in out > nul\n.DEFAULT: out\n";
    let project = project(&[("OMakefile", rules), ("in", "one")]);
    project.omk(&[]).ok();
    project.write("in", "two");
    project.omk(&[]).ok();
    project.write("in", "one");
    assert_eq!(counted(&project, &[], &["store hits"]), 1);
    assert_eq!(project.read("out"), "one");
}

fn a_second_build_waits_and_a_nested_one_is_refused() {
    let rules = ".PHONY: hold quick nested\nquick:\n    echo > done\nnested:\n    $(getenv NESTED) quick\n\
        hold:\n    section\n        fprint(held, $(EMPTY))\n        while $(not $(test -e go))\n            rehash()\n            cmd /c exit\n";
    let project = project(&[("OMakefile", rules)]);
    let first = project.spawn(&["hold"]);
    wait_until("the first build holds the lock", || project.exists("held"));
    let second = project.spawn(&["quick"]);
    wait_until("the second build waits", || {
        (second.stdout() + &second.stderr()).contains("(omk.exe), which is building")
    });
    assert!(!project.exists("done"));
    project.write("go", "");
    first.finish().ok();
    second.finish().ok();
    assert!(project.exists("done"));

    let program =
        concat!("Z:", env!("CARGO_MANIFEST_DIR"), "/target/windows/x86_64-pc-windows-gnu/debug/omk.exe");
    let nested = crate::project::run(project.command("omk").arg("nested").env("NESTED", program));
    assert!(nested.stderr.contains("which started this omk"), "{nested:?}");
}

fn a_watcher_follows_edits() {
    let project = project(&[("OMakefile", "out: src/in\n    cp $< $@\n.DEFAULT: out\n"), ("src/in", "one")]);
    let watcher = project.spawn(&["-P"]);
    for (round, text) in [(1, "two"), (2, "three")] {
        wait_until("the watcher rests", || watcher.stdout().matches("watching for changes").count() >= round);
        project.write("src/in", text);
        wait_until("the edit is built", || {
            std::fs::read(project.root.join("out")).is_ok_and(|out| out == text.as_bytes())
        });
    }
}

fn a_watcher_ignores_the_case_of_names() {
    let project =
        project(&[("OMakefile", "out: src/input\n    cp $< $@\n.DEFAULT: out\n"), ("src/InPut", "one")]);
    let watcher = project.spawn(&["-P"]);
    wait_until("the watcher rests", || watcher.stdout().contains("watching for changes"));
    project.write("src/InPut", "two");
    wait_until("the edit is built", || {
        std::fs::read(project.root.join("out")).is_ok_and(|out| out == b"two")
    });
}
