//! What omk says to a server, and the ways in which it reaches one.

use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Mutex;

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use bazel_remote_apis::build::bazel::semver::SemVer;
use bazel_remote_apis::google::bytestream;
use libtest_mimic::Trial;
use prost::Message;
use tonic::Status;
use tonic::transport::{Identity, ServerTlsConfig};

use super::faults::{MAKE_CERTIFICATES, build, project, through};
use super::proxy::{Call, Proxy, Replies, rewritten};
use super::real::{Server, WHERE, warnings};
use crate::project::Project;

pub fn tests() -> Vec<Trial> {
    tests![
        requests_say_what_they_are_for: "bwrap",
        the_api_version_is_checked: "bwrap",
        batches_are_small_where_no_limit_is_stated: "bwrap",
        broken_transfers_are_resumed: "bwrap",
        transfers_are_compressed_if_the_server_can: "bwrap",
        a_helper_supplies_and_renews_credentials: "bwrap",
        a_server_is_reached_by_socket_or_proxy: "bwrap" "openssl",
    ]
}

const ZSTD: i32 = api::compressor::Value::Zstd as i32;

fn stating(call: &Call, change: impl Fn(&mut api::CacheCapabilities)) -> Replies {
    call.forward_with(|reply: &mut api::ServerCapabilities| {
        change(reply.cache_capabilities.as_mut().unwrap())
    })
}

/// A rule that runs on a worker and copies `in`, which holds the numbers up to `last`.
fn copying(last: u32) -> Project {
    let rules = format!("OMK_CACHE = true\nout copy: in\n    {WHERE} > out\n    cp in copy\n.DEFAULT: out\n");
    let project = Project::new(&[("OMakefile", &rules), ("not-sent", "")]);
    project.sh(&format!("seq {last} > in")).ok();
    project
}

fn requests_say_what_they_are_for() {
    let server = Server::start();
    let action_under = |setting: &str, options: &str| {
        let (project, proxy) = (project(), Proxy::start(&server.url, Call::forward));
        project.write("OMakefile", format!("{setting}\n{}", project.read("OMakefile")));
        project.sh(&format!("OMK_REMOTE_BUILD_ID=ci-7 omk --remote-exec {} {options}", proxy.url)).ok();
        let call = &proxy.calls("Execute")[0];
        let (request, about) = (call.decode::<api::ExecuteRequest>(), call.about());
        assert_eq!(request.digest_function(), api::digest_function::Value::Sha256);
        assert_eq!((&about.target_id[..], &about.correlated_invocations_id[..]), ("out", "ci-7"));
        assert_eq!(about.tool_invocation_id.len(), 36);
        let batches = proxy.calls("BatchUpdateBlobs");
        let mut parts =
            batches.iter().flat_map(|call| call.decode::<api::BatchUpdateBlobsRequest>().requests);
        let part = parts.find(|part| part.digest.as_ref().unwrap().hash == about.action_id).unwrap();
        let action = api::Action::decode(&part.data[..]).unwrap();
        (action.timeout.map(|limit| limit.seconds), action.do_not_cache)
    };
    assert_eq!(action_under("", ""), (None, false));
    assert_eq!(action_under("", "--remote-action-timeout 90 --cache=read"), (Some(90), true));
    assert_eq!(action_under("OMK_CACHE_KEEP = 1h", ""), (None, true));
}

fn the_api_version_is_checked() {
    let (server, project) = (Server::start(), project());
    for (major, minor, place, looks_up) in
        [(2, 0, "here", true), (3, 0, "here", false), (2, 1, "worker", true)]
    {
        let proxy = through(&server, "GetCapabilities", move |call| {
            call.forward_with(|reply: &mut api::ServerCapabilities| {
                reply.low_api_version = Some(SemVer { major, ..Default::default() });
                reply.high_api_version = Some(SemVer { major, minor, ..Default::default() });
            })
        });
        let outcome = build(&project, &proxy.url, &format!("--remote-cache {}", proxy.url));
        assert_eq!(outcome, (place.into(), usize::from(place == "here")), "{major}.{minor}");
        assert_eq!(!proxy.calls("GetActionResult").is_empty(), looks_up);
    }
}

fn batches_are_small_where_no_limit_is_stated() {
    let server = Server::start();
    let proxy = through(&server, "GetCapabilities", |call| {
        stating(call, |cache| cache.max_batch_total_size_bytes = 0)
    });
    let project = project();
    project.write("OMakefile", project.read("OMakefile").replace("out: in", "out: a b c d"));
    project.sh("for name in a b c d; do yes $name | head -c 700000 > $name; done").ok();
    assert_eq!(build(&project, &proxy.url, ""), ("worker".into(), 0));
    let batches = proxy.calls("BatchUpdateBlobs");
    assert!(batches.len() >= 4 && batches.iter().all(|call| call.messages[0].len() <= 1 << 20));
}

