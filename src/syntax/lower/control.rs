//! Lowers the statements that start with a keyword.

use bstr::ByteSlice;

use super::calls::{call_of, split_arguments};
use super::{Lowerer, Result, parts};
use crate::fs::Symbol;
use crate::syntax::lines::{Pair, Rule};
use crate::syntax::tree::{
    Block, Clause, Export, Exported, Expr, Handler, Namespace, Open, Statement, StatementKind, Try, Warning,
};
use crate::syntax::{Span, SyntaxError};

const SETENV: &str = "for the environment of commands, write `setenv(NAME, value)`";

impl<'a> Lowerer<'a> {
    pub(super) fn keyword_line(&mut self, line: Pair<'a>) -> Result<Option<StatementKind>> {
        let span = self.lines.span(&line);
        let [keyword, text] = parts(line);
        match keyword.as_str() {
            "class" => self.classes.extend(self.names_in(&text)?.into_iter().map(Symbol::new)),
            "declare" => {
                for name in self.names_in(&text)? {
                    self.declare(self.path_to_define(name, false).root);
                }
            }
            // OMake accepts it, and does nothing with it.
            "autoload" => {}
            "export" => {
                if text.as_str().contains('=') {
                    self.warnings.push(Warning::new(span, "this `export` defines nothing", SETENV));
                }
                self.export(&text)?
            }
            "open" => return self.open(text).map(Some),
            "try" => return self.try_statement(text).map(Some),
            "section" => {
                let argument = self.text(text, |pieces| pieces.trim_blanks())?;
                return Ok(Some(StatementKind::Section(
                    argument,
                    Box::new(self.block()?.publish(self.names)),
                )));
            }
            word => {
                let value = self.keyword_value(text)?;
                return self.keyword_statement(word, value, span).map(Some);
            }
        }
        Ok(None)
    }

    /// `keyword(argument)`, where that means the same as `keyword argument`.
    pub(super) fn keyword_call(
        &mut self,
        word: &str,
        argument: &Pair<'a>,
        span: Span,
    ) -> Result<Option<StatementKind>> {
        if !matches!(word, "include" | "match" | "return" | "switch" | "value" | "while") {
            return Ok(None);
        }
        let value = self.argument_value(argument.clone())?;
        self.keyword_statement(word, value, span).map(Some)
    }

    fn keyword_statement(&mut self, word: &str, value: Expr, span: Span) -> Result<StatementKind> {
        let misplaced =
            |after| Err(SyntaxError::new(format!("`{word}` must follow {after} in the same column"), span));
        Ok(match word {
            "if" => self.if_statement(value)?,
            "switch" => StatementKind::Switch(value, self.clauses()?.into()),
            "match" => StatementKind::Match(value, self.clauses()?.into()),
            "while" => {
                let body = if self.has_body() {
                    Some(Clause { test: None, block: self.block()?.block })
                } else {
                    None
                };
                StatementKind::While(value, self.clauses()?.into_iter().chain(body).collect())
            }
            "value" => StatementKind::Value(self.text_or_block(value)?),
            "return" => {
                let value = self.text_or_block(value)?;
                self.return_statement(value, span)?
            }
            "include" => StatementKind::Include(value),
            "raise" | "extends" => StatementKind::Call(call_of(word, vec![value], span)),
            "else" | "elseif" => return misplaced("an `if` or `elseif`"),
            "catch" | "finally" | "when" => return misplaced("a `try`"),
            _ => return misplaced("a `switch`, a `match`, a `while` or a call"),
        })
    }

    pub(super) fn return_statement(&self, value: Expr, span: Span) -> Result<StatementKind> {
        let function =
            self.context.function.ok_or_else(|| SyntaxError::new("`return` outside a function", span))?;
        Ok(StatementKind::Return(function, value))
    }

    /// Takes the next line if it is in this block and starts with one of `keywords`.
    fn take_clause(&mut self, keywords: &[&str]) -> Result<Option<(&'a str, Pair<'a>)>> {
        let word = self.lines.first_word();
        if self.lines.column() != Some(self.context.column) || !keywords.contains(&word) {
            return Ok(None);
        }
        let mut ahead = self.lines.clone();
        let line = ahead.take(Rule::statement_line)?;
        let text = match line.as_rule() {
            Rule::keyword_line => parts::<2>(line).into_iter().next_back(),
            Rule::call => split_arguments(line.into_inner().nth(1)).pop().map(|argument| argument.text),
            _ => None,
        };
        if text.is_some() {
            self.lines = ahead;
        }
        Ok(text.map(|text| (word, text)))
    }

    fn if_statement(&mut self, condition: Expr) -> Result<StatementKind> {
        let mut branches = vec![(Some(condition), self.block()?)];
        while let Some((word, text)) = self.take_clause(&["elseif", "else"])? {
            let test = if word == "else" { None } else { Some(self.keyword_value(text)?) };
            branches.push((test, self.block()?));
        }
        let clauses =
            branches.into_iter().map(|(test, lowered)| Clause { test, block: lowered.publish(self.names) });
        Ok(StatementKind::If(clauses.collect()))
    }

