//! Ninja files as a client of the engine.
//!
//! The [`parser`] makes a [`Manifest`] of the files. [`Rules`] hands its edges to the engine, where each has a
//! [`recipe`] that works out its [`job`]. The [`tools`] answer Ninja's `-t` from the manifest alone.

mod client;
mod command;
mod dyndep;
mod generator;
mod job;
mod lexer;
mod manifest;
mod parser;
mod reads;
mod recipe;
mod storing;
pub mod tools;
mod variables;

pub use client::{NinjaSettings, Rules};
pub use manifest::Manifest;

/// The release of Ninja whose language and tools these are.
pub const VERSION: &str = "1.11.1";
