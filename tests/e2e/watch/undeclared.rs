//! Watching files that a job names only when it ends, and not at all if it fails.

use libtest_mimic::Trial;

use super::{RESTING, await_file, rests, watch};
use crate::project::{Project, wait_until};
use crate::support::process::Running;

pub fn tests() -> Vec<Trial> {
    tests![
        a_save_during_a_failing_scan_retries_it,
        a_deletion_during_a_failing_scan_retries_it,
        any_change_in_the_project_retries_a_failed_scan,
        headers_outside_the_project_mend_a_compile: "gcc",
        a_header_saved_during_its_first_compile_is_built,
        a_header_saved_during_a_compile_cancels_it,
        a_failed_compile_does_not_retry_itself,
        a_log_in_the_project_does_not_keep_it_busy,
    ]
}

/// The values of `OMK_WATCH_POLL`.
const SENSES: [&str; 2] = ["", "1"];

/// Notes the header as it reads it, and waits for leave to go on if that is not good. Dot files retry nothing.
const READ: &str = r#"word=$(cat inc/near/word.h 2>/dev/null || cat inc/far/word.h); echo "$word" >> .log
[ "$word" = good ] || until [ -e .go ]; do sleep 0.01; done
"#;

fn scanned_project(header: &str) -> Project {
    let rules = ".SCANNER: out:\n    sh scan.sh\nout:\n    echo built > $@\n.DEFAULT: out\n";
    let scan = format!("{READ}[ \"$word\" = good ] && echo out: inc/far/word.h");
    Project::new(&[("OMakefile", rules), ("scan.sh", &scan), ("inc/far/word.h", header), (".log", "")])
}

fn ninja_project(header: &str) -> Project {
    let rules = "rule cc\n  command = sh cc.sh\n  depfile = obj/out.d\n  deps = gcc\nbuild obj/out: cc\n";
    let compile = format!(
        "{READ}echo obj/out: inc/far/word.h > obj/out.d; [ \"$word\" != bad ] && echo $word > obj/out"
    );
    Project::new(&[("build.ninja", rules), ("cc.sh", &compile), ("inc/far/word.h", header), (".log", "")])
}

fn start(project: &Project, options: &[&str], sense: &str) -> Running {
    Running::start(project.command("omk").arg("-P").args(options).env("OMK_WATCH_POLL", sense))
}

#[track_caller]
fn await_read(project: &Project, word: &str) {
    wait_until(&format!("{word} is read"), || project.read(".log").lines().last() == Some(word));
}

fn save(project: &Project, word: &str) {
    project.sh(&format!("echo {word} > .draft; mv .draft inc/far/word.h")).ok();
}

fn a_save_during_a_failing_scan_retries_it() {
    for sense in SENSES {
        let project = scanned_project("first\n");
        let watcher = start(&project, &[], sense);
        await_read(&project, "first");
        save(&project, "second");
        project.write(".go", "");
        await_read(&project, "second");
        wait_until("it rests", || watcher.stdout().ends_with(RESTING));

        // Now the folder is being watched.
        project.sh("rm .go").ok();
        save(&project, "third");
        await_read(&project, "third");
        save(&project, "good");
        project.write(".go", "");
        await_file(&project, &watcher, "out", "built\n");
    }
}

fn a_deletion_during_a_failing_scan_retries_it() {
    for sense in SENSES {
        let project = scanned_project("good\n");
        project.sh("mkdir inc/near; echo bad > inc/near/word.h").ok();
        let watcher = start(&project, &[], sense);
        await_read(&project, "bad");
        project.sh("rm inc/near/word.h; sleep 0.05; touch .go").ok();
        await_file(&project, &watcher, "out", "built\n");
    }
}

fn any_change_in_the_project_retries_a_failed_scan() {
    for sense in SENSES {
        for (before, mend) in [
            ("echo bad > inc/far/word.h", "echo good > inc/far/word.h"),
            ("mkdir inc/near; echo bad > inc/near/word.h", "rm inc/near/word.h"),
            ("mv inc/far .far", "mv .far inc/far"),
            ("rm -r inc", "mkdir -p inc/far; sleep 0.1; echo good > inc/far/word.h"),
        ] {
            let project = scanned_project("good\n");
            project.sh(&format!("touch .go; {before}")).ok();
            let watcher = start(&project, &[], sense);
            wait_until("the scan fails", || rests(&watcher) > 0);
            // Polling cannot tell a directory's changes from the build's own within a tick of its end.
            project.sh(&format!("sleep 0.05; {mend}")).ok();
            await_file(&project, &watcher, "out", "built\n");
        }
    }
}

fn headers_outside_the_project_mend_a_compile() {
    let project = Project::new(&[
        ("app/OMakeroot", "open build/C\n.SUBDIRS: .\n"),
        ("app/OMakefile", "CFLAGS += -I../named\n.DEFAULT: $(CProgram app, app)\n"),
        (
            "app/app.c",
            "#include \"../located/a.h\"\n#include <b.h>\n#if !B\n#error no B\n#endif\nint main() {}\n",
        ),
        ("located/a.h", "#error no A\n"),
        ("named/b.h", ""),
    ]);
    let watcher = watch(&project, &["-C", "app"]);
    let failures = || watcher.stderr().matches("no B").count();
    let earlier = failures();
    project.write("located/a.h", "");
    wait_until("the scan is retried", || failures() > earlier && watcher.stdout().ends_with(RESTING));
    project.write("named/b.h", "#define B 1\n");
    wait_until("the program is built", || project.exists("app/app"));
}

fn a_header_saved_during_its_first_compile_is_built() {
    for sense in SENSES {
        let project = ninja_project("first\n");
        let watcher = start(&project, &["--ninja"], sense);
        await_read(&project, "first");
        save(&project, "good");
        project.write(".go", "");
        await_file(&project, &watcher, "obj/out", "good\n");
    }
}

fn a_header_saved_during_a_compile_cancels_it() {
    for sense in SENSES {
        let project = ninja_project("good\n");
        let watcher = start(&project, &["--ninja"], sense);
        await_file(&project, &watcher, "obj/out", "good\n");
        save(&project, "stall");
        await_read(&project, "stall");
        save(&project, "good");
        await_file(&project, &watcher, ".log", "good\nstall\ngood\n");
    }
}

fn a_failed_compile_does_not_retry_itself() {
    for sense in SENSES {
        let project = ninja_project("bad\n");
        project.sh("touch .go; sleep 0.05").ok();
        let watcher = start(&project, &["--ninja"], sense);
        wait_until("the compile fails", || rests(&watcher) > 0);
        project.sh("sleep 0.6").ok();
        assert_eq!(project.read(".log"), "bad\n");
    }
}

fn a_log_in_the_project_does_not_keep_it_busy() {
    for sense in SENSES {
        let project = scanned_project("bad\n");
        project.write(".go", "");
        let mut shell = project.command("sh");
        let _watcher =
            Running::start(shell.args(["-c", "exec omk -P >> build.log 2>&1"]).env("OMK_WATCH_POLL", sense));
        let log = || std::fs::read_to_string(project.root.join("build.log")).unwrap_or_default();
        wait_until("the log is passed over", || log().contains("build.log changes with every build"));
        let scans = project.read(".log");
        project.sh("sleep 0.6").ok();
        assert_eq!(project.read(".log"), scans);
        save(&project, "good");
        wait_until("the scan is mended", || project.exists("out"));
    }
}
