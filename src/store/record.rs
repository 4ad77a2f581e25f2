//! The records of the store and their bytes, format version 1.
//!
//! A number is an unsigned LEB128; a string is its length and its bytes; a list is its length and its items.
//!
//! ```text
//! record = "omk" version:u8 checksum:u128le keep body       checksum: XXH3-128 of the key and all that follows
//! keep   = 0 | 1 seconds | 2                                while there is room | for a time | forever
//! body   = 0 list(path)                                     files that the job asks for next
//!        | 1 list(list(path) list(path))                    lists of files read and places found empty
//!        | 2 result
//!        | 3 list(list(path) list(path) list(aspect path))  the same lists, with links, listings and the location
//!        | 4 umask result                                   a result whose modes hold under that umask only
//!        | 5 list(kind string mark)                         a summary, to explain a miss
//! result = list(item) list(stream string) value micros      stream is 0 (output) or 1 (error)
//! item   = output inner:string node                         output: an index into the rule's outputs
//! node   = 0 mode string | 1 mode size sha256 | 2 target:string | 3 mode     file, large file, link, directory
//! value  = 0 | 1 string
//! ```

use std::time::Duration;

use xxhash_rust::xxh3::Xxh3Default;

use super::miss::Part;
use super::{Blob, Keep, Key};
use crate::evidence::Aspect;
use crate::fs::Stdio;
use crate::leb128;

pub const VERSION: u8 = 1;
const MAGIC: [u8; 4] = [b'o', b'm', b'k', VERSION];
const HEADER_LENGTH: usize = MAGIC.len() + 16;

#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    pub keep: Keep,
    pub body: Body,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Needs(Vec<Vec<u8>>),
    /// The latest comes first.
    Lists(Vec<ReadList>),
    Result(Entry),
    Summary(Vec<Part>),
}

/// What one run turned out to depend on, as sorted portable paths.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ReadList {
    pub read: Vec<Vec<u8>>,
    pub absent: Vec<Vec<u8>>,
    pub facts: Vec<(Aspect, Vec<u8>)>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    /// A directory comes before what it holds.
    pub items: Vec<Item>,
    pub printed: Vec<(Stdio, Vec<u8>)>,
    pub value: Option<Vec<u8>>,
    pub duration: Duration,
    /// The umask of the run, if the modes cannot be worked out for another.
    pub umask: Option<u32>,
}

/// One output, or one thing within an output that is a directory. It has no way to name any other place.
#[derive(Clone, Debug, PartialEq)]
pub struct Item {
    pub output: usize,
    /// The path within the output, joined by `/`; empty for the output itself.
    pub inner: Vec<u8>,
    pub node: Node,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    File { mode: u32, bytes: Vec<u8> },
    LargeFile { mode: u32, blob: Blob },
    Link { target: Vec<u8> },
    Directory { mode: u32 },
}

impl Record {
    pub fn encode(&self, key: Key) -> Vec<u8> {
        let mut out = Writer(Vec::with_capacity(4096));
        out.0.extend(MAGIC);
        out.0.resize(HEADER_LENGTH, 0);
        match self.keep {
            Keep::WhileRoom => out.number(0),
            Keep::Seconds(seconds) => out.number(1).number(seconds),
            Keep::Forever => out.number(2),
        };
        match &self.body {
            Body::Needs(paths) => out.number(0).strings(paths),
            Body::Lists(lists) if lists.iter().all(|list| list.facts.is_empty()) => {
                out.number(1).list(lists, |out, list| out.strings(&list.read).strings(&list.absent))
            }
            Body::Lists(lists) => out.number(3).list(lists, |out, list| {
                out.strings(&list.read).strings(&list.absent);
                out.list(&list.facts, |out, (aspect, path)| out.number(*aspect as u64).string(path))
            }),
            Body::Result(entry) => match entry.umask {
                None => out.number(2).entry(entry),
                Some(umask) => out.number(4).number(umask.into()).entry(entry),
            },
            Body::Summary(parts) => out.number(5).list(parts, |out, part| {
                out.number(part.kind.into()).string(&part.name).number(part.mark.into())
            }),
        };
        let sum = checksum(key, &out.0[HEADER_LENGTH..]);
        out.0[MAGIC.len()..HEADER_LENGTH].copy_from_slice(&sum);
        out.0
    }

