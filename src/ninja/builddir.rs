//! Finds the directory for a build's state without reading the build statements, which a no-op has no time for.

use rustc_hash::FxHashMap;

use super::lexer::{Lexer, Template, expand};
use super::parser::DEEPEST_INCLUDE;
use crate::fs::{Observer, PathId};

type Variables = FxHashMap<Vec<u8>, Vec<u8>>;

/// `$builddir` of `file`, or else `root`. Faults are for the parser to report.
pub fn build_directory(root: PathId, file: PathId, observer: &Observer) -> PathId {
    let mut variables = Variables::default();
    read_variables(root, file, observer, &mut variables, 0);
    variables.get(&b"builddir"[..]).map_or(root, |dir| root.join(dir))
}

fn text_of(template: Template<'_>, variables: &Variables) -> Vec<u8> {
    let mut text = Vec::new();
    expand(template.raw, &mut text, |name, out| out.extend(variables.get(name).into_iter().flatten()));
    text
}

/// Stops at the first fault.
fn read_variables(
    root: PathId,
    file: PathId,
    observer: &Observer,
    variables: &mut Variables,
    depth: usize,
) -> Option<()> {
    let text = observer.read(file).ok()?;
    let mut lexer = Lexer::new(file, &text);
    while let Some(word) = lexer.statement().ok()? {
        match word.raw {
            b"build" | b"rule" | b"pool" | b"default" | b"subninja" => lexer.skip_statement(),
            b"include" if depth == DEEPEST_INCLUDE => return None,
            b"include" => {
                let mut paths = Vec::new();
                lexer.paths(&mut paths).ok()?;
                let included = root.join(text_of(*paths.first()?, variables));
                read_variables(root, included, observer, variables, depth + 1)?;
            }
            name => {
                let value = text_of(lexer.value().ok()?, variables);
                variables.insert(name.to_vec(), value);
            }
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::{Observer, PathId, build_directory};

    #[test]
    fn only_the_outermost_scope_counts() {
        let folder = tempfile::tempdir().unwrap();
        let root = PathId::from_path(folder.path()).unwrap();
        std::fs::write(folder.path().join("other"), "builddir = $top/other\n").unwrap();
        for (text, dir) in [
            ("top = t\nrule r\n  command = $$\n# costs 5$\ninclude other\nbuild a: r\n", "t/other"),
            ("builddir = b\nsubninja other\nbuild a: r $\nbuilddir = no\n# c\n  builddir = no\n", "b"),
            ("build a: phony\r\n  x = $$\r\nbuilddir = $\r\n  late\r\n", "late"),
            ("include f\n", "."),
        ] {
            std::fs::write(folder.path().join("f"), text).unwrap();
            assert_eq!(
                build_directory(root, root.join("f"), &Observer::standalone()),
                root.join(dir),
                "{text}"
            );
        }
    }
}
