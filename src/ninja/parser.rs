//! Reads the statements of Ninja files into a [`Manifest`], in one pass and with no tree in between.

use bstr::ByteSlice;
use rustc_hash::FxHashMap;

use super::VERSION;
use super::lexer::{Lexer, Result, Template};
use super::manifest::{CONSOLE_POOL, Edge, EdgeId, List, Manifest, Name, Node, PHONY, Rule, Scope};
use super::variables::{RULE_VARIABLES, find};
use crate::diagnostic::{Diagnostic, near_miss};
use crate::engine::Pool;
use crate::fs::{Observer, PathId, Symbol};

/// Only a file that includes itself gets this deep.
pub const DEEPEST_INCLUDE: usize = 100;

struct Parser<'a> {
    manifest: Manifest,
    observer: &'a Observer,
    /// By the [`Symbol::index`] of a path as it is written.
    names: Vec<Option<Name>>,
    pools: FxHashMap<Symbol, usize>,
}

/// The file that is being read.
struct File<'a> {
    lexer: Lexer<'a>,
    source: usize,
    scope: usize,
    depth: usize,
    /// Kept between statements, to save allocations.
    paths: Vec<Template<'a>>,
}

impl Manifest {
    /// Reads `file`, whose paths start at `root`.
    pub fn read(root: PathId, file: PathId, observer: &Observer) -> Result<Self> {
        let phony = Symbol::new("phony");
        let manifest = Self {
            root,
            sources: Vec::new(),
            scopes: vec![Scope { rules: [(phony, PHONY)].into_iter().collect(), ..Scope::default() }],
            rules: vec![Rule { name: phony, variables: Vec::new() }],
            edges: Vec::new(),
            nodes: Vec::new(),
            defaults: Vec::new(),
            top: root,
        };
        let pools = [(Symbol::new(CONSOLE_POOL), 1)].into_iter().collect();
        let mut parser = Parser { manifest, observer, names: Vec::new(), pools };
        parser.file(file, 0, 0)?;
        Ok(parser.manifest)
    }
}

