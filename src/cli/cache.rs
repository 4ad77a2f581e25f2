//! Sets up the artifact store and looks after it: `--cache-stats`, `--cache-gc` and `--cache-clear`.

use std::io::{self, Write};
use std::path::Path;

use super::options::{CacheCommand, Options, UsageError};
use crate::fs::PathId;
use crate::store::{self, Mode, StoreSettings, Totals, show_size};

const BACKUPS: &str = "made";

/// The store's settings from the options and the environment, in mode `usual` unless `--cache` is given.
/// An error is a usage error.
pub fn settings(options: &Options, usual: Mode) -> Result<StoreSettings, String> {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let mut settings = StoreSettings {
        mode: options.cache.unwrap_or(usual),
        collector: std::env::current_exe()
            .ok()
            .filter(|program| program.file_stem().is_some_and(|name| name == "omk")),
        remote: options.remote.clone(),
        ..StoreSettings::default()
    };
    if let Some(size) = &options.cache_limit {
        settings.limit = store::parse_size(size).map_err(|error| format!("--cache-limit: {error}"))?;
    } else if let Some(size) = variable("OMK_CACHE_LIMIT") {
        settings.limit = store::parse_size(&size).map_err(|error| format!("OMK_CACHE_LIMIT: {error}"))?;
    }
    settings.remote.cache = settings.remote.cache.or_else(|| variable("OMK_REMOTE_CACHE"));
    Ok(settings)
}

/// Where the lists of the files that omk made are backed up, unless the cache is not to be written.
pub fn backup_dir(options: &Options) -> Option<PathId> {
    let settings = settings(options, Mode::On).ok()?;
    if matches!(settings.mode, Mode::Off | Mode::Read) {
        return None;
    }
    PathId::from_path(&settings.dir?.join(BACKUPS)).ok()
}

/// Returns the exit code.
pub fn run(command: CacheCommand, options: &Options) -> i32 {
    let fail = |message: String, code| {
        eprintln!("*** omk: {message}");
        code
    };
    let settings = match settings(options, Mode::On) {
        Ok(settings) => settings,
        Err(message) => return fail(message, UsageError::EXIT_CODE),
    };
    let Some(dir) = &settings.dir else {
        return fail("there is no folder for the cache: set OMK_CACHE_DIR".to_owned(), 1);
    };
    match describe(command, dir, settings.limit) {
        Ok(text) => io::stdout().write_all(text.as_bytes()).map_or(1, |()| 0),
        Err(error) => fail(format!("cannot change the cache in {}: {error}", dir.display()), 1),
    }
}

/// Carries out `command`, and words its result.
fn describe(command: CacheCommand, dir: &Path, limit: u64) -> io::Result<String> {
    let (before, after) = match command {
        CacheCommand::Stats => {
            let Totals { results, bytes } = store::totals(dir);
            let (dir, size, limit) = (dir.display(), show_size(bytes), show_size(limit));
            return Ok(format!("folder   {dir}\nentries  {results}\nsize     {size}\nlimit    {limit}\n"));
        }
        CacheCommand::Collect => store::collect(dir, limit)?,
        CacheCommand::Clear => {
            // There may be none.
            let _ = std::fs::remove_dir_all(dir.join(BACKUPS));
            store::clear(dir)?
        }
    };
    Ok(format!(
        "removed {} of {} entries, freeing {}; {} left\n",
        before.results - after.results,
        before.results,
        show_size(before.bytes - after.bytes),
        show_size(after.bytes)
    ))
}
