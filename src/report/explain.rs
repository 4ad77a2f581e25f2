//! Words for why a rule runs.

use bstr::ByteSlice;

use super::{Reason, target_name};
use crate::fs::PathId;
use crate::store::{Miss, MissKind};

/// Commands up to this length are shown whole, beside their difference.
const SHORT_COMMAND: usize = 200;

/// Files are named as seen from `here`.
pub fn explain(reason: &Reason, here: PathId) -> String {
    match reason {
        Reason::Always => "it is phony, or runs on every build".to_owned(),
        Reason::Forced => "an option forces it".to_owned(),
        Reason::NeverBuilt => "it has not been built before".to_owned(),
        Reason::Unfinished => "its last run failed, was stopped, or had an input edited under it".to_owned(),
        Reason::OutputMissing(path) => format!("output {} is missing", path.display_from(here)),
        Reason::OutputChanged(path) => {
            format!("output {} was changed by something else", path.display_from(here))
        }
        Reason::CommandChanged { before, after } => command_change(before, after),
        Reason::Moved => "the project has moved, and the result depends on its path".to_owned(),
        Reason::NotFollowed => "what its last run read was not followed".to_owned(),
        Reason::InputAdded(input) => format!("{} is a new input", target_name(*input, here)),
        Reason::InputRemoved(input) => format!("{} is no longer an input", target_name(*input, here)),
        Reason::InputChanged(input) => format!("input {} changed", target_name(*input, here)),
        Reason::InputStale(input) => format!("input {} would be rebuilt", target_name(*input, here)),
    }
}

pub fn explain_miss(miss: &Miss) -> String {
    match miss.kind {
        MissKind::Unstorable => format!("cannot be stored: {}", miss.reason),
        MissKind::OtherCheckout => format!("not restored: {}; see --relocatable", miss.reason),
        _ => format!("not restored: {}", miss.reason),
    }
}

fn command_change(before: &[u8], after: &[u8]) -> String {
    if before == after {
        return "the command reads the same, but a value, variable or program that it uses changed"
            .to_owned();
    }
    let (before, after) = (before.to_str_lossy(), after.to_str_lossy());
    let mut text = match differing_words(&before, &after) {
        (old, new) if old == new => "the command's spacing changed".to_owned(),
        (old, new) if old.is_empty() => format!("the command changed: `{new}` was added"),
        (old, new) if new.is_empty() => format!("the command changed: `{old}` was removed"),
        (old, new) => format!("the command changed: `{old}` became `{new}`"),
    };
    if before.len().max(after.len()) <= SHORT_COMMAND {
        for (label, command) in [("was", before), ("now", after)] {
            text.extend(command.lines().map(|line| format!("\n    {label}: {line}")));
        }
    }
    text
}

/// What is left of each after the words that both start and end with.
fn differing_words(before: &str, after: &str) -> (String, String) {
    let [before, after] = [before, after].map(|text| text.split_whitespace().collect::<Vec<_>>());
    let start = before.iter().zip(&after).take_while(|(old, new)| old == new).count();
    let (before, after) = (&before[start..], &after[start..]);
    let end = before.iter().rev().zip(after.iter().rev()).take_while(|(old, new)| old == new).count();
    (before[..before.len() - end].join(" "), after[..after.len() - end].join(" "))
}

#[cfg(test)]
mod tests {
    use super::differing_words;

    #[test]
    fn only_the_differing_words_are_left() {
        assert_eq!(differing_words("cc -O1 -c a.c", "cc -O2 -g -c a.c"), ("-O1".into(), "-O2 -g".into()));
        assert_eq!(differing_words("cc a a", "cc a a a"), (String::new(), "a".into()));
    }
}
