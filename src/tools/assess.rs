//! Judges a rule's whole command: its identity, what it writes, and on which terms its result may be stored.

use std::sync::Arc;

use bstr::ByteSlice;

use super::portable::Job;
use super::program::Family;
use super::script::is_builtin;
use super::{Invocation, Site, Toolbox, Word, among, environment, gcc};
use crate::exec::Env;
use crate::fs::{Digest, Digester, Observer, PathId};
use crate::shell::{Pipeline, Simple};
use crate::store::{Keep, Policy, Variables};

pub struct Line<'a> {
    pub pipeline: &'a Pipeline,
    pub cwd: PathId,
    pub env: &'a Env,
}

/// How much of a job its lines show.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shown {
    /// It runs them as they are, until one fails.
    Everything,
    /// It runs them in some other way, such as through the system's shell.
    Programs,
    /// omk also evaluates code for it: a section, a function call or an alias.
    Part,
}

pub struct Request<'a> {
    pub lines: &'a [Line<'a>],
    /// The rule's environment.
    pub env: &'a Env,
    pub shown: Shown,
    /// The files that the job is meant to write.
    pub outputs: &'a [PathId],
    /// The rule is one of the standard library's, so its programs are compilers whatever their names.
    pub standard: bool,
    /// What it prints names the headers of a C source.
    pub lists_headers: bool,
    /// `OMK_CACHE`
    pub cache: Option<bool>,
    /// `OMK_CACHE_KEEP`
    pub keep: Keep,
    /// `OMK_CACHE_ENV`: the only variables that reach commands which we do not know.
    pub variables: Option<&'a [Word]>,
}

#[derive(Clone)]
pub struct Assessment {
    /// Stands for the programs, and the variables and installed libraries that are known to reach them.
    pub identity: Digest,
    /// Every file that the commands are known to write. The rule's own targets may be among them.
    pub side_outputs: Vec<PathId>,
    pub policy: Option<Policy>,
    pub(super) job: Arc<Assessed>,
}

/// What a [`Recorder`](super::Recorder) needs.
pub(super) struct Assessed {
    /// One for each line.
    pub invocations: Arc<[Invocation]>,
    /// Side outputs too.
    pub outputs: Vec<PathId>,
    pub env: Env,
    pub cwd: PathId,
    /// Why the tools' reports will not do.
    pub doubt: Option<String>,
    pub unrepeatable: Option<String>,
    pub evaluates: bool,
    pub standard: bool,
    pub embeds_path: bool,
    pub relocatable: bool,
}

impl Assessment {
    /// Whether every word is known, so that the tools' own reports will do.
    pub fn is_understood(&self) -> bool {
        self.job.doubt.is_none()
    }

    /// Whether the evidence will have all the headers of a C source.
    pub fn reports_headers(&self, toolbox: &Toolbox) -> bool {
        self.job.invocations.iter().any(|invocation| invocation.reports_headers)
            && (self.job.doubt.is_none() || toolbox.obstacle_to_tracing().is_none())
    }

    /// Whether a source goes through `-pp`, which may pull in other sources.
    pub fn preprocesses_text(&self) -> bool {
        self.job.invocations.iter().any(|invocation| invocation.preprocesses_text)
    }
}

impl Request<'_> {
    fn environment_digest(&self) -> Digest {
        let mut envs: Vec<_> = [self.env].into_iter().chain(self.lines.iter().map(|line| line.env)).collect();
        envs.dedup();
        let mut digester = Digester::new();
        for env in envs {
            for (name, value) in environment::deciding(env, self.variables) {
                digester.bytes(name).bytes(value);
            }
            digester.tag(0);
        }
        digester.finish()
    }

    fn deciding_variables(&self) -> Arc<Variables> {
        let (env, chosen) = (self.env.clone(), self.variables.map(<[Word]>::to_vec));
        Arc::new(move || {
            let variables = environment::deciding(&env, chosen.as_deref());
            variables.into_iter().map(|(name, value)| (name.to_vec(), value.to_vec())).collect()
        })
    }

    fn words(&self) -> impl Iterator<Item = &[u8]> {
        let commands = self.lines.iter().flat_map(|line| line.pipeline.commands());
        commands.flat_map(|command| &command.words).map(|word| &word.text[..])
    }
}

