//! Scanners: which ones a rule has, in what scope they run, and what their output adds to the rule.

use std::sync::{Arc, LazyLock};

use bstr::ByteSlice;
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Project;
use super::definition::{Definition, Relation};
use super::host::Activity;
use super::languages::{self, Format, Listing};
use super::names::Names;
use super::need::Needs;
use super::scoped::{self, Family};
use super::search::Search;
use super::selection::{self, Selection};
use super::tables::Tables;
use crate::diagnostic::{Diagnostic, exit_code};
use crate::engine::{Plan, Planning, Status};
use crate::eval::{Bytes, Error, Result, Scope};
use crate::fs::depfile::{self, Dialect};
use crate::fs::{PathId, Symbol};
use crate::target::{Dependency, Target, TargetKind};

/// How often a scanner may run again in one build because files that it found were generated.
const MAX_RESCANS: usize = 32;
/// From this size on, an output is parsed once for all the rules that share it.
const LARGE_OUTPUT: usize = 8 << 10;
const OWNER_OPENS: &[u8] = b" (for ";

/// An implicit scanner runs in the scope of the target that asks for it. Where that is no directory's scope, the
/// scanner is named `scan-x (for x.o)`, so that its scope follows from its name alone.
pub fn split_owner(scanner: PathId) -> (PathId, Option<PathId>) {
    let parts = scanner.name().bytes().strip_suffix(b")").and_then(|name| name.rsplit_once_str(OWNER_OPENS));
    let beside = |name: &[u8]| scanner.dir().child(Symbol::new(name));
    parts.map_or((scanner, None), |(name, owner)| (beside(name), Some(beside(owner))))
}

fn with_owner(scanner: PathId, owner: PathId) -> PathId {
    scanner
        .dir()
        .child(Symbol::new([scanner.name().bytes(), OWNER_OPENS, owner.name().bytes(), b")"].concat()))
}

/// The explicit rule in whose scope `scanner` is sought and expanded, unless that is its directory's.
pub fn rule_with_scope_for(scanner: Target, tables: &Tables) -> Option<&Arc<Definition>> {
    let of_target = |path: PathId| {
        [Target::file(path), Target::phony(path)].into_iter().find_map(|target| {
            let is_own = |rule: &&Arc<Definition>| rule.steps.is_some() && rule.scope.cwd() == path.dir();
            tables.explicit(target).iter().find(is_own).or_else(|| tables.mention(target))
        })
    };
    match split_owner(scanner.path) {
        (_, Some(owner)) => of_target(owner),
        (path, None) => {
            tables.mention(scanner).or_else(|| tables.scanner_user(path)).or_else(|| of_target(path))
        }
    }
}

/// The scanners that the rule names, or else those that have the names of its outputs.
pub fn scanners_of(selection: &Selection, search: &mut Search<'_>) -> Result<Vec<Target>> {
    let mut scanners = Vec::new();
    for scanner in selection.related(Relation::Scanner) {
        let scanner = in_scope_of(selection, scanner, search);
        if !scanners.contains(&scanner) {
            scanners.push(scanner);
        }
    }
    if scanners.is_empty() && !selection.pieces.is_empty() && selection.outputs[0].kind != TargetKind::Value {
        for output in &selection.outputs {
            let scanner = Target::value(output.path);
            if exists(scanner, selection, search)? && allows_default(selection, search)? {
                scanners.push(scanner);
            }
        }
    }
    Ok(scanners)
}

/// The name under which `scanner` runs in the scope of the rule.
fn in_scope_of(selection: &Selection, scanner: Target, search: &Search<'_>) -> Target {
    let tables = search.project.tables();
    let dir = scanner.path.dir();
    let Some(scope) = selection.scope.as_ref().filter(|scope| scope.cwd() == dir) else { return scanner };
    if !tables.explicit(scanner).is_empty()
        || tables.scanner_user(scanner.path).is_some()
        || tables.directories.get(&dir).is_none_or(|own| selection::is_equivalent(own, scope))
    {
        return scanner;
    }
    // Targets that one rule gives their scope share a scan.
    let gives_scope = |target: &Target| {
        target.path.dir() == dir
            && rule_with_scope_for(Target::value(with_owner(scanner.path, target.path)), &tables)
                .is_some_and(|rule| selection::is_equivalent(&rule.scope, scope))
    };
    let rule = selection
        .outputs
        .iter()
        .find(|output| gives_scope(output))
        .and_then(|&output| tables.explicit(output).last());
    let owner =
        rule.into_iter().flat_map(|rule| &rule.targets).chain(&selection.outputs).copied().find(gives_scope);
    owner.map_or(scanner, |owner| Target::value(with_owner(scanner.path, owner.path)))
}

