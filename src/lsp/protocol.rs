//! The protocol's numbers, and its names for files.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use serde_json::Value;

use crate::fs::PathId;
use crate::syntax::outline::ItemKind;

pub const SYNC_WHOLE_TEXT: u8 = 1;

pub mod severity {
    pub const ERROR: u8 = 1;
    pub const WARNING: u8 = 2;
}

pub mod completion_kind {
    pub const METHOD: u8 = 2;
    pub const FUNCTION: u8 = 3;
    pub const FIELD: u8 = 5;
    pub const VARIABLE: u8 = 6;
    pub const CLASS: u8 = 7;
    pub const MODULE: u8 = 9;
    pub const KEYWORD: u8 = 14;
}

pub fn symbol_kind(kind: ItemKind) -> u8 {
    const FIELD: u8 = 8;
    const FUNCTION: u8 = 12;
    const VARIABLE: u8 = 13;
    const OBJECT: u8 = 19;
    const EVENT: u8 = 24;
    match kind {
        ItemKind::Field => FIELD,
        ItemKind::Function => FUNCTION,
        ItemKind::Variable | ItemKind::Parameter => VARIABLE,
        ItemKind::Object => OBJECT,
        ItemKind::Rule => EVENT,
    }
}

const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b':').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

/// `None` for anything but a `file:` URI.
pub fn path_of(uri: &Value) -> Option<PathId> {
    let rest = uri.as_str()?.strip_prefix("file://")?;
    let path: Vec<u8> = percent_decode_str(rest.strip_prefix("localhost").unwrap_or(rest)).collect();
    // `/C:/work` has a slash before its drive.
    let with_drive = path.get(1..).filter(|name| matches!(name, [_, b':', ..]));
    with_drive.and_then(PathId::absolute).or_else(|| PathId::absolute(&path))
}

pub fn uri_of(path: PathId) -> Value {
    let name = path.to_bytes();
    if name.starts_with(b"/") {
        return format!("file://{}", percent_encode(&name, ESCAPED)).into();
    }
    format!("file:///{}", percent_encode(&name, ESCAPED)).replace("%5C", "/").into()
}
