//! Relative symbolic links, and the command `ln-or-cp`.

use std::path::PathBuf;
use std::{fs, io};

use super::{Context, Error, cp, os};
use crate::fs::{PathId, os_string};

/// Makes `link` a symbolic link that names `target` from the link's own directory.
pub fn symlink_to(target: PathId, link: PathId) -> io::Result<()> {
    os::symlink(&PathBuf::from(os_string(target.relative_to(link.dir()))), link)
}

/// `ln-or-cp SOURCE DESTINATION`: a symbolic link, failing that a hard link, failing that a copy.
pub fn ln_or_cp(args: &[Vec<u8>], context: &mut Context<'_>) -> Result<(), Error> {
    let [source_name, link_name] = args else {
        return Err(Error("`ln-or-cp` needs one source and one destination".into()));
    };
    let (source, link) = (context.resolve(source_name)?, context.resolve(link_name)?);
    if source == link {
        return Err(context.failure("link", source)(io::Error::other("it is its own destination")));
    }
    // If it stays, the copy reports the reason.
    let _ = os::remove_file(link);
    let linked =
        symlink_to(source, link).or_else(|_| fs::hard_link(source.to_path_buf(), link.to_path_buf()));
    context.observer.wrote_unknown();
    linked.or_else(|_| cp(&[b"-f".to_vec(), source.to_bytes(), link.to_bytes()], context))
}
