//! `OMK_PROFILE`: whether OCaml modules are compiled for fast code or for fast edits.

use std::sync::LazyLock;

use bstr::ByteSlice;

use crate::eval::{Cx, Error, Result, Value};
use crate::fs::Symbol;

pub fn is_dev(cx: &mut Cx<'_>) -> Result<bool> {
    static PROFILE: LazyLock<Symbol> = LazyLock::new(|| Symbol::new("OMK_PROFILE"));
    let Some(value) = cx.scope().defined(*PROFILE).cloned() else { return Ok(false) };
    match cx.quoted_string(&value)?.trim() {
        b"dev" => Ok(true),
        b"release" | b"" => Ok(false),
        other => Err(Error::new(format!("OMK_PROFILE is `{}`", other.as_bstr()))
            .with_help("the profiles are `release`, which is the default, and `dev`")),
    }
}

/// `$(omk-profile-flags)`
pub fn flags(cx: &mut Cx<'_>, _: &[Value]) -> Result<Value> {
    Ok(if is_dev(cx)? { Value::text(b"-opaque") } else { Value::Empty })
}
