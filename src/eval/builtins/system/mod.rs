//! Files, channels and the rest of the operating system.

mod accounts;
mod attributes;
mod channels;
mod descriptors;
mod dump;
mod format;
mod listings;
mod names;
mod nodes;
mod operations;
mod printing;
mod reading;
mod search;
mod sockets;
mod terminal;
mod time;

use std::{fmt, io};

use super::Registry;
use crate::eval::{Cx, Error, Result, Value};
use crate::fs::PathId;
use crate::os::ops;
pub use channels::{fresh_standard_channels, input, stream_of};
pub use dump::dump;
pub use listings::glob_options;
pub use printing::print;

pub fn register(registry: &mut Registry) {
    registry.add("File names", names::BUILTINS);
    registry.add("Finding files", search::BUILTINS);
    registry.add("Finding files", listings::BUILTINS);
    registry.add("File operations", operations::BUILTINS);
    registry.add("File operations", attributes::BUILTINS);
    registry.add("Printing", printing::BUILTINS);
    registry.add("Channels", channels::BUILTINS);
    registry.add("Channels", reading::BUILTINS);
    registry.add("Channels", descriptors::BUILTINS);
    registry.add("Sockets", sockets::BUILTINS);
    registry.add("Time", time::BUILTINS);
    registry.add("Accounts", accounts::BUILTINS);
    registry.add("Terminals", terminal::BUILTINS);
    registry.add_classes(nodes::CLASSES);
    registry.add_classes(attributes::CLASSES);
    registry.add_classes(channels::CLASSES);
    registry.add_classes(descriptors::CLASSES);
    registry.add_classes(sockets::CLASSES);
    registry.add_classes(time::CLASSES);
    registry.add_classes(accounts::CLASSES);
}

impl From<ops::Error> for Error {
    fn from(error: ops::Error) -> Error {
        Error::new(error.to_string())
    }
}

/// Reads "cannot `action` `name`: `cause`".
fn failure(action: &str, name: impl fmt::Display, cause: &io::Error) -> Error {
    ops::Error::system(action, name, cause).into()
}

fn path_failure(cx: &Cx<'_>, action: &str, path: PathId, cause: &io::Error) -> Error {
    failure(action, path.display_from(cx.cwd()), cause)
}

/// Applies `function` to each element: one gives its result, any other number an array.
fn map_elements(
    cx: &mut Cx<'_>,
    value: &Value,
    mut function: impl FnMut(&mut Cx<'_>, &Value) -> Result<Value>,
) -> Result<Value> {
    let results: Result<_> = cx.elements(value)?.iter().map(|element| function(cx, element)).collect();
    results.map(Value::one_or_array)
}

/// Like [`map_elements`], for elements that name files.
fn map_paths(
    cx: &mut Cx<'_>,
    value: &Value,
    mut function: impl FnMut(&mut Cx<'_>, PathId) -> Result<Value>,
) -> Result<Value> {
    map_elements(cx, value, |cx, element| {
        let path = cx.path(element)?;
        function(cx, path)
    })
}

fn node(path: PathId, is_dir: bool) -> Value {
    if is_dir { Value::Dir(path) } else { Value::File(path) }
}

/// An integer that must fit the type that the system takes; `what` names it for the message.
fn int_in_range<T: TryFrom<i64>>(cx: &mut Cx<'_>, value: &Value, what: &str) -> Result<T> {
    let number = cx.int(value)?;
    T::try_from(number).map_err(|_| Error::new(format!("{number} is out of range for {what}")))
}
