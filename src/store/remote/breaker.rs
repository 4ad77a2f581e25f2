//! A circuit breaker: what keeps failing is left alone for a while, and then tried again.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// After this many failures in a row, the fault is taken to be the server's and not one job's.
const MOST_FAILURES: u32 = 5;

/// A rest doubles at most this many times.
const MOST_DOUBLINGS: u32 = 5;

#[derive(Default)]
pub struct Breaker(Mutex<State>);

#[derive(Default)]
struct State {
    /// Both are counted since the last success.
    failures: u32,
    rests: u32,
    rests_until: Option<Instant>,
}

impl State {
    fn is_resting(&self) -> bool {
        self.rests_until.is_some_and(|end| Instant::now() < end)
    }
}

impl Breaker {
    pub fn is_resting(&self) -> bool {
        self.0.lock().is_resting()
    }

    pub fn succeeded(&self) {
        let mut state = self.0.lock();
        if !state.is_resting() {
            *state = State::default();
        }
    }

    /// Begins a rest if the failure `will_recur`, or is one too many.
    pub fn failed(&self, will_recur: bool, first_rest: Duration) {
        let mut state = self.0.lock();
        // Calls that were under way together fail together, and count once.
        if state.is_resting() {
            return;
        }
        state.failures += 1;
        if will_recur || state.failures >= MOST_FAILURES {
            state.rests_until = Some(Instant::now() + first_rest * (1 << state.rests.min(MOST_DOUBLINGS)));
            state.rests += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Breaker, Duration};

    #[test]
    fn only_failures_in_a_row_begin_a_rest() {
        let (breaker, hour) = (Breaker::default(), Duration::from_secs(3600));
        (0..4).for_each(|_| breaker.failed(false, hour));
        breaker.succeeded();
        (0..4).for_each(|_| breaker.failed(false, hour));
        assert!(!breaker.is_resting());
        breaker.failed(false, hour);
        breaker.succeeded();
        assert!(breaker.is_resting());
    }
}
