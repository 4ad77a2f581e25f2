//! `-t clean` and `-t cleandead`.

use std::io::ErrorKind;

use rustc_hash::FxHashSet;

use super::listings::edges_for;
use super::{Call, line};
use crate::diagnostic::Diagnostic;
use crate::fs::PathId;
use crate::ninja::lexer::Result;
use crate::ninja::manifest::EdgeId;

pub fn clean(call: &Call<'_>) -> Result<Vec<u8>> {
    let manifest = call.rules.manifest();
    let (edges, mut paths) = (chosen_edges(call)?, Vec::new());
    // Given targets, only the outputs on the way to them go.
    let mut wanted = FxHashSet::default();
    if !call.arguments.words.is_empty() && !call.arguments.has(b'r') {
        let inputs = edges.iter().flat_map(|&id| manifest.edge(id).inputs());
        wanted.extend(inputs.chain(&manifest.goals(&call.arguments.words)?).map(|name| name.path));
    }
    for id in edges.into_iter().filter(|&id| !manifest.edge(id).is_phony()) {
        let (edge, dyndeps) = (manifest.edge(id), &call.rules.0.dyndeps);
        paths.extend(
            edge.outputs()
                .iter()
                .map(|name| name.path)
                .filter(|path| wanted.is_empty() || wanted.contains(path)),
        );
        // A dyndep file that was never built adds nothing.
        paths.extend(dyndeps.additions(manifest, id, call.engine.observer()).unwrap_or_default().outputs);
        for variable in ["depfile", "rspfile"] {
            paths.extend(manifest.variables(edge).path(variable)?);
        }
    }
    remove(call, paths)
}

fn chosen_edges(call: &Call<'_>) -> Result<Vec<EdgeId>> {
    let manifest = call.rules.manifest();
    let all = (0..manifest.edges.len()).map(EdgeId);
    if call.arguments.has(b'r') {
        let is_rule = |word: &[u8]| manifest.rules.iter().any(|rule| rule.name.bytes() == word);
        return match call.arguments.words.iter().find(|word| !is_rule(word)) {
            _ if call.arguments.words.is_empty() => Err(Diagnostic::new("`-r` needs the rules to clean")),
            Some(word) => Err(Diagnostic::new(format!("unknown rule `{word}`"))),
            None => Ok(all
                .filter(|&id| {
                    call.arguments.words.iter().any(|word| word == manifest.rule_name(manifest.edge(id)))
                })
                .collect()),
        };
    } else if !call.arguments.words.is_empty() {
        return Ok(edges_for(manifest, &manifest.goals(&call.arguments.words)?));
    }
    let is_generator = |id| manifest.variables(manifest.edge(id)).is_set("generator").unwrap_or(true);
    Ok(all.filter(|&id| call.arguments.has(b'g') || !is_generator(id)).collect())
}

/// The outputs in `.ninja_log` that no statement mentions any more. One that has been edited since is the user's.
pub fn dead(call: &Call<'_>) -> Result<Vec<u8>> {
    let (rules, manifest, observer) = (call.rules, call.rules.manifest(), call.engine.observer());
    call.engine.attach();
    rules.0.dyndeps.read_ahead(manifest, observer, |_| true);
    let mut dead: Vec<_> =
        rules.0.logs.builds.lock().entries().keys().map(|it| manifest.root.join(it)).collect();
    // Earlier releases kept no log. With a `builddir`, their database may also hold what other files built.
    if manifest.build_directory() == manifest.root {
        dead.extend(rules.dead(call.engine.made_files()).iter().map(|file| file.path));
    }
    let is_edited =
        |path| call.engine.made(path).is_some_and(|made| observer.content(path).ok() != Some(made.content));
    dead.retain(|&path| {
        !manifest.node(path).is_mentioned() && rules.producer(path).is_none() && !is_edited(path)
    });
    remove(call, dead)
}

fn remove(call: &Call<'_>, mut paths: Vec<PathId>) -> Result<Vec<u8>> {
    let root = call.rules.manifest().root;
    let mut seen = FxHashSet::default();
    paths.retain(|&path| seen.insert(path));
    let names_files = call.verbose || call.dry_run;
    let mut out = Vec::from(if names_files { "Cleaning...\n" } else { "Cleaning... " });
    let (mut count, mut failure) = (0, None);
    for path in paths {
        let file = path.to_path_buf();
        let removed = file.symlink_metadata().and_then(|metadata| match metadata.is_dir() {
            _ if call.dry_run => Ok(()),
            true => std::fs::remove_dir(&file),
            false => std::fs::remove_file(&file),
        });
        match removed {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => continue,
            Err(error) => {
                failure = Some(Diagnostic::new(format!("cannot remove {}: {error}", path.display_from(root))))
            }
            Ok(()) if names_files => line(&mut out, &[b"Remove ", &path.relative_to(root)]),
            Ok(()) => {}
        }
        count += 1;
    }
    line(&mut out, &[format!("{count} files.").as_bytes()]);
    failure.map_or(Ok(out), Err)
}
