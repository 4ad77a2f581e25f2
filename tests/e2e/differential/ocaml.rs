//! Random projects in OCaml. They stay clear of what OMake cannot build: see `docs/migrating.md`.

use super::Draft;

pub fn add(draft: &mut Draft) {
    let (has_byte, has_native) = draft.random.choice([(false, true), (true, false), (true, true)]).unwrap();
    draft
        .settings
        .push(format!("BYTE_ENABLED = {has_byte}\nNATIVE_ENABLED = {has_native}\nINCLUDES += $(OCAMLLIB)"));
    if !(has_byte && has_native) && draft.one_in(3) {
        draft.scans_the_disk = true;
        draft.settings.push("OCAMLDEP_MODULES_ENABLED = false".to_owned());
    }
    for setting in ["INSTALL_INTERFACES = true", "OCAML_LIB_FLAGS += -linkall", "OCAMLFLAGS += -bin-annot"] {
        if draft.one_in(3) {
            draft.settings.push(setting.to_owned());
        }
    }
    let with_str =
        if draft.one_in(2) { "USE_OCAMLFIND = true\nOCAMLPACKS = str" } else { "OCAML_OTHER_LIBS = str" };
    draft.settings.push(with_str.to_owned());

    let mut in_library = add_modules(draft, true, "low", &[]);
    let mut also_linked = Vec::new();
    if draft.one_in(3) {
        add_pack(draft);
        in_library.push("front".to_owned());
        also_linked.push("pack".to_owned());
    }
    if draft.one_in(2) {
        add_grammar(draft);
        in_library.push("lexer".to_owned());
        also_linked.push("grammar".to_owned());
    }
    let library_has_stubs = draft.is_flat && draft.one_in(3);
    if library_has_stubs {
        in_library.push(add_stub(draft, true));
    }
    let list = shuffled(draft, &[&in_library[..], &also_linked].concat());
    let line = match (library_has_stubs, draft.one_in(2)) {
        (true, _) => format!(".DEFAULT: $(OCamlMixedLibrary parts, {list}, gauge_stubs)"),
        (false, true) => format!("OCamlLibraryInstall(install, $(OUT), parts, {list})"),
        (false, false) => format!(".DEFAULT: $(OCamlLibrary parts, {list})"),
    };
    draft.libraries.push(line);

    let mut in_program = add_modules(draft, false, "high", &in_library);
    let program_has_stubs = !library_has_stubs && draft.one_in(3);
    if program_has_stubs {
        in_program.push(add_stub(draft, false));
    }
    if !library_has_stubs && !program_has_stubs {
        draft.settings.push("OCAML_BYTE_LINK_FLAGS =".to_owned());
    }
    let all: Vec<String> = in_library.iter().chain(&in_program).cloned().collect();
    let main = format!("let () = print_string (Str.quote \"sum\"); print_int ({})\n", sum_of(&all));
    draft.add(false, "main.ml", main);
    in_program.push("main".to_owned());
    let (folder, list) = (draft.library_folder(), shuffled(draft, &in_program));
    draft.programs.push(format!("OCAMLINCLUDES += {folder}\nOCAML_LIBS = {folder}/parts"));
    let line = match (program_has_stubs, draft.one_in(3)) {
        (true, _) => format!(".DEFAULT: $(OCamlMixedProgram prog, {list}, gauge_stubs)"),
        (false, true) => format!("OCamlProgramInstall(install, $(OUT), prog, {list})"),
        (false, false) => format!(".DEFAULT: $(OCamlProgram prog, {list})"),
    };
    draft.programs.push(line);
}

/// An expression over the value `n` that each module has.
fn sum_of(modules: &[String]) -> String {
    modules.iter().map(|name| format!("{}{}.n + ", name[..1].to_uppercase(), &name[1..])).collect::<String>()
        + "0"
}

/// The names in any order, and now and then one of them twice.
fn shuffled(draft: &mut Draft, modules: &[String]) -> String {
    let mut names = modules.to_vec();
    if draft.one_in(3) {
        names.extend(draft.random.choice(modules).cloned());
    }
    draft.random.shuffle(&mut names);
    names.join(" ")
}

/// Modules that each use some of `usable` and of those made before.
fn add_modules(draft: &mut Draft, is_in_library: bool, prefix: &str, usable: &[String]) -> Vec<String> {
    let mut made: Vec<String> = Vec::new();
    for number in 0..draft.random.u8(2..6) {
        // The letter keeps the order of names apart from that of dependencies.
        let name = format!("{prefix}_{}{number}", draft.random.lowercase());
        let used: Vec<String> = usable.iter().chain(&made).filter(|_| draft.one_in(3)).cloned().collect();
        let text =
            |own: u8| format!("let () = print_string \"{name} \"\nlet n = {own} + {}\n", sum_of(&used));
        draft.add(is_in_library, &format!("{name}.ml"), text(1));
        draft.edits.push((draft.source(is_in_library, &format!("{name}.ml")), text(100)));
        if draft.one_in(2) {
            draft.add(is_in_library, &format!("{name}.mli"), "val n : int\n");
        }
        made.push(name);
    }
    made
}

/// The pack `pack`, and the module `front` that uses it.
fn add_pack(draft: &mut Draft) {
    let members = add_modules(draft, true, "member", &[]);
    let objects: String =
        members.iter().map(|name| format!("{name}.cmx {name}.o {name}.cmi {name}.cmo ")).collect();
    let list = shuffled(draft, &members);
    draft.libraries.push(format!("section\n    OCAMLOPTFLAGS += -for-pack Pack\n    {objects}:"));
    draft.libraries.push(format!("OCamlPackage(pack, {list})"));
    // A scan that looks at the disk finds the pack only by a source of its name.
    draft.libraries.push("$(addprefix front, .cmi $(if $(NATIVE_ENABLED), .cmx, .cmo)): pack.cmi $(if $(NATIVE_ENABLED), pack.cmx)".to_owned());
    draft.add(true, "front.ml", format!("open Pack\nlet n = {}\n", sum_of(&members)));
}

fn add_grammar(draft: &mut Draft) {
    let generator = ["", "MENHIR_ENABLED = true", "MENHIR_ENABLED = true\nMENHIR_FLAGS = --infer"];
    draft.settings.push(draft.random.choice(generator).unwrap().to_owned());
    draft.libraries.push("OCamlGeneratedFiles(grammar.ml grammar.mli lexer.ml)".to_owned());
    draft.add(true, "grammar.mly", "%token ONE\n%start n_of\n%type <int> n_of\n%%\nn_of: ONE { 5 }\n");
    let lexer =
        "rule token = parse _ { Grammar.ONE }\n{ let n = Grammar.n_of token (Lexing.from_string \"1\") }\n";
    draft.add(true, "lexer.mll", lexer);
}

fn add_stub(draft: &mut Draft, is_in_library: bool) -> String {
    let stub = |depth: u8| {
        format!("#include <caml/mlvalues.h>\nvalue depth(value u) {{ return Val_int({depth}); }}\n")
    };
    draft.add(is_in_library, "gauge_stubs.c", stub(10));
    // OMake does not link a program again for a library's stub.
    if !is_in_library {
        draft.edits.push((draft.source(false, "gauge_stubs.c"), stub(70)));
    }
    draft.add(is_in_library, "gauge.ml", "external depth : unit -> int = \"depth\"\nlet n = depth ()\n");
    "gauge".to_owned()
}
