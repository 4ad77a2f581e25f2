//! The machine, from `uname`.

use super::{Conventions, Description, GCC};

pub const CONVENTIONS: Conventions =
    Conventions { family: "Unix", compilers: &[GCC], null_device: "/dev/null", has_registry: false };

/// Only Windows has a registry.
pub fn registry_value(_hive: &[u8], _key: &[u8], _field: &[u8]) -> Option<Vec<u8>> {
    None
}

pub fn describe() -> Description {
    let names = rustix::system::uname();
    let [system, release, version, architecture, host] =
        [names.sysname(), names.release(), names.version(), names.machine(), names.nodename()]
            .map(|name| name.to_bytes().to_vec());
    Description { system, release, version, architecture, host }
}

/// How many processes wanted to run, on average over the last minute.
pub fn load_average() -> Option<f64> {
    let mut load = 0.0;
    // SAFETY: there is room for the one number that is asked for.
    (unsafe { libc::getloadavg(&raw mut load, 1) } == 1).then_some(load)
}
