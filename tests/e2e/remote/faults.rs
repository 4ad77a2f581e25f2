//! Replies that a sound server on loopback does not give: broken, refused, damaged, evicted and slow ones.

use std::sync::{Arc, Mutex};

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use bazel_remote_apis::google::longrunning::{Operation, operation};
use bazel_remote_apis::google::rpc;
use libtest_mimic::Trial;
use prost::Message;
use tonic::transport::{Certificate, Identity, ServerTlsConfig};
use tonic::{Code, Status};

use super::proxy::{Call, Proxy, Replies, rewritten};
use super::real::{Server, WHERE, warnings};
use crate::project::Project;

pub fn tests() -> Vec<Trial> {
    tests![
        an_absent_or_silent_server_costs_one_warning,
        only_some_failures_are_retried: "bwrap",
        a_broken_stream_is_followed_by_name: "bwrap",
        a_damaged_or_evicted_download_is_not_used: "bwrap",
        a_reply_writes_only_the_outputs: "bwrap",
        limits_are_kept_and_nothing_is_sent_twice: "bwrap",
        secrets_go_only_into_headers: "bwrap",
        both_ends_show_certificates: "bwrap" "openssl",
    ]
}

pub fn project() -> Project {
    let rules = format!("OMK_CACHE = true\nout: in\n    {WHERE} > $@\n.DEFAULT: out\n");
    Project::new(&[("OMakefile", &rules), ("in", &"input ".repeat(3000)), ("not-sent", "")])
}

/// Builds from nothing, and returns where the command ran and how many warnings there were.
pub fn build(project: &Project, url: &str, more: &str) -> (String, usize) {
    let output = project.sh(&format!("rm -rf out ~/.cache/omk; omk --remote-exec {url} {more}"));
    assert_eq!(output.code, 0, "{output:?}");
    (project.read("out").trim().to_owned(), warnings(&output, url).len())
}

pub fn through(
    server: &Server,
    method: &'static str,
    answer: impl Fn(&Call) -> Replies + Send + Sync + 'static,
) -> Proxy {
    Proxy::start(&server.url, move |call| if call.method == method { answer(call) } else { call.forward() })
}

fn an_absent_or_silent_server_costs_one_warning() {
    let (listener, project) = (std::net::TcpListener::bind("127.0.0.1:0").unwrap(), project());
    let url = format!("grpc://{}", listener.local_addr().unwrap());
    let more = format!("--remote-cache {url} --remote-upload --remote-timeout 1");
    assert_eq!(build(&project, &url, &more), ("here".into(), 1));
    drop(listener);
    assert_eq!(build(&project, &url, &more), ("here".into(), 1));
}

fn only_some_failures_are_retried() {
    let (server, project) = (Server::start(), project());
    let expectations = [
        (Code::Unavailable, "worker", 2),
        (Code::FailedPrecondition, "worker", 2),
        (Code::InvalidArgument, "here", 1),
        (Code::PermissionDenied, "here", 1),
    ];
    for (code, place, attempts) in expectations {
        let fail_once = move |call: &Call| {
            if call.earlier == 0 { vec![Err(Status::new(code, "no"))] } else { call.forward() }
        };
        let proxy = through(&server, "Execute", fail_once);
        assert_eq!(build(&project, &proxy.url, ""), (place.into(), usize::from(place == "here")), "{code:?}");
        assert_eq!(proxy.calls("Execute").len(), attempts, "{code:?}");
    }
}

fn a_broken_stream_is_followed_by_name() {
    let (server, rest) = (Server::start(), Arc::new(Mutex::new(Replies::new())));
    let proxy = Proxy::start(&server.url, move |call| match &call.method[..] {
        "Execute" => {
            *rest.lock().unwrap() = call.forward();
            vec![Ok(Operation { name: "ours".into(), ..Operation::default() }.encode_to_vec())]
        }
        "WaitExecution" if call.earlier == 0 => vec![Err(Status::unavailable("cut"))],
        "WaitExecution" => rest.lock().unwrap().clone(),
        _ => call.forward(),
    });
    assert_eq!(build(&project(), &proxy.url, ""), ("worker".into(), 0));
    let name = |call: &Call| api::WaitExecutionRequest::decode(&call.messages[0][..]).unwrap().name;
    assert_eq!(proxy.calls("WaitExecution").iter().map(name).collect::<Vec<_>>(), ["ours", "ours"]);
    assert_eq!(proxy.calls("Execute").len(), 1);
}

fn a_damaged_or_evicted_download_is_not_used() {
    let (server, project) = (Server::start(), project());
    for evicted in [false, true] {
        let proxy = through(&server, "BatchReadBlobs", move |call| {
            call.forward_with(|reply: &mut api::BatchReadBlobsResponse| {
                reply.responses[0].data[0] ^= 1;
                reply.responses[0].status =
                    evicted.then(|| rpc::Status { code: Code::NotFound as i32, ..Default::default() });
            })
        });
        assert_eq!(build(&project, &proxy.url, ""), ("here".into(), usize::from(!evicted)));
    }
}

