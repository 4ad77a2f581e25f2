//! Writes files into the user's source tree without ever replacing one of the user's.
//!
//! Each file ends in a line with the checksum of the rest. A file without it, or one that has been edited since, is
//! the user's. This needs no record, so it holds in a copy of the project and after `.omakedb` is deleted.

use std::io::{self, Write};

use bstr::ByteSlice;

use crate::diagnostic::Diagnostic;
use crate::fs::{Digest, Observer, PathId};

#[derive(Clone, Copy)]
pub enum Format {
    Merlin,
    Json,
}

pub enum Outcome {
    Current,
    /// The user's file is there.
    Foreign,
}

fn seal(body: &[u8], format: Format) -> String {
    let [a, b, c, d, ..] = Digest::of(body).0;
    let sum = u32::from_be_bytes([a, b, c, d]);
    match format {
        Format::Merlin => format!("# Written by omk, which leaves it alone once you edit it ({sum:08x}).\n"),
        // JSON has no comments, and clangd refuses unknown keys.
        Format::Json => format!("{sum:032b}\n").replace('0', " ").replace('1', "\t"),
    }
}

fn is_sealed(content: &[u8], format: Format) -> bool {
    let last_line = content.strip_suffix(b"\n").and_then(|text| text.rfind_byte(b'\n'));
    let (body, end) = content.split_at(last_line.map_or(0, |at| at + 1));
    end == seal(body, format).as_bytes()
}

/// Makes `path` hold `body`, or for `None` removes it.
pub fn update(
    path: PathId,
    body: Option<&str>,
    format: Format,
    observer: &Observer,
) -> Result<Outcome, Diagnostic> {
    let wanted = body.map(|body| body.to_owned() + &seal(body.as_bytes(), format));
    let file = path.to_path_buf();
    let is_foreign = match std::fs::read(&file) {
        _ if file.is_symlink() => true,
        Ok(content) if Some(&content[..]) == wanted.as_deref().map(str::as_bytes) => false,
        Ok(content) if !is_sealed(&content, format) => true,
        Err(error) if error.kind() != io::ErrorKind::NotFound => true,
        Err(_) if wanted.is_none() => return Ok(Outcome::Current),
        _ => {
            let result = replace(path, wanted.as_deref());
            observer.disk().wrote(path);
            result.map_err(|error| Diagnostic::new(format!("cannot write {path}: {error}")))?;
            false
        }
    };
    // An error only says that the file cannot be read, which is observed too.
    let _ = observer.content(path);
    Ok(if is_foreign { Outcome::Foreign } else { Outcome::Current })
}

/// An editor that is watching the file never sees half of it.
fn replace(path: PathId, text: Option<&str>) -> io::Result<()> {
    let Some(text) = text else { return std::fs::remove_file(path.to_path_buf()) };
    let create = |name: &std::path::Path| std::fs::File::create_new(name);
    let mut fresh = tempfile::Builder::new().prefix(".omk-").make_in(path.dir().to_path_buf(), create)?;
    fresh.write_all(text.as_bytes())?;
    fresh.persist(path.to_path_buf())?;
    Ok(())
}
