//! Where a command runs, and the questions that we put to tools about themselves.

use bstr::ByteSlice;

use super::{Invocation, Toolbox, Word, among};
use crate::db::BlobKind;
use crate::exec::{Cancel, Capture, Command, Env, Io, PATH_SEPARATOR};
use crate::fs::{Digest, Observer, PathId, is_absolute, is_separator};

/// With one of these set, a tool does things that its command line does not show.
const MEDDLING_VARIABLES: &str = "DEPENDENCIES_OUTPUT SUNPRO_DEPENDENCIES CCC_OVERRIDE_OPTIONS";

/// The settings of `OCAMLPARAM` that touch no file, with the mark that parts the early ones from the late.
const HARMLESS_PARAMETERS: &str =
    "_ w wwe warn-error alert color error-style safe-string strict-sequence principal";

fn meddles(name: &[u8], value: &[u8]) -> bool {
    let is_harmless =
        |setting: &[u8]| setting.split_str("=").next().is_some_and(|key| among(key, HARMLESS_PARAMETERS));
    let has_other_parameters = name == b"OCAMLPARAM" && !value.split_str(",").all(is_harmless);
    !value.is_empty() && (has_other_parameters || among(name, MEDDLING_VARIABLES))
}

#[derive(Clone, Copy)]
pub struct Site<'a> {
    pub toolbox: &'a Toolbox,
    pub cwd: PathId,
    pub env: &'a Env,
    pub observer: &'a Observer,
}

/// Runs a program and returns what it printed on both streams, if it succeeds.
pub fn output_of(command: &Command, cancel: &Cancel) -> Option<(Vec<u8>, Vec<u8>)> {
    let (out, err) = (Capture::default(), Capture::default());
    let io = Io { stdout: out.stream(), stderr: err.stream(), ..Io::null() };
    command.run(&io, cancel).ok()?.success().then(|| (out.take(), err.take()))
}

impl<'a> Site<'a> {
    /// This site for working out what other commands will use too.
    pub fn shared(&self) -> Self {
        Self { observer: &self.toolbox.observer, ..*self }
    }

    pub fn variable(&self, name: &[u8]) -> Option<&'a [u8]> {
        if self.env.is_inherited(name) {
            self.toolbox.variables.get(name.to_vec(), || _ = self.toolbox.observer.env_var(name));
        }
        self.env.get(name)
    }

    fn set_variables(&self, names: &'static str) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let site = *self;
        names
            .split_ascii_whitespace()
            .filter_map(move |name| Some((name.as_bytes(), site.variable(name.as_bytes())?)))
    }

    pub fn add_variables(&self, names: &'static str, invocation: &mut Invocation) {
        for (name, value) in self.set_variables(names) {
            invocation.depends_on(name);
            invocation.depends_on(value);
            invocation.variables.push((name.to_vec(), value.to_vec()));
            invocation.path_bound |= self.names_root(value);
            if meddles(name, value) {
                invocation.doubt(format!("{} is set", name.as_bstr()));
            }
        }
    }

    pub fn names_root(&self, text: &[u8]) -> bool {
        text.len() >= self.toolbox.root_text.len() && text.contains_str(&self.toolbox.root_text)
    }

    /// The file that an argument names. One that is reached by climbing out of the project depends on where that is.
    pub fn path(&self, text: &[u8], invocation: &mut Invocation) -> PathId {
        let path = self.cwd.join(text);
        invocation.path_bound |= !is_absolute(text) && !path.is_within(self.toolbox.top);
        if self.climbs_out_of_link(text) {
            invocation.doubt(format!("{} leads through a symbolic link and `..`", text.as_bstr()));
        }
        path
    }

    /// Whether a `..` in `text` follows a symbolic link, so that the name means another file than it spells.
    fn climbs_out_of_link(&self, text: &[u8]) -> bool {
        text.find_iter("..").any(|at| {
            let is_whole = (at == 0 || is_separator(text[at - 1]))
                && text.get(at + 2).is_none_or(|&next| is_separator(next));
            is_whole && self.toolbox.is_link(self.cwd.join(&text[..at]))
        })
    }

    /// A key for what follows from `words`, the search path and the variables `names`.
    pub fn key(&self, words: &[&[u8]], names: &'static str) -> Vec<u8> {
        let mut key = bstr::join("\0", words);
        let mut relative = false;
        for (name, value) in self.set_variables("PATH").chain(self.set_variables(names)) {
            key.extend([b"\0", name, b"=", value].concat());
            relative |=
                name.ends_with(b"PATH") && !value.split(|&byte| byte == PATH_SEPARATOR).all(is_absolute);
        }
        if relative {
            self.cwd.write_absolute(&mut key);
        }
        key
    }

    /// What `program` prints, standard error last, when asked `args` about itself. The answer is kept in `.omakedb`
    /// for as long as `basis` and the variables `names` stay the same.
    pub fn ask(&self, program: PathId, args: &[Word], names: &'static str, basis: Digest) -> Option<Vec<u8>> {
        let blobs = &self.toolbox.blobs;
        let question = [program.portable(self.toolbox.root), bstr::join("\0", args)].join(&0);
        let mut grounds = crate::fs::Digester::new();
        grounds.digest(basis).bytes(program.to_bytes());
        for (name, value) in self.set_variables(names) {
            grounds.bytes(name).bytes(value);
        }
        let grounds = grounds.finish().0;
        if let Some(answer) =
            blobs.get(BlobKind::Tools, &question).as_deref().and_then(|kept| kept.strip_prefix(&grounds))
        {
            return Some(answer.to_vec());
        }
        let answer = self.ask_afresh(program, args)?;
        blobs.put(BlobKind::Tools, &question, [&grounds[..], &answer].concat());
        Some(answer)
    }

    pub fn ask_afresh(&self, program: PathId, args: &[Word]) -> Option<Vec<u8>> {
        let mut env = self.env.clone();
        env.set(b"LC_ALL", b"C");
        let command = Command::new(program.to_path_buf(), args.to_vec(), self.cwd.to_path_buf(), env);
        let (out, err) = output_of(&command, &Cancel::new())?;
        Some([out, err].join(&0))
    }
}

/// The two streams in an answer of [`Site::ask`].
pub fn streams(answer: &[u8]) -> (&[u8], &[u8]) {
    answer.split_once_str("\0").unwrap_or((answer, b""))
}

/// The rest of the first line of `text` that starts with `label`.
pub fn labelled<'t>(text: &'t [u8], label: &str) -> Option<&'t [u8]> {
    text.lines().find_map(|line| line.strip_prefix(label.as_bytes())).map(<[u8]>::trim_ascii)
}

/// The file that a tool means by `text`. Its `..` may follow a symbolic link, unlike ours.
pub fn reported_path(cwd: PathId, text: &[u8]) -> PathId {
    let lexical = cwd.join(text);
    if !text.contains_str("..") {
        return lexical;
    }
    let physical = cwd.to_path_buf().join(crate::fs::os_string(text.to_vec())).canonicalize().ok();
    let differs =
        |physical: &std::path::PathBuf| lexical.to_path_buf().canonicalize().ok().as_ref() != Some(physical);
    physical.filter(differs).and_then(|physical| PathId::from_path(&physical).ok()).unwrap_or(lexical)
}
