//! Builds the tree from parsed lines: groups them into blocks, and gives every name its namespace.

mod calls;
mod control;
mod definitions;
mod names;
mod program;
mod rules;
mod text;

use super::lines::{Lines, Pair, Rule};
use super::tree::{Block, Export, Exported, Namespace, Open, Statement, StatementKind, Tree, Warning};
use super::{MAX_NESTING, Span, SyntaxError};
use crate::fs::Symbol;
pub use names::{Dotted, Names};

type Result<T> = std::result::Result<T, SyntaxError>;

/// What a block inherits from the one around it, and gives back when it ends.
#[derive(Clone)]
struct Context {
    /// The column of the block's lines.
    column: usize,
    depth: usize,
    export: Export,
    /// Where unqualified definitions go, in an object or a qualified block.
    forced: Option<Namespace>,
    in_object: bool,
    in_rule: bool,
    is_program: bool,
    /// The function that `return` leaves.
    function: Option<Span>,
}

pub struct Lowerer<'a> {
    lines: Lines<'a>,
    names: &'a mut Names,
    context: Context,
    /// The classes that the innermost object declares.
    classes: Vec<Symbol>,
    /// The `$,(...)` parts of the outermost lazy application, if there is one.
    eager: Option<Vec<(Symbol, super::tree::Expr)>>,
    opens: Vec<Open>,
    /// About what leaves no trace in the tree.
    warnings: Vec<Warning>,
    static_count: u32,
}

/// A block, with the names that it defines.
struct Lowered {
    block: Block,
    defined: Vec<(Symbol, Namespace)>,
}

impl Lowered {
    /// Makes the names that the block exports known after it.
    fn publish(self, names: &mut Names) -> Block {
        for (name, namespace) in self.defined {
            let is_listed =
                |item: &Exported| matches!(item, Exported::Variable(variable) if variable.name == name);
            if matches!(self.block.export, Export::Everything)
                || self.block.export.listed().iter().any(is_listed)
            {
                names.declare(name, namespace);
            }
        }
        self.block
    }
}

pub fn lower<'a>(lines: Lines<'a>, names: &'a mut Names) -> Result<Tree> {
    let context = Context {
        column: 0,
        depth: 0,
        export: Export::Nothing,
        forced: None,
        in_object: false,
        in_rule: false,
        is_program: names.is_program,
        function: None,
    };
    let span = lines.upcoming();
    let mut lowerer = Lowerer {
        lines,
        names,
        context,
        classes: Vec::new(),
        eager: None,
        opens: Vec::new(),
        warnings: Vec::new(),
        static_count: 0,
    };
    let mut statements = Vec::new();
    lowerer.statements(&mut statements)?;
    lowerer.names.is_program = lowerer.context.is_program;
    let block = Block::new(span, statements.into(), Export::Nothing);
    Ok(Tree { block, opens: lowerer.opens.into(), warnings: lowerer.warnings.into() })
}

impl<'a> Lowerer<'a> {
    fn error(&self, message: impl Into<String>, pair: &Pair<'a>) -> SyntaxError {
        SyntaxError::new(message, self.lines.span(pair))
    }

    /// Lowers the lines at the current column.
    fn statements(&mut self, statements: &mut Vec<Statement>) -> Result<()> {
        while self.has_line()? {
            let line = self.lines.take(Rule::statement_line)?;
            let span = self.lines.span(&line);
            let kind = match line.as_rule() {
                Rule::keyword_line => self.keyword_line(line)?,
                Rule::key_definition => Some(self.key_definition(line)?),
                Rule::definition => Some(self.definition(line)?),
                Rule::object_definition => self.object_definition(line, statements)?,
                Rule::call => Some(self.call_statement(line)?),
                _ => self.rule_or_command(line)?,
            };
            statements.extend(kind.map(|kind| Statement { span, kind }));
        }
        Ok(())
    }

    /// Whether the current block goes on.
    fn has_line(&self) -> Result<bool> {
        if self.has_body() {
            return Err(SyntaxError::new("unexpected indentation", self.lines.upcoming()).with_help(
                "the lines of a block start in one column; a tab goes to the next multiple of 8",
            ));
        }
        Ok(self.lines.column() == Some(self.context.column))
    }

    /// Whether indented lines follow.
    fn has_body(&self) -> bool {
        self.lines.column().is_some_and(|column| column > self.context.column)
    }

    /// Runs `read` on the indented lines that follow, if there are any.
    fn indented(&mut self, read: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let Some(column) = self.lines.column().filter(|_| self.has_body()) else { return Ok(()) };
        if self.context.depth == MAX_NESTING {
            return Err(SyntaxError::new(
                format!("blocks are nested more than {MAX_NESTING} deep"),
                self.lines.upcoming(),
            ));
        }
        let outer = std::mem::replace(&mut self.context.column, column);
        self.context.depth += 1;
        read(self)?;
        self.context.depth -= 1;
        self.context.column = outer;
        Ok(())
    }

    /// Runs `fill` in a scope of its own, and makes a block of the statements that it adds.
    fn scoped(&mut self, fill: impl FnOnce(&mut Self, &mut Vec<Statement>) -> Result<()>) -> Result<Lowered> {
        let (outer, mark, span) = (self.context.clone(), self.names.mark(), self.lines.upcoming());
        let mut statements = Vec::new();
        fill(self, &mut statements)?;
        let mut export = std::mem::replace(&mut self.context, outer).export;
        if let Some(index) =
            statements.iter().position(|statement| matches!(statement.kind, StatementKind::Return(..)))
        {
            statements.truncate(index + 1);
            export = Export::Nothing;
        }
        Ok(Lowered {
            block: Block::new(span, statements.into(), export),
            defined: self.names.roll_back(mark),
        })
    }

    /// The indented block that follows, which may be empty. `prepare` sets its scope up.
    fn block_with(&mut self, prepare: impl FnOnce(&mut Self)) -> Result<Lowered> {
        self.scoped(|lowerer, statements| {
            prepare(lowerer);
            lowerer.indented(|lowerer| lowerer.statements(statements))
        })
    }

    fn block(&mut self) -> Result<Lowered> {
        self.block_with(|_| {})
    }
}

/// The parts of a pair whose first `N` parts the grammar guarantees.
fn parts<const N: usize>(pair: Pair<'_>) -> [Pair<'_>; N] {
    let mut inner = pair.into_inner();
    std::array::from_fn(|_| inner.next().expect("the grammar has this part"))
}
