//! Finds the lines of a file that parse and run, but cannot do what their author meant.
//!
//! It runs when a file is parsed, and the warnings are kept with the tree, so other runs pay nothing for it.

use bstr::ByteSlice;

use super::tree::{
    Block, Call, Definition, Export, Expr, Namespace, Place, Rule, Statement, StatementKind, Tree, Warning,
};
use super::walk::Node;
use super::words::{self, split_name};
use super::{Span, habits, with_deep_stack};
use crate::fs::Symbol;

/// The variables of the standard library that projects set, and that a slip leaves at their defaults.
const SETTINGS: &str = "CFLAGS CXXFLAGS ASFLAGS LDFLAGS INCLUDES OCAMLFLAGS OCAMLCFLAGS OCAMLOPTFLAGS OCAMLPPFLAGS \
    OCAMLDEPFLAGS OCAMLFINDFLAGS OCAMLINCLUDES OCAMLPACKS OCAML_LIBS OCAML_CLIBS OCAML_OTHER_LIBS OCAML_LINK_FLAGS \
    OCAML_LIB_FLAGS OCAML_BYTE_LINK_FLAGS OCAML_NATIVE_LINK_FLAGS USE_OCAMLFIND NATIVE_ENABLED BYTE_ENABLED \
    CMXS_ENABLED MENHIR_ENABLED MENHIR_FLAGS USEPDFLATEX TEXINPUTS OMK_EDITOR_FILES OMK_PROFILE OMK_CACHE";

/// Adds to the warnings of `tree`, which was parsed from `text`.
pub fn lint(tree: &mut Tree, text: &[u8]) {
    let warnings = std::mem::take(&mut tree.warnings).into_vec();
    let mut linter =
        Linter { text, warnings, line: tree.block.span, in_object: false, is_ascii: text.is_ascii() };
    with_deep_stack(|| linter.statements(&tree.block, Outcome::Dropped));
    linter.warnings.sort_by_key(|warning| warning.span.start);
    linter.warnings.dedup_by_key(|warning| warning.span);
    tree.warnings = linter.warnings.into();
}

/// What becomes of the value of a block, which is that of its last statement.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Dropped,
    /// A function returns it, to a caller who may not want it.
    Returned,
    Used,
}

struct Linter<'a> {
    text: &'a [u8],
    warnings: Vec<Warning>,
    /// The statement that is being looked at.
    line: Span,
    in_object: bool,
    is_ascii: bool,
}

fn defined_name(definition: &Definition) -> Option<Symbol> {
    match &definition.place {
        Place::Path(path) if path.fields.is_empty() => Some(path.root.name),
        _ => None,
    }
}

/// The text that `expr` starts with.
fn leading_text(expr: &Expr) -> &[u8] {
    match expr {
        Expr::Text(text) => text,
        Expr::Concat(parts) => parts.first().map_or(&[], leading_text),
        _ => &[],
    }
}

fn makes_a_call(expr: &Expr) -> bool {
    Node::Expr(expr).any(&|node| matches!(node, Node::Call(_) | Node::Block(_)))
}

/// Whether the statement prints fixed text, and so cannot see a definition before it.
fn only_prints(statement: &Statement) -> bool {
    let is_fixed = |expr: &Expr| matches!(expr, Expr::Text(_) | Expr::Data(_) | Expr::Empty);
    match &statement.kind {
        StatementKind::Call(call) => {
            matches!(call.callee.name().bytes(), b"println" | b"eprintln")
                && call.arguments.iter().all(is_fixed)
        }
        StatementKind::Command(Expr::Text(line)) => line.starts_with(b"echo "),
        _ => false,
    }
}

/// The definitions that nothing follows in `block`, with those that its last statement exports into it.
fn last_definitions(block: &Block) -> Vec<(Span, &Definition)> {
    let Some(last) = block.statements.iter().rfind(|statement| !only_prints(statement)) else {
        return Vec::new();
    };
    match &last.kind {
        StatementKind::Define(definition) => vec![(last.span, definition)],
        StatementKind::If(clauses) | StatementKind::Switch(_, clauses) | StatementKind::Match(_, clauses) => {
            clauses.iter().flat_map(|clause| exported_definitions(&clause.block)).collect()
        }
        StatementKind::Section(_, block) => exported_definitions(block),
        _ => Vec::new(),
    }
}

fn exported_definitions(block: &Block) -> Vec<(Span, &Definition)> {
    let mut found = last_definitions(block);
    found.retain(|(_, definition)| defined_name(definition).is_some_and(|name| block.export.includes(name)));
    found
}

