//! Reads a command line of GCC or Clang.

use bstr::ByteSlice;

use crate::tools::{Word, among, split_extension, starts_among};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stage {
    #[default]
    Link,
    Compile,
    /// `-M` or `-MM`.
    Scan,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    C,
    Cxx,
    Assembly,
}

#[derive(Debug, Default)]
pub struct Flags<'a> {
    pub stage: Stage,
    pub output: Option<&'a [u8]>,
    pub sources: Vec<(&'a [u8], Language)>,
    /// Objects, archives and scripts for the linker.
    pub link_inputs: Vec<&'a [u8]>,
    pub quote_dirs: Vec<&'a [u8]>,
    pub include_dirs: Vec<&'a [u8]>,
    pub system_dirs: Vec<&'a [u8]>,
    pub late_dirs: Vec<&'a [u8]>,
    /// `-include` and `-imacros`.
    pub forced_headers: Vec<&'a [u8]>,
    pub library_dirs: Vec<&'a [u8]>,
    /// The flags that move the compiler's own search paths.
    pub target: Vec<Word>,
    /// `-fuse-ld=`
    pub linker: Option<&'a [u8]>,
    pub writes_depfile: bool,
    pub depfile: Option<&'a [u8]>,
    pub embeds_path: bool,
    /// `-M` or `-MM`
    pub lists_headers: bool,
    /// The values of `-l`.
    pub libraries: Vec<&'a [u8]>,
    /// Of the files that are written beside an object.
    pub side_extensions: Vec<&'static str>,
    /// The first flag like `-march=native`.
    pub native: Option<&'a [u8]>,
    /// The first word that may read or write files that we cannot name.
    pub unknown: Option<&'a [u8]>,
    is_doubtful: bool,
    language: Option<Language>,
}

const HARMLESS: &str = "-w -ansi -pedantic -pedantic-errors -pipe -pthread -pg -p -s -shared -static -static-pie \
    -static-libgcc -static-libstdc++ -shared-libgcc -rdynamic -pie -no-pie -nostdlib -nostartfiles -nodefaultlibs -r \
    -undef -trigraphs -MP -MG -Qunused-arguments -Wa,--noexecstack";

/// Features that use files of their own, or the machine's state.
const FILE_FEATURES: &str = "-fprofile -fauto-profile -fbranch-probabilities -ftest-coverage -fcoverage -fcs-profile \
    -fplugin -fdump -fopt-info -fsave-optimization -fstack-usage -fcallgraph-info -fmodule -fcxx-modules -fpch \
    -ftime -fmem-report -fcompare-debug -fsyntax-only -fpreprocessed -fdirectives-only -frepo -fdeps -fxray -fno-integrated";

/// Features with a value that names no file.
const VALUED_FEATURES: &str = "-fvisibility -fsanitize -fno-sanitize -fsanitize-recover -fno-sanitize-recover \
    -fdiagnostics-color -fmessage-length -fmax-errors -ferror-limit -ftemplate-depth -ftemplate-backtrace-limit \
    -fconstexpr-depth -fconstexpr-steps -fexcess-precision -ffp-contract -fcf-protection -ftls-model -fabi-version \
    -finline-limit -falign-functions -falign-loops -falign-jumps -fpack-struct -finput-charset -fexec-charset -flto \
    -ffile-prefix-map -fdebug-prefix-map -fmacro-prefix-map -frandom-seed -ftrivial-auto-var-init -fstrict-flex-arrays";

const LINKER_SWITCHES: &str = "-E -export-dynamic --export-dynamic --as-needed --no-as-needed --whole-archive \
    --no-whole-archive --start-group --end-group -( -) -Bstatic -Bdynamic -Bsymbolic -Bsymbolic-functions --gc-sections \
    --no-undefined --allow-shlib-undefined --no-allow-shlib-undefined --allow-multiple-definition -s -S -x --strip-all \
    --enable-new-dtags --disable-new-dtags --build-id --sort-common --warn-common --fatal-warnings -O1 -O2 -static";

const LINKER_VALUED: &str =
    "-z -rpath --rpath -soname --soname -h -u -e --wrap --defsym --hash-style --exclude-libs";

/// Whether `word` is a flag such as `-march=native`.
pub fn is_for_this_machine(word: &[u8]) -> bool {
    word.starts_with(b"-m") && word.contains_str("=native")
}

