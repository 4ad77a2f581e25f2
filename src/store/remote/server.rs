//! One server: the connection, its capabilities, and which of its services are worth trying now.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prost::Message;
use tokio::runtime::Runtime;
use tokio::sync::OnceCell;
use tonic::metadata::{BinaryMetadataValue, MetadataMap};
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::breaker::Breaker;
use super::call::{Caller, describe, retry_delay};
use super::credentials::{Credentials, redacted};
use super::endpoint::Address;
use super::{api, unique_name};
use crate::exec::Cancel;
use crate::store::{RemoteSettings, Warn};

const USUAL_TIMEOUT: Duration = Duration::from_secs(10);

/// How many time limits a failed service is first left alone for.
const FIRST_REST: u32 = 3;

/// For a server that states no limit. Buildbarn's default for a whole message is 2 MiB.
const USUAL_BATCH: u64 = 1 << 20;

/// gRPC's usual limit on a message is 4 MiB, and a batch needs room for its framing.
const LARGEST_BATCH: u64 = 3 << 20;

/// What can fail while the rest of a server works.
#[derive(Clone, Copy)]
pub enum Service {
    /// All the others need this.
    Connection,
    Lookups,
    Uploads,
    Execution,
}

pub struct Server {
    url: String,
    address: Address,
    pub instance: String,
    pub timeout: Duration,
    credentials: Credentials,
    /// Names this run of omk, or whatever larger thing the user has said it is part of.
    correlation_id: String,
    /// Names one build of it.
    invocation_id: Mutex<String>,
    runtime: OnceLock<Result<Runtime, String>>,
    channel: OnceLock<Result<Channel, Status>>,
    abilities: OnceCell<Abilities>,
    breakers: [Breaker; 4],
    warn: Warn,
    warned: [AtomicBool; 4],
}

/// What a server has said that it can do.
pub struct Abilities {
    pub largest_batch: u64,
    pub largest_blob: u64,
    pub accepts_results: bool,
    /// The error is why it cannot run our actions.
    pub executes: Result<(), &'static str>,
    /// Streams in both directions, and batches that are read.
    pub zstd: bool,
    pub zstd_batch_updates: bool,
}

/// A server that has answered, for the length of one piece of work.
#[derive(Clone, Copy)]
pub struct Session<'a> {
    pub server: &'a Server,
    pub abilities: &'a Abilities,
    pub caller: &'a Caller,
}

/// On whose behalf a server is called.
#[derive(Clone, Copy)]
pub struct Purpose<'a> {
    pub service: Service,
    pub cancel: &'a Cancel,
    /// For the server's logs. Both may be empty.
    pub action_id: &'a str,
    pub target_id: &'a str,
}

impl<'a> Purpose<'a> {
    pub fn new(service: Service, cancel: &'a Cancel) -> Self {
        Self { service, cancel, action_id: "", target_id: "" }
    }
}

struct Failure {
    service: Service,
    status: Status,
}

impl Server {
    pub fn new(url: &str, settings: &RemoteSettings, warn: Warn) -> Result<Self, String> {
        let timeout = settings.timeout.unwrap_or(USUAL_TIMEOUT).min(Duration::from_secs(86_400));
        let address = Address::new(url, settings, timeout)?;
        static OURS: OnceLock<String> = OnceLock::new();
        let given = std::env::var("OMK_REMOTE_BUILD_ID").ok().filter(|id| !id.is_empty());
        Ok(Self {
            url: url.to_owned(),
            credentials: Credentials::new(settings, address.uri(), timeout)?,
            address,
            instance: settings.instance.clone().unwrap_or_default(),
            timeout,
            correlation_id: given.unwrap_or_else(|| OURS.get_or_init(unique_name).clone()),
            invocation_id: Mutex::default(),
            runtime: OnceLock::new(),
            channel: OnceLock::new(),
            abilities: OnceCell::new(),
            breakers: Default::default(),
            warn,
            warned: Default::default(),
        })
    }

