//! The programs behind a C compiler's driver, and the directories in which it looks for things.

use std::sync::Arc;

use bstr::ByteSlice;

use super::flags::{Flags, Language, is_for_this_machine};
use crate::exec::PATH_SEPARATOR;
use crate::fs::{PathId, is_absolute};
use crate::os::xcode;
use crate::tools::program::Family;
use crate::tools::site::{labelled, reported_path, streams};
use crate::tools::{Site, ToolchainFiles, Word};

/// What compiles one language.
pub struct Toolchain {
    pub installed: Arc<ToolchainFiles>,
    /// Its assembler is no script.
    pub is_genuine: bool,
    /// Where it looks for headers by itself, in order, and first the places that do not exist yet.
    pub include_dirs: Vec<PathId>,
}

/// The answer to `-print-search-dirs`.
pub struct SearchDirs {
    pub installed: ToolchainFiles,
    pub programs: Vec<PathId>,
    pub libraries: Vec<PathId>,
}

impl Site<'_> {
    pub fn search_dirs(&self, driver: PathId, target: &[Word]) -> Option<SearchDirs> {
        let mut installed = ToolchainFiles::default();
        installed.add_file(driver, self.observer);
        for compiler in xcode::compilers_behind(driver) {
            installed.add_file(compiler, self.observer);
        }
        let args = [target, &[b"-print-search-dirs".to_vec()]].concat();
        let answer = self.ask(driver, &args, Family::Gcc.variables(), installed.digest())?;
        let dirs = |label| {
            let list = labelled(streams(&answer).0, label)?.split(|&byte| byte == PATH_SEPARATOR);
            let mut dirs: Vec<PathId> = Vec::new();
            for dir in list.map(|dir| reported_path(self.cwd, dir)) {
                if !dirs.contains(&dir) {
                    dirs.push(dir);
                }
            }
            Some(dirs)
        };
        let (programs, libraries) = (dirs("programs: =")?, dirs("libraries: =")?);
        if let Some(dir) = labelled(&answer, "install:") {
            installed.add_file(reported_path(self.cwd, dir).join("specs"), self.observer);
        }
        Some(SearchDirs { installed, programs, libraries })
    }

    /// What the driver makes of the flags like `-march=native` among `args`. The answer is not kept beyond this run,
    /// since a project may be moved to another machine.
    pub fn resolve_native(&self, driver: PathId, args: &[Word]) -> Option<Vec<u8>> {
        let mut question: Vec<_> = args.iter().filter(|arg| is_for_this_machine(arg)).cloned().collect();
        question.extend(["-###", "-E", "-x", "c", "-"].map(Word::from));
        self.toolbox.answers.get([driver.to_bytes(), question.join(&0)].join(&0), || {
            let answer = self.ask_afresh(driver, &question)?;
            // The line of the compiler proper. Clang's also names the directory.
            let line =
                streams(&answer).1.lines().find(|line| line.starts_with(b" ") && line.contains_str("cc1"))?;
            Some(bstr::join(" ", line.fields().filter(|word| !word.contains(&b'/'))))
        })
    }

    pub fn c_toolchain(
        &self,
        driver: PathId,
        language: Language,
        flags: &Flags<'_>,
    ) -> Option<Arc<Toolchain>> {
        // `g++` takes even a `.c` file for C++.
        let is_cxx = language == Language::Cxx || driver.name().bytes().contains_str("++");
        let words = [&driver.to_bytes()[..], &[is_cxx.into()], &flags.target.join(&0)];
        let key = self.key(&words, Family::Gcc.variables());
        self.toolbox
            .c_toolchains
            .get(key, || self.shared().inspect_c(driver, is_cxx, &flags.target).map(Arc::new))
    }

    fn inspect_c(&self, driver: PathId, is_cxx: bool, target: &[Word]) -> Option<Toolchain> {
        let SearchDirs { mut installed, programs, .. } = self.search_dirs(driver, target)?;
        let (language, proper) = if is_cxx { ("c++", "cc1plus") } else { ("c", "cc1") };
        let proper = self.find_program(proper.as_bytes(), &programs);
        let assembler = self.find_program(b"as", &programs);
        installed.merge(&proper.installed);
        installed.merge(&assembler.installed);
        let args = [target, &["-E", "-v", "-x", language, "-"].map(Word::from)].concat();
        let answer = self.ask(driver, &args, Family::Gcc.variables(), installed.digest())?;
        let report = streams(&answer).1;
        // Apple's `clang` is a stub that stays the same when the compiler behind it changes.
        let is_clang = labelled(report, "InstalledDir:")
            .map(|dir| installed.add_file(self.cwd.join(dir).join("clang"), self.observer));
        let dirs = include_dirs(report)?;
        Some(Toolchain {
            is_genuine: (is_clang.is_some() || proper.real.is_some() && assembler.is_genuine)
                && dirs.iter().all(|dir| is_absolute(dir)),
            include_dirs: dirs.into_iter().map(|dir| reported_path(self.cwd, dir)).collect(),
            installed: Arc::new(installed),
        })
    }
}

fn include_dirs(report: &[u8]) -> Option<Vec<&[u8]>> {
    let missing = report
        .lines()
        .filter_map(|line| line.strip_prefix(b"ignoring nonexistent directory \"")?.strip_suffix(b"\""));
    let (_, list) = report.split_once_str("#include <...> search starts here:")?;
    let (list, _) = list.split_once_str("End of search list.")?;
    Some(missing.chain(list.lines().map(<[u8]>::trim_ascii).filter(|line| !line.is_empty())).collect())
}
