//! What is known of one command line before it runs, and how to learn the rest afterwards.

use std::sync::Arc;

use bstr::ByteSlice;
use rustc_hash::FxHashSet;

use super::ocaml::DirectStart;
use super::{Evidence, ToolchainFiles, Word};
use crate::exec::Cancel;
use crate::fs::{Digest, Digester, PathId};

#[derive(Default)]
pub struct Invocation {
    identity: Digester,
    /// The values of the variables that its wrapper scripts mention.
    pub script_variables: Digester,
    /// Why its models may not know all that it reads and writes.
    pub doubt: Option<String>,
    pub unrepeatable: Option<String>,
    /// A flag such as `-march=native`, whose meaning here is part of the identity.
    pub resolved: Option<String>,
    /// What it reads depends on where the project lies.
    pub path_bound: bool,
    /// Its outputs may hold the project's path.
    pub embeds_path: bool,
    /// One of its models follows a C source's headers.
    pub reports_headers: bool,
    pub preprocesses_text: bool,
    /// Added when it runs, to map the project's path away.
    pub extra_args: Vec<Word>,
    /// If it is `ocamlfind` in front of a compiler: how to start that compiler directly.
    pub direct: Option<DirectStart>,
    /// Every file that the command may write.
    pub outputs: Vec<PathId>,
    /// An archive that it adds to, so that the result depends on what was there.
    pub updates: Option<PathId>,
    /// Its result is what it prints, or its inputs are known only afterwards: it is not for a worker.
    pub stays_local: bool,
    pub installation: Vec<Arc<ToolchainFiles>>,
    pub variables: Vec<(Word, Word)>,
    pub models: Vec<Arc<dyn Model>>,
}

impl Invocation {
    /// Stands for the programs, the variables that reach them, and the installed libraries.
    pub fn identity(&self) -> Digest {
        self.identity.finish()
    }

    /// The first reason stands.
    pub fn doubt(&mut self, reason: impl Into<String>) {
        self.doubt.get_or_insert_with(|| reason.into());
    }

    pub fn doubt_word(&mut self, word: &[u8]) {
        self.doubt(format!("{} may use further files", word.as_bstr()));
    }

    pub fn depends_on(&mut self, text: impl AsRef<[u8]>) {
        self.identity.bytes(text);
    }

    pub fn uses(&mut self, installed: &Arc<ToolchainFiles>) {
        self.identity.digest(installed.digest());
        self.installation.push(installed.clone());
    }

    pub fn add_model(&mut self, model: impl Model + 'static) {
        self.models.push(Arc::new(model));
    }
}

/// A run that has ended well.
pub struct Run<'a> {
    /// The file in which the tool was asked to say what it read.
    pub report: Option<PathId>,
    pub stdout: &'a [u8],
    pub declared: &'a FxHashSet<PathId>,
    /// The file clock before the run.
    pub started: i64,
    pub cancel: &'a Cancel,
}

/// Finds out what a command read, from what is known of its tool.
pub trait Model: Send + Sync {
    /// Whether it needs the tool to write a report.
    fn wants_report(&self) -> bool {
        false
    }

    /// Arguments that make the tool write its report to the file `report`.
    fn arguments(&self, _report: &[u8]) -> Vec<Word> {
        Vec::new()
    }

    /// Adds all that it can to `evidence`. `None` if something could not be found out.
    fn collect(&self, run: &Run<'_>, evidence: &mut Evidence) -> Option<()>;

    /// Works out beforehand what the command will read.
    fn prescan(&self, declared: &FxHashSet<PathId>, cancel: &Cancel) -> Option<Prescan>;
}

pub enum Prescan {
    Exactly(Evidence),
    /// At least what it will read, as far as we can tell. What it did read is collected afterwards.
    AtMost(Vec<PathId>),
}

/// Files that the command line itself names.
pub struct Named(pub Vec<PathId>);

impl Model for Named {
    fn collect(&self, _: &Run<'_>, evidence: &mut Evidence) -> Option<()> {
        evidence.read.extend(&self.0);
        Some(())
    }

    fn prescan(&self, _: &FxHashSet<PathId>, _: &Cancel) -> Option<Prescan> {
        Some(Prescan::Exactly(Evidence { read: self.0.clone(), ..Evidence::default() }))
    }
}
