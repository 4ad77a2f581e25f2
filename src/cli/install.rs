//! `--install`: starts a project from templates.

use super::options::Options;
use crate::diagnostic::Diagnostic;
use crate::fs::{Observer, PathId};
use crate::os::glob;
use crate::report::as_word;

const OMAKEROOT: &str = include_str!("../../stdlib/templates/OMakeroot");
const OMAKEFILE: &str = include_str!("../../stdlib/templates/OMakefile");

pub fn run(options: &Options) -> Result<(), Diagnostic> {
    let top = options.start_directory()?;
    let install =
        |file: PathId, text: &str| install(file, &file.display_from(top), text, options.install.force);
    let below = if options.install.subdirectories { subdirectories(top) } else { Vec::new() };
    install(top.join("OMakeroot"), OMAKEROOT)?;
    for dir in std::iter::once(top).chain(below.iter().copied()) {
        let children = below.iter().filter(|child| child.dir() == dir).map(|child| as_word(*child, dir));
        let text = match children.collect::<Vec<_>>().join(" ") {
            names if names.is_empty() => OMAKEFILE.to_owned(),
            names => format!("{OMAKEFILE}\n.SUBDIRS: {names}\n"),
        };
        install(dir.join("OMakefile"), &text)?;
    }
    super::print("*** omk: now say in OMakefile what to build, and run omk\n")
}

/// All folders under `top` but hidden ones and those that cvs(1) would ignore.
fn subdirectories(top: PathId) -> Vec<PathId> {
    let mut options = glob::Options::default();
    options.apply(b"CP");
    glob::subdirs(top, &options, &Observer::standalone())
}

fn install(file: PathId, name: &str, text: &str, force: bool) -> Result<(), Diagnostic> {
    let file = file.to_path_buf();
    if file.symlink_metadata().is_ok() && !force && !may_overwrite(name)? {
        return super::print(format!("*** omk: kept {name}\n"));
    }
    std::fs::write(file, text).map_err(|error| Diagnostic::new(format!("cannot write {name}: {error}")))?;
    super::print(format!("*** omk: created {name}\n"))
}

fn may_overwrite(name: &str) -> Result<bool, Diagnostic> {
    super::print(format!("*** omk: {name} exists; overwrite it (yes/no)? "))?;
    let Some(Ok(answer)) = std::io::stdin().lines().next() else {
        super::print("\n")?;
        let error = Diagnostic::new(format!("{name} exists, and there was no answer")).with_exit_code(2);
        return Err(error.with_help("--install-force overwrites without asking"));
    };
    Ok(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"))
}
