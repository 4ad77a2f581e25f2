//! The builtins that define rules or ask about them.

mod graph;
mod options;
mod project;
mod rule;
mod sort;
mod targets;

use crate::eval::Registry;

/// Every predefined name of a project.
pub fn registry() -> Registry {
    let mut registry = Registry::standard();
    registry.add("Rules", rule::BUILTINS);
    registry.add("Targets", targets::BUILTINS);
    registry.add("The dependency graph", graph::BUILTINS);
    registry.add("Sorting by dependencies", sort::BUILTINS);
    registry.add("Directories of the project", project::BUILTINS);
    registry.add("Options and versions", options::BUILTINS);
    registry.add("Behind the standard library", super::languages::BUILTINS);
    registry.add_classes(rule::CLASSES);
    registry.add_classes(graph::CLASSES);
    registry
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::registry;
    use crate::eval::builtins::reference;

    #[test]
    #[cfg_attr(windows, ignore = "the page leaves out what only Windows has")]
    fn the_reference_page_is_current() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/builtins.md");
        let current = reference::manual(&registry());
        if std::env::var_os("OMK_BLESS").is_some() {
            std::fs::write(&path, &current).unwrap();
        }
        let committed = std::fs::read_to_string(&path).unwrap().replace("\r\n", "\n");
        assert!(committed == current, "refresh docs/builtins.md: OMK_BLESS=1 cargo test --lib reference");
    }

    #[test]
    fn no_builtin_hides_another() {
        let registry = registry();
        let builtins = registry.families.iter().flat_map(|(_, builtins)| *builtins);
        let mut names: Vec<_> = builtins.map(|builtin| builtin.name).collect();
        names.sort_unstable();
        let repeated: Vec<_> = names.windows(2).filter(|pair| pair[0] == pair[1]).collect();
        assert!(repeated.is_empty(), "{repeated:?}");
    }
}
