//! The compiled modules that a compile read, as its own output lists them.
//!
//! A scanner finds the modules that a source names. The compiler also follows aliases, and looks in directories
//! that only a flag mentions.

use rustc_hash::FxHashSet;

use super::LoadPath;
use super::marshal::description;
use crate::exec::Cancel;
use crate::fs::{PathId, Symbol, sys};
use crate::tools::invocation::{Model, Prescan, Run};
use crate::tools::{Evidence, Word, starts_among, with_extension};

pub struct Imports {
    /// The `.cmi`, `.cmo` or `.cmx` that the command writes.
    pub unit: PathId,
    pub source: Option<PathId>,
    pub interface: Option<PathId>,
    pub opened: Vec<Word>,
    pub(super) load_path: LoadPath,
    pub written: Vec<PathId>,
}

struct Import {
    /// Such as `Foo.cmi`.
    file: Word,
    /// It has a checksum, so the file was read: by this compile, or by one that it builds on.
    checked: bool,
}

fn imports_of(file: PathId) -> Option<Vec<Import>> {
    let bytes = std::fs::read(file.to_path_buf()).ok()?;
    let (kind, values) = description(&bytes)?;
    let pair = |value| match values.fields(value) {
        &[name, checksum] => Some((values.text(name)?, !values.fields(checksum).is_empty())),
        _ => None,
    };
    let top = [values.top()];
    let candidates = if kind == b'I' { &top[..] } else { values.fields(top[0]) };
    // A `.cmx` lists interfaces and then implementations; the others only interfaces.
    let lists = candidates.iter().filter_map(|&field| values.list(field, pair));
    let extensions: &[&[u8]] = if kind == b'Y' { &[b".cmi", b".cmx"] } else { &[b".cmi"] };
    let mut imports = Vec::new();
    for (list, extension) in lists.zip(extensions) {
        imports.extend(
            list.into_iter().map(|(name, checked)| Import { file: [name, extension].concat(), checked }),
        );
    }
    (!imports.is_empty()).then_some(imports)
}

/// The two names under which the file of a module may be kept, the usual one first.
pub fn spellings(file: &[u8]) -> [Symbol; 2] {
    // Since OCaml 5.3 the first letter may have an accent. Any other bytes are left alone.
    let (first, length) = bstr::decode_utf8(file);
    let Some(first) = first else { return [Symbol::new(file); 2] };
    let spellings = [first.to_lowercase().to_string(), first.to_uppercase().to_string()];
    spellings.map(|letter| Symbol::new([letter.as_bytes(), &file[length..]].concat()))
}

/// For `Stdlib__List.cmi`, the `list.cmi` that would be taken for `List` if it were anywhere on the load path.
pub fn shadowing_file(file: &[u8]) -> Option<Word> {
    let name = file.strip_prefix(b"Stdlib__").or_else(|| file.strip_prefix(b"stdlib__"))?;
    name.ends_with(b".cmi").then(|| spellings(name)[0].bytes().to_vec())
}

/// Whether this build is likely to compile `place`, when seen from `cwd`. The scanner then decides if it counts: were
/// its absence followed, a compile that ran just before it was made would run again.
pub fn is_built_here(place: PathId, cwd: PathId) -> bool {
    let exists = |path: PathId| sys::stamp(path).kind.exists();
    (place.dir() == cwd || exists(place.dir().join("OMakefile")))
        && [".ml", ".mli", ".mll", ".mly"].iter().any(|extension| exists(with_extension(place, extension)))
}

impl Imports {
    /// Finds a module's file unless it is an installed one, and adds the directories before it to `passed`.
    fn resolve(&self, file: &[u8], passed: &mut Vec<PathId>) -> Option<PathId> {
        if starts_among(file, "Stdlib__ Stdlib.cm Camlinternal") {
            return None;
        }
        let names = spellings(file);
        for dir in &self.load_path.0 {
            let places = names.map(|name| dir.path.child(name));
            if let Some(found) = places.into_iter().find(|&place| sys::stamp(place).kind.is_file()) {
                return Some(found).filter(|found| !dir.installed && !self.written.contains(found));
            }
            passed.push(places[0]);
        }
        None
    }

    /// Every capitalised word of the source, and the unit's own name.
    fn possible_modules(&self) -> Option<Vec<Word>> {
        let text = [std::fs::read(self.source?.to_path_buf()).ok()?, self.opened.join(&b' ')].join(&b' ');
        let words =
            text.split(|&byte| byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b"_'".contains(&byte));
        let own = crate::tools::split_extension(self.unit.name().bytes()).0;
        let names =
            words.filter(|word| bstr::decode_utf8(word).0.is_some_and(char::is_uppercase)).chain([own]);
        Some(names.collect::<FxHashSet<_>>().into_iter().map(<[u8]>::to_vec).collect())
    }
}

impl Model for Imports {
    fn collect(&self, run: &Run<'_>, evidence: &mut Evidence) -> Option<()> {
        let known: FxHashSet<Symbol> =
            run.declared.iter().chain(&self.written).map(|path| path.name()).collect();
        let mut named = None;
        for Import { file, checked } in imports_of(self.unit)? {
            if let Some(rival) = shadowing_file(&file) {
                let named = named.get_or_insert_with(|| self.possible_modules().unwrap_or_default());
                if named
                    .iter()
                    .any(|name| file["Stdlib__".len()..file.len() - ".cmi".len()].eq_ignore_ascii_case(name))
                {
                    let places =
                        self.load_path.0.iter().filter(|dir| !dir.installed).map(|dir| dir.path.join(&rival));
                    evidence.absent.extend(places.filter(|&place| {
                        !sys::stamp(place).kind.exists() && !is_built_here(place, self.unit.dir())
                    }));
                }
            }
            if !checked || spellings(&file).iter().any(|name| known.contains(name)) {
                continue;
            }
            let mut passed = Vec::new();
            if let Some(found) = self.resolve(&file, &mut passed) {
                evidence.read.push(found);
                evidence.absent.extend(passed);
            }
        }
        Some(())
    }

    fn prescan(&self, _: &FxHashSet<PathId>, _: &Cancel) -> Option<Prescan> {
        let is_native = self.unit.name().bytes().ends_with(b".cmx");
        let extensions: &[&[u8]] = if is_native { &[b".cmi", b".cmx"] } else { &[b".cmi"] };
        let files_of =
            |name: &[u8]| extensions.iter().map(|extension| [name, extension].concat()).collect::<Vec<_>>();
        let mut waiting: Vec<Word> =
            self.possible_modules()?.iter().flat_map(|name| files_of(name)).collect();
        let (mut seen, mut files) = (FxHashSet::default(), Vec::from_iter(self.interface));
        while let Some(file) = waiting.pop() {
            let Some(found) =
                seen.insert(file.clone()).then(|| self.resolve(&file, &mut Vec::new())).flatten()
            else {
                continue;
            };
            files.push(found);
            for import in imports_of(found).unwrap_or_default() {
                waiting.extend(files_of(crate::tools::split_extension(&import.file).0));
            }
        }
        Some(Prescan::AtMost(files))
    }
}
