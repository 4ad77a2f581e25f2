//! Every option: its name, its value, its effect and its description.

use super::values::{self, choice, count, is_among, path, text};
use super::{
    CacheCommand, CacheMode, Clean, GraphFormat, Help, Inspection, Mode, Options, Query, Shell, Watch,
};
use crate::fs::ChangePolicy as Change;
use crate::report::{Color, Echo};
use crate::tools::Tracing;

pub struct Group {
    pub title: &'static str,
    pub specs: &'static [Spec],
    /// Left out of the usual help.
    pub debugging: bool,
}

pub struct Spec {
    pub name: &'static str,
    pub takes: Takes,
    pub help: &'static str,
    /// OMake has this option too, so it can be shortened as OMake allows.
    from_omake: bool,
}

type Setter = fn(&mut Options, &[u8]) -> Result<(), String>;

pub enum Takes {
    /// No value, and `--no` in front negates it.
    Switch(fn(&mut Options, bool)),
    Nothing(fn(&mut Options)),
    Value(Value, Setter),
    /// A value after `=`, or the next word if `is_value` says so.
    Optional {
        value: Value,
        default: &'static str,
        is_value: fn(&[u8]) -> bool,
        set: Setter,
    },
}

/// The kind of an option's value.
#[derive(Clone, Copy)]
pub enum Value {
    File,
    Directory,
    Target,
    OneOf(&'static [&'static str]),
    Other(&'static str),
}

impl Value {
    pub fn placeholder(self) -> String {
        match self {
            Value::File => "FILE".to_owned(),
            Value::Directory => "DIR".to_owned(),
            Value::Target => "TARGET".to_owned(),
            Value::OneOf(names) => names.join("|"),
            Value::Other(name) => name.to_owned(),
        }
    }
}

impl Spec {
    pub fn value(&self) -> Option<Value> {
        match self.takes {
            Takes::Value(value, _) | Takes::Optional { value, .. } => Some(value),
            Takes::Switch(_) | Takes::Nothing(_) => None,
        }
    }

    /// The name with a placeholder for the value, as help shows it.
    pub fn usage(&self) -> String {
        let name = self.name;
        match self.takes {
            Takes::Switch(_) | Takes::Nothing(_) => name.to_owned(),
            Takes::Value(value @ Value::OneOf(_), _) => format!("{name}={}", value.placeholder()),
            Takes::Value(value, _) => format!("{name} {}", value.placeholder()),
            Takes::Optional { value: value @ Value::OneOf(_), .. } => {
                format!("{name}[={}]", value.placeholder())
            }
            Takes::Optional { value, .. } => format!("{name} [{}]", value.placeholder()),
        }
    }

    pub fn negation(&self) -> Option<String> {
        matches!(self.takes, Takes::Switch(_)).then(|| format!("--no{}", self.name))
    }

    const fn omake(mut self) -> Spec {
        self.from_omake = true;
        self
    }
}

pub fn specs() -> impl Iterator<Item = &'static Spec> {
    GROUPS.iter().flat_map(|group| group.specs)
}

pub fn find(name: &[u8]) -> Option<&'static Spec> {
    specs().find(|spec| spec.name.as_bytes() == name)
}

/// The one option of OMake's that starts with `prefix`.
pub fn find_abbreviated(prefix: &[u8]) -> Option<&'static Spec> {
    let mut candidates = specs().filter(|spec| spec.from_omake && spec.name.as_bytes().starts_with(prefix));
    candidates.next().filter(|_| candidates.next().is_none())
}

const fn spec(name: &'static str, takes: Takes, help: &'static str) -> Spec {
    Spec { name, takes, help, from_omake: false }
}

const fn switch(name: &'static str, help: &'static str, set: fn(&mut Options, bool)) -> Spec {
    spec(name, Takes::Switch(set), help)
}

const fn flag(name: &'static str, help: &'static str, set: fn(&mut Options)) -> Spec {
    spec(name, Takes::Nothing(set), help)
}

const fn valued(name: &'static str, value: Value, help: &'static str, set: Setter) -> Spec {
    spec(name, Takes::Value(value, set), help)
}

/// An option that shows or tunes OMake's internals, which omk does not share.
const fn inert(name: &'static str) -> Spec {
    switch(name, "", |_, _| {}).omake()
}

fn inspect(options: &mut Options, question: Inspection) -> Result<(), String> {
    options.mode = Mode::Inspect(question);
    Ok(())
}

