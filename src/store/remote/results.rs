//! Reads what an action wrote and printed. Whatever a reply lists beyond the rule's outputs is ignored.

use std::collections::BTreeMap;

use prost::Message;
use tonic::Status;

use super::server::Session;
use super::{api, blob_of};
use crate::fs::Stdio;
use crate::store::{Blob, Item, Node};

/// Files up to this size are fetched together.
const SMALL: u64 = 256 << 10;
const MOST_SMALL: u64 = 32 << 20;

/// A tree whose directories are shared can stand for more files than any disk holds.
const MOST_ITEMS: usize = 1_000_000;

fn mode_of(properties: Option<&api::NodeProperties>, executable: bool) -> u32 {
    let usual = if executable { 0o755 } else { 0o644 };
    properties.and_then(|properties| properties.unix_mode.as_ref()).map_or(usual, |mode| mode.value & 0o777)
}

fn malformed() -> Status {
    Status::data_loss("an output directory is malformed")
}

/// The items of the directory that is output number `output`.
fn unfold(tree: &api::Tree, output: usize, items: &mut Vec<Item>) -> Result<(), Status> {
    let mut children = BTreeMap::new();
    for child in &tree.children {
        children.insert(Blob::of(child), api::Directory::decode(&child[..]).map_err(|_| malformed())?);
    }
    let mut waiting = vec![(Vec::new(), tree.root.as_ref().ok_or_else(malformed)?)];
    while let Some((path, directory)) = waiting.pop() {
        let below = |name: &str| match (name.is_empty() || name.contains('/'), path.is_empty()) {
            (true, _) => Err(malformed()),
            (_, true) => Ok(name.as_bytes().to_vec()),
            (_, false) => Ok([&path[..], b"/", name.as_bytes()].concat()),
        };
        let mode = mode_of(directory.node_properties.as_ref(), true);
        items.push(Item { output, inner: path.clone(), node: Node::Directory { mode } });
        for file in &directory.files {
            let (mode, blob) =
                (mode_of(file.node_properties.as_ref(), file.is_executable), blob_of(file.digest.as_ref())?);
            items.push(Item { output, inner: below(&file.name)?, node: Node::LargeFile { mode, blob } });
        }
        for link in &directory.symlinks {
            items.push(Item {
                output,
                inner: below(&link.name)?,
                node: Node::Link { target: link.target.clone().into() },
            });
        }
        for child in &directory.directories {
            waiting.push((
                below(&child.name)?,
                children.get(&blob_of(child.digest.as_ref())?).ok_or_else(malformed)?,
            ));
        }
        if items.len() + waiting.len() > MOST_ITEMS {
            return Err(malformed());
        }
    }
    Ok(())
}

impl Session<'_> {
    /// Both streams, or `None` if they have been evicted.
    pub async fn printed(self, result: &api::ActionResult) -> Result<Option<Vec<(Stdio, Vec<u8>)>>, Status> {
        let mut printed = Vec::new();
        let streams = [
            (Stdio::Out, &result.stdout_digest, &result.stdout_raw),
            (Stdio::Err, &result.stderr_digest, &result.stderr_raw),
        ];
        for (stream, digest, inline) in streams {
            let text = match digest.as_ref().filter(|digest| digest.size_bytes != 0) {
                Some(digest) => self.download_one(blob_of(Some(digest))?, inline.clone()).await?,
                None => Some(inline.clone()),
            };
            let Some(text) = text else { return Ok(None) };
            printed.extend(Some((stream, text)).filter(|(_, text)| !text.is_empty()));
        }
        Ok(Some(printed))
    }

    /// The items of the outputs called `names`, with the small files downloaded. `None` if some have been evicted.
    pub async fn items(
        self,
        result: &api::ActionResult,
        names: &[String],
    ) -> Result<Option<Vec<Item>>, Status> {
        let mut items = Vec::new();
        for (output, name) in names.iter().enumerate() {
            let top = |node| Item { output, inner: Vec::new(), node };
            if let Some(file) = result.output_files.iter().find(|file| file.path == *name) {
                let mode = mode_of(file.node_properties.as_ref(), file.is_executable);
                items.push(top(Node::LargeFile { mode, blob: blob_of(file.digest.as_ref())? }));
            } else if let Some(link) = result.output_symlinks.iter().find(|link| link.path == *name) {
                items.push(top(Node::Link { target: link.target.clone().into() }));
            } else if let Some(directory) =
                result.output_directories.iter().find(|directory| directory.path == *name)
            {
                let Some(tree) =
                    self.download_one(blob_of(directory.tree_digest.as_ref())?, Vec::new()).await?
                else {
                    return Ok(None);
                };
                unfold(&Message::decode(&tree[..]).map_err(|_| malformed())?, output, &mut items)?;
            }
        }
        Ok(self.fill_small_files(&mut items).await?.then_some(items))
    }

    async fn fill_small_files(self, items: &mut [Item]) -> Result<bool, Status> {
        let (mut small, mut total) = (Vec::new(), 0);
        for item in items.iter() {
            if let Node::LargeFile { blob, .. } = item.node
                && blob.size <= SMALL
                && total < MOST_SMALL
            {
                small.push(blob);
                total += blob.size;
            }
        }
        let Some(contents) = self.download(&small, BTreeMap::new()).await? else { return Ok(false) };
        for item in items {
            if let Node::LargeFile { mode, blob } = item.node
                && let Some(bytes) = contents.get(&blob)
            {
                item.node = Node::File { mode, bytes: bytes.clone() };
            }
        }
        Ok(true)
    }
}
