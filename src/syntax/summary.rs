//! What a digest needs of a piece of code: its syntax without spans, and what it takes from outside.

use parking_lot::Mutex;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::codec::{Codec, Writer};
use super::tree::{
    Block, Callee, Clause, Export, Expr, Namespace, Place, Statement, StatementKind, Variable,
};
use super::{Dotted, with_deep_stack};
use crate::fs::{Digest, Symbol};

#[derive(Default)]
pub struct Summary {
    pub syntax: Digest,
    /// The variables that it may read before it defines them, in order of first use.
    pub variables: Vec<Variable>,
    /// The variables that it certainly defines for the statements after it.
    pub defined: Vec<Variable>,
    /// The variables of the environment that it asks for by name.
    pub environment: Vec<Symbol>,
    /// The first words of its commands, which may be aliases.
    pub commands: Vec<Symbol>,
    pub uses_stem: bool,
    pub uses_this: bool,
}

impl Summary {
    fn of(code: &impl Codec, walk: impl FnOnce(&mut Walker)) -> Summary {
        let syntax = Digest::of(&Writer::without_spans().put(code).finish());
        let mut walker = Walker { summary: Summary { syntax, ..Summary::default() }, bound: Vec::new() };
        walk(&mut walker);
        Summary { defined: walker.bound, ..walker.summary }
    }

    /// It is made once for each expression, and lives as long.
    pub fn of_expr(expr: &'static Expr) -> &'static [Summary] {
        static KNOWN: Mutex<FxHashMap<usize, &[Summary]>> = Mutex::new(FxHashMap::with_hasher(FxBuildHasher));
        let summarise = || &*vec![with_deep_stack(|| Summary::of(expr, |walker| walker.expr(expr)))].leak();
        KNOWN.lock().entry(std::ptr::from_ref(expr).addr()).or_insert_with(summarise)
    }
}

impl Block {
    pub fn export_digest(&self) -> Digest {
        match self.export {
            Export::Nothing => Digest::default(),
            _ => Digest::of(&Writer::without_spans().put(&self.export).finish()),
        }
    }

    /// The summary of each statement.
    pub fn summaries(&self) -> &[Summary] {
        let summarise = |statement| Summary::of(statement, |walker| walker.statement(statement));
        self.summaries.get_or_init(|| with_deep_stack(|| self.statements.iter().map(summarise).collect()))
    }
}

struct Walker {
    summary: Summary,
    /// Variables that the code has certainly defined by now.
    bound: Vec<Variable>,
}

impl Walker {
    fn read(&mut self, variable: Variable) {
        if !self.bound.contains(&variable) && !self.summary.variables.contains(&variable) {
            self.summary.variables.push(variable);
        }
    }

    fn block(&mut self, block: &Block) {
        let outer = self.bound.len();
        block.statements.iter().for_each(|statement| self.statement(statement));
        self.bound.truncate(outer);
    }

    fn clauses(&mut self, clauses: &[Clause]) {
        for clause in clauses {
            self.exprs(&clause.test);
            self.block(&clause.block);
        }
    }

    fn exprs<'a>(&mut self, exprs: impl IntoIterator<Item = &'a Expr>) {
        exprs.into_iter().for_each(|expr| self.expr(expr));
    }

