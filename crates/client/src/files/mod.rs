//! Reading and writing large files safely: map an input, hash a stream, replace a file atomically
//! and with all that it had.

mod atomic;
mod hashing;
mod inherit;
mod lock;
mod mapped;
mod obstacle;
mod paths;
mod private_folder;
mod small;
mod sparse;
mod unnamed;

pub use atomic::AtomicFile;
pub(crate) use atomic::replace;
pub use hashing::HashingWriter;
pub(crate) use hashing::{hash_file, hash_start};
pub(crate) use inherit::Attributes;
pub use inherit::Warning;
pub(crate) use lock::{Lock, lock};
pub use mapped::MappedFile;
pub(crate) use obstacle::{check_folder, check_not_planted, check_replaceable};
pub(crate) use paths::{TEMPORARY_PREFIX, hidden_beside, resolve, sync_folder_of};
pub(crate) use private_folder::PrivateFolder;
pub(crate) use small::{read_if_there, write_by_draft};
pub(crate) use sparse::{Holes, Writer};

/// Whether a write failed for want of room: on the disk, in a quota, or under a limit on file size.
pub fn is_disk_full(error: &std::io::Error) -> bool {
    use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}
