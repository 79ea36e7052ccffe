//! Reading and writing large files safely: map an input, hash a stream, replace a file atomically.

mod atomic;
mod hashing;
mod mapped;
mod unnamed;

pub use atomic::AtomicFile;
pub(crate) use atomic::{hidden_beside, replace, resolve, sync_folder_of};
pub use hashing::HashingWriter;
pub(crate) use hashing::hash_file;
pub use mapped::MappedFile;

/// Whether a write failed for want of room: on the disk, in a quota, or under a limit on file size.
pub fn is_disk_full(error: &std::io::Error) -> bool {
    use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}
