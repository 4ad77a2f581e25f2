//! `-t compdb` and `-t compdb-targets`: commands in the format of Clang's compilation database.

use bstr::ByteSlice;
use serde_json::Value;

use super::Call;
use super::listings::edges_for;
use crate::diagnostic::Diagnostic;
use crate::ninja::lexer::Result;
use crate::ninja::manifest::Edge;
use crate::ninja::variables::Variables;

/// The ways in which commands name a response file.
const RESPONSE_OPTIONS: [&str; 3] = ["@", "-f ", "--option-file="];

pub fn of_rules(call: &Call<'_>) -> Result<Vec<u8>> {
    let (manifest, rules) = (call.rules.manifest(), &call.arguments.words);
    let is_chosen = |edge: &&Edge| rules.is_empty() || rules.iter().any(|it| it == manifest.rule_name(edge));
    database(call, manifest.edges.iter().filter(is_chosen))
}

pub fn of_targets(call: &Call<'_>) -> Result<Vec<u8>> {
    let manifest = call.rules.manifest();
    if call.arguments.words.is_empty() {
        return Err(Diagnostic::new("`-t compdb-targets` needs a target"));
    }
    let goals = manifest.goals(&call.arguments.words)?;
    if let Some(source) = goals.iter().find(|goal| manifest.producer(goal.path).is_none()) {
        return Err(Diagnostic::new(format!("`{}` is not a target: no statement builds it", source.text)));
    }
    let edges = edges_for(manifest, &goals).into_iter().map(|id| manifest.edge(id));
    database(call, edges.filter(|edge| !edge.is_phony()))
}

fn database<'a>(call: &Call<'_>, edges: impl Iterator<Item = &'a Edge>) -> Result<Vec<u8>> {
    let manifest = call.rules.manifest();
    let mut entries = Vec::new();
    for edge in edges {
        let Some(input) = edge.inputs().first() else { continue };
        let variables = manifest.variables(edge);
        let command =
            if call.arguments.has(b'x') { expanded(variables)? } else { variables.text("command")? };
        let [directory, command, file, output] =
            [&manifest.root.to_bytes(), &command, input.text.bytes(), edge.outputs()[0].text.bytes()]
                .map(|text| Value::from(text.to_str_lossy()));
        entries.push(format!(
            "\n  {{\n    \"directory\": {directory},\n    \"command\": {command},\n    \"file\": {file},\n    \
             \"output\": {output}\n  }}"
        ));
    }
    Ok(format!("[{}\n]\n", entries.join(",")).into())
}

/// The command, with the text of its response file in place of the first mention of that.
fn expanded(variables: Variables<'_>) -> Result<Vec<u8>> {
    let (command, file) = (variables.text("command")?, variables.unquoted("rspfile")?);
    if !file.is_empty()
        && let Some((before, after)) = command.split_once_str(&file)
        && let Some(before) = RESPONSE_OPTIONS.iter().find_map(|it| before.strip_suffix(it.as_bytes()))
    {
        return Ok([before, &variables.text("rspfile_content")?.replace("\n", " "), after].concat());
    }
    Ok(command)
}
