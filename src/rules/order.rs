//! `file-sort`: puts files after those that they depend on, as `.ORDER` rules extend that.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::pattern::{self, Pattern};
use crate::eval::Bytes;
use crate::fs::PathId;

/// A dependency on a file that matches `pattern` also counts as one on each of `stands_for`.
pub struct OrderRule {
    pub pattern: Pattern,
    pub stands_for: Vec<Bytes>,
}

/// For each of the files, the positions of the others that must come before it, in rising order.
pub struct Constraints {
    files: Vec<PathId>,
    before: Vec<Vec<usize>>,
}

impl Constraints {
    /// A file that is given twice counts at its last place.
    pub fn new<E>(
        given: &[PathId],
        rules: &[Arc<OrderRule>],
        mut dependencies_of: impl FnMut(PathId) -> Result<Vec<PathId>, E>,
    ) -> Result<Constraints, E> {
        let last: FxHashMap<PathId, usize> = given.iter().copied().zip(0..).collect();
        let files: Vec<PathId> =
            given.iter().zip(0..).filter(|&(file, at)| last[file] == at).map(|(&file, _)| file).collect();
        let positions: FxHashMap<PathId, usize> = files.iter().copied().zip(0..).collect();
        let mut meanings: FxHashMap<PathId, Vec<usize>> = FxHashMap::default();
        let mut before = Vec::with_capacity(files.len());
        for (own, &file) in files.iter().enumerate() {
            let mut earlier = Vec::new();
            for dependency in dependencies_of(file)? {
                let listed = || {
                    equivalents(dependency, rules)
                        .iter()
                        .filter_map(|file| positions.get(file))
                        .copied()
                        .collect()
                };
                earlier.extend(
                    meanings.entry(dependency).or_insert_with(listed).iter().filter(|&&other| other != own),
                );
            }
            earlier.sort_unstable();
            before.push(earlier);
        }
        Ok(Constraints { files, before })
    }

    /// The files in their given order as far as the constraints allow, or else a cycle among them.
    pub fn sort(&self) -> Result<Vec<PathId>, Vec<PathId>> {
        #[derive(Clone, Copy, PartialEq)]
        enum Mark {
            Unseen,
            Open,
            Placed,
        }
        let (mut marks, mut sorted) = (vec![Mark::Unseen; self.files.len()], Vec::new());
        let everything: Vec<usize> = (0..self.files.len()).collect();
        let mut open = vec![(None, everything.iter())];
        while let Some((file, earlier)) = open.last_mut() {
            match (earlier.next(), *file) {
                (Some(&next), _) if marks[next] == Mark::Unseen => {
                    marks[next] = Mark::Open;
                    open.push((Some(next), self.before[next].iter()));
                }
                (Some(&next), _) if marks[next] == Mark::Open => {
                    let cycle = open.iter().filter_map(|(file, _)| *file).skip_while(|&file| file != next);
                    return Err(cycle.chain([next]).map(|file| self.files[file]).collect());
                }
                (Some(_), _) => {}
                (None, None) => break,
                (None, Some(file)) => {
                    marks[file] = Mark::Placed;
                    sorted.push(self.files[file]);
                    open.pop();
                }
            }
        }
        Ok(sorted)
    }

    /// The first file that comes before one that it depends on, and that one.
    pub fn first_violation(&self) -> Option<(PathId, PathId)> {
        self.before.iter().enumerate().find_map(|(own, earlier)| {
            earlier.iter().find(|&&other| other > own).map(|&other| (self.files[own], self.files[other]))
        })
    }
}

/// `file` and all that it stands for, up to a limit that only rules which make names grow can reach.
pub fn equivalents(file: PathId, rules: &[Arc<OrderRule>]) -> Vec<PathId> {
    const MAX_EQUIVALENTS: usize = 256;
    let (mut all, mut next) = (vec![file], 0);
    while let Some(&file) = all.get(next).filter(|_| all.len() < MAX_EQUIVALENTS) {
        next += 1;
        for rule in rules {
            let Some(stem) = rule.pattern.stem(file.name().bytes()) else { continue };
            for template in &rule.stands_for {
                let other = file.dir().join(pattern::substitute(template, stem));
                if !all.contains(&other) {
                    all.push(other);
                }
            }
        }
    }
    all
}
