//! Which file runs under a name, and whether that file is the tool itself.

use std::io::Read;
use std::sync::Arc;

use bstr::ByteSlice;

use super::{Invocation, Site, ToolchainFiles, Word, environment};
pub use crate::exec::Family;
use crate::exec::{PATH_SEPARATOR, program_candidates};
use crate::fs::{Observer, PathId, bytes_of, is_separator};

const C_VARIABLES: &str = "CPATH C_INCLUDE_PATH CPLUS_INCLUDE_PATH OBJC_INCLUDE_PATH LIBRARY_PATH COMPILER_PATH \
    GCC_EXEC_PREFIX SOURCE_DATE_EPOCH DEPENDENCIES_OUTPUT SUNPRO_DEPENDENCIES CCC_OVERRIDE_OPTIONS SDKROOT \
    DEVELOPER_DIR TOOLCHAINS MACOSX_DEPLOYMENT_TARGET LD_RUN_PATH LDEMULATION GNUTARGET";

impl Family {
    pub fn is_compiler(self) -> bool {
        matches!(self, Self::Gcc | Self::OCaml(_) | Self::Ocamlfind)
    }

    /// Whether the name is enough to tell a compiler's tool. Microsoft's `link` and `lib` could be anything.
    pub fn is_known_by_name(self) -> bool {
        !matches!(self, Self::Unknown | Self::Launcher) && !self.is_microsofts()
    }

    /// The variables that can reach the result. Those that only reword messages are not among them.
    pub fn variables(self) -> &'static str {
        match self {
            Self::Gcc
            | Self::Tcc
            | Self::OtherC
            | Self::OtherGnu
            | Self::OtherGenerator
            | Self::Launcher
            | Self::Unknown => C_VARIABLES,
            Self::Binutil(_) => "SOURCE_DATE_EPOCH ZERO_AR_DATE GNUTARGET LDEMULATION",
            Self::OCaml(_) | Self::Ocamldep | Self::Ocamlmklib | Self::OtherOCaml => {
                "OCAMLLIB CAMLLIB OCAMLPARAM BUILD_PATH_PREFIX_MAP"
            }
            Self::Ocamlfind => {
                "OCAMLPATH OCAMLFIND_CONF OCAMLFIND_TOOLCHAIN OCAMLFIND_COMMANDS OCAMLLIB CAMLLIB"
            }
            Self::Generator(_) => "MENHIR_STDLIB",
            Self::MsvcCompiler | Self::MsvcTool => {
                "CL _CL_ INCLUDE EXTERNAL_INCLUDE LIB LIBPATH LINK _LINK_ ML"
            }
        }
    }
}

#[derive(Default)]
pub struct Program {
    pub installed: Arc<ToolchainFiles>,
    /// The file that runs is the tool of that name, and no wrapper.
    pub is_genuine: bool,
    /// The tool itself or, behind a wrapper, the next of its name on the path, which the wrapper likely runs.
    pub real: Option<PathId>,
    /// The variables that it mentions, if it is a shell script.
    mentions: Vec<Word>,
}

/// The first bytes of a program that is followed as a whole.
fn head_of(path: PathId) -> Vec<u8> {
    let mut head = Vec::new();
    let _ = std::fs::File::open(path.to_path_buf()).and_then(|file| file.take(200).read_to_end(&mut head));
    head
}

fn is_shell_script(head: &[u8]) -> bool {
    let mut words = head.lines().next().unwrap_or_default().fields();
    head.starts_with(b"#!") && words.any(|word| word.ends_with(b"sh"))
}

/// Whether `path` is a compiled program that belongs to `family` under its real name too.
fn is_genuine(path: PathId, head: &[u8], family: Family) -> bool {
    let is_bytecode =
        head.starts_with(b"#!") && head.lines().next().is_some_and(|line| line.ends_with(b"ocamlrun"));
    let is_binary = [&b"\x7fELF"[..], b"MZ", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe"]
        .iter()
        .any(|magic| head.starts_with(magic));
    let real = path.to_path_buf().canonicalize();
    (is_binary || is_bytecode) && real.is_ok_and(|real| Family::of(&bytes_of(real.as_os_str())) == family)
}

fn spellings(name: &[u8], dirs: &[PathId]) -> Vec<PathId> {
    dirs.iter().flat_map(|dir| program_candidates(name).map(|file| dir.join(file))).collect()
}

impl Program {
    /// The first of `candidates` that can be run.
    fn among(candidates: &[PathId], family: Family, observer: &Observer) -> Self {
        let mut installed = ToolchainFiles::default();
        let first =
            candidates.iter().position(|&path| observer.is_executable(path)).unwrap_or(candidates.len());
        installed.absent.extend(candidates[..first].iter().filter(|&&path| !observer.exists(path)));
        let (mut real, mut mentions) = (None, Vec::new());
        for &path in candidates[first..].iter().filter(|&&path| observer.is_executable(path)) {
            installed.add_file(path, observer);
            let head = head_of(path);
            if is_shell_script(&head) {
                mentions.extend(environment::mentioned_in(&observer.read(path).unwrap_or_default()));
            }
            if matches!(family, Family::Unknown | Family::Launcher) || is_genuine(path, &head, family) {
                real = Some(path);
                break;
            }
        }
        Self {
            is_genuine: real.is_some() && installed.files.len() == 1,
            installed: Arc::new(installed),
            real,
            mentions,
        }
    }
}

impl Site<'_> {
    fn search_path(&self) -> Vec<PathId> {
        let path = self.variable(b"PATH").unwrap_or_default();
        path.split(|&byte| byte == PATH_SEPARATOR).map(|dir| self.cwd.join(dir)).collect()
    }

    /// Finds `name` in `first` or else as a shell would.
    pub fn find_program(&self, name: &[u8], first: &[PathId]) -> Arc<Program> {
        let family = Family::of(name);
        let has_directory = name.iter().any(|&byte| is_separator(byte));
        let look = |observer| {
            let dirs = if has_directory { vec![self.cwd] } else { [first, &self.search_path()].concat() };
            let mut candidates = spellings(name, &dirs);
            if has_directory && family != Family::Unknown {
                candidates.extend(spellings(self.cwd.join(name).name().bytes(), &self.search_path()));
            }
            Arc::new(Program::among(&candidates, family, observer))
        };
        let in_project = |path: &PathId| path.is_within(self.toolbox.root);
        if has_directory && in_project(&self.cwd.join(name)) || !first.is_empty() {
            return look(self.observer);
        }
        let key =
            self.key(&[&if has_directory { self.cwd.join(name).to_bytes() } else { name.to_vec() }], "");
        let known = self.toolbox.programs.get(key, || look(&self.toolbox.observer));
        // The build itself may make or remake a program that lies in the project.
        if known.installed.files.first().is_none_or(in_project) { look(self.observer) } else { known }
    }

    /// Finds `name` as a shell would, and makes it part of the invocation's identity.
    pub fn program(&self, name: &[u8], invocation: &mut Invocation) -> Arc<Program> {
        let program = self.find_program(name, &[]);
        invocation.uses(&program.installed);
        for name in &program.mentions {
            if let Some(value) = self.variable(name) {
                invocation.script_variables.bytes(name).bytes(value);
            }
        }
        program
    }

    /// For a shell command that a compiler runs for us, such as a preprocessor: we can only name its programs.
    pub fn unknown_command(&self, line: &[u8], invocation: &mut Invocation) {
        invocation.doubt(format!("it runs `{}`", line.as_bstr()));
        if let Some(name) = line.fields().next() {
            self.program(name, invocation);
        }
    }
}
