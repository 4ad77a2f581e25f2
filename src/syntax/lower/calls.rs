//! Lowers calls, their arguments, and the functions that `=>` makes of arguments.

use super::{Lowerer, Result, parts};
use crate::fs::Symbol;
use crate::syntax::Span;
use crate::syntax::lines::{Pair, Rule};
use crate::syntax::tree::{
    Block, Call, Callee, Expr, Function, FunctionKind, Namespace, Path, Statement, StatementKind, Variable,
};

/// `~name = text => body`, where all but the text is optional.
#[derive(Clone)]
pub struct Argument<'a> {
    name: Option<Symbol>,
    pub text: Pair<'a>,
    arrow_body: Option<Pair<'a>>,
}

impl Argument<'_> {
    pub fn is_plain(&self) -> bool {
        self.name.is_none() && self.arrow_body.is_none()
    }
}

/// Where the code of a function is.
pub enum Code<'a> {
    Indented,
    /// The indented lines, as an array.
    Lines,
    Value(Pair<'a>),
}

pub fn split_arguments(arguments: Option<Pair<'_>>) -> Vec<Argument<'_>> {
    let mut all = Vec::new();
    for argument in arguments.into_iter().flat_map(Pair::into_inner) {
        let mut inner = argument.into_inner().peekable();
        let name = inner.next_if(|pair| pair.as_rule() == Rule::argument_name);
        let name = name.map(|name| Symbol::new(name.into_inner().as_str()));
        all.extend(inner.next().map(|text| Argument { name, text, arrow_body: inner.nth(1) }));
    }
    if matches!(&all[..], [only] if only.is_plain() && only.text.as_str().is_empty()) {
        all.clear();
    }
    all
}

/// `...` stands for the indented body.
fn is_ellipsis(text: &Pair<'_>) -> bool {
    text.as_str().trim() == "..."
}

/// `[...]` stands for the array of the indented lines.
fn is_array_ellipsis(text: &Pair<'_>) -> bool {
    text.as_str().trim() == "[...]"
}

/// A call of the function that the name has where the call runs.
pub fn call_of(name: &str, arguments: Vec<Expr>, span: Span) -> Box<Call> {
    let root = Variable { name: Symbol::new(name), namespace: Namespace::Public };
    Box::new(Call {
        span,
        callee: Callee::Path(Path { root, fields: Box::default() }),
        arguments: arguments.into(),
    })
}

/// A `return` after which the function would end anyway becomes `value`, which is cheaper.
fn simplify_last_return(block: &mut Block) {
    let Some(last) = block.statements.last_mut() else { return };
    match &mut last.kind {
        StatementKind::Return(_, value) => {
            last.kind = StatementKind::Value(std::mem::replace(value, Expr::Empty))
        }
        StatementKind::If(branches) => {
            branches.iter_mut().for_each(|branch| simplify_last_return(&mut branch.block))
        }
        StatementKind::Section(_, block) => simplify_last_return(block),
        _ => {}
    }
}

impl<'a> Lowerer<'a> {
    fn callee(&self, callee: &Pair<'a>) -> Callee {
        if callee.as_rule() == Rule::super_name {
            let [class, name] = parts(callee.clone()).map(|name| Symbol::new(name.as_str()));
            return Callee::Super(class, name);
        }
        Callee::Path(self.path_to_read(callee.as_str().as_bytes()))
    }

    /// `$(callee arguments)`, or in a program `callee(arguments)`.
    pub(super) fn inline_call(
        &mut self,
        head: &Pair<'a>,
        arguments: Option<Pair<'a>>,
        span: Span,
    ) -> Result<Expr> {
        let mut arguments = split_arguments(arguments);
        let is_old_form = arguments.iter().all(Argument::is_plain);
        match (head.as_str(), arguments.len()) {
            ("this", 0) => return Ok(Expr::This),
            // `$(foreach body, name, list)`
            ("foreach", 3) if is_old_form => arguments[0].arrow_body = Some(arguments.remove(0).text),
            // `$(fun name, name, body)`
            ("fun", count @ 2..) if is_old_form => {
                arguments[count - 2].arrow_body = arguments.pop().map(|body| body.text);
            }
            _ => {}
        }
        Ok(match self.callee(head) {
            Callee::Path(path) if arguments.is_empty() && path.fields.is_empty() => {
                Expr::Variable(path.root, span)
            }
            callee => {
                let arguments = self.arguments(head, &arguments, &mut false, span)?;
                Expr::Call(Box::new(Call { span, callee, arguments: arguments.into() }))
            }
        })
    }

    pub(super) fn call_statement(&mut self, line: Pair<'a>) -> Result<StatementKind> {
        let span = self.lines.span(&line);
        let ending = line.clone().into_inner().nth(2).map(|ending| ending.as_rule());
        let [head, arguments] = parts(line);
        let arguments = split_arguments(Some(arguments));
        if ending == Some(Rule::assignment) {
            return self.function_definition(&head, &arguments, span);
        }
        if let [only] = &arguments[..]
            && only.is_plain()
            && let Some(statement) = self.keyword_call(head.as_str(), &only.text, span)?
        {
            return Ok(statement);
        }
        if head.as_str() == "return" && arguments.is_empty() {
            return self.return_statement(Expr::Empty, span);
        }
        let callee = self.callee(&head);
        let mut lowered = match self.body_parameters(&head, &arguments, ending) {
            Some((parameters, rest)) => {
                let function = self.argument_function(&head, &parameters, Code::Indented, span)?;
                let rest = self.arguments(&head, &rest, &mut false, span)?;
                std::iter::once(function).chain(rest).collect()
            }
            None => {
                let mut has_body = self.has_body();
                let mut lowered = self.arguments(&head, &arguments, &mut has_body, span)?;
                if has_body {
                    lowered.insert(0, Expr::Body(Box::new(self.block()?.block)));
                }
                lowered
            }
        };
        let clauses = self.clauses()?;
        if !clauses.is_empty() {
            lowered.insert(0, Expr::Clauses(clauses.into()));
        }
        Ok(StatementKind::Call(Box::new(Call { span, callee, arguments: lowered.into() })))
    }

    /// For the forms that name the body's parameters without `=> ...`: those, and the other arguments.
    fn body_parameters(
        &self,
        head: &Pair<'a>,
        arguments: &[Argument<'a>],
        ending: Option<Rule>,
    ) -> Option<(Vec<Argument<'a>>, Vec<Argument<'a>>)> {
        let is_old_form = self.has_body() && arguments.iter().all(Argument::is_plain);
        match (head.as_str(), arguments) {
            _ if ending == Some(Rule::arrow) => Some((arguments.to_vec(), Vec::new())),
            ("foreach", [name, list]) if is_old_form => Some((vec![name.clone()], vec![list.clone()])),
            ("foreach", [name @ Argument { arrow_body: Some(list), .. }]) if self.has_body() => Some((
                vec![name.clone()],
                vec![Argument { name: None, text: list.clone(), arrow_body: None }],
            )),
            (name, _) if is_old_form && (name == "fun" || name.ends_with(".foreach")) => {
                Some((arguments.to_vec(), Vec::new()))
            }
            _ => None,
        }
    }

    /// An `=>` takes the arguments before it as parameters. `...` uses the body up.
    fn arguments(
        &mut self,
        head: &Pair<'a>,
        mut rest: &[Argument<'a>],
        has_body: &mut bool,
        span: Span,
    ) -> Result<Vec<Expr>> {
        let (mut positional, mut keywords) = (Vec::with_capacity(rest.len()), Vec::new());
        while let Some((index, body)) =
            rest.iter().enumerate().find_map(|(index, argument)| Some((index, argument.arrow_body.clone()?)))
        {
            let code = if is_array_ellipsis(&body) && std::mem::take(has_body) {
                Code::Lines
            } else if is_ellipsis(&body) && std::mem::take(has_body) {
                Code::Indented
            } else {
                Code::Value(body)
            };
            positional.push(self.argument_function(head, &rest[..=index], code, span)?);
            rest = &rest[index + 1..];
        }
        for argument in rest {
            let value = if is_array_ellipsis(&argument.text) {
                if std::mem::take(has_body) { self.array_lines()? } else { Expr::Array(Box::default()) }
            } else if is_ellipsis(&argument.text) && std::mem::take(has_body) {
                Expr::Body(Box::new(self.block()?.block))
            } else {
                self.argument_value(argument.text.clone())?
            };
            match argument.name {
                Some(name) => keywords.push(Expr::Keyword(name, Box::new(value))),
                None => positional.push(value),
            }
        }
        positional.append(&mut keywords);
        Ok(positional)
    }

    pub(super) fn argument_value(&mut self, text: Pair<'a>) -> Result<Expr> {
        if text.as_rule() == Rule::expression { self.expression(text) } else { self.value(text, |_| {}) }
    }

    fn argument_function(
        &mut self,
        head: &Pair<'a>,
        parameters: &[Argument<'a>],
        code: Code<'a>,
        span: Span,
    ) -> Result<Expr> {
        let is_free = head.as_str() == "fun";
        let kind = if is_free { FunctionKind::Plain } else { FunctionKind::Inline };
        self.function(kind, parameters, code, span, is_free && self.context.function.is_none())
    }

    /// `is_own` is for a function that `return` leaves, and that is no part of an object's body.
    pub(super) fn function(
        &mut self,
        kind: FunctionKind,
        declared: &[Argument<'a>],
        code: Code<'a>,
        span: Span,
        is_own: bool,
    ) -> Result<Expr> {
        let (mut parameters, mut keywords) = (Vec::new(), Vec::new());
        for parameter in declared {
            match (parameter.name, parameter.text.as_str().trim_matches([' ', '\t', '\\', '\n'])) {
                (Some(name), _) => keywords.push((name, Some(self.argument_value(parameter.text.clone())?))),
                (None, "") if declared.len() == 1 => {}
                (None, word) => {
                    match (word.as_bytes().first(), self.parameter_name(word, &parameter.text)?) {
                        (Some(b'~'), name) => keywords.push((name, None)),
                        (Some(b'?'), name) => keywords.push((name, Some(Expr::Empty))),
                        (_, name) => parameters.push(name),
                    }
                }
            }
        }
        let namespace = if self.names.is_library { Namespace::Private } else { Namespace::Public };
        let lowered = self.scoped(|lowerer, statements| {
            for name in parameters.iter().chain(keywords.iter().map(|(name, _)| name)) {
                lowerer.names.declare(*name, namespace);
            }
            if is_own {
                let context = &mut lowerer.context;
                (context.function, context.forced, context.in_object) = (Some(span), None, false);
            }
            let value = match code {
                Code::Indented => return lowerer.indented(|lowerer| lowerer.statements(statements)),
                Code::Lines => lowerer.array_lines()?,
                Code::Value(text) => lowerer.argument_value(text)?,
            };
            statements.push(Statement { span, kind: StatementKind::Value(value) });
            Ok(())
        });
        let mut block = lowered?.block;
        if is_own {
            simplify_last_return(&mut block);
        }
        Ok(Expr::Function(Box::new(Function {
            span,
            kind,
            parameters: parameters.into(),
            namespace,
            keywords: keywords.into(),
            block,
        })))
    }

    fn parameter_name(&self, word: &str, place: &Pair<'a>) -> Result<Symbol> {
        let name = word.strip_prefix(['~', '?']).unwrap_or(word);
        if name.is_empty()
            || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-~@".contains(&byte))
        {
            return Err(self.error("a parameter must be a name", place));
        }
        Ok(Symbol::new(name))
    }
}
