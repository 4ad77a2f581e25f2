//! Producing the values of several stale tasks with a single command.

use std::time::Instant;

use smallvec::SmallVec;

use super::{Produced, Runner, Slot, new_job_id};
use crate::engine::schedule::NodeId;
use crate::engine::task::{Task, Turn};
use crate::engine::{JobContext, Outcome};
use crate::exec::{Capture, Io, Stream};
use crate::report::Ending;

impl Runner<'_> {
    /// Tasks that were not run together go back to the queue, each on its own.
    pub(super) fn perform_batch(
        &self,
        tasks: &mut [(NodeId, Box<Task>)],
        slot: Slot<'_>,
    ) -> SmallVec<[Turn; 1]> {
        let mut turns: Vec<_> = tasks.iter_mut().map(|(_, task)| self.prepare(task, slot)).collect();
        let waiting = tasks.iter_mut().zip(&mut turns).filter(|(_, turn)| turn.is_none());
        let (mut due, due_turns): (Vec<_>, Vec<_>) =
            waiting.map(|((_, task), turn)| (&mut **task, turn)).unzip();
        if due.len() > 1
            && !self.settings.audit
            && let Ok(_token) = self.token(slot.cancel)
        {
            let produced = self.run_together(&mut due, slot);
            for ((task, turn), produced) in due.iter_mut().zip(due_turns).zip(produced) {
                *turn = Some(self.conclude(task, slot, produced));
            }
        }
        for task in due {
            task.action.batch = None;
        }
        turns.into_iter().map(|turn| turn.unwrap_or(Turn::Queue)).collect()
    }

    /// One for each task, or none at all.
    fn run_together(&self, tasks: &mut [&mut Task], slot: Slot<'_>) -> Vec<Produced> {
        let began: Vec<_> = tasks.iter_mut().map(|task| self.begin(task)).collect();
        let clock = Instant::now();
        let outcomes = self.run_batch_command(tasks, slot).unwrap_or_default();
        let share = clock.elapsed() / u32::try_from(tasks.len()).unwrap_or(u32::MAX);
        let produced = |(outcome, began)| Produced::new(Ending::Ran, began, share, Ok(outcome));
        outcomes.into_iter().zip(began).map(produced).collect()
    }

    fn run_batch_command(&self, tasks: &[&mut Task], slot: Slot<'_>) -> Option<Vec<Outcome>> {
        let batches = tasks.iter().map(|task| task.action.batch.as_ref()).collect::<Option<Vec<_>>>()?;
        let items: Vec<&[u8]> = batches.iter().map(|batch| &batch.item[..]).collect();
        let printed = Capture::default();
        let io = Io { stdin: Stream::Null, stdout: printed.stream(), stderr: printed.stream() };
        let context =
            JobContext { io, cancel: slot.cancel.clone(), id: new_job_id(), ..self.context.clone() };
        let outcomes = batches.first()?.runner.run(&items, &context);
        self.disk.wrote_unknown();
        if !printed.take().is_empty() || slot.cancel.is_cancelled() {
            return None;
        }
        outcomes.filter(|outcomes| outcomes.len() == items.len())
    }
}
