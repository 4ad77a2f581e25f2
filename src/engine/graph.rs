//! The rules that have been reached, and who waits for whom.

use std::ops::{Index, IndexMut};
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::shortcut::Inherited;
use super::task::Task;
use super::{Recipe, Status};
use crate::db::Record;
use crate::fs::FileVersion;
use crate::report::{Failure, Invocation};
use crate::target::{Dependency, Target};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);

impl NodeId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What is known to stand behind a target.
#[derive(Clone, Copy)]
pub enum Entry {
    Node(NodeId),
    /// A file without a rule, which existed when sighted.
    Source(FileVersion),
}

pub enum Phase {
    /// It waits for its dependencies, and is then planned.
    Planning {
        recipe: Option<Box<dyn Recipe>>,
        previous: Option<Arc<Record>>,
    },
    /// Its task waits for what it needs.
    Needing(Box<Task>),
    /// Its task is in the queue.
    Ready(Box<Task>),
    /// A thread is at work on it.
    Busy,
    Done(Status),
    Vacant,
}

/// What only few nodes have.
#[derive(Default)]
pub struct Extras {
    /// Kept so that watch mode can show it again without running the rule.
    pub failure: Option<Failure>,
    /// It failed before it could say which files it reads.
    pub blindness: Option<super::Blindness>,
    /// In a query: the action's commands.
    pub text: Vec<u8>,
    pub invocations: Vec<Invocation>,
}

/// How a finished node compares with its rule in the run record.
#[derive(Clone, Copy, Default)]
pub struct Sameness {
    /// The graph below it is the same.
    pub edges: bool,
    /// So are its outputs and its value.
    pub results: bool,
}

/// One rule. The node that stands for a build's goals has no outputs.
pub struct Node {
    pub outputs: SmallVec<[Target; 2]>,
    pub dependencies: Vec<Dependency>,
    /// How many of the dependencies the rule came with.
    pub declared: usize,
    /// How many times more were added.
    pub stages: u8,
    /// How many of the dependencies have been looked at.
    pub visited: usize,
    /// How many of those are still to finish.
    pub unfinished: usize,
    pub waiters: SmallVec<[NodeId; 2]>,
    /// The node that first wanted this one.
    pub asked_by: Option<NodeId>,
    pub phase: Phase,
    pub on_agenda: bool,
    /// A dependency has failed.
    pub blocked: bool,
    /// The states of files that the outcome rests on.
    pub versions: Vec<FileVersion>,
    /// The outcome rests on more than can be checked without planning the rule again.
    pub volatile: bool,
    /// Its command runs on every build.
    pub always: bool,
    /// How long its command should take; zero if it has none.
    pub estimate: Duration,
    /// The longest way from its start to the end of the build.
    pub priority: Duration,
    /// The rule of the run record that vouches for it, if it was not planned in this run.
    pub inherited: Option<u32>,
    /// Its recipe has been asked for a plan.
    pub planned: bool,
    pub sameness: Sameness,
    pub extras: Option<Box<Extras>>,
}

impl Node {
    pub fn new(outputs: SmallVec<[Target; 2]>, dependencies: Vec<Dependency>, phase: Phase) -> Self {
        Self {
            outputs,
            declared: dependencies.len(),
            dependencies,
            stages: 0,
            visited: 0,
            unfinished: 0,
            waiters: SmallVec::new(),
            asked_by: None,
            phase,
            on_agenda: false,
            blocked: false,
            versions: Vec::new(),
            volatile: false,
            always: false,
            estimate: Duration::ZERO,
            priority: Duration::ZERO,
            inherited: None,
            planned: false,
            sameness: Sameness::default(),
            extras: None,
        }
    }

    pub fn add_stage(&mut self, dependencies: Vec<Dependency>) {
        self.stages = self.stages.saturating_add((!dependencies.is_empty()).into());
        self.dependencies.extend(dependencies);
    }

    pub fn status(&self) -> Status {
        match self.phase {
            Phase::Done(status) => status,
            _ => Status::Pending,
        }
    }

    pub fn name(&self) -> Option<Target> {
        self.outputs.first().copied()
    }
}

#[derive(Default)]
pub struct Graph {
    nodes: Vec<Node>,
    vacant: Vec<NodeId>,
    entries: FxHashMap<Target, Entry>,
    /// Stands in for the rules that have no node yet and that no change reaches.
    pub inherited: Option<Inherited>,
    pub values: FxHashMap<Target, Arc<[u8]>>,
    /// All that has been asked for, by any build.
    pub goals: Vec<Target>,
    /// Targets that were finished once already in this build.
    pub rechecked: FxHashSet<Target>,
}

