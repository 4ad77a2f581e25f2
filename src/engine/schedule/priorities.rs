//! One pass over the unfinished rules that ranks them by critical path and finds cycles.
//!
//! Doing either for each new edge is quadratic on long chains. A pass is linear, and is held to a small share of
//! the build's time, so a cycle is still reported within moments of closing.

use std::time::{Duration, Instant};

use super::graph::{Graph, NodeId};
use crate::engine::Status;

/// How many times its own duration must pass between two passes.
const REST: u32 = 30;

/// When the next pass should be.
#[derive(Default)]
pub struct PriorityPass {
    wanted: bool,
    not_before: Option<Instant>,
}

impl PriorityPass {
    /// To be called when an edge leads to an unfinished node that was in the graph already.
    pub fn request(&mut self) {
        self.wanted = true;
    }

    /// How long from `now` until the next pass, if one is wanted.
    pub fn due(&self, now: impl FnOnce() -> Instant) -> Option<Duration> {
        if !self.wanted {
            return None;
        }
        Some(self.not_before.map_or(Duration::ZERO, |due| due.saturating_duration_since(now())))
    }

    /// Sets each unfinished node's priority. Returns the cycles: in each, a node waits for the next, and the last
    /// for the first. Cutting that last edge of each leaves none.
    pub fn run(&mut self, graph: &mut Graph, clock: impl Fn() -> Instant) -> Vec<Vec<NodeId>> {
        let began = clock();
        let mut marks = vec![Mark::Unseen; graph.capacity()];
        let mut cycles = Vec::new();
        let pending = graph.nodes().filter(|(_, node)| node.status() == Status::Pending);
        for start in pending.map(|(id, _)| id).collect::<Vec<_>>() {
            if marks[start.index()] == Mark::Unseen {
                climb(graph, start, &mut marks, &mut cycles);
            }
        }
        let ended = clock();
        *self = Self { wanted: false, not_before: Some(ended + (ended - began) * REST) };
        cycles
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Unseen,
    OnPath,
    Ranked,
}

/// A depth-first walk from `start` towards the goals, with a stack of its own since chains may be long.
fn climb(graph: &mut Graph, start: NodeId, marks: &mut [Mark], cycles: &mut Vec<Vec<NodeId>>) {
    let mut path = vec![(start, 0)];
    marks[start.index()] = Mark::OnPath;
    while let Some((id, next)) = path.last_mut() {
        let id = *id;
        let Some(&waiter) = graph[id].waiters.get(*next) else {
            let after = graph[id].waiters.iter().map(|&waiter| graph[waiter].priority).max();
            graph[id].priority = graph[id].estimate.saturating_add(after.unwrap_or(Duration::ZERO));
            marks[id.index()] = Mark::Ranked;
            path.pop();
            continue;
        };
        *next += 1;
        match marks[waiter.index()] {
            Mark::Unseen => {
                marks[waiter.index()] = Mark::OnPath;
                path.push((waiter, 0));
            }
            Mark::OnPath => {
                let below = path.iter().rev().map(|&(id, _)| id).take_while(|&id| id != waiter);
                cycles.push(below.chain([waiter]).collect());
            }
            Mark::Ranked => {}
        }
    }
}
