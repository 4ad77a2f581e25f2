//! What a job may have read, if it failed before it could say. Only watch mode asks.

use bstr::ByteSlice;

use super::Runner;
use super::inputs::Steadiness;
use crate::engine::task::Task;
use crate::fs::{FileVersion, Moment, PathId, sys};
use crate::report::without_colour;

/// The first messages name the cause.
const MOST_LINES: usize = 1000;

/// Where and since when to look for the change that mends a failure.
#[derive(Clone, Default)]
pub struct UnknownInputs {
    /// The file clock when the job began. It may have read a file just before that was saved.
    pub since: i64,
    /// The directories outside the project that its commands name.
    pub dirs: Vec<PathId>,
}

impl UnknownInputs {
    pub fn merged(mut self, other: Self) -> Self {
        self.since = self.since.min(other.since);
        self.dirs.extend(other.dirs);
        self
    }
}

impl Runner<'_> {
    /// Notes what a failure rests on, so that watch mode remembers it only for as long as that is unchanged.
    pub(super) fn note_causes(&self, task: &mut Task) {
        task.report.concurrent_edit |= self.check_inputs(task, &[]) == Steadiness::Changed;
        let Some(began) = task.began else { return };
        // The cause may lie in a file that only the last good run knew of.
        for &(path, _) in task.previous.clone().iter().flat_map(|previous| &previous.discovered) {
            self.note_cause(path, began, task);
        }
        if task.failure_hides_inputs() {
            task.report.unknown_inputs = Some(self.guess_reads(task, began));
        }
    }

    /// A look after a job says nothing of what the job read, if the file has changed since it `began`.
    fn note_cause(&self, path: PathId, began: Moment, task: &mut Task) {
        let version = self.disk.version(path);
        if self.disk.unchanged_since(path, began) {
            task.report.versions.push(version);
        } else {
            task.report.versions.push(FileVersion::outdated(path));
            task.report.concurrent_edit = true;
        }
    }

    /// Takes the files in which the job found faults for causes, and says where else to look.
    fn guess_reads(&self, task: &mut Task, began: Moment) -> UnknownInputs {
        let (directory, printed) = (task.action.directory, task.printed());
        for text in printed.iter().map(|(_, text)| without_colour(text)) {
            for path in text.lines().take(MOST_LINES).flat_map(located_names).map(|name| directory.join(name))
            {
                if sys::stamp(path).kind.is_file() && !task.may_write().any(|own| own == path) {
                    self.note_cause(path, began, task);
                }
            }
        }
        let named = task.invocations.iter().flat_map(|invocation| {
            invocation.words.iter().map(|word| invocation.directory.join(without_flag(word)))
        });
        let root = self.root;
        let is_elsewhere = |dir: &PathId| !dir.is_within(root) && !root.is_within(*dir);
        let dirs = named.filter(is_elsewhere).filter(|&dir| sys::stamp(dir).kind.is_dir()).collect();
        UnknownInputs { since: began.clock, dirs }
    }
}

/// The names in `line` that a line number follows, as in `a.h:3` and `a.h(3)`.
fn located_names(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let number = line.windows(2).position(|pair| b":(".contains(&pair[0]) && pair[1].is_ascii_digit());
    let before = &line[..number.unwrap_or(0)];
    let last_word = before.rsplit_str(" ").next().filter(|word| word.len() < before.len());
    [before].into_iter().chain(last_word).filter(|name| !name.is_empty())
}

/// The path in a word such as `-I../include`.
fn without_flag(word: &[u8]) -> &[u8] {
    if word.starts_with(b"-") { word.get(2..).unwrap_or_default() } else { word }
}

#[cfg(test)]
mod tests {
    use bstr::ByteSlice;

    #[test]
    fn names_are_found_before_line_numbers() {
        let names = |line: &str| {
            super::located_names(line.as_bytes()).map(|name| name.as_bstr().to_string()).collect::<Vec<_>>()
        };
        assert_eq!(names("../inc/a.h:3:1: error: see b.h:4"), ["../inc/a.h"]);
        assert_eq!(names(r"C:\inc\a.h(3): error C2143"), [r"C:\inc\a.h"]);
        assert_eq!(names("      from my inc/a.h:1,"), ["      from my inc/a.h", "inc/a.h"]);
        assert!(names("compilation terminated.").is_empty());
    }
}
