//! Edges that nobody declared: a job has read a file that another rule makes.
//!
//! Such an edge is only known from the job's last run, and may be gone by now. So it is never a dependency, which could
//! close a cycle or fail for nothing. The reader is *parked* until the maker is finished, and let go if the build has
//! nothing else to do. It is parked twice:
//!
//! - Before it is judged, for what it read last time. That builds nothing that the goals do not ask for.
//! - After it was found current or has run, when its reads are certain. A maker is now built if need be, and if that
//!   changes anything the reader starts over before its dependents see it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Entry, NodeId, Phase, Scheduler, Step};
use crate::engine::Status;
use crate::engine::task::BuiltRead;
use crate::target::{Dependency, Role, Target};

/// Two rules that each rewrite what the other reads would otherwise go on for ever.
const MOST_STARTS_OVER: u8 = 4;

#[derive(Default)]
pub struct Parked {
    by_maker: FxHashMap<Target, Vec<NodeId>>,
    /// Makers that have no rule, or that the goals turned out not to lead to.
    unwanted: FxHashSet<Target>,
    /// Readers whose makers wait for them.
    cyclic: FxHashSet<NodeId>,
}

impl Scheduler {
    /// The target that stands for the read's rule, and its status. `None` if the walk has not reached it.
    fn maker_of(&mut self, read: BuiltRead) -> (Target, Option<Status>) {
        for target in [Target::file(read.file), read.maker] {
            match self.graph.recall(target) {
                Some(Entry::Source(_)) if target == read.maker => return (target, Some(Status::Current)),
                Some(Entry::Node(id)) if !matches!(self.graph[id].phase, Phase::Done(Status::Pending)) => {
                    return (target, Some(self.graph[id].status()));
                }
                _ => {}
            }
        }
        (read.maker, None)
    }

    fn park(&mut self, id: NodeId, maker: Target) {
        self.graph[id].unfinished += 1;
        self.round.parked.by_maker.entry(maker).or_default().push(id);
    }

    /// Parks the node if a file that it has read may still be made in this build.
    pub(super) fn parks_for_reads(&mut self, id: NodeId) -> bool {
        if self.round.parked.cyclic.contains(&id) {
            return false;
        }
        for index in 0..self.graph[id].built_reads.len() {
            let (maker, status) = self.maker_of(self.graph[id].built_reads[index]);
            let is_awaited = match status {
                Some(Status::Pending) => self.graph.node_of(maker) != Some(id),
                Some(_) => false,
                None => !self.round.parked.unwanted.contains(&maker),
            };
            if is_awaited {
                self.park(id, maker);
                return true;
            }
        }
        false
    }

    /// Finishes a node whose result is in place, unless it may have read a file too early.
    pub(super) fn confirm_reads(&mut self, id: NodeId, status: Status, same_results: bool) {
        // A rule that started over stays as changed as its first result made it.
        let (status, same_results) = match self.graph[id].first_result {
            Some(Status::Rebuilt) => (Status::Rebuilt, false),
            _ => (status, same_results),
        };
        let mut doubtful = std::mem::take(&mut self.graph[id].built_reads);
        doubtful
            .retain(|&read| read.changed || matches!(self.maker_of(read).1, None | Some(Status::Pending)));
        if doubtful.is_empty() || !self.is_real_build() || self.graph[id].starts_over == MOST_STARTS_OVER {
            return self.finish_well(id, status, same_results);
        }
        let mut wanted = Vec::new();
        for &read in &doubtful {
            // The file may be there only by the way, if it is a side output.
            if self.maker_of(read).1.is_none() && read.maker == Target::file(read.file) {
                self.round.parked.unwanted.remove(&read.maker);
                wanted.push(Dependency::new(read.maker, Role::Beside).optional());
            }
        }
        let node = &mut self.graph[id];
        node.add_stage(wanted);
        node.built_reads = doubtful;
        node.phase = Phase::Confirming { status, same_results };
        self.put_on_worklist(id);
    }

    /// Goes on with a node in [`Phase::Confirming`].
    pub(super) fn confirm(&mut self, id: NodeId, status: Status, same_results: bool) -> Option<Step> {
        if self.parks_for_reads(id) {
            return None;
        }
        let reads = std::mem::take(&mut self.graph[id].built_reads);
        if !reads.into_iter().any(|read| read.changed || self.maker_of(read).1 == Some(Status::Rebuilt)) {
            self.finish_well(id, status, same_results);
            return None;
        }
        let node = &mut self.graph[id];
        let name = node.outputs[0];
        node.first_result = Some(status);
        node.phase = Phase::Busy;
        self.graph.rechecked.insert(name);
        self.round.ended.to_confirm.retain(|&other| other != name);
        Some(Step::Resolve(id, Dependency::order(name)))
    }

    pub(super) fn wake_readers(&mut self, maker: NodeId) {
        if !self.round.parked.by_maker.is_empty() {
            for output in self.graph[maker].outputs.clone() {
                self.wake(output);
            }
        }
    }

    pub(super) fn has_no_rule(&mut self, target: Target) {
        if self.round.parked.by_maker.contains_key(&target) {
            self.round.parked.unwanted.insert(target);
            self.wake(target);
        }
    }

    fn wake(&mut self, maker: Target) {
        for reader in self.round.parked.by_maker.remove(&maker).unwrap_or_default() {
            self.stop_waiting(reader, false);
        }
    }

    /// Lets some parked nodes go, since nothing else is left to do. Says whether there were any.
    pub(super) fn stop_parking(&mut self) -> bool {
        let mut makers: Vec<_> = self.round.parked.by_maker.keys().copied().collect();
        makers.sort_unstable_by(|a, b| a.cmp_names(*b));
        let is_unreached = |maker: &Target| {
            self.graph.node_of(*maker).is_none_or(|id| matches!(self.graph[id].phase, Phase::Done(_)))
        };
        let unreached: Vec<_> = makers.iter().copied().filter(is_unreached).collect();
        for &maker in &unreached {
            self.has_no_rule(maker);
        }
        if let (true, Some(&maker)) = (unreached.is_empty(), makers.first()) {
            let Parked { by_maker, cyclic, .. } = &mut self.round.parked;
            cyclic.extend(by_maker.get(&maker).into_iter().flatten());
            self.wake(maker);
        }
        !makers.is_empty()
    }
}
