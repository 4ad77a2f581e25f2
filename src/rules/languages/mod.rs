//! What the standard library leaves to Rust: reading its scanners' output, and the builtins behind its rules.

mod batch;
mod format;
mod generated;
mod hooks;
mod modules;
mod objects;
mod probe;
mod products;
mod profile;
mod shipped;

pub use batch::batch_of;
pub use format::{Format, Listing};
pub use generated::HeaderMakers;
pub use modules::{ModuleFacts, resolve_modules};
pub use products::{is_compiled_module, may_be_written_beside, usual_sources};
pub use shipped::keeping_sources;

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
        "omk-probe",
        Arity::exactly(3),
        "$(omk-probe command, source, program)\n\
         For `configure/Configure`: whether `command` compiles `source`, by the store's word if it has one. \
         `program` is what must be there afterwards, if anything.",
        probe::probe,
    ),
    Builtin::pure(
        "omk-is-standard",
        Arity::exactly(1),
        "$(omk-is-standard names)\n\
         For the library's fast paths: whether the project has redefined none of these functions and aliases.",
        hooks::is_standard,
    ),
    Builtin::pure(
        "omk-c-objects",
        Arity::exactly(2),
        "$(omk-c-objects objects, modules)\n\
         For a link: `objects`, or an error if the C source of one has lost to an OCaml module of the same stem.",
        objects::c_objects,
    ),
    Builtin::pure(
        "omk-profile-flags",
        Arity::exactly(0),
        "$(omk-profile-flags)\nFor `build/OCaml`: the compiler options of the profile that `OMK_PROFILE` names.",
        profile::flags,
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
