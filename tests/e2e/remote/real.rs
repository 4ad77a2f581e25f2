//! What a real server and its worker do for us.

use std::process::Command;

use libtest_mimic::Trial;
use omk::{Build, Rule, Storage};
use tempfile::TempDir;

use crate::project::{Output, Project, wait_until};
use crate::store::{generate_mixed, programs_started};

pub fn tests() -> Vec<Trial> {
    tests![
        a_second_checkout_builds_from_the_cache: "bwrap" "python3" "gcc" "ocamlopt" "strace",
        a_mixed_project_builds_on_workers: "bwrap" "python3" "gcc" "ocamlopt",
        ninja_edges_run_on_workers: "bwrap" "gcc",
        an_error_reads_as_it_does_here: "bwrap" "gcc",
        outputs_of_every_kind_come_back: "bwrap",
        a_hundred_megabytes_make_the_round_trip: "bwrap",
        a_worker_with_another_compiler_is_not_used: "bwrap" "gcc",
        the_build_outlives_the_server: "bwrap",
        the_library_shares_results: "bwrap",
        a_traced_rule_is_shared: "bwrap",
    ]
}

/// Stops when it is dropped.
pub struct Server {
    pub url: String,
    dir: TempDir,
}

fn control(action: &str, dir: &TempDir) -> std::process::Output {
    Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.ci/reapi-server"))
        .arg(action)
        .arg(dir.path())
        .output()
        .unwrap()
}

impl Server {
    pub fn start() -> Server {
        let dir = tempfile::tempdir().unwrap();
        let output = control("start", &dir);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Server { url: String::from_utf8(output.stdout).unwrap().trim().to_owned(), dir }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        control("stop", &self.dir);
    }
}

/// The lines in which omk speaks of the server at `url`.
pub fn warnings<'a>(output: &'a Output, url: &str) -> Vec<&'a str> {
    output.stdout.lines().chain(output.stderr.lines()).filter(|line| line.contains(url)).collect()
}

/// A shell command that prints where it runs: only this machine has the file `not-sent`.
pub const WHERE: &str = "sh -c 'if [ -e not-sent ]; then echo here; else echo worker; fi'";

fn a_second_checkout_builds_from_the_cache() {
    let (server, first, second) = (Server::start(), Project::new(&[]), Project::new(&[]));
    let (url, forget) = (&server.url, "rm -rf ~/.cache/omk; omk -s --clean -C p; rm p/.omakedb");
    [&first, &second].into_iter().for_each(|project| generate_mixed(project, "p"));
    let sum = first.sh(&format!("omk -s -C p --remote-cache {url} && p/app/main")).ok();
    assert!(second.omk(&["-C", "p", "--remote-cache", url]).ok().contains(" 0 restored"), "uploaded unasked");
    second.sh(forget).ok();
    first
        .sh(&format!(
            "omk -s --clean -C p; rm p/.omakedb; OMK_REMOTE_CACHE={url} omk -s -C p --remote-upload"
        ))
        .ok();
    assert_eq!(programs_started(&second, &format!("-C p --remote-cache {url}")), [""; 0]);
    assert_eq!(second.sh("p/app/main").ok(), sum);
    second.sh("omk -s --clean -C p").ok();
    assert_eq!(programs_started(&second, "-C p"), [""; 0], "not kept in the local store");
}

fn a_mixed_project_builds_on_workers() {
    let (server, project) = (Server::start(), Project::new(&[]));
    generate_mixed(&project, "local");
    project.sh("cp -r local remote && omk -s -C local --cache=off").ok();
    let output = project.omk(&["-C", "remote", "--remote-exec", &server.url]);
    assert_eq!(warnings(&output, &server.url), [""; 0]);
    // Seven interfaces, seven implementations, two stubs and four archives.
    let told = output.ok();
    assert!(told.contains("20 remote"), "{told}");
    assert_eq!(project.sh("remote/app/main").ok(), project.sh("local/app/main").ok());
    assert_eq!(project.sh("diff -r -x '.omakedb*' local remote").ok(), "");
}

fn an_error_reads_as_it_does_here() {
    let rules = "open build/C\nOMK_CACHE = true\nexit:\n    sh -c 'echo out; echo err >&2; exit 7'\n";
    let (server, project) =
        (Server::start(), Project::new(&[("OMakefile", rules), ("bad.c", "int x = ;\n")]));
    for (target, message) in [("bad.o", "bad.c:1:9: error"), ("exit", "code 7")] {
        let build = |more: &str| {
            project
                .sh(&format!("set -o pipefail; omk -s {target} {more} 2>&1 | sed '/ sec/d; s/OMakefile:.//'"))
        };
        let here = build("");
        assert!(here.code != 0 && here.stdout.contains(message), "{here:?}");
        assert_eq!(build(&format!("--remote-exec {}", server.url)), here);
    }
}