/// A path without `.`, `x/..` and repeated slashes.
fn canonical(text: &[u8]) -> Vec<u8> {
    let mut parts: Vec<&[u8]> = Vec::new();
    for part in text.split(|&byte| byte == b'/') {
        match part {
            b"" | b"." => {}
            b".." if parts.last().is_some_and(|&last| last != b"..") => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    match (text.starts_with(b"/"), parts.join(&b'/')) {
        (true, joined) => [&b"/"[..], &joined].concat(),
        (false, joined) if joined.is_empty() => b".".to_vec(),
        (false, joined) => joined,
    }
}

/// The major and the minor number of a version.
pub fn release_of(version: &[u8]) -> [u32; 2] {
    let mut numbers = version.split(|byte| !byte.is_ascii_digit());
    [(); 2].map(|()| numbers.next().and_then(|digits| digits.to_str().ok()?.parse().ok()).unwrap_or(0))
}

/// The place for `index` in a table that grows as needed.
fn slot<T: Clone + Default>(table: &mut Vec<T>, index: usize) -> &mut T {
    if table.len() <= index {
        table.resize(index + 1, T::default());
    }
    &mut table[index]
}

impl Parser<'_> {
    fn file(&mut self, path: PathId, scope: usize, depth: usize) -> Result<()> {
        let text = self.observer.read(path).map_err(|error| {
            Diagnostic::new(format!("cannot read {}: {error}", path.display_from(self.manifest.root)))
        })?;
        let source = self.manifest.sources.len();
        self.manifest.sources.push((path, Vec::new()));
        let file = &mut File { lexer: Lexer::new(path, &text), source, scope, depth, paths: Vec::new() };
        while let Some(word) = file.lexer.statement()? {
            file.paths.clear();
            match word.raw {
                b"build" => self.edge(file)?,
                b"rule" => self.rule(file)?,
                b"pool" => self.pool(file)?,
                b"default" => self.defaults(file)?,
                b"include" => self.include(file, scope)?,
                b"subninja" => {
                    self.manifest.scopes.push(Scope { parent: Some(scope), ..Scope::default() });
                    self.include(file, self.manifest.scopes.len() - 1)?;
                }
                name => self.variable(file, name)?,
            }
        }
        self.manifest.sources[source].1 = text;
        Ok(())
    }

    fn variable(&mut self, file: &mut File<'_>, name: &[u8]) -> Result<()> {
        let written = file.lexer.value()?;
        let value = self.manifest.expand_in(file.scope, &[], written.raw).into_owned();
        if name == b"ninja_required_version" && release_of(&value) > release_of(VERSION.as_bytes()) {
            let message =
                format!("this file needs Ninja {}, and omk reads those of {VERSION}", value.as_bstr());
            return Err(file.lexer.error(written.span(), message));
        }
        self.manifest.scopes[file.scope].variables.insert(Symbol::new(name), value);
        Ok(())
    }

    fn include(&mut self, file: &mut File<'_>, scope: usize) -> Result<()> {
        if file.lexer.paths(&mut file.paths)? != 1 {
            return Err(file.lexer.expected("one file's name"));
        }
        file.lexer.end_of_line()?;
        let span = file.paths[0].span();
        if file.depth == DEEPEST_INCLUDE {
            return Err(file.lexer.error(span, "the files include one another without end"));
        }
        let path = self.name(file, &[], file.paths[0])?.path;
        self.file(path, scope, file.depth + 1).map_err(|error| error.at(file.lexer.locate(span)))
    }

    fn defaults(&mut self, file: &mut File<'_>) -> Result<()> {
        if file.lexer.paths(&mut file.paths)? == 0 {
            return Err(file.lexer.expected("a target"));
        }
        for &path in &file.paths {
            let name = self.name(file, &[], path)?;
            if !self.manifest.node(name.path).is_mentioned() {
                return Err(file.lexer.error(path.span(), format!("unknown target `{}`", name.text)));
            }
            self.manifest.defaults.push(name);
        }
        file.lexer.end_of_line()
    }

    fn pool(&mut self, file: &mut File<'_>) -> Result<()> {
        let lexer = &mut file.lexer;
        let written = lexer.name("a pool's name")?;
        lexer.end_of_line()?;
        let (name, mut depth) = (Symbol::new(written.raw), None);
        while let Some((key, value)) = lexer.binding()? {
            if key.raw != b"depth" {
                return Err(
                    lexer.error(key.span(), format!("a pool has no variable `{}`", key.raw.as_bstr()))
                );
            }
            let number = self.manifest.expand_in(file.scope, &[], value.raw).trim().to_str_lossy().parse();
            depth = Some(number.map_err(|_| lexer.error(value.span(), "a pool's depth is a number from 0"))?);
        }
        let depth =
            depth.ok_or_else(|| lexer.error(written.span(), format!("the pool `{name}` has no `depth`")))?;
        match self.pools.insert(name, depth) {
            Some(_) => Err(lexer.error(written.span(), format!("duplicate pool `{name}`"))),
            None => Ok(()),
        }
    }

    fn rule(&mut self, file: &mut File<'_>) -> Result<()> {
        let lexer = &mut file.lexer;
        let written = lexer.name("a rule's name")?;
        lexer.end_of_line()?;
        let (name, mut variables) = (Symbol::new(written.raw), Vec::new());
        while let Some((key, value)) = lexer.binding()? {
            if !RULE_VARIABLES.iter().any(|known| known.as_bytes() == key.raw) {
                let mut error =
                    lexer.error(key.span(), format!("a rule has no variable `{}`", key.raw.as_bstr()));
                error
                    .help
                    .extend(near_miss(key.raw, RULE_VARIABLES).map(|name| format!("did you mean `{name}`?")));
                return Err(error);
            }
            variables.push((Symbol::new(key.raw), value.raw.to_vec()));
        }
        let has = |key: &[u8]| find(&variables, key).is_some_and(|value| !value.is_empty());
        let fault =
            if self.manifest.scopes[file.scope].rules.insert(name, self.manifest.rules.len()).is_some() {
                format!("duplicate rule `{name}`")
            } else if !has(b"command") {
                format!("the rule `{name}` has no `command`")
            } else if has(b"rspfile") != has(b"rspfile_content") {
                format!("the rule `{name}` needs both `rspfile` and `rspfile_content`, or neither")
            } else {
                self.manifest.rules.push(Rule { name, variables });
                return Ok(());
            };
        Err(lexer.error(written.span(), fault))
    }

    fn name(&mut self, file: &File<'_>, own: &[(Symbol, Box<[u8]>)], path: Template<'_>) -> Result<Name> {
        let text = self.manifest.expand_in(file.scope, own, path.raw);
        if text.is_empty() {
            return Err(file.lexer.error(path.span(), "this path is empty"));
        }
        let written = Symbol::new(&text);
        Ok(*slot(&mut self.names, written.index()).get_or_insert_with(|| {
            let mut parts = text.strip_prefix(b"/").unwrap_or(&text).split(|&byte| byte == b'/');
            let is_canonical = !parts.any(|part| matches!(part, b"" | b"." | b".."));
            let spelled = if is_canonical { written } else { Symbol::new(canonical(&text)) };
            if spelled.bytes().starts_with(b"../") {
                self.manifest.reach_up_for(spelled.bytes());
            }
            Name { path: self.manifest.root.join(&text), text: spelled }
        }))
    }

    /// Reads a build statement's first line. Returns its rule, and the bounds of its lists in `file.paths`.
    fn edge_line(&self, file: &mut File<'_>) -> Result<(usize, [usize; 7])> {
        let File { lexer, paths, .. } = file;
        let (explicit, outputs) = (lexer.paths(paths)?, lexer.paths_after("|", paths)?);
        if outputs == 0 {
            return Err(lexer.expected("an output"));
        }
        lexer.expect(":")?;
        let written = lexer.name("a rule's name")?;
        let name = Symbol::new(written.raw);
        let rule = self.manifest.scopes_from(file.scope).find_map(|scope| scope.rules.get(&name));
        let rule = *rule.ok_or_else(|| lexer.error(written.span(), format!("unknown rule `{name}`")))?;
        let (inputs, implicit) = (lexer.paths(paths)?, lexer.paths_after("|", paths)?);
        let (order_only, validations) = (lexer.paths_after("||", paths)?, lexer.paths_after("|@", paths)?);
        lexer.end_of_line()?;
        Ok((rule, [0, explicit, outputs, inputs, implicit, order_only, validations]))
    }

    fn edge(&mut self, file: &mut File<'_>) -> Result<()> {
        let (rule, bounds) = self.edge_line(file)?;
        let mut variables = Vec::new();
        while let Some((key, value)) = file.lexer.binding()? {
            variables
                .push((Symbol::new(key.raw), self.manifest.expand_in(file.scope, &[], value.raw).into()));
        }
        let mut names = Vec::with_capacity(file.paths.len());
        for &path in &file.paths {
            names.push(self.name(file, &variables, path)?);
        }
        let (names, variables, place) = (names.into(), variables.into(), (file.source, file.paths[0].span()));
        let mut edge =
            Edge { rule, scope: file.scope, names, bounds, variables, pool: None, dyndep: None, place };
        self.settle(&mut edge).map_err(|error| error.at(file.lexer.locate(file.paths[0].span())))?;
        self.add(edge, file)
    }

    /// Works out the variables that shape the graph.
    fn settle(&self, edge: &mut Edge) -> Result<()> {
        let variables = self.manifest.variables(edge);
        let (pool, dyndep) = (variables.unquoted("pool")?, variables.path("dyndep")?);
        if !pool.is_empty() {
            let name = Symbol::new(pool);
            let depth =
                *self.pools.get(&name).ok_or_else(|| Diagnostic::new(format!("unknown pool `{name}`")))?;
            edge.pool = (depth > 0).then_some(Pool { name, depth });
        }
        if let Some(path) = dyndep.filter(|&path| edge.inputs().iter().all(|input| input.path != path)) {
            let name = path.display_from(self.manifest.root);
            return Err(Diagnostic::new(format!("the dyndep file `{name}` is not among the inputs")));
        }
        edge.dyndep = dyndep;
        Ok(())
    }

    fn add(&mut self, edge: Edge, file: &File<'_>) -> Result<()> {
        let Manifest { edges, nodes, .. } = &mut self.manifest;
        let id = EdgeId(edges.len());
        edges.push(edge);
        let edge = &edges[id.0];
        for (output, written) in edge.outputs().iter().zip(&file.paths) {
            let node: &mut Node = slot(nodes, output.path.index());
            if let Some(rival) = node.producer.filter(|&rival| rival != id).map(|rival| &edges[rival.0]) {
                // To Ninja another spelling is another name, which generators give as an alias.
                let is_respelled = rival.outputs().iter().all(|name| name.text != output.text);
                if !is_respelled || !(rival.is_phony() || edge.is_phony()) {
                    return Err(file
                        .lexer
                        .error(written.span(), format!("several statements build `{}`", output.text)));
                } else if !rival.is_phony() || edge.is_phony() && !rival.inputs().is_empty() {
                    continue;
                }
            }
            (node.producer, node.text) = (Some(id), Some(output.text));
        }
        for input in edge.inputs() {
            let node = slot(nodes, input.path.index());
            node.text.get_or_insert(input.text);
            node.is_input |= node.producer != Some(id);
        }
        for name in edge.list(List::Validations) {
            slot(nodes, name.path.index()).text.get_or_insert(name.text);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::{Manifest, Observer, PathId, canonical};

    #[test]
    fn paths_are_spelled_one_way() {
        for (written, spelled) in
            [("./a//b/", "a/b"), ("a/../../b", "../b"), ("a/..", "."), ("/x/./y/..", "/x")]
        {
            assert_eq!(canonical(written.as_bytes()), spelled.as_bytes());
        }
    }

    /// Set `OMK_FUZZ_SECONDS` to go on for longer.
    #[test]
    fn fuzz_mutated_files_are_read_or_refused_with_a_place() {
        const SEED: &[u8] =
            b"x = 1$\n  2\npool p\n depth = 2\nrule r\n command = a $in ${x} $out\n pool = p\n\
            # c\nbuild a$ b | c: r d | e || f |@ g\n dyndep = f\nbuild d: phony\r\ndefault c\n";
        const ALPHABET: &[u8] = b"$$  ::||@{}=#\n\n\r\t./a\0\xff";
        let folder = tempfile::tempdir().unwrap();
        let root = PathId::from_path(folder.path()).unwrap();
        let seconds = std::env::var("OMK_FUZZ_SECONDS").map_or(0, |text| text.parse().unwrap());
        let (deadline, mut random) =
            (Instant::now() + Duration::from_secs(seconds), fastrand::Rng::with_seed(1));
        for _ in (0..).take_while(|&round| round < 1000 || Instant::now() < deadline) {
            let mut text = SEED.to_vec();
            for _ in 0..random.usize(..4) {
                let at = random.usize(..text.len());
                text.splice(at..text.len().min(at + random.usize(..3)), random.choice(ALPHABET).copied());
            }
            text.truncate(random.usize(..4 * SEED.len()));
            std::fs::write(folder.path().join("f"), &text).unwrap();
            match Manifest::read(root, root.join("f"), &Observer::standalone()) {
                Ok(manifest) => assert!(manifest.edges.iter().all(|edge| !edge.outputs().is_empty())),
                Err(error) => assert!(error.location.is_some() && text != SEED, "{error}"),
            }
        }
    }
}
