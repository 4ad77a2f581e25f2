//! What goes on after a fault, and what ends when it is no longer wanted.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use bazel_remote_apis::google::longrunning::{Operation, operation};
use bazel_remote_apis::google::{protobuf, rpc};
use libtest_mimic::Trial;
use prost::Message;
use rustix::process::Signal;
use tonic::{Code, Status};

use super::faults::{build, project, through};
use super::proxy::{Call, Proxy, Replies, rewritten};
use super::real::{Server, WHERE, warnings};
use crate::project::{Project, wait_until};

pub fn tests() -> Vec<Trial> {
    tests![
        a_long_action_may_be_queued_again: "bwrap",
        a_stream_is_followed_however_it_was_cut: "bwrap",
        a_cached_failure_is_run_again: "bwrap",
        the_server_s_remark_is_shown_with_a_failure: "bwrap",
        only_what_failed_is_left_alone: "bwrap",
        a_watcher_returns_to_a_server: "bwrap",
        a_pause_that_the_server_asks_for_is_kept: "bwrap",
        an_edit_or_an_interrupt_ends_the_wait_for_a_server: "bwrap",
    ]
}

fn update(stage: api::execution_stage::Value) -> Result<Vec<u8>, Status> {
    let value = api::ExecuteOperationMetadata { stage: stage as i32, ..Default::default() }.encode_to_vec();
    let metadata = Some(protobuf::Any { value, ..Default::default() });
    Ok(Operation { name: "ours".into(), metadata, ..Default::default() }.encode_to_vec())
}

fn with_response(call: &Call, change: impl Fn(&mut api::ExecuteResponse)) -> Replies {
    call.forward_with(|update: &mut Operation| {
        if let Some(operation::Result::Response(response)) = &mut update.result {
            response.value = rewritten(&response.value, &change);
        }
    })
}

/// Cuts each `Execute` with `code` once the action runs. `wait` makes a `WaitExecution`'s replies from the rest.
fn cutting(server: &Server, code: Code, wait: impl Fn(Replies) -> Replies + Send + Sync + 'static) -> Proxy {
    let rest = Mutex::new(Replies::new());
    Proxy::start(&server.url, move |call| match &call.method[..] {
        "Execute" => {
            *rest.lock().unwrap() = call.forward();
            vec![update(api::execution_stage::Value::Executing), Err(Status::new(code, "cut"))]
        }
        "WaitExecution" => wait(rest.lock().unwrap().clone()),
        _ => call.forward(),
    })
}

fn a_long_action_may_be_queued_again() {
    let server = Server::start();
    let proxy = cutting(&server, Code::Unavailable, |rest| {
        std::thread::sleep(Duration::from_millis(6200));
        [vec![update(api::execution_stage::Value::Queued)], rest].concat()
    });
    assert_eq!(build(&project(), &proxy.url, "--remote-timeout 1"), ("worker".into(), 0));
}

fn a_stream_is_followed_however_it_was_cut() {
    let (server, project) = (Server::start(), project());
    for code in [Code::Internal, Code::DeadlineExceeded, Code::Cancelled] {
        let proxy = cutting(&server, code, |rest| rest);
        assert_eq!(build(&project, &proxy.url, ""), ("worker".into(), 0), "{code:?}");
        assert_eq!(["Execute", "WaitExecution"].map(|method| proxy.calls(method).len()), [1, 1]);
    }
    let forgetful = cutting(&server, Code::Unavailable, |_| vec![Err(Status::not_found("which?"))]);
    assert_eq!(build(&project, &forgetful.url, ""), ("here".into(), 1));
    assert_eq!(forgetful.calls("Execute").len(), 4);
}

fn a_cached_failure_is_run_again() {
    let skips = |call: &Call| call.decode::<api::ExecuteRequest>().skip_cache_lookup;
    let server = Server::start();
    let proxy = through(&server, "Execute", move |call| {
        with_response(call, |response| {
            if !skips(call) {
                response.cached_result = true;
                response.result.as_mut().unwrap().exit_code = 1;
            }
        })
    });
    assert_eq!(build(&project(), &proxy.url, ""), ("worker".into(), 0));
    assert_eq!(proxy.calls("Execute").iter().map(skips).collect::<Vec<_>>(), [false, true]);
}

fn the_server_s_remark_is_shown_with_a_failure() {
    let (server, project) = (Server::start(), project());
    for (exit_code, status, shown) in [(0, Code::Ok, false), (3, Code::Ok, true), (0, Code::OutOfRange, true)]
    {
        let proxy = through(&server, "Execute", move |call| {
            with_response(call, |response| {
                response.message = "see log 42".into();
                response.result.as_mut().unwrap().exit_code = exit_code;
                response.status = Some(rpc::Status { code: status as i32, ..Default::default() });
            })
        });
        let output = project.sh(&format!("rm -rf out ~/.cache/omk; omk --remote-exec {} 2>&1", proxy.url));
        assert_eq!(
            (output.code != 0, output.stdout.contains("see log 42")),
            (exit_code != 0, shown),
            "{output:?}"
        );
    }
}