fn outputs_of_every_kind_come_back() {
    let rules = format!(
        "plain:\n    {WHERE} > $@\nOMK_CACHE = true\n\
         place tool secret copy empty tree: make.sh\n    sh make.sh\n    {WHERE} | tr a-z A-Z > place\n\
         link: place\n    ln -s tool link\nlast: link\n    {WHERE} > $@\n.DEFAULT: plain last\n"
    );
    let script = "echo made; echo 'echo hi' > tool; chmod 755 tool; echo s > secret; chmod 600 secret; : > empty\n\
                  cp make.sh copy; mkdir -p tree/sub tree/void; echo leaf > tree/sub/leaf; ln -s sub tree/via\n";
    let project = Project::new(&[("OMakefile", &rules), ("make.sh", script), ("not-sent", "")]);
    let server = Server::start();
    // This server cannot return a link as an output of its own, so that one command runs here.
    assert_eq!(project.sh(&format!("umask 022; omk -s --remote-exec {}", server.url)).ok(), "made\n");
    let found =
        project.sh("cat plain place last empty tree/via/leaf; ./link; stat -c %a secret copy; ls tree").ok();
    assert_eq!(found, "here\nWORKER\nworker\nleaf\nhi\n600\n644\nsub\nvia\nvoid\n");
}

fn a_hundred_megabytes_make_the_round_trip() {
    let rules = format!("OMK_CACHE = true\nout: in\n    cp in out\n    {WHERE} >> out\n");
    let (server, project) = (Server::start(), Project::new(&[("OMakefile", &rules), ("not-sent", "")]));
    let (url, check) = (&server.url, "(cat in; echo worker) | cmp - out");
    project.sh("head -c 100000000 /dev/urandom > in").ok();
    project
        .sh(&format!("omk -s out --remote-exec {url} --remote-cache {url} --remote-upload && {check}"))
        .ok();
    project.sh(&format!("rm -r out ~/.cache/omk && omk -s out --remote-cache {url} && {check}")).ok();
}

fn a_worker_with_another_compiler_is_not_used() {
    let rules = "open build/C\nCC = gcc\nOMK_CACHE = true\n.DEFAULT: $(CProgram show, show)\n";
    let source = "#include <stdio.h>\nint main(void) {\n#ifdef OURS\nputs(\"ours\");\n#endif\n}\n";
    let (server, project) = (Server::start(), Project::new(&[("OMakefile", rules), ("show.c", source)]));
    // The worker has the same `PATH`, along which it finds the system's compiler.
    project.sh("printf '#!/bin/sh\\nexec %s -DOURS \"$@\"\\n' $(command -v gcc) > ../bin/gcc; chmod +x ../bin/gcc").ok();
    let output = project.omk(&["--remote-exec", &server.url]);
    assert!(matches!(warnings(&output, &server.url)[..], [line] if line.contains("bin/gcc")), "{output:?}");
    assert_eq!(project.sh("./show").ok(), "ours\n");
}

fn the_build_outlives_the_server() {
    let rules = format!(
        "OMK_CACHE = true\nfirst:\n    {WHERE} > $@\n\
         %.out: first\n    sh -c 'test -e not-sent || sleep 5'\n    {WHERE} > $@\n.DEFAULT: a.out b.out c.out\n"
    );
    let (server, project) = (Server::start(), Project::new(&[("OMakefile", &rules), ("not-sent", "")]));
    let url = server.url.clone();
    let build = project.spawn(&["--remote-exec", &url, "--remote-cache", &url, "--remote-upload"]);
    wait_until("a worker has run", || project.exists("first"));
    drop(server);
    let output = build.finish();
    assert_eq!((output.code, warnings(&output, &url).len()), (0, 1), "{output:?}");
    assert_eq!(project.sh("cat first ?.out").ok(), "worker\nhere\nhere\nhere\n");
}

fn ninja_edges_run_on_workers() {
    let (server, project) = (Server::start(), crate::ninja::checkout());
    let told = project.omk(&["-C", "one/out", "--ninja", "--remote-exec", &server.url]).ok();
    // The compile and the archive. What the generator reads is not known beforehand, and links stay here.
    assert!(told.contains("2 remote"), "{told}");
    assert_eq!(project.sh("one/out/prog").code, 5);
    project.write("one/a.h", "#define A 2\n");
    assert_eq!(project.sh("ninja -C one/out --quiet; one/out/prog").code, 6);
}

fn the_library_shares_results() {
    let (server, project) = (Server::start(), Project::new(&[]));
    // Each folder has a store of its own, and the rule's result shows where it ran.
    let build = |folder: &str, upload: bool| {
        project.write(format!("{folder}/name"), folder);
        let storage = Storage::folder(project.home.join(folder)).remote(&server.url, upload);
        let rule = Rule::files(["out"], async |task| task.shell("cp name out")).cached();
        Build::new(project.root.join(folder)).version("1").storage(storage).rule(rule).run(["out"]).unwrap();
        project.read(&format!("{folder}/out"))
    };
    assert_eq!(
        [build("reader", false), build("writer", true), build("late", false)],
        ["reader", "writer", "writer"]
    );
}

fn a_traced_rule_is_shared() {
    let server = Server::start();
    let restores = |hidden: &str| {
        let rules = "out:\n    sh -c 'cat hidden > out'\n";
        let project = Project::new(&[("OMakefile", rules), ("hidden", hidden)]);
        // `PATH` and `HOME` are part of such a rule's key, and each scratch folder has its own.
        let options = format!("out --cache=all --remote-cache {} --remote-upload", server.url);
        let told = project
            .sh(&format!("env -i PATH=/usr/bin:/bin OMK_CACHE_DIR=~/store $(type -p omk) {options}"))
            .ok();
        assert_eq!(project.read("out"), hidden);
        told.contains(" 1 restored")
    };
    assert_eq!([restores("a"), restores("a"), restores("b")], [false, true, false]);
}
