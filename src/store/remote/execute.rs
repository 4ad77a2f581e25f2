//! Starts an action and follows its operation to the end, through broken streams.

use std::time::{Duration, Instant};

use futures_util::stream;
use prost::Message;
use tonic::{Code, Status, Streaming};

use super::action::RemoteAction;
use super::api;
use super::call::{check, is_transient};
use super::credentials::redacted;
use super::server::Session;

/// How many of the server's time limits an action may spend in its queue.
const LONGEST_QUEUE: u32 = 6;

/// For an action with no limit of its own.
const LONGEST_RUN: Duration = Duration::from_secs(3600);

/// An action that has run, well or not.
pub struct Executed {
    pub result: api::ActionResult,
    /// The server's remark, such as where its log is. It may be empty.
    pub message: String,
}

/// How far an operation has come.
struct Progress {
    /// Known once the server has replied.
    name: Option<String>,
    /// A server puts an action back in its queue when a worker is lost.
    queued_since: Option<Instant>,
    started: Instant,
    longest_run: Duration,
}

/// Why a stream of updates has not led to a response.
enum Break {
    /// The operation may still be going on.
    Cut(Status),
    Final(Status),
}

impl Session<'_> {
    /// Sends what the server lacks, and runs `action`. `None` if its inputs could not be sent.
    pub async fn run_action(self, action: &RemoteAction, fresh: bool) -> Result<Option<Executed>, Status> {
        let mut question = api::ExecuteRequest {
            instance_name: self.server.instance.clone(),
            action_digest: Some(action.action.into()),
            skip_cache_lookup: fresh,
            digest_function: api::SHA256,
        };
        let (mut failures, mut uploaded_twice) = (0, false);
        loop {
            if !self.upload(&action.uploads).await? {
                return Ok(None);
            }
            let status = match self.execute(&question, action.timeout.unwrap_or(LONGEST_RUN)).await {
                // The failure may have been a bad worker's, and must not last as long as the server's cache does.
                Ok(response) if is_cached_failure(&response) && !question.skip_cache_lookup => {
                    question.skip_cache_lookup = true;
                    continue;
                }
                Ok(response) => match self.outcome(response) {
                    Ok(executed) => return Ok(Some(executed)),
                    Err(status) => status,
                },
                Err(status) => status,
            };
            if is_transient(&status) {
                failures += 1;
                self.caller.back_off(failures, status).await?;
            } else if matches!(status.code(), Code::FailedPrecondition | Code::Internal) && !uploaded_twice {
                // An input was evicted after we sent it. Some servers call that INTERNAL.
                uploaded_twice = true;
            } else {
                return Err(status);
            }
        }
    }

    fn outcome(self, mut response: api::ExecuteResponse) -> Result<Executed, Status> {
        let message = redacted(response.message.trim(), &self.caller.headers).replace(char::is_control, " ");
        if let Some(status) = response.status.as_mut().filter(|_| !message.is_empty()) {
            status.message = format!("{}: {message}", status.message);
        }
        check(response.status.as_ref())?;
        let result = response.result.ok_or_else(|| Status::data_loss("an execution has no result"))?;
        Ok(Executed { result, message })
    }

    /// Starts one operation, and sees it through.
    async fn execute(
        self,
        question: &api::ExecuteRequest,
        longest_run: Duration,
    ) -> Result<api::ExecuteResponse, Status> {
        let started = Instant::now();
        let mut progress = Progress { name: None, queued_since: Some(started), started, longest_run };
        let (mut failures, mut first_cut) = (0, None);
        loop {
            let opened = Instant::now();
            let status = match self.follow(question, &mut progress).await {
                Ok(response) => return Ok(response),
                Err(Break::Cut(status)) if progress.name.is_some() => status,
                Err(Break::Cut(status) | Break::Final(status)) => return Err(status),
            };
            // Gateways and proxies end a stream with any of these.
            let may_go_on = is_transient(&status)
                || matches!(
                    status.code(),
                    Code::Unknown | Code::Internal | Code::Cancelled | Code::DeadlineExceeded
                );
            if matches!(status.code(), Code::NotFound | Code::Unimplemented) {
                // The server has forgotten the operation. What cut the stream says whether to start another.
                return Err(first_cut.unwrap_or_else(|| Status::unavailable(status.message())));
            } else if !may_go_on {
                return Err(status);
            }
            if status.code() == Code::Internal {
                first_cut.get_or_insert_with(|| status.clone());
            }
            // A proxy may cut every long stream; that is no reason to stop following a long action.
            failures = if opened.elapsed() > self.caller.timeout { 1 } else { failures + 1 };
            self.caller.back_off(failures, status).await?;
        }
    }

    /// Opens one stream of updates, and reads it until the operation is done.
    async fn follow(
        self,
        question: &api::ExecuteRequest,
        progress: &mut Progress,
    ) -> Result<api::ExecuteResponse, Break> {
        let name = progress.name.clone();
        let open = async {
            match name {
                None => self.caller.open(api::EXECUTE, stream::iter([question.clone()])).await,
                Some(name) => {
                    self.caller
                        .open(api::WAIT_EXECUTION, stream::iter([api::WaitExecutionRequest { name }]))
                        .await
                }
            }
        };
        let mut updates: Streaming<api::Operation> = self.patiently(open, progress).await?;
        while let Some(update) = self.patiently(updates.message(), progress).await? {
            check(update.error.as_ref()).map_err(Break::Final)?;
            if update.done {
                let response = update.response.unwrap_or_default();
                return Message::decode(&response.value[..])
                    .map_err(|error| Break::Final(Status::data_loss(error.to_string())));
            }
            let metadata =
                api::ExecuteOperationMetadata::decode(&update.metadata.unwrap_or_default().value[..]);
            if metadata.is_ok_and(|metadata| matches!(metadata.stage, api::CACHE_CHECK | api::QUEUED)) {
                progress.queued_since.get_or_insert_with(Instant::now);
            } else {
                progress.queued_since = None;
            }
            if !update.name.is_empty() {
                progress.name = Some(update.name);
            }
        }
        Err(Break::Cut(Status::unavailable("an execution's stream ended early")))
    }

    /// An action may run long without news, so silence only makes us check that the server is alive.
    async fn patiently<T>(
        self,
        wait: impl Future<Output = Result<T, Status>>,
        progress: &Progress,
    ) -> Result<T, Break> {
        let late = |what: String| Err(Break::Final(Status::deadline_exceeded(what)));
        let longest_queue = self.caller.timeout * LONGEST_QUEUE;
        let mut wait = std::pin::pin!(wait);
        loop {
            if progress.queued_since.is_some_and(|since| since.elapsed() > longest_queue) {
                return late(format!("an action has waited for a worker for {longest_queue:?}"));
            }
            if progress.started.elapsed() > progress.longest_run.saturating_add(longest_queue) {
                return late(format!("an action has run for {:?}", progress.longest_run));
            }
            match tokio::time::timeout(self.caller.timeout, &mut wait).await {
                Ok(result) => return result.map_err(Break::Cut),
                Err(_) => _ = self.server.capabilities(self.caller).await.map_err(Break::Final)?,
            }
        }
    }
}

fn is_cached_failure(response: &api::ExecuteResponse) -> bool {
    let exit_code = response.result.as_ref().map_or(0, |result| result.exit_code);
    response.cached_result && (exit_code != 0 || check(response.status.as_ref()).is_err())
}
