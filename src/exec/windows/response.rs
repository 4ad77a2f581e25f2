//! Response files, for the arguments that a command line has no room for.
//!
//! Reading them is up to each program, so only programs that are known to do so get one.

use std::io::{self, Write};
use std::os::windows::ffi::OsStrExt;
use std::path::Path;

use tempfile::TempPath;

use super::quote;
use crate::exec::Family;
use crate::fs::{bytes_of, os_string};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Dialect {
    Microsoft,
    Gnu,
    OCaml,
}

impl Dialect {
    /// Also knows a program under a name such as `x86_64-w64-mingw32-gcc-12.exe` or `ocamlc.opt.exe`.
    pub fn of(program: &Path) -> Option<Dialect> {
        // The extension may also be that of a batch file, which passes its arguments on.
        match Family::of(program.file_stem()?.as_encoded_bytes()) {
            Family::MsvcCompiler | Family::MsvcTool => Some(Dialect::Microsoft),
            Family::Gcc | Family::Binutil(_) | Family::OtherGnu => Some(Dialect::Gnu),
            Family::OCaml(_) | Family::Ocamldep => Some(Dialect::OCaml),
            _ => None,
        }
    }

    fn encode(self, arguments: &[Vec<u8>]) -> Vec<u8> {
        let (mut text, mut for_linker) = (Vec::new(), false);
        for argument in arguments {
            // `cl` hands the linker only the rest of the line that `/link` stands on.
            for_linker |= [b"/link", b"-link"].iter().any(|option| argument == option);
            match self {
                Dialect::Microsoft => quote::microsoft(argument, &mut text),
                Dialect::Gnu => quote::gnu(argument, &mut text),
                Dialect::OCaml => text.extend_from_slice(argument),
            }
            text.push(match self {
                Dialect::OCaml => 0,
                Dialect::Microsoft if for_linker => b' ',
                _ => b'\n',
            });
        }
        if self != Dialect::Microsoft {
            return text;
        }
        // Without UTF-16 and its mark, names would be read in the local code page.
        [0xfeff].into_iter().chain(os_string(text).encode_wide()).flat_map(u16::to_le_bytes).collect()
    }

    /// A file that holds `arguments` until it is dropped, and the arguments that take their place.
    pub fn write(self, arguments: &[Vec<u8>]) -> io::Result<(TempPath, Vec<Vec<u8>>)> {
        let mut file = tempfile::Builder::new().prefix("omk").suffix(".rsp").tempfile()?;
        file.write_all(&self.encode(arguments))?;
        let name = bytes_of(file.path().as_os_str()).into_owned();
        let arguments = match self {
            Dialect::OCaml => vec![b"-args0".to_vec(), name],
            _ => vec![[b"@", &name[..]].concat()],
        };
        Ok((file.into_temp_path(), arguments))
    }
}

#[cfg(test)]
mod tests {
    use super::Dialect;

    #[test]
    fn programs_are_known_by_their_names() {
        let of = |name: &str| Dialect::of(name.as_ref());
        assert_eq!([r"C:\VC\CL.EXE", "clang-cl.exe", "lib.exe"].map(of), [Some(Dialect::Microsoft); 3]);
        assert_eq!(
            ["x86_64-w64-mingw32-gcc-12.exe", "llvm-ar.exe", "ld.lld.exe"].map(of),
            [Some(Dialect::Gnu); 3]
        );
        assert_eq!(of("ocamlopt.opt.exe"), Some(Dialect::OCaml));
        assert_eq!(["python.exe", "make-lib.exe"].map(of), [None; 2]);
    }

    #[test]
    fn each_dialect_has_its_own_encoding() {
        let arguments = [r"é\a b.obj", "/link", "/DLL"].map(|text| text.as_bytes().to_vec());
        let wide: Vec<u8> =
            "\u{feff}\"é\\a b.obj\"\n/link /DLL ".encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(Dialect::Microsoft.encode(&arguments), wide);
        assert_eq!(Dialect::Gnu.encode(&arguments), "\"é\\\\a b.obj\"\n\"/link\"\n\"/DLL\"\n".as_bytes());
        assert_eq!(Dialect::OCaml.encode(&arguments), "é\\a b.obj\0/link\0/DLL\0".as_bytes());
    }
}
