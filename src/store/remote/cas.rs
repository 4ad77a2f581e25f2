//! Moves blobs to and from a server's content-addressable storage: small ones in batches, large ones as streams.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use tonic::Status;

use super::call::{check, found};
use super::server::Session;
use super::{api, blob_of};
use crate::store::Blob;

/// What a digest and its framing add to a message.
const OVERHEAD: u64 = 128;

/// How many batches and streams of one job are under way together.
const AT_ONCE: usize = 4;

/// The fastest, so that a fast network is not kept waiting.
pub const ZSTD_LEVEL: i32 = 1;

/// Nothing larger is held in memory.
const LARGEST_IN_MEMORY: u64 = 256 << 20;

#[derive(Clone)]
pub enum Source {
    Bytes(Arc<[u8]>),
    File(PathBuf),
}

/// Blobs that a server must have.
#[derive(Default)]
pub struct Uploads(BTreeMap<Blob, Source>);

impl Uploads {
    pub fn add_bytes(&mut self, bytes: Vec<u8>) -> Blob {
        let blob = Blob::of(&bytes);
        self.0.insert(blob, Source::Bytes(bytes.into()));
        blob
    }

    pub fn add_message(&mut self, message: &impl prost::Message) -> Blob {
        self.add_bytes(message.encode_to_vec())
    }

    pub fn add_file(&mut self, blob: Blob, path: PathBuf) {
        self.0.entry(blob).or_insert(Source::File(path));
    }
}

impl Source {
    pub fn holds(&self, blob: Blob) -> bool {
        match self {
            Self::Bytes(_) => true,
            Self::File(path) => Blob::of_file(path).ok() == Some(blob),
        }
    }

    pub fn open(&self, offset: u64) -> io::Result<Box<dyn Read + Send>> {
        fn from(
            mut data: impl Read + Seek + Send + 'static,
            offset: u64,
        ) -> io::Result<Box<dyn Read + Send>> {
            data.seek(SeekFrom::Start(offset))?;
            Ok(Box::new(data))
        }
        match self {
            Self::Bytes(bytes) => from(Cursor::new(bytes.clone()), offset),
            Self::File(path) => from(File::open(path)?, offset),
        }
    }

    /// `None` if the file no longer holds `blob`.
    fn bytes(&self, blob: Blob) -> Option<Vec<u8>> {
        match self {
            Self::Bytes(bytes) => Some(bytes.to_vec()),
            Self::File(path) => std::fs::read(path).ok().filter(|bytes| Blob::of(bytes) == blob),
        }
    }
}

pub fn damaged() -> Status {
    Status::data_loss("a download does not match its digest")
}

/// Splits `blobs` into groups that each fit in one message.
fn batches(blobs: Vec<Blob>, limit: u64) -> Vec<Vec<Blob>> {
    let (mut groups, mut room) = (Vec::<Vec<Blob>>::new(), 0);
    for blob in blobs {
        if blob.size + OVERHEAD > room {
            groups.push(Vec::new());
            room = limit;
        }
        room = room.saturating_sub(blob.size + OVERHEAD);
        groups.last_mut().into_iter().for_each(|group| group.push(blob));
    }
    groups
}

async fn several_at_once<T>(
    transfers: impl Iterator<Item = impl Future<Output = Result<T, Status>>>,
) -> Result<Vec<T>, Status> {
    stream::iter(transfers).buffer_unordered(AT_ONCE).try_collect().await
}

