//! Sorts files by their dependencies, as for a link.

use std::sync::Arc;

use bstr::ByteSlice;
use rustc_hash::FxHashSet;

use crate::eval::{Arity, Builtin, Cx, Error, Result, Value};
use crate::fs::{PathId, Symbol};
use crate::rules::host::RuleHost;
use crate::rules::names;
use crate::rules::order::{self, Constraints, OrderRule};
use crate::rules::search::Search;
use crate::target::Target;

pub static BUILTINS: &[Builtin] = &[
    Builtin::pure(
        "file-sort",
        Arity::exactly(2),
        "$(file-sort order, files)\n\
         Puts each file after those of the others that it directly depends on, as the rules of the `.ORDER` \
         extend that. The calling rule must depend on the files.",
        file_sort,
    ),
    Builtin::pure(
        "file-check-sort",
        Arity::exactly(2),
        "$(file-check-sort order, files)\nThe files, or an error if one comes before another that it depends on.",
        file_check_sort,
    ),
    Builtin::pure(
        "omk-link-sort",
        Arity::exactly(2),
        "$(omk-link-sort order, files)\n\
         For `build/OCaml`: as `file-sort`, but also follows the members of packs, and aliases in interfaces.",
        link_sort,
    ),
];

/// The arguments of a sort.
struct Sorting {
    host: Arc<RuleHost>,
    files: Vec<PathId>,
    rules: Vec<Arc<OrderRule>>,
}

impl Sorting {
    fn new(cx: &mut Cx<'_>, args: &[Value]) -> Result<Sorting> {
        let (host, order) = (RuleHost::of(cx)?, Symbol::new(cx.string(&args[0])?));
        let files = names::targets(&host.project, cx, &args[1])?.iter().map(|target| target.path).collect();
        let rules = host.project.tables().orders.get(&order).cloned().unwrap_or_default();
        Ok(Sorting { host, files, rules })
    }

    fn dependencies(&self, cx: &Cx<'_>, file: PathId) -> Result<Vec<PathId>> {
        if let Some(known) = self.known_dependencies(file) {
            return Ok(known);
        }
        if !Search::within(&self.host, cx.scope(), cx.observer()).is_proper(file)? {
            return Ok(Vec::new());
        }
        Err(Error::new(format!("the dependencies of `{}` are not known yet", file.display_from(cx.cwd())))
            .with_help("sort files in the body of a rule that depends on them"))
    }

    fn known_dependencies(&self, file: PathId) -> Option<Vec<PathId>> {
        let known = self.host.project.engine.dependencies(Target::file(file))?;
        Some(known.iter().filter_map(|dependency| dependency.target.as_file()).collect())
    }

    fn direct(&self, cx: &Cx<'_>) -> Result<Constraints> {
        Constraints::new(&self.files, &self.rules, |file| self.dependencies(cx, file))
    }

    /// What `file` depends on, with what it reaches through go-betweens that are not linked themselves: the members
    /// of a pack, and a module that is only an interface with aliases.
    fn reached(&self, cx: &Cx<'_>, file: PathId, listed: &FxHashSet<PathId>) -> Result<Vec<PathId>> {
        let (mut all, mut seen) = (Vec::new(), FxHashSet::default());
        let mut pending = vec![(file, self.dependencies(cx, file)?)];
        while let Some((user, used)) = pending.pop() {
            let is_pack = !used.iter().any(|&other| is_implementation_of(other, user));
            for &other in &used {
                if !seen.insert(other) {
                    continue;
                }
                all.push(other);
                match split(other).1 {
                    b"cmo" | b"cmx" if is_pack && !listed.contains(&other) => {
                        pending.push((other, self.known_dependencies(other).unwrap_or_default()));
                    }
                    b"cmi" if self.is_lone_interface(other, &used, listed) => {
                        pending.push((other, self.aliased_by(cx, other)));
                    }
                    _ => {}
                }
            }
        }
        Ok(all)
    }

    fn is_lone_interface(&self, interface: PathId, used: &[PathId], listed: &FxHashSet<PathId>) -> bool {
        let has_code = |file: &PathId| *file != interface && (listed.contains(file) || used.contains(file));
        !order::equivalents(interface, &self.rules).iter().any(has_code)
    }

    /// The interfaces that the source of `interface` gives other names to, as in `module A = B`.
    fn aliased_by(&self, cx: &Cx<'_>, interface: PathId) -> Vec<PathId> {
        let used = self.known_dependencies(interface).unwrap_or_default();
        let is_compiled = |file: &PathId| split(*file).1 == b"cmi";
        let source = used.iter().find(|&&file| split(file) == (split(interface).0, b"mli"));
        let (Some(&source), true) = (source, used.iter().any(is_compiled)) else { return Vec::new() };
        // Unrecorded: the aliases are part of `interface`, and so of the files that are being sorted.
        let text = cx.observer().unrecorded().read(source).unwrap_or_default();
        let words: Vec<&[u8]> =
            text.fields().flat_map(|word| word.split_inclusive(|&byte| byte == b'=')).collect();
        let aliased: Vec<&[u8]> = (0..words.len()).filter_map(|at| alias_target(&words[at..])).collect();
        let is_aliased = |file: &PathId| aliased.iter().any(|name| name.eq_ignore_ascii_case(split(*file).0));
        used.into_iter().filter(|file| is_compiled(file) && is_aliased(file)).collect()
    }
}

/// `B`, if the words start with `module A = B` or `module A = B.C`.
fn alias_target<'a>(words: &[&'a [u8]]) -> Option<&'a [u8]> {
    let path = match words {
        [b"module", _, b"=", path, ..] | [b"module", [.., b'='], path, ..] => path,
        _ => return None,
    };
    path.split(|&byte| !byte.is_ascii_alphanumeric() && byte != b'_').next()
}

/// A file's name, as the module's name and the last suffix.
fn split(file: PathId) -> (&'static [u8], &'static [u8]) {
    let name = file.name().bytes();
    name.rsplit_once_str(".").unwrap_or((name, b""))
}

/// Whether `source` is what `object` is compiled from. A pack has no such file.
fn is_implementation_of(source: PathId, object: PathId) -> bool {
    let (stem, suffix) = split(source);
    stem == split(object).0 && !matches!(suffix, b"cmi" | b"mli")
}

fn sorted(cx: &Cx<'_>, constraints: &Constraints) -> Result<Value> {
    let sorted = constraints.sort().map_err(|cycle| {
        let names: Vec<_> = cycle.iter().map(|file| file.display_from(cx.cwd())).collect();
        Error::new(format!("the files depend on each other: {}", names.join(" -> ")))
    })?;
    Ok(Value::array(sorted.into_iter().map(Value::File)))
}

fn file_sort(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let constraints = Sorting::new(cx, args)?.direct(cx)?;
    sorted(cx, &constraints)
}

fn link_sort(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let sorting = Sorting::new(cx, args)?;
    let listed = sorting.files.iter().copied().collect();
    let all = Constraints::new(&sorting.files, &sorting.rules, |file| sorting.reached(cx, file, &listed))?;
    // An alias that is never used makes no demand on the linker, so a cycle through one is no error.
    sorted(cx, &all).or_else(|_| sorted(cx, &sorting.direct(cx)?))
}

fn file_check_sort(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let sorting = Sorting::new(cx, args)?;
    if let Some((early, late)) = sorting.direct(cx)?.first_violation() {
        let [early, late] = [early, late].map(|file| file.display_from(cx.cwd()));
        return Err(Error::new(format!("the files are out of order: `{early}` depends on `{late}`")));
    }
    Ok(Value::array(sorting.files.into_iter().map(Value::File)))
}
