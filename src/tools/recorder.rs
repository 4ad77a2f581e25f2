//! Gathers the evidence of one run of a job's commands: from the tools' own reports, or from a trace.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use bstr::ByteSlice;
use rustc_hash::FxHashSet;
use tempfile::TempPath;

use super::assess::Assessed;
use super::invocation::{Model, Run};
use super::{Assessment, Toolbox, Tracing, Word, gcc, ocaml};
use crate::db::BlobKind;
use crate::evidence::{Evidence, Grade, Surroundings};
use crate::exec::{Accesses, Cancel, Env, Incident, Trace};
use crate::fs::{PathId, sys};

const LARGE_FILE: u64 = 4 << 20;

/// Run the commands under [`Self::cancel`], each with its [`Self::extra_args`], until [`Self::finish`] is content.
pub struct Recorder {
    toolbox: Arc<Toolbox>,
    job: Arc<Assessed>,
    outer: Cancel,
    cancel: Cancel,
    trace: Option<Trace>,
    /// For each line, for each of its models. Empty if the tools are not asked to report.
    reports: Vec<Vec<Option<(TempPath, PathId)>>>,
    /// Why the job may not be traced.
    ban: Option<String>,
    is_repeat: bool,
    started: i64,
}

/// An empty file whose name gets through `-Wl,` and a shell unharmed.
fn new_report() -> Option<(TempPath, PathId)> {
    let create = |dir: std::path::PathBuf| {
        let file =
            tempfile::Builder::new().prefix("omk-").suffix(".d").tempfile_in(dir).ok()?.into_temp_path();
        let path = PathId::from_path(&file).ok()?;
        path.to_bytes().find_byteset(" \t\n,\"'`$*?;&|<>()#").is_none().then_some((file, path))
    };
    create(std::env::temp_dir()).or_else(|| create("/tmp".into()))
}

impl Assessment {
    /// To be called just before the commands run. They are ended by `cancel`.
    pub fn recorder(&self, toolbox: &Arc<Toolbox>, cancel: &Cancel) -> Recorder {
        let mut recorder = Recorder {
            toolbox: toolbox.clone(),
            job: self.job.clone(),
            outer: cancel.clone(),
            cancel: cancel.clone(),
            trace: None,
            reports: Vec::new(),
            ban: None,
            is_repeat: false,
            started: 0,
        };
        let always = toolbox.settings().tracing == Tracing::Always;
        recorder.begin(always || self.job.doubt.is_some() || recorder.report_fell_short());
        recorder
    }
}

impl Recorder {
    fn begin(&mut self, wants_trace: bool) {
        if wants_trace && self.ban.is_none() {
            self.ban = self.toolbox.obstacle_to_tracing().map(str::to_owned);
        }
        // `--audit` traces every job, and the reports are then held against its trace.
        let audit = self.outer.trace().cloned();
        let traces = wants_trace && self.ban.is_none();
        self.trace = traces.then(|| audit.unwrap_or_default());
        self.cancel = self.trace.clone().map_or_else(|| self.outer.clone(), |trace| self.outer.traced(trace));
        self.reports.clear();
        self.started = sys::file_clock();
        if traces {
            return;
        }
        let mut lacks_report = false;
        for invocation in self.job.invocations.iter() {
            let report = |model: &Arc<dyn Model>| {
                let report = model.wants_report().then(new_report)?;
                lacks_report |= report.is_none();
                report
            };
            self.reports.push(invocation.models.iter().map(report).collect());
        }
        if lacks_report && !wants_trace {
            self.begin(true);
        }
    }

    pub fn cancel(&self) -> &Cancel {
        &self.cancel
    }

    /// The commands have run once already, so the user has seen what they print.
    pub fn is_repeat(&self) -> bool {
        self.is_repeat
    }