    /// Each build has an id of its own, and shows its own warnings.
    pub fn begin_build(&self, invocation_id: &str) {
        invocation_id.clone_into(&mut self.invocation_id.lock());
        self.warned.iter().for_each(|warned| warned.store(false, Ordering::Relaxed));
    }

    pub fn offers(&self, service: Service) -> bool {
        [Service::Connection, service].iter().all(|&service| !self.breakers[service as usize].is_resting())
    }

    /// To be called when a whole job has gone well, and not after each of its calls.
    pub fn succeeded(&self, service: Service) {
        self.breakers[Service::Connection as usize].succeeded();
        self.breakers[service as usize].succeeded();
    }

    /// Only a build's first warning about a service is shown.
    pub fn warn(&self, service: Service, problem: &str, consequence: &str) {
        if !self.warned[service as usize].swap(true, Ordering::Relaxed) {
            (self.warn)(&format!("{}: {problem}; {consequence}", self.url).replace(char::is_control, " "));
        }
    }

    fn failed(&self, Failure { service, status }: Failure, headers: &MetadataMap) {
        let will_recur = matches!(service, Service::Connection)
            || retry_delay(&status).is_some()
            || matches!(
                status.code(),
                Code::PermissionDenied | Code::Unauthenticated | Code::Unimplemented | Code::DeadlineExceeded
            );
        let asked = retry_delay(&status).unwrap_or_default().min(Duration::from_secs(3600));
        self.breakers[service as usize].failed(will_recur, asked.max(self.timeout * FIRST_REST));
        let consequence = match service {
            Service::Connection => "the build goes on without this server",
            Service::Lookups => "what it cannot supply is built",
            Service::Uploads => "results that it does not take are not shared",
            Service::Execution => "commands that it cannot run are run here",
        };
        self.warn(service, &redacted(&describe(&status), headers), consequence);
    }

