//! How many jobs the limit on open files allows.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// A job's pipes, process handles and redirections, with room for a pipeline of a few commands.
const FILES_PER_JOB: u64 = 12;
const FILES_OF_OUR_OWN: u64 = 40;

/// `wanted`, or as many as fit. The soft limit is raised no further than needed, since commands inherit it.
pub fn affordable_jobs(wanted: usize) -> usize {
    let needed = (wanted as u64).saturating_mul(FILES_PER_JOB).saturating_add(FILES_OF_OUR_OWN);
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let mut limit = current.unwrap_or(u64::MAX);
    let raised = needed.min(maximum.unwrap_or(u64::MAX));
    if limit < raised && setrlimit(Resource::Nofile, Rlimit { current: Some(raised), maximum }).is_ok() {
        limit = raised;
    }
    let affordable = limit.saturating_sub(FILES_OF_OUR_OWN) / FILES_PER_JOB;
    wanted.min(affordable.try_into().unwrap_or(usize::MAX)).max(1)
}
