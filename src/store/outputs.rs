//! Reads a rule's outputs into items, and puts items back in their place.

use std::fs::{File, Metadata};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use super::key::KeyBuilder;
use super::path_search::{Findings, PathSearch};
use super::temporary::Temporary;
use super::{Blob, Item, Key, Node};
use crate::fs::{PathId, bytes_of, os_string};
use crate::os::artifact;

/// Larger files are blobs, which are shared between results and can be reflinked.
const LARGEST_INLINE: u64 = 128 << 10;

/// No record is so large that reading it whole hurts.
const MOST_INLINE: u64 = 2 << 20;

/// Outputs as they are on disk.
pub struct Snapshot<'a> {
    pub items: Vec<Item>,
    pub findings: Findings,
    /// The earliest change time of a link, or of anything in a directory.
    pub oldest_within: i64,
    search: &'a PathSearch,
    inline: u64,
}

impl<'a> Snapshot<'a> {
    /// Outputs that do not exist are left out. A device or a pipe is an error.
    pub fn take(outputs: &[PathId], search: &'a PathSearch) -> io::Result<Self> {
        let mut snapshot = Self {
            items: Vec::new(),
            findings: Findings::default(),
            oldest_within: i64::MAX,
            search,
            inline: 0,
        };
        for (output, path) in outputs.iter().enumerate() {
            snapshot.inline = 0;
            match snapshot.add_tree(output, path.to_path_buf()) {
                Err(error) if error.kind() == io::ErrorKind::NotFound && !snapshot.has(output) => {}
                other => other?,
            }
        }
        Ok(snapshot)
    }

    pub fn has(&self, output: usize) -> bool {
        self.items.iter().any(|item| item.output == output)
    }

    fn add_tree(&mut self, output: usize, top: PathBuf) -> io::Result<()> {
        let mut waiting = vec![(top, Vec::new())];
        while let Some((path, inner)) = waiting.pop() {
            let metadata = path.symlink_metadata()?;
            if !inner.is_empty() || metadata.is_symlink() {
                self.oldest_within = self.oldest_within.min(artifact::changed_at(&metadata));
            }
            if metadata.is_dir() {
                let mut names =
                    path.read_dir()?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
                names.sort_unstable();
                let separator: &[u8] = if inner.is_empty() { b"" } else { b"/" };
                let child = |name| (path.join(name), [&inner, separator, &bytes_of(name)].concat());
                waiting.extend(names.iter().rev().map(|name| child(name.as_os_str())));
            }
            let node = self.read_node(&path, &metadata)?;
            self.items.push(Item { output, inner, node });
        }
        Ok(())
    }

    fn read_node(&mut self, path: &Path, metadata: &Metadata) -> io::Result<Node> {
        let (mode, search, mut is_first) = (artifact::mode_of(metadata), self.search, true);
        let mut inspect =
            |bytes: &[u8]| search.inspect(bytes, std::mem::take(&mut is_first), &mut self.findings);
        if metadata.is_dir() {
            Ok(Node::Directory { mode })
        } else if metadata.is_symlink() {
            let target = bytes_of(path.read_link()?.as_os_str()).into_owned();
            inspect(&target);
            Ok(Node::Link { target })
        } else if !metadata.is_file() {
            Err(io::ErrorKind::Unsupported.into())
        } else if metadata.len() > LARGEST_INLINE || self.inline > MOST_INLINE {
            Ok(Node::LargeFile { mode, blob: Blob::of_file_with(path, search.overlap(), inspect)? })
        } else {
            let mut bytes = vec![0; metadata.len() as usize];
            File::open(path)?.read_exact(&mut bytes)?;
            inspect(&bytes);
            self.inline += metadata.len();
            Ok(Node::File { mode, bytes })
        }
    }
}

/// Identifies what the output number `output`, called `name`, holds among `items`.
pub fn fingerprint(name: &[u8], items: &[Item], output: usize) -> Key {
    let mut key = KeyBuilder::new("tree");
    key.bytes(name);
    for item in items.iter().filter(|item| item.output == output) {
        key.bytes(&item.inner);
        match &item.node {
            Node::File { mode, bytes } => key.number(0).number(*mode as usize).bytes(bytes),
            Node::LargeFile { mode, blob } => key.number(1).number(*mode as usize).bytes(blob.hash.0),
            Node::Link { target } => key.number(2).bytes(target),
            Node::Directory { mode } => key.number(3).number(*mode as usize),
        };
    }
    key.finish()
}

/// The items with the modes that their programs would give them under `umask`.
pub fn under_umask(items: &[Item], umask: u32) -> Vec<Item> {
    let mut items = items.to_vec();
    for item in &mut items {
        if let Node::File { mode, .. } | Node::LargeFile { mode, .. } | Node::Directory { mode } =
            &mut item.node
        {
            *mode = mode_under(*mode, umask);
        }
    }
    items
}

pub fn fit_umask(items: &[Item], umask: u32) -> bool {
    items.iter().all(|item| match item.node {
        Node::File { mode, .. } | Node::LargeFile { mode, .. } | Node::Directory { mode } => {
            mode == mode_under(mode, umask)
        }
        Node::Link { .. } => true,
    })
}

fn mode_under(mode: u32, umask: u32) -> u32 {
    (if mode & 0o100 == 0 { 0o666 } else { 0o777 }) & !umask
}

