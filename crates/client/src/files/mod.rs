//! Reading and writing large files safely: map an input, hash a stream, replace a file atomically.

mod atomic;
mod hashing;
mod mapped;

pub use atomic::AtomicFile;
pub use hashing::HashingWriter;
pub use mapped::MappedFile;
