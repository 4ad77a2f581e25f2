//! Apple's developer tools, which macOS starts through shims that never change.

use crate::fs::PathId;

/// Where the compiler may be that `driver` starts, if that is one of macOS's shims. `xcode-select` retargets the link.
pub fn compilers_behind(driver: PathId) -> Vec<PathId> {
    if !cfg!(target_os = "macos") || driver.dir().to_bytes() != b"/usr/bin" {
        return Vec::new();
    }
    let selected = driver.dir().join("/var/db/xcode_select_link");
    vec![selected.join("usr/bin/clang"), selected.join("Toolchains/XcodeDefault.xctoolchain/usr/bin/clang")]
}
