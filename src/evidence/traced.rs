//! Makes evidence of a trace: tells inputs from the job's own files and from the machine's noise.

use rustc_hash::FxHashSet;

use super::{Evidence, Grade, Listing};
use crate::exec::{Accesses, Env, Incident};
use crate::fs::{DATABASE_NAME, PathId, Symbol, links};

/// What is needed to read one job's trace.
pub struct Surroundings<'a> {
    pub root: PathId,
    /// The root, or a directory above it that moves with it.
    pub top: PathId,
    /// All that the job is meant to write, with links resolved as in the trace.
    pub outputs: &'a FxHashSet<PathId>,
    pub env: &'a Env,
}

/// Every program reads it, and every installation changes it. The libraries that it led to are followed themselves.
const LOADER_CACHE: &[u8] = b"/etc/ld.so.cache";
const PYTHON_CACHE: &[u8] = b"__pycache__";

impl Surroundings<'_> {
    fn variable(&self, name: &str) -> Option<PathId> {
        PathId::absolute(self.env.get(name.as_bytes())?)
    }

    /// The folders in which `ccache` keeps what it could work out again. It checks them against the real inputs.
    fn caches(&self) -> Vec<PathId> {
        let places = [
            ("CCACHE_DIR", ""),
            ("XDG_CACHE_HOME", "ccache"),
            ("HOME", ".cache/ccache"),
            ("HOME", ".ccache"),
            ("XDG_RUNTIME_DIR", "ccache-tmp"),
        ];
        let places = places.into_iter().filter_map(|(name, below)| Some(self.variable(name)?.join(below)));
        places.filter(|&cache| !self.root.is_within(cache)).collect()
    }

    /// The listings in `accesses` must all be ones whose names matter.
    pub fn evidence(&self, accesses: Accesses) -> Evidence {
        let (caches, loader_cache) = (self.caches(), PathId::absolute(LOADER_CACHE));
        let python_cache = Symbol::new(PYTHON_CACHE);
        let is_own = |path: PathId| {
            let is_cached = |dir: PathId| caches.contains(&dir) && !path.name().bytes().ends_with(b".conf");
            path.ancestors()
                .any(|dir| self.outputs.contains(&dir) || dir.name() == python_cache || is_cached(dir))
        };
        let counts = |path: &PathId| {
            let is_database =
                path.dir() == self.root && path.name().bytes().starts_with(DATABASE_NAME.as_bytes());
            !is_own(*path) && !is_database && Some(*path) != loader_cache
        };
        // A shell looks at where it is and was; a path is checked step by step on the way to a file.
        let passed = [Some(self.root), self.variable("PWD"), self.variable("OLDPWD")].into_iter().flatten();
        let holders = self.outputs.iter().chain(&caches).copied().chain(passed);
        let mut implied: FxHashSet<PathId> = holders.flat_map(PathId::ancestors).collect();

        let mut evidence = Evidence { grade: Grade::Traced, ..Evidence::default() };
        evidence.written =
            accesses.written.into_iter().filter(|path| !is_own(*path) && !implied.contains(path)).collect();
        if let Some(kept) =
            accesses.updated.iter().find(|path| path.ancestors().any(|dir| self.outputs.contains(&dir)))
        {
            evidence
                .note_unrepeatable(format!("it builds on what {} held before", kept.display_from(self.root)));
        }
        evidence.absent =
            accesses.absent.into_iter().filter(|path| counts(path) && !implied.contains(path)).collect();
        evidence.read = accesses.read.into_iter().chain(accesses.examined).filter(counts).collect();
        implied.extend(evidence.read.iter().flat_map(|file| file.dir().ancestors()));
        evidence
            .read
            .extend(accesses.directories.into_iter().filter(|dir| counts(dir) && !implied.contains(dir)));
        evidence.links = accesses.links.into_iter().filter(|(link, _)| counts(link)).collect();
        for listed in accesses.listed {
            if counts(&listed.dir) && evidence.listed.iter().all(|known| known.dir != listed.dir) {
                evidence.listed.push(Listing::as_left(listed.dir, listed.names, &evidence.written));
            }
        }
        evidence.path_bound = accesses.climbed.contains(&self.top) || self.searches_upwards(&evidence.absent);
        accesses.incidents.into_iter().for_each(|incident| note(incident, &mut evidence));
        evidence
    }

    /// Whether a name was missed in the root and then outside, as when a tool seeks its settings in each parent.
    fn searches_upwards(&self, absent: &[PathId]) -> bool {
        let in_root = absent.iter().filter(|path| path.dir() == self.top);
        let mut beside_root = in_root.map(|path| self.top.dir().child(path.name()));
        beside_root.any(|path| absent.contains(&path) || path.to_path_buf().exists())
    }
}

impl Listing {
    /// The listing with what the job has `written` there since, or else its own traces would make it stale.
    fn as_left(dir: PathId, mut names: Vec<Vec<u8>>, written: &[PathId]) -> Self {
        for path in written.iter().filter(|path| path.dir() == dir) {
            match (names.binary_search_by(|name| name[..].cmp(path.name().bytes())), links::entry(*path)) {
                (Err(at), Some(_)) => names.insert(at, path.name().bytes().to_vec()),
                (Ok(at), None) => _ = names.remove(at),
                _ => {}
            }
        }
        Self { dir, names }
    }
}

fn note(incident: Incident, evidence: &mut Evidence) {
    match incident {
        Incident::Unseen(reason) => evidence.doubt(reason),
        Incident::LostPrivileges(program) => evidence.doubt(format!("{program} needs rights of its own")),
        Incident::Server(socket) => evidence.doubt(format!("it talks to a server at {socket}")),
        Incident::LeftProcess => evidence.note_unrepeatable("it leaves a process running"),
        Incident::Network => evidence.note_unrepeatable("it uses the network"),
        Incident::Terminal => evidence.note_unrepeatable("it reads the terminal or the standard input"),
    }
}