impl Linter<'_> {
    fn warn(&mut self, span: Span, message: impl AsRef<str>, help: impl AsRef<str>) {
        self.warnings.push(Warning::new(span, message.as_ref(), help.as_ref()));
    }

    fn statements(&mut self, block: &Block, outcome: Outcome) {
        for (index, statement) in block.statements.iter().enumerate() {
            let is_last = index + 1 == block.statements.len();
            self.statement(statement, if is_last { outcome } else { Outcome::Dropped });
        }
    }

    /// A block with a scope of its own, which ends with it.
    fn scope(&mut self, block: &Block, outcome: Outcome) {
        for (span, definition) in last_definitions(block) {
            let Some(name) = defined_name(definition) else { continue };
            let is_lost = match outcome {
                Outcome::Dropped => self.is_meant_to_last(span, name, definition),
                Outcome::Returned => definition.is_append && !name.bytes().iter().any(u8::is_ascii_lowercase),
                Outcome::Used => false,
            };
            if is_lost && !block.export.includes(name) {
                let help = match block.export {
                    Export::Nothing => "end the block with `export`".to_owned(),
                    _ => format!("add `{name}` to the block's `export`"),
                };
                self.warn(span, format!("this definition of `{name}` is lost when its block ends"), help);
            }
        }
        if let Some(Statement { span, kind: StatementKind::Call(call) }) = block.statements.last()
            && call.callee.name().bytes() == b"setenv"
            && outcome != Outcome::Used
            && !matches!(block.export, Export::Everything)
        {
            self.warn(*span, "this `setenv` is lost when its block ends", "end the block with `export`");
        }
        self.statements(block, outcome);
    }

    /// False for a definition that only throws away the result of a call.
    fn is_meant_to_last(&self, span: Span, name: Symbol, definition: &Definition) -> bool {
        definition.is_append
            || !makes_a_call(&definition.value)
            || words::may_read(&self.text[span.end as usize..], name.bytes())
    }

    fn statement(&mut self, statement: &Statement, outcome: Outcome) {
        self.line = statement.span;
        match &statement.kind {
            StatementKind::If(clauses)
            | StatementKind::Switch(_, clauses)
            | StatementKind::Match(_, clauses) => {
                for clause in clauses {
                    clause.test.iter().for_each(|test| self.node(Node::Expr(test)));
                    self.scope(&clause.block, outcome);
                }
            }
            StatementKind::Section(_, block) => self.scope(block, outcome),
            StatementKind::Define(definition) => self.definition(statement.span, definition),
            StatementKind::Call(call) => self.call_statement(call, outcome),
            StatementKind::Rule(rule) => self.rule(statement, rule),
            StatementKind::Static(section) => self.statements(&section.block, Outcome::Dropped),
            _ => self.children(Node::Statement(statement)),
        }
    }

    fn definition(&mut self, span: Span, definition: &Definition) {
        if let Place::Path(path) = &definition.place
            && path.root.namespace != Namespace::This
            && !definition.is_append
            && let Some(name) = defined_name(definition)
            && let Some(setting) = misspelt_setting(name.bytes())
            && !words::may_read(self.text, name.bytes())
        {
            let warning =
                Warning::new(span, &format!("nothing reads `{name}`"), &format!("did you mean `{setting}`?"));
            self.warnings.push(Warning { unless_read: Some(name), ..warning });
        }
        match &definition.value {
            Expr::Function(function) => self.scope(&function.block, Outcome::Returned),
            value => self.node(Node::Expr(value)),
        }
    }

    fn call_statement(&mut self, call: &Call, outcome: Outcome) {
        for argument in &call.arguments {
            match argument {
                Expr::Function(function) if call.callee.name().bytes() == b"foreach" => {
                    self.scope(&function.block, outcome)
                }
                _ => self.node(Node::Expr(argument)),
            }
        }
    }

    fn rule(&mut self, statement: &Statement, rule: &Rule) {
        let (span, targets) = (statement.span, leading_text(&rule.targets));
        // In an object, such as a lexer, a rule means whatever the object makes of it.
        if self.in_object {
            return self.children(Node::Statement(statement));
        }
        let sources = rule.patterns.as_ref().unwrap_or(&rule.sources);
        let written = &self.text[span.start as usize..span.end as usize];
        if leading_text(sources).starts_with(b"=") && written.contains_str(":=") {
            self.warn(span, "this line is a rule, and defines no variable", habits::PLAIN_EQUALS);
        } else if let Some(help) = plain_parts(sources).find_map(habits::of_sources) {
            self.warn(span, "every word after this rule's colon is taken for a file", help);
        } else if let (Expr::Text(name), Some(special)) = (&rule.targets, misspelt_special(targets)) {
            self.warn(
                span,
                format!("`{name}` is an ordinary file here"),
                format!("did you mean `{special}`?"),
            );
        } else if let (Some((from, to)), Expr::Empty, Some(_)) = (suffix_pair(targets), sources, &rule.body) {
            let help = format!("for Make's suffix rule, write `%.{to}: %.{from}`");
            self.warn(span, format!("this rule makes a file called `.{from}.{to}`"), help);
        }
        self.node(Node::Expr(&rule.targets));
        self.node(Node::Expr(sources));
        let Some(body) = &rule.body else { return };
        if targets.trim_ascii() != b".SUBDIRS" {
            body.statements.iter().for_each(|step| self.step(step));
        }
        self.statements(body, Outcome::Dropped);
    }

    /// Each line of a rule's body has a scope of its own.
    fn step(&mut self, step: &Statement) {
        let StatementKind::Define(definition) = &step.kind else { return };
        let Some(name) = defined_name(definition) else { return };
        let written = &self.text[step.span.start as usize..step.span.end as usize];
        if split_name(written).1.starts_with(b"=") && written.trim_ascii().contains(&b' ') {
            let message = format!("this line defines `{name}`, and runs no command");
            self.warn(step.span, message, "to give a command a variable, write `env NAME=value command`");
        } else if self.is_meant_to_last(step.span, name, definition) {
            let message = format!("the other lines of the rule do not see this definition of `{name}`");
            self.warn(step.span, message, "put the definition and the commands under one `section`");
        }
    }

    fn node(&mut self, node: Node<'_>) {
        match node {
            Node::Block(block) => self.statements(block, Outcome::Used),
            Node::Expr(Expr::Object(body)) => {
                let outer = std::mem::replace(&mut self.in_object, true);
                self.statements(&body.block, Outcome::Dropped);
                self.in_object = outer;
            }
            Node::Expr(Expr::Text(text)) if !self.is_ascii => self.plain_text(text),
            // Quotes may hold any character, and so may a message.
            Node::Expr(Expr::Quote(..)) => {}
            _ => self.children(node),
        }
    }

    fn children(&mut self, node: Node<'_>) {
        node.children().into_iter().for_each(|child| self.node(child));
    }

    fn plain_text(&mut self, text: &[u8]) {
        let Some((letter, name)) = habits::invisible(text) else { return };
        let rest = &self.text[self.line.start as usize..];
        let is_message = matches!(split_name(rest).0, b"println" | b"eprintln" | b"echo" | b"@echo");
        let Some(offset) = rest.find_char(letter) else { return };
        // Next to a letter outside ASCII, a joiner or a wide space is part of the writing.
        let is_in_prose = rest[..offset].last().is_some_and(|byte| !byte.is_ascii());
        if !is_message && !is_in_prose {
            let start = self.line.start + offset as u32;
            let span = Span { start, end: start + letter.len_utf8() as u32, ..self.line };
            self.warn(span, format!("{name} counts as a letter"), "delete it, or type a space");
        }
    }
}

