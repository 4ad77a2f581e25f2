//! Takes a rule from the interpreter, and files it by its kind.

use std::sync::{Arc, LazyLock};

use rustc_hash::FxHashSet;

use super::definition::{Definition, Implicit, Link, Relation, Template};
use super::host::{Activity, RuleHost};
use super::languages::Format;
use super::names::{self, Names, Word};
use super::order::OrderRule;
use super::pattern::Pattern;
use super::{Project, directories, scoped};
use crate::diagnostic::{Diagnostic, near_miss};
use crate::eval::{Bytes, Cx, Error, Native, Result, RuleDefinition, Step, Value};
use crate::fs::{PathId, Symbol};
use crate::syntax::Span;
use crate::target::{Target, TargetKind};

/// The value of a rule.
struct Defined;

impl Native for Defined {
    fn class(&self) -> &'static str {
        "Rule"
    }
}

/// A rule whose parts are split into words.
struct Head {
    span: Span,
    is_double_colon: bool,
    targets: Vec<Word>,
    patterns: Vec<Word>,
    /// In the order of their relations.
    links: Vec<(Word, Relation)>,
    values: Vec<Value>,
    steps: Option<Arc<[Step]>>,
    format: Option<Format>,
}

pub fn define(host: &RuleHost, cx: &mut Cx<'_>, rule: RuleDefinition) -> Result<Value> {
    static DEFINED: LazyLock<Value> = LazyLock::new(|| Value::native(Defined));
    let project = &host.project;
    let targets = Word::split(cx, &rule.targets)?;
    let special = match &targets[..] {
        [Word::Text(name)] if name.starts_with(b".") => name.clone(),
        _ => Bytes::EMPTY,
    };
    match &*special {
        b".PHONY" => declare_phony(host, cx, rule)?,
        b".ORDER" => declare_orders(project, cx, &rule)?,
        b".SUBDIRS" => directories::enter_all(project, cx, &rule)?,
        b".INCLUDE" => {
            let included = Head::after_keyword(cx, rule)?.explicit(TargetKind::File, project, cx)?;
            directories::include(project, cx, included)?;
        }
        b".SCANNER" => Head::after_keyword(cx, rule)?.file(TargetKind::Value, host, cx)?,
        [_, ..] if project.tables().orders.contains_key(&Symbol::new(&special)) => {
            let rules = Head::after_keyword(cx, rule)?.order_rules(cx.cwd())?;
            project.change_tables().orders.entry(Symbol::new(&special)).or_default().extend(rules);
        }
        _ => Head::read(cx, targets, rule)?.file(TargetKind::File, host, cx)?,
    }
    Ok(DEFINED.clone())
}

/// With a body, it is also a rule for each of the names.
fn declare_phony(host: &RuleHost, cx: &mut Cx<'_>, rule: RuleDefinition) -> Result<()> {
    let head = Head::after_keyword(cx, rule)?;
    for word in &head.targets {
        let name = Symbol::new(word.text(cx.cwd()));
        if name.bytes().contains(&b'/') {
            return Err(Error::new(format!("the phony target `{name}` must be a name, not a path")));
        }
        let mut tables = host.project.change_tables();
        tables.declare_phony(name);
        if head.span.is_embedded() {
            tables.library_hooks.insert(name);
        }
        tables.add_phony_part(names::global_phony(name, cx.cwd()), Target::phony(cx.cwd().join(name)));
        drop(tables);
        scoped::add_phony(cx.scope_mut(), name);
        if head.steps.is_some() {
            let targets = vec![Word::Text(Bytes::new(name.bytes()))];
            let (links, values, steps) = (head.links.clone(), head.values.clone(), head.steps.clone());
            Head { targets, patterns: Vec::new(), links, values, steps, ..head }.file(
                TargetKind::File,
                host,
                cx,
            )?;
        }
    }
    Ok(())
}

fn declare_orders(project: &Project, cx: &mut Cx<'_>, rule: &RuleDefinition) -> Result<()> {
    for name in cx.strings(&rule.sources)? {
        project.change_tables().orders.entry(Symbol::new(name)).or_default();
    }
    Ok(())
}

fn relation_named(option: Symbol) -> Result<Relation> {
    let known = Relation::OPTIONS.into_iter().find(|(name, _)| name.as_bytes() == option.bytes());
    known.map(|(_, relation)| relation).ok_or_else(|| {
        let error = Error::new(format!("`:{option}:` is not an option of a rule"));
        match near_miss(option.bytes(), Relation::OPTIONS.map(|(name, _)| name).into_iter().chain(["value"]))
        {
            Some(name) => error.with_help(format!("did you mean `:{name}:`?")),
            None => error,
        }
    })
}

impl Head {
    fn read(cx: &mut Cx<'_>, targets: Vec<Word>, rule: RuleDefinition) -> Result<Head> {
        let patterns =
            rule.patterns.map(|patterns| Word::split(cx, &patterns)).transpose()?.unwrap_or_default();
        let sources = Word::split(cx, &rule.sources)?;
        let mut links: Vec<_> = sources.into_iter().map(|word| (word, Relation::Normal)).collect();
        let (mut values, mut format) = (Vec::new(), None);
        for (option, value) in rule.options {
            if option.bytes() == b"value" {
                values.push(value);
            } else if option.bytes() == b"omk-format" {
                format = Some(Format::named(&cx.string(&value)?)?);
            } else {
                let relation = relation_named(option)?;
                links.extend(Word::split(cx, &value)?.into_iter().map(|word| (word, relation)));
            }
        }
        links.sort_by_key(|&(_, relation)| relation);
        let steps = rule.body.map(|body| body.steps()).filter(|steps| !steps.is_empty()).map(Arc::from);
        Ok(Head {
            span: rule.span,
            is_double_colon: rule.is_double_colon,
            targets,
            patterns,
            links,
            values,
            steps,
            format,
        })
    }

