//! The tasks that could start now, and the slots, pools and effects that hold them back.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::graph::{Graph, NodeId, Phase};
use crate::engine::Action;
use crate::engine::task::Task;
use crate::fs::{Digest, PathId, Symbol};

/// Keeps a batch's command line short, and leaves work for the other slots.
const LARGEST_BATCH: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket {
    /// A job that has been suspended goes first, since it holds on to memory.
    resumed: bool,
    priority: Duration,
    arrival: Reverse<u64>,
    node: NodeId,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Resource {
    Effect(PathId),
    Pool(Symbol),
}

#[derive(Default)]
struct Usage {
    holders: usize,
    parked: BinaryHeap<Ticket>,
}

/// The resources that a task holds while it runs, each with how many may hold it at once.
type Claims = SmallVec<[(Resource, usize); 1]>;

fn claims(action: &Action) -> Claims {
    let effects = action.effects.iter().map(|&path| (Resource::Effect(path), 1));
    effects.chain(action.pool.map(|pool| (Resource::Pool(pool.name), pool.depth.max(1)))).collect()
}

#[derive(Default)]
struct Slots {
    limit: usize,
    busy: usize,
    /// Numbers that have been used and are free again.
    free: BinaryHeap<Reverse<usize>>,
}

impl Slots {
    fn available(&self) -> bool {
        self.busy < self.limit
    }

    fn take(&mut self) -> usize {
        self.busy += 1;
        self.free.pop().map_or(self.busy - 1, |Reverse(number)| number)
    }

    fn give(&mut self, number: usize) {
        self.busy -= 1;
        self.free.push(Reverse(number));
    }
}

/// The right to run, to be handed back with [`Queue::release`].
pub struct Permit {
    /// Counted from 0, with the remote slots after the local ones.
    pub slot: usize,
    pub remote: bool,
    claims: Claims,
}

/// One task, or several of one batch.
pub type Picked = SmallVec<[(NodeId, Box<Task>); 1]>;

/// A ticket whose task went with a batch is dropped when it comes up. Only `batched` holds such tickets.
#[derive(Default)]
pub struct Queue {
    local: BinaryHeap<Ticket>,
    /// Tasks that a remote slot may take too.
    portable: BinaryHeap<Ticket>,
    /// Tasks that are worth holding back while the planner may find more of their batch.
    batched: BinaryHeap<Ticket>,
    batches: FxHashMap<Digest, Vec<Ticket>>,
    resources: FxHashMap<Resource, Usage>,
    slots: Slots,
    remote_slots: Slots,
    arrivals: u64,
}

impl Queue {
    pub fn new(jobs: usize, remote_jobs: usize) -> Self {
        let slots = |limit| Slots { limit, ..Slots::default() };
        Self { slots: slots(jobs), remote_slots: slots(remote_jobs), ..Self::default() }
    }

    pub fn running(&self) -> usize {
        self.slots.busy + self.remote_slots.busy
    }

    pub fn is_serial(&self) -> bool {
        self.slots.limit + self.remote_slots.limit == 1
    }

    /// Whether a task waits that gains nothing from waiting longer.
    pub fn has_single(&self) -> bool {
        !self.local.is_empty() || !self.portable.is_empty()
    }

    /// Whether [`Self::pick`] may find something.
    pub fn can_start(&self, batches_too: bool) -> bool {
        self.slots.available() && (self.has_single() || batches_too && !self.batched.is_empty())
            || self.remote_slots.available() && !self.portable.is_empty()
    }

    pub fn push(&mut self, graph: &mut Graph, node: NodeId, task: Box<Task>) {
        self.arrivals += 1;
        // With one slot, rules run in the order in which they are written.
        let priority = if self.slots.limit == 1 { Duration::ZERO } else { graph[node].priority };
        let ticket = Ticket { resumed: task.has_started(), priority, arrival: Reverse(self.arrivals), node };
        if let Some(batch) = &task.action.batch {
            self.batches.entry(batch.key).or_default().push(ticket);
        }
        self.line_for(&task).push(ticket);
        graph[node].arrival = self.arrivals;
        graph[node].phase = Phase::Ready(task);
    }

    fn line_for(&mut self, task: &Task) -> &mut BinaryHeap<Ticket> {
        if task.action.batch.is_some() {
            &mut self.batched
        } else if self.remote_slots.limit > 0 && task.is_portable() {
            &mut self.portable
        } else {
            &mut self.local
        }
    }

    /// Drops all that waits. What runs keeps its slot and its resources.
    pub fn clear(&mut self) {
        let parked = self.resources.values_mut().map(|usage| &mut usage.parked);
        [&mut self.local, &mut self.portable, &mut self.batched]
            .into_iter()
            .chain(parked)
            .for_each(BinaryHeap::clear);
        self.batches.clear();
    }

    /// Takes over the priorities that a priority pass has worked out.
    pub fn reorder(&mut self, graph: &Graph) {
        if self.slots.limit > 1 {
            let parked = self.resources.values_mut().map(|usage| &mut usage.parked);
            for line in [&mut self.local, &mut self.portable, &mut self.batched].into_iter().chain(parked) {
                let ranked = |ticket: Ticket| Ticket { priority: graph[ticket.node].priority, ..ticket };
                *line = std::mem::take(line).into_iter().map(ranked).collect();
            }
        }
    }

    fn next_ticket(&mut self, batches_too: bool) -> Option<(Ticket, bool)> {
        if self.remote_slots.available() && !self.portable.is_empty() {
            return Some((self.portable.pop()?, true));
        }
        if !self.slots.available() {
            return None;
        }
        let mut best =
            if self.portable.peek() > self.local.peek() { &mut self.portable } else { &mut self.local };
        if batches_too && self.batched.peek() > best.peek() {
            best = &mut self.batched;
        }
        Some((best.pop()?, false))
    }

    pub fn pick(&mut self, graph: &mut Graph, batches_too: bool) -> Option<(Permit, Picked)> {
        loop {
            let (ticket, remote) = self.next_ticket(batches_too)?;
            let Some(task) = task_of(graph, ticket) else { continue };
            let (claims, batch) = (claims(&task.action), task.action.batch.as_ref().map(|batch| batch.key));
            if !self.claim(graph, ticket, &claims) {
                continue;
            }
            let mut picked = Picked::from_iter(take_task(graph, ticket));
            if claims.is_empty()
                && let Some(members) = batch.and_then(|key| self.batches.get_mut(&key))
            {
                let last = members.len().saturating_sub(LARGEST_BATCH);
                picked.extend(members.drain(last..).filter_map(|member| take_task(graph, member)));
            }
            let slot = if remote { self.slots.limit + self.remote_slots.take() } else { self.slots.take() };
            return Some((Permit { slot, remote, claims }, picked));
        }
    }

    /// Takes all of `claims`, or parks the ticket at the first that is exhausted.
    fn claim(&mut self, graph: &Graph, ticket: Ticket, claims: &Claims) -> bool {
        let exhausted = |&&(resource, depth): &&(Resource, usize)| {
            self.resources.get(&resource).is_some_and(|usage| usage.holders >= depth)
        };
        let Some(&(obstacle, _)) = claims.iter().find(exhausted) else {
            claims.iter().for_each(|claim| self.resources.entry(claim.0).or_default().holders += 1);
            return true;
        };
        self.resources.entry(obstacle).or_default().parked.push(ticket);
        // This ticket may have been the one woken for a resource that it now leaves unused.
        for &(resource, depth) in claims {
            if self.resources.get(&resource).is_some_and(|usage| usage.holders < depth) {
                self.wake_one(graph, resource);
            }
        }
        false
    }

    fn wake_one(&mut self, graph: &Graph, resource: Resource) {
        while let Some(ticket) = self.resources.get_mut(&resource).and_then(|usage| usage.parked.pop()) {
            if let Some(task) = task_of(graph, ticket) {
                return self.line_for(task).push(ticket);
            }
        }
    }

    pub fn release(&mut self, graph: &Graph, permit: Permit) {
        if permit.remote {
            self.remote_slots.give(permit.slot - self.slots.limit);
        } else {
            self.slots.give(permit.slot);
        }
        for (resource, _) in permit.claims {
            self.resources.entry(resource).and_modify(|usage| usage.holders -= 1);
            self.wake_one(graph, resource);
            if self
                .resources
                .get(&resource)
                .is_some_and(|usage| usage.holders == 0 && usage.parked.is_empty())
            {
                self.resources.remove(&resource);
            }
        }
    }
}

/// The ticket's task, unless that has gone with a batch. The node may be back by now, but then with another ticket.
fn task_of(graph: &Graph, ticket: Ticket) -> Option<&Task> {
    match &graph[ticket.node].phase {
        Phase::Ready(task) if graph[ticket.node].arrival == ticket.arrival.0 => Some(task),
        _ => None,
    }
}

fn take_task(graph: &mut Graph, ticket: Ticket) -> Option<(NodeId, Box<Task>)> {
    task_of(graph, ticket)?;
    Some((ticket.node, graph[ticket.node].take_task()?))
}
