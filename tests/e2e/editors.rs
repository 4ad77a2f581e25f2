//! The language server and the files for editors, under real clients.

use std::path::Path;

use libtest_mimic::Trial;

use crate::project::{Project, run, wait_until};

pub fn tests() -> Vec<Trial> {
    tests![
        neovim_navigates_across_files: "nvim",
        neovim_shows_mistakes_as_they_are_typed: "nvim",
        clangd_follows_the_kept_database_across_folders: "nvim" "clangd" "gcc",
        each_source_type_checks_with_its_merlin_file: "ocamlfind" "ocamllex",
        mounted_sources_type_check_where_they_are_edited: "ocamlfind" "ocamllex",
        a_watcher_keeps_the_editor_files_current: "gcc",
    ]
}

/// Runs Lua in a Neovim that is set up as the manual says, and returns what it prints.
#[track_caller]
fn neovim(project: &Project, script: &str) -> String {
    let manual = include_str!("../../docs/editors.md");
    let setup = manual.split_once("```lua\n").and_then(|(_, rest)| rest.split_once("```")).unwrap().0;
    let (client, file) = (include_str!("editors/client.lua"), project.home.join("test.lua"));
    let guarded =
        format!("local ok, why = pcall(function()\n{script}\nend)\nif not ok then say('failed:', why) end");
    std::fs::write(&file, [client, setup, &guarded].join("\n")).unwrap();
    let load = format!("luafile {}", file.display());
    run(project.command("nvim").args([
        "--headless",
        "-n",
        "-u",
        "NONE",
        "-i",
        "NONE",
        "-c",
        &load,
        "-c",
        "qa!",
    ]))
    .ok()
}

