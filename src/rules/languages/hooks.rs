//! Tells the library's own functions from a project's redefinitions of them.

use crate::eval::{Cx, Result, Value};
use crate::fs::Symbol;

/// `$(omk-is-standard names)`, where `Shell.name` is an alias.
pub fn is_standard(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    for name in cx.strings(&args[0])? {
        let value = match name.strip_prefix(b"Shell.") {
            Some(alias) => cx.class("Shell")?.get(Symbol::new(alias)).cloned(),
            None => cx.scope().defined(Symbol::new(&name)).cloned(),
        };
        if !matches!(value, Some(Value::Function(function)) if function.span().is_embedded()) {
            return Ok(Value::FALSE);
        }
    }
    Ok(Value::TRUE)
}
