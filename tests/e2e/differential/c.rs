//! Random projects in C and C++.

use super::Draft;

pub fn add(draft: &mut Draft) {
    draft.scans_the_disk = true;
    let folder = draft.library_folder();
    let is_cxx = draft.one_in(2);
    let (suffix, language) =
        if is_cxx { (draft.random.choice(["cpp", "cc"]).unwrap(), "CXX") } else { ("c", "C") };
    draft.settings.push(format!("{language}FLAGS += -fPIC -DFLAG={}", draft.random.u8(..)));

    draft.add(true, "size.h", "#define SIZE 1\n");
    draft.edits.push((draft.source(true, "size.h"), "#define SIZE 20\n".to_owned()));
    let mut one = String::from("#include \"size.h\"\nint one(void) { return SIZE + FLAG; }\n");
    if draft.one_in(2) {
        one.insert_str(0, "#include \"made.h\"\n");
        draft.libraries.push("made.h:\n    echo $'#define MADE 1' > $@".to_owned());
        let declaration = draft.random.choice(["CGeneratedFiles", "LocalCGeneratedFiles"]).unwrap();
        draft.libraries.push(format!("{declaration}(made.h)"));
    }
    draft.add(true, &format!("one.{suffix}"), one);
    draft.add(
        true,
        &format!("two.{suffix}"),
        "#ifndef OWN\n#define OWN 0\n#endif\nint two(void) { return OWN; }\n",
    );
    if draft.one_in(2) {
        draft.libraries.push(format!("section\n    {language}FLAGS += -DOWN=7\n    two$(EXT_OBJ):"));
    }

    let (function, objects) = match draft.random.u8(..3) {
        0 => {
            let archive = draft.random.choice(["libparts", "libparts.a"]).unwrap();
            draft.programs.push(format!("LIBS += -lm {folder}/{archive}"));
            (format!("Static{language}Library"), "main".to_owned())
        }
        1 => {
            draft
                .programs
                .push(format!("LDFLAGS += -L{folder} -lparts -lm\n$(file prog): {folder}/libparts.so"));
            (format!("Dynamic{language}Library"), "main".to_owned())
        }
        _ => {
            draft.programs.push("LDFLAGS += -lm".to_owned());
            ("StaticCObject".to_owned(), format!("main {folder}/libparts"))
        }
    };
    let library = call(draft, &function, "libparts, one two");
    draft.libraries.push(library);

    let main = "#include <math.h>\n#include <stdio.h>\nint one(void), two(void);\n\
        int main(int count, char **words) { printf(\"%d %d %g\\n\", one(), two(), cbrt(8.0 * count)); }\n";
    draft.add(false, &format!("main.{suffix}"), main);
    let program = call(draft, &format!("{language}Program"), &format!("prog, {objects}"));
    draft.programs.push(program);
}

/// A line that calls `function`, or its variant that also installs.
fn call(draft: &mut Draft, function: &str, arguments: &str) -> String {
    if draft.one_in(2) {
        format!("{function}Install(install, $(OUT), {arguments})")
    } else {
        format!(".DEFAULT: $({function} {arguments})")
    }
}
