//! GCC and Clang: compiles, dependency scans and links.

mod directives;
mod flags;
mod headers;
mod listing;
mod toolchain;

use bstr::ByteSlice;

pub use directives::{DirectiveMemo, time_macro_in};
use flags::Stage;
pub use flags::{Flags, Language, is_for_this_machine};
use headers::{Headers, Listing};
pub use listing::headers_named_in;
pub use toolchain::{SearchDirs, Toolchain};

use super::binutils::Assembly;
use super::invocation::Named;
use super::linker::{Libraries, Passing};
use super::{Invocation, Site, Word, among, msvc, split_extension, starts_among, with_extension};
use crate::exec::Command;
use crate::fs::PathId;

/// Whether a program of this name is the one that turns C into code.
pub fn is_compiler_proper(name: &[u8]) -> bool {
    starts_among(name, "cc1 clang") || name == b"tcc"
}

pub fn examine(site: &Site<'_>, driver: PathId, args: &[Word], invocation: &mut Invocation) -> Option<()> {
    let flags = Flags::parse(args);
    if let Some(word) = flags.unknown {
        invocation.doubt_word(word);
    }
    note_outputs(site, &flags, invocation);
    invocation.stays_local = flags.stage != Stage::Compile || flags.native.is_some();
    if let Some(flag) = flags.native.filter(|_| invocation.doubt.is_none() || flags.unknown.is_some()) {
        invocation.depends_on(site.resolve_native(driver, args)?);
        invocation.resolved = Some(flag.to_str_lossy().into_owned());
    }
    let mut understood = flags.stage == Stage::Link || !flags.sources.is_empty();
    if flags.sources.len() > 1 {
        invocation.doubt("one call compiles several sources");
    } else if let Some(&(source, language)) = flags.sources.first() {
        understood = examine_source(site, driver, args, &flags, (source, language), invocation).is_some();
    }
    if flags.stage == Stage::Link {
        let linker = site.linker(driver, &flags)?;
        invocation.uses(&linker.installed);
        let libraries = Libraries::new(site, linker, &flags, Passing::Directly, invocation);
        invocation.add_model(libraries);
    }
    let has_right_output =
        flags.stage == Stage::Compile || flags.output.is_some() != (flags.stage == Stage::Scan);
    (understood && has_right_output).then_some(())
}

/// For a program of another name that stands in for a C compiler. Says whether `args` look like a compiler's.
pub fn guess(site: &Site<'_>, program: PathId, args: &[Word], invocation: &mut Invocation) -> bool {
    let flags = Flags::parse(args);
    let is_microsofts = |word: &&[u8]| word.starts_with(b"/") && !word[1..].contains(&b'/');
    if flags.link_inputs.iter().any(is_microsofts)
        || flags.output.is_none()
        || flags.sources.is_empty() && flags.link_inputs.is_empty()
    {
        return false;
    }
    note_outputs(site, &flags, invocation);
    if let (Stage::Compile, &[(source, Language::C | Language::Cxx)]) = (flags.stage, &flags.sources[..]) {
        let scan = Some(scan_command(site, program, args));
        let headers =
            Headers::new(site, site.cwd.join(source), &flags, &[], (Listing::Scanned, scan), invocation);
        invocation.add_model(headers);
        invocation.reports_headers = true;
    }
    true
}

/// For a scan by any compiler: what it prints is followed, with the places where another header would come first.
pub fn follow_printed_headers(site: &Site<'_>, args: &[Word], invocation: &mut Invocation) {
    let dashed =
        |arg: &Word| arg.strip_prefix(b"/I").map_or_else(|| arg.clone(), |dir| [b"-I", dir].concat());
    let shows_includes = args.iter().any(|arg| msvc::shows_includes(arg));
    let args: Vec<_> = args.iter().map(dashed).collect();
    if let Some(source) = args.last().filter(|_| !invocation.reports_headers) {
        let listing = (Listing::Printed { shows_includes }, None);
        let headers =
            Headers::new(site, site.cwd.join(source), &Flags::parse(&args), &[], listing, invocation);
        invocation.add_model(headers);
    }
}

