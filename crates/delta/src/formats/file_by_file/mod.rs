//! File-by-File v1, as archive-patcher reads and writes it.
//!
//! Both archives are turned into *blobs* by inflating some of their deflate streams in place. The
//! patch names those streams and holds one bsdiff delta between the blobs; the applier recompresses
//! the new blob's streams with zlib as the delta's output goes by.

mod apply;
mod explain;
mod format;
#[cfg(feature = "generate")]
mod generate;
#[cfg(feature = "generate")]
mod plan;

pub use apply::apply;
pub use explain::explain;
pub use format::MAGIC;
#[cfg(feature = "generate")]
pub use generate::generate;
