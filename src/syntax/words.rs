//! Finds names and lines in the text of a build file.

use std::ops::Range;

pub fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"_-~@".contains(&byte)
}

/// The name that `text` starts with, which may be empty, and the rest.
pub fn split_name(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|&&byte| is_name_byte(byte)).count())
}

/// Where `name` stands in `text` as a whole name. The sign of a keyword parameter, as in `~name`, is no part of it.
pub fn occurrences<'a>(text: &'a [u8], name: &'a [u8]) -> impl Iterator<Item = usize> + 'a {
    memchr::memmem::find_iter(text, name).filter(move |&start| {
        let (before, after) = (text[..start].last(), text.get(start + name.len()));
        let starts = before.is_none_or(|&byte| byte == b'~' || !is_name_byte(byte));
        starts && after.is_none_or(|&byte| !is_name_byte(byte))
    })
}

/// Whether `text` has `name` anywhere but in a comment or before `=`.
pub fn may_read(text: &[u8], name: &[u8]) -> bool {
    occurrences(text, name).any(|start| {
        let rest = text[start + name.len()..].trim_ascii_start();
        let rest = rest.strip_prefix(b"[]").unwrap_or(rest).trim_ascii_start();
        let is_comment = text[line_at(text, start)].trim_ascii_start().starts_with(b"#");
        !is_comment && !rest.starts_with(b"=") && !rest.starts_with(b"+=")
    })
}

/// The line that has `offset`, without its line end.
pub fn line_at(text: &[u8], offset: usize) -> Range<usize> {
    let offset = offset.min(text.len());
    let start = memchr::memrchr(b'\n', &text[..offset]).map_or(0, |at| at + 1);
    start..memchr::memchr(b'\n', &text[offset..]).map_or(text.len(), |at| offset + at)
}

fn indentation(line: &[u8]) -> usize {
    let blanks = line.iter().take_while(|byte| b" \t".contains(byte));
    blanks.fold(0, |column, &byte| if byte == b'\t' { column + 8 - column % 8 } else { column + 1 })
}

/// The end of the last line that is indented under the line at `head`, looking from `from` on.
pub fn end_of_body(text: &[u8], head: usize, from: usize) -> usize {
    let column = indentation(&text[line_at(text, head)]);
    let mut end = line_at(text, from).end;
    let mut next = end + 1;
    while next < text.len() {
        let line = line_at(text, next);
        if indentation(&text[line.clone()]) > column {
            end = line.end;
        } else if !matches!(text[line.clone()].trim_ascii(), [] | [b'#', ..]) {
            break;
        }
        next = line.end + 1;
    }
    end
}

/// The text of the comment lines directly above the line that has `offset`.
pub fn comment_above(text: &[u8], offset: usize) -> String {
    let mut lines = Vec::new();
    let mut start = line_at(text, offset).start;
    while start > 0 {
        let line = line_at(text, start - 1);
        let Some(comment) = text[line.clone()].trim_ascii().strip_prefix(b"#") else { break };
        lines.push(String::from_utf8_lossy(comment).trim_start_matches('#').trim().to_owned());
        start = line.start;
    }
    lines.reverse();
    lines.join("\n").trim().to_owned()
}
