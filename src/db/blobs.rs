//! The part of `.omakedb` that the interpreter sees: byte strings under keys.

/// What a byte string is, and so who can read it.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Hash,
    PartialOrd,
    Ord,
    rkyv::Archive,
    rkyv::Serialize,
    rkyv::Deserialize,
)]
pub enum BlobKind {
    /// Parsed build files.
    Trees,
    /// The results of `static.` and `.STATIC` sections.
    Statics,
    /// What has been found out about compilers.
    Tools,
    /// The times with which the outputs of Ninja generators were last found current.
    Generators,
    /// When each of the other Ninja edges last ran.
    EdgeTimes,
    /// Where the project was.
    Root,
    /// The names that rules' bodies turned out to look up.
    Names,
}

/// Nothing is ever removed, so a key should name a place (a file, a section in it) and the value should say for
/// which content it holds. A key must not contain the project's own path: use `PathId::portable`.
pub trait BlobCache: Send + Sync {
    /// The bytes have passed a checksum, but may come from another version of omk.
    fn get(&self, kind: BlobKind, key: &[u8]) -> Option<Vec<u8>>;
    fn put(&self, kind: BlobKind, key: &[u8], value: Vec<u8>);
}
