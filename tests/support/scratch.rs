//! A folder to work in, with a home of its own and the tool under test on the `PATH` as `omk`.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

/// What the OCaml 5 of `.ci/ocaml5` needs to find its library and to link.
const PASSED_ON: [&str; 4] = ["OCAMLLIB", "OCAMLFIND_CONF", "CONDA_OCAML_MKEXE", "CONDA_OCAML_MKDLL"];

pub struct Scratch {
    /// The working directory of commands.
    pub root: PathBuf,
    /// `HOME`, and so the place of the artifact store.
    pub home: PathBuf,
    /// First on the `PATH`.
    pub bin: PathBuf,
    _folder: tempfile::TempDir,
}

impl Scratch {
    pub fn new(tool: &Path) -> Scratch {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        let [root, home, bin] = ["work", "home", "bin"].map(|name| top.join(name));
        for dir in [&root, &home, &bin] {
            fs::create_dir(dir).unwrap();
        }
        std::os::unix::fs::symlink(tool, bin.join("omk")).unwrap();
        Scratch { root, home, bin, _folder: folder }
    }

    /// Writes a file under the root, and the folders that lead to it.
    pub fn write(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.root.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    /// A command in the root that sees nothing of the caller's environment but the `PATH` and [`PASSED_ON`].
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let inherited = std::env::var_os("PATH").unwrap_or_default();
        let path = std::iter::once(self.bin.clone()).chain(std::env::split_paths(&inherited));
        let mut command = Command::new(program);
        command.current_dir(&self.root).stdin(Stdio::null()).env_clear();
        command.env("PATH", std::env::join_paths(path).unwrap()).env("HOME", &self.home);
        command.env("LC_ALL", "C").env("TZ", "UTC");
        command.envs(PASSED_ON.into_iter().filter_map(|name| Some((name, std::env::var_os(name)?))));
        command
    }
}
