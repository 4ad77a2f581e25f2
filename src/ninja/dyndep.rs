//! Dyndep files: the inputs and outputs that edges turn out to have.

use std::sync::Arc;

use bstr::ByteSlice;
use parking_lot::Mutex;
use rustc_hash::{FxHashMap, FxHashSet};

use super::lexer::{Lexer, Result, Template, expand};
use super::manifest::{Edge, EdgeId, Manifest};
use super::parser::release_of;
use crate::diagnostic::Diagnostic;
use crate::engine::{Planning, Status};
use crate::fs::{Content, Observer, PathId};
use crate::target::Target;

/// What a dyndep file adds to one edge.
#[derive(Clone, Default)]
pub struct Additions {
    pub outputs: Vec<PathId>,
    pub inputs: Vec<PathId>,
    restat: bool,
}

type Statements = FxHashMap<EdgeId, Additions>;

/// The dyndep files of a manifest, as far as they have been read.
pub struct Dyndeps {
    files: FxHashSet<PathId>,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    files: FxHashMap<PathId, (Content, Arc<Statements>)>,
    producers: FxHashMap<PathId, EdgeId>,
    /// Outputs that were given to an edge while another had them.
    contested: FxHashSet<PathId>,
}

impl Dyndeps {
    /// Reads those that are sources.
    pub fn new(manifest: &Manifest, observer: &Observer) -> Self {
        let files = manifest.edges.iter().filter_map(|edge| edge.dyndep).collect();
        let dyndeps = Self { files, known: Mutex::default() };
        dyndeps.read_ahead(manifest, observer, |file| manifest.producer(file).is_none());
        dyndeps
    }

    /// The edge that has `path` as an output, according to the files read so far.
    pub fn producer(&self, path: PathId) -> Option<EdgeId> {
        self.known.lock().producers.get(&path).copied()
    }

    /// What the dyndep file of an edge, which must be built already, adds to it.
    pub fn additions(&self, manifest: &Manifest, id: EdgeId, observer: &Observer) -> Result<Additions> {
        let edge = manifest.edge(id);
        let Some(file) = edge.dyndep else { return Ok(Additions::default()) };
        self.load(manifest, file, observer)?.get(&id).cloned().ok_or_else(|| {
            let (file, output) = (file.display_from(manifest.root), edge.outputs()[0].text);
            Diagnostic::new(format!("the dyndep file {file} does not mention `{output}`"))
        })
    }

    /// Whether the dyndep file of `edge`, if it has been read, sets `restat`.
    pub fn restats(&self, manifest: &Manifest, edge: &Edge) -> bool {
        let Some((file, id)) = edge.dyndep.zip(manifest.node(edge.outputs()[0].path).producer) else {
            return false;
        };
        self.known.lock().files.get(&file).and_then(|file| file.1.get(&id)).is_some_and(|it| it.restat)
    }

    /// Makes sure that no finished dyndep file gives one of `outputs` to an edge other than `id`.
    pub fn check_sole_maker(
        &self,
        manifest: &Manifest,
        id: EdgeId,
        outputs: &[PathId],
        planning: &Planning<'_>,
    ) -> Result<()> {
        let is_contested = |output: &&PathId| self.known.lock().contested.contains(output);
        for &output in outputs.iter().filter(is_contested) {
            // In watch mode a file may have given the output up since it was read.
            for &file in self.files.iter().filter(|&&file| is_finished(manifest, file, planning)) {
                let statements = self.load(manifest, file, planning.observer()).unwrap_or_default();
                let mut rivals =
                    statements.iter().filter(|(_, additions)| additions.outputs.contains(&output));
                if let Some((&rival, _)) = rivals.find(|(other, _)| **other != id) {
                    let (name, rival) = (output.display_from(manifest.root), manifest.edge(rival));
                    let error = Diagnostic::new(format!("several statements build `{name}`"));
                    let file = file.display_from(manifest.root);
                    let step = format!("{file} also gives it to `{}`", rival.outputs()[0].text);
                    return Err(error.with_step(step, Some(manifest.locate(rival))));
                }
            }
        }
        Ok(())
    }

    /// Reads the files that are built already. A shortcut may have passed over the edges that would have done so.
    pub fn catch_up(&self, manifest: &Manifest, planning: &Planning<'_>) {
        self.read_ahead(manifest, planning.observer(), |file| is_finished(manifest, file, planning));
    }

