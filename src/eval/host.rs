//! How rule definitions reach the layer that builds things.

use std::any::Any;
use std::sync::Arc;

use super::{Body, Cx, Key, Result, Scope, Value, names};
use crate::diagnostic::Diagnostic;
use crate::fs::{Observer, PathId, Symbol};
use crate::syntax::Span;
use crate::syntax::tree::{self, Callee, Expr, Statement, StatementKind};

/// What an interpreter defines rules with. The host's own builtins find it with [`Cx::host`].
pub trait Host: Any + Send + Sync {
    /// Takes any rule but `.STATIC`, `.MEMO` and `.LANGUAGE`. The caller keeps changes to the scope.
    fn define_rule(&self, cx: &mut Cx<'_>, rule: RuleDefinition) -> Result<Value>;

    /// Shows a warning about a build file that `observer` has read.
    fn warn(&self, warning: &Diagnostic, observer: &Observer);

    /// False for a script.
    fn has_project(&self) -> bool;

    /// The file that stands for `path`, which differs under `vmount`.
    fn file(&self, scope: &Scope, observer: &Observer, path: PathId) -> Result<PathId>;
}

/// `targets: patterns: sources :option: value`, evaluated but not yet split into words.
/// A part without any `$`, quote or escape is a single [`Value::Text`].
pub struct RuleDefinition {
    pub span: Span,
    pub is_double_colon: bool,
    pub targets: Value,
    /// The middle part of a rule with three.
    pub patterns: Option<Value>,
    pub sources: Value,
    /// In order, named without colons. `value` is lazy, so that it can use `$@` and its like.
    pub options: Vec<(Symbol, Value)>,
    pub body: Option<Body>,
}

/// One statement of a rule's body. Each runs in the rule's scope, and sees nothing of the others.
#[derive(Clone)]
pub struct Step {
    pub span: Span,
    pub kind: StepKind,
    /// What [`Cx::run_body`] runs; for a command see [`Cx::expand_command`].
    pub body: Body,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StepKind {
    Command,
    /// A call of `need`.
    Need,
    /// A `section rule`, whose body defines the rule that really applies.
    Rule,
    Evaluate,
}

fn step_kind(statement: &Statement) -> StepKind {
    match &statement.kind {
        StatementKind::Command(_) => StepKind::Command,
        StatementKind::Section(Expr::Text(word), _) if word.starts_with(b"rule") => StepKind::Rule,
        StatementKind::Call(call) => match &call.callee {
            Callee::Path(path) if path.fields.is_empty() && path.root.name.bytes() == b"need" => {
                StepKind::Need
            }
            _ => StepKind::Evaluate,
        },
        _ => StepKind::Evaluate,
    }
}

impl Body {
    /// Whether it has no statements; an `export` is none.
    pub fn is_empty(&self) -> bool {
        self.range.is_empty()
    }

    /// Whether the body itself, not counting what it calls, uses a variable or function `name`.
    pub fn mentions(&self, name: Symbol) -> bool {
        let summaries = &self.block.summaries()[self.range.clone()];
        summaries.iter().flat_map(|summary| &summary.variables).any(|variable| variable.name == name)
    }

    pub fn steps(&self) -> Vec<Step> {
        let step = |(statement, index): (&'static Statement, usize)| {
            let (span, kind) = (statement.span, step_kind(statement));
            let body = match &statement.kind {
                StatementKind::Section(_, block) if kind == StepKind::Rule => Body::new(block, &self.lexical),
                _ => Body { span, range: index..index + 1, ..self.clone() },
            };
            Step { span, kind, body }
        };
        self.statements().iter().zip(self.range.clone()).map(step).collect()
    }
}

impl Cx<'_> {
    /// The line of a command step, expanded; or the arguments of a `need`.
    pub fn expand_command(&mut self, step: &Step) -> Result<Value> {
        let mut cx = self.with_lexical(&step.body.lexical);
        match step.body.statements() {
            [Statement { kind: StatementKind::Command(line), .. }] => cx.evaluate(line),
            [Statement { kind: StatementKind::Call(call), .. }] => call
                .arguments
                .iter()
                .map(|argument| cx.evaluate(argument))
                .collect::<Result<Vec<_>>>()
                .map(Value::spaced),
            _ => Ok(Value::Empty),
        }
        .map_err(|error| error.at(step.span))
    }

    /// Whether the step's text names a variable that this scope lacks. The automatic variables do not count.
    pub fn lacks_variable_for(&mut self, step: &Step) -> bool {
        let summaries = &step.body.block.summaries()[step.body.range.clone()];
        let mut cx = self.with_lexical(&step.body.lexical);
        let mut variables = summaries.iter().flat_map(|summary| &summary.variables);
        variables
            .any(|&variable| variable.name.bytes().len() > 1 && matches!(cx.try_read(variable), Ok(None)))
    }

    pub(super) fn run_rule(&mut self, rule: &'static tree::Rule, span: Span) -> Result<Value> {
        let definition = RuleDefinition {
            span,
            is_double_colon: rule.is_double_colon,
            targets: self.evaluate(&rule.targets)?,
            patterns: rule.patterns.as_ref().map(|patterns| self.evaluate(patterns)).transpose()?,
            sources: self.evaluate(&rule.sources)?,
            options: rule
                .options
                .iter()
                .map(|(name, value)| self.rule_option(*name, value))
                .collect::<Result<_>>()?,
            body: rule.body.as_ref().map(|block| Body::new(block, &self.scope.lexical)),
        };
        match self.scope.this.get(*names::RULE).or_else(|| self.scope.dynamic.get(*names::RULE)) {
            Some(function) if function.is_callable() => self.pass_rule_to(&function.clone(), definition),
            _ => Arc::clone(&self.interp.host).define_rule(self, definition),
        }
    }

    fn rule_option(&mut self, name: Symbol, value: &'static Expr) -> Result<(Symbol, Value)> {
        Ok((name, if name.bytes() == b"value" { self.delay(value, &[])? } else { self.evaluate(value)? }))
    }

    /// Calls a `rule` that an object, such as a lexer, or the project has defined.
    fn pass_rule_to(&mut self, function: &Value, rule: RuleDefinition) -> Result<Value> {
        let mut options = self.class("Map")?;
        for (name, value) in rule.options {
            options.entries_mut().insert(Key::Data(format!(":{name}:").into()), value);
        }
        let body = rule.body.unwrap_or_else(|| Body::new(tree::Block::empty(rule.span), &self.scope.lexical));
        let arguments = [
            Value::bool(rule.is_double_colon),
            rule.targets,
            rule.patterns.unwrap_or_default(),
            rule.sources,
            Value::Object(options),
            Value::Body(Arc::new(Body { span: rule.span, ..body })),
        ];
        self.call(function, &arguments)
    }
}
