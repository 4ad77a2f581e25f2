//! The shell: pipelines, redirection, jobs and built-in commands. The interpreter is known only as a [`Host`].

mod builtin;
mod expand;
mod host;
mod jobs;
mod parser;
mod pipeline;
mod print;
mod program;
mod reader;
mod redirect;
mod run;
#[cfg(test)]
mod tests;
mod traced;
mod word;

pub use builtin::Builtin;
pub use host::{Error, Host, Matcher, Meaning, Outcome};
pub use jobs::{enable_job_control, finished_job_notices};
pub use parser::SyntaxError;
pub use pipeline::{Endpoint, Output, Pipeline, Redirections, Simple, Stage};
pub use reader::{Marks, Reader};
pub use run::Shell;
pub use word::{Word, WordKind};
