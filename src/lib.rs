//! omk is a build system that runs OMake projects and Ninja files. This is its engine, for builds of your own.
//!
//! A [`Build`] is given [`Rule`]s and then goals. It runs the stale rules in parallel, where each can
//! [need](Task::need) others, and keeps what it learnt in `.omakedb`. [`Memo`] keeps a single function's result.
//!
//! ```no_run
//! use omk::{Build, Rule};
//!
//! let book = Rule::files(["book.txt"], async |task| {
//!     task.need(["chapters"]).await;
//!     let list = std::fs::read_to_string(task.path("chapters"))?;
//!     let chapters: Vec<&str> = list.lines().collect();
//!     task.need(&chapters).await;
//!     task.shell(&format!("cat {} > book.txt", chapters.join(" ")))
//! });
//! Build::new(".").rule(book).show_progress().run(["book.txt"])?;
//! # Ok::<(), omk::Error>(())
//! ```

// The lower layers have parts that only the command uses.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod counters;
mod db;
mod diagnostic;
mod elf;
mod engine;
#[cfg(feature = "cli")]
mod eval;
mod evidence;
mod exec;
mod fs;
mod leb128;
mod library;
#[cfg(feature = "lsp")]
mod lsp;
#[cfg(feature = "cli")]
mod ninja;
mod os;
mod report;
#[cfg(feature = "cli")]
mod rules;
mod session;
#[cfg(feature = "cli")]
mod shell;
mod store;
#[cfg(feature = "cli")]
mod syntax;
mod target;
#[cfg(feature = "cli")]
mod tools;

pub use library::{Build, Built, Error, Event, Memo, Result, Rule, Storage, Target, Task};
