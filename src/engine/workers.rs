//! The threads of one build, which carry work from the scheduler to the planner and the runner, and back.
//!
//! All threads are alike. One at a time acts as the planner; the others run tasks. A thread that finishes a task
//! plans what that set free and takes the best task itself, so the common case wakes nobody. Threads are started
//! only when there is work for them, and never more than one beyond the slots.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread::Scope;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::planner::Planner;
use super::run::Runner;
use super::schedule::{Ended, Permit, Phase, Picked, Scheduler};
use super::task::Stage;
use super::watch::Edits;
use super::{BuildSettings, Client, Engine, Mode};
use crate::exec::{self, Cancel};
use crate::report::Event;
use crate::target::Target;

/// For this long a free slot is kept for whatever the planner is about to find, which may be more urgent.
const PLANNER_HEAD_START: Duration = Duration::from_micros(300);

/// And for this many of its steps, so that the order of a few jobs does not depend on how busy the machine is.
const PLANNER_FIRST_STEPS: usize = 48;

const STACK_SIZE: usize = 8 << 20;

/// All that is under the engine's lock.
#[derive(Default)]
pub struct State {
    pub scheduler: Scheduler,
    pub edits: Edits,
    threads: Threads,
}

#[derive(Default)]
struct Threads {
    started: usize,
    idle: usize,
    /// One of them is the planner.
    planning: bool,
    /// They are to end.
    over: bool,
}

type Guard<'a> = MutexGuard<'a, State>;

struct Workers<'a> {
    engine: &'a Engine,
    goals: &'a [Target],
    settings: &'a BuildSettings,
    planner: Planner<'a>,
    runner: Runner<'a>,
    /// Above that of every job.
    cancel: Cancel,
    thread_limit: usize,
}

/// Walks once from `goals`, and runs what is stale. `None` if a build is under way already.
pub fn build(
    engine: &Engine,
    client: &dyn Client,
    goals: &[Target],
    settings: &BuildSettings,
) -> Option<Ended> {
    let (jobs, remote_jobs) = match settings.mode {
        Mode::Build => (
            exec::affordable_jobs(settings.jobs),
            settings.store.as_ref().map_or(0, |store| store.remote_slots()),
        ),
        _ => (1, 0),
    };
    let mut state = engine.0.state.lock();
    if state.scheduler.is_building() {
        return None;
    }
    state.scheduler.begin(goals, &BuildSettings { jobs, ..settings.clone() }, remote_jobs);
    state.edits.begin();
    state.threads = Threads { started: 1, ..Threads::default() };
    drop(state);

    let slots = jobs.saturating_add(remote_jobs);
    let workers = Workers {
        engine,
        goals,
        settings,
        planner: Planner::new(engine, client, settings),
        runner: Runner::new(engine, client, settings),
        cancel: engine.0.cancel.child(),
        thread_limit: if slots == 1 { 1 } else { slots.saturating_add(1) },
    };
    std::thread::scope(|scope| workers.work(scope));
    Some(workers.wind_up())
}

