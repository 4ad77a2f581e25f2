//! What watch mode needs of the engine: which rules a change reopens between builds, starting afresh within one, and
//! when to try again a failure whose inputs are unknown.

mod invalidate;
mod restart;
pub mod retry;

pub use invalidate::{Change, Interests};
pub use restart::Edits;
