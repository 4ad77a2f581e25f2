//! Moves one large blob as a stream: compressed if the server can, and taken up where it broke off.

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::stream;
use tonic::{Code, Status};

use super::call::{is_transient, only_reply};
use super::cas::{Source, ZSTD_LEVEL, cannot_write, damaged};
use super::server::Session;
use super::{api, unique_name};
use crate::store::Blob;

/// With its framing, this stays under a limit of 1 MiB on a message.
const CHUNK: u64 = 512 << 10;

/// Counts what has arrived of a blob, and takes no more than its size.
struct Arriving<W> {
    sink: W,
    size: u64,
    received: u64,
}

impl<W: Write> Write for Arriving<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.len() as u64 > self.size - self.received {
            return Err(io::Error::other("it is longer than its digest says"));
        }
        let written = self.sink.write(bytes)?;
        self.received += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

/// The messages that send `data` from `offset` on. `sent` follows the offset.
fn write_requests(
    mut resource_name: String,
    mut data: Box<dyn Read + Send>,
    chunk: u64,
    sent: Arc<AtomicU64>,
) -> impl Iterator<Item = api::WriteRequest> {
    let mut read_chunk = move || {
        let mut bytes = Vec::new();
        data.by_ref().take(chunk).read_to_end(&mut bytes).ok().map(|_| bytes)
    };
    let mut next = read_chunk();
    std::iter::from_fn(move || {
        let data = next.take()?;
        let following = read_chunk()?;
        let finish_write = following.is_empty();
        if !finish_write {
            next = Some(following);
        }
        let write_offset = sent.fetch_add(data.len() as u64, Ordering::Relaxed) as i64;
        let resource_name = std::mem::take(&mut resource_name);
        Some(api::WriteRequest { resource_name, write_offset, finish_write, data })
    })
}

impl Session<'_> {
    fn resource(self, middle: &str, blob: Blob) -> String {
        let slash = if self.server.instance.is_empty() { "" } else { "/" };
        let kind = if self.abilities.zstd { "compressed-blobs/zstd" } else { "blobs" };
        format!("{}{slash}{middle}{kind}/{}/{}", self.server.instance, blob.hash, blob.size)
    }

    /// `false` if the file no longer holds `blob`.
    pub async fn upload_stream(self, blob: Blob, source: &Source) -> Result<bool, Status> {
        if !source.holds(blob) {
            return Ok(false);
        }
        let (mut name, mut offset, mut failures) = (String::new(), 0, 0);
        loop {
            if offset == 0 {
                name = self.resource(&format!("uploads/{}/", unique_name()), blob);
            }
            let Ok(data) = source.open(offset) else { return Ok(false) };
            let status = match self.write(&name, blob, data, offset).await {
                Err(status) if is_transient(&status) || offset > 0 => status,
                result => return result,
            };
            // Some servers say how far they came, and then refuse to go on from there.
            let may_resume = is_transient(&status);
            let committed = if may_resume { self.committed(&name, blob).await } else { 0 };
            if committed == blob.size {
                return Ok(true);
            }
            failures = if committed > offset && offset > 0 { 1 } else { failures + 1 };
            offset = committed;
            self.caller.back_off(failures, status).await?;
        }
    }

    /// How much of a broken upload need not be sent again.
    async fn committed(self, name: &str, blob: Blob) -> u64 {
        let question = api::QueryWriteStatusRequest { resource_name: name.to_owned() };
        match self.caller.call(api::QUERY_WRITE_STATUS, &question).await {
            Ok(api::QueryWriteStatusResponse { complete: true, .. }) => blob.size,
            // Of a compressed upload, the count does not tell a place in the file.
            Ok(answer) if !self.abilities.zstd => {
                u64::try_from(answer.committed_size).ok().filter(|&size| size < blob.size).unwrap_or(0)
            }
            _ => 0,
        }
    }

    async fn write(
        self,
        name: &str,
        blob: Blob,
        mut data: Box<dyn Read + Send>,
        offset: u64,
    ) -> Result<bool, Status> {
        if self.abilities.zstd {
            data = Box::new(zstd::stream::read::Encoder::new(data, ZSTD_LEVEL)?);
        }
        let sent = Arc::new(AtomicU64::new(offset));
        let requests =
            write_requests(name.to_owned(), data, CHUNK.min(self.abilities.largest_batch), sent.clone());
        let mut writing = std::pin::pin!(async {
            only_reply::<api::WriteResponse>(self.caller.open(api::WRITE, stream::iter(requests)).await?)
                .await
        });
        // The time limit is for each piece.
        let committed = loop {
            let before = sent.load(Ordering::Relaxed);
            match self.caller.in_time(async { Ok((&mut writing).await) }).await {
                Ok(Err(status)) if status.code() == Code::AlreadyExists => return Ok(true),
                Ok(reply) => break reply?.committed_size,
                Err(late) if sent.load(Ordering::Relaxed) == before => return Err(late),
                Err(_) => {}
            }
        };
        // -1 says that another client has sent the blob meanwhile.
        let compressed_sizes = [-1, sent.load(Ordering::Relaxed) as i64];
        Ok(committed == blob.size as i64 || self.abilities.zstd && compressed_sizes.contains(&committed))
    }

    /// The caller checks the content.
    pub async fn download_stream<W: Write>(self, blob: Blob, sink: W) -> Result<W, Status> {
        let (mut arriving, mut failures) = (Arriving { sink, size: blob.size, received: 0 }, 0);
        while arriving.received < blob.size {
            let before = arriving.received;
            match self.read(blob, &mut arriving).await {
                Ok(()) if arriving.received < blob.size => return Err(damaged()),
                Ok(()) => {}
                Err(status) if is_transient(&status) => {
                    failures = if arriving.received > before { 1 } else { failures + 1 };
                    self.caller.back_off(failures, status).await?;
                }
                Err(status) => return Err(status),
            }
        }
        Ok(arriving.sink)
    }

    async fn read(self, blob: Blob, arriving: &mut Arriving<impl Write>) -> Result<(), Status> {
        let question = api::ReadRequest {
            resource_name: self.resource("", blob),
            read_offset: arriving.received as i64,
        };
        let mut replies = self.caller.in_time(self.caller.open(api::READ, stream::iter([question]))).await?;
        let mut sink: Box<dyn Write> = if self.abilities.zstd {
            Box::new(zstd::stream::write::Decoder::new(arriving)?)
        } else {
            Box::new(arriving)
        };
        while let Some(api::ReadResponse { data }) = self.caller.in_time(replies.message()).await? {
            sink.write_all(&data).and_then(|()| sink.flush()).map_err(cannot_write)?;
        }
        Ok(())
    }
}
