//! Parses the standard library ahead of time, with the crate's own parser, and lists it for embedding.

#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

use std::fmt::Write;
use std::hash::{DefaultHasher, Hasher};
use std::path::{Path, PathBuf};
use std::{env, io};

/// What decides the bytes of an encoded tree or a saved value.
const FORMAT_SOURCES: [&str; 2] = ["grammar", "src/syntax"];

#[allow(dead_code, reason = "the crate uses the rest")]
#[path = "src/leb128.rs"]
mod leb128;

/// The parts of `src/syntax` that turn text into an encoded tree.
#[cfg(feature = "cli")]
#[allow(dead_code, unused_imports, reason = "the crate uses the rest")]
#[path = "src/syntax"]
mod syntax {
    mod bytes;
    mod codec;
    mod encoding;
    mod lines;
    mod lower;
    mod parse;
    mod span;
    mod tree;

    use bytes::Bytes;
    pub use encoding::normalise;
    use parse::MAX_NESTING;
    use span::{Source, Span, SyntaxError};

    struct Summary;

    pub fn encode(text: &[u8]) -> Result<Vec<u8>, String> {
        let mut names = lower::Names::default();
        names.is_library = true;
        let tree = parse::parse(Source(0), text, &mut names).map_err(|error| {
            let line = memchr::memchr_iter(b'\n', &text[..error.span.start as usize]).count() + 1;
            format!("{line}: {}", error.message)
        })?;
        Ok(codec::Writer::default().put(&tree).finish())
    }
}

/// Stands in for the crate's interned names.
mod fs {
    #[derive(Clone, Copy, PartialEq, Eq, Hash)]
    pub struct Symbol(&'static [u8]);

    impl Symbol {
        pub fn new(text: impl AsRef<[u8]>) -> Symbol {
            Symbol(text.as_ref().to_vec().leak())
        }

        pub fn bytes(self) -> &'static [u8] {
            self.0
        }
    }
}

/// The files at or below `path`, sorted.
fn files(path: &Path) -> io::Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut found = Vec::new();
    for entry in path.read_dir()? {
        found.extend(files(&entry?.path())?);
    }
    found.sort();
    Ok(found)
}

/// Writes `library.rs`: an array of each module's name, text and encoded tree.
#[cfg(feature = "cli")]
fn embed_library(out: &Path) -> Result<(), Box<dyn std::error::Error>> {
    let mut table = String::from("[\n");
    let modules = files(Path::new("stdlib"))?
        .into_iter()
        .filter(|path| path.extension().is_some_and(|suffix| suffix == "om"));
    for (index, path) in modules.enumerate() {
        let text = syntax::normalise(std::fs::read(&path)?);
        let tree = syntax::encode(&text).map_err(|error| format!("{}:{error}", path.display()))?;
        std::fs::write(out.join(format!("{index}.text")), text)?;
        std::fs::write(out.join(format!("{index}.tree")), tree)?;
        let name = path.strip_prefix("stdlib")?.to_string_lossy().replace('\\', "/");
        writeln!(
            table,
            r#"Module {{ name: {name:?}, text: include_bytes!("{index}.text"), tree: include_bytes!("{index}.tree") }},"#
        )?;
    }
    Ok(std::fs::write(out.join("library.rs"), table + "]")?)
}

/// Changes whenever saved trees and values may no longer be read the way they were written.
fn format_version() -> io::Result<u64> {
    let mut hasher = DefaultHasher::new();
    for source in FORMAT_SOURCES {
        for path in files(Path::new(source))? {
            hasher.write(&std::fs::read(path)?);
        }
    }
    Ok(hasher.finish())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for path in FORMAT_SOURCES.into_iter().chain(["stdlib"]) {
        println!("cargo::rerun-if-changed={path}");
    }
    println!("cargo::rustc-env=OMK_TREE_FORMAT={:016x}", format_version()?);
    #[cfg(feature = "cli")]
    embed_library(Path::new(&env::var("OUT_DIR")?))?;
    Ok(())
}
