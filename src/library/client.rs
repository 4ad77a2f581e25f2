//! Hands a program's rules to the engine.

use std::ffi::OsStr;

use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::task::BodyJob;
use super::{Rule, Target};
use crate::diagnostic::{Diagnostic, Location};
use crate::engine::{self, Action, Client, Plan, Planning, Recipe};
use crate::exec::{Env, find_program};
use crate::fs::{Content, Digest, Observer, PathId, bytes_of, is_separator};
use crate::store::Policy;
use crate::target::{self, Dependency};

pub type Source = Box<dyn Fn(&Target) -> Option<Rule> + Send + Sync>;

pub struct Rules {
    root: PathId,
    version: Digest,
    /// The engine asks for each rule once, and takes it.
    listed: Mutex<Vec<Option<Rule>>>,
    by_output: FxHashMap<target::Target, usize>,
    sources: Vec<Source>,
}

impl Rules {
    pub fn new(
        root: PathId,
        version: Digest,
        rules: Vec<Rule>,
        sources: Vec<Source>,
    ) -> Result<Self, Diagnostic> {
        let mut by_output = FxHashMap::default();
        for (index, rule) in rules.iter().enumerate() {
            for output in &rule.outputs {
                if by_output.insert(output.interned(root), index).is_some() {
                    return Err(Diagnostic::new(format!("there are several rules for {output}")));
                }
            }
        }
        Ok(Self {
            root,
            version,
            listed: Mutex::new(rules.into_iter().map(Some).collect()),
            by_output,
            sources,
        })
    }

    fn find(&self, target: target::Target) -> Option<Rule> {
        if let Some(&index) = self.by_output.get(&target) {
            return self.listed.lock()[index].take();
        }
        let target = (!self.sources.is_empty()).then(|| Target::of(target, self.root))?;
        self.sources.iter().find_map(|source| source(&target))
    }
}

impl Client for Rules {
    fn resolve(&self, target: target::Target, _: &Planning<'_>) -> Result<Option<engine::Rule>, Diagnostic> {
        let Some(mut rule) = self.find(target) else { return Ok(None) };
        let outputs: Vec<_> =
            std::mem::take(&mut rule.outputs).iter().map(|output| output.interned(self.root)).collect();
        if !outputs.contains(&target) {
            let name = target.display_from(self.root);
            return Err(Diagnostic::new(format!("the rule that was given for {name} does not make it")));
        }
        let inputs = std::mem::take(&mut rule.inputs);
        let dependencies =
            inputs.iter().map(|input| Dependency::content(input.interned(self.root))).collect();
        rule.key.digest(self.version);
        let dirs =
            outputs.iter().filter_map(|output| Some(output.as_file()?.dir())).filter(|&dir| dir != self.root);
        let recipe = Box::new(Planned { rule: Some(rule), dirs: dirs.collect() });
        Ok(Some(engine::Rule { outputs, dependencies, recipe: Some(recipe) }))
    }

    fn unbuildable(&self, target: target::Target) -> Diagnostic {
        Diagnostic::new(format!("there is no rule for {}", target.display_from(self.root)))
    }

    fn locate(&self, _: target::Target) -> Option<Location> {
        None
    }
}

struct Planned {
    rule: Option<Rule>,
    dirs: Vec<PathId>,
}

impl Recipe for Planned {
    fn plan(&mut self, planning: &Planning<'_>) -> Result<Plan, Diagnostic> {
        let Some(Rule { programs, mut key, is_cached, body, .. }) = self.rule.take() else {
            return Ok(Plan::Nothing);
        };
        let root = planning.engine().root();
        for name in &programs {
            key.content(program(name, root, planning.observer())?.1);
        }
        let job = Box::new(BodyJob::new(body, std::mem::take(&mut self.dirs)));
        Ok(Plan::Run(Action {
            store: is_cached.then(|| Policy { vouched: true, ..Policy::default() }),
            ..Action::new(key.finish(), root, job)
        }))
    }
}

/// The file that a shell in `dir` would run for `name`, and its content.
pub fn program(name: &OsStr, dir: PathId, observer: &Observer) -> Result<(PathId, Content), Diagnostic> {
    let text = bytes_of(name);
    let path = match text.iter().any(|&byte| is_separator(byte)) {
        true => Some(dir.join(&text)),
        false => find_program(&text, &dir.to_path_buf(), &Env::inherited())
            .map(|file| dir.join(bytes_of(file.as_os_str()))),
    };
    let found =
        path.and_then(|path| Some((path, observer.content(path).ok().filter(|content| content.exists())?)));
    found.ok_or_else(|| Diagnostic::new(format!("cannot find the program {}", name.display())))
}
