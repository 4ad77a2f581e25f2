//! A client of the Remote Execution API v2: a second tier of the store, and workers for jobs that may be stored.
//!
//! Nothing here can fail a build. Calls block their thread, each for a bounded time, and after the first fault of a
//! server it is left alone for the rest of the run.

mod action;
mod cache;
mod cas;
mod endpoint;
mod execute;
mod inputs;
mod modes;
mod results;
mod server;
mod workers;

use std::sync::Arc;

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use tonic::Status;

pub use cache::RemoteCache;
use server::Server;
pub use workers::Workers;

use super::{Blob, Key, Mode, StoreSettings, Warn};

/// Checks the settings, and connects to nothing until it is needed.
pub fn connect_lazily(
    settings: &StoreSettings,
    warn: &Warn,
) -> Result<(Option<RemoteCache>, Option<Workers>), String> {
    let remote = &settings.remote;
    let open = |url: &String| Server::new(url, remote, warn.clone()).map(Arc::new);
    let cache = remote.cache.as_ref().map(open).transpose()?;
    let workers = if remote.exec == remote.cache {
        cache.clone()
    } else {
        remote.exec.as_ref().map(open).transpose()?
    };
    Ok((
        cache.map(|server| RemoteCache::new(server, remote.upload && settings.mode != Mode::Read)),
        workers.map(|server| Workers::new(server, remote)),
    ))
}

impl From<Blob> for api::Digest {
    fn from(blob: Blob) -> Self {
        Self { hash: blob.hash.to_string(), size_bytes: blob.size as i64 }
    }
}

/// The blob that a reply names.
fn blob_of(digest: Option<&api::Digest>) -> Result<Blob, Status> {
    let blob = |digest: &api::Digest| {
        Some(Blob { hash: Key::from_hex(&digest.hash)?, size: digest.size_bytes.try_into().ok()? })
    };
    digest.and_then(blob).ok_or_else(|| Status::data_loss("a reply holds a malformed digest"))
}

/// A fresh identifier in the form of a UUID.
fn unique_name() -> String {
    let digits = format!("{:032x}", fastrand::u128(..));
    format!("{}-{}-4{}-a{}-{}", &digits[..8], &digits[8..12], &digits[13..16], &digits[17..20], &digits[20..])
}