const CHANGES: [&str; 4] = ["auto", "digest", "inputs", "stat"];
const PROFILES: [&str; 2] = ["release", "dev"];
const COLORS: [&str; 3] = ["auto", "always", "never"];
const CACHE_MODES: [&str; 5] = ["on", "all", "off", "read", "verify"];
const TRACING: [&str; 3] = ["auto", "always", "never"];
const GRAPH_FORMATS: [&str; 2] = ["dot", "json"];
const SHELLS: [&str; 3] = ["bash", "zsh", "fish"];

pub static GROUPS: [Group; 9] = [
    Group { title: "Building", specs: BUILDING, debugging: false },
    Group { title: "Output", specs: OUTPUT, debugging: false },
    Group { title: "Understanding a build", specs: INSIGHT, debugging: false },
    Group { title: "Queries, which build nothing", specs: QUERIES, debugging: false },
    Group { title: "Cache and cleaning", specs: CACHE, debugging: false },
    Group { title: "Remote cache and execution", specs: REMOTE, debugging: false },
    Group { title: "Shell", specs: SHELL, debugging: false },
    Group { title: "Setting up", specs: SETUP, debugging: false },
    Group { title: "Accepted for OMake's sake, with no effect", specs: INERT, debugging: true },
];

#[rustfmt::skip]
const BUILDING: &[Spec] = &[
    valued("-j", Value::Other("N"), "Run N jobs at once (default: one per core)",
        |o, v| values::jobs(v).map(|jobs| o.jobs = Some(jobs))).omake(),
    valued("-C", Value::Directory, "Act as if started in DIR",
        |o, v| path(v).map(|dir| o.directory.get_or_insert_default().push(dir))),
    switch("-k", "Keep going after a failure", |o, on| o.keep_going = Some(on)).omake(),
    switch("-p", "Watch for changes until the build succeeds; implies -k",
        |o, on| o.watch = on.then_some(o.watch.unwrap_or(Watch::UntilSuccess))).omake(),
    switch("-P", "Watch for changes for ever; implies -k", |o, on| o.watch = on.then_some(Watch::Forever)).omake(),
    switch("-n", "Print the commands, and run none", |o, on| o.dry_run = on).omake(),
    switch("-t", "Accept the files as they are, and run nothing", |o, on| o.touch = on).omake(),
    switch("-U", "Trust nothing recorded: run every rule again", |o, on| o.unconditional = on).omake(),
    switch("-R", "Act as if started in the project's root", |o, on| o.from_root = on).omake(),
    switch("--project", "Build the default targets of the whole project", |o, on| o.project = on).omake(),
    switch("--depend", "Run the scanners again", |o, on| o.rescan = on).omake(),
    switch("--configure", "Run the static. sections again", |o, on| o.configure = on).omake(),
    switch("--flush-includes", "Parse the build files again", |o, on| o.flush_includes = on).omake(),
    switch("--absname", "Spell files as absolute paths", |o, on| o.absname = on).omake(),
    switch("-Wdeclare", "Warn of variables that are not declared", |o, on| o.warn_undeclared = on).omake(),
    switch("-warn-error", "Make --check fail if there are warnings", |o, on| o.warnings_are_errors = on).omake(),
    valued("--change", Value::OneOf(&CHANGES),
        "What to digest: files whose stat changed (auto), every file, sources only, or nothing",
        |o, v| choice(v, &CHANGES, [Change::Auto, Change::Digest, Change::Inputs, Change::Stat])
            .map(|change| o.change = change)),
    valued("--profile", Value::OneOf(&PROFILES),
        "Set OMK_PROFILE: under dev, an edit to an OCaml module's body compiles no other module",
        |o, v| choice(v, &PROFILES, PROFILES).map(|name| o.variables.push(("OMK_PROFILE".into(), name.into())))),
    flag("--no-shortcuts", "Evaluate the build files and check every rule, whatever the last run recorded",
        |o| o.no_shortcuts = true),
    spec("--ninja", Takes::Optional {
        value: Value::File,
        default: "build.ninja",
        is_value: |word| word.ends_with(b".ninja"),
        set: |o, v| path(v).map(|file| o.ninja_file = Some(file)),
    }, "Build from a Ninja file (default: build.ninja)"),
];