fn plain_parts(expr: &Expr) -> impl Iterator<Item = &[u8]> {
    let parts = if let Expr::Concat(parts) = expr { parts } else { std::slice::from_ref(expr) };
    parts.iter().filter_map(|part| if let Expr::Text(text) = part { Some(&**text) } else { None })
}

/// The suffixes of a target like `.c.o`.
fn suffix_pair(target: &[u8]) -> Option<(&str, &str)> {
    let (from, to) = target.to_str().ok()?.trim().strip_prefix('.')?.split_once('.')?;
    let is_source =
        ["c", "cc", "cpp", "cxx", "s", "S", "y", "l", "ml", "mli", "mll", "mly", "tex"].contains(&from);
    (is_source && to.bytes().all(|byte| byte.is_ascii_lowercase())).then_some((from, to))
}

/// The setting that `name` differs from by one slip, or by its underscores.
fn misspelt_setting(name: &[u8]) -> Option<&'static str> {
    let name = name.to_str().ok()?;
    if name.len() < 5 || name.bytes().any(|byte| byte.is_ascii_lowercase()) {
        return None;
    }
    if SETTINGS.split(' ').any(|setting| setting == name) {
        return None;
    }
    let letters = |word: &'_ str| word.replace('_', "");
    SETTINGS.split(' ').find(|setting| {
        // `LFLAGS` and `FFLAGS` are no slips for `CFLAGS`.
        setting.as_bytes()[0] == name.as_bytes()[0]
            && setting.len().abs_diff(name.len()) <= 2
            && (strsim::osa_distance(setting, name) == 1 || letters(setting) == letters(name))
    })
}

/// The special target that `name` differs from by one slip.
fn misspelt_special(name: &[u8]) -> Option<&'static str> {
    let name = name.to_str().ok()?.trim();
    let specials = [".DEFAULT", ".INCLUDE", ".PHONY", ".SCANNER", ".SUBDIRS", ".STATIC"];
    let is_close = |special: &&str| name.starts_with('.') && strsim::osa_distance(special, name) == 1;
    specials.into_iter().find(is_close)
}
