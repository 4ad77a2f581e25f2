//! A small C and OCaml project on the standard library, and the changes that people make to one.

use std::collections::BTreeMap;

use fastrand::Rng;

pub type Files = BTreeMap<String, String>;

const DIRS: [&str; 2] = ["near", "far"];
const NAMES: [&str; 5] = ["ash", "birch", "cedar", "elm", "fir"];

#[derive(Clone)]
struct Module {
    name: &'static str,
    dir: &'static str,
    value: u32,
    has_interface: bool,
}

/// What makes a clean build fail, although a file that an earlier build left could cover it up.
#[derive(Clone, Copy, PartialEq)]
enum Fault {
    ModuleGone,
    GrammarGone,
    LibraryRenamed,
    HeaderRuleGone,
}

/// Each module uses the one before it, and the program sums them all.
#[derive(Clone)]
pub struct Tree {
    modules: Vec<Module>,
    /// The value of `base.h` in each directory; the nearer shadows the other.
    headers: [Option<u32>; 2],
    limit: u32,
    limit_generated: bool,
    tokens_dir: &'static str,
    tokens_generated: bool,
    optimised: bool,
    fault: Option<Fault>,
}

fn capitalised(name: &str) -> String {
    name[..1].to_uppercase() + &name[1..]
}

impl Tree {
    pub fn first() -> Tree {
        let module = |name, dir, has_interface| Module { name, dir, value: 1, has_interface };
        Tree {
            modules: vec![module("ash", "near", true), module("birch", "far", false)],
            headers: [None, Some(1)],
            limit: 1,
            limit_generated: true,
            tokens_dir: "near",
            tokens_generated: true,
            optimised: false,
            fault: None,
        }
    }

    /// Values are few, so that a file often goes back to an earlier text while another gets a new one.
    pub fn change(&mut self, rng: &mut Rng) {
        let (dir, value, chosen) = (DIRS[rng.usize(..2)], rng.u32(1..4), rng.usize(..self.modules.len()));
        let unused = NAMES.into_iter().find(|name| self.modules.iter().all(|module| module.name != *name));
        self.fault = None;
        match (rng.u32(..18), unused) {
            (0, Some(name)) => {
                self.modules.insert(chosen, Module { name, dir, value, has_interface: rng.bool() })
            }
            (1, _) if self.modules.len() > 1 => _ = self.modules.remove(chosen),
            (2, Some(name)) => self.modules[chosen].name = name,
            (3, _) => self.modules[chosen].dir = dir,
            (4, _) => self.modules[chosen].has_interface ^= true,
            (5, _) => {
                self.headers =
                    [[Some(value), None], [None, Some(value)], [Some(value), Some(1)]][rng.usize(..3)]
            }
            (6, _) => self.optimised ^= true,
            (7, _) => self.tokens_dir = dir,
            (8, _) => self.tokens_generated ^= true,
            (9, _) => self.limit = value,
            (10, _) => self.limit_generated ^= true,
            (11 | 12, _) => {
                let faults =
                    [Fault::ModuleGone, Fault::GrammarGone, Fault::LibraryRenamed, Fault::HeaderRuleGone];
                self.fault = rng.choice(faults);
            }
            _ => self.modules.iter_mut().for_each(|module| module.value = rng.u32(1..4)),
        }
    }

    pub fn files(&self) -> Files {
        let mut files = Files::new();
        let mut add = |name: &str, text: &str| _ = files.insert(name.to_owned(), text.to_owned());
        let mut previous = "0".to_owned();
        let mut linked = format!("{}/tokens", self.tokens_dir);
        for (position, Module { name, dir, value, has_interface }) in self.modules.iter().enumerate() {
            if position > 0 || self.fault != Some(Fault::ModuleGone) {
                add(&format!("{dir}/{name}.ml"), &format!("let value = {value} + {previous}\n"));
                if *has_interface {
                    add(&format!("{dir}/{name}.mli"), "val value : int\n");
                }
            }
            previous = format!("{}.value", capitalised(name));
            linked += &format!(" {dir}/{name}");
        }
        for (dir, header) in DIRS.into_iter().zip(self.headers) {
            add(&format!("{dir}/OMakefile"), "");
            if let Some(value) = header {
                add(&format!("{dir}/base.h"), &format!("#define BASE {value}\n"));
            }
        }
        let tokens = format!("{}/tokens", self.tokens_dir);
        match (self.fault, self.tokens_generated) {
            (Some(Fault::GrammarGone), _) => {}
            (_, true) => add(
                &(tokens + ".mly"),
                "%token <int> NUMBER\n%start one\n%type <int> one\n%%\none: NUMBER { $1 }\n",
            ),
            (_, false) => add(&(tokens + ".ml"), "type token = NUMBER of int [@@unboxed]\n"),
        }
        let mut rules = String::from("NATIVE_ENABLED = true\nBYTE_ENABLED = false\n");
        if self.optimised {
            rules += "CFLAGS += -O2\nOCAMLOPTFLAGS += -inline 0\n";
        }
        let limit = format!("#define LIMIT {}\n", self.limit);
        match (self.fault, self.limit_generated) {
            (Some(Fault::HeaderRuleGone), _) => {}
            (_, true) => {
                add("limit.txt", &limit);
                rules += "limit.h: limit.txt\n    cp $< $@\nCGeneratedFiles(limit.h)\n";
            }
            (_, false) => add("limit.h", &limit),
        }
        let library = if self.fault == Some(Fault::LibraryRenamed) { "libother" } else { "libstub" };
        rules += &format!(
            "INCLUDES += $(dir near far)\nOCAMLINCLUDES += $(dir near far)\n.SUBDIRS: near far\n\
             StaticCLibrary({library}, stub)\nOCAML_CLIBS = libstub\n.DEFAULT: $(OCamlProgram main, {linked} main)\n\
             tock: tick\n    cp $< $@\n    sed 's/^/tock /' $@\n"
        );
        add("OMakefile", &rules);
        add("OMakeroot", "open build/C\nopen build/OCaml\n.SUBDIRS: .\n");
        add(
            "stub.c",
            "#include \"base.h\"\n#include \"limit.h\"\nlong base(void) { return BASE + LIMIT; }\n",
        );
        add(
            "main.ml",
            &format!(
                "external base : unit -> (int [@untagged]) = \"no\" \"base\"\n\
             let Tokens.NUMBER sum = Sys.opaque_identity (Tokens.NUMBER ({previous} + base ()))\nlet () = print_int sum\n"
            ),
        );
        files
    }

    /// What the program prints. `None` if it cannot be built.
    pub fn sum(&self) -> Option<u32> {
        let modules: u32 = self.modules.iter().map(|module| module.value).sum();
        self.fault.is_none().then(|| modules + self.headers[0].or(self.headers[1]).unwrap() + self.limit)
    }
}
