//! Interned absolute paths. Nothing here touches the disk: `..` is resolved by the text alone, as in OMake.

use std::cmp::Ordering;
use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, OnceLock};

use bstr::BStr;
use parking_lot::RwLock;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Symbol;
use super::sys::{self, SEPARATOR};

/// An absolute, normalised path, as a number.
///
/// Its order is that of first use: use [`PathId::cmp_names`] for anything that is shown or hashed.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PathId(u32);

struct Entry {
    /// A root is its own parent.
    parent: PathId,
    /// For a root, its whole text with the closing separator, such as `/` or `C:\`.
    name: Symbol,
    depth: u32,
    /// Where case is ignored, the first spelling that this run met, which `.omakedb` may have had otherwise.
    spelling: [OnceLock<Symbol>; sys::IGNORES_CASE as usize],
}

/// The parent (none for a root) and the folded name.
type Key = (Option<PathId>, Symbol);
type Lineage = SmallVec<[PathId; 16]>;

static ENTRIES: boxcar::Vec<Entry> = boxcar::Vec::new();
static TABLE: LazyLock<RwLock<FxHashMap<Key, PathId>>> = LazyLock::new(RwLock::default);

fn intern(parent: Option<PathId>, name: Symbol) -> PathId {
    let path = intern_stored(parent, name);
    if sys::IGNORES_CASE
        && let Some(spelling) = path.entry().spelling.first()
    {
        spelling.get_or_init(|| name);
    }
    path
}

fn intern_stored(parent: Option<PathId>, name: Symbol) -> PathId {
    let key = (parent, sys::fold_case(name));
    if let Some(&path) = TABLE.read().get(&key) {
        return path;
    }
    *TABLE.write().entry(key).or_insert_with(|| {
        // The write lock is held, so nobody else pushes.
        let path = PathId(u32::try_from(ENTRIES.count()).expect("memory runs out before paths do"));
        let depth = parent.map_or(0, |parent| parent.entry().depth + 1);
        ENTRIES.push(Entry { parent: parent.unwrap_or(path), name, depth, spelling: Default::default() });
        path
    })
}

impl PathId {
    /// The directory that the process was started in, with symbolic links resolved.
    pub fn current_dir() -> io::Result<Self> {
        Self::from_path(&sys::current_dir()?)
    }

    /// Interns `path`, which if relative is taken from the process's directory.
    pub fn from_path(path: &Path) -> io::Result<Self> {
        let path = std::path::absolute(path)?;
        Self::absolute(&sys::bytes_of(path.as_os_str())).ok_or_else(|| io::ErrorKind::InvalidInput.into())
    }

    /// Interns `text`, if it is an absolute path.
    pub fn absolute(text: &[u8]) -> Option<Self> {
        let (root, rest) = sys::split_root(text, None)?;
        Some(intern(None, root).descend(rest, intern))
    }

    /// The path that `text` names when seen from this directory.
    pub fn join(self, text: impl AsRef<[u8]>) -> Self {
        self.resolve(text.as_ref(), intern)
    }

    /// Like [`Self::join`], for a name from an earlier run, whose case gives way to that of this run.
    pub fn join_stored(self, text: &[u8]) -> Self {
        self.resolve(text, intern_stored)
    }

    fn resolve(self, text: &[u8], intern: impl Fn(Option<Self>, Symbol) -> Self) -> Self {
        match sys::split_root(text, Some(self)) {
            Some((root, rest)) => intern(None, root).descend(rest, intern),
            None => self.descend(text, intern),
        }
    }

    fn descend(self, text: &[u8], intern: impl Fn(Option<Self>, Symbol) -> Self) -> Self {
        text.split(|&byte| sys::is_separator(byte)).fold(self, |path, part| match part {
            b"" | b"." => path,
            b".." => path.dir(),
            name => intern(Some(path), Symbol::new(name)),
        })
    }

    /// The entry `name` of this directory. The name holds no separator and is not `.` or `..`.
    pub fn child(self, name: Symbol) -> Self {
        intern(Some(self), name)
    }

    /// Like [`Self::child`], for a name from an earlier run.
    pub fn child_stored(self, name: Symbol) -> Self {
        intern_stored(Some(self), name)
    }

    /// Like [`Self::child`], if any spelling of that path has been met. It keeps no new name.
    pub fn known_child(self, name: &[u8]) -> Option<Self> {
        let folded = Symbol::existing(&sys::folded(name))?;
        TABLE.read().get(&(Some(self), folded)).copied()
    }

