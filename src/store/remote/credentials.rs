//! The headers that go with each call: fixed ones, and those of a credential helper. No error here shows a secret.
//!
//! A helper follows Bazel's protocol: `HELPER get` reads `{"uri": "https://HOST"}`, and prints
//! `{"headers": {"NAME": ["VALUE"]}, "expires": "2030-01-01T00:00:00Z"}`.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant, SystemTime};

use bstr::ByteSlice;
use parking_lot::Mutex;
use tonic::metadata::{AsciiMetadataKey, AsciiMetadataValue, MetadataMap};

use super::endpoint::read;
use crate::exec::{Cancel, Capture, Command, Env, Io, Stream};
use crate::store::RemoteSettings;

pub const HEADERS_VARIABLE: &str = "OMK_REMOTE_HEADERS";

/// For an answer that does not say when it expires.
const USUAL_LIFETIME: Duration = Duration::from_secs(1800);

pub struct Credentials {
    fixed: MetadataMap,
    helper: Option<PathBuf>,
    /// What the helper is asked about.
    uri: String,
    timeout: Duration,
    /// Locked while the helper runs, so that it runs once for all jobs.
    answer: Mutex<Option<Answer>>,
}

struct Answer {
    headers: Result<MetadataMap, String>,
    given: Instant,
    expires: SystemTime,
}

impl Credentials {
    pub fn new(settings: &RemoteSettings, uri: String, timeout: Duration) -> Result<Self, String> {
        let mut fixed = MetadataMap::new();
        if let Some(file) = &settings.header_file {
            add_headers(&String::from_utf8_lossy(&read(file)?), &file.display().to_string(), &mut fixed)?;
        }
        add_headers(&std::env::var(HEADERS_VARIABLE).unwrap_or_default(), HEADERS_VARIABLE, &mut fixed)?;
        Ok(Self { fixed, helper: settings.credential_helper.clone(), uri, timeout, answer: Mutex::default() })
    }

    /// Runs the helper if its last answer has expired.
    pub fn headers(&self) -> Result<MetadataMap, String> {
        let Some(helper) = &self.helper else { return Ok(self.fixed.clone()) };
        let mut answer = self.answer.lock();
        answer.take_if(|answer| answer.expires <= SystemTime::now());
        answer.get_or_insert_with(|| self.ask(helper)).headers.clone()
    }

    /// Forgets an answer given by `then`, which the server has refused. Says whether another can be had.
    pub fn refused(&self, then: Instant) -> bool {
        self.answer.lock().take_if(|answer| answer.given <= then);
        self.helper.is_some()
    }

    fn ask(&self, helper: &Path) -> Answer {
        let parsed = self.run(helper).and_then(|printed| {
            parse_answer(&printed, self.fixed.clone()).ok_or_else(|| "its answer is malformed".to_owned())
        });
        let (headers, expires) = match parsed {
            Ok((headers, expires)) => (Ok(headers), expires),
            // The jobs that have waited for this answer share the failure.
            Err(why) => {
                let problem = format!("the credential helper {} failed: {why}", helper.display());
                (Err(problem), SystemTime::now() + self.timeout)
            }
        };
        Answer { headers, given: Instant::now(), expires }
    }

    fn run(&self, helper: &Path) -> Result<Vec<u8>, String> {
        let (stdin, writer) = Stream::pipe().map_err(|error| error.to_string())?;
        let question = serde_json::json!({ "uri": self.uri }).to_string();
        writer.write_bytes(question.as_bytes()).map_err(|error| error.to_string())?;
        drop(writer);
        let (printed, complaints, cancel) = (Capture::default(), Capture::default(), Cancel::new());
        let io = Io { stdin, stdout: printed.stream(), stderr: complaints.stream() };
        let here = std::env::current_dir().map_err(|error| error.to_string())?;
        let command = Command::new(helper, vec![b"get".to_vec()], here, Env::inherited());
        let status = std::thread::scope(|scope| {
            let (_running, ended) = mpsc::channel::<()>();
            let cancel = &cancel;
            scope.spawn(move || {
                if ended.recv_timeout(self.timeout) == Err(RecvTimeoutError::Timeout) {
                    cancel.cancel();
                }
            });
            command.run(&io, cancel).map_err(|error| error.to_string())
        })?;
        if status.success() {
            Ok(printed.take())
        } else if cancel.is_cancelled() {
            Err(format!("no answer in {:?}", self.timeout))
        } else {
            Err(format!("code {}: {}", status.code(), complaints.take().trim().to_str_lossy()))
        }
    }
}

