//! What the machine says about itself.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod os;

pub use os::{CONVENTIONS, describe, load_average, registry_value};

pub struct Conventions {
    pub family: &'static str,
    /// Best first.
    pub compilers: &'static [Compiler],
    pub null_device: &'static str,
    pub has_registry: bool,
}

/// A C compiler, and the way in which it is called.
pub struct Compiler {
    pub name: &'static str,
    pub style: &'static str,
}

const GCC: Compiler = Compiler { name: "gcc", style: "cc" };

pub struct Description {
    pub system: Vec<u8>,
    pub release: Vec<u8>,
    pub version: Vec<u8>,
    pub architecture: Vec<u8>,
    pub host: Vec<u8>,
}
