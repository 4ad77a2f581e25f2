//! The tools that describe the graph.

use std::collections::BTreeSet;

use bstr::ByteSlice;
use rustc_hash::FxHashSet;

use super::{Call, line};
use crate::diagnostic::Diagnostic;
use crate::ninja::lexer::{Result, expand};
use crate::ninja::manifest::{Edge, EdgeId, List, Manifest, Name};
use crate::ninja::variables::find;

/// The edges that `goals` lead to, each after those that it needs.
pub fn edges_for(manifest: &Manifest, goals: &[Name]) -> Vec<EdgeId> {
    let to_open = |name: &Name| Some((manifest.node(name.path).producer?, false));
    let mut stack: Vec<_> = goals.iter().rev().filter_map(to_open).collect();
    let (mut order, mut seen) = (Vec::new(), FxHashSet::default());
    while let Some((id, is_open)) = stack.pop() {
        if is_open {
            order.push(id);
        } else if seen.insert(id) {
            stack.push((id, true));
            stack.extend(manifest.edge(id).inputs().iter().rev().filter_map(to_open));
        }
    }
    order
}

fn wanted_edges<'a>(call: &Call<'a>) -> Result<impl Iterator<Item = &'a Edge>> {
    let manifest = call.rules.manifest();
    Ok(edges_for(manifest, &manifest.goals(&call.arguments.words)?).into_iter().map(|id| manifest.edge(id)))
}

fn sorted_lines<T: AsRef<[u8]> + Ord>(lines: impl Iterator<Item = T>) -> Vec<u8> {
    let mut out = Vec::new();
    lines.collect::<BTreeSet<_>>().iter().for_each(|text| line(&mut out, &[text.as_ref()]));
    out
}

pub fn commands(call: &Call<'_>) -> Result<Vec<u8>> {
    let manifest = call.rules.manifest();
    let edges: Vec<_> = match call.arguments.has(b's') {
        true => manifest
            .goals(&call.arguments.words)?
            .iter()
            .filter_map(|goal| manifest.producer(goal.path))
            .collect(),
        false => wanted_edges(call)?.collect(),
    };
    let mut out = Vec::new();
    for edge in edges.into_iter().filter(|edge| !edge.is_phony()) {
        line(&mut out, &[&manifest.variables(edge).text("command")?]);
    }
    Ok(out)
}

pub fn rules(call: &Call<'_>) -> Result<Vec<u8>> {
    let manifest = call.rules.manifest();
    Ok(sorted_lines(manifest.scopes[0].rules.iter().map(|(name, &rule)| {
        let mut text = name.bytes().to_vec();
        if let Some(raw) =
            find(&manifest.rules[rule].variables, b"description").filter(|_| call.arguments.has(b'd'))
        {
            text.extend(b": ");
            expand(raw, &mut text, |name, out| out.extend([b"${", name, b"}"].concat()));
        }
        text
    })))
}

pub fn targets(call: &Call<'_>) -> Result<Vec<u8>> {
    let manifest = call.rules.manifest();
    let words: Vec<&[u8]> = call.arguments.words.iter().map(|word| word.as_bytes()).collect();
    let mut out = Vec::new();
    match words[..] {
        [] | [b"depth"] => return Ok(tree(manifest, 1)),
        [b"depth", depth] if let Ok(depth) = depth.to_str_lossy().parse() => {
            return Ok(tree(manifest, depth));
        }
        [b"rule", rule] => {
            let edges = manifest.edges.iter().filter(|edge| manifest.rule_name(edge) == rule);
            return Ok(sorted_lines(edges.flat_map(Edge::outputs).map(|name| name.text.bytes())));
        }
        [b"rule"] => {
            let inputs = manifest.edges.iter().flat_map(Edge::inputs);
            let sources = inputs.filter(|name| manifest.producer(name.path).is_none());
            sources.for_each(|name| line(&mut out, &[name.text.bytes()]));
        }
        [b"all"] => {
            for edge in &manifest.edges {
                edge.outputs()
                    .iter()
                    .for_each(|name| line(&mut out, &[name.text.bytes(), b": ", manifest.rule_name(edge)]));
            }
        }
        _ => return Err(Diagnostic::new("`-t targets` takes `depth [N]`, `rule [NAME]` or `all`")),
    }
    Ok(out)
}

