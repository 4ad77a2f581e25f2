//! Results that the engine did not see being made, but for which a client has another program's word.

use super::Runner;
use super::record::Times;
use crate::engine::task::{Claim, Task, Turn};
use crate::engine::{Outcome, Status};
use crate::evidence::Evidence;
use crate::fs::Stamp;

impl Runner<'_> {
    /// For a task that its record shows as stale. `None` if it is.
    pub(super) fn adopt(&self, task: &mut Task) -> Option<Turn> {
        if task.action.always {
            return None;
        }
        let adoption = task.action.job.done_elsewhere(&self.context.engine)?;
        if !self.settings.mode.pretends() {
            let claim = |path| {
                let origin = Some(self.database.made(path)?.origin);
                Some(Claim { path, stamp: Stamp::MISSING, origin, clock: i64::MIN })
            };
            task.claims = task.files().filter_map(claim).collect();
            let outcome = Outcome {
                evidence: Evidence::of_files(adoption.read),
                unstorable: Some("another program ran it"),
                ..Outcome::default()
            };
            let times = Times { began: self.disk.moment(), took: Default::default(), cost: adoption.took };
            if let Err(diagnostic) = self.record_run(task, outcome, times) {
                return Some(Turn::Failed(diagnostic));
            }
        }
        Some(Turn::Done(Status::Current))
    }
}
