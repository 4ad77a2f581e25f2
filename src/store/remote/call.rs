//! Single calls to a server: their time limit, which failures are tried again, and when.

use std::error::Error;
use std::time::Duration;

use futures_util::Stream;
use prost::Message;
use tonic::client::Grpc;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::metadata::MetadataMap;
use tonic::transport::Channel;
use tonic::{Code, Extensions, Request, Status, Streaming};
use tonic_prost::ProstCodec;

use super::api;

pub const ATTEMPTS: u32 = 4;

/// The limit on replies that we accept.
const LARGEST_MESSAGE: usize = 64 << 20;

/// A connection, with the headers for one piece of work.
pub struct Caller {
    pub channel: Channel,
    pub headers: MetadataMap,
    /// For one call with its retries, or one message of a stream.
    pub timeout: Duration,
}

/// The failure that a reply holds, if any.
pub fn check(status: Option<&api::Status>) -> Result<(), Status> {
    match status {
        Some(status) if status.code != 0 => {
            let details = status.encode_to_vec().into();
            Err(Status::with_details(Code::from_i32(status.code), &status.message, details))
        }
        _ => Ok(()),
    }
}

/// A blob or result that is not there, perhaps since it was evicted, is no fault of the server's.
pub fn found<T>(result: Result<T, Status>) -> Result<Option<T>, Status> {
    match result {
        Err(status) if status.code() == Code::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// How long the server has asked us to wait before the next attempt.
pub fn retry_delay(status: &Status) -> Option<Duration> {
    let details = api::Status::decode(status.details()).ok()?.details;
    let info = details.iter().find(|detail| detail.type_url.ends_with("/google.rpc.RetryInfo"))?;
    let delay = api::RetryInfo::decode(&info.value[..]).ok()?.retry_delay?;
    Some(Duration::new(delay.seconds.try_into().ok()?, delay.nanos.try_into().ok()?))
}

/// Whether the protocol lets a call that failed so be made again.
pub fn is_transient(status: &Status) -> bool {
    match status.code() {
        Code::Unavailable | Code::ResourceExhausted | Code::Aborted => true,
        // A broken connection surfaces as one of these, but with a cause on our side.
        Code::Unknown | Code::Internal | Code::Cancelled if status.source().is_some() => true,
        _ => retry_delay(status).is_some(),
    }
}

pub fn describe(status: &Status) -> String {
    let cause = std::iter::successors(status.source(), |&error| error.source()).last();
    let text = cause.map_or_else(|| status.message().to_owned(), ToString::to_string);
    format!("{} ({:?})", text.trim_end(), status.code())
}

impl Caller {
    /// Waits for the next attempt after so many `failures`, or returns the last one if there is to be none.
    pub async fn back_off(&self, failures: u32, last: Status) -> Result<(), Status> {
        let asked = retry_delay(&last).unwrap_or_default();
        if failures >= ATTEMPTS || asked >= self.timeout {
            return Err(last);
        }
        let pause = 25 << failures;
        tokio::time::sleep(asked.max(Duration::from_millis(fastrand::u64(pause..2 * pause)))).await;
        Ok(())
    }

    pub async fn in_time<T>(&self, work: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
        let late = |_| Err(Status::deadline_exceeded(format!("no answer in {:?}", self.timeout)));
        tokio::time::timeout(self.timeout, work).await.unwrap_or_else(late)
    }

    /// Sends `messages`, and returns the stream of replies. It has no time limit.
    pub async fn open<Q: Message + 'static, A: Message + Default + 'static>(
        &self,
        method: &'static str,
        messages: impl Stream<Item = Q> + Send + 'static,
    ) -> Result<Streaming<A>, Status> {
        let mut client = Grpc::new(self.channel.clone()).max_decoding_message_size(LARGEST_MESSAGE);
        client.ready().await.map_err(|error| Status::from_error(error.into()))?;
        let request = Request::from_parts(self.headers.clone(), Extensions::new(), messages);
        let reply =
            client.streaming(request, PathAndQuery::from_static(method), ProstCodec::default()).await?;
        Ok(reply.into_inner())
    }

    /// One call with a single reply.
    pub async fn call<Q: Message + Clone + 'static, A: Message + Default + 'static>(
        &self,
        method: &'static str,
        question: &Q,
    ) -> Result<A, Status> {
        self.call_checked(method, question, |_| Ok(())).await
    }

    /// The same for a reply in which `check` may find a failure.
    pub async fn call_checked<Q: Message + Clone + 'static, A: Message + Default + 'static>(
        &self,
        method: &'static str,
        question: &Q,
        check: impl Fn(&A) -> Result<(), Status>,
    ) -> Result<A, Status> {
        let attempt = async || {
            let reply =
                only_reply(self.open(method, futures_util::stream::iter([question.clone()])).await?).await?;
            check(&reply).map(|()| reply)
        };
        let mut failures = 0;
        self.in_time(async {
            loop {
                failures += 1;
                match attempt().await {
                    Err(status) if is_transient(&status) => self.back_off(failures, status).await?,
                    result => return result,
                }
            }
        })
        .await
    }
}

/// Reads on to the end of the stream, where the call's status is.
pub async fn only_reply<A>(mut replies: Streaming<A>) -> Result<A, Status> {
    let reply = replies.message().await?.ok_or_else(|| Status::internal("a call has no reply"))?;
    replies.trailers().await?;
    Ok(reply)
}