/// The line's only command, if nothing but its words decides what it does.
fn plain_argv(pipeline: &Pipeline) -> Option<Vec<Word>> {
    let simple = pipeline
        .as_simple()
        .filter(|simple| simple.redirections.is_empty() && simple.variables.is_empty())?;
    simple.argv()
}

/// The files of `rm -f FILES`.
fn removed_by(argv: &[Word]) -> Option<&[Word]> {
    let [program, flag, files @ ..] = argv else { return None };
    (program == b"rm" && flag == b"-f" && files.iter().all(|file| !file.starts_with(b"-"))).then_some(files)
}

/// Whether `command` only moves files about or prints, as goes with a compiler's call.
fn is_housekeeping(command: &Simple) -> bool {
    command.alias_name().is_some_and(|name| among(name, "rm cp mv mkdir chmod cat echo ln-or-cp cd true"))
}

/// The command's program, or the one behind a launcher such as `ccache`.
fn compiler_of(command: &Simple) -> &crate::shell::Word {
    match &command.words[..] {
        [launcher, program, ..] if Family::of(&launcher.text) == Family::Launcher => program,
        _ => &command.words[0],
    }
}

/// Whether the names of the programs alone allow for [`Toolbox::calls_only_compilers`]. This is quick.
pub fn may_call_only_compilers<'p>(pipelines: impl Iterator<Item = &'p Pipeline>) -> bool {
    let mut calls_one = false;
    for pipeline in pipelines {
        for command in pipeline.commands() {
            if Family::of(&compiler_of(command).text).is_known_by_name() {
                calls_one = true;
            } else if !is_housekeeping(command) {
                return false;
            }
        }
    }
    calls_one
}