/// Where `item` lies when its output is at `top`.
pub fn place_of(item: &Item, top: &Path) -> PathBuf {
    let parts = item.inner.split(|&byte| byte == b'/').filter(|part| !part.is_empty());
    parts.fold(top.to_owned(), |path, part| path.join(os_string(part.to_vec())))
}

/// Whether each item lies in one of `count` outputs, directly under a directory that an earlier item made.
/// So none can climb out, or write through a link.
fn stay_inside(items: &[Item], count: usize) -> bool {
    let plain = |name: &[u8]| {
        let name = os_string(name.to_vec());
        Path::new(&name).file_name() == Some(&name)
    };
    let mut directories = FxHashSet::default();
    items.iter().all(|item| {
        let (parent, name) = match item.inner.iter().rposition(|&byte| byte == b'/') {
            Some(slash) => (&item.inner[..slash], &item.inner[slash + 1..]),
            None => (&[][..], &item.inner[..]),
        };
        let inside = item.inner.is_empty() || plain(name) && directories.contains(&(item.output, parent));
        if matches!(item.node, Node::Directory { .. }) {
            directories.insert((item.output, &item.inner[..]));
        }
        inside && item.output < count
    })
}

/// Outputs that are complete and checked, each beside its place.
pub struct Staged(Vec<(PathId, Temporary)>);

impl Staged {
    /// `fetch` creates a file with a blob's bytes, and says whether it did and they are right.
    pub fn new(items: &[Item], outputs: &[PathId], fetch: impl Fn(Blob, &Path) -> bool) -> io::Result<Self> {
        if !stay_inside(items, outputs.len()) {
            return Err(io::Error::other("it names files that are not the rule's outputs"));
        }
        let mut tops: Vec<Option<Temporary>> = outputs.iter().map(|_| None).collect();
        let mut directories = Vec::new();
        for item in items {
            let output = outputs[item.output];
            let top = tops[item.output].get_or_insert_with(|| Temporary::beside(&output.to_path_buf()));
            let path = place_of(item, top.path());
            if let Err(error) = create(&path, &item.node, &fetch) {
                let parent = output.dir().to_path_buf();
                if parent.exists() {
                    return Err(error);
                }
                std::fs::create_dir_all(parent)?;
                create(&path, &item.node, &fetch)?;
            }
            if let Node::Directory { mode } = item.node {
                directories.push((path, mode));
            }
        }
        directories.iter().rev().try_for_each(|(path, mode)| artifact::set_mode(path, *mode))?;
        Ok(Self(outputs.iter().zip(tops).filter_map(|(&output, top)| Some((output, top?))).collect()))
    }

    /// Renames each output into place, so a program that is running from the old file goes on. A directory that is
    /// in the way is removed: the caller has made sure that nothing in it is lost. Returns what was written.
    pub fn commit(self) -> io::Result<Vec<PathId>> {
        let commit_one = |(output, mut staged): (PathId, Temporary)| {
            let path = output.to_path_buf();
            // Renaming over a file makes ext4 write the new one out at once, which takes longer than all the rest.
            let _ = std::fs::remove_file(&path);
            if staged.rename_to(&path).is_err() {
                // A directory, or a program that Windows is running, cannot be replaced but can be moved away.
                std::fs::rename(&path, Temporary::beside(&path).path())?;
                staged.rename_to(&path)?;
            }
            Ok(output)
        };
        self.0.into_iter().map(commit_one).collect()
    }
}

/// Fails if `path` exists.
fn create(path: &Path, node: &Node, fetch: impl Fn(Blob, &Path) -> bool) -> io::Result<()> {
    match node {
        Node::File { mode, bytes } => {
            File::create_new(path)?.write_all(bytes)?;
            artifact::set_mode(path, *mode)
        }
        Node::LargeFile { mode, blob } if path.symlink_metadata().is_err() && fetch(*blob, path) => {
            artifact::set_mode(path, *mode)
        }
        Node::LargeFile { .. } => Err(io::Error::other("a file is missing or damaged")),
        Node::Link { target } => artifact::symlink(Path::new(&os_string(target.clone())), path),
        Node::Directory { .. } => std::fs::create_dir(path),
    }
}

#[cfg(test)]
mod tests {
    use super::{Item, Node, stay_inside};

    fn item(output: usize, inner: &str, node: &Node) -> Item {
        Item { output, inner: inner.into(), node: node.clone() }
    }

    #[test]
    fn items_cannot_leave_their_output() {
        let (dir, file) = (Node::Directory { mode: 0o755 }, Node::File { mode: 0o644, bytes: Vec::new() });
        let link = Node::Link { target: b"/etc".to_vec() };
        let within =
            |inner| stay_inside(&[item(0, "", &dir), item(0, "sub", &dir), item(0, inner, &file)], 1);
        assert!(within("a") && within("sub/a"));
        for bad in ["..", "../a", "sub/..", "sub/../../a", "sub/", ".", "other/a", "sub//a", "/etc/a"] {
            assert!(!within(bad), "{bad}");
        }
        assert!(!stay_inside(&[item(1, "", &file)], 1));
        assert!(!stay_inside(&[item(0, "", &link), item(0, "passwd", &file)], 1));
        assert!(!stay_inside(&[item(0, "", &dir), item(0, "l", &link), item(0, "l/passwd", &file)], 1));
    }
}
