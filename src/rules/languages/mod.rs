//! What the standard library leaves to Rust: reading its scanners' output, and the builtins behind its C rules.

mod batch;
mod format;
mod generated;
mod headers;
mod modules;

pub use batch::batch_of;
pub use format::{Format, Listing};
pub use generated::HeaderMakers;
pub use headers::diagnostics_in;
pub use modules::resolve_modules;

use crate::eval::{Arity, Builtin};

pub static BUILTINS: &[Builtin] = &[
    Builtin::pure(
        "omk-needs-header-scan",
        Arity::exactly(2),
        "$(omk-needs-header-scan compiler, scanner)\n\
         For `build/C`: false if the compiler reports its headers and none of them can have a rule.",
        generated::needs_header_scan,
    ),
    Builtin::pure(
        "omk-header-state",
        Arity::exactly(3),
        "$(omk-header-state command, source, headers)\n\
         For `build/C`: a digest of the headers, and of whether other files on the search path have their names.",
        headers::header_state,
    ),
];

/// The values of `option` among `words`, be they joined to it or the next word.
fn option_values<'a, W: std::ops::Deref<Target = [u8]>>(
    words: &'a [W],
    option: &'a str,
) -> impl Iterator<Item = &'a [u8]> {
    words.iter().enumerate().filter_map(move |(at, word)| match word.strip_prefix(option.as_bytes())? {
        b"" => words.get(at + 1).map(|next| &**next),
        joined => Some(joined),
    })
}
