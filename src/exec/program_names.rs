//! The one table of the compilers, archivers and linkers that omk knows by name.

use crate::fs::is_separator;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// GCC or Clang.
    Gcc,
    Binutil(Binutil),
    OCaml(Backend),
    Ocamlfind,
    Ocamldep,
    Ocamlmklib,
    Generator(Generator),
    // omk has no model of the rest.
    /// `cl`, and what is called like it.
    MsvcCompiler,
    /// Microsoft's linker, archiver and assemblers.
    MsvcTool,
    Tcc,
    OtherC,
    /// Other programs of GCC and binutils.
    OtherGnu,
    /// Preprocessors and parser generators.
    OtherGenerator,
    OtherOCaml,
    /// It runs the compiler that its first argument names.
    Launcher,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binutil {
    Ar,
    Ranlib,
    As,
    Ld,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Bytecode,
    Native,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generator {
    Lex,
    Yacc,
    Menhir,
}

impl Family {
    /// Takes `x86_64-linux-gnu-gcc-12`, `ocamlopt.opt` and `cl.exe` for what they are.
    pub fn of(program: &[u8]) -> Self {
        let name = program.rsplit(|&byte| is_separator(byte) || byte == b'\\').next().unwrap_or_default();
        let name = name.to_ascii_lowercase();
        let strip = |name, suffix: &str| <[u8]>::strip_suffix(name, suffix.as_bytes()).unwrap_or(name);
        let name = [".exe", ".opt", ".byte"].into_iter().fold(&name[..], strip);
        let is_variant = |part: &[u8]| {
            part.iter().all(|&byte| byte.is_ascii_digit() || byte == b'.')
                || matches!(part, b"posix" | b"win32")
        };
        let mut parts = name.rsplit(|&byte| byte == b'-').skip_while(|part| is_variant(part));
        let (last, before) = (parts.next().unwrap_or_default(), parts.next());
        match last {
            b"gcc" | b"g++" | b"cc" | b"c++" | b"clang" | b"clang++" => Self::Gcc,
            b"ar" => Self::Binutil(Binutil::Ar),
            b"ranlib" => Self::Binutil(Binutil::Ranlib),
            b"as" => Self::Binutil(Binutil::As),
            b"ld" | b"ld.bfd" => Self::Binutil(Binutil::Ld),
            b"ocamlc" => Self::OCaml(Backend::Bytecode),
            b"ocamlopt" => Self::OCaml(Backend::Native),
            b"ocamlfind" => Self::Ocamlfind,
            b"ocamldep" => Self::Ocamldep,
            b"ocamlmklib" => Self::Ocamlmklib,
            b"ocamllex" => Self::Generator(Generator::Lex),
            b"ocamlyacc" => Self::Generator(Generator::Yacc),
            b"menhir" => Self::Generator(Generator::Menhir),
            // Microsoft's names are common words, as in `make-lib`.
            b"cl" if matches!(before, None | Some(b"clang")) => Self::MsvcCompiler,
            b"link" | b"lib" | b"ml" | b"ml64" if matches!(before, None | Some(b"lld" | b"llvm")) => {
                Self::MsvcTool
            }
            b"tcc" => Self::Tcc,
            b"icc" | b"icx" | b"nvcc" => Self::OtherC,
            b"cpp" | b"gfortran" | b"ld.gold" | b"ld.lld" => Self::OtherGnu,
            b"bison" | b"flex" | b"cppo" => Self::OtherGenerator,
            _ if last.starts_with(b"camlp4") || last.starts_with(b"camlp5") => Self::OtherGenerator,
            b"ocamlmktop" | b"ocamlcp" | b"ocamloptp" => Self::OtherOCaml,
            b"ccache" | b"sccache" | b"distcc" => Self::Launcher,
            _ => Self::Unknown,
        }
    }

    pub fn compiles_c(self) -> bool {
        matches!(self, Self::Gcc | Self::MsvcCompiler | Self::Tcc | Self::OtherC)
    }

    pub fn is_microsofts(self) -> bool {
        matches!(self, Self::MsvcCompiler | Self::MsvcTool)
    }

    pub fn is_ocaml(self) -> bool {
        matches!(
            self,
            Self::OCaml(_) | Self::Ocamlfind | Self::Ocamldep | Self::Ocamlmklib | Self::OtherOCaml
        )
    }
}

#[cfg(test)]
mod tests {
    use super::{Backend, Binutil, Family};

    #[test]
    fn names_are_known_through_prefixes_and_versions() {
        let of = |name: &str| Family::of(name.as_bytes());
        for name in [
            "cc",
            "/usr/bin/x86_64-linux-gnu-gcc-12",
            "clang++-15.0",
            "x86_64-w64-mingw32-g++-posix",
            "GCC.EXE",
        ] {
            assert_eq!(of(name), Family::Gcc, "{name}");
        }
        assert_eq!(of("ocamlopt.opt"), Family::OCaml(Backend::Native));
        assert_eq!(of("llvm-ar"), Family::Binutil(Binutil::Ar));
        assert_eq!(["clang-cl-14", "lld-link"].map(of), [Family::MsvcCompiler, Family::MsvcTool]);
        for name in ["make-lib", "mycc", "gcc/wrap", "", "12"] {
            assert_eq!(of(name), Family::Unknown, "{name}");
        }
    }
}
