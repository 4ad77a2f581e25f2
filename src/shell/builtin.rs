//! The commands that run inside omk, so that they need no Unix tool and no process.

use std::fs::File;
use std::io::{self, Read};

use bstr::ByteSlice;

use super::{Error, Outcome, Shell, Word};
use crate::exec::{Io, Status, Stream, Use};
use crate::fs::Stdio;
use crate::os::ops;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    Echo,
    Pwd,
    Cat,
    Exit,
    Cp,
    Mv,
    Rm,
    Rmdir,
    Mkdir,
    Chmod,
    LnOrCp,
    Test,
    /// `[`
    Bracket,
    Find,
    Jobs,
    Fg,
    Bg,
    Stop,
    Wait,
    Kill,
}

/// What a shell reports of a program that wrote to a pipe without a reader.
const BROKEN_PIPE: Status = Status::Exited(141);

/// Why a built-in command failed.
pub(super) enum Failure {
    Because(String),
    Writing(io::Error),
}

impl From<ops::Error> for Failure {
    fn from(error: ops::Error) -> Failure {
        Failure::Because(error.to_string())
    }
}

pub(super) type Done = Result<Status, Failure>;
type FileCommand = fn(&[Vec<u8>], &mut ops::Context<'_>) -> Result<(), ops::Error>;

impl Builtin {
    pub const fn name(self) -> &'static str {
        match self {
            Builtin::Echo => "echo",
            Builtin::Pwd => "pwd",
            Builtin::Cat => "cat",
            Builtin::Exit => "exit",
            Builtin::Cp => "cp",
            Builtin::Mv => "mv",
            Builtin::Rm => "rm",
            Builtin::Rmdir => "rmdir",
            Builtin::Mkdir => "mkdir",
            Builtin::Chmod => "chmod",
            Builtin::LnOrCp => "ln-or-cp",
            Builtin::Test => "test",
            Builtin::Bracket => "[",
            Builtin::Find => "find",
            Builtin::Jobs => "jobs",
            Builtin::Fg => "fg",
            Builtin::Bg => "bg",
            Builtin::Stop => "stop",
            Builtin::Wait => "wait",
            Builtin::Kill => "kill",
        }
    }

    /// Whether its arguments name files.
    pub(super) fn takes_files(self) -> bool {
        use Builtin::{Cat, Chmod, Cp, LnOrCp, Mkdir, Mv, Rm, Rmdir};
        matches!(self, Cat | Chmod | Cp | LnOrCp | Mkdir | Mv | Rm | Rmdir)
    }

    /// Whether it harms the files that it is given.
    pub(super) fn destroys(self) -> bool {
        matches!(self, Builtin::Rm | Builtin::Rmdir | Builtin::Mv | Builtin::Chmod)
    }

    pub fn is_test(self) -> bool {
        matches!(self, Builtin::Test | Builtin::Bracket)
    }

    /// Whether `USE_SYSTEM_COMMANDS` replaces it with the program of that name.
    pub fn has_system_version(self) -> bool {
        (self.takes_files() && self != Builtin::LnOrCp) || self.is_test() || self == Builtin::Find
    }
}

