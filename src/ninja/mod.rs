//! Ninja files as a client of the engine.
//!
//! The [`parser`] makes a [`Manifest`] of the files. [`Rules`] hands its edges to the engine, where each has a
//! [`recipe`] that works out its [`job`]. The engine judges it by contents, and [`times`] adds what
//! those do not show. Ninja's own [`logs`] are kept up. The [`tools`] answer Ninja's `-t`.

mod adopt;
mod builddir;
mod client;
mod command;
mod dyndep;
mod edits;
mod generator;
mod job;
mod lexer;
mod load;
mod logging;
mod logs;
mod manifest;
mod parser;
mod reads;
mod recipe;
mod relocate;
mod storing;
mod times;
pub mod tools;
mod variables;

pub use builddir::build_directory;
pub use client::{NinjaSettings, Rules};
pub use logs::BUILD_LOG_NAME;
pub use manifest::Manifest;

/// The release of Ninja whose language and tools these are.
pub const VERSION: &str = "1.13.2";
