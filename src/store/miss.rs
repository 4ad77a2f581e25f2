//! Why a result did not come from the store, and what would change that.
//!
//! A miss is compared with the summary of the latest computation of the same name.

use bstr::ByteSlice;
use rustc_hash::FxHashMap;

use super::key::KeyBuilder;
use super::{Computation, Key, Outcome, Present};
use crate::evidence::{Aspect, ReadNames};
use crate::fs::{Content, Digest, Digester, PathId};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum MissKind {
    /// An option keeps the store from being asked.
    NotAsked,
    /// It is one of the project's own rules, and calls more than compilers.
    NotFollowed,
    Excluded,
    Unstorable,
    NeverSeen,
    Command,
    Input,
    Environment,
    OtherCheckout,
    /// Nothing differs, so the result has been collected or cannot be put in place.
    Gone,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Miss {
    pub kind: MissKind,
    /// A clause, such as "a.h differs from the last stored run".
    pub reason: String,
}

impl Miss {
    pub fn new(kind: MissKind, reason: impl Into<String>) -> Self {
        Self { kind, reason: reason.into() }
    }
}

impl MissKind {
    /// A heading for all misses of this kind.
    pub fn title(self) -> &'static str {
        match self {
            Self::NotAsked => "the store was not asked",
            Self::NotFollowed => "rules of the project's own",
            Self::Excluded => "kept out of the store",
            Self::Unstorable => "cannot be stored",
            Self::NeverSeen => "never stored before",
            Self::Command => "the command or its programs differ",
            Self::Input => "an input differs",
            Self::Environment => "the environment differs",
            Self::OtherCheckout => "bound to another checkout",
            Self::Gone => "no longer in the store",
        }
    }

    /// The option or variable that would save the time.
    pub fn remedy(self) -> Option<&'static str> {
        match self {
            Self::NotAsked => Some("--cache=on"),
            Self::NotFollowed => Some("--cache=all"),
            Self::Unstorable => Some("OMK_CACHE = true"),
            Self::Environment => Some("OMK_CACHE_ENV"),
            Self::OtherCheckout => Some("--relocatable"),
            Self::Gone => Some("--cache-limit"),
            Self::Excluded | Self::NeverSeen | Self::Command | Self::Input => None,
        }
    }
}

/// What kind of thing a [`Part`] is. The numbers are part of the format.
const COMMAND: u8 = 0;
const VARIABLE: u8 = 1;
const CONTEXT: u8 = 2;
const DECLARED: u8 = 3;
const DISCOVERED: u8 = 4;
const LOCATION: u8 = 5;
/// To this the number of an [`Aspect`] is added.
const FACT: u8 = 16;

/// One thing that a stored result rested on, with enough of its digest to tell a change.
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    pub kind: u8,
    pub name: Vec<u8>,
    pub mark: u32,
}

fn mark_of(digest: Digest) -> u32 {
    u128::from_le_bytes(digest.0) as u32
}

fn mark_of_content(content: Content) -> u32 {
    mark_of(content.digest) ^ content.kind as u32
}

fn location(root: PathId) -> Part {
    Part { kind: LOCATION, name: Vec::new(), mark: mark_of(Digest::of(&root.to_bytes())) }
}

impl Computation<'_> {
    pub(super) fn summary_key(&self, root: PathId) -> Key {
        let mut key = KeyBuilder::new("latest");
        key.bytes(self.directory.portable(root)).bytes(self.name.portable(root)).finish()
    }

    /// What is known before the job runs.
    fn parts(&self, root: PathId) -> Vec<Part> {
        let part = |kind, name: &[u8], digest| Part { kind, name: name.to_vec(), mark: mark_of(digest) };
        let mut parts = Vec::new();
        for &(path, content) in self.inputs {
            parts.push(Part {
                kind: DECLARED,
                name: self.names(root).of(path),
                mark: mark_of_content(content),
            });
        }
        parts.push(part(COMMAND, b"", self.policy.command.unwrap_or(self.command)));
        for (name, value) in self.policy.variables.iter().flat_map(|variables| variables()) {
            parts.push(part(VARIABLE, &name, Digester::new().bytes(&name).bytes(value).finish()));
        }
        parts.push(part(CONTEXT, b"", self.policy.context));
        parts
    }

    pub(super) fn summary(&self, outcome: &Outcome, is_bound: bool, root: PathId) -> Vec<Part> {
        let mut parts = self.parts(root);
        let absent = outcome
            .absent
            .iter()
            .filter(|place| place.is_within(root))
            .map(|&place| (place, Content::MISSING));
        for (path, content) in outcome.read.iter().copied().chain(absent) {
            parts.push(Part {
                kind: DISCOVERED,
                name: self.names(root).of(path),
                mark: mark_of_content(content),
            });
        }
        for fact in
            outcome.facts.iter().filter(|fact| !matches!(fact.aspect, Aspect::Location | Aspect::Namesakes))
        {
            parts.push(Part {
                kind: FACT + fact.aspect as u8,
                name: self.names(root).of(fact.path),
                mark: mark_of(fact.digest),
            });
        }
        parts.extend(is_bound.then(|| location(root)));
        parts
    }

    /// The first difference between this computation and the one that `then` sums up.
    pub(super) fn difference(&self, then: &[Part], present: &dyn Present, root: PathId) -> Miss {
        let file = |name: &[u8]| root.join(name).display_from(self.directory);
        let differs = |kind, what: String| Miss::new(kind, format!("{what} from the last stored run"));
        let now = self.parts(root);
        let marks = |parts: &[Part]| -> FxHashMap<(u8, Vec<u8>), u32> {
            parts.iter().map(|part| ((part.kind, part.name.clone()), part.mark)).collect()
        };
        let (marks_then, marks_now) = (marks(then), marks(&now));
        let is_unlike = |part: &&Part, others: &FxHashMap<(u8, Vec<u8>), u32>| {
            others.get(&(part.kind, part.name.clone())) != Some(&part.mark)
        };
        let new = now.iter().filter(|part| is_unlike(part, &marks_then));
        let old = then.iter().filter(|part| part.kind <= DECLARED && is_unlike(part, &marks_now));
        let is_elsewhere = then.iter().any(|part| part.kind == LOCATION && *part != location(root));
        // In another checkout, whatever is made from a bound result differs too.
        if is_elsewhere {
            return Miss::new(
                MissKind::OtherCheckout,
                "the stored result depends on the path of another checkout",
            );
        }
        let order = [DECLARED, COMMAND, VARIABLE, CONTEXT];
        if let Some(part) = new.chain(old).min_by_key(|part| order.iter().position(|&kind| kind == part.kind))
        {
            return match part.kind {
                DECLARED => differs(MissKind::Input, format!("input {} differs", file(&part.name))),
                VARIABLE => {
                    differs(MissKind::Environment, format!("variable {} differs", part.name.as_bstr()))
                }
                _ => differs(MissKind::Command, "its command or programs differ".to_owned()),
            };
        }
        for part in then.iter().filter(|part| part.kind > DECLARED && part.kind != LOCATION) {
            let path = root.join(&part.name);
            let mark = match part.kind.checked_sub(FACT).and_then(Aspect::from_number) {
                Some(aspect) => present.fact(aspect, path, &ReadNames::new(&[])).map(mark_of),
                None => present.content(path).map(mark_of_content),
            };
            if mark != Some(part.mark) {
                return differs(MissKind::Input, format!("input {} differs", file(&part.name)));
            }
        }
        Miss::new(MissKind::Gone, "its stored result is gone, or does not fit what is in its place")
    }
}
