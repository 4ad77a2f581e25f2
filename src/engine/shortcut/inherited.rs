//! The graph of a run record, standing in for the rules that no change reaches.
//!
//! All is worked out on the record's own rows. A rule becomes a node only when something asks for it.

use std::ops::Range;

use bitvec::vec::BitVec;

use super::check::{Findings, check};
use crate::db::PathRows;
use crate::db::run::{ArchivedRuleRow, ArchivedRunRecord, Decoder, Stored, TargetRow, narrow, native};
use crate::engine::schedule::{Node, Phase};
use crate::engine::{Engine, Status};
use crate::fs::{Digest, Disk, FileVersion, Kind, Moment, NameFilter, Observations, PathId, Stamp, World};
use crate::target::{Dependency, Target, TargetKind};

const KINDS: usize = 3;
const NO_RULE: u32 = u32::MAX;

pub struct Inherited {
    pub record: Stored,
    pub rows: PathRows,
    /// When the record's stamps were found to hold.
    moment: Moment,
    /// The rule for each row and kind of target.
    makers: Vec<u32>,
    /// The rules that must be planned again, for their own sake.
    pub touched: BitVec,
    /// Those, and the rules that depend on them.
    pub outdated: BitVec,
}

/// Where the lists of one rule are in the record.
pub struct Lists {
    pub outputs: Range<usize>,
    pub dependencies: Range<usize>,
    pub watched: Range<usize>,
}

/// Ranges that do not fit their lists, which only damage behind a valid checksum could cause, are empty.
pub fn lists(record: &ArchivedRunRecord, rule: usize) -> Lists {
    let range = |end: fn(&ArchivedRuleRow) -> u32, length: usize| {
        let end = |rule: usize| (end(&record.rules[rule]) as usize).min(length);
        rule.checked_sub(1).map_or(0, end).min(end(rule))..end(rule)
    };
    Lists {
        outputs: range(|rule| rule.outputs_end.into(), record.outputs.len()),
        dependencies: range(|rule| rule.dependencies_end.into(), record.dependencies.len()),
        watched: range(|rule| rule.watched_end.into(), record.watched.len()),
    }
}

pub fn watched_rows(record: &ArchivedRunRecord, rule: usize) -> impl Iterator<Item = usize> {
    let rows = record.watched[lists(record, rule).watched].iter().map(|row| row.to_native() as usize);
    rows.filter(|&row| row < record.files.len())
}

fn slot(target: TargetRow) -> usize {
    target.path as usize * KINDS + target.kind as usize
}

impl Inherited {
    pub fn new(record: Stored, root: PathId, findings: &Findings) -> Self {
        let mut makers = vec![NO_RULE; record.files.len() * KINDS];
        for rule in (0..record.rules.len()).rev() {
            for output in &record.outputs[lists(&record, rule).outputs] {
                if let Some(maker) = makers.get_mut(slot(native(output))) {
                    *maker = narrow(rule);
                }
            }
        }
        let mut changed: BitVec = BitVec::repeat(false, record.files.len());
        findings.changed.iter().for_each(|&(row, _)| changed.set(row, true));
        // Look-ups are checked after the build, except that what a phony command does is meant to stay.
        let may_run_phony = record.rules.iter().any(|row| row.volatile);
        let is_seed = |&rule: &usize| {
            let row = &record.rules[rule];
            row.volatile
                || row.looks_up && may_run_phony
                || watched_rows(&record, rule).any(|row| changed[row])
        };
        let touched: BitVec = (0..record.rules.len()).map(|rule| is_seed(&rule)).collect();
        let outdated = with_dependents(&record, &makers, touched.iter_ones().collect());
        Self {
            rows: PathRows::new(&record.paths, root),
            record,
            moment: findings.moment,
            makers,
            touched,
            outdated,
        }
    }

    /// Gives the disk the stamps that the outdated rules are about to ask for.
    pub fn hand_over_stamps(&mut self, findings: &Findings, disk: &Disk) {
        let record = &*self.record;
        let mut wanted: BitVec = BitVec::repeat(false, record.files.len());
        self.outdated
            .iter_ones()
            .flat_map(|rule| watched_rows(record, rule))
            .for_each(|row| wanted.set(row, true));
        let stamps = wanted.iter_ones().filter_map(|row| {
            let changed = findings.changed.binary_search_by_key(&row, |change| change.0);
            let stamp: Stamp =
                changed.map_or_else(|_| native(&record.files[row].stamp), |at| findings.changed[at].1);
            Some((self.rows.path(&record.paths, narrow(row))?, stamp))
        });
        disk.learn(findings.moment, stamps.collect::<Vec<_>>());
    }