    fn statement(&mut self, statement: &Statement) {
        match &statement.kind {
            StatementKind::Define(definition) => {
                self.expr(&definition.value);
                match &definition.place {
                    Place::Path(path) if definition.is_append || !path.fields.is_empty() => {
                        self.read(path.root)
                    }
                    Place::Path(path) => self.bound.push(path.root),
                    Place::Key(_) | Place::This => {}
                }
            }
            StatementKind::Call(call) => self.call(&call.callee, &call.arguments),
            StatementKind::Command(line) => self.command(line),
            StatementKind::Value(value) | StatementKind::Return(_, value) | StatementKind::Include(value) => {
                self.expr(value)
            }
            StatementKind::If(clauses) => self.clauses(clauses),
            StatementKind::Section(_, block) => self.block(block),
            StatementKind::Switch(test, clauses)
            | StatementKind::Match(test, clauses)
            | StatementKind::While(test, clauses) => {
                self.expr(test);
                self.clauses(clauses);
            }
            StatementKind::Try(attempt) => {
                std::iter::once(&attempt.block).chain(&attempt.finally).for_each(|block| self.block(block));
                attempt.handlers.iter().for_each(|handler| self.clauses(&handler.clauses));
            }
            StatementKind::Open(_) => {}
            StatementKind::Rule(rule) => {
                self.exprs([&rule.targets, &rule.sources].into_iter().chain(&rule.patterns));
                self.exprs(rule.options.iter().map(|(_, value)| value));
                rule.body.iter().for_each(|body| self.block(body));
            }
            StatementKind::Static(section) => {
                self.exprs(section.options.iter().map(|(_, value)| value).chain([&section.dependencies]));
                self.block(&section.block);
            }
        }
    }

    fn command(&mut self, line: &Expr) {
        self.command_names(line);
        self.expr(line);
    }

    fn command_names(&mut self, line: &Expr) {
        let parts = if let Expr::Concat(parts) = line { parts } else { std::slice::from_ref(line) };
        for part in parts {
            let Expr::Text(text) = part else { continue };
            let commands = text.split(|byte| b"|;&(".contains(byte));
            let names =
                commands.filter_map(|command| command.trim_ascii().split(u8::is_ascii_whitespace).next());
            self.summary.commands.extend(names.filter(|name| !name.is_empty()).map(Symbol::new));
        }
    }

    fn call(&mut self, callee: &Callee, arguments: &[Expr]) {
        match callee {
            Callee::Path(path) => {
                self.read(path.root);
                self.names_as_text(path.root.name, arguments);
            }
            Callee::Super(..) => self.summary.uses_this = true,
        }
        self.exprs(arguments);
    }

    /// The names that are written out for a builtin that looks them up.
    fn names_as_text(&mut self, function: Symbol, arguments: &[Expr]) {
        let first = arguments.iter().find(|argument| !matches!(argument, Expr::Body(_)));
        if let (b"shell" | b"shella" | b"shell-code" | b"shell-success", Some(line)) =
            (function.bytes(), first)
        {
            self.command_names(line);
        }
        let Some(Expr::Text(text) | Expr::Data(text)) = first else { return };
        let names = text.split(u8::is_ascii_whitespace).filter(|name| !name.is_empty());
        match function.bytes() {
            b"getvar" | b"defined" => {
                names.for_each(|name| self.read(Dotted::parse(name).into_path(Namespace::Global).root))
            }
            b"getenv" | b"defined-env" => self.summary.environment.extend(names.map(Symbol::new)),
            _ => {}
        }
    }

    fn expr(&mut self, expr: &Expr) {
        match expr {
            Expr::Empty | Expr::Text(_) | Expr::Data(_) | Expr::Int(_) | Expr::Float(_) => {}
            Expr::Stem => self.summary.uses_stem = true,
            Expr::This | Expr::Key(..) => self.summary.uses_this = true,
            Expr::Variable(variable, _) => self.read(*variable),
            Expr::Call(call) => self.call(&call.callee, &call.arguments),
            Expr::Concat(parts) | Expr::Quote(_, parts) | Expr::Array(parts) => self.exprs(parts),
            Expr::Words(inner) | Expr::Keyword(_, inner) => self.expr(inner),
            Expr::Lazy(delayed, eager) => self.exprs(eager.iter().map(|(_, part)| part).chain([&**delayed])),
            Expr::Function(function) => {
                self.exprs(function.keywords.iter().filter_map(|(_, default)| default.as_ref()));
                let outer = self.bound.len();
                self.bound.extend(function.variables());
                self.block(&function.block);
                self.bound.truncate(outer);
            }
            Expr::Object(body) => {
                body.base.iter().for_each(|base| self.read(base.root));
                self.block(&body.block);
            }
            Expr::Block(block) | Expr::Body(block) => self.block(block),
            Expr::Clauses(clauses) => self.clauses(clauses),
        }
    }
}
