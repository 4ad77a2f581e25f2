//! Users and groups from the C library, which also knows those of a network.

use std::ffi::{CStr, CString, c_char};

use parking_lot::Mutex;

use crate::os::ops::accounts::{Group, User};

/// The C library answers in static buffers, so each answer is copied out under this lock.
static DATABASE: Mutex<()> = Mutex::new(());

/// # Safety
/// `text` is null or points to a terminated string.
unsafe fn copy_text(text: *const c_char) -> Vec<u8> {
    // SAFETY: the caller's promise.
    if text.is_null() { Vec::new() } else { unsafe { CStr::from_ptr(text) }.to_bytes().to_vec() }
}

/// # Safety
/// `entry` is what a `getpw*` function has just returned, and [`DATABASE`] is locked.
unsafe fn copy_user(entry: *const libc::passwd) -> Option<User> {
    // SAFETY: the entry and its strings stay valid until the next look-up.
    unsafe {
        entry.as_ref().map(|entry| User {
            name: copy_text(entry.pw_name),
            password: copy_text(entry.pw_passwd),
            id: entry.pw_uid,
            group: entry.pw_gid,
            full_name: copy_text(entry.pw_gecos),
            home: copy_text(entry.pw_dir),
            shell: copy_text(entry.pw_shell),
        })
    }
}

/// # Safety
/// `entry` is what a `getgr*` function has just returned, and [`DATABASE`] is locked.
unsafe fn copy_group(entry: *const libc::group) -> Option<Group> {
    // SAFETY: the entry stays valid until the next look-up, and its list of members ends with a null pointer.
    unsafe {
        entry.as_ref().map(|entry| {
            let members = (0..).map(|index| entry.gr_mem.add(index).read_unaligned());
            Group {
                name: copy_text(entry.gr_name),
                password: copy_text(entry.gr_passwd),
                id: entry.gr_gid,
                members: members.take_while(|name| !name.is_null()).map(|name| copy_text(name)).collect(),
            }
        })
    }
}

pub fn user_by_name(name: &[u8]) -> Option<User> {
    let name = CString::new(name).ok()?;
    let _lock = DATABASE.lock();
    // SAFETY: the name is terminated and the lock is held.
    unsafe { copy_user(libc::getpwnam(name.as_ptr())) }
}

pub fn user_by_id(id: u32) -> Option<User> {
    let _lock = DATABASE.lock();
    // SAFETY: the lock is held.
    unsafe { copy_user(libc::getpwuid(id)) }
}

pub fn all_users() -> Vec<User> {
    let _lock = DATABASE.lock();
    // SAFETY: the lock is held for the whole walk.
    unsafe {
        libc::setpwent();
        let users = std::iter::from_fn(|| copy_user(libc::getpwent())).collect();
        libc::endpwent();
        users
    }
}

pub fn group_by_name(name: &[u8]) -> Option<Group> {
    let name = CString::new(name).ok()?;
    let _lock = DATABASE.lock();
    // SAFETY: the name is terminated and the lock is held.
    unsafe { copy_group(libc::getgrnam(name.as_ptr())) }
}

pub fn group_by_id(id: u32) -> Option<Group> {
    let _lock = DATABASE.lock();
    // SAFETY: the lock is held.
    unsafe { copy_group(libc::getgrgid(id)) }
}
