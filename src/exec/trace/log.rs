//! What each path was before the commands first touched it, and what they did to it.
//!
//! A tracer sees a call before it happens and never its result, so the log walks each path as the kernel will.
//! Names stay plain bytes until the end, since interning would keep every temporary one for ever.

use std::fs::{Metadata, Permissions};
use std::path::PathBuf;
use std::time::SystemTime;

use bstr::ByteSlice;
use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::{Accesses, Incident, Listed, Use};
use crate::exec::Family;
use crate::fs::{PathId, bytes_of, os_string};

/// The kernel's limit on the links in one path.
const MOST_LINKS: usize = 40;

#[derive(Clone, PartialEq)]
enum State {
    Missing,
    File {
        size: u64,
        modified: Option<SystemTime>,
        permissions: Permissions,
    },
    Directory,
    Link(Vec<u8>),
    /// A device, pipe or socket.
    Special,
}

struct Node {
    before: State,
    /// It was asked about, or is a link that was passed, before the commands replaced it.
    looked_at: bool,
    /// Its content was read or kept, before the commands replaced it.
    read: bool,
    /// It may be other than `before` by now.
    touched: bool,
    /// Nothing of `before` is left.
    replaced: bool,
}

#[derive(Default)]
pub struct Log {
    nodes: IndexMap<Vec<u8>, Node, FxBuildHasher>,
    listed: Vec<Listed>,
    load_path: Vec<PathId>,
    listings_seen: FxHashSet<(PathId, u32)>,
    climbed: FxHashSet<(Vec<u8>, Vec<u8>)>,
    pub incidents: Vec<Incident>,
}

fn path_of(text: &[u8]) -> PathBuf {
    os_string(text.to_vec()).into()
}

fn parent_of(path: &[u8]) -> &[u8] {
    &path[..path.rfind_byte(b'/').unwrap_or(0)]
}

fn state_of(path: &[u8]) -> State {
    let path = path_of(path);
    let describe = |metadata: Metadata| {
        if metadata.is_dir() {
            State::Directory
        } else if metadata.is_symlink() {
            path.read_link().map_or(State::Missing, |target| State::Link(bytes_of(target.as_os_str()).into()))
        } else if metadata.is_file() {
            let (size, modified) = (metadata.len(), metadata.modified().ok());
            State::File { size, modified, permissions: metadata.permissions() }
        } else {
            State::Special
        }
    };
    path.symlink_metadata().map_or(State::Missing, describe)
}

fn names_in(dir: &[u8]) -> Vec<Vec<u8>> {
    let entries = path_of(if dir.is_empty() { b"/" } else { dir }).read_dir().into_iter().flatten().flatten();
    entries.map(|entry| bytes_of(&entry.file_name()).into()).collect()
}

/// Whether `path` shows the kernel's state, and is no file.
fn is_virtual(path: &[u8]) -> bool {
    path == b"/proc" || path == b"/sys" || path.starts_with(b"/dev/") && !path.starts_with(b"/dev/shm")
}

impl Log {
    fn node(&mut self, path: &[u8]) -> &mut Node {
        let index = self.nodes.get_index_of(path).unwrap_or_else(|| {
            // Whatever lies in a directory that the commands made is theirs too.
            let own = self.nodes.get(parent_of(path)).is_some_and(|parent| parent.replaced);
            let before = if own { State::Missing } else { state_of(path) };
            let node = Node { before, looked_at: false, read: false, touched: own, replaced: own };
            self.nodes.insert_full(path.to_vec(), node).0
        });
        &mut self.nodes[index]
    }

    fn state_now(&mut self, path: &[u8]) -> State {
        let node = self.node(path);
        if node.touched { state_of(path) } else { node.before.clone() }
    }

    /// The absolute `path` without links and dots, where the root is empty. The links on the way are noted.
    fn resolve(&mut self, path: &[u8], follows_last: bool) -> Option<Vec<u8>> {
        let mut resolved = Vec::with_capacity(path.len());
        let (mut rest, mut at, mut links) = (path.to_vec(), 0, 0);
        let mut left = Vec::new();
        while at < rest.len() {
            let end = rest[at..].find_byte(b'/').map_or(rest.len(), |length| at + length);
            let name = &rest[std::mem::replace(&mut at, end + 1)..end];
            if name.is_empty() || name == b"." {
                continue;
            }
            let parent = resolved.len();
            if name == b".." {
                left.push(resolved.clone());
                resolved.truncate(parent_of(&resolved).len());
                continue;
            }
            resolved.push(b'/');
            resolved.extend_from_slice(name);
            if is_virtual(&resolved) {
                return None;
            }
            if end == rest.len() && !follows_last {
                break;
            }
            match self.state_now(&resolved) {
                State::Directory => {}
                State::Link(target) if links < MOST_LINKS => {
                    let node = self.node(&resolved);
                    node.looked_at |= !node.replaced;
                    resolved.truncate(if target.starts_with(b"/") { 0 } else { parent });
                    (rest, at, links) = ([&target, &rest[end..]].concat(), 0, links + 1);
                }
                // The kernel stops here. The whole name says best what was missed, if it can be spelled.
                _ if rest[end..].split_str("/").any(|name| name == b"..") => break,
                _ => {}
            }
        }
        left.retain(|dir| {
            !resolved.strip_prefix(&dir[..]).is_some_and(|below| below.is_empty() || below[0] == b'/')
        });
        self.climbed.extend(left.into_iter().map(|dir| (dir, resolved.clone())));
        Some(resolved)
    }