    fn entry(self) -> &'static Entry {
        &ENTRIES[self.index()]
    }

    pub fn parent(self) -> Option<Self> {
        Some(self.dir()).filter(|&parent| parent != self)
    }

    /// The parent, or for a root the root itself.
    pub fn dir(self) -> Self {
        self.entry().parent
    }

    /// The last component. For a root, its whole text.
    pub fn name(self) -> Symbol {
        let entry = self.entry();
        entry.spelling.first().and_then(OnceLock::get).copied().unwrap_or(entry.name)
    }

    /// This path, its parent, and so on up to the root.
    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |path| path.parent())
    }

    /// Whether this is `dir` or lies somewhere below it.
    pub fn is_within(self, dir: Self) -> bool {
        let steps = self.entry().depth.checked_sub(dir.entry().depth);
        steps.is_some_and(|steps| self.ancestors().nth(steps as usize) == Some(dir))
    }

    /// A small, dense number, for tables indexed by path. It differs from run to run.
    pub fn index(self) -> usize {
        self.0 as usize
    }

    /// Appends the absolute path to `out`.
    pub fn write_absolute(self, out: &mut Vec<u8>) {
        let lineage: Lineage = self.ancestors().collect();
        for (position, path) in lineage.iter().rev().enumerate() {
            if position > 1 {
                out.push(SEPARATOR);
            }
            out.extend_from_slice(path.name().bytes());
        }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut out = Vec::with_capacity(96);
        self.write_absolute(&mut out);
        out
    }

    pub fn to_path_buf(self) -> PathBuf {
        sys::os_string(self.to_bytes()).into()
    }

    /// Appends the path as seen from `dir`: relative, unless the two share nothing but the root.
    pub fn write_relative(self, dir: Self, out: &mut Vec<u8>) {
        self.write_from(dir, false, out);
    }

    /// Appends the path as OMake spells it in `dir`: relative within the project at `root`, and absolute outside it.
    /// A script has no project, and spells every path as relative.
    pub fn write_spelled(self, dir: Self, root: Option<Self>, out: &mut Vec<u8>) {
        match root {
            Some(root) if self != dir && !self.is_within(root) => self.write_absolute(out),
            _ => self.write_from(dir, true, out),
        }
    }

    fn write_from(self, dir: Self, through_root: bool, out: &mut Vec<u8>) {
        if self == dir {
            return out.push(b'.');
        }
        let (mut down, mut ups) = (Lineage::new(), 0);
        let (mut here, mut there) = (self, dir);
        while here != there {
            if here.entry().depth == 0 && there.entry().depth == 0 {
                return self.write_absolute(out);
            } else if here.entry().depth >= there.entry().depth {
                down.push(here);
                here = here.dir();
            } else {
                ups += 1;
                there = there.dir();
            }
        }
        if !through_root && ups > 0 && here.parent().is_none() {
            return self.write_absolute(out);
        }
        let parts =
            std::iter::repeat_n(&b".."[..], ups).chain(down.iter().rev().map(|path| path.name().bytes()));
        for (position, part) in parts.enumerate() {
            if position > 0 {
                out.push(SEPARATOR);
            }
            out.extend_from_slice(part);
        }
    }

    pub fn relative_to(self, dir: Self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write_relative(dir, &mut out);
        out
    }

    /// Appends the name under which a project stores this path: relative within `root`, absolute outside it.
    /// `root.join` undoes it, also after the project has moved.
    pub fn write_portable(self, root: Self, out: &mut Vec<u8>) {
        if self.is_within(root) { self.write_relative(root, out) } else { self.write_absolute(out) }
    }

    pub fn portable(self, root: Self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write_portable(root, &mut out);
        out
    }

    /// The path as seen from `dir`, for a message.
    pub fn display_from(self, dir: Self) -> String {
        String::from_utf8_lossy(&self.relative_to(dir)).into_owned()
    }

    /// Alphabetical order, component by component.
    pub fn cmp_names(self, other: Self) -> Ordering {
        if self.parent().is_some() && self.parent() == other.parent() {
            return self.name().bytes().cmp(other.name().bytes());
        }
        let names = |path: Self| {
            let lineage: Lineage = path.ancestors().collect();
            lineage.into_iter().rev().map(|path| path.name().bytes())
        };
        names(self).cmp(names(other))
    }
}

impl fmt::Display for PathId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(BStr::new(&self.to_bytes()), out)
    }
}

impl fmt::Debug for PathId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(BStr::new(&self.to_bytes()), out)
    }
}

#[cfg(test)]
mod tests {
    use super::PathId;

    fn path(text: &str) -> PathId {
        PathId::current_dir().unwrap().join(text)
    }

    fn seen_from(dir: &str, text: &str) -> String {
        path(text).display_from(path(dir)).replace('\\', "/")
    }

    #[test]
    fn spellings_of_one_path_are_equal() {
        assert_eq!(path("/a/b/../c/./d//"), path("/a/c/d"));
        assert_eq!(path("/../a"), path("/a"));
        assert_ne!(path("/a/b"), path("/b/a"));
    }

    #[test]
    fn relative_names_climb_but_not_through_the_root() {
        assert_eq!(seen_from("/p/a", "/p/a"), ".");
        assert_eq!(seen_from("/p/a", "/p/a/b/c"), "b/c");
        assert_eq!(seen_from("/p/a/b", "/p/c"), "../../c");
        assert_eq!(seen_from("/p/a/b", "/p/a"), "..");
        assert!(seen_from("/p/a", "/usr/lib").ends_with("/usr/lib"));
        assert!(!seen_from("/p/a", "/usr/lib").starts_with(".."));
    }

    #[test]
    fn portable_names_survive_a_move_of_the_project() {
        let (old, new) = (path("/p/old"), path("/q/deeper/new"));
        assert_eq!(new.join(old.join("src/a.c").portable(old)), new.join("src/a.c"));
        assert_eq!(new.join(path("/p/other").portable(old)), path("/p/other"));
    }

    #[test]
    fn where_case_is_ignored_a_name_is_spelled_as_this_run_first_has_it() {
        let dir = path("/spellings");
        let (stored, written, later) = (dir.join_stored(b"main.C"), dir.join("Main.c"), dir.join("MAIN.c"));
        assert_eq!([stored == written, later == written], [super::sys::IGNORES_CASE; 2]);
        let shouted = written.name().bytes().to_ascii_uppercase();
        assert_eq!(written.dir().known_child(&shouted) == Some(written), super::sys::IGNORES_CASE);
        assert_eq!(written.display_from(dir), "Main.c");
    }

    #[test]
    fn very_deep_paths_work() {
        let deep = path("/top").join("d/".repeat(20_000));
        assert!(deep.is_within(path("/top")));
        assert_eq!(deep.relative_to(path("/top")).len(), 39_999);
    }
}
