//! Bringing a run record up to date by its stamps alone, when the rules that were planned again are as they were.

use bitvec::vec::BitVec;

use super::inherited::{Inherited, watched_rows};
use crate::db::run::{ArchivedRunRecord, RunRecord, native};
use crate::engine::schedule::{Graph, Node};
use crate::fs::{Disk, Stamp};

/// How a record must change.
#[derive(Default)]
pub struct Amendment {
    stamps: Vec<(usize, Stamp)>,
    volatile: Vec<(usize, bool)>,
}

impl Amendment {
    /// `None` if more than stamps has changed.
    pub fn find(inherited: &mut Inherited, graph: &Graph, disk: &Disk) -> Option<Self> {
        let mut amendment = Self::default();
        let mut unplanned = inherited.outdated.clone();
        for (_, node) in graph.nodes().filter(|(_, node)| node.inherited.is_none()) {
            let rule = inherited.rule_of(node.name()?)?;
            amendment.add_rule(inherited, rule, node, disk)?;
            unplanned.set(rule, false);
        }
        if unplanned.not_any() && amendment.spares_current_rules(inherited) { Some(amendment) } else { None }
    }

    fn add_rule(&mut self, inherited: &mut Inherited, rule: usize, node: &Node, disk: &Disk) -> Option<()> {
        let then = inherited.node(rule)?;
        let same_edges = (&then.outputs, &then.dependencies, then.declared)
            == (&node.outputs, &node.dependencies, node.declared);
        let mut rows = Vec::with_capacity(node.versions.len());
        for &version in &node.versions {
            let (row, stamp) = (inherited.row(version.path)?, disk.proof(version)?);
            let file = &inherited.record.files[row];
            let recorded: Stamp = native(&file.stamp);
            if stamp != recorded {
                if file.read || stamp.kind != recorded.kind {
                    return None;
                }
                self.stamps.push((row, stamp));
            }
            rows.push(row);
        }
        let mut watched: Vec<_> = watched_rows(&inherited.record, rule).collect();
        watched.sort_unstable();
        rows.sort_unstable();
        let volatile = node.volatile || node.always;
        if volatile != inherited.record.rules[rule].volatile {
            self.volatile.push((rule, volatile));
        }
        let same_plan =
            then.stages == node.stages && inherited.record.rules[rule].looks_up == node.looks_up();
        if node.has_succeeded() && same_plan && same_edges && rows == watched { Some(()) } else { None }
    }

    /// A file that changed during the run may belong to a rule that was not planned, which never saw it so.
    fn spares_current_rules(&self, inherited: &Inherited) -> bool {
        let mut amended: BitVec = BitVec::repeat(false, inherited.record.files.len());
        self.stamps.iter().for_each(|&(row, _)| amended.set(row, true));
        let mut rows = inherited.outdated.iter_zeros().flat_map(|rule| watched_rows(&inherited.record, rule));
        self.stamps.is_empty() || !rows.any(|row| amended[row])
    }

    pub fn is_empty(&self) -> bool {
        self.stamps.is_empty() && self.volatile.is_empty()
    }

    pub fn applied_to(self, record: &ArchivedRunRecord) -> Option<RunRecord> {
        let mut record = record.copy()?;
        self.stamps.into_iter().for_each(|(row, stamp)| record.files[row].stamp = stamp);
        self.volatile.into_iter().for_each(|(rule, volatile)| record.rules[rule].volatile = volatile);
        Some(record)
    }
}
