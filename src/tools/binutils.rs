//! `ar`, `ranlib`, `as` and `ld -r`, in the plain forms in which they read only the files that they are given.

use bstr::ByteSlice;
use rustc_hash::FxHashSet;

use super::invocation::{Model, Named, Prescan, Run};
use super::{Evidence, Invocation, Site, Word, among, starts_among};
use crate::exec::{Binutil, Cancel};
use crate::fs::PathId;

pub fn examine(site: &Site<'_>, tool: Binutil, args: &[Word], invocation: &mut Invocation) -> Option<()> {
    let (output, inputs) = match tool {
        Binutil::Ar => {
            let [operation, archive, members @ ..] = args else { return None };
            // Not `T`, which makes an archive that only points to its members.
            if !operation.iter().all(|letter| b"-cqrsuvDS".contains(letter)) {
                return None;
            }
            (archive, members.iter().collect())
        }
        Binutil::Ranlib => (args.last().filter(|_| args.len() == 1)?, Vec::new()),
        Binutil::As => output_and_inputs(args, |flag| {
            among(flag, "--32 --64 --noexecstack -W") || starts_among(flag, "-m -g --gdwarf")
        })?,
        Binutil::Ld if args.iter().any(|arg| arg == b"-r") => output_and_inputs(args, |flag| flag == b"-r")?,
        Binutil::Ld => return None,
    };
    if inputs.iter().chain([&output]).any(|word| starts_among(word, "- @")) {
        return None;
    }
    let output = site.path(output, invocation);
    let inputs: Vec<_> = inputs.into_iter().map(|word| site.path(word, invocation)).collect();
    invocation.outputs.push(output);
    match tool {
        Binutil::Ar | Binutil::Ranlib => invocation.updates = Some(output),
        Binutil::As => {
            invocation.embeds_path |= args.iter().any(|arg| starts_among(arg, "-g --gdwarf"));
            invocation.add_model(Assembly(inputs.clone()));
        }
        Binutil::Ld => {}
    }
    invocation.add_model(Named(inputs));
    Some(())
}

fn output_and_inputs(args: &[Word], is_harmless: impl Fn(&[u8]) -> bool) -> Option<(&Word, Vec<&Word>)> {
    let position = args.iter().position(|arg| arg == b"-o")?;
    let others = args[..position].iter().chain(args.get(position + 2..)?);
    Some((&args[position + 1], others.filter(|arg| !is_harmless(arg)).collect()))
}

/// Whether assembly code, on its own or inside C, pulls in files that no dependency list shows.
pub fn includes_unlisted_files(text: &[u8]) -> bool {
    let is_directive = |at: usize| {
        text[at + ".include".len()..].trim_ascii_start().first().is_some_and(|next| b"\"\\".contains(next))
    };
    text.contains_str(".incbin") || text.find_iter(".include").any(is_directive)
}

/// Assembly sources that are not preprocessed.
pub struct Assembly(pub Vec<PathId>);

impl Assembly {
    fn stand_alone(&self) -> Option<()> {
        let alone = |path: &PathId| {
            std::fs::read(path.to_path_buf()).is_ok_and(|text| !includes_unlisted_files(&text))
        };
        self.0.iter().all(alone).then_some(())
    }
}

impl Model for Assembly {
    fn collect(&self, _: &Run<'_>, _: &mut Evidence) -> Option<()> {
        self.stand_alone()
    }

    fn prescan(&self, _: &FxHashSet<PathId>, _: &Cancel) -> Option<Prescan> {
        self.stand_alone().map(|()| Prescan::Exactly(Evidence::default()))
    }
}
