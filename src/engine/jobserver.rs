//! The pool of job tokens that the engine's jobs share with the programs that they start.

use std::sync::OnceLock;

use parking_lot::Mutex;

use super::BuildSettings;
use crate::exec::Tokens;

#[derive(Default)]
pub struct JobServer {
    inherited: OnceLock<Option<Tokens>>,
    /// With its size. Made for the first command, and again if the number of jobs has changed by the next.
    served: Mutex<Option<(usize, Option<Tokens>)>>,
}

impl JobServer {
    /// A command that was killed may have held tokens, so later jobs get a new pool. Running ones keep the old.
    pub fn renew(&self) {
        *self.served.lock() = None;
    }

    /// The pool of the program that started omk, or else one of our own.
    pub fn tokens(&self, settings: &BuildSettings) -> Option<Tokens> {
        let jobs = settings.jobs;
        if !settings.ignores_jobserver
            && let Some(tokens) = self.inherited.get_or_init(Tokens::inherited)
        {
            return Some(tokens.clone());
        }
        let mut served = self.served.lock();
        if served.as_ref().is_none_or(|(size, _)| *size != jobs) {
            *served = None;
            *served = Some((jobs, Tokens::serve(jobs).ok()));
        }
        served.as_ref()?.1.clone()
    }
}
