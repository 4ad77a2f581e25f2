//! Expands wildcards. As in OMake, that happens for a whole line before any of it runs, so a `cd` or a
//! new file earlier on the line makes no difference. Commands that destroy are the exception:
//! `cd build && rm -r *` must not empty the directory above.

use super::{Error, Meaning, Pipeline, Shell, Simple, Word, WordKind};
use crate::fs::PathId;
use crate::os::glob::{self, Match};

impl Shell<'_> {
    /// The line without patterns among its words, or `None` if it has none.
    pub(super) fn expanded(&mut self, pipeline: &Pipeline) -> Result<Option<Pipeline>, Error> {
        if !pipeline.commands().iter().any(|command| command.words.iter().any(Word::is_pattern)) {
            return Ok(None);
        }
        let mut expanded = pipeline.clone();
        self.expand(&mut expanded)?;
        Ok(Some(expanded))
    }

    fn expand(&mut self, pipeline: &mut Pipeline) -> Result<(), Error> {
        match pipeline {
            Pipeline::Simple(command) => self.expand_command(command),
            Pipeline::Background(inner) | Pipeline::Group(inner, _) => self.expand(inner),
            Pipeline::Pipe(stages) => stages.iter_mut().try_for_each(|stage| self.expand(&mut stage.command)),
            Pipeline::Sequence(parts) | Pipeline::Or(parts) | Pipeline::And(parts) => {
                parts.iter_mut().try_for_each(|part| self.expand(part))
            }
        }
    }

    fn expand_command(&mut self, command: &mut Simple) -> Result<(), Error> {
        let meaning = self.meaning(command)?;
        let mut words = Vec::with_capacity(command.words.len());
        for (index, word) in command.words.iter().enumerate() {
            let WordKind::Pattern { glob, holds_path } = &word.kind else {
                words.push(word.clone());
                continue;
            };
            match meaning {
                Meaning::Program => {
                    words.extend(
                        self.matches(glob, self.line.directory)?
                            .into_iter()
                            .map(|found| Word::exact(found.text)),
                    );
                }
                Meaning::Builtin(builtin) if index == 0 || (builtin.destroys() && !holds_path) => {
                    words.push(word.clone())
                }
                _ => words.extend(self.inner_matches(word, glob, &meaning)?),
            }
        }
        if words.is_empty() {
            return Err(Error::new("the command is empty once its wildcards are expanded"));
        }
        command.words = words;
        Ok(())
    }

    /// A command inside omk gets file values. Braces alone make no pattern unless it works on files,
    /// since `echo` is used to write C, and `{}` is part of `find`'s expression.
    fn inner_matches(&mut self, word: &Word, pattern: &[u8], meaning: &Meaning) -> Result<Vec<Word>, Error> {
        if pattern.starts_with(b"~") || pattern.iter().any(|byte| b"*?[".contains(byte)) {
            let as_word = |found: Match| match found.text == word.text {
                true => Word::exact(found.text),
                false => Word { text: found.text, kind: WordKind::File(found.path) },
            };
            return Ok(self.matches(pattern, self.line.directory)?.into_iter().map(as_word).collect());
        }
        if matches!(meaning, Meaning::Builtin(builtin) if builtin.takes_files()) {
            return Ok(self
                .matches(pattern, self.line.directory)?
                .into_iter()
                .map(|found| Word::exact(found.text))
                .collect());
        }
        Ok(vec![Word::exact(&word.text[..])])
    }

    /// The arguments of a built-in command, with the patterns that were left for it expanded now.
    pub(super) fn arguments(&mut self, words: &[Word]) -> Result<Vec<Vec<u8>>, Error> {
        let cwd = self.host.cwd();
        let mut arguments = Vec::with_capacity(words.len());
        for word in words {
            match &word.kind {
                WordKind::Pattern { glob, .. } => {
                    arguments.extend(self.matches(glob, cwd)?.into_iter().map(|found| found.text))
                }
                _ => arguments.push(word.respelled(|path, out| self.host.write_name(path, out))),
            }
        }
        Ok(arguments)
    }

    pub(super) fn matches(&mut self, pattern: &[u8], directory: PathId) -> Result<Vec<Match>, Error> {
        self.trace_pattern(pattern, directory);
        let options = self.host.glob_options()?;
        glob::expand(pattern, directory, &options, &self.line.observer).map_err(Error::new)
    }
}