/// Edges from a node to one that depends on it, sorted.
#[derive(Default)]
pub struct Dependents(Vec<(NodeId, NodeId)>);

impl Dependents {
    /// `seeds`, and all that depends on them however indirectly.
    pub fn closure(&self, seeds: impl IntoIterator<Item = NodeId>) -> FxHashSet<NodeId> {
        let mut found = FxHashSet::default();
        let mut stack: Vec<_> = seeds.into_iter().collect();
        while let Some(id) = stack.pop() {
            if found.insert(id) {
                let edges = &self.0[self.0.partition_point(|edge| edge.0 < id)..];
                stack.extend(edges.iter().take_while(|edge| edge.0 == id).map(|edge| edge.1));
            }
        }
        found
    }
}

impl Index<NodeId> for Graph {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.index()]
    }
}

impl IndexMut<NodeId> for Graph {
    fn index_mut(&mut self, id: NodeId) -> &mut Node {
        &mut self.nodes[id.index()]
    }
}

impl Graph {
    /// One more than the highest [`NodeId::index`].
    pub fn capacity(&self) -> usize {
        self.nodes.len()
    }

    /// Adds a node, which takes over those of its outputs that no other node has.
    pub fn add(&mut self, node: Node) -> NodeId {
        let fresh = NodeId(u32::try_from(self.nodes.len()).expect("memory runs out before nodes do"));
        let id = self.vacant.pop().unwrap_or(fresh);
        for &output in &node.outputs {
            let entry = self.entries.entry(output).or_insert(Entry::Node(id));
            if matches!(entry, Entry::Source(_)) {
                *entry = Entry::Node(id);
            }
        }
        match self.nodes.get_mut(id.index()) {
            Some(place) => *place = node,
            None => self.nodes.push(node),
        }
        id
    }

    /// Forgets a node, so that its outputs are resolved again when they are next wanted.
    pub fn remove(&mut self, id: NodeId) -> Phase {
        let node = std::mem::replace(&mut self[id], Node::new(SmallVec::new(), Vec::new(), Phase::Vacant));
        for output in node.outputs {
            if self.node_of(output) == Some(id) {
                self.entries.remove(&output);
            }
        }
        if !matches!(node.phase, Phase::Vacant) {
            self.vacant.push(id);
        }
        node.phase
    }

    pub fn entry(&self, target: Target) -> Option<Entry> {
        self.entries.get(&target).copied()
    }

    /// Like [`Self::entry`], and makes the node of a rule that is inherited.
    pub fn recall(&mut self, target: Target) -> Option<Entry> {
        self.entry(target).or_else(|| {
            let node = self.inherited.as_mut()?.current_node(target)?;
            Some(Entry::Node(self.add(node)))
        })
    }

    pub fn recall_node(&mut self, target: Target) -> Option<&Node> {
        self.recall(target)?;
        Some(&self[self.node_of(target)?])
    }

    pub fn add_source(&mut self, version: FileVersion) {
        self.entries.insert(Target::file(version.path), Entry::Source(version));
    }

    pub fn forget_source(&mut self, target: Target) {
        if matches!(self.entry(target), Some(Entry::Source(_))) {
            self.entries.remove(&target);
        }
    }

    pub fn node_of(&self, target: Target) -> Option<NodeId> {
        match self.entry(target)? {
            Entry::Node(id) => Some(id),
            Entry::Source(_) => None,
        }
    }

    pub fn nodes(&self) -> impl Iterator<Item = (NodeId, &Node)> {
        (0..).map(NodeId).zip(&self.nodes).filter(|(_, node)| !matches!(node.phase, Phase::Vacant))
    }

    /// For each node, the nodes that depend on it.
    pub fn dependents(&self) -> Dependents {
        let makers =
            |node| self[node].dependencies.iter().filter_map(|dependency| self.node_of(dependency.target));
        let mut edges: Vec<_> =
            self.nodes().flat_map(|(id, _)| makers(id).map(move |maker| (maker, id))).collect();
        edges.sort_unstable();
        Dependents(edges)
    }

    /// The nodes that the goals lead to, each once, in an order that follows from the rules alone.
    pub fn reachable(&mut self) -> Vec<NodeId> {
        let (mut seen, mut order) = (FxHashSet::default(), Vec::new());
        let mut targets = self.goals.clone();
        for next in 0.. {
            for target in targets.drain(..) {
                if let Some(Entry::Node(id)) = self.recall(target) {
                    order.extend(seen.insert(id).then_some(id));
                }
            }
            let Some(&id) = order.get(next) else { break };
            targets.extend(self[id].dependencies.iter().map(|dependency| dependency.target));
        }
        order
    }
}
