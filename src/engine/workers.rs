//! The threads of one build.
//!
//! All threads are alike. One at a time acts as the planner; the others run tasks. A thread that finishes a task
//! plans what that set free and takes the best task itself, so the common case wakes nobody. Threads are started
//! only when there is work for them, and never more than one beyond the slots.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread::Scope;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::graph::{Graph, Node, NodeId, Phase};
use super::queue::{Permit, Picked, Queue};
use super::restart::Running;
use super::survey::Schedule;
use super::task::Turn;
use super::{BuildSettings, Client, Disturbance, Engine, Mode, Status, Summary};
use crate::fs::{PathId, sys};
use crate::report::{Event, Failure};
use crate::target::{Dependency, Target};

/// For this long a free slot is kept for whatever the planner is about to find, which may be more urgent.
const PLANNER_HEAD_START: Duration = Duration::from_micros(300);

/// And for this many of its steps, so that the order of a few jobs does not depend on how busy the machine is.
const PLANNER_FIRST_STEPS: usize = 16;

const STACK_SIZE: usize = 8 << 20;

#[derive(Default)]
pub struct State {
    pub graph: Graph,
    /// The node of the goals, while a build is under way.
    pub goal: Option<NodeId>,
    pub round: Round,
    /// In watch mode: the files that jobs have written since the watcher last asked.
    pub written: Vec<PathId>,
}

/// What belongs to one call of `build`.
#[derive(Default)]
pub struct Round {
    /// Nodes that can make progress. Last in, first out, so the walk is depth-first.
    pub agenda: Vec<NodeId>,
    pub queue: Queue,
    pub surveys: Schedule,
    pub failures: FxHashMap<Target, Failure>,
    /// Nodes whose plan went by their previous value.
    pub to_confirm: Vec<NodeId>,
    pub running: FxHashMap<Target, Running>,
    /// Sources that were edited during the build. Nothing new begins until it has started afresh.
    pub edited: Vec<PathId>,
    pub restarts: usize,
    pub disturbance: Disturbance,
    pub rules_left: usize,
    pub work_left: Duration,
    /// No further job may start.
    pub stopping: bool,
    pub cancelled: bool,
    planning: bool,
    threads: usize,
    idle: usize,
    over: bool,
}

impl Round {
    pub fn is_paused(&self) -> bool {
        self.stopping || !self.edited.is_empty()
    }
}

pub type Guard<'a> = MutexGuard<'a, State>;

/// One call of `build`, as all of its threads see it.
pub struct Build<'a> {
    pub engine: &'a Engine,
    pub client: &'a dyn Client,
    pub goals: &'a [Target],
    pub settings: &'a BuildSettings,
    /// The file clock when the build began.
    pub began: i64,
    thread_limit: usize,
    /// Each rule is judged only when those before it have run, as `-j1 clean all` expects.
    in_order: bool,
}

impl State {
    pub fn aim_at(&mut self, goals: &[Target]) {
        let dependencies = goals.iter().map(|&goal| Dependency::order(goal)).collect();
        let phase = Phase::Planning { recipe: None, previous: None };
        let goal = self.graph.add(Node::new(SmallVec::new(), dependencies, phase));
        self.goal = Some(goal);
        self.put_on_agenda(goal);
    }
}

impl Engine {
    /// `None` if a build is under way already.
    pub(super) fn try_build(
        &self,
        client: &dyn Client,
        goals: &[Target],
        settings: &BuildSettings,
    ) -> Option<Summary> {
        let real = settings.mode == Mode::Build;
        let jobs = if real { settings.jobs.max(1) } else { 1 };
        let remote_jobs = settings.store.as_ref().filter(|_| real).map_or(0, |store| store.remote_slots());
        let mut state = self.0.state.lock();
        if state.goal.is_some() {
            return None;
        }
        let new_goals: Vec<_> =
            goals.iter().filter(|goal| !state.graph.goals.contains(goal)).copied().collect();
        state.graph.goals.extend(new_goals);
        state.round = Round { queue: Queue::new(jobs, remote_jobs), threads: 1, ..Round::default() };
        state.aim_at(goals);
        drop(state);

        let in_order = jobs + remote_jobs == 1;
        let thread_limit = if in_order { 1 } else { jobs.saturating_add(remote_jobs).saturating_add(1) };
        let began = sys::file_clock();
        let build = Build { engine: self, client, goals, settings, began, thread_limit, in_order };
        std::thread::scope(|scope| build.work(scope));
        build.confirm_plans();
        Some(build.wind_up())
    }
}