    /// Returns the path that is meant, unless it is no file's.
    pub fn note(&mut self, path: &[u8], usage: Use) -> Option<Vec<u8>> {
        let follows = !matches!(usage, Use::LookAtLink | Use::Create | Use::Replace);
        let path = self.resolve(path, follows).filter(|path| !path.is_empty())?;
        let node = self.node(&path);
        let is_new = node.before == State::Missing;
        if !node.replaced {
            node.looked_at = true;
            node.read |= matches!(usage, Use::Read | Use::Update);
        }
        match usage {
            Use::Look | Use::LookAtLink | Use::Read => {}
            Use::Adjust => node.touched = true,
            Use::Update | Use::Create => {
                node.touched = true;
                node.replaced |= is_new;
            }
            Use::Overwrite | Use::Replace => {
                node.touched = true;
                // Removing a directory fails unless it is empty, and what was in it has been noted by then.
                node.replaced |= node.before != State::Directory;
            }
        }
        Some(path)
    }

    pub fn note_tree(&mut self, top: &[u8], usage: Use) {
        let mut waiting = vec![top.to_vec()];
        while let Some(path) = waiting.pop() {
            if state_of(&path) == State::Directory {
                if usage == Use::Read {
                    self.note_listing(&path, 0, Vec::new);
                }
                waiting.extend(names_in(&path).iter().map(|name| [&path, &b"/"[..], name].concat()));
            }
            self.note(&path, usage);
        }
    }

    pub fn note_rename(&mut self, from: &[u8], to: &[u8]) {
        self.note_tree(from, Use::Read);
        self.note_tree(from, Use::Replace);
        if let Some(to) = self.note(to, Use::Replace) {
            self.node(&to).replaced = true;
        }
    }

    /// Whether this is the first time that the file at the resolved `path` is read.
    pub fn is_unread(&mut self, path: &[u8]) -> bool {
        let node = self.node(path);
        !node.read || node.touched
    }

    pub fn note_listing(&mut self, dir: &[u8], process: u32, program: impl FnOnce() -> Vec<u8>) {
        let Some(text) = self.resolve(dir, true) else { return };
        if !text.is_empty() && self.node(&text).replaced {
            return;
        }
        let Some(dir) = PathId::absolute(&[&text[..], b"/"].concat()) else { return };
        if !self.listings_seen.insert((dir, process)) {
            return;
        }
        // These list their whole load path as they start, which would double their cost if we did too.
        if Family::of(&program()).is_ocaml() && !text.ends_with(b".conf.d") {
            self.load_path.push(dir);
        } else {
            self.listed.push(Listed { dir, names: names_in(&text), process });
        }
    }

    pub fn note_incident(&mut self, incident: Incident) {
        if !self.incidents.contains(&incident) {
            self.incidents.push(incident);
        }
    }

    pub fn places_of(&mut self, path: &[u8]) -> Vec<Vec<u8>> {
        let Some(entry) = self.resolve(path, false) else { return Vec::new() };
        let node = self.node(&entry);
        let is_old_link = matches!(node.before, State::Link(_)) && !node.replaced;
        let behind = if is_old_link { self.resolve(path, true) } else { None };
        [entry].into_iter().chain(behind).collect()
    }

    pub fn accesses(&self) -> Accesses {
        let mut accesses = Accesses {
            incidents: self.incidents.clone(),
            load_path: self.load_path.clone(),
            ..Accesses::default()
        };
        let busy_dirs: FxHashSet<&[u8]> =
            self.nodes.iter().filter(|(_, node)| node.touched).map(|(path, _)| parent_of(path)).collect();
        for (text, node) in &self.nodes {
            let now = if node.touched { state_of(text) } else { node.before.clone() };
            let is_temporary = node.touched && node.before == State::Missing && now == State::Missing;
            // That a directory is there to write into says nothing of the result.
            let is_busy = now == State::Directory && !node.replaced && busy_dirs.contains(&text[..]);
            if is_temporary || is_busy || node.before == State::Special || !node.looked_at && !node.touched {
                continue;
            }
            if let Some(path) = PathId::absolute(text) {
                node.report(path, &now, &mut accesses);
            }
        }
        for listed in &self.listed {
            let mut listed = listed.clone();
            let dir = listed.dir.to_bytes();
            let is_own = |name: &[u8]| {
                let node = self.nodes.get(&[&dir, &b"/"[..], name].concat());
                node.is_some_and(|node| node.replaced && node.before == State::Missing)
            };
            listed.names.retain(|name| !is_own(name));
            listed.names.sort_unstable();
            accesses.listed.push(listed);
        }
        for (dir, end) in &self.climbed {
            let is_input = |path: &Vec<u8>| self.nodes.get(path).is_none_or(|node| !node.touched);
            if is_input(end) && self.nodes.get(dir).is_some_and(|node| !node.replaced) {
                accesses.climbed.extend(PathId::absolute(dir));
            }
        }
        accesses
    }
}

impl Node {
    fn report(&self, path: PathId, now: &State, accesses: &mut Accesses) {
        if self.replaced || *now != self.before {
            accesses.written.push(path);
            let same_bytes = match (&self.before, now) {
                (State::File { size, modified, .. }, State::File { size: later, modified: then, .. }) => {
                    !self.replaced && (size, modified) == (later, then)
                }
                _ => false,
            };
            if !same_bytes {
                if self.read && matches!(self.before, State::File { .. }) {
                    accesses.updated.push(path);
                }
                return;
            }
        }
        match &self.before {
            State::Missing => accesses.absent.push(path),
            State::File { .. } if self.read => accesses.read.push(path),
            State::File { .. } => accesses.examined.push(path),
            State::Directory => accesses.directories.push(path),
            State::Link(target) => accesses.links.push((path, target.clone())),
            State::Special => {}
        }
    }
}