fn broken_transfers_are_resumed() {
    const KEPT: usize = 2;
    let (server, project, kept) = (Server::start(), copying(700_000), Mutex::new(Vec::new()));
    let data = |message: &Vec<u8>| bytestream::WriteRequest::decode(&message[..]).unwrap().data;
    let proxy = Proxy::start(&server.url, move |call| match (&call.method[..], call.earlier) {
        ("Write", 0) => {
            *kept.lock().unwrap() = call.messages[..KEPT].to_vec();
            vec![Err(Status::unavailable("cut"))]
        }
        ("QueryWriteStatus", _) => {
            let committed_size = kept.lock().unwrap().iter().flat_map(data).count() as i64;
            vec![Ok(bytestream::QueryWriteStatusResponse { committed_size, complete: false }.encode_to_vec())]
        }
        ("Write", _) => call.with_messages([&kept.lock().unwrap()[..], &call.messages].concat()).forward(),
        ("Read", 0) => vec![call.forward().remove(0), Err(Status::unavailable("cut"))],
        _ => call.forward(),
    });
    assert_eq!(build(&project, &proxy.url, ""), ("worker".into(), 0));
    project.sh("cmp in copy").ok();
    let (writes, reads) = (proxy.calls("Write"), proxy.calls("Read"));
    assert_eq!(writes[1].messages.len(), writes[0].messages.len() - KEPT);
    assert!(reads.len() == 2 && reads[1].decode::<bytestream::ReadRequest>().read_offset > 0);
}

/// Makes the real server, which has no compression, into one that has.
fn compressing(call: &Call) -> Replies {
    let plain_name = |name: &str| {
        assert!(name.contains("compressed-blobs/zstd/"), "{name}");
        name.replace("compressed-blobs/zstd/", "blobs/")
    };
    match &call.method[..] {
        "GetCapabilities" => stating(call, |cache| {
            cache.supported_compressors = vec![ZSTD];
            cache.supported_batch_update_compressors = vec![ZSTD];
            cache.max_batch_total_size_bytes = 20_000;
        }),
        "BatchUpdateBlobs" => {
            let plain = rewritten(&call.messages[0], |batch: &mut api::BatchUpdateBlobsRequest| {
                for part in batch.requests.iter_mut().filter(|part| part.compressor == ZSTD) {
                    part.data = zstd::decode_all(&part.data[..]).unwrap();
                    part.compressor = 0;
                }
            });
            call.with_messages(vec![plain]).forward()
        }
        "BatchReadBlobs" => call.forward_with(|batch: &mut api::BatchReadBlobsResponse| {
            assert_eq!(call.decode::<api::BatchReadBlobsRequest>().acceptable_compressors, [ZSTD]);
            for part in &mut batch.responses {
                part.data = zstd::encode_all(&part.data[..], 1).unwrap();
                part.compressor = ZSTD;
            }
        }),
        "Write" => {
            let mut packed = Vec::new();
            for message in &call.messages {
                let piece = bytestream::WriteRequest::decode(&message[..]).unwrap();
                assert_eq!(piece.write_offset, packed.len() as i64);
                packed.extend(piece.data);
            }
            let resource_name = plain_name(&call.decode::<bytestream::WriteRequest>().resource_name);
            let data = zstd::decode_all(&packed[..]).unwrap();
            assert!(packed.len() < data.len() / 2);
            let whole = bytestream::WriteRequest { resource_name, write_offset: 0, finish_write: true, data };
            call.with_messages(vec![whole.encode_to_vec()]).forward_with(
                |reply: &mut bytestream::WriteResponse| reply.committed_size = packed.len() as i64,
            )
        }
        "Read" => {
            let plain = rewritten(&call.messages[0], |request: &mut bytestream::ReadRequest| {
                request.resource_name = plain_name(&request.resource_name);
            });
            let pieces = call.with_messages(vec![plain]).forward().into_iter();
            let data =
                pieces.flat_map(|piece| bytestream::ReadResponse::decode(&piece.unwrap()[..]).unwrap().data);
            let packed = zstd::encode_all(&data.collect::<Vec<_>>()[..], 1).unwrap();
            let reply = |data: &[u8]| Ok(bytestream::ReadResponse { data: data.to_vec() }.encode_to_vec());
            let mut replies: Replies = packed.chunks(5000).map(reply).collect();
            if call.earlier == 0 {
                replies.splice(replies.len() / 2.., [Err(Status::unavailable("cut"))]);
            }
            replies
        }
        _ => call.forward(),
    }
}

