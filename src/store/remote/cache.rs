//! The remote tier: each record is the result of a made-up action whose command holds the record's key.
//!
//! The result lists the record and its blobs as output files, so a server keeps and evicts them together.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Instant;

use tonic::Status;

use super::call::found;
use super::cas::Uploads;
use super::server::{Purpose, Server, Service, Session};
use super::{api, blob_of};
use crate::exec::Cancel;
use crate::store::{Blob, Key, Record, Storage};

const RECORD: &str = "record";
const BLOBS: &str = "blobs";

/// After this many slow look-ups in a row, the cache costs more than it saves.
const MOST_SLOW_LOOKUPS: u32 = 5;

#[derive(Clone)]
pub struct RemoteCache {
    server: Arc<Server>,
    uploads: bool,
    slow_lookups: Arc<AtomicU32>,
    cancel: Cancel,
}

/// The action that stands for `key`.
fn action_for(key: Key, uploads: &mut Uploads) -> api::Digest {
    let command = api::Command {
        arguments: vec!["omk-record".into(), key.to_string()],
        output_paths: vec![RECORD.into()],
        ..Default::default()
    };
    let action = api::Action {
        command_digest: Some(uploads.add_message(&command).into()),
        input_root_digest: Some(Blob::of(b"").into()),
        ..Default::default()
    };
    uploads.add_message(&action).into()
}

impl Session<'_> {
    async fn get_record(self, key: Key, slow_lookups: &AtomicU32) -> Result<Option<Vec<u8>>, Status> {
        let question = api::GetActionResultRequest {
            instance_name: self.server.instance.clone(),
            action_digest: Some(action_for(key, &mut Uploads::default())),
            inline_output_files: vec![RECORD.into()],
            digest_function: api::SHA256,
        };
        let started = Instant::now();
        let result: Option<api::ActionResult> =
            found(self.caller.call(api::GET_ACTION_RESULT, &question).await)?;
        // A server that is slow for every job, though it never misses its time limit, would hold the build up.
        let slow = self.server.timeout / 10;
        if started.elapsed() < slow {
            slow_lookups.store(0, Ordering::Relaxed);
        } else if slow_lookups.fetch_add(1, Ordering::Relaxed) + 1 >= MOST_SLOW_LOOKUPS {
            return Err(Status::deadline_exceeded(format!("each look-up takes over {slow:?}")));
        }
        match result.and_then(|result| result.output_files.into_iter().find(|file| file.path == RECORD)) {
            Some(file) => self.download_one(blob_of(file.digest.as_ref())?, file.contents).await,
            None => Ok(None),
        }
    }

    async fn put_record(self, key: Key, record: &Record, blobs: &[(Blob, PathBuf)]) -> Result<(), Status> {
        if !self.abilities.accepts_results {
            return Err(Status::permission_denied("it takes no results from us"));
        }
        let mut uploads = Uploads::default();
        let file =
            |path, blob: Blob| api::OutputFile { path, digest: Some(blob.into()), ..Default::default() };
        let mut output_files = Vec::new();
        for (index, (blob, path)) in blobs.iter().enumerate() {
            uploads.add_file(*blob, path.clone());
            output_files.push(file(format!("{BLOBS}{index:08}"), *blob));
        }
        output_files.push(file(RECORD.into(), uploads.add_bytes(record.encode(key))));
        let update = api::UpdateActionResultRequest {
            instance_name: self.server.instance.clone(),
            action_digest: Some(action_for(key, &mut uploads)),
            action_result: Some(api::ActionResult { output_files, ..Default::default() }),
            digest_function: api::SHA256,
        };
        if self.upload(&uploads).await? {
            let _: api::ActionResult = self.caller.call(api::UPDATE_ACTION_RESULT, &update).await?;
        }
        Ok(())
    }
}

impl RemoteCache {
    pub fn new(server: Arc<Server>, uploads: bool) -> Self {
        Self { server, uploads, slow_lookups: Arc::default(), cancel: Cancel::new() }
    }

    fn with<T>(&self, service: Service, work: impl AsyncFn(Session<'_>) -> Result<T, Status>) -> Option<T> {
        let result = self.server.with(Purpose::new(service, &self.cancel), work)?;
        self.server.succeeded(service);
        Some(result)
    }
}

impl Storage for RemoteCache {
    fn get(&self, key: Key) -> Option<Record> {
        let bytes =
            self.with(Service::Lookups, async |session| session.get_record(key, &self.slow_lookups).await)??;
        Record::decode(key, &bytes)
    }

    fn fetch(&self, blob: Blob, to: &Path) -> bool {
        self.with(Service::Lookups, async |session| session.download_file(blob, to).await).unwrap_or(false)
    }

    fn is_writable(&self) -> bool {
        self.uploads && self.server.offers(Service::Uploads)
    }

    fn put(&self, key: Key, record: &Record, blobs: &[(Blob, PathBuf)]) {
        self.with(Service::Uploads, async |session| session.put_record(key, record, blobs).await);
    }

    fn until(&self, cancel: &Cancel) -> Option<Arc<dyn Storage>> {
        Some(Arc::new(Self { cancel: cancel.clone(), ..self.clone() }))
    }
}