    /// The `case` and `default` clauses that follow.
    pub(super) fn clauses(&mut self) -> Result<Vec<Clause>> {
        let mut clauses = Vec::new();
        while let Some((word, text)) = self.take_clause(&["case", "default", "do"])? {
            let test = if word == "case" { Some(self.keyword_value(text)?) } else { None };
            clauses.push(Clause { test, block: self.block()?.block });
        }
        Ok(clauses)
    }

    /// Without an indented body, what is tried is the `text` after the keyword.
    fn try_statement(&mut self, text: Pair<'a>) -> Result<StatementKind> {
        let block = if self.has_body() {
            self.block()?.block
        } else {
            let span = self.lines.span(&text);
            let value = Statement { span, kind: StatementKind::Value(self.keyword_value(text)?) };
            Block::new(span, Box::new([value]), Export::Nothing)
        };
        let (mut handlers, mut finally) = (Vec::new(), None);
        while let Some((word, text)) = self.take_clause(&["catch", "default", "finally"])? {
            match word {
                "finally" => finally = Some(self.block()?.block),
                "default" => {
                    let variable = text.as_str().trim_matches([' ', '\t', ':']);
                    handlers.push(self.handler(None, (!variable.is_empty()).then(|| Symbol::new(variable)))?);
                }
                _ => {
                    let names = self.lines.reparse(Rule::catch_head, text.as_str(), "`catch Class(name)`")?;
                    let [class, variable] = [0, 1].map(|index| Some(Symbol::new(names[index].as_str())));
                    handlers.push(self.handler(class, variable)?);
                }
            }
        }
        Ok(StatementKind::Try(Box::new(Try { block, handlers: handlers.into(), finally })))
    }

    fn handler(&mut self, class: Option<Symbol>, variable: Option<Symbol>) -> Result<Handler> {
        let mark = self.names.mark();
        if let Some(name) = variable {
            self.names.declare(name, Namespace::Private);
        }
        let mut clauses = vec![Clause { test: None, block: self.block()?.block }];
        while let Some((_, text)) = self.take_clause(&["when"])? {
            clauses.push(Clause { test: Some(self.keyword_value(text)?), block: self.block()?.block });
        }
        self.names.roll_back(mark);
        Ok(Handler { class, variable, clauses: clauses.into() })
    }

    /// The words of a text that may hold no expression.
    fn names_in(&self, text: &Pair<'a>) -> Result<Vec<&'a [u8]>> {
        let mut names = Vec::new();
        for piece in text.clone().into_inner().filter(|piece| piece.as_rule() != Rule::continuation) {
            if piece.as_rule() != Rule::plain {
                return Err(self.error("only plain names can stand here", &piece));
            }
            names.extend(
                self.lines.bytes(&piece).split(u8::is_ascii_whitespace).filter(|name| !name.is_empty()),
            );
        }
        Ok(names)
    }

    /// Quotes are allowed, since rule bodies in the wild hold the shell's `export A="b"`, which does nothing.
    fn exported_names(&self, text: &Pair<'a>) -> Result<Vec<&'a [u8]>> {
        let bytes = self.lines.bytes(text);
        if bytes.replace("$$", "").contains(&b'$') {
            let explain =
                |error: SyntaxError| if bytes.contains(&b'=') { error.with_help(SETENV) } else { error };
            return self.names_in(text).map_err(explain);
        }
        let words = bytes.fields().map(|word| word.trim_with(|mark| matches!(mark, '"' | '\'' | '\\')));
        Ok(words.filter(|word| !word.is_empty()).collect())
    }

    fn export(&mut self, text: &Pair<'a>) -> Result<()> {
        let names = self.exported_names(text)?;
        if names.is_empty() || matches!(self.context.export, Export::Everything) {
            self.context.export = Export::Everything;
            return Ok(());
        }
        let mut items = self.context.export.listed().to_vec();
        items.extend(names.into_iter().map(|name| match name {
            b".RULE" => Exported::Rules,
            b".PHONY" => Exported::Phonies,
            _ => Exported::Variable(self.path_to_define(name, true).root),
        }));
        self.context.export = Export::Only(items.into());
        Ok(())
    }

    fn open(&mut self, text: Pair<'a>) -> Result<StatementKind> {
        let span = self.lines.span(&text);
        let names = match self.text(text.clone(), |pieces| pieces.trim_blanks())? {
            Expr::Data(name) => vec![name],
            _ => {
                let help = "`include` takes a name that is computed";
                self.names_in(&text)
                    .map_err(|error| error.with_help(help))?
                    .into_iter()
                    .map(Into::into)
                    .collect()
            }
        };
        let opens: Box<[Open]> = names.into_iter().map(|name| Open { span, name }).collect();
        self.opens.extend_from_slice(&opens);
        Ok(StatementKind::Open(opens))
    }
}