impl Shell<'_> {
    pub fn builtin(&mut self, builtin: Builtin, words: &[Word], io: &Io) -> Result<Outcome, Error> {
        let cwd = self.host.cwd();
        let arguments = self.arguments(words)?;
        self.trace_builtin(builtin, &arguments);
        let done = match builtin {
            Builtin::Echo => self.print_line(io, bstr::join(" ", &arguments)),
            Builtin::Pwd => self.print_line(io, cwd.to_bytes()),
            Builtin::Cat => self.cat(&arguments, io),
            Builtin::Exit => match exit_code(&arguments) {
                Some(code) => return Err(Error::Exit(code)),
                None => Err(Failure::Because("expected one whole number".into())),
            },
            Builtin::Cp => self.on_files(ops::cp, &arguments, io),
            Builtin::Mv => self.on_files(ops::mv, &arguments, io),
            Builtin::Rm => self.on_files(ops::rm, &arguments, io),
            Builtin::Rmdir => self.on_files(ops::rmdir, &arguments, io),
            Builtin::Mkdir => self.on_files(ops::mkdir, &arguments, io),
            Builtin::Chmod => self.on_files(ops::chmod, &arguments, io),
            Builtin::LnOrCp => self.ln_or_cp(arguments, io),
            Builtin::Test => self.test(&arguments),
            Builtin::Bracket => match arguments.split_last() {
                Some((last, expression)) if last == b"]" => self.test(expression),
                _ => Err(Failure::Because("the closing `]` is missing".into())),
            },
            Builtin::Find => self.find(&arguments, io),
            Builtin::Jobs => self.list_jobs(io),
            Builtin::Kill => self.kill(&arguments),
            Builtin::Fg | Builtin::Bg | Builtin::Stop | Builtin::Wait => {
                self.control_jobs(builtin, &arguments, io)
            }
        };
        let name = builtin.name();
        let message = match done {
            Ok(status) => return Ok(Outcome::of(status)),
            Err(Failure::Writing(error)) if error.kind() == io::ErrorKind::BrokenPipe => {
                return Ok(Outcome::of(BROKEN_PIPE));
            }
            Err(Failure::Writing(error)) => format!("{name}: cannot write: {error}"),
            Err(Failure::Because(reason)) => format!("{name}: {reason}"),
        };
        self.become_opaque();
        Ok(Outcome::report(io, message))
    }

    pub(super) fn print(&self, io: &Io, bytes: &[u8]) -> Done {
        match io.stdout {
            Stream::Stdout => self.line.observer.printed(Stdio::Out, bytes),
            Stream::Stderr => self.line.observer.printed(Stdio::Err, bytes),
            Stream::Null => {}
            _ => self.line.observer.effect(),
        }
        io.stdout.write_bytes(bytes).map(|()| Status::SUCCESS).map_err(Failure::Writing)
    }

    fn print_line(&self, io: &Io, mut line: Vec<u8>) -> Done {
        line.push(b'\n');
        self.print(io, &line)
    }

    /// Without arguments it reads only an input that this line gave it, so that an empty list of
    /// files does not wait for the terminal.
    fn cat(&mut self, names: &[Vec<u8>], io: &Io) -> Done {
        self.become_opaque();
        if names.is_empty() && !io.stdin.same_as(&self.line.stdin) {
            return self.copy(Ok(&io.stdin), b"-", io);
        }
        for name in names {
            let status = match &name[..] {
                b"-" => self.copy(Ok(&io.stdin), name, io)?,
                _ => {
                    let path = self.host.mounted(self.host.cwd().join(name));
                    self.trace(path, Use::Read);
                    self.copy(File::open(path.to_path_buf()), name, io)?
                }
            };
            if !status.success() {
                return Ok(status);
            }
        }
        Ok(Status::SUCCESS)
    }

    fn copy(&self, source: io::Result<impl Read>, name: &[u8], io: &Io) -> Done {
        let unreadable = |error| Failure::Because(format!("{}: {error}", name.as_bstr()));
        let mut source = source.map_err(unreadable)?;
        let mut buffer = [0; 1 << 15];
        while !self.line.cancel.is_cancelled() {
            match source.read(&mut buffer) {
                Ok(0) => return Ok(Status::SUCCESS),
                Ok(length) => io.stdout.write_bytes(&buffer[..length]).map_err(Failure::Writing)?,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(unreadable(error)),
            }
        }
        Ok(Status::Cancelled)
    }

    fn on_files(&mut self, command: FileCommand, arguments: &[Vec<u8>], io: &Io) -> Done {
        let console = &mut Console { shell: self, io };
        command(
            arguments,
            &mut ops::Context { cwd: self.host.cwd(), observer: &self.line.observer, console },
        )?;
        Ok(Status::SUCCESS)
    }

    fn ln_or_cp(&mut self, mut arguments: Vec<Vec<u8>>, io: &Io) -> Done {
        if let Some(source) = arguments.first_mut().filter(|source| !source.is_empty()) {
            let cwd = self.host.cwd();
            *source = self.host.mounted(cwd.join(&*source)).relative_to(cwd);
        }
        self.on_files(ops::ln_or_cp, &arguments, io)
    }

    fn test(&mut self, expression: &[Vec<u8>]) -> Done {
        let holds =
            ops::test(expression, self.host.cwd(), &self.line.observer, &|path| self.host.mounted(path))?;
        Ok(Status::Exited((!holds).into()))
    }

    fn find(&mut self, arguments: &[Vec<u8>], io: &Io) -> Done {
        let cwd = self.host.cwd();
        let mut listing = Vec::new();
        for found in ops::find(arguments, cwd, &self.line.observer, &|pattern| self.host.regex(pattern))? {
            self.host.write_name(found.path, &mut listing);
            listing.push(b'\n');
        }
        self.print(io, &listing)
    }
}

fn exit_code(arguments: &[Vec<u8>]) -> Option<i32> {
    match arguments {
        [] => Some(0),
        [code] => code.to_str().ok()?.parse().ok(),
        _ => None,
    }
}

/// The streams as `-v` and `-i` use them.
struct Console<'a, 'h> {
    shell: &'a Shell<'h>,
    io: &'a Io,
}

impl ops::Console for Console<'_, '_> {
    fn say(&mut self, text: &[u8]) {
        // The operation matters more than its commentary.
        let _ = self.shell.print(self.io, text);
    }

    fn read_line(&mut self) -> Vec<u8> {
        // Byte by byte, since the rest of the input belongs to later commands.
        let next = || {
            let mut byte = [0];
            (&self.io.stdin).read_exact(&mut byte).ok().map(|()| byte[0])
        };
        let line: Vec<u8> = std::iter::from_fn(next).take_while(|&byte| byte != b'\n').collect();
        self.shell.line.observer.answer(&line);
        line
    }
}
