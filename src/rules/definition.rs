//! Rules as they are kept: with known targets, or with patterns.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::languages::Format;
use super::names::{self, Names};
use super::pattern::{self, Pattern};
use crate::diagnostic::Diagnostic;
use crate::eval::{Bytes, Callers, Error, Object, Result, Scope, Step, StepKind, Value};
use crate::fs::{PathId, Symbol};
use crate::syntax::Span;
use crate::syntax::tree::Call;
use crate::target::{Target, TargetKind};

/// What a name after a rule's colon is to the rule. `$+` lists the first four, in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Relation {
    Normal,
    Exists,
    Optional,
    Squash,
    Scanner,
    Effect,
}

impl Relation {
    pub const OPTIONS: [(&'static str, Relation); 6] = [
        ("normal", Relation::Normal),
        ("exists", Relation::Exists),
        ("optional", Relation::Optional),
        ("squash", Relation::Squash),
        ("scanner", Relation::Scanner),
        ("effects", Relation::Effect),
    ];

    pub fn is_source(self) -> bool {
        self <= Relation::Squash
    }

    /// Whether the rule cannot do without the target.
    pub fn is_required(self) -> bool {
        matches!(self, Relation::Normal | Relation::Squash)
    }
}

#[derive(Clone, Copy)]
pub struct Link {
    pub target: Target,
    pub relation: Relation,
}

impl Link {
    pub fn to_text(text: &[u8], relation: Relation, names: Names<'_>) -> Result<Link> {
        let target = match relation {
            Relation::Scanner => Target::value(names.scope.cwd().join(text)),
            _ => names.text(text)?,
        };
        Ok(Link { target, relation })
    }

    pub fn to_path(path: PathId, relation: Relation) -> Link {
        Link {
            target: if relation == Relation::Scanner { Target::value(path) } else { names::node(path) },
            relation,
        }
    }
}

/// An explicit rule, or an implicit one applied to a stem.
pub struct Definition {
    pub span: Span,
    pub callers: Callers,
    pub scope: Scope,
    pub targets: SmallVec<[Target; 2]>,
    pub is_double_colon: bool,
    /// In the order of their relations.
    pub links: Box<[Link]>,
    /// The `:value:` expressions.
    pub values: Box<[Value]>,
    pub steps: Option<Arc<[Step]>>,
    /// `:omk-format:`
    pub format: Option<Format>,
}

impl Definition {
    /// The call that made the library define this rule.
    fn library_call(&self) -> Option<&'static Call> {
        if self.span.is_embedded() { self.callers.first().copied() } else { None }
    }

    /// The line to show for the rule: one of the project's, if there is one.
    pub fn site(&self) -> Span {
        self.library_call().map_or(self.span, |call| call.span)
    }

    /// Ties an error in the rule's body to the rule, and to the project's line that asked for it.
    pub fn blame(&self, error: Error) -> Diagnostic {
        match self.library_call() {
            Some(call) => error.at(self.span).within("in a rule from", call.callee.name(), call.span).into(),
            None => error.at(self.span).into(),
        }
    }

    /// Whether the body has a `section rule`.
    pub fn is_computed(&self) -> bool {
        self.steps.iter().flat_map(|steps| steps.iter()).any(|step| step.kind == StepKind::Rule)
    }

    pub fn related(&self, relation: Relation) -> impl Iterator<Item = Target> {
        self.links.iter().filter(move |link| link.relation == relation).map(|link| link.target)
    }

    pub fn sources(&self) -> impl Iterator<Item = Target> {
        self.links.iter().filter(|link| link.relation.is_source()).map(|link| link.target)
    }
}

/// A name after the colon of an implicit rule.
pub enum Template {
    /// Without a `%`, it is relative to where the rule is defined.
    Fixed(Link),
    /// With one, it is relative to the target.
    Wild(Bytes, Relation),
}

impl Template {
    pub fn fill(&self, stem: &[u8], names: Names<'_>) -> Result<Link> {
        match self {
            Template::Fixed(link) => Ok(*link),
            Template::Wild(text, relation) => {
                Link::to_text(&pattern::substitute(text, stem), *relation, names)
            }
        }
    }
}

pub struct Implicit {
    pub span: Span,
    pub callers: Callers,
    /// The object that the rule was defined in. Public variables are the target's.
    pub this: Object,
    /// `Value` for a scanner, or else `File`.
    pub kind: TargetKind,
    pub patterns: Box<[Pattern]>,
    /// The names that a rule with three parts is limited to.
    pub bound: Option<FxHashSet<Symbol>>,
    pub templates: Box<[Template]>,
    pub values: Box<[Value]>,
    pub steps: Option<Arc<[Step]>>,
    /// `:omk-format:`
    pub format: Option<Format>,
}

impl Implicit {
    /// The stem, if the rule is for files called `name`.
    #[inline]
    pub fn stem(&self, name: Symbol, text: &'static [u8]) -> Option<&'static [u8]> {
        let stem = self.patterns.iter().find_map(|pattern| pattern.stem(text))?;
        self.bound.as_ref().is_none_or(|names| names.contains(&name)).then_some(stem)
    }

    /// The rule for `target`, given its filled templates and the target's scope.
    pub fn apply(&self, target: Target, stem: &[u8], links: Vec<Link>, scope: &Scope) -> Definition {
        let targets = match (target.kind, &*self.patterns) {
            (TargetKind::File, patterns @ [_, _, ..]) => {
                let sibling = |pattern: &Pattern| target.path.dir().child(Symbol::new(pattern.fill(stem)));
                patterns.iter().map(sibling).map(Target::file).collect()
            }
            _ => smallvec::smallvec![target],
        };
        let mut scope = scope.clone();
        scope.set_this(self.this.clone());
        scope.set_stem(Bytes::new(stem));
        let (links, values, steps) = (links.into(), self.values.clone(), self.steps.clone());
        Definition {
            span: self.span,
            callers: self.callers.clone(),
            scope,
            targets,
            is_double_colon: false,
            links,
            values,
            steps,
            format: self.format,
        }
    }
}