/// The roots and what they are made of, down to `limit` levels; 0 is no limit.
fn tree(manifest: &Manifest, limit: usize) -> Vec<u8> {
    let mut stack: Vec<_> = manifest.roots().into_iter().rev().map(|name| (name, 0)).collect();
    let (mut out, mut ancestors) = (Vec::new(), Vec::new());
    while let Some((name, depth)) = stack.pop() {
        out.extend(b"  ".repeat(depth));
        let Some(edge) = manifest.producer(name.path) else {
            line(&mut out, &[name.text.bytes()]);
            continue;
        };
        line(&mut out, &[name.text.bytes(), b": ", manifest.rule_name(edge)]);
        ancestors.truncate(depth);
        if depth + 1 != limit && !ancestors.contains(&name.path) {
            ancestors.push(name.path);
            stack.extend(edge.inputs().iter().rev().map(|&input| (input, depth + 1)));
        }
    }
    out
}

pub fn query(call: &Call<'_>) -> Result<Vec<u8>> {
    let manifest = call.rules.manifest();
    if call.arguments.words.is_empty() {
        return Err(Diagnostic::new("`-t query` needs a target"));
    }
    let mut out = Vec::new();
    let list = |out: &mut Vec<u8>, mark: &str, names: &[Name]| {
        names.iter().for_each(|name| line(out, &[b"    ", mark.as_bytes(), name.text.bytes()]));
    };
    for goal in manifest.goals(&call.arguments.words)? {
        line(&mut out, &[goal.text.bytes(), b":"]);
        if let Some(edge) = manifest.producer(goal.path) {
            line(&mut out, &[b"  input: ", manifest.rule_name(edge)]);
            for (mark, kind) in [("", List::Inputs), ("| ", List::ImplicitInputs), ("|| ", List::OrderOnly)] {
                list(&mut out, mark, edge.list(kind));
            }
            if !edge.list(List::Validations).is_empty() {
                line(&mut out, &[b"  validations:"]);
                list(&mut out, "", edge.list(List::Validations));
            }
        }
        let users = |first, last| -> Vec<Name> {
            let uses = |edge: &&Edge| edge.lists(first, last).iter().any(|name| name.path == goal.path);
            manifest.edges.iter().filter(uses).flat_map(Edge::outputs).copied().collect()
        };
        line(&mut out, &[b"  outputs:"]);
        list(&mut out, "", &users(List::Inputs, List::OrderOnly));
        if let validated @ [_, ..] = &users(List::Validations, List::Validations)[..] {
            line(&mut out, &[b"  validation for:"]);
            list(&mut out, "", validated);
        }
    }
    Ok(out)
}

pub fn graph(call: &Call<'_>) -> Result<Vec<u8>> {
    let manifest = call.rules.manifest();
    let mut out =
        String::from("digraph ninja {\nrankdir=\"LR\"\nnode [fontsize=10, shape=box, height=0.25]\n");
    for (number, edge) in wanted_edges(call)?.enumerate() {
        let node = |name: &Name| format!("{:?}", name.path.display_from(manifest.root));
        let step = format!("\"<{number}>\"");
        out += &format!("{step} [label=\"{}\", shape=ellipse]\n", manifest.rule_name(edge).as_bstr());
        out.extend(edge.outputs().iter().map(|name| format!("{step} -> {}\n", node(name))));
        for (names, style) in [(edge.sources(), ""), (edge.list(List::OrderOnly), ", style=dotted")] {
            out.extend(
                names.iter().map(|name| format!("{} -> {step} [arrowhead=none{style}]\n", node(name))),
            );
        }
    }
    Ok((out + "}\n").into())
}
