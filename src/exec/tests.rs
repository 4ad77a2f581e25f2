//! Real processes, started through `/bin/sh` scripts.

use std::path::Path;
use std::sync::Arc;

use super::{Cancel, Capture, Command, Env, Io, Signal, Status, Stream, Trace, send_signal};

fn script(text: &str, cwd: &Path) -> Command {
    Command::system(text.as_bytes(), cwd, Env::inherited())
}

fn output_of(command: &Command, cancel: &Cancel) -> (Status, String) {
    let capture = Capture::default();
    let stream = capture.stream();
    let status =
        command.run(&Io { stdin: Stream::Null, stdout: stream.clone(), stderr: stream }, cancel).unwrap();
    (status, String::from_utf8(capture.take()).unwrap())
}

fn is_running(pid: &str) -> bool {
    let state = script(
        &format!("cat /proc/{pid}/stat 2>/dev/null || ps -o state= -p {pid} 2>/dev/null"),
        Path::new("/"),
    );
    let (status, text) = output_of(&state, &Cancel::new());
    status.success() && !text.contains('Z')
}

#[test]
fn a_command_gets_its_directory_and_environment() {
    let mut command = script("echo $FLAVOUR; pwd >&2; echo end; exit 3", Path::new("/"));
    command.env.set(b"FLAVOUR", b"hot");
    assert_eq!(output_of(&command, &Cancel::new()), (Status::Exited(3), "hot\n/\nend\n".into()));
}

#[test]
fn large_output_arrives_whole() {
    let (_, text) = output_of(&script("seq 1 200000", Path::new("/")), &Cancel::new());
    assert_eq!((text.lines().count(), text.lines().last()), (200_000, Some("200000")));
}

#[test]
fn a_terminal_sink_is_a_terminal_and_changes_no_byte() {
    let capture = Capture::default();
    let Stream::Sink(sink) = capture.stream() else { unreachable!() };
    let io = Io { stderr: Stream::Terminal(sink), ..Io::null() };
    let status =
        script("test -t 2 && printf 'a\\nb\\n' >&2", Path::new("/")).run(&io, &Cancel::new()).unwrap();
    assert_eq!((status, capture.take()), (Status::SUCCESS, b"a\nb\n".to_vec()));
}

#[test]
fn a_daemon_outlives_its_command() {
    let (status, pid) = output_of(&script("sleep 600 & echo $!", Path::new("/")), &Cancel::new());
    assert!(status.success() && is_running(pid.trim()));
    assert!(send_signal(pid.trim().parse().unwrap(), Signal::KILL));
}

#[test]
fn cancelling_ends_children_and_orphans_that_ignore_the_request() {
    let orphan = if cfg!(target_os = "linux") { "$(sleep 600 >&2 & echo $!)" } else { "" };
    let command = script(&format!("trap '' TERM; sleep 600 & echo $$ $! {orphan}; wait"), Path::new("/"));
    for cancel in [Cancel::new(), Cancel::new().traced(Trace::new())] {
        let (capture, flag) = (Capture::default(), cancel.clone());
        let gather = capture.stream();
        let stream = Stream::Sink(Arc::new(move |bytes| {
            gather.write_bytes(bytes).unwrap();
            flag.cancel();
        }));
        let io = Io { stdin: Stream::Null, stdout: stream.clone(), stderr: stream };
        assert_eq!(command.run(&io, &cancel.child()).unwrap(), Status::Cancelled);
        let pids = String::from_utf8(capture.take()).unwrap();
        assert!(pids.split_whitespace().count() >= 2 && !pids.split_whitespace().any(is_running), "{pids}");
    }
}

#[test]
fn each_failure_to_start_names_its_cause() {
    let folder = tempfile::tempdir().unwrap();
    let setup = "echo '#!/no/such' > orphan; echo true > bare; touch plain; chmod +x orphan bare";
    assert!(output_of(&script(setup, folder.path()), &Cancel::new()).0.success());
    let cause = |program: &str, args| {
        Command::new(program, args, folder.path(), Env::inherited())
            .run(&Io::null(), &Cancel::new())
            .unwrap_err()
            .cause
    };
    assert_eq!(cause("no-such-program", vec![]), "command not found in PATH");
    assert_eq!(cause("./gone", vec![]), "no such file");
    assert_eq!(cause("./orphan", vec![]), "its interpreter \"/no/such\" does not exist");
    assert!(cause("./bare", vec![]).contains("#!"));
    assert!(cause("./plain", vec![]).contains("not executable"));
    assert!(cause("sh", vec![vec![b'x'; 1 << 16]; 400]).contains("too long"));
    assert!(cause("sh", vec![b"a\0b".to_vec()]).contains("NUL"));
}
