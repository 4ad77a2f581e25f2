//! Catches a C file and an OCaml module that would be compiled to one object.

use crate::eval::{Cx, Error, Result, Value};
use crate::fs::PathId;
use crate::rules::host::RuleHost;
use crate::rules::search::Search;
use crate::target::Target;
use crate::tools::with_extension;

/// `$(omk-c-objects objects, modules)`, in a rule that depends on `objects`. `modules` are objects too.
pub fn c_objects(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let (host, modules) = (RuleHost::of(cx)?, cx.paths(&args[1])?);
    for object in cx.paths(&args[0])? {
        let known = host.project.engine.dependencies(Target::file(object)).unwrap_or_default();
        let has_source = |source: PathId| known.iter().any(|dependency| dependency.target.path == source);
        let has_ocaml =
            known.iter().any(|dependency| dependency.target.path.name().bytes().ends_with(b".ml"));
        if !has_ocaml && !modules.contains(&object) {
            continue;
        }
        let module = with_extension(object, ".ml");
        let mut search = Search::within(&host, cx.scope(), cx.observer());
        for source in [".c", ".cpp", ".cc", ".c++", ".s"].map(|suffix| with_extension(object, suffix)) {
            let is_passed_over = has_source(module) && !has_source(source);
            if (is_passed_over || modules.contains(&object)) && search.target_exists(source)? {
                let [source, module, object] =
                    [source, module, object].map(|file| file.display_from(cx.cwd()));
                return Err(Error::new(format!("`{source}` and `{module}` are both compiled to `{object}`"))
                    .with_help("rename one of them; the usual name for a module's C code ends in `_stubs`"));
            }
        }
    }
    Ok(args[0].clone())
}