impl<'a> Build<'a> {
    pub fn lock(&self) -> Guard<'a> {
        self.engine.0.state.lock()
    }

    fn wind_up(&self) -> Summary {
        let mut state = self.lock();
        if let Some(goal) = state.goal.take() {
            state.graph.remove(goal);
        }
        state.graph.rechecked.clear();
        // What was left halfway starts afresh if it is wanted again. Watch mode still needs its versions.
        let halfway = state.graph.nodes().filter(|(_, node)| node.status() == Status::Pending);
        let halfway: Vec<_> = halfway.map(|(id, _)| id).collect();
        let abandon = |id| std::mem::replace(&mut state.graph[id].phase, Phase::Done(Status::Pending));
        let abandoned: Vec<_> = halfway.into_iter().map(abandon).collect();
        let round = std::mem::take(&mut state.round);
        drop(state);
        self.discard(abandoned);
        let mut failures: Vec<_> = round.failures.into_values().collect();
        failures.sort_by(|a, b| a.target.cmp_names(b.target));
        Summary { failures, cancelled: round.cancelled, disturbance: round.disturbance }
    }

    /// A panic must not leave the other threads waiting for ever.
    fn work<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| self.work_until_over(scope))) {
            let mut state = self.lock();
            state.round.over = true;
            state.round.running.values().for_each(|job| job.cancel.cancel());
            self.engine.0.wake.notify_all();
            drop(state);
            resume_unwind(panic);
        }
    }

    fn work_until_over<'scope>(&'scope self, scope: &'scope Scope<'scope, '_>) {
        let mut state = self.lock();
        while !state.round.over {
            if !state.round.planning && !state.round.edited.is_empty() && self.restart(&mut state) {
                continue;
            } else if !state.round.planning && self.may_plan(&mut state) {
                self.plan(&mut state, scope);
            } else if state.round.surveys.due().is_some_and(|due| due <= Instant::now())
                && self.may_survey(&state)
            {
                self.survey(&mut state);
            } else if let Some((permit, picked)) = self.pick(&mut state) {
                self.recruit(&mut state, scope);
                self.run(&mut state, permit, picked);
            } else if state.round.planning || state.round.queue.running() > 0 {
                self.rest(&mut state);
            } else if state.round.stopping || !self.survey(&mut state) {
                state.round.over = true;
                self.engine.0.wake.notify_all();
            }
        }
    }

    fn may_plan(&self, state: &mut State) -> bool {
        let round = &mut state.round;
        if self.engine.0.cancel.is_cancelled() {
            (round.stopping, round.cancelled) = (true, true);
        }
        let runs_first = self.in_order && round.queue.has_single();
        !(round.is_paused() || round.agenda.is_empty() || runs_first)
    }

    fn may_survey(&self, state: &State) -> bool {
        !state.round.planning && !state.round.is_paused()
    }

    fn plan<'scope>(&'scope self, state: &mut Guard<'a>, scope: &'scope Scope<'scope, '_>) {
        state.round.planning = true;
        let began = Instant::now();
        let mut steps = 0;
        while self.may_plan(state) {
            let Some(id) = state.round.agenda.pop() else { break };
            self.advance(state, id);
            steps += 1;
            if steps > PLANNER_FIRST_STEPS
                && state.round.queue.can_start(false)
                && began.elapsed() > PLANNER_HEAD_START
            {
                self.recruit(state, scope);
            }
        }
        state.round.planning = false;
    }

    fn pick(&self, state: &mut State) -> Option<(Permit, Picked)> {
        let State { graph, round, .. } = state;
        if round.is_paused() { None } else { round.queue.pick(graph, !round.planning) }
    }

    /// Gets another thread to look for work, if there is any, or a survey to wait for.
    fn recruit<'scope>(&'scope self, state: &mut State, scope: &'scope Scope<'scope, '_>) {
        let round = &mut state.round;
        let wanted =
            round.queue.can_start(!round.planning) || !round.planning && round.surveys.due().is_some();
        // In watch mode a thread stands by, to start afresh while the others are busy.
        if !(wanted || self.settings.watching && round.idle == 0) {
            return;
        }
        if self.engine.0.wake.notify_one() || round.idle > 0 || round.threads >= self.thread_limit {
            return;
        }
        let thread = std::thread::Builder::new().stack_size(STACK_SIZE).spawn_scoped(scope, move || {
            self.lock().round.idle -= 1;
            self.work(scope);
        });
        // Without the thread there is only less parallelism. Until it runs it counts as idle, and so as recruited.
        round.threads += usize::from(thread.is_ok());
        round.idle += usize::from(thread.is_ok());
    }

    fn rest(&self, state: &mut Guard<'a>) {
        state.round.idle += 1;
        match state.round.surveys.due().filter(|_| self.may_survey(state)) {
            Some(due) => drop(self.engine.0.wake.wait_until(state, due)),
            None => self.engine.0.wake.wait(state),
        }
        state.round.idle -= 1;
    }

    fn run(&self, state: &mut Guard<'a>, permit: Permit, mut picked: Picked) {
        let outlook = Event::Outlook { rules: state.round.rules_left, work: state.round.work_left };
        let turns: SmallVec<[Turn; 1]> = MutexGuard::unlocked(state, || {
            self.engine.emit(outlook);
            match &mut picked[..] {
                [(_, task)] => SmallVec::from_buf([self.perform(task, &permit)]),
                several => self.perform_batch(several, &permit).into(),
            }
        });
        let State { graph, round, .. } = &mut **state;
        round.queue.release(graph, permit);
        for ((id, task), turn) in picked.into_iter().zip(turns) {
            self.take_turn(state, id, task, turn);
        }
    }
}
