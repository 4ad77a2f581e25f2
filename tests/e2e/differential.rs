//! omk's standard library against OMake's: random projects give the same files, and programs that print the same.
//!
//! Each OCaml module prints its name as it starts, so a program's output shows its link order.
//! `OMK_DIFFERENTIAL_PROJECTS=200` makes a longer run, and `OMK_DIFFERENTIAL_SEED` says where it starts.

mod c;
mod ocaml;

use std::collections::BTreeMap;
use std::path::Path;

use fastrand::Rng;
use libtest_mimic::Trial;

use crate::project::Project;
use crate::support::find_program;

pub fn tests() -> Vec<Trial> {
    tests![random_projects_build_as_under_omake: "omake" "gcc" "g++" "ocamlopt" "ocamlfind" "menhir"]
}

/// A project that is being made up. Libraries are in the folder `lib` and programs in `app`, or both in one.
struct Draft {
    random: Rng,
    is_flat: bool,
    /// Whether a scanner finds only files that exist, so that mounted ones must be linked beforehand.
    scans_the_disk: bool,
    /// Sources by their paths.
    files: BTreeMap<String, String>,
    /// The lines for the whole project, for the libraries and for the programs.
    settings: Vec<String>,
    libraries: Vec<String>,
    programs: Vec<String>,
    /// A source, and what it holds after an edit.
    edits: Vec<(String, String)>,
}

impl Draft {
    fn one_in(&mut self, count: u8) -> bool {
        self.random.u8(..count) == 0
    }

    /// The path of a source of a library or of a program.
    fn source(&self, is_in_library: bool, name: &str) -> String {
        format!("{}/{name}", if is_in_library && !self.is_flat { "lib" } else { "app" })
    }

    fn add(&mut self, is_in_library: bool, name: &str, text: impl Into<String>) {
        self.files.insert(self.source(is_in_library, name), text.into());
    }

    /// The libraries' folder, as the programs' folder names it.
    fn library_folder(&self) -> &'static str {
        if self.is_flat { "." } else { "../lib" }
    }
}

/// The files of a project, and an edit to it.
fn random_project(seed: u64) -> (BTreeMap<String, String>, (String, String)) {
    let mut random = Rng::with_seed(seed);
    let mut draft = Draft {
        is_flat: random.bool(),
        scans_the_disk: false,
        random,
        files: BTreeMap::new(),
        settings: Vec::new(),
        libraries: Vec::new(),
        programs: Vec::new(),
        edits: Vec::new(),
    };
    if seed.is_multiple_of(3) {
        c::add(&mut draft)
    } else {
        ocaml::add(&mut draft)
    }

    let (libraries, programs) = (draft.libraries.join("\n"), draft.programs.join("\n"));
    if draft.is_flat {
        draft.add(false, "OMakefile", format!("{libraries}\n{programs}\n"));
    } else {
        draft.add(true, "OMakefile", libraries + "\n");
        draft.add(false, "OMakefile", programs + "\n");
    }
    let folders = if draft.is_flat { "app" } else { "lib app" };
    let subdirs = if draft.is_flat && draft.one_in(2) {
        let flags = if draft.scans_the_disk { "-fl" } else { "-l" };
        format!("CREATE_SUBDIRS = true\nvmount({flags}, app, build)\n.SUBDIRS: build")
    } else {
        format!(".SUBDIRS: {folders}")
    };
    let settings = draft.settings.join("\n");
    let root = format!(
        "open build/C\nopen build/OCaml\n.PHONY: install\nOUT = $(dir out)\n{settings}\n{subdirs}\n\
         .SUBDIRS: .\n    .DEFAULT: install\n"
    );
    draft.files.insert("OMakeroot".to_owned(), root);
    draft.files.insert("out/keep".to_owned(), String::new());
    let edit = draft.random.choice(draft.edits).unwrap();
    (draft.files, edit)
}

/// Lists the files, with where links lead, and runs the programs. Left out are each tool's own files, and the archive
/// of a bytecode library's C objects, which only omk makes.
const SURVEY: &str = r"
    find . ! -type d ! -name '*.omc' ! -name '.omakedb*' ! -name 'lib*_foreign.a' -printf '%p %l\n' | sort
    for program in $(find . -name 'prog*' ! -name '*.?' ! -name '*.?pp' | sort); do
        echo $program: $(LD_LIBRARY_PATH=lib:app:build $program)
    done";

/// What a build gives, and what it gives after the edit.
fn outcomes(tool: &Path, files: &BTreeMap<String, String>, edit: &(String, String)) -> [String; 2] {
    let project = Project::with_tool(tool, &[]);
    for (name, text) in files {
        project.write(name, text);
    }
    let build = || {
        let output = project.omk(&["-s", "-j2", "--project"]);
        assert!(
            output.code == 0,
            "{} failed:\n{}{}\n{files:#?}",
            tool.display(),
            output.stdout,
            output.stderr
        );
        project.sh(SURVEY).ok()
    };
    let first = build();
    project.write(&edit.0, &edit.1);
    [first, build()]
}

fn random_projects_build_as_under_omake() {
    let setting =
        |name: &str, default: u64| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let first = setting("OMK_DIFFERENTIAL_SEED", 0);
    let omake = find_program("omake").unwrap();
    for seed in first..first + setting("OMK_DIFFERENTIAL_PROJECTS", 9) {
        let (files, edit) = random_project(seed);
        let theirs = outcomes(&omake, &files, &edit);
        let ours = outcomes(Path::new(env!("CARGO_BIN_EXE_omk")), &files, &edit);
        assert!(theirs[0] != theirs[1], "seed {seed}: the edit shows in no program\n{files:#?}");
        for (ours, theirs) in ours.iter().zip(&theirs) {
            let only_in = |one: &str, other: &str| -> Vec<String> {
                one.lines()
                    .filter(|&line| other.lines().all(|known| known != line))
                    .map(str::to_owned)
                    .collect()
            };
            let (only_ours, only_theirs) = (only_in(ours, theirs), only_in(theirs, ours));
            assert!(ours == theirs, "seed {seed}\nomk: {only_ours:#?}\nOMake: {only_theirs:#?}\n{files:#?}");
        }
    }
}