fn side_extensions(flag: &[u8]) -> &'static [&'static str] {
    match flag {
        b"--coverage" | b"-coverage" | b"-ftest-coverage" => &[".gcno"],
        b"-gsplit-dwarf" => &[".dwo"],
        b"-fstack-usage" => &[".su"],
        b"-save-temps" | b"-save-temps=obj" => &[".i", ".ii", ".s"],
        _ => &[],
    }
}

impl<'a> Flags<'a> {
    pub fn parse(args: &'a [Word]) -> Self {
        let mut flags = Self::default();
        let mut linker_words = Vec::new();
        let mut args = args.iter().map(Vec::as_slice);
        while let Some(arg) = args.next() {
            flags.side_extensions.extend(side_extensions(arg));
            if let Some(file) = arg.strip_prefix(b"-Wp,-MD,").or_else(|| arg.strip_prefix(b"-Wp,-MMD,")) {
                (flags.writes_depfile, flags.depfile, flags.is_doubtful) = (true, Some(file), true);
            } else if let Some(words) = arg.strip_prefix(b"-Wl,") {
                linker_words.extend(words.split_str(","));
            } else if arg == b"-Xlinker" {
                linker_words.extend(args.next());
            } else if !arg.starts_with(b"-") {
                flags.add_file(arg);
            } else if flags.add_valued(arg, &mut args).is_none() {
                flags.is_doubtful |= !flags.add_switch(arg);
            }
            if flags.is_doubtful {
                flags.unknown.get_or_insert(arg);
            }
        }
        flags.add_linker_words(&linker_words);
        flags
    }

    fn add_file(&mut self, name: &'a [u8]) {
        let language = match split_extension(name).1 {
            _ if name.starts_with(b"@") => return self.is_doubtful = true,
            _ if self.language.is_some() => self.language,
            b".c" | b".S" | b".sx" => Some(Language::C),
            b".cc" | b".cpp" | b".cxx" | b".c++" | b".cp" | b".C" | b".CPP" => Some(Language::Cxx),
            b".s" => Some(Language::Assembly),
            extension => {
                self.is_doubtful |=
                    !among(extension, ".o .obj .a .lib .so .lo .dylib .dll") && !name.contains_str(".so.");
                None
            }
        };
        match language {
            Some(language) => self.sources.push((name, language)),
            None => self.link_inputs.push(name),
        }
    }

    /// A flag whose value is joined to it or follows it.
    fn add_valued(&mut self, arg: &'a [u8], rest: &mut impl Iterator<Item = &'a [u8]>) -> Option<()> {
        const NAMES: &str =
            "-I -o -D -U -L -l -x -iquote -isystem -idirafter -include -imacros -MF -MT -MQ --param";
        let name = NAMES.split(' ').find(|name| arg.starts_with(name.as_bytes()))?;
        let value = if arg.len() > name.len() { &arg[name.len()..] } else { rest.next()? };
        self.is_doubtful |= name != "--param" && starts_among(value, "- = $SYSROOT");
        match (name, value) {
            ("-o", _) => self.output = Some(value),
            ("-I", _) => self.include_dirs.push(value),
            ("-iquote", _) => self.quote_dirs.push(value),
            ("-isystem", _) => self.system_dirs.push(value),
            ("-idirafter", _) => self.late_dirs.push(value),
            ("-include" | "-imacros", _) => self.forced_headers.push(value),
            ("-L", _) => self.library_dirs.push(value),
            ("-l", _) => self.libraries.push(value),
            ("-MF", _) => self.depfile = Some(value),
            ("-x", b"c" | b"assembler-with-cpp") => self.language = Some(Language::C),
            ("-x", b"c++") => self.language = Some(Language::Cxx),
            ("-x", b"none") => self.language = None,
            ("-x", _) => self.is_doubtful = true,
            _ => {}
        }
        Some(())
    }

