//! What the system offers beyond reading files and starting processes: file commands, globs, sockets and accounts.

pub mod artifact;
pub mod git;
pub mod glob;
pub mod machine;
pub mod net;
pub mod ops;
pub mod xcode;
