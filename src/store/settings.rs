//! How the store is set up: its place, size and mode, the lifetimes of results, and the servers behind it.

use std::path::PathBuf;
use std::time::Duration;

use crate::os::artifact;

/// The `--cache` option.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    On,
    Off,
    /// Restore, and write nothing.
    Read,
    /// Restore nothing, and compare each result with the stored one.
    Verify,
}

#[derive(Clone, Debug)]
pub struct StoreSettings {
    pub mode: Mode,
    /// `None` when the user has no cache folder.
    pub dir: Option<PathBuf>,
    /// In bytes.
    pub limit: u64,
    /// The `omk` command, which collects a large store after the build has ended. Without it a thread does.
    pub collector: Option<PathBuf>,
    pub remote: RemoteSettings,
}

/// The `--remote-*` options.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RemoteSettings {
    pub cache: Option<String>,
    pub upload: bool,
    pub exec: Option<String>,
    pub jobs: Option<usize>,
    pub instance: Option<String>,
    pub platform: Vec<(String, String)>,
    pub header_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    pub credential_helper: Option<PathBuf>,
    pub timeout: Option<Duration>,
    pub action_timeout: Option<Duration>,
}

impl Default for StoreSettings {
    /// The user's own store: `OMK_CACHE_DIR`, or else `omk` in the platform's cache folder.
    fn default() -> Self {
        let chosen = std::env::var_os("OMK_CACHE_DIR").and_then(|dir| std::path::absolute(dir).ok());
        Self {
            mode: Mode::On,
            dir: chosen.or_else(|| Some(artifact::cache_folder()?.join("omk"))),
            limit: 10 << 30,
            collector: None,
            remote: RemoteSettings::default(),
        }
    }
}

/// How long a result stays after its last use: `OMK_CACHE_KEEP`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Keep {
    /// Until its room is needed.
    #[default]
    WhileRoom,
    Seconds(u64),
    /// It gives way only when nothing else is left to remove.
    Forever,
}

impl Keep {
    pub fn parse(text: &[u8]) -> Result<Self, String> {
        const UNITS: [(&str, u64); 6] =
            [("s", 1), ("m", 60), ("h", 3600), ("d", 86_400), ("w", 604_800), ("y", 31_536_000)];
        match String::from_utf8_lossy(text).trim() {
            "" => Ok(Self::WhileRoom),
            "forever" => Ok(Self::Forever),
            text => scaled(text, &UNITS).map(Self::Seconds).ok_or_else(|| {
                format!("`{text}` is not a lifetime such as 90s, 30m, 12h, 2d, 4w or forever")
            }),
        }
    }

    /// The time at which a result last used at `used` expires, both in seconds since 1970.
    pub(super) fn expiry(self, used: Duration) -> Option<Duration> {
        match self {
            Self::Seconds(seconds) => Some(used.saturating_add(Duration::from_secs(seconds))),
            Self::WhileRoom | Self::Forever => None,
        }
    }
}

const SIZE_UNITS: [(&str, u64); 5] =
    [("", 1), ("K", 1 << 10), ("M", 1 << 20), ("G", 1 << 30), ("T", 1 << 40)];

/// Reads a size such as `500M`, `1.5G` or `64KiB`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let upper = text.trim().to_ascii_uppercase();
    let bare = upper.strip_suffix("IB").or_else(|| upper.strip_suffix('B')).unwrap_or(&upper);
    scaled(bare, &SIZE_UNITS).ok_or_else(|| format!("`{text}` is not a size such as 800K, 500M or 10G"))
}

pub fn show_size(bytes: u64) -> String {
    match SIZE_UNITS[1..].iter().rfind(|(_, scale)| bytes >= *scale) {
        Some((unit, scale)) if bytes.is_multiple_of(*scale) => format!("{}{unit}", bytes / scale),
        Some((unit, scale)) => format!("{:.1}{unit}", bytes as f64 / *scale as f64),
        None => bytes.to_string(),
    }
}

/// A decimal number followed by one of `units`.
fn scaled(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let end = text.find(|letter: char| !letter.is_ascii_digit() && letter != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(end);
    let (_, scale) = units.iter().find(|(name, _)| *name == unit.trim_start())?;
    Some((number.parse::<f64>().ok()? * *scale as f64) as u64)
}

#[cfg(test)]
mod tests {
    use super::{Keep, parse_size, show_size};

    #[test]
    fn sizes_are_read_and_shown() {
        assert_eq!(parse_size("500M"), Ok(500 << 20));
        assert_eq!(parse_size("1.5gb"), Ok(3 << 29));
        assert_eq!(parse_size("64KiB"), Ok(65_536));
        assert_eq!(parse_size("0"), Ok(0));
        for bad in ["", "M", "-1G", "10Q", "1.2.3", "ten"] {
            assert!(parse_size(bad).is_err(), "{bad}");
        }
        assert_eq!([0, 10 << 30, 1536].map(show_size), ["0", "10G", "1.5K"]);
    }

    #[test]
    fn lifetimes_need_a_unit() {
        assert_eq!(Keep::parse(b"2d"), Ok(Keep::Seconds(172_800)));
        assert_eq!(Keep::parse(b"forever"), Ok(Keep::Forever));
        assert_eq!(Keep::parse(b""), Ok(Keep::WhileRoom));
        assert!(Keep::parse(b"2").is_err() && Keep::parse(b"soon").is_err());
    }
}
