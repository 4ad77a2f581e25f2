//! Makes the action that runs a job on a worker.
//!
//! The project's files are sent under their absolute names. What lies outside the project (compilers, system
//! headers) is not sent: the action first checks that the worker has the very same files, and refuses if not. The
//! list of those is among its inputs, so neither our store nor the server's files a result under another compiler.

use std::time::Duration;

use bstr::ByteSlice;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::cas::Uploads;
use super::inputs::{Tree, components};
use super::{api, modes};
use crate::fs::{Digest, PathId, Stamp, Stdio, sys};
use crate::store::{Blob, Computation, Keep, Mode, RemoteCommand, StoreSettings, quoted};

const SCRIPT: &str = "omk-action.sh";
const SUMS: &str = "omk-action.md5";

/// A worker that is unfit for a job exits with this code, and starts its standard error with these words.
const REFUSAL_CODE: i32 = 86;
const REFUSAL: &str = "omk-worker-differs: ";

pub struct Packer {
    platform: api::Platform,
    timeout: Option<Duration>,
    /// Whether the server may keep the results of its workers.
    may_cache: bool,
    /// The MD5 sums of installed files.
    sums: Mutex<FxHashMap<PathId, (Stamp, Digest)>>,
    /// Installed files that a worker turned out not to have. Jobs that need one stay here.
    differing: Mutex<Vec<Vec<u8>>>,
}

/// An action, and all that the server needs for it.
pub struct RemoteAction {
    pub action: Blob,
    pub uploads: Uploads,
    pub timeout: Option<Duration>,
    /// The outputs, as the reply will name them.
    pub names: Vec<String>,
}

fn text(bytes: &[u8]) -> Option<String> {
    String::from_utf8(bytes.to_vec()).ok()
}

impl Packer {
    pub fn new(settings: &StoreSettings) -> Self {
        let mut properties = settings.remote.platform.clone();
        properties.sort();
        properties.dedup();
        let properties = properties.into_iter().map(|(name, value)| api::Pair { name, value }).collect();
        Self {
            platform: api::Platform { properties },
            timeout: settings.remote.action_timeout,
            may_cache: matches!(settings.mode, Mode::On | Mode::Verify),
            sums: Mutex::default(),
            differing: Mutex::default(),
        }
    }

    /// If the action ended in a worker's refusal, notes and returns what that worker differs in.
    pub fn note_refusal(&self, exit_code: i32, printed: &[(Stdio, Vec<u8>)]) -> Option<String> {
        let (_, message) = printed.last().filter(|_| exit_code == REFUSAL_CODE)?;
        let culprit = message.strip_prefix(REFUSAL.as_bytes())?.lines().next()?;
        let culprit = culprit.split_once_str(": FAILED").map_or(culprit, |(file, _)| file);
        self.differing.lock().push(culprit.to_vec());
        Some(culprit.to_str_lossy().into_owned())
    }

    /// `None` if the job cannot be described, or needs what workers are known to lack.
    pub fn wrap(
        &self,
        computation: &Computation<'_>,
        root: PathId,
        inputs: &[PathId],
        remote: &RemoteCommand,
    ) -> Option<RemoteAction> {
        let outputs = computation.all_outputs();
        let directory = components(computation.directory).filter(|_| sys::SEPARATOR == b'/')?;
        if !outputs.iter().chain([&computation.directory]).all(|path| path.is_within(root)) {
            return None;
        }
        let files = inputs.iter().chain(remote.files.iter().filter(|&&file| file != root));
        let (sent, installed): (Vec<PathId>, Vec<PathId>) = files.partition(|file| file.is_within(root));
        let (mut tree, mut uploads) = (Tree::default(), Uploads::default());
        // A server that makes the inputs its whole file system has no other place for a compiler's temporary files.
        tree.directory(&["tmp"]);
        tree.directory(&directory);
        for output in &outputs {
            tree.directory(&components(output.dir())?);
        }
        sent.into_iter().try_for_each(|file| tree.add(file, &mut uploads))?;
        let top = "../".repeat(directory.len());
        let (sums, checks) = self.checks(installed, remote, computation, &top)?;
        tree.add_blob(SUMS, uploads.add_bytes(sums), false);
        let names: Vec<_> = outputs
            .iter()
            .map(|output| text(&output.relative_to(computation.directory)))
            .collect::<Option<_>>()?;
        let listing = modes::listing_command(&format!("{top}{SUMS}"), &names);
        tree.add_blob(SCRIPT, uploads.add_bytes([checks, remote.script.clone(), listing].concat()), false);
        let command = self.command(format!("{top}{SCRIPT}"), directory.join("/"), &names, remote)?;
        let action = api::Action {
            command_digest: Some(uploads.add_message(&command).into()),
            input_root_digest: Some(tree.finish(&mut uploads).into()),
            timeout: self.timeout.map(|limit| api::Duration {
                seconds: limit.as_secs() as i64,
                nanos: limit.subsec_nanos() as i32,
            }),
            // A server would go on answering with a result whose lifetime has ended.
            do_not_cache: !self.may_cache || matches!(computation.policy.keep, Keep::Seconds(_)),
            platform: Some(self.platform.clone()),
        };
        Some(RemoteAction { action: uploads.add_message(&action), uploads, timeout: self.timeout, names })
    }

