//! What a job may have read, if it failed before it could say. Only watch mode asks.

use bstr::ByteSlice;

use super::task::Task;
use super::workers::Build;
use crate::fs::{PathId, sys};
use crate::report::without_colour;

/// The first messages name the cause.
const MOST_LINES: usize = 1000;

/// Where and since when to look for the change that mends a failure.
#[derive(Clone, Default)]
pub struct Blindness {
    /// The file clock when the job began. It may have read a file just before that was saved.
    pub since: i64,
    /// The directories outside the project that its commands name.
    pub dirs: Vec<PathId>,
}

impl Blindness {
    pub fn merged(mut self, other: Self) -> Self {
        self.since = self.since.min(other.since);
        self.dirs.extend(other.dirs);
        self
    }
}

impl Build<'_> {
    /// Adds the files in which the job found faults to its versions, and says where else to look.
    pub fn guess_reads(&self, task: &mut Task) -> Option<Blindness> {
        let began = task.began.filter(|_| task.may_fail_blindly())?;
        let (disk, directory) = (self.engine.disk(), task.action.directory);
        let printed = task.printed.as_ref().map(|printed| printed.lock().clone()).unwrap_or_default();
        for text in printed.iter().map(|(_, text)| without_colour(text)) {
            for path in text.lines().take(MOST_LINES).flat_map(located_names).map(|name| directory.join(name))
            {
                if sys::stamp(path).kind.is_file() && !task.may_write().any(|own| own == path) {
                    self.keep_version_since(disk.version(path), began, task);
                }
            }
        }
        let named = task.invocations.iter().flat_map(|invocation| {
            invocation.words.iter().map(|word| invocation.directory.join(without_flag(word)))
        });
        let root = self.engine.root();
        let is_elsewhere = |dir: &PathId| !dir.is_within(root) && !root.is_within(*dir);
        let dirs = named.filter(is_elsewhere).filter(|&dir| sys::stamp(dir).kind.is_dir()).collect();
        Some(Blindness { since: began.clock, dirs })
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
