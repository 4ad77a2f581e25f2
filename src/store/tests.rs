//! The store as the engine uses it, on real folders.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tempfile::TempDir;

use super::{
    Computation, Keep, Lookup, MissKind, Mode, Outcome, Policy, Present, Saved, Store, StoreSettings,
};
use crate::evidence::{Aspect, Fact};
use crate::fs::{Content, Digest, Kind, PathId, Stdio};

struct Checkout {
    _dir: TempDir,
    root: PathId,
    store: Store,
    policy: Policy,
    warnings: Arc<Mutex<Vec<String>>>,
}

fn settings(cache: &TempDir) -> StoreSettings {
    StoreSettings { dir: Some(cache.path().to_owned()), ..StoreSettings::default() }
}

fn content(path: PathId) -> Option<Content> {
    Some(match std::fs::read(path.to_path_buf()) {
        Ok(bytes) => Content::new(Kind::File, Digest::of(&bytes)),
        Err(_) if path.to_path_buf().is_dir() => Content::new(Kind::Directory, Digest::default()),
        Err(_) => Content::MISSING,
    })
}

struct Now;

impl Present for Now {
    fn content(&self, path: PathId) -> Option<Content> {
        content(path)
    }

    fn fact(&self, aspect: Aspect, path: PathId, _: &crate::evidence::ReadNames<'_>) -> Option<Digest> {
        (aspect == Aspect::Location).then(|| Fact::location(path).digest)
    }
}

fn stored_files(cache: &TempDir) -> Vec<std::path::PathBuf> {
    let shards =
        cache.path().join("v1").read_dir().unwrap().filter_map(|shard| shard.unwrap().path().read_dir().ok());
    shards.flatten().map(|file| file.unwrap().path()).collect()
}

impl Checkout {
    fn new(settings: &StoreSettings) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let root = PathId::from_path(dir.path()).unwrap();
        let warnings = Arc::<Mutex<Vec<String>>>::default();
        let sink = warnings.clone();
        let store =
            Store::new(settings, root, Arc::new(move |text| sink.lock().push(text.to_owned()))).unwrap();
        Self { _dir: dir, root, store, policy: Policy::default(), warnings }
    }

    fn write(&self, name: &str, text: impl AsRef<[u8]>) -> (PathId, Content) {
        let path = self.root.join(name);
        std::fs::create_dir_all(path.dir().to_path_buf()).unwrap();
        std::fs::write(path.to_path_buf(), text).unwrap();
        (path, content(path).unwrap())
    }

    fn read(&self, name: &str) -> Option<String> {
        std::fs::read_to_string(self.root.join(name).to_path_buf()).ok()
    }

    /// The job `command`, which makes `out` and may make `side`.
    fn job<T>(
        &self,
        command: &str,
        needed: &[Vec<(PathId, Content)>],
        act: impl FnOnce(&Computation<'_>) -> T,
    ) -> T {
        let (outputs, side_outputs) = (&[self.root.join("out")], &[self.root.join("side")]);
        let (directory, command, policy) = (self.root, Digest::of(command.as_bytes()), &self.policy);
        act(&Computation {
            name: outputs[0],
            directory,
            command,
            inputs: &[],
            needed,
            outputs,
            side_outputs,
            policy,
        })
    }

    fn save(&self, command: &str, outcome: &Outcome) -> Saved {
        self.job(command, &[], |job| self.store.save(job, outcome, 0))
    }

    fn make(&self, command: &str, text: impl AsRef<[u8]>) -> Saved {
        self.write("out", text);
        self.save(command, &Outcome::default())
    }

    fn hits(&self, command: &str) -> bool {
        matches!(
            self.job(command, &[], |job| self.store.restore(job, &Now, &crate::exec::Cancel::new())),
            Lookup::Hit(_)
        )
    }
}

#[test]
fn a_result_comes_back_whole_in_another_checkout() {
    let cache = tempfile::tempdir().unwrap();
    let (first, second) = (Checkout::new(&settings(&cache)), Checkout::new(&settings(&cache)));
    let large = "x".repeat(700_000);
    first.write("out", &large);
    first.write("side", "beside");
    let printed = vec![(Stdio::Err, b"careful".to_vec()), (Stdio::Out, b"done".to_vec())];
    let outcome = Outcome {
        printed,
        value: Some(b"v".to_vec()),
        duration: Duration::from_secs(3),
        ..Outcome::default()
    };
    first.save("cc", &outcome);
    assert!(!second.hits("other"));
    let Lookup::Hit(hit) =
        second.job("cc", &[], |job| second.store.restore(job, &Now, &crate::exec::Cancel::new()))
    else {
        panic!("a miss")
    };
    assert_eq!((hit.written.len(), hit.outcome), (2, outcome));
    assert_eq!((second.read("out"), second.read("side")), (Some(large), Some("beside".into())));
}