    fn command(
        &self,
        script: String,
        working_directory: String,
        names: &[String],
        remote: &RemoteCommand,
    ) -> Option<api::Command> {
        let variable =
            |(name, value): &(Vec<u8>, Vec<u8>)| Some(api::Pair { name: text(name)?, value: text(value)? });
        let mut output_paths = [names, &[modes::LISTING.to_owned()]].concat();
        output_paths.sort();
        Some(api::Command {
            arguments: vec!["/bin/sh".into(), script],
            environment_variables: remote.variables.iter().map(variable).collect::<Option<_>>()?,
            output_paths,
            // Servers of versions before 2.2 read the platform here.
            platform: Some(self.platform.clone()),
            working_directory,
        })
    }

    /// The list for `md5sum`, and the lines of the script that make an unfit worker refuse.
    fn checks(
        &self,
        mut installed: Vec<PathId>,
        remote: &RemoteCommand,
        computation: &Computation<'_>,
        top: &str,
    ) -> Option<(Vec<u8>, Vec<u8>)> {
        let mut absent = remote.absent.clone();
        for paths in [&mut installed, &mut absent] {
            paths.sort_unstable_by(|a, b| a.cmp_names(*b));
            paths.dedup();
        }
        let differing = self.differing.lock().clone();
        let is_known_to_differ =
            |path: &PathId| !differing.is_empty() && differing.contains(&path.to_bytes());
        if installed
            .iter()
            .chain(&absent)
            .chain([&computation.directory].into_iter().filter(|_| computation.policy.needs_path()))
            .any(is_known_to_differ)
        {
            return None;
        }
        let mut sums = Vec::new();
        for file in installed.into_iter().filter(|&file| sys::stamp(file).kind.exists()) {
            let name = Some(file.to_bytes()).filter(|name| name.find_byteset("\n\r\\").is_none())?;
            sums.extend([self.sum_of(file)?.to_string().as_bytes(), b"  ", &name, b"\n"].concat());
        }
        let mut script =
            format!("refuse() {{ printf '%s%s\\n' '{REFUSAL}' \"$1\" >&2; exit {REFUSAL_CODE}; }}\n")
                .into_bytes();
        if !sums.is_empty() {
            script.extend(format!("omk_files=$(LC_ALL=C md5sum --quiet -c {top}{SUMS} 2>/dev/null) || refuse \"${{omk_files:-md5sum}}\"\n").bytes());
        }
        for place in absent.iter().map(|place| quoted(&place.to_bytes())) {
            script.extend([b"[ ! -e ", &place[..], b" ] || refuse ", &place, b"\n"].concat());
        }
        if computation.policy.needs_path() {
            let here = quoted(&computation.directory.to_bytes());
            script.extend([b"[ \"$(pwd -P)\" = ", &here[..], b" ] || refuse ", &here, b"\n"].concat());
        }
        Some((sums, script))
    }

    /// `None` for anything but a regular file.
    fn sum_of(&self, file: PathId) -> Option<Digest> {
        let stamp = Some(sys::stamp(file)).filter(|stamp| stamp.kind.is_file())?;
        let mut sums = self.sums.lock();
        if sums.get(&file).is_none_or(|(known, _)| *known != stamp) {
            sums.insert(file, (stamp, Digest::of_file(file).ok()?));
        }
        Some(sums[&file].1)
    }
}