fn transfers_are_compressed_if_the_server_can() {
    let (server, project) = (Server::start(), copying(300_000));
    let proxy = Proxy::start(&server.url, compressing);
    assert_eq!(build(&project, &proxy.url, ""), ("worker".into(), 0));
    project.sh("cmp in copy").ok();
    assert!(proxy.calls("Write")[0].messages.len() > 1);
    assert!(proxy.calls("Read")[1].decode::<bytestream::ReadRequest>().read_offset > 0);
    let batch: api::BatchUpdateBlobsRequest = proxy.calls("BatchUpdateBlobs")[0].decode();
    assert!(batch.requests.iter().any(|part| part.compressor == ZSTD));
}

fn a_helper_supplies_and_renews_credentials() {
    let (server, project) = (Server::start(), project());
    let proxy = Proxy::start(&server.url, |call| {
        match call.headers.get("authorization").unwrap().to_str().unwrap() {
            "Bearer token-1" if call.method == "Execute" => vec![Err(Status::unauthenticated("expired"))],
            _ => call.forward(),
        }
    });
    let with_helper = |script: &str, more: &str| {
        project.write("../helper", format!("#!/bin/sh\n{script}\n"));
        let options = format!("--remote-exec {} --remote-credential-helper ../helper {more}", proxy.url);
        let output = project.sh(&format!("chmod +x ../helper; rm -rf out ~/.cache/omk; omk {options}"));
        (project.read("out"), warnings(&output, &proxy.url).concat())
    };
    let counting = r#"echo "$1 $(cat)" >> ../asked
        echo "{\"headers\": {\"Authorization\": [\"Bearer token-$(wc -l < ../asked)\"]}}""#;
    assert_eq!(with_helper(counting, ""), ("worker\n".into(), String::new()));
    let question = format!("get {{\"uri\":\"{}/\"}}\n", proxy.url.replace("grpc", "http"));
    assert_eq!(project.read("../asked"), question.repeat(2));
    for (script, more, complaint) in [
        ("echo log in first >&2; exit 1", "", "code 1: log in first"),
        ("echo hunter2", "", "its answer is malformed"),
        ("exec sleep 600", "--remote-timeout 0.3", "no answer in 300ms"),
    ] {
        let (place, warning) = with_helper(script, more);
        assert!(
            place == "here\n" && warning.contains(complaint) && !warning.contains("hunter2"),
            "{warning}"
        );
    }
}

/// Serves one `CONNECT` to `to`, and returns the request.
fn tunnel(listener: &TcpListener, to: &str) -> String {
    let mut client = listener.accept().unwrap().0;
    let lines = BufReader::new(&client).lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    let request = lines.collect::<Vec<_>>().join("\n");
    let server = TcpStream::connect(to).unwrap();
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| std::io::copy(&mut &server, &mut &client));
        let _ = std::io::copy(&mut &client, &mut &server);
        let _ = server.shutdown(Shutdown::Both);
    });
    request
}

fn a_server_is_reached_by_socket_or_proxy() {
    let (server, project) = (Server::start(), project());
    let by_socket = Proxy::on_socket(&server.url, &project.home.join("socket"));
    assert_eq!(build(&project, &by_socket.url, ""), ("worker".into(), 0));

    project.sh(MAKE_CERTIFICATES).ok();
    let identity = Identity::from_pem(project.read("server.pem"), project.read("server.key"));
    let secure = Proxy::with_tls(&server.url, ServerTlsConfig::new().identity(identity));
    let (listener, address) = (TcpListener::bind("127.0.0.1:0").unwrap(), secure.url.replace("grpcs://", ""));
    let variable = format!("HTTPS_PROXY=http://me:pw@{}", listener.local_addr().unwrap());
    let expected = format!("CONNECT {address} ");
    let request = std::thread::spawn(move || tunnel(&listener, &address));
    // The proxy is gone after the first build, so the second must do without it.
    for variables in [variable.clone(), format!("{variable} NO_PROXY=127.0.0.1")] {
        let options = format!("--remote-exec {} --remote-ca server.pem", secure.url);
        project.sh(&format!("rm -rf out ~/.cache/omk; {variables} omk {options}")).ok();
        assert_eq!(project.read("out"), "worker\n");
        crate::project::wait_until("the tunnel has been used", || request.is_finished());
    }
    let request = request.join().unwrap();
    assert!(request.starts_with(&expected) && request.contains("Basic bWU6cHc="), "{request}");
}
