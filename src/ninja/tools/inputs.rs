//! `-t inputs` and `-t multi-inputs`.

use rustc_hash::FxHashSet;

use super::Call;
use crate::ninja::command::push_quoted;
use crate::ninja::lexer::Result;
use crate::ninja::manifest::{Edge, Manifest, Name};

/// The files that `goals` are made of, each after its own inputs. Phony names are no files.
fn inputs_of(manifest: &Manifest, goals: &[Name]) -> Vec<Name> {
    let below = |name: Name| {
        let inputs = manifest.producer(name.path).map_or(&[][..], Edge::inputs);
        inputs.iter().rev().map(|&input| (input, false))
    };
    let mut stack: Vec<_> = goals.iter().rev().flat_map(|&goal| below(goal)).collect();
    let (mut order, mut seen) = (Vec::new(), FxHashSet::default());
    while let Some((name, is_open)) = stack.pop() {
        if is_open {
            order.push(name);
        } else if seen.insert(name.path) {
            if !manifest.producer(name.path).is_some_and(Edge::is_phony) {
                stack.push((name, true));
            }
            stack.extend(below(name));
        }
    }
    order
}

fn terminator(call: &Call<'_>) -> u8 {
    if call.arguments.has(b'0') { 0 } else { b'\n' }
}

pub fn together(call: &Call<'_>) -> Result<Vec<u8>> {
    let manifest = call.rules.manifest();
    let mut lines = Vec::new();
    for name in inputs_of(manifest, &manifest.goals(&call.arguments.words)?) {
        let mut text = Vec::new();
        if call.arguments.has(b'E') {
            text.extend_from_slice(name.text.bytes());
        } else {
            push_quoted(name.text.bytes(), &mut text);
        }
        lines.push(text);
    }
    if !call.arguments.has(b'd') {
        lines.sort_unstable();
    }
    Ok(lines.into_iter().flat_map(|text| text.into_iter().chain([terminator(call)])).collect())
}

pub fn by_target(call: &Call<'_>) -> Result<Vec<u8>> {
    let (manifest, delimiter) = (call.rules.manifest(), call.arguments.value(b'd').unwrap_or(b"\t"));
    let mut out = Vec::new();
    for goal in manifest.goals(&call.arguments.words)? {
        for input in inputs_of(manifest, &[goal]) {
            out.extend([goal.text.bytes(), delimiter, input.text.bytes(), &[terminator(call)]].concat());
        }
    }
    Ok(out)
}