impl Session<'_> {
    fn fits_in_batch(self, blob: Blob) -> bool {
        blob.size + OVERHEAD <= self.abilities.largest_batch
    }

    /// Sends those blobs that the server lacks. `false` if one is too large for it, or its file has changed.
    pub async fn upload(self, uploads: &Uploads) -> Result<bool, Status> {
        if uploads.0.keys().any(|blob| blob.size > self.abilities.largest_blob) {
            return Ok(false);
        }
        let (small, large): (_, Vec<_>) =
            self.missing(uploads).await?.into_iter().partition(|&blob| self.fits_in_batch(blob));
        let small = batches(small, self.abilities.largest_batch);
        let mut sent = several_at_once(small.iter().map(|batch| self.upload_batch(batch, uploads))).await?;
        sent.extend(
            several_at_once(large.iter().map(|blob| self.upload_stream(*blob, &uploads.0[blob]))).await?,
        );
        Ok(!sent.contains(&false))
    }

    async fn missing(self, uploads: &Uploads) -> Result<Vec<Blob>, Status> {
        // Every server has the empty blob.
        let blobs: Vec<_> =
            uploads.0.keys().filter(|blob| blob.size > 0).map(|&blob| api::Digest::from(blob)).collect();
        let mut missing = Vec::new();
        for part in blobs.chunks((self.abilities.largest_batch / OVERHEAD).max(1) as usize) {
            let (instance_name, blob_digests) = (self.server.instance.clone(), part.to_vec());
            let question =
                api::FindMissingBlobsRequest { instance_name, blob_digests, digest_function: api::SHA256 };
            let answer: api::FindMissingBlobsResponse =
                self.caller.call(api::FIND_MISSING_BLOBS, &question).await?;
            let named = answer.missing_blob_digests.iter().filter_map(|digest| blob_of(Some(digest)).ok());
            missing.extend(named.filter(|blob| uploads.0.contains_key(blob)));
        }
        Ok(missing)
    }

    async fn upload_batch(self, blobs: &[Blob], uploads: &Uploads) -> Result<bool, Status> {
        let part = |&blob: &Blob| {
            let data = uploads.0[&blob].bytes(blob)?;
            let digest = Some(blob.into());
            if self.abilities.zstd_batch_updates
                && let Ok(compressed) = zstd::bulk::compress(&data, ZSTD_LEVEL)
                && compressed.len() < data.len()
            {
                return Some(api::BlobUpdate { digest, data: compressed, compressor: api::ZSTD });
            }
            Some(api::BlobUpdate { digest, data, compressor: api::IDENTITY })
        };
        let Some(requests) = blobs.iter().map(part).collect() else { return Ok(false) };
        let batch = api::BatchUpdateBlobsRequest {
            instance_name: self.server.instance.clone(),
            requests,
            digest_function: api::SHA256,
        };
        let check_parts = |reply: &api::BatchUpdateBlobsResponse| {
            reply.responses.iter().try_for_each(|part| check(part.status.as_ref()))
        };
        self.caller.call_checked(api::BATCH_UPDATE_BLOBS, &batch, check_parts).await.map(|_| true)
    }

    /// The checked bytes of `blobs`, of which `known` may already hold some. `None` if one has been evicted.
    pub async fn download(
        self,
        blobs: &[Blob],
        mut known: BTreeMap<Blob, Vec<u8>>,
    ) -> Result<Option<BTreeMap<Blob, Vec<u8>>>, Status> {
        known.insert(Blob::of(b""), Vec::new());
        let mut wanted: Vec<_> = blobs.iter().copied().filter(|blob| !known.contains_key(blob)).collect();
        wanted.sort_unstable();
        wanted.dedup();
        if wanted.iter().fold(0, |sum: u64, blob| sum.saturating_add(blob.size)) > LARGEST_IN_MEMORY {
            return Ok(None);
        }
        let (small, large): (_, Vec<_>) = wanted.into_iter().partition(|&blob| self.fits_in_batch(blob));
        let small = batches(small, self.abilities.largest_batch);
        let small = several_at_once(small.iter().map(|batch| self.download_batch(batch))).await;
        let Some(small) = found(small)? else { return Ok(None) };
        let large = several_at_once(large.iter().map(|&blob| self.download_stream(blob, Vec::new()))).await;
        let Some(large) = found(large)? else { return Ok(None) };
        known.extend(small.into_iter().flatten().chain(large).map(|bytes| (Blob::of(&bytes), bytes)));
        if blobs.iter().all(|blob| known.contains_key(blob)) { Ok(Some(known)) } else { Err(damaged()) }
    }

    /// The checked bytes of one blob, for which a reply may have had `inline` bytes.
    pub async fn download_one(self, blob: Blob, inline: Vec<u8>) -> Result<Option<Vec<u8>>, Status> {
        let known = BTreeMap::from([(Blob::of(&inline), inline)]);
        Ok(self.download(&[blob], known).await?.and_then(|mut all| all.remove(&blob)))
    }

    async fn download_batch(self, blobs: &[Blob]) -> Result<Vec<Vec<u8>>, Status> {
        let digests = blobs.iter().map(|&blob| blob.into()).collect();
        let batch = api::BatchReadBlobsRequest {
            instance_name: self.server.instance.clone(),
            digests,
            acceptable_compressors: if self.abilities.zstd { vec![api::ZSTD] } else { Vec::new() },
            digest_function: api::SHA256,
        };
        let check_parts = |reply: &api::BatchReadBlobsResponse| {
            reply.responses.iter().try_for_each(|part| check(part.status.as_ref()))
        };
        let reply = self.caller.call_checked(api::BATCH_READ_BLOBS, &batch, check_parts).await?;
        if reply.responses.len() > blobs.len() {
            return Err(damaged());
        }
        let largest = blobs.iter().map(|blob| blob.size as usize).max().unwrap_or(0);
        let plain = |part: api::BlobRead| match part.compressor {
            api::ZSTD => zstd::bulk::decompress(&part.data, largest).map_err(|_| damaged()),
            _ => Ok(part.data),
        };
        reply.responses.into_iter().map(plain).collect()
    }

    /// Writes the checked bytes of `blob` to `to`, a temporary file's name. `false` if the blob has been evicted.
    pub async fn download_file(self, blob: Blob, to: &Path) -> Result<bool, Status> {
        let Ok(file) = File::create_new(to) else { return Ok(false) };
        let result = self.download_stream(blob, file).await.map(drop);
        if result.is_err() {
            // The download may be tried again, with other credentials.
            let _ = std::fs::remove_file(to);
        }
        if found(result)?.is_none() {
            return Ok(false);
        }
        if Blob::of_file(to).ok() == Some(blob) { Ok(true) } else { Err(damaged()) }
    }
}

pub fn cannot_write(error: io::Error) -> Status {
    Status::failed_precondition(format!("cannot write a download: {error}"))
}

#[cfg(test)]
mod tests {
    use super::{Blob, batches};

    #[test]
    fn batches_stay_under_the_limit() {
        let blobs = [500, 200, 800, 1, 1].map(|size| Blob { size, ..Blob::of(b"") });
        let sizes: Vec<Vec<_>> = batches(blobs.to_vec(), 1000)
            .iter()
            .map(|batch| batch.iter().map(|blob| blob.size).collect())
            .collect();
        assert_eq!(sizes, [vec![500, 200], vec![800], vec![1, 1]]);
    }
}
