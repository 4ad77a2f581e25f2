//! Says why a target cannot be built: which implicit rules nearly applied, and what may have been meant.

use bstr::ByteSlice;

use super::scan;
use super::scoped::{self, Family};
use super::search::{Obstacle, Search};
use super::selection;
use crate::diagnostic::{Diagnostic, Origin, near_miss};
use crate::fs::PathId;
use crate::syntax::Span;
use crate::target::{Target, TargetKind};

const MAX_NEAR_RULES: usize = 6;

pub fn explain(target: Target, search: &mut Search<'_>) -> Diagnostic {
    let root = search.project.root;
    let named = Target { path: scan::split_owner(target.path).0, ..target };
    let name = named.path.display_from(root);
    let mut diagnostic = Diagnostic::new(match target.kind {
        TargetKind::File | TargetKind::Phony => {
            format!("cannot build `{name}`: there is no such file, and no rule makes it")
        }
        TargetKind::Value => format!("cannot run the scanner `{name}`: no `.SCANNER` rule applies"),
    });
    if target.as_file().is_some_and(|path| search.project.is_leftover(path)) {
        diagnostic.message = format!("cannot build `{name}`: the rule that made it is gone");
        return diagnostic
            .with_help("a clean checkout would not have the file; `touch` it to keep it as a source");
    }
    diagnostic.help = near_rules(target, named, search);
    diagnostic.help.truncate(MAX_NEAR_RULES);
    diagnostic.help.extend(suggestion(named, search).or_else(|| misspelt_stem(named, search)));
    diagnostic
}

/// Why each implicit rule whose pattern matches does not apply.
pub fn near_rules(target: Target, named: Target, search: &mut Search<'_>) -> Vec<String> {
    let (root, dir, name) = (search.project.root, target.path.dir(), named.path.name());
    let Some(scope) = selection::scope_of(target, search) else {
        let matches = |scope: &crate::eval::Scope| {
            scoped::implicit_rules(scope, Family::making(target.kind))
                .any(|rule| rule.stem(name, name.bytes()).is_some())
        };
        let would_match = dir
            .ancestors()
            .find_map(|above| search.directory_scope(above))
            .is_some_and(|scope| matches(&scope));
        let note = || {
            format!("no `.SUBDIRS` names `{}`, so implicit rules do not apply there", dir.display_from(root))
        };
        return would_match.then(note).into_iter().collect();
    };
    let mut notes = Vec::new();
    for rule in scoped::implicit_rules(&scope, Family::making(target.kind)) {
        let Some(stem) = rule.stem(name, name.bytes()) else { continue };
        let Ok(Err(obstacle)) = search.try_rule(rule, named, stem, &scope, false) else { continue };
        let place = place_of(rule.span, root);
        notes.push(match obstacle {
            Obstacle::Lacks(source) if search.project.is_leftover(source) => format!(
                "the rule at {place} would make it from `{}`, whose own rule is gone; `touch` that to keep it as a source",
                source.display_from(root)
            ),
            Obstacle::Lacks(source) => {
                format!(
                    "the rule at {place} would make it from `{}`, which is missing too",
                    source.display_from(root)
                )
            }
            Obstacle::Refused(reason) => format!("the rule at {place} declines: {reason}"),
        });
    }
    notes
}

fn place_of(span: Span, root: PathId) -> String {
    let location = span.location();
    match &location.origin {
        Origin::File(path) => format!("{}:{}", path.display_from(root), location.line),
        Origin::Named(name) => format!("{name}:{}", location.line),
    }
}

fn suggestion(target: Target, search: &Search<'_>) -> Option<String> {
    let (root, dir, name) = (search.project.root, target.path.dir(), target.path.name());
    let tables = search.project.tables();
    if target.kind == TargetKind::File && tables.is_declared(Target::phony(target.path)) {
        return Some(format!(
            "that name is phony only after its `.PHONY` line and in its own directory; elsewhere write `.PHONY/{}`",
            target.path.display_from(root)
        ));
    }
    let is_scanner = target.kind == TargetKind::Value;
    let beside = tables
        .targets()
        .filter(|other| other.path.dir() == dir && (other.kind == TargetKind::Value) == is_scanner);
    let mut names: Vec<Vec<u8>> = beside.map(|other| other.path.name().bytes().to_vec()).collect();
    if !is_scanner {
        names.extend(tables.phony_names().map(|phony| phony.bytes().to_vec()));
        names.extend(
            search.observer.list(dir).into_iter().flatten().map(|entry| entry.name.as_ref().to_vec()),
        );
    }
    // Any name of one letter is one edit from all the others.
    names.retain(|other| other != name.bytes() && name.bytes().len() > 1);
    near_miss(name.bytes(), names)
        .map(|near| format!("did you mean `{}`?", dir.join(near).display_from(root)))
}

/// For `utl.o`, the target `util.o` if a file like `util.c` is there and a rule makes the one from the other.
fn misspelt_stem(target: Target, search: &mut Search<'_>) -> Option<String> {
    let dir = target.as_file()?.dir();
    let (stem, suffix) = target.path.name().bytes().rsplit_once_str(".")?;
    let entries = search.observer.list(dir).ok()?;
    let stems = entries.iter().filter_map(|entry| Some(entry.name.as_ref().rsplit_once_str(".")?.0));
    let near = near_miss(stem, stems.filter(|other| *other != stem && stem.len() > 1))?;
    let meant = dir.join([near, b".", suffix].concat());
    let help = format!("did you mean `{}`?", meant.display_from(search.project.root));
    search.is_proper(meant).ok()?.then_some(help)
}
