//! A gRPC proxy on loopback, through which a test makes the real server's replies into ones that it never gives.

use std::convert::Infallible;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use prost::Message;
use prost::bytes::{Buf, BufMut};
use tokio::runtime::{Handle, Runtime};
use tokio_stream::StreamExt;
use tokio_stream::wrappers::UnixListenerStream;
use tonic::body::Body;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::codegen::{BoxFuture, BoxStream, Service, http};
use tonic::metadata::MetadataMap;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Server, ServerTlsConfig};
use tonic::{Request, Response, Status, Streaming};

pub type Replies = Vec<Result<Vec<u8>, Status>>;

#[derive(Clone)]
pub struct Call {
    /// Such as `Execute`.
    pub method: String,
    /// How many calls of this method came before.
    pub earlier: usize,
    pub headers: MetadataMap,
    pub messages: Vec<Vec<u8>>,
    path: http::uri::PathAndQuery,
    upstream: Channel,
}

impl Call {
    /// The first message.
    pub fn decode<M: Message + Default>(&self) -> M {
        M::decode(&self.messages[0][..]).unwrap()
    }

    pub fn about(&self) -> api::RequestMetadata {
        let header = self.headers.get_bin("build.bazel.remote.execution.v2.requestmetadata-bin").unwrap();
        Message::decode(header.to_bytes().unwrap()).unwrap()
    }

    pub fn with_messages(&self, messages: Vec<Vec<u8>>) -> Call {
        Call { messages, ..self.clone() }
    }

    /// What the real server says.
    pub fn forward(&self) -> Replies {
        let replies = Handle::current().block_on(async {
            let mut client = tonic::client::Grpc::new(self.upstream.clone());
            client.ready().await.unwrap();
            let request = Request::new(tokio_stream::iter(self.messages.clone()));
            Ok(client.streaming(request, self.path.clone(), Raw).await?.into_inner().collect().await)
        });
        replies.unwrap_or_else(|status| vec![Err(status)])
    }

    /// What the real server says, with each reply changed.
    pub fn forward_with<M: Message + Default>(&self, change: impl Fn(&mut M)) -> Replies {
        self.forward().into_iter().map(|reply| reply.map(|bytes| rewritten(&bytes, &change))).collect()
    }
}

pub fn rewritten<M: Message + Default>(bytes: &[u8], change: impl Fn(&mut M)) -> Vec<u8> {
    let mut message = M::decode(bytes).unwrap();
    change(&mut message);
    message.encode_to_vec()
}

pub struct Proxy {
    pub url: String,
    calls: Arc<Mutex<Vec<Call>>>,
    _runtime: Runtime,
}

impl Proxy {
    pub fn start(upstream: &str, answer: impl Fn(&Call) -> Replies + Send + Sync + 'static) -> Proxy {
        Proxy::serve(upstream, answer, |relay| on_loopback(Server::builder(), "grpc", relay))
    }

    pub fn with_tls(upstream: &str, tls: ServerTlsConfig) -> Proxy {
        let server = Server::builder().tls_config(tls).unwrap();
        Proxy::serve(upstream, Call::forward, |relay| on_loopback(server, "grpcs", relay))
    }

    pub fn on_socket(upstream: &str, socket: &Path) -> Proxy {
        Proxy::serve(upstream, Call::forward, |relay| {
            let incoming = UnixListenerStream::new(tokio::net::UnixListener::bind(socket).unwrap());
            tokio::spawn(Server::builder().serve_with_incoming(relay, incoming));
            format!("unix://{}", socket.display())
        })
    }

    /// `listen` starts the server, and returns its address.
    fn serve(
        upstream: &str,
        answer: impl Fn(&Call) -> Replies + Send + Sync + 'static,
        listen: impl FnOnce(Relay) -> String,
    ) -> Proxy {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let _inside = runtime.enter();
        let upstream = Channel::from_shared(upstream.replace("grpc", "http")).unwrap().connect_lazy();
        let calls = Arc::<Mutex<Vec<Call>>>::default();
        let url = listen(Relay { upstream, answer: Arc::new(answer), calls: calls.clone() });
        Proxy { url, calls, _runtime: runtime }
    }

    pub fn calls(&self, method: &str) -> Vec<Call> {
        self.calls.lock().unwrap().iter().filter(|call| call.method == method).cloned().collect()
    }
}

fn on_loopback(server: Server, scheme: &str, relay: Relay) -> String {
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap().with_nodelay(Some(true));
    let url = format!("{scheme}://{}", incoming.local_addr().unwrap());
    tokio::spawn(server.serve_with_incoming(relay, incoming));
    url
}

#[derive(Clone)]
struct Relay {
    upstream: Channel,
    answer: Arc<dyn Fn(&Call) -> Replies + Send + Sync>,
    calls: Arc<Mutex<Vec<Call>>>,
}

impl Service<http::Request<Body>> for Relay {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Self::Response, Infallible>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let handler = Handler(self.clone(), request.uri().path_and_query().unwrap().clone());
        Box::pin(async move { Ok(tonic::server::Grpc::new(Raw).streaming(handler, request).await) })
    }
}

struct Handler(Relay, http::uri::PathAndQuery);

impl tonic::server::StreamingService<Vec<u8>> for Handler {
    type Response = Vec<u8>;
    type ResponseStream = BoxStream<Vec<u8>>;
    type Future = BoxFuture<Response<Self::ResponseStream>, Status>;

    fn call(&mut self, request: Request<Streaming<Vec<u8>>>) -> Self::Future {
        let (Relay { upstream, answer, calls }, path) = (self.0.clone(), self.1.clone());
        Box::pin(async move {
            let (headers, _, stream) = request.into_parts();
            let messages = stream.collect::<Result<_, _>>().await?;
            let method = path.path().rsplit('/').next().unwrap().to_owned();
            let earlier = calls.lock().unwrap().iter().filter(|call| call.method == method).count();
            let call = Call { method, earlier, headers, messages, path, upstream };
            calls.lock().unwrap().push(call.clone());
            let replies = tokio::task::spawn_blocking(move || answer(&call)).await.unwrap();
            // The pause lets the replies before a failure be sent, which would otherwise be dropped with the stream.
            let paced = tokio_stream::iter(replies).then(|reply| async move {
                if reply.is_err() {
                    tokio::time::sleep(std::time::Duration::from_millis(10)).await;
                }
                reply
            });
            Ok(Response::new(Box::pin(paced) as Self::ResponseStream))
        })
    }
}

/// Leaves messages as bytes.
struct Raw;

impl Codec for Raw {
    type Encode = Vec<u8>;
    type Decode = Vec<u8>;
    type Encoder = Raw;
    type Decoder = Raw;

    fn encoder(&mut self) -> Raw {
        Raw
    }

    fn decoder(&mut self) -> Raw {
        Raw
    }
}

impl Encoder for Raw {
    type Item = Vec<u8>;
    type Error = Status;

    fn encode(&mut self, message: Vec<u8>, out: &mut EncodeBuf<'_>) -> Result<(), Status> {
        out.put_slice(&message);
        Ok(())
    }
}

impl Decoder for Raw {
    type Item = Vec<u8>;
    type Error = Status;

    fn decode(&mut self, input: &mut DecodeBuf<'_>) -> Result<Option<Vec<u8>>, Status> {
        Ok(Some(input.copy_to_bytes(input.remaining()).to_vec()))
    }
}
