//! Tells a job's trace what the shell itself is about to do to files, which no tracer sees.

use bstr::ByteSlice;

use super::{Builtin, Shell};
use crate::exec::{Incident, Trace, Use};
use crate::fs::PathId;

/// The operators of `test` that a file's name follows, and those that stand between two.
const FILE_TESTS: &[u8] = b"bcdefgGhkLOprsSuwx";
const COMPARISONS: [&[u8]; 3] = [b"-nt", b"-ot", b"-ef"];

impl Shell<'_> {
    pub(super) fn trace(&self, path: PathId, usage: Use) {
        if let Some(trace) = self.line.cancel.trace() {
            trace.note(path, usage);
        }
    }

    pub(super) fn trace_pattern(&self, pattern: &[u8], directory: PathId) {
        let Some(trace) = self.line.cancel.trace() else { return };
        // Braces alone only spell names.
        let Some(wildcard) = pattern.find_byteset("*?[") else { return };
        let (start, rest) = pattern.split_at(wildcard);
        if rest.contains(&b'/') || start.find_byteset("~{\\").is_some() {
            trace.note_incident(Incident::Unseen("a wildcard spans several folders".into()));
        } else {
            let dir = directory.join(&start[..start.rfind_byte(b'/').map_or(0, |slash| slash + 1)]);
            trace.note_listing(dir);
        }
    }

    pub(super) fn trace_builtin(&self, builtin: Builtin, arguments: &[Vec<u8>]) {
        let Some(trace) = self.line.cancel.trace() else { return };
        let cwd = self.host.cwd();
        let is_operand = |&(at, word): &(usize, &Vec<u8>)| {
            !word.starts_with(b"-") && (at == 0 || arguments[at - 1] != b"-m")
        };
        let operands: Vec<_> =
            arguments.iter().enumerate().filter(is_operand).map(|(_, name)| cwd.join(name)).collect();
        match (builtin, &operands[..]) {
            (Builtin::Cp | Builtin::Mv, [sources @ .., destination]) => {
                trace_transfer(trace, sources, *destination, builtin == Builtin::Mv);
            }
            (Builtin::LnOrCp, &[source, link]) => {
                trace.note(self.host.mounted(source), Use::Read);
                trace.note(link, Use::Replace);
            }
            (Builtin::Rm | Builtin::Rmdir, paths) => {
                paths.iter().for_each(|&path| trace.note_tree(path, Use::Replace))
            }
            (Builtin::Chmod, [_mode, paths @ ..]) => {
                paths.iter().for_each(|&path| trace.note_tree(path, Use::Adjust))
            }
            (Builtin::Mkdir, paths) => {
                for path in paths {
                    let missing: Vec<_> =
                        path.ancestors().take_while(|dir| !dir.to_path_buf().exists()).collect();
                    missing.iter().rev().for_each(|&dir| trace.note(dir, Use::Create));
                    trace.note(*path, Use::Look);
                }
            }
            (Builtin::Test | Builtin::Bracket, _) => {
                for pair in arguments.windows(2) {
                    let tests_file = matches!(&pair[0][..], [b'-', letter] if FILE_TESTS.contains(letter));
                    if tests_file || COMPARISONS.contains(&&pair[0][..]) {
                        trace.note(self.host.mounted(cwd.join(&pair[1])), Use::Look);
                    } else if COMPARISONS.contains(&&pair[1][..]) {
                        trace.note(self.host.mounted(cwd.join(&pair[0])), Use::Look);
                    }
                }
            }
            (Builtin::Find, _) => trace.note_incident(Incident::Unseen("it uses the built-in `find`".into())),
            _ => {}
        }
    }
}

fn trace_transfer(trace: &Trace, sources: &[PathId], destination: PathId, moves: bool) {
    let into_directory = destination.to_path_buf().is_dir();
    for &source in sources {
        let copy = if into_directory { destination.child(source.name()) } else { destination };
        trace.note_tree(source, Use::Read);
        if moves {
            trace.note_tree(source, Use::Replace);
            trace.note_tree(copy, Use::Replace);
        } else if copy.to_path_buf().is_dir() {
            trace.note_tree(copy, Use::Overwrite);
            trace.note_incident(Incident::Unseen("it copies one folder into another".into()));
        } else {
            trace.note(copy, Use::Overwrite);
        }
    }
}
