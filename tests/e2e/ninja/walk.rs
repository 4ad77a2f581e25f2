//! Random Ninja files and edits, built in three trees: by Ninja, by omk, and by either in turn.
//!
//! After each step, omk's outputs equal those of a clean Ninja build, omk has run no edge that Ninja skipped, and a
//! second run does nothing. `OMK_NINJA_WALKS=200` makes it longer, and `OMK_NINJA_SEED=N` starts elsewhere.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::time::Duration;

use fastrand::Rng;

use super::{REFERENCE, under_omk};
use crate::project::{Project, run};

const STEPS: usize = 12;
const SOURCES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Join,
    /// A command that omk knows to write nothing but its output.
    Copy,
    /// Has `restat`, and leaves its output alone if the first line of its inputs is the same.
    Head,
    /// Its output has a fixed text; the result is in a file that is not declared.
    Marker,
    RestatMarker,
    /// Reads the header that the file `choice` names, and says so in a depfile.
    Depfile,
    Deps,
    Folder,
    TwoOutputs,
    Response,
    Alias,
    /// Fails if an input has the word `bad`.
    Check,
}

const KINDS: [Kind; 12] = {
    use Kind::*;
    [Join, Copy, Head, Marker, RestatMarker, Depfile, Deps, Folder, TwoOutputs, Response, Alias, Check]
};

/// Edge number `n` makes `out/n`.
#[derive(Debug)]
struct Edge {
    kind: Kind,
    /// Below [`SOURCES`] a source, and from there on an earlier edge.
    inputs: Vec<usize>,
    after: Option<usize>,
    salt: u8,
}

fn name(node: usize) -> String {
    node.checked_sub(SOURCES).map_or(format!("s{node}"), |edge| format!("out/{edge}"))
}

fn random_edge(random: &mut Rng, number: usize) -> Edge {
    let inputs = (0..random.usize(1..4)).map(|_| random.usize(..SOURCES + number)).collect();
    let after = (number > 0 && random.u8(..4) == 0).then(|| SOURCES + random.usize(..number));
    Edge { kind: KINDS[random.usize(..KINDS.len())], inputs, after, salt: 0 }
}

/// The files that a user of `node` reads.
fn contents(edges: &[Edge], node: usize) -> String {
    match node.checked_sub(SOURCES).map(|edge| &edges[edge]) {
        Some(Edge { kind: Kind::Marker | Kind::RestatMarker, .. }) => format!("{}.side", name(node)),
        Some(Edge { kind: Kind::TwoOutputs, .. }) => format!("{}.second", name(node)),
        Some(Edge { kind: Kind::Alias, inputs, .. }) => all_contents(edges, inputs),
        _ => name(node),
    }
}

fn all_contents(edges: &[Edge], nodes: &[usize]) -> String {
    nodes.iter().map(|&node| contents(edges, node)).collect::<Vec<_>>().join(" ")
}

fn manifest(edges: &[Edge]) -> String {
    let mut text = String::from("rule run\n  command = $line\n  description = $out\n");
    for (number, edge) in edges.iter().enumerate() {
        let (out, read, salt) = (name(SOURCES + number), all_contents(edges, &edge.inputs), edge.salt);
        let mut inputs = edge.inputs.iter().map(|&node| name(node)).collect::<Vec<_>>().join(" ");
        let sum = format!("(echo {salt}; cat {read}) | cksum");
        let (mut outputs, mut more) = (out.clone(), String::new());
        let line = match edge.kind {
            Kind::Join | Kind::Alias => format!("{sum} > {out}"),
            Kind::Copy => format!("cp {} {out}", read.split(' ').next().unwrap()),
            Kind::Head => {
                format!("head -qn1 {read} > {out}.new; cmp -s {out}.new {out} || mv {out}.new {out}")
            }
            Kind::Marker | Kind::RestatMarker => format!("{sum} > {out}.side && echo done > {out}"),
            Kind::Depfile | Kind::Deps => {
                inputs += " choice";
                more = format!("  depfile = {out}.d\n");
                format!("read h < choice; ({sum}; cat $$h) > {out} && echo {out}: $$h > {out}.d")
            }
            Kind::Folder => {
                inputs += " | folder";
                format!("({sum}; ls folder) > {out}")
            }
            Kind::TwoOutputs => {
                outputs += &format!(" | {out}.second");
                format!("{sum} > {out}.second && echo {salt} > {out}")
            }
            Kind::Response => {
                more = format!("  rspfile = {out}.rsp\n  rspfile_content = {read}\n");
                format!("cat $$(cat {out}.rsp) | cksum > {out}")
            }
            Kind::Check => format!("{sum} > {out} && ! grep -q bad {read}"),
        };
        more += match edge.kind {
            Kind::Head | Kind::RestatMarker => "  restat = 1\n",
            Kind::Deps => "  deps = gcc\n",
            _ => "",
        };
        let rule = if edge.kind == Kind::Alias { "phony" } else { "run" };
        let after = edge.after.map(|node| format!(" || {}", name(node))).unwrap_or_default();
        write!(text, "build {outputs}: {rule} {inputs}{after}\n  line = {line}\n{more}").unwrap();
    }
    text
}