    /// `None` for anything but a whole record that was written under `key`.
    pub fn decode(key: Key, bytes: &[u8]) -> Option<Self> {
        let (sum, rest) = bytes.strip_prefix(&MAGIC)?.split_first_chunk()?;
        if *sum != checksum(key, rest) {
            return None;
        }
        let mut input = Reader(rest);
        let keep = match input.number()? {
            0 => Keep::WhileRoom,
            1 => Keep::Seconds(input.number()?),
            2 => Keep::Forever,
            _ => return None,
        };
        let body = match input.number()? {
            0 => Body::Needs(input.strings()?),
            1 => Body::Lists(input.list(Reader::read_list)?),
            2 => Body::Result(input.entry()?),
            3 => Body::Lists(input.list(|input| {
                let list = input.read_list()?;
                let facts =
                    input.list(|input| Some((Aspect::from_number(input.number()?)?, input.string()?)))?;
                Some(ReadList { facts, ..list })
            })?),
            4 => {
                let umask = Some(input.number()?);
                Body::Result(Entry { umask, ..input.entry()? })
            }
            5 => Body::Summary(input.list(|input| {
                Some(Part { kind: input.number()?, name: input.string()?, mark: input.number()? })
            })?),
            _ => return None,
        };
        input.0.is_empty().then_some(Self { keep, body })
    }

    /// The large files that a result refers to.
    pub fn blobs(&self) -> impl Iterator<Item = (&Item, Blob)> {
        let items = if let Body::Result(entry) = &self.body { &entry.items[..] } else { &[] };
        items.iter().filter_map(|item| match item.node {
            Node::LargeFile { blob, .. } => Some((item, blob)),
            _ => None,
        })
    }
}

fn checksum(key: Key, bytes: &[u8]) -> [u8; 16] {
    let mut hasher = Xxh3Default::new();
    hasher.update(&key.0);
    hasher.update(bytes);
    hasher.digest128().to_le_bytes()
}

struct Writer(Vec<u8>);

impl Writer {
    fn number(&mut self, number: u64) -> &mut Self {
        leb128::write(number, &mut self.0);
        self
    }

    fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    fn string(&mut self, bytes: &[u8]) -> &mut Self {
        self.number(bytes.len() as u64).raw(bytes)
    }