fn neovim_navigates_across_files() {
    let project = Project::new(&[
        ("OMakeroot", "open build/C\nopen mk/tools\n.SUBDIRS: .\n"),
        ("mk/tools.om", "# Copies a file.\nCopy(name) =\n    $(name).out: $(name)\n        cp $< $@\n"),
        (
            "OMakefile",
            "ran = $(shell touch evaluated)\nCFLAGS += -O2\n.SUBDIRS: é\\ x other\nCFLAGS += -late\n",
        ),
        ("other/OMakefile", "name = b\nCopy($(name))\nprintln($(CFLAGS))\n"),
        ("é x/OMakefile", "include flags\nX = 𝄞 $(LEVEL) $(addsuffix .c, a)\nCopy(a)\nCProgram(a, a)\n"),
        ("é x/flags", "if true\n    LEVEL = 1\n    export\nsection\n    LEVEL = 2\n"),
    ]);
    let script = r#"
        edit('é x/OMakefile')
        diagnostics()
        for _, name in ipairs({ 'LEVEL', 'Copy', 'CProgram', 'flags' }) do places('definition', name) end
        places('references', 'Copy')
        say(ask('hover', 'Copy').contents.value:match('Copies a file'))
        say(ask('hover', 'addsuffix').contents.value:match('%$%(addsuffix'))
        say(ask('hover', 'CProgram').contents.value:match('a program'))
        append('Y = $(cop ')
        for _, item in ipairs(ask('completion', '(cop ')) do say('offers', item.label) end
        edit('other/OMakefile')
        places('definition', 'CFLAGS')
        edit('mk/tools.om')
        places('references', '(name).out: $(name')
        local symbol = ask('documentSymbol', 'Copy')[1]
        say(symbol.name, 'holds', symbol.children[1].name)
    "#;
    let expected = "0 diagnostics
definition LEVEL -> é x/flags:2
definition Copy -> mk/tools.om:2
definition CProgram -> build/C.om
definition flags -> é x/flags:1
references Copy -> mk/tools.om:2 other/OMakefile:2 é x/OMakefile:3
Copies a file
$(addsuffix
a program
offers Copy
definition CFLAGS -> OMakefile:2 build/C.om
references (name).out: $(name -> mk/tools.om:2 mk/tools.om:3 mk/tools.om:3
Copy holds $(name).out
";
    assert_eq!(neovim(&project, script), expected);
    assert!(!project.exists("evaluated") && !project.exists(".omakedb"));
}

fn neovim_shows_mistakes_as_they_are_typed() {
    let project = Project::new(&[("OMakefile", "SOURCES = a.c\n")]);
    let script = r#"
        edit('OMakefile')
        append('X = é $(SOURCES:.c=.o)')
        diagnostics()
        act(function() vim.api.nvim_buf_set_lines(0, 1, 2, false, { 'X := 1', 'Y = $(SORCES) $(wildcard *.c) $(PREFIX)' }) end)
        diagnostics()
        act(function() vim.api.nvim_buf_set_lines(0, 1, 3, false, {}) end)
        diagnostics()
    "#;
    let expected = "1 diagnostics
2:17 expected `,` or a closing bracket; for Make's `$(FILES:.c=.o)`, write `$(replacesuffixes .c, .o, $(FILES))`
3 diagnostics
2:1 this line is a rule, and defines no variable; write `=`, which expands its value at once, as Make's `:=` does
3:7 nothing defines `SORCES`; did you mean `SOURCES`?
3:17 nothing defines `wildcard`; Make's `wildcard` is `glob` here: `$(glob *.c)`
0 diagnostics
";
    assert_eq!(neovim(&project, script), expected);
}

fn c_project() -> Project {
    Project::new(&[
        ("OMakeroot", "open build/C\nOMK_EDITOR_FILES = true\n.SUBDIRS: .\n"),
        ("OMakefile", "INCLUDES += $(dir lib)\nCFLAGS += -DBASE=40\n.SUBDIRS: lib app\n"),
        ("lib/OMakefile", "StaticCLibrary(answer, answer)\n"),
        ("lib/answer.h", "int answer(void);\n"),
        ("lib/answer.c", "#include <answer.h>\n\nint answer(void) { return BASE + 2; }\n"),
        ("app/OMakefile", "LIBS = ../lib/answer\n.DEFAULT: $(CProgram app, main)\n"),
        ("app/main.c", "#include <answer.h>\nint main(void) { return answer() - BASE; }\n"),
    ])
}

fn clangd_follows_the_kept_database_across_folders() {
    let project = c_project();
    project.omk(&[]).ok();
    let script = r#"
        local clangd = vim.lsp.start_client({ cmd = { 'clangd' }, root_dir = vim.fn.getcwd() })
        for _, file in ipairs({ 'lib/answer.c', 'app/main.c' }) do
          act(function() vim.cmd('edit ' .. file) vim.lsp.buf_attach_client(0, clangd) end)
          diagnostics()
        end
        -- clangd indexes a file after it has sent the diagnostics.
        vim.wait(20000, function() return ask('definition', 'return answer')[1].uri:match('%.c$') end, 50)
        places('definition', 'return answer')
    "#;
    assert_eq!(
        neovim(&project, script),
        "0 diagnostics\n0 diagnostics\ndefinition return answer -> lib/answer.c:3\n"
    );
}

/// Type-checks `source` in its directory as Merlin would, with nothing but that directory's `.merlin`.
#[track_caller]
fn type_check(project: &Project, source: &str) {
    let (dir, name) = source.rsplit_once('/').unwrap();
    let mut options = String::new();
    for line in project.read(&format!("{dir}/.merlin")).lines() {
        match line.split_once(' ').unwrap() {
            ("B", path) => options += &format!(" -I {path}"),
            ("PKG", name) => options += &format!(" -package {name}"),
            ("FLG", flags) => options += &format!(" {flags}"),
            ("S", path) => {
                assert!(path.starts_with('+') || project.root.join(Path::new(dir).join(path)).is_dir())
            }
            (directive, _) => assert_eq!(directive, "#"),
        }
    }
    project.sh(&format!("cd {dir} && ocamlfind ocamlc -i {options} {name}")).ok();
}

const LEXER: &str = "rule token = parse eof { 0 }\n";

fn each_source_type_checks_with_its_merlin_file() {
    let app = "OCAMLINCLUDES += ../lib\nOCAMLPACKS = compiler-libs\nOCAMLFLAGS += -open Base -rectypes -w +a-70 -warn-error +8\n\
               OCAMLPPFLAGS = -pp $'sed s/ANSWER/42/'\nOCAML_LIBS = ../lib/base\n.DEFAULT: $(OCamlProgram app, main)\n";
    let main = "let self x = x x\nlet () = print_int (one + ANSWER + Lexer.token (Lexing.from_channel stdin) + Config.max_tag)\n";
    let project = Project::new(&[
        ("OMakeroot", "open build/OCaml\nUSE_OCAMLFIND = true\n.SUBDIRS: lib app\n"),
        ("lib/OMakefile", "OCamlLibrary(base, base lexer)\n"),
        ("lib/base.ml", "let one = 1\n"),
        ("lib/lexer.mll", LEXER),
        ("app/OMakefile", app),
        ("app/main.ml", main),
    ]);
    assert_eq!(project.omk(&["--merlin"]).ok(), "app/.merlin\nlib/.merlin\n");
    assert!(!project.exists("lib/lexer.ml"));
    project.omk(&["app/main.cmi"]).ok();
    for source in ["lib/base.ml", "lib/lexer.ml", "app/main.ml"] {
        type_check(&project, source);
    }
}

fn mounted_sources_type_check_where_they_are_edited() {
    for mount in ["vmount(-l, src, out)", "vmount(-c, src, out)"] {
        let root = format!(
            "open build/OCaml\nOMK_EDITOR_FILES = true\nCREATE_SUBDIRS = true\n{mount}\n.SUBDIRS: out/lib out/app\n"
        );
        let app = "OCAMLINCLUDES += ../lib\nOCAMLPPFLAGS = -pp $'sed -f ../../macros'\n\
                   OCAML_LIBS = ../lib/base\n.DEFAULT: $(OCamlProgram app, main lexer)\n";
        let project = Project::new(&[
            ("OMakeroot", &root),
            ("macros", "s/ANSWER/42/\n"),
            ("src/lib/OMakefile", "OCamlLibrary(base, base)\n"),
            ("src/lib/base.ml", "let one = 1\n"),
            ("src/app/OMakefile", app),
            ("src/app/lexer.mll", LEXER),
            ("src/app/main.ml", "let _ = Base.one + ANSWER, Lexer.token\n"),
        ]);
        project.omk(&["out/app/app"]).ok();
        type_check(&project, "src/app/main.ml");
        assert!(project.read("src/app/.merlin").contains("S ../lib\n"));
    }
}

fn a_watcher_keeps_the_editor_files_current() {
    let project = c_project();
    let watcher = project.spawn(&["-P"]);
    let has = |text: &str| {
        let database = std::fs::read_to_string(project.root.join("compile_commands.json"));
        database.is_ok_and(|found| found.contains(text))
            && watcher.stdout().ends_with("watching for changes\n")
    };
    wait_until("the database is written", || has("-DBASE=40"));
    project.write("lib/OMakefile", "CFLAGS += -DMORE\nStaticCLibrary(answer, answer)\n");
    wait_until("the database has the new flag", || has("-DMORE"));
    std::fs::remove_file(project.root.join("compile_commands.json")).unwrap();
    wait_until("the database is back", || has("-DMORE"));
}