    /// Does `work` on the calling thread. `None` if it failed or was cancelled, or the service is being left alone.
    pub fn with<T>(
        &self,
        purpose: Purpose<'_>,
        work: impl AsyncFn(Session<'_>) -> Result<T, Status>,
    ) -> Option<T> {
        let mut may_renew = true;
        while self.offers(purpose.service) && !purpose.cancel.is_cancelled() {
            let (runtime, caller) = match self.prepare(purpose) {
                Ok(prepared) => prepared,
                Err(_) if purpose.cancel.is_cancelled() => break,
                Err(status) => {
                    self.failed(Failure { service: Service::Connection, status }, &MetadataMap::new());
                    break;
                }
            };
            let began = Instant::now();
            let attempt = self.attempt(purpose.service, &caller, &work);
            let failure = match runtime.block_on(self.unless_stopped(purpose.cancel, attempt))? {
                Ok(result) => return Some(result),
                Err(failure) => failure,
            };
            let has_expired = failure.status.code() == Code::Unauthenticated;
            if !(has_expired && std::mem::take(&mut may_renew) && self.credentials.refused(began)) {
                self.failed(failure, &caller.headers);
                break;
            }
        }
        None
    }

    fn prepare(&self, purpose: Purpose<'_>) -> Result<(&Runtime, Caller), Status> {
        let runtime = self.runtime.get_or_init(|| {
            let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
            runtime.map_err(|error| error.to_string())
        });
        let runtime = runtime.as_ref().map_err(Status::unknown)?;
        let _inside = runtime.enter();
        let channel = self.channel.get_or_init(|| self.address.channel()).clone()?;
        let mut headers = self.credentials.headers().map_err(Status::unauthenticated)?;
        let tool =
            api::ToolDetails { tool_name: "omk".into(), tool_version: env!("CARGO_PKG_VERSION").into() };
        let about = api::RequestMetadata {
            tool_details: Some(tool),
            action_id: purpose.action_id.to_owned(),
            tool_invocation_id: self.invocation_id.lock().clone(),
            correlated_invocations_id: self.correlation_id.clone(),
            target_id: purpose.target_id.to_owned(),
        };
        let about = BinaryMetadataValue::from_bytes(&about.encode_to_vec());
        headers.insert_bin("build.bazel.remote.execution.v2.requestmetadata-bin", about);
        Ok((runtime, Caller { channel, headers, timeout: self.timeout }))
    }

    /// Work that is under way goes on when its service fails for another job, but not when the whole server does.
    async fn unless_stopped<T>(&self, cancel: &Cancel, work: impl Future<Output = T>) -> Option<T> {
        let mut work = std::pin::pin!(work);
        while self.offers(Service::Connection) && !cancel.is_cancelled() {
            if let Ok(result) = tokio::time::timeout(Duration::from_millis(50), &mut work).await {
                return Some(result);
            }
        }
        None
    }

    async fn attempt<T>(
        &self,
        service: Service,
        caller: &Caller,
        work: &impl AsyncFn(Session<'_>) -> Result<T, Status>,
    ) -> Result<T, Failure> {
        let is_down = |status| Failure { service: Service::Connection, status };
        let learn = async || Abilities::of(self.capabilities(caller).await?);
        let abilities = self.abilities.get_or_try_init(learn).await.map_err(is_down)?;
        let status = match work(Session { server: self, abilities, caller }).await {
            Ok(result) => return Ok(result),
            Err(status) => status,
        };
        // The code does not tell whether the server is gone or only this call went wrong. Another call does.
        self.capabilities(caller).await.map_err(is_down)?;
        Err(Failure { service, status })
    }

    pub async fn capabilities(&self, caller: &Caller) -> Result<api::ServerCapabilities, Status> {
        let question = api::GetCapabilitiesRequest { instance_name: self.instance.clone() };
        caller.call(api::GET_CAPABILITIES, &question).await
    }
}

impl Abilities {
    fn of(stated: api::ServerCapabilities) -> Result<Self, Status> {
        // A server that states no version is given the benefit of the doubt.
        let version = |stated: Option<api::SemVer>| {
            stated.map(|version| (version.major, version.minor)).filter(|&version| version != (0, 0))
        };
        let (lowest, highest) = (version(stated.low_api_version), version(stated.high_api_version));
        if lowest.is_some_and(|(major, _)| major > 2) || highest.is_some_and(|(major, _)| major < 2) {
            return Err(Status::unimplemented("it does not serve version 2 of the API"));
        }
        let cache = stated.cache_capabilities.unwrap_or_default();
        if !cache.digest_functions.is_empty() && !cache.digest_functions.contains(&api::SHA256) {
            return Err(Status::unimplemented("it does not use SHA-256"));
        }
        let executes = if !stated.execution_capabilities.is_some_and(|execution| execution.exec_enabled) {
            Err("it does not execute actions")
        } else if highest == Some((2, 0)) {
            // It would not know `output_paths`.
            Err("execution needs version 2.1 of the API")
        } else {
            Ok(())
        };
        let limit = |bytes: i64| u64::try_from(bytes).ok().filter(|bytes| *bytes > 0);
        Ok(Self {
            largest_batch: limit(cache.max_batch_total_size_bytes).unwrap_or(USUAL_BATCH).min(LARGEST_BATCH),
            largest_blob: limit(cache.max_cas_blob_size_bytes).unwrap_or(u64::MAX),
            accepts_results: cache
                .action_cache_update_capabilities
                .is_none_or(|update| update.update_enabled),
            executes,
            zstd: cache.supported_compressors.contains(&api::ZSTD),
            zstd_batch_updates: cache.supported_batch_update_compressors.contains(&api::ZSTD),
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // A look-up of the host's name may be stuck, and must not be waited for.
        if let Some(Ok(runtime)) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
