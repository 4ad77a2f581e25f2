//! Opens the files of `<` and `>`.

use std::fs::{File, OpenOptions};

use bstr::ByteSlice;

use super::{Endpoint, Error, Outcome, Output, Redirections, Shell, Word, WordKind};
use crate::exec::{Io, Stream, Use};
use crate::fs::{PathId, sys};

/// What the word after a redirection names.
enum Place {
    Open(Stream),
    File(PathId),
}

impl Shell<'_> {
    /// Calls `run` with the streams that `redirections` make of `io`.
    pub(super) fn redirected(
        &mut self,
        redirections: &Redirections,
        io: &Io,
        run: impl FnOnce(&mut Self, &Io) -> Result<Outcome, Error>,
    ) -> Result<Outcome, Error> {
        if redirections.is_empty() {
            return run(self, io);
        }
        let mut inner = io.clone();
        if let Some(input) = &redirections.input {
            inner.stdin = self.open_input(input, io)?;
        }
        let mut written = None;
        if let Some(output) = &redirections.output {
            (inner.stdout, written) = self.open_output(output, io)?;
            if output.with_errors {
                inner.stderr = inner.stdout.clone();
            }
        }
        let result = run(self, &inner);
        if let Some(path) = written {
            self.line.observer.wrote(path);
        }
        result
    }

    fn open_input(&mut self, input: &Endpoint, io: &Io) -> Result<Stream, Error> {
        self.become_opaque();
        match self.place(input, io)? {
            Place::Open(stream) => Ok(stream),
            Place::File(path) => {
                let path = self.host.mounted(path);
                self.trace(path, Use::Read);
                File::open(path.to_path_buf())
                    .map(Stream::file)
                    .map_err(|error| self.cannot("read", path, &error))
            }
        }
    }

    fn open_output(&mut self, output: &Output, io: &Io) -> Result<(Stream, Option<PathId>), Error> {
        match self.place(&output.to, io)? {
            Place::Open(stream) => Ok((stream, None)),
            Place::File(path) => {
                self.trace(path, if output.appends { Use::Update } else { Use::Overwrite });
                let mut options = OpenOptions::new();
                options.write(true).create(true).append(output.appends).truncate(!output.appends);
                let file = sys::patiently(|| options.open(path.to_path_buf()))
                    .map_err(|error| self.cannot("write", path, &error))?;
                // An alias may look at the file before the command ends.
                self.line.observer.wrote(path);
                Ok((Stream::file(file), Some(path)))
            }
        }
    }

    /// The devices that stand for a standard stream mean the command's, and work on every system.
    fn place(&mut self, endpoint: &Endpoint, io: &Io) -> Result<Place, Error> {
        let word = match endpoint {
            Endpoint::Stream(stream) => return Ok(Place::Open(stream.clone())),
            Endpoint::File(word) => word,
        };
        Ok(match &word.text[..] {
            text if sys::is_null_device(text) => Place::Open(Stream::Null),
            b"/dev/stdin" => Place::Open(io.stdin.clone()),
            b"/dev/stdout" => Place::Open(io.stdout.clone()),
            b"/dev/stderr" => Place::Open(io.stderr.clone()),
            _ => Place::File(self.one_path(word)?),
        })
    }

    fn one_path(&mut self, word: &Word) -> Result<PathId, Error> {
        match &word.kind {
            WordKind::File(path) | WordKind::Dir(path) => Ok(*path),
            WordKind::Pattern { glob, .. } => match &self.matches(glob, self.line.directory)?[..] {
                [found] => Ok(found.path),
                names => Err(Error::new(format_args!(
                    "ambiguous redirect: {} names {} files",
                    word.text.as_bstr(),
                    names.len()
                ))),
            },
            _ => Ok(self.line.directory.join(word.argument())),
        }
    }

    #[cold]
    fn cannot(&self, verb: &str, path: PathId, error: &std::io::Error) -> Error {
        self.become_opaque();
        Error::cannot_run(format_args!("cannot {verb} {}: {error}", path.display_from(self.line.directory)))
    }
}