/// Notes every file that the flags make the compiler write, and what those may hold.
fn note_outputs(site: &Site<'_>, flags: &Flags<'_>, invocation: &mut Invocation) {
    let output = flags.output.map(|word| site.path(word, invocation));
    invocation.outputs.extend(output);
    if flags.stage == Stage::Scan {
        return;
    }
    invocation.embeds_path |= flags.embeds_path;
    if site.toolbox.settings().relocatable && (flags.embeds_path || !flags.sources.is_empty()) {
        invocation.extra_args.push(site.toolbox.prefix_map_flag());
    }
    if flags.stage == Stage::Compile {
        for &(source, _) in &flags.sources {
            let object =
                output.unwrap_or_else(|| site.cwd.child(with_extension(site.cwd.join(source), ".o").name()));
            invocation.outputs.extend(output.is_none().then_some(object));
            invocation
                .outputs
                .extend(flags.side_extensions.iter().map(|extension| with_extension(object, extension)));
        }
    }
    if let Some(depfile) = depfile_of(site, flags, invocation) {
        invocation.outputs.push(depfile);
    }
}

fn depfile_of(site: &Site<'_>, flags: &Flags<'_>, invocation: &mut Invocation) -> Option<PathId> {
    match flags.depfile {
        _ if !flags.writes_depfile => None,
        Some(name) => Some(site.path(name, invocation)),
        None => Some(with_extension(*invocation.outputs.first()?, ".d")),
    }
}

/// The same command, listing all headers in place of compiling.
fn scan_command(site: &Site<'_>, driver: PathId, args: &[Word]) -> Command {
    let (mut kept, mut args) = (Vec::new(), args.iter());
    while let Some(arg) = args.next() {
        if among(arg, "-o -MF -MT -MQ") {
            args.next();
        } else if !among(arg, "-c -MD -MMD -MP") && !starts_among(arg, "-MF -MT -MQ -Wp,-M") {
            let is_output = arg.starts_with(b"-o") && among(split_extension(arg).1, ".o .obj");
            kept.extend((!is_output).then(|| arg.clone()));
        }
    }
    kept.push(b"-M".to_vec());
    Command::new(driver.to_path_buf(), kept, site.cwd.to_path_buf(), site.env.clone())
}

fn examine_source(
    site: &Site<'_>,
    driver: PathId,
    args: &[Word],
    flags: &Flags<'_>,
    (source, language): (&[u8], Language),
    invocation: &mut Invocation,
) -> Option<()> {
    let source = site.path(source, invocation);
    invocation.add_model(Named(vec![source]));
    let toolchain = site.c_toolchain(driver, language, flags)?;
    invocation.uses(&toolchain.installed);
    if !toolchain.is_genuine {
        invocation.doubt("the compiler's own programs or folders are unusual");
    }
    if language == Language::Assembly {
        invocation.add_model(Assembly(vec![source]));
        return Some(());
    }
    let listing = match (flags.stage, depfile_of(site, flags, invocation)) {
        (Stage::Scan, _) if flags.lists_headers && flags.output.is_none() && flags.depfile.is_none() => {
            Listing::Printed { shows_includes: false }
        }
        (Stage::Scan, _) => return None,
        // The compiler writes one list only, and the user's may lack the system's headers.
        (_, Some(_)) if flags.unknown.is_some() => Listing::Scanned,
        (_, Some(depfile)) => Listing::Written(depfile),
        (_, None) => Listing::Asked,
    };
    let scan = (flags.stage == Stage::Compile).then(|| scan_command(site, driver, args));
    let headers = Headers::new(site, source, flags, &toolchain.include_dirs, (listing, scan), invocation);
    invocation.add_model(headers);
    invocation.reports_headers = true;
    Some(())
}