fn a_reply_writes_only_the_outputs() {
    let (server, project) = (Server::start(), project());
    let add_files = |response: &mut api::ExecuteResponse| {
        let files = &mut response.result.as_mut().unwrap().output_files;
        let more = ["in", "stray", "../stray", "out/../stray"]
            .map(|path| api::OutputFile { path: path.into(), ..files[0].clone() });
        files.splice(0..0, more);
    };
    let proxy = through(&server, "Execute", move |call| {
        call.forward_with(|update: &mut Operation| {
            if let Some(operation::Result::Response(response)) = &mut update.result {
                response.value = rewritten(&response.value, add_files);
            }
        })
    });
    assert_eq!(build(&project, &proxy.url, ""), ("worker".into(), 0));
    assert!(
        project.read("in").starts_with("input") && !project.exists("stray") && !project.exists("../stray")
    );
}

fn limits_are_kept_and_nothing_is_sent_twice() {
    let (server, project) = (Server::start(), project());
    let proxy = through(&server, "GetCapabilities", |call| {
        call.forward_with(|reply: &mut api::ServerCapabilities| {
            reply.cache_capabilities.as_mut().unwrap().max_batch_total_size_bytes = 1000;
        })
    });
    assert_eq!(build(&project, &proxy.url, "--remote-platform b=2 --remote-platform a=1").0, "worker");
    let batches = proxy.calls("BatchUpdateBlobs");
    assert!(batches.len() > 1 && batches.iter().all(|call| call.messages[0].len() <= 1000));
    let streams = proxy.calls("Write");
    assert!(streams.iter().any(|call| call.messages.len() == 18));
    let parts = batches
        .iter()
        .flat_map(|call| api::BatchUpdateBlobsRequest::decode(&call.messages[0][..]).unwrap().requests);
    let platforms = parts
        .inspect(|part| assert!(!part.data.is_empty()))
        .filter_map(|part| api::Action::decode(&part.data[..]).ok()?.platform);
    let names: Vec<_> =
        platforms.flat_map(|platform| platform.properties).map(|property| property.name).collect();
    assert_eq!(names, ["a", "b"]);
    assert_eq!(build(&project, &proxy.url, "--remote-platform a=1 --remote-platform b=2").0, "worker");
    assert_eq!(
        (proxy.calls("BatchUpdateBlobs").len(), proxy.calls("Write").len()),
        (batches.len(), streams.len())
    );
}

fn secrets_go_only_into_headers() {
    let (server, project) = (Server::start(), project());
    let proxy = through(&server, "Execute", |_| vec![Err(Status::unauthenticated("hunter2 has expired"))]);
    project.write("../headers", "x-team: blue-team\n");
    let variables = "OMK_REMOTE_HEADERS='authorization: Bearer hunter2' DEPLOY_TOKEN=hunter2";
    let options =
        format!("--remote-exec {} --remote-header-file ../headers --report r.json --trace t.json", proxy.url);
    let told = project.sh(&format!("{variables} omk {options} 2>&1")).ok();
    assert!(told.contains("[hidden] has expired"), "{told}");
    assert_eq!(project.sh("grep -rl hunter2 . ~").stdout, "");
    let uploads = proxy.calls("BatchUpdateBlobs");
    assert!(!String::from_utf8_lossy(&uploads[0].messages[0]).contains("hunter2"));
    let header = |name| uploads[0].headers.get(name).unwrap().to_str().unwrap();
    assert_eq!((header("authorization"), header("x-team")), ("Bearer hunter2", "blue-team"));
}

pub const MAKE_CERTIFICATES: &str = "for name in server client; do
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout $name.key -out $name.pem \
        -subj /CN=$name -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE; done";

fn both_ends_show_certificates() {
    let (server, project) = (Server::start(), project());
    project.sh(MAKE_CERTIFICATES).ok();
    let tls = ServerTlsConfig::new()
        .identity(Identity::from_pem(project.read("server.pem"), project.read("server.key")))
        .client_ca_root(Certificate::from_pem(project.read("client.pem")));
    let (proxy, ours) =
        (Proxy::with_tls(&server.url, tls), "--remote-cert client.pem --remote-key client.key");
    assert_eq!(build(&project, &proxy.url, &format!("--remote-ca server.pem {ours}")), ("worker".into(), 0));
    assert_eq!(build(&project, &proxy.url, &format!("--remote-ca client.pem {ours}")), ("here".into(), 1));
    assert_eq!(build(&project, &proxy.url, "--remote-ca server.pem"), ("here".into(), 1));
}
