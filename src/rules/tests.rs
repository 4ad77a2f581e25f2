//! Counts the work of look-ups. Behaviour is tested by the cases in `tests/cases/rules`.

use std::sync::Arc;

use super::search::Search;
use super::{FlagHandler, Flags, Project, Setup};
use crate::diagnostic::Diagnostic;
use crate::engine::{self, Engine};
use crate::eval::EvalSettings;
use crate::exec::{Cancel, Io};
use crate::fs::{ChangePolicy, PathId, Symbol};
use crate::report::{Event, Listener};
use crate::tools::Toolbox;

struct Indifferent;

impl Listener for Indifferent {
    fn event(&self, _: Event<'_>) {}
}

impl FlagHandler for Indifferent {
    fn apply(&self, _: &[Vec<u8>], scoped: Flags) -> Result<Flags, Diagnostic> {
        Ok(scoped)
    }
}

/// A project of 100 directories that inherit `rules`. The last holds `files`.
fn load(rules: &str, files: &[&str]) -> (tempfile::TempDir, Project, Vec<PathId>) {
    let folder = tempfile::tempdir().unwrap();
    let root = PathId::from_path(folder.path()).unwrap();
    let names: Vec<String> = (0..100).map(|number| format!("d{number}")).collect();
    let dirs: Vec<PathId> = names.iter().map(|name| root.join(name)).collect();
    dirs.iter().for_each(|dir| std::fs::create_dir(dir.to_path_buf()).unwrap());
    files.iter().for_each(|name| std::fs::write(dirs[99].join(name).to_path_buf(), "").unwrap());
    let (root_file, text) =
        (root.join("OMakeroot"), format!("{rules}.SUBDIRS: {}\n    X = 1\n", names.join(" ")));
    std::fs::write(root_file.to_path_buf(), text).unwrap();
    let (settings, listener) = (engine::BuildSettings::default(), Arc::new(Indifferent));
    let engine = Engine::new(root, ChangePolicy::Auto, settings, listener, Cancel::new());
    let project = Project::new(Setup {
        settings: EvalSettings::new(root),
        variables: Vec::new(),
        flags: Arc::new(Indifferent),
        scoped: Flags::default(),
        toolbox: Arc::new(Toolbox::new(root, engine.observer(), engine.blobs())),
        io: Io::null(),
        cancel: Cancel::new(),
        engine,
    });
    project.load(None, root_file).unwrap();
    (folder, project, dirs)
}

fn find(project: &Project, dirs: &[PathId], name: &str) -> Option<PathId> {
    let mut search = Search::new(project, None, project.engine.observer());
    let path = search.path(dirs);
    search.find(&path, &[Symbol::new(name)]).unwrap()
}

#[test]
fn a_module_is_found_along_100_directories_with_one_look_up() {
    let (_folder, project, dirs) = load("%.cmi: %.mli\n    true\n", &["list.mli"]);
    for lookups in [1, 2] {
        assert_eq!(find(&project, &dirs, "list.cmi"), Some(dirs[99].join("list.cmi")));
        assert_eq!(project.cache().lookups, lookups);
    }
}

#[test]
fn answers_come_from_the_bits_until_they_are_forgotten() {
    let (_folder, project, dirs) = load("%.cmi: %.mli\n    true\n", &["list.mli"]);
    assert_eq!(find(&project, &dirs, "list.cmi"), Some(dirs[99].join("list.cmi")));
    let nearer = dirs[3].join("list.mli");
    std::fs::write(nearer.to_path_buf(), "").unwrap();
    project.engine.observer().disk().wrote(nearer);
    assert_eq!(find(&project, &dirs, "list.cmi"), Some(dirs[99].join("list.cmi")));
    project.forget_lookups();
    assert_eq!(find(&project, &dirs, "list.cmi"), Some(dirs[3].join("list.cmi")));
}

#[test]
fn rules_that_convert_between_all_pairs_of_formats_do_not_blow_up() {
    let pairs = (0..14).flat_map(|to| (0..14).filter(move |&from| from != to).map(move |from| (to, from)));
    let rules: String = pairs.map(|(to, from)| format!("%.f{to}: %.f{from}\n    true\n")).collect();
    let (_folder, project, dirs) = load(&rules, &["there.f0"]);
    assert_eq!(find(&project, &dirs[99..], "absent.f1"), None);
    assert!(project.cache().lookups < 200);
    for format in 0..14 {
        let name = format!("there.f{format}");
        assert_eq!(find(&project, &dirs[99..], &name), Some(dirs[99].join(name)));
    }
}

#[test]
fn directories_without_the_module_are_ruled_out_by_one_observation_each() {
    let rules = "%.cmi: %.mli\n    true\n%.ml %.mli: %.mly\n    true\n";
    let (_folder, project, dirs) = load(rules, &["list.mly"]);
    let probes = || project.engine.observer().observations().kinds.len();
    let before = probes();
    assert_eq!(find(&project, &dirs, "list.cmi"), Some(dirs[99].join("list.cmi")));
    assert_eq!(probes() - before, 1);
    assert_eq!(project.engine.observer().observations().missing_roots.len(), 99);
}

#[test]
fn no_directory_is_ruled_out_where_a_rule_needs_no_file_of_that_root() {
    let heads =
        ["%.mli:", "%.mli: d99/seed", "%.mli: ../d99/%.x", "l%.mli: %.y", "%t.mli: %.z", "%.mli: %_w"];
    for head in heads {
        let rules = format!("%.cmi: %.mli\n    true\n{head}\n    true\n");
        let (_folder, project, dirs) = load(&rules, &["seed", "list.x", "ist.y", "lis.z", "list_w"]);
        let dirs = if head.ends_with(".x") { &dirs[..1] } else { &dirs[99..] };
        std::fs::remove_file(dirs[0].join("list.x").to_path_buf()).ok();
        assert_eq!(find(&project, dirs, "list.cmi"), Some(dirs[0].join("list.cmi")), "{head}");
    }
}
