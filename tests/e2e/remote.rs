//! The remote cache and remote execution, against a real server on loopback.

#[cfg(feature = "remote")]
mod faults;
#[cfg(feature = "remote")]
mod protocol;
#[cfg(feature = "remote")]
mod proxy;
#[cfg(feature = "remote")]
mod real;
#[cfg(feature = "remote")]
mod recovery;

use libtest_mimic::Trial;

#[cfg(feature = "remote")]
pub fn tests() -> Vec<Trial> {
    real::tests()
        .into_iter()
        .chain(faults::tests())
        .chain(recovery::tests())
        .chain(protocol::tests())
        .collect()
}

#[cfg(not(feature = "remote"))]
pub fn tests() -> Vec<Trial> {
    tests![]
}
