//! The option letters of `glob`, `ls` and `subdirs`, and which names they hide.

use std::sync::LazyLock;

use bstr::ByteSlice;

use super::Pattern;
use crate::fs::{Entry, NameFilter, Observer, PathId};

/// What cvs(1) ignores in every directory.
const CVS_LITTER: &str = "RCS SCCS CVS CVS.adm RCSLOG cvslog.* tags TAGS .make.state .nse_depinfo .svn .cvsignore \
    *~ #* .#* ,* _$* *$ *.old *.bak *.BAK *.orig *.rej .del-* *.a *.olb *.o *.obj *.so *.exe *.Z *.elc *.ln";

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum NoMatch {
    #[default]
    Fail,
    Keep,
    Drop,
}

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Wildcards and listings skip the names that match one of these.
    pub ignore: Vec<Pattern>,
    /// If there are any, wildcards and listings give only the names that match one.
    pub allow: Vec<Pattern>,
    pub(super) no_match: NoMatch,
    pub(super) no_braces: bool,
    pub(super) no_escapes: bool,
    pub(super) directories_only: bool,
    pub(super) proper: bool,
    pub(super) recursive: bool,
    files_only: bool,
    dot_files: bool,
    cvs_ignore: bool,
}

impl Options {
    /// Sets the options that `letters` names. As in OMake, other characters mean nothing.
    pub fn apply(&mut self, letters: &[u8]) {
        for letter in letters {
            match letter {
                b'n' => self.no_match = NoMatch::Keep,
                b'i' => self.no_match = NoMatch::Drop,
                b'b' => self.no_braces = true,
                b'e' => self.no_escapes = true,
                b'.' | b'A' => self.dot_files = true,
                b'F' => self.files_only = true,
                b'D' => self.directories_only = true,
                b'C' => self.cvs_ignore = true,
                b'P' => self.proper = true,
                b'R' => self.recursive = true,
                _ => {}
            }
        }
    }

    /// Whether `F` and `D` let an entry through.
    pub(super) fn wants(&self, is_dir: impl Fn() -> bool) -> bool {
        (!self.directories_only || is_dir()) && (!self.files_only || !is_dir())
    }

    pub(super) fn allows(&self, name: &[u8]) -> bool {
        self.allow.is_empty() || any_matches(&self.allow, name)
    }

    /// The entries of `dir` that are neither hidden nor ignored. What cannot be listed has none.
    pub(super) fn visible_entries(
        &self,
        dir: PathId,
        filter: &NameFilter,
        asks_for_dot: bool,
        observer: &Observer,
    ) -> Vec<Entry> {
        let mut entries = observer.list_matching(dir, filter).unwrap_or_default();
        observer.drop_leftovers(dir, &mut entries);
        entries.retain(|entry| self.dot_files || asks_for_dot || !entry.name.starts_with(b"."));
        entries.retain(|entry| !any_matches(&self.ignore, &entry.name));
        if self.cvs_ignore {
            static LITTER: LazyLock<Vec<Pattern>> = LazyLock::new(|| patterns(CVS_LITTER.as_bytes()));
            let local = patterns(&observer.read(dir.join(".cvsignore")).unwrap_or_default());
            entries.retain(|entry| !any_matches(&LITTER, &entry.name) && !any_matches(&local, &entry.name));
        }
        entries
    }
}

fn patterns(words: &[u8]) -> Vec<Pattern> {
    words.fields_with(|letter| letter.is_ascii_whitespace()).map(Pattern::new).collect()
}

fn any_matches(patterns: &[Pattern], name: &[u8]) -> bool {
    patterns.iter().any(|pattern| pattern.matches(name))
}
