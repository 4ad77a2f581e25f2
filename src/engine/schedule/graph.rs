//! The rules that have been reached, and who waits for whom.

use std::ops::{Index, IndexMut};
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::db::Record;
use crate::engine::shortcut::Inherited;
use crate::engine::task::{BuiltRead, Task};
use crate::engine::{Recipe, Status, UnknownInputs};
use crate::fs::{FileVersion, Notes, Observation};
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
    /// A file without a rule, which existed when it was looked at.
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
    /// Its result is in place, but it may have read a file that was not built yet.
    Confirming {
        status: Status,
        same_results: bool,
    },
    Done(Status),
    Vacant,
}

/// What only few nodes have.
#[derive(Default)]
pub struct Extras {
    /// Kept so that watch mode can show it again without running the rule.
    pub failure: Option<Failure>,
    /// It failed before it could say which files it reads.
    pub unknown_inputs: Option<UnknownInputs>,
    /// The listings and look-ups that its plan made.
    pub lookups: Vec<Observation>,
    /// They changed while its own job ran.
    pub changed_lookups: bool,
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
    pub on_worklist: bool,
    /// A dependency has failed.
    pub blocked: bool,
    /// The states of files that the outcome rests on.
    pub versions: Vec<FileVersion>,
    /// Until it is finished: the files of other rules that it read last, or has yet to be sure of.
    pub built_reads: Vec<BuiltRead>,
    /// How often it has started over because of those, and how it ended before.
    pub starts_over: u8,
    pub first_result: Option<Status>,
    /// Tells its present ticket in the queue from earlier ones.
    pub arrival: u64,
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
    /// The run record cannot spare it its plan.
    pub planned: bool,
    /// The run record has spared it a plan that lists or looks for files.
    pub spared_lookups: bool,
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
            on_worklist: false,
            blocked: false,
            versions: Vec::new(),
            built_reads: Vec::new(),
            starts_over: 0,
            first_result: None,
            arrival: 0,
            volatile: false,
            always: false,
            estimate: Duration::ZERO,
            priority: Duration::ZERO,
            inherited: None,
            planned: false,
            spared_lookups: false,
            sameness: Sameness::default(),
            extras: None,
        }
    }

    pub fn add_stage(&mut self, dependencies: Vec<Dependency>) {
        self.stages = self.stages.saturating_add((!dependencies.is_empty()).into());
        self.dependencies.extend(dependencies);
    }

    /// Forgets all that planning and running have added.
    pub fn start_over(&mut self, dependencies: Vec<Dependency>, phase: Phase) {
        self.declared = dependencies.len();
        self.dependencies = dependencies;
        self.phase = phase;
        self.visited = 0;
        self.stages = 0;
        self.versions.clear();
        self.volatile = false;
        self.spared_lookups = false;
        self.extras = None;
        self.starts_over += 1;
    }

    pub fn note(&mut self, notes: Notes) {
        self.versions.extend(notes.contents);
        self.volatile |= notes.volatile;
        if !notes.lookups.is_empty() {
            self.extras.get_or_insert_default().lookups.extend(notes.lookups);
        }
    }

    pub fn looks_up(&self) -> bool {
        self.spared_lookups || !self.lookups().is_empty()
    }

    pub fn lookups(&self) -> &[Observation] {
        self.extras.as_ref().map_or(&[], |extras| &extras.lookups)
    }

    /// Hands out its task, if it has one.
    pub fn take_task(&mut self) -> Option<Box<Task>> {
        match std::mem::replace(&mut self.phase, Phase::Busy) {
            Phase::Needing(task) | Phase::Ready(task) => Some(task),
            other => {
                self.phase = other;
                None
            }
        }
    }

    pub fn has_succeeded(&self) -> bool {
        matches!(self.status(), Status::Current | Status::Rebuilt)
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

    /// For each node, the nodes that depend on it or have read one of its files.
    pub fn dependents(&self) -> Dependents {
        let mut edges = Vec::new();
        for (id, node) in self.nodes() {
            let declared = node.dependencies.iter().map(|dependency| dependency.target);
            let read = node.versions.iter().map(|version| Target::file(version.path));
            let makers = declared.chain(read).filter_map(|target| self.node_of(target));
            edges.extend(makers.map(|maker| (maker, id)));
        }
        edges.sort_unstable();
        edges.dedup();
        Dependents(edges)
    }

    /// The nodes that the goals lead to, each once, in an order that follows from the rules alone.
    pub fn reachable(&mut self) -> Vec<NodeId> {
        let (mut seen, mut order) = (FxHashSet::default(), Vec::new());
        let mut targets = self.goals.clone();
        for next in 0.. {
            for target in targets.drain(..) {
                if let Some(Entry::Node(id)) = self.recall(target)
                    && seen.insert(id)
                {
                    order.push(id);
                }
            }
            let Some(&id) = order.get(next) else { break };
            targets.extend(self[id].dependencies.iter().map(|dependency| dependency.target));
        }
        order
    }
}
