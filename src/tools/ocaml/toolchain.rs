//! An OCaml installation: its library, and the programs that its compilers run.

use std::sync::Arc;

use bstr::ByteSlice;

use super::Backend;
use crate::fs::PathId;
use crate::tools::program::Family;
use crate::tools::site::labelled;
use crate::tools::{Site, ToolchainFiles, Word};

pub struct Toolchain {
    pub installed: Arc<ToolchainFiles>,
    pub library: PathId,
    /// Folders of the library that are searched without being named.
    pub fallback_dirs: Vec<PathId>,
    pub assembler: Word,
    pub archivers: [Word; 2],
    pub partial_linker: Word,
    pub c_compiler: Word,
    pub object_extension: &'static str,
    pub archive_extension: &'static str,
}

impl Site<'_> {
    pub(super) fn ocaml_toolchain(&self, compiler: PathId) -> Option<Arc<Toolchain>> {
        let key = self.key(&[&compiler.to_bytes()], Family::OtherOCaml.variables());
        self.toolbox.ocaml_toolchains.get(key, || self.shared().inspect_ocaml(compiler).map(Arc::new))
    }

    fn inspect_ocaml(&self, compiler: PathId) -> Option<Toolchain> {
        let mut installed = ToolchainFiles::default();
        installed.add_file(compiler, self.observer);
        let config =
            self.ask(compiler, &[b"-config".to_vec()], Family::OtherOCaml.variables(), installed.digest())?;
        let program = |label| Some(labelled(&config, label)?.fields().next()?.to_vec());
        let library = self.cwd.join(labelled(&config, "standard_library:")?);
        // Flags in this file join every command line.
        if installed.add_file(library.join("ocaml_compiler_internal_params"), self.observer) {
            return None;
        }
        let c_compiler = program("c_compiler:")?;
        // OCaml 5 does not name its archiver. It has the C compiler's prefix, if any.
        let prefix = c_compiler.rfind_byte(b'-').map_or(&b""[..], |dash| &c_compiler[..=dash]);
        let ranlib = program("ranlib:").unwrap_or_else(|| [prefix, b"ranlib"].concat());
        let is_msvc = labelled(&config, "ccomp_type:")? == b"msvc";
        let is_ocaml_4 = labelled(&config, "version:")?.starts_with(b"4.");
        let fallbacks = if is_ocaml_4 { &[][..] } else { &["dynlink", "str", "unix"] };
        Some(Toolchain {
            fallback_dirs: fallbacks.iter().map(|name| library.join(name)).collect(),
            installed: Arc::new(installed),
            library,
            assembler: program("asm:").unwrap_or_default(),
            archivers: [ranlib.replace("ranlib", "ar"), ranlib],
            partial_linker: program("native_pack_linker:").unwrap_or_default(),
            c_compiler,
            object_extension: if is_msvc { ".obj" } else { ".o" },
            archive_extension: if is_msvc { ".lib" } else { ".a" },
        })
    }

    /// The files of `dir` that a compile may read.
    pub(super) fn installed_modules(&self, dir: PathId, backend: Backend) -> Arc<ToolchainFiles> {
        self.toolbox.ocaml_libraries.get([dir.to_bytes(), vec![backend as u8]].concat(), || {
            let mut installed = ToolchainFiles::default();
            installed.add_files(dir, ".cmi", &self.toolbox.observer);
            if backend == Backend::Native {
                installed.add_files(dir, ".cmx", &self.toolbox.observer);
            }
            Arc::new(installed)
        })
    }
}