    fn models(&self, line: usize) -> impl Iterator<Item = (&Arc<dyn Model>, Option<PathId>)> {
        let report = move |number: usize| Some(self.reports.get(line)?[number].as_ref()?.1);
        self.job.invocations[line]
            .models
            .iter()
            .enumerate()
            .map(move |(number, model)| (model, report(number)))
    }

    /// Arguments to add to line number `line`. They are not for showing or digesting.
    pub fn extra_args(&self, line: usize) -> Vec<Word> {
        let reporting = self.models(line).filter_map(|(model, report)| Some((model, report?.to_bytes())));
        let asking = reporting.flat_map(|(model, report)| model.arguments(&report));
        asking.chain(self.job.invocations[line].extra_args.iter().cloned()).collect()
    }

    /// A command that does what line number `line` does, with one process less. It is not for showing or digesting.
    pub fn direct_command(&self, line: usize) -> Option<Vec<Word>> {
        self.job.invocations[line].direct.as_ref()?.command(&self.toolbox)
    }

    pub fn amends_environment(&self) -> bool {
        self.job.relocatable
    }

    /// Adds what the commands need in their environment.
    pub fn amend_environment(&self, env: &mut Env) {
        if self.job.relocatable {
            ocaml::map_root_away(self.toolbox.top, env);
        }
    }

    /// Whether tracing got in a command's way. If so, that command must run again, whether it failed or not.
    pub fn was_hindered(&mut self) -> bool {
        // Under `--audit` there is no way out of the trace.
        let (Some(trace), None) = (&self.trace, self.outer.trace()) else { return false };
        for incident in trace.incidents() {
            if let Incident::LostPrivileges(program) = incident {
                self.ban = Some(format!("{program} needs rights that tracing would take away"));
                self.begin(true);
                return true;
            }
        }
        false
    }

    fn note_key(&self) -> Option<Vec<u8>> {
        Some([b"traced ", &self.job.outputs.first()?.portable(self.toolbox.root)[..]].concat())
    }

    /// Whether a report has had to be followed by a trace: for this job before, or for two jobs of this run.
    fn report_fell_short(&self) -> bool {
        self.toolbox.short_reports.load(Ordering::Relaxed) >= 2
            || self.note_key().is_some_and(|key| self.toolbox.blobs.get(BlobKind::Tools, &key).is_some())
    }

    /// What the commands read and wrote, once they have all succeeded. `stdout` is a scanner's output, and
    /// `declared` are the inputs that are followed anyway. `None` means that the commands must run again.
    pub fn finish(&mut self, stdout: &[u8], declared: &[PathId]) -> Option<Evidence> {
        let declared: FxHashSet<PathId> = declared.iter().copied().collect();
        let mut evidence = match &self.trace {
            Some(trace) => self.traced(trace),
            None => Evidence::default(),
        };
        if evidence.grade != Grade::Traced {
            if let Some(doubt) = &self.job.doubt {
                evidence.doubt(doubt);
            }
            evidence.merge(self.reported(stdout, &declared));
        }
        let may_trace = || self.ban.is_none() && self.toolbox.obstacle_to_tracing().is_none();
        if evidence.is_partial() && self.trace.is_none() && may_trace() {
            self.toolbox.short_reports.fetch_add(1, Ordering::Relaxed);
            if let Some(key) = self.note_key() {
                self.toolbox.blobs.put(BlobKind::Tools, &key, Vec::new());
            }
            self.is_repeat = true;
            self.begin(true);
            return None;
        }
        if let Grade::Partial(reason) = &mut evidence.grade
            && self.trace.is_none()
            && let Some(ban) = self.ban.as_deref().or_else(|| self.toolbox.obstacle_to_tracing())
        {
            *reason = format!("{reason}, and {ban}");
        }
        if let Some(reason) = &self.job.unrepeatable {
            evidence.note_unrepeatable(reason);
        }
        evidence.embeds_path = self.job.embeds_path && !self.job.relocatable;
        evidence.tidy(self.job.outputs.iter().copied().collect());
        Some(evidence)
    }

