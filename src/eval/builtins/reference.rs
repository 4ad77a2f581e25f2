//! Renders the descriptions that builtins carry: one for `--help NAME`, all for `docs/builtins.md`.

use super::Registry;
use crate::eval::{Builtin, Class, manual};
use crate::fs::Symbol;

const HELP_WIDTH: usize = 80;
const HELP_INDENT: &str = "    ";

/// The help for a function, a variable, a class, a method, `Class.method`, or a name of the standard library.
pub fn describe(registry: &Registry, name: &str) -> Option<String> {
    let builtins = registry.families.iter().flat_map(|(_, builtins)| *builtins);
    let mut entries: Vec<String> = builtins.filter(|builtin| builtin.name == name).map(help_entry).collect();
    for class in &registry.classes {
        if class.name == name {
            entries.push(format!("{name}\n{}", wrap(&class_summary(class))));
        }
        let member = name.strip_prefix(class.name).and_then(|rest| rest.strip_prefix('.'));
        let is_wanted = |method: &&Builtin| class.name == name || member == Some(method.name);
        entries.extend(class.methods.iter().filter(is_wanted).map(help_entry));
    }
    if let Some((usage, paragraphs)) = manual::describe(Symbol::new(name)) {
        entries.push(format!("{usage}\n{}", paragraphs.iter().map(|text| wrap(text)).collect::<String>()));
    }
    if entries.is_empty() {
        for class in &registry.classes {
            let methods = class.methods.iter().filter(|method| method.name == name);
            entries.extend(methods.map(|method| format!("{}: {}", class.name, help_entry(method))));
        }
    }
    (!entries.is_empty()).then(|| entries.join("\n"))
}

fn usage_and_description(builtin: &Builtin) -> (&'static str, &'static str) {
    builtin.doc.split_once('\n').unwrap_or((builtin.name, builtin.doc))
}

fn help_entry(builtin: &Builtin) -> String {
    let (usage, description) = usage_and_description(builtin);
    format!("{usage}\n{}", wrap(description))
}

fn class_summary(class: &Class) -> String {
    match class.parents {
        [] => class.doc.to_owned(),
        parents => format!("{} Extends `{}`.", class.doc, parents.join("` and `")),
    }
}

fn wrap(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.len() + word.len() < HELP_WIDTH) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(format!("{HELP_INDENT}{word}")),
        }
    }
    lines.join("\n") + "\n"
}

/// The text of `docs/builtins.md`.
#[cfg(test)]
pub fn manual(registry: &Registry) -> String {
    use indexmap::IndexMap;

    let one_line = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let item = |builtin: &Builtin| {
        let (usage, description) = usage_and_description(builtin);
        format!("- `{usage}`: {}\n", one_line(description))
    };
    let mut sections = IndexMap::<String, (String, String)>::new();
    for (family, builtins) in &registry.families {
        sections.entry(format!("## {family}")).or_default().1.extend(builtins.iter().map(item));
    }
    let introduction = "Every class extends `Object`. A project adds to one with `Name. +=`.";
    sections.insert("## Classes".to_owned(), (introduction.to_owned(), String::new()));
    for class in &registry.classes {
        let (summary, methods) = sections.entry(format!("### {}", class.name)).or_default();
        *summary = one_line(&format!("{summary} {}", class_summary(class)));
        methods.extend(class.methods.iter().map(item));
    }
    let mut blocks = vec![include_str!("reference.md").trim_end()];
    for (heading, (summary, items)) in &sections {
        blocks.extend([heading, summary, items.trim_end()].into_iter().filter(|block| !block.is_empty()));
    }
    blocks.join("\n\n") + "\n"
}
