//! Job slots shared with nested `make`, `cargo` and `omk`, by GNU make's jobserver protocol.
//!
//! Every member may run one job for free, and takes a token from the shared pool for each further one.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use bstr::ByteSlice;
use parking_lot::Mutex;

use super::{Cancel, Env, os};

/// If it is true in a command's environment, `make` shares omk's job slots.
pub const JOBSERVER_VARIABLE: &[u8] = b"OMK_JOBSERVER";

/// The options that name the pool that we serve.
static SERVED: Mutex<Option<Arc<str>>> = Mutex::new(None);

#[derive(Clone)]
pub struct Tokens(Arc<Shared>);

struct Shared {
    pool: os::TokenPool,
    /// Its entry in [`SERVED`], if it is ours.
    options: Option<Arc<str>>,
    free_slot_taken: AtomicBool,
    waiting: AtomicUsize,
}

/// The right to run one job; given back when dropped.
pub struct Token {
    shared: Arc<Shared>,
    /// What was read from the pool; `None` for the free slot.
    byte: Option<u8>,
}

impl Tokens {
    /// The pool of the `make` (or other server) that started omk, if `MAKEFLAGS` names one that is alive.
    pub fn inherited() -> Option<Tokens> {
        let env = Env::inherited();
        let flags = [&b"MAKEFLAGS"[..], b"CARGO_MAKEFLAGS"].into_iter().filter_map(|name| env.get(name));
        flags.filter_map(server_address).find_map(os::TokenPool::connect).map(|pool| Tokens::new(pool, None))
    }

    /// A new pool of `jobs` slots. While it lives, commands find it through [`served_variable`].
    pub fn serve(jobs: usize) -> io::Result<Tokens> {
        let jobs = jobs.max(1);
        let (pool, address) = os::TokenPool::serve(jobs)?;
        let options: Arc<str> = format!("-j{jobs} --jobserver-auth={address}").into();
        *SERVED.lock() = Some(options.clone());
        Ok(Tokens::new(pool, Some(options)))
    }

    fn new(pool: os::TokenPool, options: Option<Arc<str>>) -> Tokens {
        Tokens(Arc::new(Shared {
            pool,
            options,
            free_slot_taken: AtomicBool::new(false),
            waiting: AtomicUsize::new(0),
        }))
    }

    pub fn try_acquire(&self) -> Option<Token> {
        let byte = if self.0.free_slot_taken.swap(true, Ordering::SeqCst) {
            Some(self.0.pool.take()?)
        } else {
            None
        };
        Some(Token { shared: self.0.clone(), byte })
    }

    /// Waits for a token, or returns `None` as soon as `abandon` is cancelled.
    pub fn acquire(&self, abandon: &Cancel) -> Option<Token> {
        if let Some(token) = self.try_acquire() {
            return Some(token);
        }
        self.0.waiting.fetch_add(1, Ordering::SeqCst);
        let mut token = None;
        self.0.pool.wait_until(|| {
            abandon.is_cancelled() || {
                token = self.try_acquire();
                token.is_some()
            }
        });
        self.0.waiting.fetch_sub(1, Ordering::SeqCst);
        token
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        match self.byte {
            Some(byte) => self.shared.pool.give(byte),
            None => {
                self.shared.free_slot_taken.store(false, Ordering::SeqCst);
                if self.shared.waiting.load(Ordering::SeqCst) > 0 {
                    os::wake_waiters();
                }
            }
        }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        if let Some(options) = &self.options {
            SERVED.lock().take_if(|served| Arc::ptr_eq(served, options));
        }
    }
}

/// The variable that leads a command to our pool, and its value. A project that sets or unsets `MAKEFLAGS` has the
/// last word.
///
/// `make` takes a pool for an order to run in parallel, which many Makefiles cannot stand. So unless the project asks,
/// the pool is only named where `cargo` and `omk` look, which run in parallel anyway.
pub(super) fn served_variable(env: &Env) -> Option<(&'static str, Vec<u8>)> {
    if !env.is_inherited(b"MAKEFLAGS") {
        return None;
    }
    let options = SERVED.lock().clone()?;
    let is_asked = matches!(env.get(JOBSERVER_VARIABLE), Some(b"true" | b"1"));
    let name = if is_asked { "MAKEFLAGS" } else { "CARGO_MAKEFLAGS" };
    Some((name, flags_naming_pool(env.get(name.as_bytes()).unwrap_or_default(), &options)))
}

/// The value of the last jobserver option in `flags`.
fn server_address(flags: &[u8]) -> Option<&[u8]> {
    let options = flags.fields().take_while(|word| *word != b"--");
    options
        .filter_map(|word| {
            word.strip_prefix(b"--jobserver-auth=").or_else(|| word.strip_prefix(b"--jobserver-fds="))
        })
        .last()
}

/// `flags` with its job options replaced by those that name our pool.
fn flags_naming_pool(flags: &[u8], options: &str) -> Vec<u8> {
    let (flags, variables) = flags.split_at(flags.find(" -- ").unwrap_or(flags.len()));
    let kept =
        flags.split_str(" ").filter(|word| !word.starts_with(b"-j") && !word.starts_with(b"--jobserver-"));
    [bstr::join(" ", kept).trim_end(), b" ", options.as_bytes(), variables].concat()
}

#[cfg(test)]
mod tests {
    use super::{Cancel, Tokens, flags_naming_pool, server_address};

    #[test]
    fn reads_and_rewrites_make_flags() {
        let flags = b"ks -j4 --jobserver-fds=1,2 --jobserver-auth=fifo:/x -- V=--jobserver-auth=9";
        assert_eq!(server_address(flags), Some(&b"fifo:/x"[..]));
        assert_eq!(flags_naming_pool(flags, "-j2"), b"ks -j2 -- V=--jobserver-auth=9");
        assert_eq!(flags_naming_pool(b"", "-j2"), b" -j2");
    }

    #[test]
    fn a_wait_ends_with_a_returned_token_or_when_abandoned() {
        let tokens = Tokens::serve(2).unwrap();
        let mut held = vec![tokens.try_acquire().unwrap(), tokens.try_acquire().unwrap()];
        assert!(tokens.try_acquire().is_none());
        let abandon = Cancel::new();
        std::thread::scope(|scope| {
            for _ in 0..2 {
                let waiter = scope.spawn(|| tokens.acquire(&abandon));
                drop(held.remove(0));
                held.push(waiter.join().unwrap().expect("a token was returned"));
            }
            let waiter = scope.spawn(|| tokens.acquire(&abandon));
            abandon.cancel();
            assert!(waiter.join().unwrap().is_none());
        });
    }
}
