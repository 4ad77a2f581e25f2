//! The engine's client for the OMake language: explicit, implicit and scanner rules, and the target cache.
//!
//! Evaluation fills [`tables`] through [`define`]. For a wanted target, [`search`] picks the rule, [`selection`]
//! completes it, [`recipe`] has it scanned and expanded, and [`job`] runs it.

mod action;
mod builtins;
mod client;
mod compiles;
mod define;
mod definition;
mod directories;
mod expand;
mod host;
mod inspect;
mod job;
mod languages;
mod leftovers;
mod mount;
mod names;
mod need;
mod order;
mod pattern;
mod project;
mod recipe;
mod roots;
mod scan;
mod scoped;
mod search;
mod selection;
mod tables;
mod target_cache;
#[cfg(test)]
mod tests;
mod unbuildable;
mod uses;

pub use builtins::registry;
pub use compiles::RuleCommand;
pub use inspect::Account;
pub use project::{FlagHandler, Hook, Project, ROOT_FILES, Setup};
pub use scoped::Flags;