#[test]
fn discovered_inputs_and_empty_places_choose_the_result() {
    let cache = tempfile::tempdir().unwrap();
    let checkout = Checkout::new(&settings(&cache));
    for text in ["one", "two"] {
        let (read, absent) = (vec![checkout.write("far/a.h", text)], vec![checkout.root.join("near/a.h")]);
        checkout.write("out", text);
        checkout.save("cc", &Outcome { read, absent, ..Outcome::default() });
    }
    checkout.write("far/a.h", "one");
    assert!(checkout.hits("cc"));
    assert_eq!(checkout.read("out").unwrap(), "one");
    checkout.write("far/a.h", "three");
    assert!(!checkout.hits("cc"));
    checkout.write("far/a.h", "two");
    checkout.write("near/a.h", "two");
    assert!(!checkout.hits("cc"));
}

#[test]
fn files_that_were_asked_for_are_handed_back_in_order() {
    let cache = tempfile::tempdir().unwrap();
    let checkout = Checkout::new(&settings(&cache));
    let needed = [vec![checkout.write("list", "a")], vec![checkout.write("a", "1")]];
    checkout.write("out", "1");
    checkout.job("cat", &needed, |job| checkout.store.save(job, &Outcome::default(), 0));
    let look = |needed| {
        checkout.job("cat", needed, |job| checkout.store.restore(job, &Now, &crate::exec::Cancel::new()))
    };
    assert_eq!(look(&[]), Lookup::Needs(vec![checkout.root.join("list")]));
    assert_eq!(look(&needed[..1]), Lookup::Needs(vec![checkout.root.join("a")]));
    assert!(matches!(look(&needed), Lookup::Hit(_)));
    let changed = [vec![checkout.write("list", "b")]];
    assert_eq!(look(&changed), Lookup::Miss);
}

#[test]
fn an_output_that_names_the_checkout_stays_in_it() {
    let cache = tempfile::tempdir().unwrap();
    let (first, second) = (Checkout::new(&settings(&cache)), Checkout::new(&settings(&cache)));
    for (command, padding) in [("small", 0), ("across two pieces", (256 << 10) - 3)] {
        first.make(command, [vec![0; padding], first.root.to_bytes()].concat());
        assert!(first.hits(command) && !second.hits(command), "{command}");
    }
}

#[test]
fn a_result_that_might_hold_the_path_is_shared_unless_it_does_or_could_hide_it() {
    let cache = tempfile::tempdir().unwrap();
    let (mut first, mut second) = (Checkout::new(&settings(&cache)), Checkout::new(&settings(&cache)));
    (first.policy.embeds_path, second.policy.embeds_path) = (true, true);
    let outputs =
        [("free", b"plain".to_vec()), ("named", first.root.to_bytes()), ("packed", b"\x1f\x8b...".to_vec())];
    for (command, bytes) in outputs {
        first.make(command, bytes);
        assert_eq!((first.hits(command), second.hits(command)), (true, command == "free"), "{command}");
    }
    first.store.finish();
    assert_eq!(
        second.job("packed", &[], |job| second.store.explain_miss(job, &Now)).kind,
        MissKind::OtherCheckout
    );
}

#[test]
fn a_miss_names_what_differs() {
    let cache = tempfile::tempdir().unwrap();
    let checkout = Checkout::new(&settings(&cache));
    let explain = |command| checkout.job(command, &[], |job| checkout.store.explain_miss(job, &Now));
    assert_eq!(explain("cc").kind, MissKind::NeverSeen);
    checkout.write("out", "1");
    checkout.save("cc", &Outcome { read: vec![checkout.write("a.h", "1")], ..Outcome::default() });
    assert_eq!(explain("cc -O2").kind, MissKind::Command);
    checkout.write("a.h", "2");
    assert_eq!(explain("cc").reason, "input a.h differs from the last stored run");
}

#[test]
fn damage_is_a_miss_and_heals() {
    let cache = tempfile::tempdir().unwrap();
    let checkout = Checkout::new(&settings(&cache));
    let large = vec![1; 300_000];
    checkout.make("cc", &large);
    let files = stored_files(&cache);
    assert_eq!(files.len(), 2);
    for file in files {
        let mut bytes = std::fs::read(&file).unwrap();
        bytes[30] ^= 1;
        std::fs::write(&file, bytes).unwrap();
        checkout.write("out", "untouched");
        assert!(!checkout.hits("cc"));
        assert_eq!(checkout.read("out").unwrap(), "untouched");
        assert_eq!(checkout.root.to_path_buf().read_dir().unwrap().count(), 1);
        checkout.make("cc", &large);
        assert!(checkout.hits("cc"));
    }
}