    fn list<T>(
        &mut self,
        items: &[T],
        write: impl for<'a> Fn(&'a mut Self, &T) -> &'a mut Self,
    ) -> &mut Self {
        items.iter().fold(self.number(items.len() as u64), write)
    }

    fn strings(&mut self, strings: &[Vec<u8>]) -> &mut Self {
        self.list(strings, |out, string| out.string(string))
    }

    fn entry(&mut self, entry: &Entry) -> &mut Self {
        self.list(&entry.items, |out, item| {
            out.number(item.output as u64).string(&item.inner).node(&item.node)
        });
        self.list(&entry.printed, |out, (stream, text)| {
            out.number((*stream == Stdio::Err).into()).string(text)
        });
        match &entry.value {
            None => self.number(0),
            Some(value) => self.number(1).string(value),
        };
        self.number(entry.duration.as_micros() as u64)
    }

    fn node(&mut self, node: &Node) -> &mut Self {
        match node {
            Node::File { mode, bytes } => self.number(0).number((*mode).into()).string(bytes),
            Node::LargeFile { mode, blob } => {
                self.number(1).number((*mode).into()).number(blob.size).raw(&blob.hash.0)
            }
            Node::Link { target } => self.number(2).string(target),
            Node::Directory { mode } => self.number(3).number((*mode).into()),
        }
    }
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn number<T: TryFrom<u64>>(&mut self) -> Option<T> {
        leb128::read(&mut self.0)?.try_into().ok()
    }

    fn string(&mut self) -> Option<Vec<u8>> {
        let length: usize = self.number()?;
        self.0.split_off(..length).map(<[u8]>::to_vec)
    }

    fn list<T>(&mut self, read: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        (0..self.number::<usize>()?).map(|_| read(self)).collect()
    }

    fn strings(&mut self) -> Option<Vec<Vec<u8>>> {
        self.list(Self::string)
    }

    fn read_list(&mut self) -> Option<ReadList> {
        Some(ReadList { read: self.strings()?, absent: self.strings()?, facts: Vec::new() })
    }

    fn entry(&mut self) -> Option<Entry> {
        let item = |input: &mut Self| {
            Some(Item { output: input.number()?, inner: input.string()?, node: input.node()? })
        };
        let text = |input: &mut Self| {
            Some((*[Stdio::Out, Stdio::Err].get(input.number::<usize>()?)?, input.string()?))
        };
        Some(Entry {
            items: self.list(item)?,
            printed: self.list(text)?,
            value: if self.number::<u8>()? == 0 { None } else { Some(self.string()?) },
            duration: Duration::from_micros(self.number()?),
            umask: None,
        })
    }

    fn node(&mut self) -> Option<Node> {
        Some(match self.number()? {
            0 => Node::File { mode: self.number()?, bytes: self.string()? },
            1 => {
                let (mode, size) = (self.number()?, self.number()?);
                Node::LargeFile {
                    mode,
                    blob: Blob { hash: Key(self.0.split_off(..32)?.try_into().ok()?), size },
                }
            }
            2 => Node::Link { target: self.string()? },
            3 => Node::Directory { mode: self.number()? },
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::{Aspect, Blob, Body, Entry, Item, Keep, Key, Node, Part, ReadList, Record, Stdio};

    const KEY: Key = Key([7; 32]);

    fn samples() -> [Record; 6] {
        let nodes = [
            Node::Directory { mode: 0o755 },
            Node::File { mode: 0o600, bytes: vec![0xff; 300] },
            Node::LargeFile { mode: 0o755, blob: Blob::of(b"large") },
            Node::Link { target: b"../x".to_vec() },
        ];
        let entry = Entry {
            items: nodes.into_iter().map(|node| Item { output: 1, inner: b"a/b".to_vec(), node }).collect(),
            printed: vec![(Stdio::Err, b"warning".to_vec()), (Stdio::Out, Vec::new())],
            value: Some(b"a: b".to_vec()),
            duration: Duration::from_millis(1500),
            umask: None,
        };
        let list =
            ReadList { read: vec![b"a.h".to_vec()], absent: vec![b"near/a.h".to_vec()], facts: Vec::new() };
        let with_facts = ReadList { facts: vec![(Aspect::Link, b"sdk".to_vec())], ..list.clone() };
        let part = Part { kind: 3, name: b"a.c".to_vec(), mark: u32::MAX };
        [
            Record {
                keep: Keep::WhileRoom,
                body: Body::Result(Entry { umask: Some(0o22), ..entry.clone() }),
            },
            Record { keep: Keep::WhileRoom, body: Body::Lists(vec![list.clone(), with_facts]) },
            Record { keep: Keep::WhileRoom, body: Body::Summary(vec![part]) },
            Record { keep: Keep::Seconds(86_400), body: Body::Result(entry) },
            Record { keep: Keep::Forever, body: Body::Lists(vec![list, ReadList::default()]) },
            Record { keep: Keep::WhileRoom, body: Body::Needs(vec![b"list".to_vec()]) },
        ]
    }

    #[test]
    fn records_come_back_under_their_own_key_only() {
        for record in samples() {
            let bytes = record.encode(KEY);
            assert_eq!(Record::decode(Key([8; 32]), &bytes), None);
            assert_eq!(Record::decode(KEY, &bytes), Some(record));
        }
    }

    #[test]
    fn every_cut_and_every_flipped_byte_is_noticed() {
        for bytes in samples().map(|record| record.encode(KEY)) {
            for position in 0..bytes.len() {
                let mut flipped = bytes.clone();
                flipped[position] ^= 0x10;
                assert_eq!(Record::decode(KEY, &flipped), None);
                assert_eq!(Record::decode(KEY, &bytes[..position]), None);
            }
        }
    }
}
