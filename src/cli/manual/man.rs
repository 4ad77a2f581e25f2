//! The man page, in roff.

use crate::cli::options::table::GROUPS;

const ENVIRONMENT: &[(&str, &str)] = &[
    ("OMAKEFLAGS", "Options that come before those of the command line."),
    ("OMAKEPATH, OMAKELIB", "Where to find libraries of build files, in place of the built-in one."),
    ("OMK_CACHE", "The default of --cache for Ninja files."),
    ("OMK_CACHE_DIR", "The artifact store's folder. The default is in the user's cache folder."),
    ("OMK_CACHE_LIMIT", "The default of --cache-limit."),
    ("OMK_REMOTE_CACHE", "The default of --remote-cache."),
    ("OMK_REMOTE_BUILD_ID", "A name by which a server's logs group several runs."),
    ("HTTPS_PROXY, NO_PROXY", "The proxy for grpcs:// addresses, and the hosts that need none."),
    ("NO_COLOR", "If not empty, turns colour off unless --color asks for it."),
];

const FILES: &[(&str, &str)] = &[
    ("OMakeroot, Root.om", "Marks the root of a project, and is read first."),
    ("OMakefile", "The rules of one directory."),
    (".omakedb, .omakedb.lock", "What omk knows of earlier builds. Deleting them costs only time."),
    ("~/.omakerc", "Read before any project."),
    ("~/.oshrc", "Read when the shell starts."),
];

const EXIT_CODES: &[(&str, &str)] = &[
    ("0", "The targets are up to date."),
    ("3", "The command line is wrong."),
    ("122", "A scanner's output cannot be read."),
    ("123", "A build file has a fault, or a target cannot be built."),
    ("124", "There is a dependency cycle, or rules failed under -k."),
    ("126", "A program cannot be started."),
    ("other", "The exit code of the command that failed, or the argument of exit()."),
];

pub fn page() -> String {
    let mut page = format!(".TH OMK 1 \"\" \"omk {}\" \"User Commands\"\n", env!("CARGO_PKG_VERSION"));
    page += ".SH NAME\nomk \\- build OMake projects and Ninja files\n";
    page += &format!(".SH SYNOPSIS\n.B omk\n{}\n", escape(super::SYNOPSIS));
    page += &format!(".SH DESCRIPTION\n{}\n", escape(super::SUMMARY));
    page += &format!(".SH OPTIONS\n{}\n", escape(super::NEGATION));
    for group in &GROUPS {
        page += &format!(".SS {}\n", escape(group.title));
        page.extend(group.specs.iter().map(|spec| item(&spec.usage(), spec.help)));
    }
    for (title, items) in [("ENVIRONMENT", ENVIRONMENT), ("FILES", FILES), ("EXIT STATUS", EXIT_CODES)] {
        page += &format!(".SH {title}\n");
        page.extend(items.iter().map(|(term, meaning)| item(term, meaning)));
    }
    page
}

fn item(term: &str, meaning: &str) -> String {
    format!(".TP\n\\fB{}\\fR\n{}\n", escape(term), escape(meaning))
}

/// The leading `\&` keeps a line that starts with a dot from being a request.
fn escape(text: &str) -> String {
    format!("\\&{}", text.replace('\\', "\\e").replace('-', "\\-").replace('~', "\\(ti"))
}