/// An edit as a script for omk's tree, and as one for trees in which Ninja must notice it.
fn random_edit(random: &mut Rng, edges: &mut [Edge]) -> [String; 2] {
    let source = name(random.usize(..SOURCES));
    let (number, word) = (random.usize(..edges.len()), random.u8(..3));
    let output = name(SOURCES + number);
    let script = match random.u8(..14) {
        0 | 1 => format!("echo {word} > {source}"),
        2 => format!("echo {word} >> {source}"),
        3 => format!("touch {source}"),
        4 => format!("echo {word} > h{}", random.u8(..2)),
        5 => format!("echo h{} > choice", random.u8(..2)),
        6 => format!("rm folder/{word} 2>/dev/null || touch folder/{word}"),
        7 => format!("rm -f {output}"),
        8 => format!("echo bad >> {source}"),
        9 => "sed -i /bad/d s?".into(),
        10 => {
            let write = format!("echo old{word} > {source}");
            return [format!("{write}; touch -d 2001-01-01 {source}"), write];
        }
        11 if edges[number].kind != Kind::Alias => {
            return [format!("! test -e {output} || echo spoilt > {output}"), format!("rm -f {output}")];
        }
        12 => {
            edges[number].salt += 1;
            String::new()
        }
        _ => {
            // Ninja overlooks a change of inputs that the commands do not show, so everything is made to run.
            edges[number] = random_edge(random, number);
            return [format!("rm -f {output}"), "rm -rf out".into()];
        }
    };
    [script.clone(), script]
}

/// Whether the build succeeded, and the edges that it ran.
fn build(project: &Project, program: &str, words: &[String]) -> (bool, BTreeSet<String>) {
    let output = run(project.command(program).env("NINJA_STATUS", "ran ").arg("-k0").args(words));
    let ran = output.stdout.lines().filter_map(|line| line.strip_prefix("ran ")).map(String::from);
    (output.code == 0, ran.collect())
}

fn walk(seed: u64) {
    let random = &mut Rng::with_seed(seed);
    let mut edges: Vec<_> = (0..random.usize(4..12)).map(|number| random_edge(random, number)).collect();
    let [theirs, ours, shared] = [(); 3].map(|()| under_omk(&[]));
    let start = "mkdir folder; echo h0 > choice; for file in s0 s1 s2 s3 h0 h1; do echo $file > $file; done";
    let (mut edit, mut history) = ([start.to_owned(), start.to_owned()], String::new());
    let store = if seed % 3 == 2 { "--cache=on" } else { "--cache=off" };
    for _ in 0..STEPS {
        let text = manifest(&edges);
        // Ninja cannot tell an edit from a build within one tick of the clock.
        std::thread::sleep(Duration::from_millis(12));
        for (project, script) in [(&theirs, &edit[1]), (&ours, &edit[0]), (&shared, &edit[1])] {
            project.sh(script).ok();
            if !project.exists("build.ninja") || project.read("build.ninja") != text {
                project.write("build.ninja", &text);
            }
        }
        let mut words = vec![format!("-j{}", random.u8(1..4))];
        words.extend((random.u8(..3) == 0).then(|| name(SOURCES + random.usize(..edges.len()))));
        let omk_words = [&words[..], &[store.into()]].concat();
        let by_ninja = random.bool();
        writeln!(history, "{}; build {omk_words:?}; shared tree by Ninja: {by_ninja}", edit[0]).unwrap();
        let context = format!("seed {seed}\n{text}\n{history}");

        let (succeeded, expected) = build(&theirs, REFERENCE, &words);
        let (we_succeeded, ran) = build(&ours, "ninja", &omk_words);
        assert!(we_succeeded == succeeded, "Ninja succeeded: {succeeded}\n{context}");
        assert!(ran.is_subset(&expected), "omk ran {ran:?}, and Ninja {expected:?}\n{context}");
        let in_turn =
            if by_ninja { build(&shared, REFERENCE, &words) } else { build(&shared, "ninja", &omk_words) };
        assert!(in_turn.0 == succeeded, "in the shared tree; Ninja succeeded: {succeeded}\n{context}");
        if succeeded {
            for (tree, project) in [("omk's", &ours), ("the shared", &shared)] {
                let again = build(project, "ninja", &omk_words);
                assert!(
                    again == (true, BTreeSet::new()),
                    "{again:?} in {tree} tree after a success\n{context}"
                );
            }
            compare_with_clean_build(&[&ours, &shared], &words, &context);
        }
        edit = random_edit(random, &mut edges);
    }
}

fn compare_with_clean_build(projects: &[&Project], words: &[String], context: &str) {
    let clean = Project::new(&[]);
    clean
        .sh(&format!(
            "cd '{}' && cp -r build.ninja s? h? choice folder \"$OLDPWD\"",
            projects[0].root.display()
        ))
        .ok();
    assert!(build(&clean, REFERENCE, words).0, "the clean build failed\n{context}");
    for entry in std::fs::read_dir(clean.root.join("out")).into_iter().flatten() {
        let name = format!("out/{}", entry.unwrap().file_name().display());
        for (tree, project) in projects.iter().enumerate().filter(|_| !name.ends_with(".new")) {
            assert!(project.exists(&name), "tree {tree} lacks {name}\n{context}");
            assert!(project.read(&name) == clean.read(&name), "{name} is stale in tree {tree}\n{context}");
        }
    }
}

pub fn random_files_and_edits_give_what_ninja_gives() {
    let number = |name, usual| std::env::var(name).map_or(usual, |text| text.parse().unwrap());
    let first = number("OMK_NINJA_SEED", 0);
    (first..first + number("OMK_NINJA_WALKS", 6)).for_each(walk);
}