    pub fn row(&mut self, path: PathId) -> Option<usize> {
        self.rows.row(&self.record.paths, path).map(|row| row as usize)
    }

    /// The record's rule for `target`, outdated or not.
    pub fn rule_of(&mut self, target: Target) -> Option<usize> {
        let row = narrow(self.row(target.path)?);
        let rule = *self.makers.get(slot(TargetRow { path: row, kind: target.kind }))?;
        (rule != NO_RULE).then_some(rule as usize)
    }

    /// The finished node for `target`, if the record still vouches for it. It has no versions yet.
    pub fn current_node(&mut self, target: Target) -> Option<Node> {
        let rule = self.rule_of(target).filter(|&rule| !self.outdated[rule])?;
        self.node(rule).map(|node| Node { inherited: Some(narrow(rule)), ..node })
    }

    pub fn node(&mut self, rule: usize) -> Option<Node> {
        let record = &*self.record;
        let (lists, mut decoder) =
            (lists(record, rule), Decoder { table: &record.paths, rows: &mut self.rows });
        let outputs =
            record.outputs[lists.outputs].iter().map(|row| decoder.target(row)).collect::<Option<_>>()?;
        let mut dependencies = Vec::with_capacity(lists.dependencies.len());
        for row in &record.dependencies[lists.dependencies] {
            let target = Target { path: decoder.path(row.path)?, kind: row.target().kind };
            dependencies.push(Dependency { target, role: native(&row.role), optional: row.optional });
        }
        let node = Node::new(outputs, dependencies, Phase::Done(Status::Current));
        Some(Node {
            stages: record.rules[rule].stages,
            spared_lookups: record.rules[rule].looks_up,
            declared: node.declared.min(record.rules[rule].declared.to_native() as usize),
            ..node
        })
    }

    /// The files of a rule as the record has them. `None` if this run has seen one of them otherwise.
    pub fn versions(&mut self, rule: usize, disk: &Disk) -> Option<Vec<FileVersion>> {
        let record = &*self.record;
        let sight = |row: usize| {
            disk.assume(
                self.rows.path(&record.paths, narrow(row))?,
                native(&record.files[row].stamp),
                self.moment,
            )
        };
        watched_rows(record, rule).map(sight).collect()
    }

    /// Whether the record has all that this run has observed so far, and has it the same.
    pub fn covers(&mut self, seen: &mut Observations, disk: &Disk) -> bool {
        seen.list_missing_roots();
        let mut then = Then { inherited: self, disk };
        !seen.unreliable
            && seen.answers.finish() == native(&then.inherited.record.answers)
            && seen.all().all(|observation| observation.holds(&mut then))
    }

    /// Withdraws the rules that watch one of the `written` files with another stamp, and returns their names.
    pub fn outdate_watchers(&mut self, written: impl Iterator<Item = PathId>, disk: &Disk) -> Vec<Target> {
        let mut changed: BitVec = BitVec::repeat(false, self.record.files.len());
        for path in written {
            // Those that watch a rule's own outputs were outdated along with that rule.
            if let Some(row) = self.row(path)
                && self.rule_of(Target::file(path)).is_none_or(|rule| !self.outdated[rule])
                && disk.stamp(path) != native(&self.record.files[row].stamp)
            {
                changed.set(row, true);
            }
        }
        if changed.not_any() {
            return Vec::new();
        }
        let watches = |&rule: &usize| watched_rows(&self.record, rule).any(|row| changed[row]);
        self.withdraw(self.outdated.iter_zeros().filter(watches).collect())
    }

    /// If the build has changed the answer to any look-up, withdraws the rules whose plans make one, and returns their
    /// names along with `cut_off`, the ones that a cutoff has spared.
    pub fn outdate_lookups(&mut self, engine: &Engine, mut cut_off: Vec<Target>) -> Vec<Target> {
        let rules: Vec<_> =
            self.outdated.iter_zeros().filter(|&rule| self.record.rules[rule].looks_up).collect();
        if rules.is_empty() && cut_off.is_empty()
            || check(engine, &self.record).shared_hold(engine, &self.record)
        {
            return Vec::new();
        }
        cut_off.extend(self.withdraw(rules));
        cut_off
    }