/// Adds a helper's headers to `headers`, and says when they expire.
fn parse_answer(text: &[u8], mut headers: MetadataMap) -> Option<(MetadataMap, SystemTime)> {
    let answer: serde_json::Value = serde_json::from_slice(text).ok()?;
    if let Some(given) = answer.as_object()?.get("headers") {
        for (name, values) in given.as_object()? {
            headers.remove(name.to_ascii_lowercase());
            for value in values.as_array()? {
                add_header(name, value.as_str()?, &mut headers)?;
            }
        }
    }
    let expires = match answer["expires"].as_str() {
        Some(time) => time.parse::<jiff::Timestamp>().ok()?.try_into().ok()?,
        None => SystemTime::now() + USUAL_LIFETIME,
    };
    Some((headers, expires))
}

fn add_header(name: &str, value: &str, headers: &mut MetadataMap) -> Option<()> {
    let mut value = value.trim().parse::<AsciiMetadataValue>().ok()?;
    value.set_sensitive(true);
    headers.append(name.trim().parse::<AsciiMetadataKey>().ok()?, value);
    Some(())
}

fn add_headers(text: &str, source: &str, headers: &mut MetadataMap) -> Result<(), String> {
    for (index, line) in text.lines().map(str::trim).enumerate() {
        if !line.is_empty() && !line.starts_with('#') {
            line.split_once(':')
                .and_then(|(name, value)| add_header(name, value, headers))
                .ok_or_else(|| format!("line {} of {source} is not a header `NAME: VALUE`", index + 1))?;
        }
    }
    Ok(())
}

/// `text` without the values of `headers`, which a server may quote in an error.
pub fn redacted(text: &str, headers: &MetadataMap) -> String {
    let values = headers
        .as_ref()
        .values()
        .filter(|value| value.is_sensitive())
        .filter_map(|value| value.to_str().ok());
    let secrets = values
        .flat_map(|value| [value, value.rsplit(' ').next().unwrap_or(value)])
        .filter(|secret| secret.len() > 3);
    secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "[hidden]"))
}

#[cfg(test)]
mod tests {
    use super::{Duration, MetadataMap, SystemTime, add_headers, parse_answer, redacted};

    #[test]
    fn secrets_stay_out_of_messages() {
        let mut headers = MetadataMap::new();
        add_headers("# ours\nAuthorization: Bearer hunter2\n", "file", &mut headers).unwrap();
        assert_eq!(redacted("bad token hunter2", &headers), "bad token [hidden]");
        assert_eq!(
            add_headers("\nhunter2", "file", &mut headers).unwrap_err(),
            "line 2 of file is not a header `NAME: VALUE`"
        );
    }

    #[test]
    fn a_helper_s_headers_replace_fixed_ones() {
        let mut fixed = MetadataMap::new();
        add_headers("a: old\nb: kept", "file", &mut fixed).unwrap();
        let answer = br#"{"headers": {"A": ["1", "2"]}, "expires": "1970-01-01T01:01:00+01:00"}"#;
        let (headers, expires) = parse_answer(answer, fixed).unwrap();
        assert_eq!(headers.get_all("a").iter().collect::<Vec<_>>(), ["1", "2"]);
        assert_eq!(headers.get("b").unwrap(), "kept");
        assert_eq!(expires, SystemTime::UNIX_EPOCH + Duration::from_secs(60));
        for bad in [
            "",
            "[]",
            r#"{"headers": {"a": "1"}}"#,
            r#"{"headers": {"a b": ["1"]}}"#,
            r#"{"expires": "soon"}"#,
        ] {
            assert!(parse_answer(bad.as_bytes(), MetadataMap::new()).is_none(), "{bad}");
        }
    }
}
