//! Commands that change other edges' outputs in place, as `strip`, `ranlib` and signing do.
//!
//! To Ninja an output only gets newer by that. If its own edge were to put it back, the build would never rest.

use super::command::rough_words;
use super::job::EdgeJob;
use super::times;
use crate::engine::Engine;
use crate::fs::{PathId, sys};

impl EdgeJob {
    /// Has the engine accept such edits of a run that began when the file clock read `began`. Returns the inputs that
    /// this edge takes as they are now: under `restat`, Ninja passes over what was written before the outputs.
    pub fn accept_edits(&self, began: i64, engine: &Engine) -> Vec<PathId> {
        let restats = self.rules.restats(self.edge()).unwrap_or(false);
        // A compiler edits nothing, and has by far the most inputs.
        if self.report.is_logged() && !restats {
            return Vec::new();
        }
        let (manifest, edge) = (self.rules.manifest(), self.edge());
        let words = rough_words(&self.line).into_iter().flatten();
        let mut files = self.rules.through_phonies(edge.inputs().iter().map(|name| name.path));
        files.extend(words.filter(|word| !word.starts_with(b"-")).map(|word| manifest.root.join(word)));
        files.retain(|&path| {
            manifest.producer(path).is_some_and(|it| !it.is_phony() && !std::ptr::eq(it, edge))
        });
        files.sort_unstable();
        files.dedup();
        for path in files.into_iter().filter(|&path| sys::stamp(path).changed >= began) {
            engine.accept_edit(path);
        }
        if !restats {
            return Vec::new();
        }
        let outputs = edge.outputs().iter().map(|name| sys::stamp(name.path).modified);
        let window = began..=outputs.max().unwrap_or(0).min(times::now());
        self.sources.iter().copied().filter(|&path| window.contains(&sys::stamp(path).modified)).collect()
    }
}