#[rustfmt::skip]
const OUTPUT: &[Spec] = &[
    switch("-s", "Print no commands and no status lines",
        |o, on| o.verbosity.set_silent(on)).omake(),
    switch("-S", "Print a command only if it prints something or fails (default)",
        |o, on| o.verbosity.echo = if on { Echo::WithOutput } else { Echo::Always }).omake(),
    flag("--verbose", "The same as --no-S --print-status --print-exit VERBOSE=true", |o| {
        o.verbosity.echo = Echo::Always;
        o.verbosity.print_status = Some(true);
        o.verbosity.print_exit = true;
        o.variables.push(("VERBOSE".into(), "true".into()));
    }).omake(),
    switch("--progress", "Show progress (default on a terminal)", |o, on| o.verbosity.progress = Some(on)).omake(),
    switch("--print-status", "Print status lines (default)", |o, on| o.verbosity.print_status = Some(on)).omake(),
    switch("--print-exit", "Print each rule's exit code and time", |o, on| o.verbosity.print_exit = on).omake(),
    switch("-w", "Print each change of directory as Make does", |o, on| o.verbosity.print_directory = on).omake(),
    switch("--output-normal", "Relay the output of commands at once, even if it interleaves",
        |o, on| o.verbosity.output_normal = Some(on)).omake(),
    switch("--output-postpone", "Print a rule's output when the rule ends",
        |o, on| o.verbosity.output_postpone = on).omake(),
    switch("--output-only-errors", "Print a rule's output only if the rule fails",
        |o, on| o.verbosity.output_only_errors = on).omake(),
    switch("--output-at-end", "Repeat the output of failed rules at the end (default with -k)",
        |o, on| o.verbosity.output_at_end = Some(on)).omake(),
    valued("-o", Value::Other("LETTERS"),
        "Output options in short: 0 silent, 1 errors only, 2 postponed; W P X S turn on, and w p x s turn off, \
        -w, --progress, --print-exit and -S",
        |o, v| {
            values::output_letters(&mut o.verbosity, v);
            Ok(())
        }).omake(),
    spec("--color", Takes::Optional {
        value: Value::OneOf(&COLORS),
        default: "always",
        is_value: |word| is_among(word, &COLORS),
        set: |o, v| choice(v, &COLORS, [Color::Auto, Color::Always, Color::Never]).map(|color| o.color = color),
    }, "Use colour (default: on a terminal, unless NO_COLOR is set)"),
];

#[rustfmt::skip]
const INSIGHT: &[Spec] = &[
    switch("--explain", "Say why each rule runs; with -n, why it would", |o, on| o.explain = on),
    valued("--report", Value::File, "Describe the build: - for a summary, FILE.json for data, FILE.html for a page",
        |o, v| path(v).map(|file| o.reports.push(file))),
    valued("--trace", Value::File, "Write the build's timeline in Chrome's trace format",
        |o, v| path(v).map(|file| o.trace = Some(file))),
    switch("--timings", "Print the time of each phase, and counts of the work done", |o, on| o.timings = on),
    switch("--skip-commands", "Go through the build, but run and record nothing", |o, on| o.skip_commands = on),
    switch("--audit", "Report files that commands use but do not declare (Linux)", |o, on| o.audit = on),
    switch("--print-dependencies", "Build, and print the dependencies of the targets",
        |o, on| o.dependencies.print = on).omake(),
    valued("--show-dependencies", Value::Target, "Print the dependencies of TARGET if the build reaches it", |o, v| {
        o.dependencies.show.push(v.into());
        Ok(())
    }).omake(),
    switch("--all-dependencies", "With the two above, list indirect dependencies too",
        |o, on| o.dependencies.all = on).omake(),
    switch("--verbose-dependencies", "With the two above, print a listing for each dependency too",
        |o, on| o.dependencies.verbose = on).omake(),
];

#[rustfmt::skip]
const QUERIES: &[Spec] = &[
    flag("--list-targets", "List the targets", |o| o.mode = Mode::Query(Query::ListTargets)),
    spec("--graph", Takes::Optional {
        value: Value::OneOf(&GRAPH_FORMATS),
        default: "dot",
        is_value: |word| is_among(word, &GRAPH_FORMATS),
        set: |o, v| choice(v, &GRAPH_FORMATS, [GraphFormat::Dot, GraphFormat::Json])
            .map(|format| o.mode = Mode::Query(Query::Graph(format))),
    }, "Print the dependency graph of the targets"),
    valued("--affected", Value::File, "List all that depends on FILE", |o, v| {
        match &mut o.mode {
            Mode::Query(Query::Affected(files)) => files.push(v.into()),
            mode => *mode = Mode::Query(Query::Affected(vec![v.into()])),
        }
        Ok(())
    }),
    flag("--compdb", "Print a compile_commands.json", |o| o.mode = Mode::Query(Query::CompilationDatabase)),
    valued("--print", Value::Other("NAME"), "Print a variable of this directory, and where it was defined",
        |o, v| inspect(o, Inspection::Variable(v.into()))),
    valued("--show", Value::Target, "Print the rule, the command and the inputs of TARGET",
        |o, v| inspect(o, Inspection::Target(v.into()))),
    flag("--check", "Print the warnings and errors of the build files, and build nothing",
        |o| o.mode = Mode::Inspect(Inspection::Check)),
];

