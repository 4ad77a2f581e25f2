//! Lays out errors and warnings: the message, the underlined source, the chain that led there, and help.

use std::ops::Range;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use super::console::{Console, Palette};
use super::{Color, Undeclared};
use crate::diagnostic::{Diagnostic, Location, Origin, Step};
use crate::fs::{PathId, Stdio};

/// Of a longer chain, only this many steps are shown at each end.
const STEPS_AT_EACH_END: usize = 6;
const SHORT_CHAIN: usize = 2;

#[derive(Clone, Copy)]
pub enum Severity {
    Error,
    Warning,
}

/// Prints an error when there is no [`Reporter`](super::Reporter).
pub fn print_diagnostic(diagnostic: &Diagnostic, color: Color) {
    let palette = Palette::of(Stdio::Err, color);
    let text = render(diagnostic, Severity::Error, PathId::current_dir().ok(), palette);
    Console::default().line(Stdio::Err, text);
}

/// A warning as it appears in a log, with its line end.
pub fn plain_warning(warning: &Diagnostic) -> String {
    render(warning, Severity::Warning, PathId::current_dir().ok(), Palette { enabled: false }) + "\n"
}

/// Files are named as seen from `here`. The text has no final line end.
pub fn render(diagnostic: &Diagnostic, severity: Severity, here: Option<PathId>, palette: Palette) -> String {
    let diagnostic = diagnostic.clone().led_by_the_project();
    let level = match severity {
        Severity::Error => Level::ERROR.with_name("*** omk error"),
        Severity::Warning => Level::WARNING.with_name("*** omk warning"),
    };
    let mut group = Group::with_title(level.primary_title(diagnostic.message.as_str()));
    if let Some(location) = &diagnostic.location {
        let (file, line) = (file_name(location, here), location.line as usize);
        group = if location.text.is_empty() {
            group.element(annotate_snippets::Origin::path(file).line(line))
        } else {
            let (text, span) = readable(location);
            let underline = AnnotationKind::Primary.span(span);
            group.element(Snippet::source(text).path(file).line_start(line).annotation(underline))
        };
    }
    let notes = chain(&diagnostic.trail, here).into_iter().map(|step| Level::NOTE.message(step));
    let help = diagnostic.help.iter().map(|help| Level::HELP.message(help.as_str()));
    let renderer = if palette.enabled { Renderer::styled() } else { Renderer::plain() };
    renderer.render(&[group.elements(notes).elements(help)])
}

/// One line for each step, with the middle of a long chain left out.
fn chain(trail: &[Step], here: Option<PathId>) -> Vec<String> {
    let describe = |step: &Step| match &step.location {
        Some(location) => format!("{} ({})", step.what, place(location, here)),
        None => step.what.clone(),
    };
    let hidden = trail.len().saturating_sub(2 * STEPS_AT_EACH_END);
    if hidden < 2 {
        return trail.iter().map(describe).collect();
    }
    let (first, last) = (&trail[..STEPS_AT_EACH_END], &trail[STEPS_AT_EACH_END + hidden..]);
    let gap = format!("... {hidden} more steps");
    first.iter().map(describe).chain([gap]).chain(last.iter().map(describe)).collect()
}

/// The first steps, in one line.
pub fn short_chain(trail: &[Step], here: PathId) -> Option<String> {
    let steps =
        trail.iter().take(SHORT_CHAIN).map(|step| step.what.clone() + &own_place(&step.location, here));
    let rest = (trail.len() > SHORT_CHAIN).then(|| "...".to_owned());
    (!trail.is_empty()).then(|| steps.chain(rest).collect::<Vec<_>>().join(", "))
}

/// ` (FILE:LINE)` if the place is in a file that the user can open, as opposed to the embedded library.
pub fn own_place(location: &Option<Location>, here: PathId) -> String {
    let own = location.as_ref().filter(|location| matches!(location.origin, Origin::File(_)));
    own.map(|location| format!(" ({})", place(location, Some(here)))).unwrap_or_default()
}

/// `FILE:LINE`.
pub fn place(location: &Location, here: Option<PathId>) -> String {
    format!("{}:{}", file_name(location, here), location.line)
}

fn file_name(location: &Location, here: Option<PathId>) -> String {
    match (&location.origin, here) {
        (Origin::File(path), Some(here)) => path.display_from(here),
        (Origin::File(path), None) => path.to_path_buf().display().to_string(),
        (Origin::Named(name), _) => name.clone(),
    }
}

/// The source line as text, and the span within that. What is not UTF-8 is taken for Latin-1.
fn readable(location: &Location) -> (String, Range<usize>) {
    let Range { start, end } = location.columns;
    if let Ok(text) = str::from_utf8(&location.text) {
        return (text.to_owned(), text.floor_char_boundary(start)..text.ceil_char_boundary(end));
    }
    let letters = || location.text.iter().map(|&byte| char::from(byte));
    let offset = |column| letters().take(column).map(char::len_utf8).sum();
    (letters().collect(), offset(start)..offset(end))
}

/// What `--audit` found, with the lines that would mend it.
pub fn undeclared(found: &Undeclared, here: PathId) -> Diagnostic {
    let list = |paths: &[PathId]| {
        paths.iter().map(|path| format!("`{}`", path.display_from(here))).collect::<Vec<_>>().join(", ")
    };
    let words = |paths: &[PathId]| {
        paths.iter().map(|path| as_word(*path, found.directory)).collect::<Vec<_>>().join(" ")
    };
    let target = as_word(found.target.path, found.directory);
    let (mut deeds, mut help) = (Vec::new(), Vec::new());
    if !found.inputs.is_empty() {
        deeds.push(format!("reads the undeclared input {}", list(&found.inputs)));
        help.push(format!("add the line `{target}: {}`", words(&found.inputs)));
    }
    if !found.outputs.is_empty() {
        let outputs = words(&found.outputs);
        deeds.push(format!("writes the undeclared output {}", list(&found.outputs)));
        help.push(format!("start the rule with `{target} {outputs}:`, or end it with `:effects: {outputs}`"));
    }
    let message = format!("the rule for `{}` {}", found.target.path.display_from(here), deeds.join(" and "));
    help.into_iter().fold(Diagnostic::new(message).at(found.location.clone()), Diagnostic::with_help)
}

/// A file's name as a build file in `dir` would have to write it.
pub fn as_word(path: PathId, dir: PathId) -> String {
    let name = path.display_from(dir);
    let is_plain = name.chars().all(|letter| letter.is_alphanumeric() || "./_-+@".contains(letter));
    if is_plain { name } else { format!("$'''{name}'''") }
}

#[cfg(test)]
mod tests {
    use super::{Diagnostic, Location, Origin, Palette, Severity, render};

    fn plain(diagnostic: &Diagnostic) -> String {
        render(diagnostic, Severity::Error, None, Palette { enabled: false })
    }

    #[test]
    fn latin_1_does_not_shift_the_underline() {
        let location = Location::in_source(Origin::Named("f".into()), b"\nX = \xe9\xe9 $(Y)", 8..12);
        let expected = "*** omk error: no Y\n --> f:2:8\n  |\n2 | X = éé $(Y)\n  |        ^^^^";
        assert_eq!(plain(&Diagnostic::new("no Y").at(location)), expected);
    }

    #[test]
    fn a_long_chain_keeps_both_ends() {
        let deep =
            (0..1000).fold(Diagnostic::new("deep"), |error, n| error.with_step(format!("step {n}"), None));
        let text = plain(&deep);
        assert!(text.contains("step 0") && text.contains("988 more steps") && text.ends_with("step 999"));
        assert!(text.lines().count() < 20);
    }
}
