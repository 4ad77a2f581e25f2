//! Turns the text of a build file into a tree with spans. It knows nothing of evaluation.

mod bytes;
pub mod codec;
mod encoding;
#[cfg(test)]
mod fuzz;
pub mod habits;
mod lines;
mod lint;
mod lower;
pub mod outline;
mod parse;
mod source;
mod span;
mod summary;
pub mod tree;
mod walk;
pub mod words;

pub use bytes::Bytes;
pub use encoding::normalise;
pub use lint::lint;
pub use lower::{Dotted, Names};
use parse::MAX_NESTING;
pub use parse::{parse, with_deep_stack};
pub use span::{Source, Span, SyntaxError};
pub use summary::Summary;

/// Differs between builds of omk that may encode a text or a value differently; `build.rs` works it out.
pub const FORMAT: &[u8] = env!("OMK_TREE_FORMAT").as_bytes();
