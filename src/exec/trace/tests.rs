//! Shell scripts under the tracer.

use tempfile::TempDir;

use super::{Accesses, Incident, Trace};
use crate::exec::{Cancel, Command, Env, Io, Status};
use crate::fs::PathId;

struct Traced {
    _folder: TempDir,
    root: PathId,
    status: Status,
    accesses: Accesses,
}

impl Traced {
    /// `None` where the system does not allow tracing.
    fn run(setup: &str, script: &str) -> Option<Self> {
        if Trace::obstacle().is_some() {
            return None;
        }
        let folder = tempfile::tempdir().unwrap();
        let root = PathId::from_path(&folder.path().canonicalize().unwrap()).unwrap();
        let run = |text: &str, cancel: &Cancel| {
            Command::system(text.as_bytes(), root.to_path_buf(), Env::inherited())
                .run(&Io::null(), cancel)
                .unwrap()
        };
        assert!(run(setup, &Cancel::new()).success());
        let trace = Trace::new();
        let status = run(script, &Cancel::new().traced(trace.clone()));
        Some(Self { _folder: folder, root, status, accesses: trace.accesses() })
    }

    fn names(&self, paths: &[PathId]) -> Vec<String> {
        let inside = paths.iter().filter(|path| path.is_within(self.root) && **path != self.root);
        let mut names: Vec<_> = inside.map(|path| path.display_from(self.root)).collect();
        names.sort();
        names
    }
}

#[test]
fn children_are_followed_and_temporary_files_left_out() {
    let script = "(cd sub; cat ../in | sort > tmp); mv sub/tmp out; cat gone; cat out > scratch; rm scratch; \
        mkdir d; echo > d/x; cat d/x d/y; rm -r d; test -s other; exit 5";
    let Some(run) = Traced::run("mkdir sub; echo text > in; echo > other", script) else { return };
    assert_eq!(run.status, Status::Exited(5));
    assert_eq!(run.names(&run.accesses.read), ["in"]);
    assert_eq!(run.names(&run.accesses.examined), ["other"]);
    assert_eq!(run.names(&run.accesses.absent), ["gone"]);
    assert_eq!(run.names(&run.accesses.written), ["out"]);
    assert_eq!(run.accesses.incidents, []);
}

#[test]
fn links_are_walked_as_the_kernel_does() {
    let setup = "mkdir -p v1/bin v1/include; echo > v1/include/v.h; ln -s v1/bin tools; ln -s tools hop";
    let Some(run) = Traced::run(setup, "env -i /bin/cat hop/../include/v.h") else { return };
    assert_eq!(run.names(&run.accesses.read), ["v1/include/v.h"]);
    for (link, target) in [("hop", "tools"), ("tools", "v1/bin")] {
        assert!(run.accesses.links.contains(&(run.root.join(link), target.into())), "{link}");
    }
}

#[test]
fn a_script_brings_its_interpreter() {
    let setup = "cp /bin/sh mine; printf '#!%s/mine\\n' \"$(pwd -P)\" > script; chmod +x script";
    let Some(run) = Traced::run(setup, "./script") else { return };
    assert_eq!(run.names(&run.accesses.read), ["mine", "script"]);
}

#[test]
fn writes_are_told_apart() {
    let script = "echo more >> log; echo new > fresh; rm doomed; chmod +x tool; cat tool; mkdir -p dir";
    let Some(run) = Traced::run("for f in log fresh doomed tool; do echo > $f; done; mkdir dir", script)
    else {
        return;
    };
    assert_eq!(run.names(&run.accesses.written), ["doomed", "fresh", "log", "tool"]);
    assert_eq!(run.names(&run.accesses.updated), ["log"]);
    assert_eq!(run.names(&run.accesses.read), ["tool"]);
}

#[test]
fn a_listing_has_what_was_there_before() {
    let Some(run) = Traced::run("touch a b", "echo > own; echo *") else { return };
    let listed: Vec<_> =
        run.accesses.listed.iter().map(|listed| (listed.dir, listed.names.clone())).collect();
    assert_eq!(listed, [(run.root, vec![b"a".to_vec(), b"b".to_vec()])]);
}

#[test]
fn a_process_that_stays_is_noticed_and_goes_on_working() {
    let script =
        "(while ! test -e go; do test -e note || exit; sleep 0.02; done; cp note tmp; mv tmp answer) &";
    let Some(run) = Traced::run("echo here > note", script) else { return };
    assert_eq!(run.accesses.incidents, [Incident::LeftProcess]);
    std::fs::write(run.root.join("go").to_path_buf(), "").unwrap();
    let answer = (0..2000).find_map(|_| {
        std::thread::sleep(std::time::Duration::from_millis(10));
        std::fs::read(run.root.join("answer").to_path_buf()).ok()
    });
    assert_eq!(answer.unwrap(), b"here\n");
}

#[test]
fn a_process_can_be_stopped_and_resumed() {
    let script = "sleep 60 & kill -STOP $!; until grep -q 'T (stopped)' /proc/$!/status; do sleep 0.01; done; \
        kill -CONT $!; kill $!; wait $!";
    let Some(run) = Traced::run("true", script) else { return };
    assert_eq!(run.status, Status::Exited(143));
}

#[test]
fn children_that_end_do_not_make_a_shells_tests_fail() {
    let script = "for i in $(seq 300); do /bin/true & for k in 1 2 3 4 5 6 7 8 9; do test -f here || exit; done; done; wait";
    let Some(run) = Traced::run("touch here", script) else { return };
    assert_eq!(run.status, Status::SUCCESS);
}
