//! Starts the compiler that `ocamlfind` would, which spares each compile the reading of every `META` file.
//!
//! `ocamlfind` is asked once for each set of flags, with stand-ins for the source and the output. What its answer
//! rests on is part of the rule's identity already.

use bstr::ByteSlice;

use super::findlib::shown_words;
use crate::exec::Env;
use crate::fs::{Digest, PathId};
use crate::tools::program::Family;
use crate::tools::site::streams;
use crate::tools::{Site, Toolbox, Word};

const OUTPUT: &[u8] = b"omk-output";
const SOURCES: [&[u8]; 2] = [b"omk_source.ml", b"omk_source.mli"];

pub struct DirectStart {
    ocamlfind: PathId,
    question: Vec<Word>,
    /// Each stand-in, with the word that it stands for.
    stand_ins: Vec<(&'static [u8], Word)>,
    /// Of the configuration and the `META` files.
    basis: Digest,
    cwd: PathId,
    env: Env,
}

impl DirectStart {
    /// `None` unless `args` compile one source, and can be read back from what `-only-show` prints.
    pub fn new(site: &Site<'_>, ocamlfind: PathId, args: &[Word], basis: Digest) -> Option<Self> {
        let [tool, flags @ .., compile, source] = args else { return None };
        let stand_in = SOURCES.into_iter().find(|name| source.ends_with(&name[b"omk_source".len()..]))?;
        let is_plain = |word: &Word| !word.is_empty() && !word.starts_with(b"@") && !word.contains(&b'"');
        if compile != b"-c" || source.starts_with(b"-") || !args.iter().all(is_plain) {
            return None;
        }
        let mut stand_ins = vec![(stand_in, source.clone())];
        let mut question =
            [&[tool.clone(), b"-only-show".to_vec()], flags, &[compile.clone(), stand_in.to_vec()]].concat();
        if let Some(at) = question.iter().position(|word| word == b"-o") {
            stand_ins.push((OUTPUT, std::mem::replace(question.get_mut(at + 1)?, OUTPUT.to_vec())));
        }
        Some(Self { ocamlfind, question, stand_ins, basis, cwd: site.cwd, env: site.env.clone() })
    }

    /// Asked only of a job that runs, so that one which is current or restored starts nothing.
    pub fn command(&self, toolbox: &Toolbox) -> Option<Vec<Word>> {
        let site = Site { toolbox, cwd: self.cwd, env: &self.env, observer: &toolbox.observer };
        let key = site.key(
            &[&self.basis.0, &self.cwd.to_bytes(), &self.question.join(&0)],
            Family::Ocamlfind.variables(),
        );
        let answer = toolbox.answers.get(key, || site.ask_afresh(self.ocamlfind, &self.question))?;
        let (shown, warnings) = streams(&answer);
        // The user must see any warning. An escape or a second command cannot be read back.
        if !warnings.is_empty() || shown.contains(&b'\\') || shown.lines().count() != 1 {
            return None;
        }
        let mut words = shown_words(shown.trim_ascii());
        for (stand_in, real) in &self.stand_ins {
            let mut places = words.iter_mut().filter(|word| word == stand_in);
            let (Some(place), None) = (places.next(), places.next()) else { return None };
            place.clone_from(real);
        }
        Some(words)
    }
}