fn exists(scanner: Target, user: &Selection, search: &mut Search<'_>) -> Result<bool> {
    if !search.project.tables().explicit(scanner).is_empty() {
        return Ok(true);
    }
    let (name, text) = (scanner.path.name(), scanner.path.name().bytes());
    let could_apply = |scope: &Scope| {
        scope.cwd() != scanner.path.dir()
            || scoped::implicit_rules(scope, Family::Scanners).any(|rule| rule.stem(name, text).is_some())
    };
    match user
        .scope
        .as_deref()
        .filter(|scope| could_apply(scope))
        .and_then(|_| selection::scope_of(scanner, search))
    {
        Some(scope) => Ok(search.implicit_commands(scanner, &scope, false)?.is_some()),
        None => Ok(false),
    }
}

/// What `SCANNER_MODE` says to a scanner that is picked by its name alone.
fn allows_default(selection: &Selection, search: &Search<'_>) -> Result<bool> {
    static MODE: LazyLock<Symbol> = LazyLock::new(|| Symbol::new("SCANNER_MODE"));
    let rule = &selection.pieces[0].rule;
    let Some(mode) = rule.scope.defined(*MODE) else { return Ok(true) };
    let mut interp = search.project.interp_for(Activity::Building(Needs::default()), search.observer);
    let mode: Bytes = interp.enter(&rule.scope).string(mode)?;
    let objection = || {
        let name = selection.outputs[0].display_from(rule.scope.cwd());
        Diagnostic::new(format!("the rule for `{name}` has a scanner that it does not name"))
            .at(rule.span.location())
            .with_help(format!("name it with `:scanner:`; SCANNER_MODE is `{mode}`"))
    };
    match mode.trim() {
        b"enabled" => Ok(true),
        b"disabled" => Ok(false),
        b"warning" => {
            search.project.warn(&objection());
            Ok(true)
        }
        b"error" => Err(objection().into()),
        _ => Err(Error::new(format!("SCANNER_MODE is `{mode}`, not enabled, disabled, warning or error"))
            .at(rule.span)),
    }
}

/// What a scanner's output gives to each target.
#[derive(Default)]
pub struct Findings {
    by_target: FxHashMap<Target, Vec<Target>>,
    for_any: Vec<Target>,
}

impl Findings {
    pub fn read(output: &[u8], names: Names<'_>) -> Result<Findings> {
        if let Some(listing) = Listing::read(output) {
            let Listing::Files(files) = listing else { return Ok(Findings::default()) };
            let for_any = files.iter().map(|name| names.text(name)).collect::<Result<_>>()?;
            return Ok(Findings { for_any, ..Findings::default() });
        }
        let entries = depfile::parse(output, Dialect::Scanner).map_err(|malformed| {
            let line = output.lines().nth(malformed.line - 1).unwrap_or_default();
            Diagnostic::new(format!("the scanner's output is not a list of dependencies: {malformed}"))
                .with_help(format!("that line is `{}`", line[..line.len().min(200)].as_bstr()))
                .with_exit_code(exit_code::BAD_SCANNER_OUTPUT)
        })?;
        let mut findings = Findings::default();
        for entry in entries {
            let files = entry.files.iter().map(|name| names.text(name)).collect::<Result<Vec<_>>>()?;
            for name in &entry.targets {
                findings.by_target.entry(names.text(name)?).or_default().extend(&files);
            }
        }
        Ok(findings)
    }

    /// What the scanner's `$&` holds.
    pub fn all(&self) -> Vec<Target> {
        let mut all: Vec<_> = self.by_target.values().flatten().chain(&self.for_any).copied().collect();
        all.sort_unstable_by(|left, right| left.cmp_names(*right));
        all.dedup();
        all
    }
}

/// The large outputs that have been read.
#[derive(Default)]
pub struct FindingsMemo(Mutex<FxHashMap<Target, ReadOutput>>);

type ReadOutput = (Arc<[u8]>, Arc<Findings>);