    /// Says whether we know the flag.
    fn add_switch(&mut self, arg: &'a [u8]) -> bool {
        match arg {
            b"-c" if self.stage == Stage::Link => self.stage = Stage::Compile,
            b"-c" | b"-g0" => {}
            b"-M" | b"-MM" => (self.stage, self.lists_headers) = (Stage::Scan, true),
            b"-MD" => self.writes_depfile = true,
            // Its list leaves out the system's headers.
            b"-MMD" => (self.writes_depfile, self.is_doubtful) = (true, true),
            // They write no object and link nothing, and their other words must not pass for a link's.
            b"-E" | b"-S" => (self.stage, self.is_doubtful) = (Stage::Scan, true),
            _ if among(arg, "-m32 -m64 -mx32 -nostdinc -nostdinc++")
                || starts_among(arg, "--sysroot=/ --target= -stdlib=") =>
            {
                self.target.push(arg.to_vec());
            }
            _ if among(arg, HARMLESS) || starts_among(arg, "-O -std= --std= -Wp,-D -Wp,-U") => {}
            _ if arg.starts_with(b"-W") => return !arg.contains(&b','),
            _ if is_for_this_machine(arg) => _ = self.native.get_or_insert(arg),
            _ if arg.starts_with(b"-m") => return arg != b"-mllvm",
            _ if arg.starts_with(b"-g") => {
                self.embeds_path = true;
                return !starts_among(arg, "-gsplit-dwarf -gen -gcc-toolchain -gmodules");
            }
            _ if arg.starts_with(b"-f") => return self.add_feature(arg),
            _ => return false,
        }
        true
    }

    fn add_feature(&mut self, arg: &'a [u8]) -> bool {
        self.embeds_path |= arg.starts_with(b"-flto");
        match arg.split_once_str("=") {
            Some((b"-fuse-ld", linker)) => self.linker.replace(linker).is_none(),
            Some((name, _)) => among(name, VALUED_FEATURES),
            None => !starts_among(arg, FILE_FEATURES) && arg != b"-framework",
        }
    }

    fn add_linker_words(&mut self, words: &[&'a [u8]]) {
        let mut words = words.iter().copied();
        while let Some(word) = words.next() {
            let (name, joined) =
                word.split_once_str("=").map_or((word, None), |(name, value)| (name, Some(value)));
            if among(name, "--version-script -version-script --dynamic-list") {
                self.link_inputs.extend(joined.or_else(|| words.next()));
            } else if among(name, LINKER_VALUED) {
                self.is_doubtful |= joined.or_else(|| words.next()).is_none();
            } else if let Some(dir) = word.strip_prefix(b"-L") {
                self.library_dirs.extend(if dir.is_empty() { words.next() } else { Some(dir) });
            } else {
                self.is_doubtful |= !among(word, LINKER_SWITCHES) && !word.starts_with(b"-l");
                self.libraries.extend(word.strip_prefix(b"-l"));
            }
            if self.is_doubtful {
                self.unknown.get_or_insert(word);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Flags, Language, Stage, Word};

    fn words(line: &str) -> Vec<Word> {
        line.split(' ').map(Word::from).collect()
    }

    #[test]
    fn a_usual_compile_is_understood() {
        let args = words("-O2 -Wall -std=c99 -fPIC -DX=1 -I. -I ../inc -isystem /opt/i -c -o a.o a.c");
        let flags = Flags::parse(&args);
        assert!(flags.unknown.is_none() && !flags.embeds_path);
        assert_eq!((flags.stage, flags.output), (Stage::Compile, Some(&b"a.o"[..])));
        assert_eq!(flags.sources, [(&b"a.c"[..], Language::C)]);
        assert_eq!(flags.include_dirs, [&b"."[..], b"../inc"]);
        assert!(Flags::parse(&words("-ggdb -c a.cpp")).embeds_path);
    }

    #[test]
    fn a_usual_link_is_understood() {
        let args =
            words("-o p a.o libx.a -L lib -lm -Wl,-z,now -Wl,-rpath,/x -Wl,--version-script=v -Wl,-Lmore");
        let flags = Flags::parse(&args);
        assert!(flags.unknown.is_none());
        assert_eq!(flags.link_inputs, [&b"a.o"[..], b"libx.a", b"v"]);
        assert_eq!(flags.library_dirs, [&b"lib"[..], b"more"]);
    }

    #[test]
    fn flags_that_may_touch_files_are_not() {
        let risky = "--coverage -fprofile-use -fplugin=x.so -save-temps -gsplit-dwarf @more -Bdir \
            -specs=my -Wa,-al=list -Wp,-MD,x -Wl,-Map,x -fsanitize-ignorelist=x -include-pch -MMD -I- -fdump-tree-all x.h";
        for flag in risky.split_whitespace() {
            assert!(Flags::parse(&words(&format!("-c a.c {flag}"))).unknown.is_some(), "{flag}");
        }
    }
}
