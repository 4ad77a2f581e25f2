//! A client of the Remote Execution API v2: a second tier of the store, and workers for jobs that may be stored.
//!
//! Nothing here can fail a build. Calls block their thread, each for a bounded time, and a service that
//! fails is left alone for a while.

mod action;
mod api;
mod breaker;
mod cache;
mod call;
mod cas;
mod credentials;
mod endpoint;
mod execute;
mod inputs;
mod modes;
mod results;
mod server;
mod stream;
mod workers;

use std::sync::Arc;

use tonic::Status;

use cache::RemoteCache;
use server::Server;
use workers::Workers;

use super::{Blob, Key, Mode, StoreSettings, Warn};

/// The servers that the options name.
#[derive(Default)]
pub struct Remote {
    pub cache: Option<RemoteCache>,
    pub workers: Option<Workers>,
    servers: Vec<Arc<Server>>,
}

impl Remote {
    /// Checks the settings, and connects to nothing until it is needed.
    pub fn new(settings: &StoreSettings, warn: &Warn) -> Result<Self, String> {
        let options = &settings.remote;
        let open = |url: &String| Server::new(url, options, warn.clone()).map(Arc::new);
        let cache = options.cache.as_ref().map(open).transpose()?;
        let workers = if options.exec == options.cache {
            cache.clone()
        } else {
            options.exec.as_ref().map(open).transpose()?
        };
        let remote = Self {
            servers: cache.iter().chain(&workers).cloned().collect(),
            cache: cache
                .map(|server| RemoteCache::new(server, options.upload && settings.mode != Mode::Read)),
            workers: workers.map(|server| Workers::new(server, settings)),
        };
        remote.begin_build();
        Ok(remote)
    }

    pub fn begin_build(&self) {
        let invocation_id = unique_name();
        self.servers.iter().for_each(|server| server.begin_build(&invocation_id));
    }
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
