//! The little that omk reads of 64-bit, little-endian ELF files. Each function gets the first bytes of a file.

use bstr::ByteSlice;

const MAGIC: &[u8] = b"\x7fELF\x02\x01";
const PT_INTERP: u64 = 3;
const SHF_COMPRESSED: u64 = 0x800;

fn number_in(head: &[u8], at: u64, length: usize) -> Option<u64> {
    let bytes = head.get(usize::try_from(at).ok()?..)?.get(..length)?;
    Some(bytes.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte)))
}

/// The name of the program's dynamic loader.
#[cfg_attr(not(target_os = "linux"), allow(dead_code, reason = "only the tracer asks"))]
pub fn loader(head: &[u8]) -> Option<&[u8]> {
    if !head.starts_with(MAGIC) {
        return None;
    }
    let number = |at, length| number_in(head, at, length);
    let (table, entry_size, entries) = (number(32, 8)?, number(54, 2)?, number(56, 2)?);
    let mut headers = (0..entries).map(|index| table.saturating_add(index * entry_size));
    let header = headers.find(|&header| number(header, 4) == Some(PT_INTERP))?;
    let name = head.get(usize::try_from(number(header + 8, 8)?).ok()?..)?;
    Some(&name[..name.find_byte(0)?])
}

/// A table of sections beyond `head` is not seen.
pub fn has_compressed_section(head: &[u8]) -> bool {
    let number = |at, length| number_in(head, at, length);
    let (Some(table), Some(count)) = (number(40, 8), number(60, 2)) else { return false };
    let mut flags = (0..count).map_while(|index| number(table.checked_add(index * 64 + 8)?, 8));
    head.starts_with(MAGIC) && flags.any(|flags| flags & SHF_COMPRESSED != 0)
}