fn findings_of(scanner: Target, output: Arc<[u8]>, search: &Search<'_>) -> Result<Arc<Findings>> {
    let memo = &search.project.findings.0;
    if let Some((_, findings)) = memo.lock().get(&scanner).filter(|(known, _)| Arc::ptr_eq(known, &output)) {
        return Ok(Arc::clone(findings));
    }
    let own = search.project.tables().explicit(scanner).iter().find(|rule| rule.steps.is_some()).cloned();
    let scope = own.map(|rule| Arc::new(rule.scope.clone())).or_else(|| selection::scope_of(scanner, search));
    let Some(scope) = scope else { return Ok(Arc::default()) };
    let names = Names { project: search.project, scope: &scope, observer: &search.project.shared_observer };
    let findings = Arc::new(Findings::read(&output, names)?);
    if output.len() >= LARGE_OUTPUT {
        memo.lock().insert(scanner, (output, Arc::clone(&findings)));
    }
    Ok(findings)
}

/// One rule's way through the output of its scanners.
pub struct Scanning {
    scanners: Vec<Target>,
    pub found: Vec<Target>,
    /// How many of `found` had been built when the scanners were last checked.
    checked: usize,
    rescans: usize,
    has_read: bool,
    /// A scanner has given something other than the headers that a C compiler names.
    has_others: bool,
}

impl Scanning {
    pub fn new(scanners: Vec<Target>) -> Scanning {
        Scanning {
            has_read: scanners.is_empty(),
            scanners,
            found: Vec::new(),
            checked: 0,
            rescans: 0,
            has_others: false,
        }
    }

    /// What has been found, if it is all headers.
    pub fn headers(&self) -> &[Target] {
        if self.has_others { &[] } else { &self.found }
    }

    /// What the engine has to do next; `None` once all that the scanners find is built.
    pub fn advance(
        &mut self,
        project: &Project,
        rule: &Selection,
        planning: &Planning<'_>,
    ) -> Result<Option<Plan>> {
        let mut search = Search::new(project, None, planning.observer());
        if !std::mem::replace(&mut self.has_read, true) {
            self.read(rule, &search, planning)?;
            let new = &self.found[self.checked..];
            return Ok(
                (!new.is_empty()).then(|| Plan::Need(new.iter().copied().map(Dependency::content).collect()))
            );
        }
        let new = &self.found[std::mem::replace(&mut self.checked, self.found.len())..];
        let was_generated = |&target: &Target| planning.engine().status(target) == Some(Status::Rebuilt);
        if self.rescans == MAX_RESCANS || !new.iter().any(was_generated) {
            return Ok(None);
        }
        // A scan for headers depends on what it found, and any other only through a `:value:`.
        let mut affected = Vec::new();
        for &scanner in &self.scanners {
            let output = planning.engine().value(scanner);
            if matches!(output.as_deref().and_then(Listing::read), Some(Listing::Modules(_))) {
                continue;
            }
            let selection = Selection::of(scanner, &mut search)?;
            let follows_findings = |selection: Selection| {
                selection.format() == Some(Format::CHeaders)
                    || selection.rules.iter().any(|rule| !rule.values.is_empty())
            };
            if selection.is_some_and(follows_findings) {
                affected.push(scanner);
            }
        }
        self.rescans += 1;
        self.has_read = affected.is_empty();
        Ok((!affected.is_empty()).then_some(Plan::Recheck(affected)))
    }

    fn read(&mut self, rule: &Selection, search: &Search<'_>, planning: &Planning<'_>) -> Result<()> {
        let mut known: FxHashSet<Target> = self.found.iter().chain(&rule.outputs).copied().collect();
        for &scanner in &self.scanners {
            let Some(output) = planning.engine().value(scanner) else { continue };
            self.has_others |= !matches!(Listing::read(&output), Some(Listing::Files(_)));
            if let Some(Listing::Modules(modules)) = Listing::read(&output) {
                let found = languages::resolve_modules(&modules, rule, search.project, search.observer)?;
                self.found.extend(found.into_iter().filter(|&target| known.insert(target)));
                continue;
            }
            let findings = findings_of(scanner, output, search)?;
            let named = rule.outputs.iter().filter_map(|output| findings.by_target.get(output)).flatten();
            let found = named.chain(&findings.for_any);
            self.found.extend(found.filter(|&&target| known.insert(target)));
        }
        Ok(())
    }
}