impl Toolbox {
    /// Whether all the programs that `lines` start are installed compilers, archivers or linkers.
    pub fn calls_only_compilers(&self, lines: &[Line<'_>], observer: &Observer) -> bool {
        lines.iter().all(|line| {
            let site = Site { toolbox: self, cwd: line.cwd, env: line.env, observer };
            line.pipeline.commands().into_iter().all(|command| {
                let is_installed = || site.find_program(&compiler_of(command).argument(), &[]).real;
                is_housekeeping(command)
                    || is_installed().is_some_and(|program| !program.is_within(self.root))
            })
        })
    }

    /// Tells the observer that a rule is stale when a variable changes: one of `chosen`, or else any that might count.
    pub fn follow_environment(&self, chosen: Option<&[Word]>) {
        let follow = |name: &[u8]| self.variables.get(name.to_vec(), || _ = self.observer.env_var(name));
        match chosen {
            Some(names) => names.iter().for_each(|name| follow(name)),
            None => self.follows_environment.call_once(|| {
                self.observer.depends_on_variable_names();
                environment::deciding(&Env::inherited(), None).into_iter().for_each(|(name, _)| follow(name));
            }),
        }
    }

    /// Whatever is looked at for this rule alone is told to `observer`.
    pub fn assess(&self, request: &Request<'_>, observer: &Observer) -> Assessment {
        let (mut removed, mut invocations) = (Vec::new(), Vec::new());
        for line in request.lines {
            let site = Site { toolbox: self, cwd: line.cwd, env: line.env, observer };
            let mut invocation = site.examine_line(line.pipeline, request, &mut removed);
            if invocation.updates.is_some_and(|archive| !removed.contains(&archive)) {
                invocation.doubt("it adds to an archive that may be there already");
            }
            invocations.push(invocation);
        }
        let mut side_outputs: Vec<PathId> = Vec::new();
        let mut identity = Digester::new();
        for invocation in &invocations {
            identity.digest(invocation.identity());
            let new: Vec<_> = invocation.outputs.iter().filter(|path| !side_outputs.contains(path)).collect();
            side_outputs.extend(new);
        }
        let doubt = match request.shown {
            Shown::Everything if !removed.iter().all(|path| side_outputs.contains(path)) => {
                Some("it removes a file that it does not make".to_owned())
            }
            Shown::Everything => invocations.iter().find_map(|invocation| invocation.doubt.clone()),
            Shown::Programs => Some("its commands are more than a plain list".to_owned()),
            Shown::Part => Some("its body runs OMake code".to_owned()),
        };
        let vouched = request.cache == Some(true);
        if doubt.is_some() && !vouched {
            // A record from a run without a tracer is no good to one that has it.
            identity.tag(self.obstacle_to_tracing().is_none().into());
            invocations
                .iter()
                .for_each(|invocation| _ = identity.digest(invocation.script_variables.finish()));
        }
        let embeds_path = invocations.iter().any(|invocation| invocation.embeds_path);
        let maps_path = |invocation: &Invocation| invocation.embeds_path || !invocation.extra_args.is_empty();
        let relocatable =
            self.settings().relocatable && (doubt.is_some() || invocations.iter().any(maps_path));
        if relocatable {
            identity.bytes("relocatable");
        }
        let mut unrepeatable = invocations.iter().find_map(|invocation| invocation.unrepeatable.clone());
        if let Some(name) = request.words().find_map(gcc::time_macro_in) {
            unrepeatable = Some(format!("it uses {name}"));
        }
        let resolved = invocations.iter().find_map(|invocation| invocation.resolved.clone());
        if resolved.is_none()
            && let Some(flag) = request.words().find(|word| gcc::is_for_this_machine(word))
        {
            unrepeatable = Some(format!("what {} means for its compiler is not known", flag.as_bstr()));
        }
        let invocations: Arc<[Invocation]> = invocations.into();
        let known = doubt.is_none();
        let policy = (request.cache != Some(false)).then(|| Policy {
            keep: request.keep,
            vouched,
            path_bound: invocations.iter().any(|invocation| invocation.path_bound),
            embeds_path,
            command: None,
            top: Some(self.top),
            context: if known { Digest::default() } else { request.environment_digest() },
            variables: (!known).then(|| request.deciding_variables()),
            is_understood: known,
            remark: resolved.map(|flag| format!("its key holds what {flag} means on this machine")),
            portable: (!relocatable && (known || vouched))
                .then(|| Job::describe(self.top, request, &invocations, known))
                .flatten(),
        });
        let job = Assessed {
            invocations,
            outputs: [request.outputs, &side_outputs].concat(),
            env: request.env.clone(),
            cwd: request.lines.first().map_or(self.root, |line| line.cwd),
            doubt,
            unrepeatable,
            standard: request.standard,
            evaluates: request.shown == Shown::Part,
            embeds_path,
            relocatable,
        };
        Assessment { identity: identity.finish(), side_outputs, policy, job: Arc::new(job) }
    }
}

impl Site<'_> {
    /// Adds the files that the line only removes to `removed`.
    fn examine_line(
        &self,
        pipeline: &Pipeline,
        request: &Request<'_>,
        removed: &mut Vec<PathId>,
    ) -> Invocation {
        let argv = plain_argv(pipeline);
        let mut invocation = Invocation::default();
        match (argv.as_deref(), argv.as_deref().and_then(removed_by)) {
            (_, Some(files)) => removed.extend(files.iter().map(|file| self.cwd.join(file))),
            (Some([name, source, link]), _) if name == b"ln-or-cp" && request.standard => {
                // The standard rules declare the source, and the link is all that this leaves.
                self.path(source, &mut invocation);
                let link = self.path(link, &mut invocation);
                invocation.outputs.push(link);
                invocation.stays_local = true;
            }
            (Some(argv), _) if !is_builtin(&argv[0]) => {
                self.examine_command(argv, request.standard, &mut invocation);
                if request.lists_headers {
                    gcc::follow_printed_headers(self, &argv[1..], &mut invocation);
                }
            }
            _ => self.name_programs(pipeline, &mut invocation),
        }
        invocation
    }

    /// For a line that is more than one plain command, we can only say which programs it starts, and what they write.
    fn name_programs(&self, pipeline: &Pipeline, invocation: &mut Invocation) {
        invocation.doubt("a line is more than one plain command");
        let commands = pipeline.commands();
        let changes_directory = commands.iter().any(|command| command.alias_name() == Some(b"cd"));
        for command in commands.into_iter().filter(|command| !command.alias_name().is_some_and(is_builtin)) {
            self.program(&command.words[0].argument(), invocation);
            if let Some(argv) =
                command.argv().filter(|argv| !changes_directory && Family::of(&argv[0]).is_known_by_name())
            {
                let mut alone = Invocation::default();
                self.examine(&argv, &mut alone);
                invocation.outputs.append(&mut alone.outputs);
                invocation.unrepeatable = invocation.unrepeatable.take().or(alone.unrepeatable);
            }
        }
    }
}
