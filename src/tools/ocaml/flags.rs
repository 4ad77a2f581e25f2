//! Reads a command line of `ocamlc` or `ocamlopt`.

use bstr::ByteSlice;

use crate::tools::{Word, among, split_extension};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Goal {
    #[default]
    Link,
    Compile,
    Archive,
    Pack,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Source<'a> {
    pub name: &'a [u8],
    pub is_interface: bool,
}

#[derive(Debug, Default)]
pub struct Flags<'a> {
    pub goal: Goal,
    pub output: Option<&'a [u8]>,
    pub sources: Vec<Source<'a>>,
    /// OCaml's own objects and archives.
    pub objects: Vec<&'a [u8]>,
    /// What goes to the C compiler's driver in a link.
    pub c_words: Vec<Word>,
    pub include_dirs: Vec<&'a [u8]>,
    pub opened: Vec<&'a [u8]>,
    pub interface_suffix: Option<&'a str>,
    /// Preprocessors, as shell commands.
    pub commands: Vec<&'a [u8]>,
    pub threads: bool,
    pub debug: bool,
    pub typed_trees: bool,
    pub annotations: bool,
    pub absolute_names: bool,
    pub custom: bool,
    pub shared: bool,
    /// `-cc`
    pub c_compiler: Option<&'a [u8]>,
    pub c_sources: Vec<&'a [u8]>,
    pub keeps_assembly: bool,
    /// The first word that may read or write files that we cannot name.
    pub unknown: Option<&'a [u8]>,
}

/// Each may also start with `-no-` or `-no`.
const SWITCHES: &str = "alias-deps app-funct assert autolink bin-annot-occurrences check-prims compact compat-32 \
    dynlink float-const-prop fPIC fno-PIC function-sections insn-sched keep-docs keep-locs labels linkall linscan \
    modern O2 O3 Oclassic opaque pervasives principal rectypes remove-unused-arguments safe-string short-paths stdlib \
    strict-formats strict-sequence unbox-closures unboxed-types unsafe unsafe-string g";

const VALUED: &str = "-w -warn-error -alert -color -error-style -for-pack -inline -inline-toplevel -inline-max-depth \
    -inline-max-unroll -rounds -unbox-closures-factor -match-context-rows -dllib -dllpath -runtime-variant";

impl<'a> Flags<'a> {
    pub fn parse(args: &'a [Word]) -> Self {
        let mut flags = Self::default();
        let mut args = args.iter().map(Vec::as_slice);
        while let Some(arg) = args.next() {
            if !arg.starts_with(b"-") {
                flags.add_file(arg);
            } else if !flags.add_switch(arg) && flags.add_valued(arg, &mut args).is_none() {
                flags.keeps_assembly |= arg == b"-S";
                flags.unknown.get_or_insert(arg);
            }
        }
        flags
    }

    /// The extensions of what is written beside a compiled interface or implementation, for other tools to read.
    pub fn by_products(&self, of_interface: bool) -> impl Iterator<Item = &'static str> {
        let all = [
            (if of_interface { ".cmti" } else { ".cmt" }, self.typed_trees),
            (".annot", self.annotations && !of_interface),
            (".s", self.keeps_assembly && !of_interface),
        ];
        all.into_iter().filter(|(_, is_written)| *is_written).map(|(extension, _)| extension)
    }

    fn add_file(&mut self, name: &'a [u8]) {
        match split_extension(name).1 {
            b".ml" => self.sources.push(Source { name, is_interface: false }),
            b".mli" => self.sources.push(Source { name, is_interface: true }),
            b".cmo" | b".cma" | b".cmx" | b".cmxa" | b".cmi" => self.objects.push(name),
            b".o" | b".obj" | b".a" | b".lib" | b".so" => self.c_words.push(name.to_vec()),
            extension => {
                self.c_sources.extend((extension == b".c").then_some(name));
                self.unknown.get_or_insert(name);
            }
        }
    }

    fn add_switch(&mut self, arg: &[u8]) -> bool {
        match arg {
            b"-c" => self.goal = Goal::Compile,
            b"-a" => self.goal = Goal::Archive,
            b"-pack" => self.goal = Goal::Pack,
            b"-g" => self.debug = true,
            b"-thread" => self.threads = true,
            b"-bin-annot" => self.typed_trees = true,
            b"-annot" | b"-dtypes" => self.annotations = true,
            b"-absname" => self.absolute_names = true,
            b"-custom" => self.custom = true,
            b"-shared" => self.shared = true,
            b"-I" | b"-o" => return false,
            _ => {
                let name = [&b"-no-"[..], b"-no", b"-"].iter().find_map(|prefix| arg.strip_prefix(*prefix));
                return name.is_some_and(|name| among(name, SWITCHES));
            }
        }
        true
    }

    fn add_valued(&mut self, arg: &[u8], rest: &mut impl Iterator<Item = &'a [u8]>) -> Option<()> {
        match arg {
            b"-o" => self.output = Some(rest.next()?),
            b"-I" | b"-H" => self.include_dirs.push(rest.next()?),
            b"-open" => self.opened.push(rest.next()?),
            b"-impl" | b"-intf" => {
                self.sources.push(Source { name: rest.next()?, is_interface: arg == b"-intf" })
            }
            b"-intf-suffix" => self.interface_suffix = Some(rest.next()?.to_str().ok()?),
            b"-pp" | b"-ppx" => self.commands.push(rest.next()?),
            b"-cc" => self.c_compiler = Some(rest.next()?),
            b"-ccopt" | b"-cclib" => self.c_words.extend(shell_words(rest.next()?)?),
            _ if among(arg, VALUED) => _ = rest.next()?,
            _ => return None,
        }
        Some(())
    }
}

/// The words of a text that OCaml hands to a shell, unless the shell would do more than split it.
pub fn shell_words(text: &[u8]) -> Option<impl Iterator<Item = Word>> {
    text.find_byteset("\"'`$\\*?;&|<>()~").is_none().then(|| text.fields().map(<[u8]>::to_vec))
}

#[cfg(test)]
mod tests {
    use super::{Flags, Goal, Source, Word};

    fn words(line: &str) -> Vec<Word> {
        line.split(' ').map(Word::from).collect()
    }

    #[test]
    fn a_usual_compile_is_understood() {
        let args =
            words("-warn-error A -w -a -g -no-alias-deps -noassert -bin-annot -I . -I +str -o a.cmx -c a.ml");
        let flags = Flags::parse(&args);
        assert!(flags.unknown.is_none() && flags.debug && flags.typed_trees);
        assert_eq!(flags.goal, Goal::Compile);
        assert_eq!(flags.sources, [Source { name: b"a.ml", is_interface: false }]);
        assert_eq!(flags.include_dirs, [&b"."[..], b"+str"]);
    }

    #[test]
    fn flags_that_may_touch_files_are_not() {
        for flag in ["-S", "-args more", "-output-obj", "-use-runtime r", "-ccopt `x`", "-i", "stub.c", "-o"]
        {
            assert!(Flags::parse(&words(&format!("-c a.ml {flag}"))).unknown.is_some(), "{flag}");
        }
    }
}