    fn reported(&self, stdout: &[u8], declared: &FxHashSet<PathId>) -> Evidence {
        let mut evidence = Evidence::default();
        for (model, report) in (0..self.job.invocations.len()).flat_map(|line| self.models(line)) {
            let run = Run { report, stdout, declared, started: self.started, cancel: &self.outer };
            if model.collect(&run, &mut evidence).is_none() {
                evidence.doubt("a tool did not say what it read");
            }
        }
        evidence
    }

    fn traced(&self, trace: &Trace) -> Evidence {
        let outputs = self.job.outputs.iter().flat_map(|&output| trace.places_of(output)).collect();
        let mut accesses = trace.accesses();
        ocaml::replace_load_path_listings(&mut accesses, self.job.cwd, self.started);
        // A driver asks whether programs such as `lto1` are there. To read them all would cost more than a compile.
        accesses
            .examined
            .retain(|&path| path.is_within(self.toolbox.top) || sys::stamp(path).size < LARGE_FILE);
        let compiles_c = accesses.read.iter().any(|file| gcc::is_compiler_proper(file.name().bytes()));
        let surroundings = Surroundings {
            root: self.toolbox.root,
            top: self.toolbox.top,
            outputs: &outputs,
            env: &self.job.env,
        };
        let mut evidence = surroundings.evidence(accesses);
        if compiles_c && let Some(name) = self.toolbox.time_macro_among(&evidence.read) {
            evidence.note_unrepeatable(format!("it uses {name}"));
        }
        if self.job.evaluates {
            evidence.doubt("its body runs OMake code, which is not traced");
            // TeX lists its folders only to find names in another case.
            if self.job.standard {
                evidence.listed.clear();
            }
        }
        if evidence.is_partial() || evidence.unrepeatable.is_some() {
            // What went unseen may have written these, and the job would then never come to rest.
            evidence.read.retain(|&path| {
                let stamp = sys::stamp(path);
                stamp.kind.is_dir() || stamp.kind.exists() && stamp.changed < self.started
            });
            evidence.absent.retain(|&path| !sys::stamp(path).kind.exists());
        }
        // One that may only be run or looked at has no content to follow.
        evidence.read.retain(|path| path.is_within(self.toolbox.root) || self.toolbox.is_readable(*path));
        evidence
    }

    /// Under `--audit`: the files that a job with a `reported` grade opened, and that nothing accounts for.
    pub fn unreported(&self, reported: &Evidence, declared: &[PathId]) -> Vec<PathId> {
        let Some(trace) = self.outer.trace().filter(|_| reported.grade == Grade::Reported) else {
            return Vec::new();
        };
        let installed = self.job.invocations.iter().flat_map(|invocation| &invocation.installation);
        let known = installed.flat_map(|installed| &installed.files).chain(&reported.read).chain(declared);
        let reports = self.reports.iter().flatten().flatten().map(|(_, path)| path);
        let known = known.chain(&self.job.outputs).chain(reports);
        let Accesses { mut read, .. } = trace.accesses();
        let known: FxHashSet<PathId> = known.flat_map(|&path| trace.places_of(path)).collect();
        read.retain(|path| !known.contains(path) && !is_runtime_support(*path, self.toolbox.root));
        read
    }
}

/// What reports leave out on purpose: the tools' own shared libraries, and the system's locales and settings.
fn is_runtime_support(path: PathId, root: PathId) -> bool {
    let text = path.to_bytes();
    let is_support = [".so", "/locale/", "/gconv/", "/zoneinfo/"].iter().any(|part| text.contains_str(part));
    let is_shell = ["sh", "dash", "bash"].iter().any(|name| path.name().bytes() == name.as_bytes());
    !path.is_within(root) && (is_support || is_shell || text.starts_with(b"/etc/"))
}