fn only_what_failed_is_left_alone() {
    let rules = format!("OMK_CACHE = true\na:\n    {WHERE} > $@\nb: a\n    {WHERE} > $@\n.DEFAULT: b\n");
    // The method that fails once, where the two commands run, and the calls that follow of each service.
    let expectations = [
        ("Execute", Code::DataLoss, "here\nworker\n", [2, 2, 2]),
        ("Execute", Code::PermissionDenied, "here\nhere\n", [2, 1, 2]),
        ("UpdateActionResult", Code::InvalidArgument, "worker\nworker\n", [2, 2, 2]),
        ("UpdateActionResult", Code::PermissionDenied, "worker\nworker\n", [2, 2, 1]),
        ("GetActionResult", Code::PermissionDenied, "worker\nworker\n", [1, 2, 2]),
    ];
    let server = Server::start();
    for (method, code, places, least_calls) in expectations {
        let project = Project::new(&[("OMakefile", &rules), ("not-sent", "")]);
        let proxy = Proxy::start(&server.url, move |call| match &call.method[..] {
            name if name == method && call.earlier == 0 => vec![Err(Status::new(code, "no"))],
            "GetActionResult" => vec![Err(Status::not_found("not here"))],
            _ => call.forward(),
        });
        let url = &proxy.url;
        let output = project.omk(&["--remote-exec", url, "--remote-cache", url, "--remote-upload"]);
        assert_eq!((output.code, warnings(&output, url).len()), (0, 1), "{method} {code:?} {output:?}");
        assert_eq!(project.sh("cat a b").ok(), places, "{method} {code:?}");
        let calls =
            ["GetActionResult", "Execute", "UpdateActionResult"].map(|name| proxy.calls(name).len().min(2));
        assert_eq!(calls, least_calls, "{method} {code:?}");
    }
}

fn a_watcher_returns_to_a_server() {
    let (server, project, is_up) = (Server::start(), project(), Arc::new(AtomicBool::new(false)));
    let answers = is_up.clone();
    let proxy = Proxy::start(&server.url, move |call| {
        if answers.load(Ordering::SeqCst) { call.forward() } else { vec![Err(Status::unavailable("down"))] }
    });
    let watcher = project.spawn(&["-P", "--remote-exec", &proxy.url, "--remote-timeout", "1"]);
    let builds = || watcher.stdout().matches("watching for changes\n").count();
    wait_until("the first build ends", || builds() > 0);
    assert_eq!(project.read("out"), "here\n");
    is_up.store(true, Ordering::SeqCst);
    wait_until("an edit is built on a worker", || {
        let before = builds();
        project.sh("sleep 0.5; echo more >> in").ok();
        wait_until("the edit is built", || builds() > before);
        project.read("out") == "worker\n"
    });
    let calls = proxy.calls("GetCapabilities");
    let (first, last) = (calls[0].about(), calls[calls.len() - 1].about());
    assert_ne!(first.tool_invocation_id, last.tool_invocation_id);
    assert_eq!(first.correlated_invocations_id, last.correlated_invocations_id);
}

fn a_pause_that_the_server_asks_for_is_kept() {
    let server = Server::start();
    let times = Arc::new(Mutex::new(Vec::new()));
    for method in ["FindMissingBlobs", "Execute"] {
        let noted = times.clone();
        let proxy = through(&server, method, move |call| {
            noted.lock().unwrap().push(Instant::now());
            if call.earlier > 0 {
                return call.forward();
            }
            // A `RetryInfo`, whose first field is a duration of one second.
            let info = protobuf::Any {
                type_url: "type.googleapis.com/google.rpc.RetryInfo".into(),
                value: vec![10, 2, 8, 1],
            };
            let details = rpc::Status { details: vec![info], ..Default::default() }.encode_to_vec();
            vec![Err(Status::with_details(Code::ResourceExhausted, "later", details.into()))]
        });
        assert_eq!(build(&project(), &proxy.url, ""), ("worker".into(), 0));
        let times = std::mem::take(&mut *times.lock().unwrap());
        assert!(times[1] - times[0] >= Duration::from_secs(1), "{method}");
    }
}

fn an_edit_or_an_interrupt_ends_the_wait_for_a_server() {
    let server = Server::start();
    for (option, method) in [
        ("--remote-exec", "Execute"),
        ("--remote-cache", "GetActionResult"),
        ("--remote-cache", "GetCapabilities"),
    ] {
        // The first two calls get no answer while the test lasts.
        let (sender, gate) = std::sync::mpsc::channel::<()>();
        let gate = Mutex::new(gate);
        let proxy = through(&server, method, move |call| {
            if call.earlier < 2 {
                let _ = gate.lock().unwrap().recv();
                return Vec::new();
            }
            call.forward()
        });
        // Dropped before the proxy, which waits for its calls.
        let _held = sender;
        let project =
            Project::new(&[("OMakefile", "OMK_CACHE = true\nout: in\n    cp in out\n"), ("in", "old\n")]);
        let options = ["out", option, &proxy.url, "--remote-timeout", "3600"];
        let interrupted = project.spawn(&options);
        wait_until("the server is called", || proxy.calls(method).len() == 1);
        interrupted.signal(Signal::INT);
        let output = interrupted.finish();
        assert!(output.code != 0 && !project.exists("out"), "{method} {output:?}");
        assert_eq!(warnings(&output, &proxy.url), [""; 0]);

        let watcher = project.spawn(&[&["-P"], &options[..]].concat());
        wait_until("the server is called again", || proxy.calls(method).len() == 2);
        project.sh("echo new > draft; mv draft in").ok();
        wait_until("the edit is built", || watcher.stdout().ends_with("watching for changes\n"));
        assert_eq!((project.read("out"), watcher.stderr()), ("new\n".into(), String::new()), "{method}");
    }
}
