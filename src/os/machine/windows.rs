//! The machine, from the variables that Windows sets and from its registry.

use std::ffi::OsString;
use std::os::windows::ffi::{OsStrExt, OsStringExt};
use std::ptr::null_mut;

use bstr::ByteSlice;
use windows_sys::Win32::Foundation::ERROR_SUCCESS;
use windows_sys::Win32::System::Registry::{
    HKEY_CLASSES_ROOT, HKEY_CURRENT_CONFIG, HKEY_CURRENT_USER, HKEY_LOCAL_MACHINE, HKEY_USERS, RRF_RT_REG_SZ,
    RegGetValueW,
};

use super::{Compiler, Conventions, Description, GCC};
use crate::fs::os_string;

pub const CONVENTIONS: Conventions = Conventions {
    family: "Win32",
    compilers: &[Compiler { name: "cl", style: "msvc" }, GCC],
    null_device: "nul",
    has_registry: true,
};

/// Windows keeps none.
pub fn load_average() -> Option<f64> {
    None
}

pub fn describe() -> Description {
    let [version, architecture, host] = ["OS", "PROCESSOR_ARCHITECTURE", "COMPUTERNAME"]
        .map(|name| std::env::var(name).unwrap_or_default().into_bytes());
    Description { system: b"Win32".to_vec(), release: version.clone(), version, architecture, host }
}

/// The text in a field of the registry.
pub fn registry_value(hive: &[u8], key: &[u8], field: &[u8]) -> Option<Vec<u8>> {
    let hive = match hive {
        b"HKEY_CLASSES_ROOT" => HKEY_CLASSES_ROOT,
        b"HKEY_CURRENT_CONFIG" => HKEY_CURRENT_CONFIG,
        b"HKEY_CURRENT_USER" => HKEY_CURRENT_USER,
        b"HKEY_LOCAL_MACHINE" => HKEY_LOCAL_MACHINE,
        b"HKEY_USERS" => HKEY_USERS,
        _ => return None,
    };
    let [key, field]: [Vec<u16>; 2] = [key.replace("/", "\\"), field.to_vec()]
        .map(|name| os_string(name).encode_wide().chain([0]).collect());
    let mut text = vec![0u16; 1 << 16];
    let mut size = size_of_val(&text[..]) as u32;
    // SAFETY: both names end in a NUL, and the pointer and the size describe `text`.
    let result = unsafe {
        RegGetValueW(
            hive,
            key.as_ptr(),
            field.as_ptr(),
            RRF_RT_REG_SZ,
            null_mut(),
            text.as_mut_ptr().cast(),
            &mut size,
        )
    };
    let text = text.split(|&unit| unit == 0).next().filter(|_| result == ERROR_SUCCESS)?;
    Some(OsString::from_wide(text).into_encoded_bytes())
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_registry_is_read_with_either_slash() {
        let read = |field| {
            super::registry_value(
                b"HKEY_LOCAL_MACHINE",
                b"Software/Microsoft/Windows NT\\CurrentVersion",
                field,
            )
        };
        assert!(read(b"SystemRoot").unwrap().to_ascii_lowercase().ends_with(b"windows"));
        assert_eq!(read(b"no such field"), None);
    }
}
