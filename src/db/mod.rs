//! The `.omakedb` file: what earlier runs learnt about files and rules. `docs/formats.md` has its layout.

mod backup;
mod blobs;
mod database;
mod file;
mod forget;
mod format1;
mod lock;
mod paths;
mod record;
pub mod run;
mod snapshot;
mod state;
mod tables;
#[cfg(test)]
mod tests;

pub use blobs::{BlobCache, BlobKind};
pub use database::Database;
pub use forget::Absence;
pub use lock::{Lock, Wait};
pub use paths::{PathRows, PathTable};
pub use record::{Made, Origin, Record};
