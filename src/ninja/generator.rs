//! What the times of its files say of an edge with `generator` set.
//!
//! Users also run generators by hand, and generators rewrite their own inputs, so the engine's record of the last
//! run says little. As in Ninja, outputs that are no older than the inputs are taken as they are. From then on,
//! and until the outputs are written again, any change in the time of an input counts, also one into the past.

use crate::db::BlobKind;
use crate::engine::Engine;
use crate::fs::{Digest, Digester, Observer, PathId, Stamp};
use crate::report::Reason;
use crate::target::Target;

pub struct Generator {
    pub outputs: Vec<PathId>,
    pub inputs: Vec<PathId>,
    /// Those of the inputs that its depfile lists.
    pub read: Vec<PathId>,
}

/// A directory's time changes with whatever a build puts there, so only files have one here.
fn stamps(paths: &[PathId], observer: &Observer) -> Vec<Stamp> {
    let stamp = |&path: &PathId| {
        // Makes the file part of what the plan rests on.
        observer.content(path).ok();
        observer.disk().stamp(path)
    };
    paths.iter().map(stamp).collect()
}

fn digest_of(stamps: &[Stamp], digester: &mut Digester) -> Digest {
    stamps.iter().for_each(|stamp| _ = digester.number(stamp.size).number(stamp.modified as u64));
    digester.finish()
}

impl Generator {
    /// Why it must run, if it must.
    pub fn staleness(&self, engine: &Engine, observer: &Observer) -> Option<Reason> {
        let (outputs, inputs) = (stamps(&self.outputs, observer), stamps(&self.inputs, observer));
        if let Some(missing) = outputs.iter().position(|output| !output.kind.exists()) {
            return Some(Reason::OutputMissing(self.outputs[missing]));
        }
        let state = self.state(engine, &outputs, &inputs);
        let oldest = outputs.iter().map(|output| output.modified).min();
        let is_current = match engine.blobs().get(BlobKind::Generators, &self.key(engine)) {
            Some(kept) if kept == state[0] => return Some(Reason::Unfinished),
            Some(kept) if kept.starts_with(&state[0]) => kept == state.as_flattened(),
            _ => inputs.iter().all(|input| input.kind.exists() && Some(input.modified) <= oldest),
        };
        if is_current {
            engine.blobs().put(BlobKind::Generators, &self.key(engine), state.concat());
            return None;
        }
        let latest =
            self.inputs.iter().zip(inputs).max_by_key(|(_, stamp)| (!stamp.kind.exists(), stamp.changed));
        latest.map(|(&path, _)| Reason::InputChanged(Target::file(path)))
    }

    /// Notes that the outputs follow from the inputs as they are now.
    pub fn accept(&self, engine: &Engine, observer: &Observer) {
        let state = self.state(engine, &stamps(&self.outputs, observer), &stamps(&self.inputs, observer));
        engine.blobs().put(BlobKind::Generators, &self.key(engine), state.concat());
    }

    /// Notes that the outputs are not to be trusted as they are now, however new a failed run has left them.
    pub fn reject(&self, engine: &Engine, observer: &Observer) {
        let [subject, _] = self.state(engine, &stamps(&self.outputs, observer), &[]);
        engine.blobs().put(BlobKind::Generators, &self.key(engine), subject.to_vec());
    }

    fn key(&self, engine: &Engine) -> Vec<u8> {
        self.outputs[0].portable(engine.root())
    }

    /// Digests of what is being judged (these outputs, made of these files), and of the times of those files.
    fn state(&self, engine: &Engine, outputs: &[Stamp], inputs: &[Stamp]) -> [[u8; 16]; 2] {
        let mut names = Digester::new();
        self.inputs.iter().for_each(|&path| _ = names.path(path, engine.root()));
        [digest_of(outputs, &mut names).0, digest_of(inputs, &mut Digester::new()).0]
    }
}
