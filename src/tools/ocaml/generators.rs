//! The OCaml tools that read only their sources: `ocamldep -modules`, `ocamllex`, `ocamlyacc` and `menhir`.

use crate::exec::Generator;
use crate::tools::invocation::Named;
use crate::tools::{Invocation, Site, Word, among, split_extension};

/// Without `-modules` its answer depends on which files there are.
pub fn examine_dep(site: &Site<'_>, args: &[Word], invocation: &mut Invocation) -> Option<()> {
    invocation.stays_local = true;
    let lists_modules = args.iter().any(|arg| arg == b"-modules");
    let (mut sources, mut understood) = (Vec::new(), lists_modules);
    let mut args = args.iter();
    while let Some(arg) = args.next() {
        match &arg[..] {
            b"-pp" | b"-ppx" => {
                invocation.preprocesses_text |= arg == b"-pp";
                site.unknown_command(args.next()?, invocation);
            }
            b"-impl" | b"-intf" => sources.push(site.path(args.next()?, invocation)),
            b"-I" | b"-open" | b"-ml-synonym" | b"-mli-synonym" => _ = args.next()?,
            [b'-', ..] => {
                understood &= among(arg, "-modules -native -bytecode -one-line -all -slash -allow-approx")
            }
            name => sources.push(site.path(name, invocation)),
        }
    }
    invocation.add_model(Named(sources));
    if !lists_modules {
        invocation.unrepeatable =
            Some("what ocamldep prints without -modules depends on which files exist".into());
    }
    understood.then_some(())
}

/// `ocamlmklib` runs other tools, so only what it writes is known beforehand.
pub fn examine_mklib(site: &Site<'_>, args: &[Word], invocation: &mut Invocation) -> Option<()> {
    invocation.doubt("ocamlmklib runs other tools");
    let value = |flag: &[u8]| args.windows(2).rfind(|pair| pair[0] == flag).map(|pair| &pair[1][..]);
    let has = |extensions| args.iter().any(|arg| among(split_extension(arg).1, extensions));
    let name = value(b"-o").unwrap_or(b"a");
    let (library, stubs) =
        (site.path(name, invocation), site.path(value(b"-oc").unwrap_or(name), invocation));
    let files = [
        (stubs, "lib", ".a", ".o .a .obj"),
        (stubs, "dll", ".so", ".o .a .obj"),
        (library, "", ".cma", ".cmo .cma .ml"),
        (library, "", ".cmxa", ".cmx .ml"),
        (library, "", ".a", ".cmx .ml"),
    ];
    for (base, prefix, extension, _) in files.into_iter().filter(|file| has(file.3)) {
        invocation
            .outputs
            .push(base.dir().join([prefix.as_bytes(), base.name().bytes(), extension.as_bytes()].concat()));
    }
    Some(())
}

impl Generator {
    /// Flags that touch no file: those without a value, and those with one.
    fn harmless(self) -> (&'static str, &'static str) {
        match self {
            Self::Lex => ("-q -ml", "-w"),
            Self::Yacc => ("-q --strict", "-w"),
            Self::Menhir => (
                "--canonical --code --code-ancient --comment --exn-carries-state --fixed-exception --inspection --lalr \
                 --no-dollars --no-inline --no-stdlib --require-aliases --strict --table -t --trace --only-tokens \
                 --unused-precedence-levels --unused-tokens",
                "--external-tokens --strategy --unused-token -O -la -lc -lg --log-automaton --log-code --log-grammar",
            ),
        }
    }

    /// The extensions of the further files that `flag` has written.
    fn reports(self, flag: &[u8]) -> Option<&'static [&'static str]> {
        match (self, flag) {
            (Self::Yacc, b"-v") => Some(&[".output"]),
            (Self::Menhir, b"-v") => Some(&[".automaton", ".conflicts"]),
            (Self::Menhir, b"--dump") => Some(&[".automaton"]),
            (Self::Menhir, b"--explain") => Some(&[".conflicts"]),
            (Self::Menhir, b"--cmly") => Some(&[".cmly"]),
            _ => None,
        }
    }
}

pub fn examine_generator(
    site: &Site<'_>,
    tool: Generator,
    args: &[Word],
    invocation: &mut Invocation,
) -> Option<()> {
    let (switches, valued) = tool.harmless();
    let mut extensions = if tool == Generator::Lex { vec![".ml"] } else { vec![".ml", ".mli"] };
    let (mut sources, mut base, mut understood) = (Vec::new(), None, true);
    let mut args = args.iter();
    while let Some(arg) = args.next() {
        match &arg[..] {
            b"-o" if tool == Generator::Lex => (base, extensions) = (Some(&args.next()?[..]), vec![""]),
            b"-b" | b"--base" => base = Some(args.next()?),
            // Type inference reads whatever the compiler does.
            b"--ocamlc" | b"--ocamldep" => site.unknown_command(args.next()?, invocation),
            _ if among(arg, valued) => _ = args.next()?,
            [b'-', ..] => match tool.reports(arg) {
                Some(more) => extensions.extend(more),
                None => understood &= among(arg, switches),
            },
            name => sources.push(name),
        }
    }
    let base = base.or_else(|| Some(split_extension(sources.first()?).0))?;
    for extension in extensions {
        let output = site.path(&[base, extension.as_bytes()].concat(), invocation);
        invocation.outputs.push(output);
    }
    let sources = sources.iter().map(|name| site.path(name, invocation)).collect();
    invocation.add_model(Named(sources));
    understood.then_some(())
}