    pub fn read_ahead(&self, manifest: &Manifest, observer: &Observer, is_ready: impl Fn(PathId) -> bool) {
        let is_unread = |file: &&PathId| !self.known.lock().files.contains_key(file);
        for &file in self.files.iter().filter(is_unread).filter(|&&file| is_ready(file)) {
            // A fault in it is for its own edges to report.
            self.load(manifest, file, observer).ok();
        }
    }

    fn load(&self, manifest: &Manifest, file: PathId, observer: &Observer) -> Result<Arc<Statements>> {
        let unreadable = |error| {
            Diagnostic::new(format!(
                "cannot read the dyndep file {}: {error}",
                file.display_from(manifest.root)
            ))
        };
        let content = observer.content(file).map_err(unreadable)?;
        let mut known = self.known.lock();
        if let Some((_, statements)) = known.files.get(&file).filter(|(seen, _)| *seen == content) {
            return Ok(statements.clone());
        }
        let text = observer.read(file).map_err(unreadable)?;
        let statements = Arc::new(parse(manifest, file, &mut Lexer::new(file, &text))?);
        if known.files.insert(file, (content, statements.clone())).is_some() {
            known.producers.retain(|_, id| manifest.edge(*id).dyndep != Some(file));
        }
        for (&id, additions) in statements.iter() {
            for &output in &additions.outputs {
                if known.producers.insert(output, id).is_some_and(|other| other != id) {
                    known.contested.insert(output);
                }
            }
        }
        Ok(statements)
    }
}

fn is_finished(manifest: &Manifest, file: PathId, planning: &Planning<'_>) -> bool {
    manifest.producer(file).is_none()
        || matches!(planning.engine().status(Target::file(file)), Some(Status::Current | Status::Rebuilt))
}

/// There are no variables in a dyndep file.
fn text_of(template: Template<'_>) -> Vec<u8> {
    let mut text = Vec::new();
    expand(template.raw, &mut text, |_, _| {});
    text
}

fn parse(manifest: &Manifest, file: PathId, lexer: &mut Lexer<'_>) -> Result<Statements> {
    match lexer.statement()? {
        Some(word) if word.raw == b"ninja_dyndep_version" => {}
        word => {
            return Err(lexer.error(word.map_or(0..0, Template::span), "expected `ninja_dyndep_version = 1`"));
        }
    }
    let version = lexer.value()?;
    if release_of(&text_of(version)) != [1, 0] {
        return Err(lexer.error(version.span(), "the only dyndep version is 1"));
    }
    let mut statements = Statements::default();
    while let Some(word) = lexer.statement()? {
        if word.raw != b"build" {
            return Err(lexer.error(word.span(), "expected `build`"));
        }
        let (output, additions) = statement(manifest, lexer)?;
        let fault = match manifest.node(manifest.root.join(text_of(output))).producer {
            None => "has no build statement",
            Some(id) if manifest.edge(id).dyndep != Some(file) => "does not have this as its dyndep file",
            Some(id)
                if additions
                    .outputs
                    .iter()
                    .any(|&path| manifest.node(path).producer.is_some_and(|other| other != id)) =>
            {
                "is given an output that another statement builds"
            }
            Some(id) if statements.insert(id, additions).is_some() => "is mentioned twice",
            Some(_) => continue,
        };
        return Err(lexer.error(output.span(), format!("`{}` {fault}", output.raw.as_bstr())));
    }
    Ok(statements)
}

/// `output | more outputs: dyndep | inputs`
fn statement<'a>(manifest: &Manifest, lexer: &mut Lexer<'a>) -> Result<(Template<'a>, Additions)> {
    let mut paths = Vec::new();
    if lexer.paths(&mut paths)? != 1 {
        return Err(lexer.expected("one explicit output"));
    }
    let outputs_end = lexer.paths_after("|", &mut paths)?;
    lexer.expect(":")?;
    let rule = lexer.name("`dyndep`")?;
    if rule.raw != b"dyndep" {
        return Err(lexer.error(rule.span(), "expected `dyndep`"));
    }
    lexer.paths_after("|", &mut paths)?;
    lexer.end_of_line()?;
    let restat = match lexer.binding()? {
        Some((name, value)) if name.raw == b"restat" => !text_of(value).is_empty(),
        Some((name, _)) => return Err(lexer.error(name.span(), "a dyndep file can only set `restat`")),
        None => false,
    };
    let resolve =
        |paths: &[Template<'_>]| paths.iter().map(|&path| manifest.root.join(text_of(path))).collect();
    Ok((
        paths[0],
        Additions {
            outputs: resolve(&paths[1..outputs_end]),
            inputs: resolve(&paths[outputs_end..]),
            restat,
        },
    ))
}