impl<'a> Workers<'a> {
    fn lock(&self) -> Guard<'a> {
        self.engine.0.state.lock()
    }

    fn wind_up(&self) -> Ended {
        let mut ended = self.lock().scheduler.end();
        self.discard(std::mem::take(&mut ended.abandoned));
        for &target in &ended.to_confirm {
            // A plan with effects must not be made a second time.
            let graph = |state: Guard<'a>| MutexGuard::map(state, |state| &mut state.scheduler.graph);
            let Some(id) = graph(self.lock()).node_of(target) else { continue };
            if !graph(self.lock())[id].volatile {
                let notes = self.planner.confirm_plan(target);
                graph(self.lock())[id].note(notes);
            }
        }
        ended
    }

    /// A suspended job unwinds when it is dropped, and may call the engine as it does: the state must be unlocked.
    fn discard(&self, phases: Vec<Phase>) {
        for phase in phases {
            if let Phase::Needing(mut task) | Phase::Ready(mut task) = phase {
                self.runner.abandon(&mut task);
            }
        }
    }

    /// A panic must not leave the other threads waiting for ever.
    fn work<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| self.work_until_over(scope))) {
            self.lock().threads.over = true;
            self.cancel.cancel();
            self.engine.0.wake.notify_all();
            resume_unwind(panic);
        }
    }

    fn work_until_over<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>) {
        let mut state = self.lock();
        while !state.threads.over {
            self.pass_on_stops(&mut state);
            let no_planner = !state.threads.planning;
            if no_planner && state.scheduler.has_step() {
                self.plan(&mut state, scope);
            } else if no_planner && let Some(dropped) = state.restart_after_edits(self.goals) {
                MutexGuard::unlocked(&mut state, || self.discard(dropped));
            } else if no_planner && state.scheduler.priority_pass_due(Instant::now) == Some(Duration::ZERO) {
                state.scheduler.priority_pass(Instant::now);
            } else if let Some((permit, picked)) = state.scheduler.pick(no_planner) {
                self.recruit(&mut state, scope);
                self.run(&mut state, permit, picked);
            } else if state.threads.planning || state.scheduler.running() > 0 {
                self.rest(&mut state);
            } else if !state.scheduler.unblock(Instant::now) {
                state.threads.over = true;
                self.engine.0.wake.notify_all();
            }
        }
    }

    fn pass_on_stops(&self, state: &mut State) {
        if self.cancel.is_cancelled() {
            state.scheduler.cancel();
        }
        if state.scheduler.is_stopping() {
            self.runner.stop();
        }
    }

    fn plan<'scope>(&'scope self, state: &mut Guard<'a>, scope: &'scope Scope<'scope, '_>) {
        state.threads.planning = true;
        let began = Instant::now();
        let mut steps = 0;
        while let Some(step) = state.scheduler.next_step() {
            let answer = MutexGuard::unlocked(state, || self.planner.answer(step, &self.runner));
            state.scheduler.apply(answer);
            self.pass_on_stops(state);
            steps += 1;
            if steps > PLANNER_FIRST_STEPS
                && state.scheduler.can_start(false)
                && began.elapsed() > PLANNER_HEAD_START
            {
                self.recruit(state, scope);
            }
        }
        state.threads.planning = false;
    }

    /// Gets another thread to look for work, if there is any, or a priority pass to wait for.
    fn recruit<'scope>(&'scope self, state: &mut State, scope: &'scope Scope<'scope, '_>) {
        let State { scheduler, threads, .. } = state;
        let has_work = scheduler.can_start(!threads.planning)
            || !threads.planning && scheduler.priority_pass_due(Instant::now).is_some();
        // In watch mode a thread stands by, to start afresh while the others are busy.
        let lacks_standby = self.settings.watching && threads.idle == 0;
        if !has_work && !lacks_standby {
            return;
        }
        if self.engine.0.wake.notify_one() || threads.idle > 0 || threads.started >= self.thread_limit {
            return;
        }
        let thread = std::thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, move || {
            self.lock().threads.idle -= 1;
            self.work(scope);
        });
        // Without the thread there is only less parallelism. Until it runs it counts as idle, and so as recruited.
        if thread.is_ok() {
            threads.started += 1;
            threads.idle += 1;
        }
    }

    fn rest(&self, state: &mut Guard<'a>) {
        state.threads.idle += 1;
        match state.scheduler.priority_pass_due(Instant::now) {
            Some(time) if !state.threads.planning => _ = self.engine.0.wake.wait_for(state, time),
            _ => self.engine.0.wake.wait(state),
        }
        state.threads.idle -= 1;
    }

    fn run(&self, state: &mut Guard<'a>, permit: Permit, mut picked: Picked) {
        let cancel = match &picked[0].1.stage {
            Stage::Running(started) => started.context.cancel.clone(),
            _ => self.cancel.child(),
        };
        for (_, task) in &mut picked {
            if self.settings.watching {
                state.edits.job_begins(task, &cancel, self.engine.disk().moment());
            }
            if self.settings.audit {
                task.readable = state.scheduler.graph.readable_by(task);
            }
        }
        let (rules, work) = state.scheduler.outlook();
        let turns = MutexGuard::unlocked(state, || {
            self.engine.emit(Event::Outlook { rules, work });
            let turns = self.runner.perform(&mut picked, &permit, &cancel);
            for path in picked.iter_mut().flat_map(|(_, task)| task.report.changed_modes.drain(..)) {
                self.engine.accept_edit(path);
            }
            turns
        });
        state.scheduler.release(permit);
        for ((id, task), turn) in picked.into_iter().zip(turns) {
            if self.settings.watching {
                state.edits.job_ended(&task);
            }
            state.scheduler.take_turn(id, task, turn);
        }
    }
}