    /// Reads `.KEYWORD: targets: sources`, whose last colon may be left out with the sources.
    fn after_keyword(cx: &mut Cx<'_>, mut rule: RuleDefinition) -> Result<Head> {
        let targets = rule.patterns.take().unwrap_or_else(|| std::mem::take(&mut rule.sources));
        let targets = Word::split(cx, &targets)?;
        Head::read(cx, targets, rule)
    }

    fn file(self, kind: TargetKind, host: &RuleHost, cx: &mut Cx<'_>) -> Result<()> {
        let project = &host.project;
        if !self.patterns.is_empty() || self.targets.iter().any(|word| word.wild().is_some()) {
            let rule = self.implicit(kind, project, cx)?;
            scoped::add_implicit_rule(cx.scope_mut(), rule);
            return Ok(());
        }
        if self.targets.is_empty() && kind == TargetKind::File {
            return Err(Error::new("the rule has no target"));
        }
        let definition = Arc::new(self.explicit(kind, project, cx)?);
        match &host.activity {
            Activity::Reading => project.change_tables().add(definition),
            Activity::Computing { rules, .. } => rules.lock().push(definition),
            Activity::Building(_) => project.warn(
                &Diagnostic::new("a rule that is defined while another runs has no effect")
                    .at(definition.span.location())
                    .with_help("to compute the rule for this target, use `section rule`"),
            ),
        }
        Ok(())
    }

    fn explicit(self, kind: TargetKind, project: &Project, cx: &mut Cx<'_>) -> Result<Definition> {
        let names = Names::of(project, cx);
        let target = |word: &Word| match kind {
            TargetKind::Value => Ok(Target::value(word.path(cx.cwd()))),
            _ => names.word(word),
        };
        let mut links = Vec::with_capacity(self.links.len());
        for (word, relation) in &self.links {
            links.push(link(word, *relation, names)?);
        }
        Ok(Definition {
            span: self.span,
            callers: cx.callers(),
            scope: cx.scope().clone(),
            targets: self.targets.iter().map(target).collect::<Result<_>>()?,
            is_double_colon: self.is_double_colon,
            links: links.into(),
            values: self.values.into(),
            steps: self.steps,
            format: self.format,
        })
    }

    fn implicit(self, kind: TargetKind, project: &Project, cx: &mut Cx<'_>) -> Result<Implicit> {
        let (names, cwd) = (Names::of(project, cx), cx.cwd());
        if self.patterns.is_empty() && self.targets.iter().any(|word| word.wild().is_none()) {
            return Err(Error::new("the targets of a rule must be all patterns or all names"));
        }
        let written = if self.patterns.is_empty() { &self.targets } else { &self.patterns };
        let patterns: Box<[_]> =
            written.iter().map(|word| Pattern::parse(&word.text(cwd))).collect::<Result<_>>()?;
        let bound =
            (!self.patterns.is_empty()).then(|| bound_names(&self.targets, &patterns, cwd)).transpose()?;
        let template = |(word, relation): &(Word, Relation)| match word.wild() {
            Some(text) => Ok(Template::Wild(text.clone(), *relation)),
            None => link(word, *relation, names).map(Template::Fixed),
        };
        let templates = self.links.iter().map(template).collect::<Result<_>>()?;
        let this = cx.scope().this().clone();
        let (span, values, steps) = (self.span, self.values.into(), self.steps);
        Ok(Implicit {
            span,
            callers: cx.callers(),
            this,
            kind,
            patterns,
            bound,
            templates,
            values,
            steps,
            format: self.format,
        })
    }

    fn order_rules(self, cwd: PathId) -> Result<Vec<Arc<OrderRule>>> {
        let stands_for: Vec<_> = self.links.iter().map(|(word, _)| word.text(cwd)).collect();
        let rule = |word: &Word| {
            Ok(Arc::new(OrderRule {
                pattern: Pattern::parse(&word.text(cwd))?,
                stands_for: stands_for.clone(),
            }))
        };
        self.targets.iter().map(rule).collect()
    }
}

fn link(word: &Word, relation: Relation, names: Names<'_>) -> Result<Link> {
    match word {
        Word::Node(path) => Ok(Link::to_path(*path, relation)),
        Word::Text(text) => Link::to_text(text, relation, names),
    }
}

/// The targets of a rule with three parts.
fn bound_names(targets: &[Word], patterns: &[Pattern], cwd: PathId) -> Result<FxHashSet<Symbol>> {
    let name = |word: &Word| {
        let path = word.path(cwd);
        let refuse = |cause| Err(Error::new(format!("the target `{}` {cause}", path.display_from(cwd))));
        if path.dir() != cwd {
            refuse("of a rule with three parts is in another directory")
        } else if patterns.iter().all(|pattern| pattern.stem(path.name().bytes()).is_none()) {
            refuse("does not match the rule's pattern")
        } else {
            Ok(path.name())
        }
    };
    targets.iter().map(name).collect()
}
