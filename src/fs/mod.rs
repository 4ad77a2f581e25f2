//! Interned names and paths, the state of files, and the record of what a build read.

pub mod depfile;
mod digest;
mod disk;
mod existence;
pub mod links;
mod listing;
mod observation;
mod observations;
mod observer;
mod path;
mod stamp;
mod stamped;
mod symbol;
pub mod sys;
mod uses;

pub use digest::{Content, Digest, Digester};
pub use disk::{ChangePolicy, Disk, FileCache, FileVersion, Moment, wait_until};
pub use existence::NameSet;
pub use listing::{Entry, EntryKind, NameFilter, Root};
pub use observation::{Now, Observation, World};
pub use observations::{Notes, Observations, Stdio};
pub use observer::Observer;
pub use path::PathId;
pub use stamp::{Kind, Stamp};
pub use symbol::Symbol;
pub use sys::{SEPARATOR, bytes_of, is_absolute, is_separator, os_string};
pub use uses::{Name, NameKind, Uses};

/// The only two files that omk leaves in a project.
pub const DATABASE_NAME: &str = ".omakedb";
pub const LOCK_NAME: &str = ".omakedb.lock";
