//! What the kernel does with a program's file, which no system call shows.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use bstr::ByteSlice;

use crate::elf;

/// Linkers put the name of the loader within the first page.
const HEAD: u64 = 4096;

/// The file that is run in the place of `program`: that of its `#!` line, or its dynamic loader.
pub fn interpreter_of(program: &Path) -> Option<Vec<u8>> {
    let mut head = Vec::with_capacity(HEAD as usize);
    File::open(program).ok()?.take(HEAD).read_to_end(&mut head).ok()?;
    if let Some(line) = head.strip_prefix(b"#!") {
        return line.lines().next()?.fields().next().map(<[u8]>::to_vec);
    }
    elf::loader(&head).map(<[u8]>::to_vec)
}

/// Whether running `program` gives a process rights that omk lacks.
pub fn grants_privileges(program: &Path) -> bool {
    let Ok(metadata) = program.metadata() else { return false };
    let sets_user =
        metadata.mode() & libc::S_ISUID != 0 && metadata.uid() != rustix::process::geteuid().as_raw();
    let sets_group =
        metadata.mode() & libc::S_ISGID != 0 && metadata.gid() != rustix::process::getegid().as_raw();
    let has_capabilities = || rustix::fs::getxattr(program, "security.capability", &mut [0; 64][..]).is_ok();
    metadata.is_file() && (sets_user || sets_group || has_capabilities())
}
