//! Which variables of the environment count for a program whose ways are not known.

use bstr::ByteSlice;

use super::{Word, among, starts_among};
use crate::exec::Env;

/// Variables that describe the terminal, the session or omk itself.
const INCIDENTAL: &str = "_ PWD OLDPWD SHLVL TERM COLORTERM COLUMNS LINES DISPLAY WAYLAND_DISPLAY WINDOWID STY WINDOW \
    XAUTHORITY DBUS_SESSION_BUS_ADDRESS SESSION_MANAGER LS_COLORS NO_COLOR PS1 MAKEFLAGS MFLAGS MAKELEVEL \
    CARGO_MAKEFLAGS OMAKEFLAGS GPG_TTY INVOCATION_ID JOURNAL_STREAM SYSTEMD_EXEC_PID WT_SESSION";
const INCIDENTAL_PREFIXES: &str =
    "OMK_ SSH_ TMUX TERM_ XDG_SESSION XDG_VTNR VSCODE_ ITERM_ KITTY_ GNOME_ KONSOLE_";
const SECRET_PARTS: [&str; 7] =
    ["TOKEN", "SECRET", "PASSW", "CREDENTIAL", "API_KEY", "ACCESS_KEY", "PRIVATE_KEY"];

pub fn is_incidental(name: &[u8]) -> bool {
    among(name, INCIDENTAL) || starts_among(name, INCIDENTAL_PREFIXES)
}

/// Whether the value must not leave this machine.
pub fn may_be_secret(name: &[u8]) -> bool {
    SECRET_PARTS.iter().any(|part| name.to_ascii_uppercase().contains_str(part))
}

/// `GITHUB_TOKEN` grants access and decides nothing, unlike `MAX_TOKENS` or `TOKEN_LIMIT`.
fn is_credential(name: &[u8]) -> bool {
    let name = name.to_ascii_uppercase();
    let is_token = name.ends_with(b"TOKEN");
    is_token || SECRET_PARTS[1..].iter().any(|part| name.contains_str(part))
}

/// The variables of `env` that may decide a result: those `chosen`, or else all that might.
pub fn deciding<'e>(env: &'e Env, chosen: Option<&[Word]>) -> Vec<(&'e [u8], &'e [u8])> {
    let mut variables = env.vars();
    variables.retain(|&(name, _)| match chosen {
        Some(names) => names.iter().any(|chosen| chosen == name),
        None => !env.is_inherited(name) || !is_incidental(name) && !is_credential(name),
    });
    variables
}

/// The variables that the text of a shell script mentions.
pub fn mentioned_in(script: &[u8]) -> Vec<Word> {
    let mut names: Vec<Word> = Vec::new();
    for at in memchr::memchr_iter(b'$', script) {
        let rest = script[at + 1..].strip_prefix(b"{").unwrap_or(&script[at + 1..]);
        let length = rest.iter().take_while(|&&byte| byte.is_ascii_alphanumeric() || byte == b'_').count();
        let name = &rest[..length];
        if name.first().is_some_and(u8::is_ascii_alphabetic) && !is_incidental(name) {
            names.push(name.to_vec());
        }
    }
    names.sort_unstable();
    names.dedup();
    names
}

#[cfg(test)]
mod tests {
    use super::{is_credential, may_be_secret, mentioned_in};

    #[test]
    fn a_setting_that_only_sounds_like_a_secret_counts_but_is_not_sent_away() {
        for name in ["MAX_TOKENS", "TOKEN_LIMIT", "TOKENIZER"] {
            assert!(!is_credential(name.as_bytes()) && may_be_secret(name.as_bytes()), "{name}");
        }
        for name in ["GITHUB_TOKEN", "db_password", "AWS_SECRET_ACCESS_KEY"] {
            assert!(is_credential(name.as_bytes()), "{name}");
        }
    }

    #[test]
    fn a_script_names_its_variables() {
        assert_eq!(
            mentioned_in(b"exec ${KIT_CC:-gcc} $MODE -I$PWD \"$@\" $1 $MODE $"),
            [&b"KIT_CC"[..], b"MODE"]
        );
    }
}