    fn withdraw(&mut self, rules: Vec<usize>) -> Vec<Target> {
        let mut names = Vec::new();
        for rule in rules {
            self.outdated.set(rule, true);
            names.extend(self.node(rule).and_then(|node| node.name()));
        }
        names
    }

    pub fn outdate_dependents(&mut self, names: &[Target]) {
        let seeds = names.iter().filter_map(|&name| self.rule_of(name)).collect();
        self.outdated |= with_dependents(&self.record, &self.makers, seeds);
    }

    /// The rules that were not planned rest on these, so a new record must have them too.
    pub fn add_observations(&mut self, seen: &mut Observations, disk: &Disk) -> Option<()> {
        let record = &*self.record;
        for (row, file) in record.files.iter().enumerate().filter(|(_, file)| file.probed || file.read) {
            let (path, stamp) = (self.rows.path(&record.paths, narrow(row))?, native::<Stamp>(&file.stamp));
            if file.probed {
                seen.saw_kind(path, stamp.kind);
            }
            if file.read {
                seen.saw_content(disk.assume(path, stamp, self.moment)?);
            }
        }
        for listing in record.listings.iter() {
            let dir = self.rows.path(&record.paths, listing.dir)?;
            seen.saw_listing(dir, NameFilter::from(&listing.filter), native(&listing.digest));
        }
        seen.variables
            .extend(record.variables.iter().map(|variable| (variable.0.to_vec(), native(&variable.1))));
        Some(())
    }
}

/// The world as a run record has it.
struct Then<'a> {
    inherited: &'a mut Inherited,
    disk: &'a Disk,
}

impl World for Then<'_> {
    fn kind(&mut self, path: PathId) -> Option<Kind> {
        let row = self.inherited.row(path)?;
        let file = &self.inherited.record.files[row];
        if file.probed { Some(native(&file.stamp.kind)) } else { None }
    }

    fn has_version(&mut self, version: FileVersion) -> bool {
        let Some(row) = self.inherited.row(version.path) else { return false };
        let file = &self.inherited.record.files[row];
        file.read
            && self.disk.assume(version.path, native(&file.stamp), self.inherited.moment) == Some(version)
    }

    fn has_listing(&mut self, dir: PathId, filter: &NameFilter, digest: Digest) -> bool {
        let Some(row) = self.inherited.row(dir).map(narrow) else { return false };
        let listings = &self.inherited.record.listings;
        let start = listings.partition_point(|listing| listing.dir < row);
        let mut same_dir = listings[start..].iter().take_while(|listing| listing.dir == row);
        same_dir.any(|listing| {
            NameFilter::from(&listing.filter).includes(filter) && digest == native(&listing.digest)
        })
    }

    fn variable(&mut self, name: &[u8]) -> Option<Option<Digest>> {
        let variables = &self.inherited.record.variables;
        let found = variables.binary_search_by(|known| known.0.as_slice().cmp(name)).ok()?;
        Some(native(&variables[found].1))
    }
}

/// `seeds`, and the rules that depend on them or read their outputs, however indirectly.
fn with_dependents(record: &ArchivedRunRecord, makers: &[u32], mut seeds: Vec<usize>) -> BitVec {
    const _: () = assert!((TargetKind::Value as usize) < KINDS);
    // For each rule a linked list of its dependents, as (dependent, next) in `links`.
    let (mut heads, mut links) = (vec![NO_RULE; record.rules.len()], Vec::new());
    for rule in 0..record.rules.len() {
        let declared = record.dependencies[lists(record, rule).dependencies].iter().map(|row| row.target());
        let read =
            watched_rows(record, rule).map(|row| TargetRow { path: narrow(row), kind: TargetKind::File });
        for target in declared.chain(read) {
            let maker = makers.get(slot(target)).copied().unwrap_or(NO_RULE);
            if let Some(head) = heads.get_mut(maker as usize) {
                links.push((narrow(rule), std::mem::replace(head, narrow(links.len()))));
            }
        }
    }
    let mut found: BitVec = BitVec::repeat(false, record.rules.len());
    while let Some(rule) = seeds.pop() {
        if !found.replace(rule, true) {
            let list =
                std::iter::successors(links.get(heads[rule] as usize), |link| links.get(link.1 as usize));
            seeds.extend(list.map(|link| link.0 as usize));
        }
    }
    found
}