#[test]
fn a_directory_is_replaced_only_when_nothing_is_lost() {
    let cache = tempfile::tempdir().unwrap();
    let checkout = Checkout::new(&settings(&cache));
    for colour in ["red", "blue"] {
        let _ = std::fs::remove_dir_all(checkout.root.join("out").to_path_buf());
        checkout.write(&format!("out/sub/{colour}"), colour);
        checkout.save(colour, &Outcome::default());
    }
    assert!(checkout.hits("red"));
    assert_eq!((checkout.read("out/sub/red"), checkout.read("out/sub/blue")), (Some("red".into()), None));
    checkout.write("out/notes", "mine");
    assert!(!checkout.hits("blue"));
    checkout.job("late", &[], |job| checkout.store.save(job, &Outcome::default(), i64::MAX));
    std::fs::remove_dir_all(checkout.root.join("out").to_path_buf()).unwrap();
    assert!(!checkout.hits("late") && checkout.hits("blue"));
}

#[test]
fn modes_read_write_or_compare() {
    let cache = tempfile::tempdir().unwrap();
    let with = |mode| Checkout::new(&StoreSettings { mode, ..settings(&cache) });
    let (on, read, off, verify) = (with(Mode::On), with(Mode::Read), with(Mode::Off), with(Mode::Verify));
    read.make("a", "1");
    off.make("a", "1");
    assert!(cache.path().read_dir().unwrap().next().is_none());
    on.make("a", "1");
    assert!(read.hits("a") && !off.hits("a") && !verify.hits("a"));
    assert_eq!(verify.make("a", "1").differing, None);
    assert_eq!(verify.make("a", "2").differing, Some(vec![verify.root.join("out")]));
}

#[test]
fn an_unusable_folder_costs_one_warning() {
    let cache = tempfile::tempdir().unwrap();
    std::fs::write(cache.path().join("plain"), "").unwrap();
    for dir in [Some(cache.path().join("plain/omk")), None] {
        let checkout = Checkout::new(&StoreSettings { dir, ..StoreSettings::default() });
        checkout.make("a", "1");
        checkout.make("b", "2");
        checkout.store.finish();
        assert!(!checkout.hits("a"));
        assert_eq!(checkout.warnings.lock().len(), 1);
    }
}

fn age_all(cache: &TempDir, seconds: u64) {
    for path in stored_files(cache) {
        let file = std::fs::File::options().write(true).open(path).unwrap();
        let used: SystemTime = file.metadata().unwrap().modified().unwrap();
        file.set_modified(used - Duration::from_secs(seconds)).unwrap();
    }
}

#[test]
fn a_lifetime_is_renewed_by_use() {
    let cache = tempfile::tempdir().unwrap();
    let mut checkout = Checkout::new(&settings(&cache));
    checkout.policy.keep = Keep::Seconds(1000);
    checkout.make("used", "1");
    checkout.make("idle", "2");
    age_all(&cache, 600);
    assert!(checkout.hits("used"));
    age_all(&cache, 600);
    assert!(checkout.hits("used") && !checkout.hits("idle"));
    let (before, after) = super::collect(cache.path(), u64::MAX).unwrap();
    assert_eq!((before.results, after.results), (2, 1));
}

#[test]
fn the_least_recently_used_go_first_and_those_kept_forever_last() {
    let cache = tempfile::tempdir().unwrap();
    let mut checkout = Checkout::new(&StoreSettings { limit: 800_000, ..settings(&cache) });
    for (fill, name) in ["forever", "used", "idle", "new"].into_iter().enumerate() {
        checkout.policy.keep = if name == "forever" { Keep::Forever } else { Keep::WhileRoom };
        checkout.make(name, vec![fill as u8; 200_000]);
        age_all(&cache, 10);
    }
    assert!(checkout.hits("used"));
    checkout.store.finish();
    assert_eq!(["forever", "used", "idle", "new"].map(|name| checkout.hits(name)), [true, true, false, true]);
    assert!(super::totals(cache.path()).bytes <= 800_000);
    super::clear(cache.path()).unwrap();
    assert!(stored_files(&cache).is_empty());
}

#[test]
fn builds_and_collections_share_the_folder() {
    let cache = tempfile::tempdir().unwrap();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                let checkout = Checkout::new(&settings(&cache));
                for round in 0..40 {
                    let (name, text) = ((round % 5).to_string(), (round % 5).to_string().repeat(140_000));
                    if !checkout.hits(&name) {
                        checkout.make(&name, &text);
                    }
                    assert!(checkout.read("out") == Some(text));
                    super::collect(cache.path(), 400_000).unwrap();
                }
                assert_eq!(*checkout.warnings.lock(), [""; 0]);
            });
        }
    });
}
