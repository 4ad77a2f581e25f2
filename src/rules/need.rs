//! `need`: how evaluation waits for files without holding a thread.
//!
//! Expansion can be done again, so there `need` gives up and is retried once the files are built. A statement runs
//! on a coroutine, which `need` suspends. Its stack costs memory and two of the process's mappings, so when many
//! wait, one that has had no effect yet gives up as well: it is then as if it had started later.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread::ThreadId;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use parking_lot::Mutex;
use rustc_hash::FxHashSet;

use super::expand::Task;
use crate::eval::{Error, Interp, Result, return_segment, take_segment};
use crate::target::Target;

/// Up to this many statements keep their stacks without being asked to give up.
const FEW_STATEMENTS: usize = 256;
/// How often one statement gives up. It bounds the work that is done twice.
const MAX_RESTARTS: u8 = 8;

static STARTED_STATEMENTS: AtomicUsize = AtomicUsize::new(0);

/// What one rule has asked for.
#[derive(Clone, Default)]
pub struct Needs(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    asked: FxHashSet<Target>,
    /// Those that the engine has not heard of yet.
    wanted: Vec<Target>,
    waiting: Waiting,
}

/// How the evaluation that is under way can wait.
#[derive(Clone, Default)]
enum Waiting {
    #[default]
    Impossible,
    ByRetrying,
    OnCoroutine {
        /// The address of the yielder of the coroutine that `thread` is running.
        yielder: usize,
        thread: ThreadId,
        /// Raised once the statement cannot be started again.
        is_committed: Arc<AtomicBool>,
    },
}

/// Not inlined, because a coroutine may come back on another thread.
#[inline(never)]
fn this_thread() -> ThreadId {
    std::thread::current().id()
}

impl Needs {
    /// Notes `targets`, and tells whether any of them has yet to be built.
    pub fn want(&self, targets: Vec<Target>) -> bool {
        let state = &mut *self.0.lock();
        state.wanted.extend(targets.into_iter().filter(|&target| state.asked.insert(target)));
        !state.wanted.is_empty()
    }

    pub fn take_wanted(&self) -> Vec<Target> {
        std::mem::take(&mut self.0.lock().wanted)
    }

    fn set_waiting(&self, waiting: Waiting) {
        self.0.lock().waiting = waiting;
    }

    /// Runs `work`, whose result does not count if anything is wanted afterwards.
    pub fn attempt<T>(&self, work: impl FnOnce() -> T) -> T {
        self.set_waiting(Waiting::ByRetrying);
        let result = work();
        self.set_waiting(Waiting::Impossible);
        result
    }

    /// What the builtin does: it returns once `targets` are built.
    pub fn wait_for(&self, targets: Vec<Target>) -> Result<()> {
        let waiting = self.0.lock().waiting.clone();
        let coroutine = match waiting {
            Waiting::ByRetrying => None,
            Waiting::OnCoroutine { yielder, thread, is_committed } if thread == this_thread() => {
                Some((yielder, is_committed))
            }
            _ => {
                let error = Error::new("`need` cannot wait here");
                return Err(error.with_help("call it from a statement of the rule's body, not from an alias"));
            }
        };
        if !self.want(targets) {
            return Ok(());
        }
        let keeps_stack = |(_, is_committed): &(usize, Arc<AtomicBool>)| {
            is_committed.load(Ordering::Relaxed)
                || STARTED_STATEMENTS.load(Ordering::Relaxed) <= FEW_STATEMENTS
        };
        // Nothing in the language catches this error, or runs while it passes.
        let (yielder, is_committed) =
            coroutine.filter(keeps_stack).ok_or_else(|| Error::fatal("not built yet"))?;
        // SAFETY: a yielder lives as long as its coroutine's body, and may only be used from within that body. The
        // state holds its address only from the body's first line, or from the line after a suspension, until `resume`
        // gets control back and overwrites it. In that time this thread runs nothing but the body, and the thread was
        // compared above: so this call is within it. A nested `attempt` replaces the state and cannot come here.
        unsafe { &*std::ptr::with_exposed_provenance::<Yielder<(), ()>>(yielder) }.suspend(());
        self.set_waiting(Waiting::OnCoroutine { yielder, thread: this_thread(), is_committed });
        Ok(())
    }
}

/// A statement of a running rule.
pub struct Statement {
    task: Task,
    needs: Needs,
    started: Option<Started>,
    restarts: u8,
}

pub enum Turn {
    Ended(Result<()>),
    Wants(Vec<Target>),
}

/// Dropping it unwinds the evaluation.
struct Started(Option<Coroutine<(), (), Result<()>, DefaultStack>>);

// SAFETY: a coroutine is `Send` if all that is on its stack at a suspension is. It suspends only in `wait_for`, below
// the interpreter's frames, which hold values, scopes and `Interp`: all `Send`, as the assertion below checks. None
// holds a lock or a reference to a thread-local across a call of a builtin, and `this_thread` is read afresh.
unsafe impl Send for Started {}

const _: fn() = || {
    fn is_send<T: Send>() {}
    is_send::<(Interp, Task, crate::eval::Value, Error)>();
};

impl Drop for Started {
    fn drop(&mut self) {
        STARTED_STATEMENTS.fetch_sub(1, Ordering::Relaxed);
        if let Some(coroutine) = self.0.take().filter(Coroutine::done) {
            return_segment(coroutine.into_stack());
        }
    }
}

impl Statement {
    pub fn new(task: Task, needs: &Needs) -> Statement {
        Statement { task, needs: needs.clone(), started: None, restarts: 0 }
    }

    /// Goes on until the statement ends or wants something. The host of `interp` has the statement's needs.
    pub fn resume(&mut self, interp: &Interp) -> Result<Turn> {
        let mut started = self.started.take().map_or_else(|| self.start(interp.fork()), Ok)?;
        let outcome = started.0.as_mut().map(|coroutine| coroutine.resume(()));
        self.needs.set_waiting(Waiting::Impossible);
        let wanted = self.needs.take_wanted();
        match outcome {
            Some(CoroutineResult::Return(result)) if wanted.is_empty() => return Ok(Turn::Ended(result)),
            Some(CoroutineResult::Return(_)) => self.restarts += 1,
            _ => self.started = Some(started),
        }
        Ok(Turn::Wants(wanted))
    }

    fn start(&self, mut interp: Interp) -> Result<Started> {
        let (task, needs, stack) = (self.task.clone(), self.needs.clone(), take_segment()?);
        let is_committed = Arc::new(AtomicBool::new(self.restarts == MAX_RESTARTS));
        interp.observer = interp.observer.flagging_effects(Arc::clone(&is_committed));
        interp.move_to(&stack);
        STARTED_STATEMENTS.fetch_add(1, Ordering::Relaxed);
        Ok(Started(Some(Coroutine::with_stack(stack, move |yielder: &Yielder<(), ()>, ()| {
            let yielder = std::ptr::from_ref(yielder).expose_provenance();
            needs.set_waiting(Waiting::OnCoroutine { yielder, thread: this_thread(), is_committed });
            let result = interp.enter(&task.scope).run_body(&task.step.body, &[]);
            result.map(drop).map_err(|error| error.at(task.step.span))
        }))))
    }
}