#[rustfmt::skip]
const CACHE: &[Spec] = &[
    valued("--cache", Value::OneOf(&CACHE_MODES),
        "Use the artifact store, use it for your own rules too, leave it alone, only read it, or rerun hits and compare",
        |o, v| {
            let modes = [CacheMode::On, CacheMode::On, CacheMode::Off, CacheMode::Read, CacheMode::Verify];
            let mode = choice(v, &CACHE_MODES, modes)?;
            // `read` and `verify` may follow `all`.
            if matches!(mode, CacheMode::On | CacheMode::Off) {
                o.tools.follows_all = v == b"all";
            }
            o.cache = Some(mode);
            Ok(())
        }),
    switch("--relocatable", "Map the project's path out of what compilers write, so that results serve every checkout",
        |o, on| o.tools.relocatable = on),
    valued("--trace-jobs", Value::OneOf(&TRACING),
        "Trace a job where its tools cannot report all that they read, or always, or never (Linux)",
        |o, v| choice(v, &TRACING, [Tracing::Auto, Tracing::Always, Tracing::Never]).map(|tracing| o.tools.tracing = tracing)),
    valued("--cache-limit", Value::Other("SIZE"), "Keep the store under SIZE, such as 500M (default: 10G)",
        |o, v| text(v).map(|size| o.cache_limit = Some(size))),
    flag("--cache-stats", "Print what the store holds", |o| o.mode = Mode::Cache(CacheCommand::Stats)),
    flag("--cache-gc", "Bring the store under its limit now", |o| o.mode = Mode::Cache(CacheCommand::Collect)),
    flag("--cache-clear", "Empty the store", |o| o.mode = Mode::Cache(CacheCommand::Clear)),
    flag("--clean", "Remove all that omk made in the project", |o| o.mode = Mode::Clean(Clean::All)),
    flag("--clean-stale", "Remove outputs that no rule makes any more", |o| o.mode = Mode::Clean(Clean::Stale)),
];

#[rustfmt::skip]
const REMOTE: &[Spec] = &[
    valued("--remote-cache", Value::Other("URL"), "Look for results at grpc[s]://HOST:PORT too",
        |o, v| text(v).map(|url| o.remote.cache = Some(url))),
    switch("--remote-upload", "Send results to the remote cache", |o, on| o.remote.upload = on),
    valued("--remote-exec", Value::Other("URL"), "Run rules that may be stored on the server's workers",
        |o, v| text(v).map(|url| o.remote.exec = Some(url))),
    valued("--remote-jobs", Value::Other("N"), "Run N remote jobs beside the local ones",
        |o, v| count(v).map(|jobs| o.remote.jobs = Some(jobs))),
    valued("--remote-instance", Value::Other("NAME"), "The server's instance name",
        |o, v| text(v).map(|name| o.remote.instance = Some(name))),
    valued("--remote-platform", Value::Other("NAME=VALUE"), "A property that workers must have",
        |o, v| values::property(v).map(|property| o.remote.platform.push(property))),
    valued("--remote-header-file", Value::File, "Send the headers in FILE, one NAME: VALUE a line",
        |o, v| path(v).map(|file| o.remote.header_file = Some(file))),
    valued("--remote-credential-helper", Value::File, "Ask this program for headers",
        |o, v| path(v).map(|file| o.remote.credential_helper = Some(file))),
    valued("--remote-ca", Value::File, "Trust the certificate authority in FILE",
        |o, v| path(v).map(|file| o.remote.ca_file = Some(file))),
    valued("--remote-cert", Value::File, "The client's TLS certificate",
        |o, v| path(v).map(|file| o.remote.cert_file = Some(file))),
    valued("--remote-key", Value::File, "The client's TLS key",
        |o, v| path(v).map(|file| o.remote.key_file = Some(file))),
    valued("--remote-timeout", Value::Other("SECONDS"), "How long to wait for the server",
        |o, v| values::seconds(v).map(|timeout| o.remote.timeout = Some(timeout))),
    valued("--remote-action-timeout", Value::Other("SECONDS"), "How long a command may run on a worker",
        |o, v| values::seconds(v).map(|timeout| o.remote.action_timeout = Some(timeout))),
];

