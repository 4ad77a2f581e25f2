//! Results that the engine did not see being made, but for which a client has another program's word.

use super::Runner;
use super::record::Times;
use crate::engine::task::{Task, Turn};
use crate::engine::{Outcome, Status};

impl Runner<'_> {
    /// For a task that its record shows as stale. `None` if it is.
    pub(super) fn adopt(&self, task: &mut Task) -> Option<Turn> {
        if task.action.always {
            return None;
        }
        let adoption = task.action.job.done_elsewhere(&self.context.engine)?;
        if !self.settings.mode.pretends() {
            task.owned = task.files().filter(|&path| self.database.made(path).is_some()).collect();
            let outcome = Outcome { read: adoption.read, unstorable: true, ..Outcome::default() };
            let times = Times { began: self.disk.moment(), took: Default::default(), cost: adoption.took };
            if let Err(diagnostic) = self.record_run(task, outcome, times) {
                return Some(Turn::Failed(diagnostic));
            }
        }
        Some(Turn::Done(Status::Current))
    }
}