#[rustfmt::skip]
const SHELL: &[Spec] = &[
    switch("--shell", "Be osh: run the script that follows, or prompt",
        |o, on| o.switch_mode(Mode::Shell, on)).omake(),
    switch("-i", "Prompt even if the input is not a terminal", |o, on| o.interactive = on).omake(),
    valued("-c", Value::Other("COMMAND"), "With --shell, evaluate COMMAND", |o, v| {
        o.shell_commands.push(v.into());
        Ok(())
    }).omake(),
];

#[rustfmt::skip]
const SETUP: &[Spec] = &[
    switch("--install", "Start a project here", |o, on| o.switch_mode(Mode::Install, on)).omake(),
    switch("--install-all", "Start a project here, with an OMakefile in each subdirectory", |o, on| {
        o.switch_mode(Mode::Install, on);
        o.install.subdirectories = on;
    }).omake(),
    switch("--install-force", "Start a project here, and overwrite files without asking", |o, on| {
        o.switch_mode(Mode::Install, on);
        o.install.force = on;
    }).omake(),
    valued("--completions", Value::OneOf(&SHELLS), "Print a script that completes options and targets",
        |o, v| choice(v, &SHELLS, [Shell::Bash, Shell::Zsh, Shell::Fish])
            .map(|shell| o.mode = Mode::Completions(shell))),
    flag("--merlin", "Write a .merlin in each directory that has OCaml sources",
        |o| o.mode = Mode::Inspect(Inspection::Merlin)),
    flag("--lsp", "Serve an editor as the language server for build files", |o| o.mode = Mode::LanguageServer),
    flag("--man", "Print the man page", |o| o.mode = Mode::ManPage),
    spec("--help", Takes::Optional {
        value: Value::Other("NAME"),
        default: "",
        is_value: |_| true,
        set: |o, v| text(v)
            .map(|name| o.mode = Mode::Help(if name.is_empty() { Help::Usual } else { Help::Topic(name) })),
    }, "Print this help, or describe a function, variable or option").omake(),
    flag("-h", "Print this help", |o| o.mode = Mode::Help(Help::Usual)),
    flag("--help-debug", "List the options that have no effect", |o| o.mode = Mode::Help(Help::Debugging)).omake(),
    flag("--help-all", "List every option", |o| o.mode = Mode::Help(Help::All)).omake(),
    flag("--version", "Print the version", |o| o.mode = Mode::Version).omake(),
];

#[rustfmt::skip]
const INERT: &[Spec] = &[
    valued("--save-interval", Value::Other("SECONDS"), "omk saves each result as its rule ends",
        |_, v| values::seconds(v).map(drop)).omake(),
    valued("--dotomake", Value::Directory, "omk writes no .omc files", |_, _| Ok(())).omake(),
    switch("--force-dotomake", "omk writes no .omc files", |_, _| {}).omake(),
    valued("-server", Value::Other("NAME"), "An error: see --remote-exec",
        |_, _| Err(values::NO_HOSTS.to_owned())).omake(),
    inert("-print-ast"), inert("-print-ir"), inert("-print-loc"), inert("-print-rules"), inert("-print-files"),
    inert("-debug-deps"), inert("-debug-ast-lex"), inert("-debug-cache"), inert("-debug-exec"),
    inert("-debug-rule"), inert("-debug-build"), inert("-debug-scanner"), inert("-debug-implicit"),
    inert("-debug-pos"), inert("-trace-pos"), inert("-debug-remote"), inert("-debug-active-rules"),
    inert("-debug-shell"), inert("-debug-eval"), inert("-debug-lex"), inert("-debug-lexgen"),
    inert("-debug-parse"), inert("-debug-parsegen"), inert("-debug-parsing"), inert("-debug-notify"),
    inert("-debug-db"), inert("-debug-hash"), inert("-debug-thread"), inert("-allow-exceptions"),
    inert("-extended-rusage"), inert("-instrument"),
];
