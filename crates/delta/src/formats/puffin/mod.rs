//! Puffin (`PUF1`): a delta between two files whose deflate blocks have been puffed.
//!
//! A file's *puff stream* is the file with chosen runs of blocks in their puff form. The bytes
//! between two runs stay, except that one shared with a run keeps only its own bits, moved to the
//! low end. No compressor runs on the client, and any compressor may have written the files.

mod apply;
mod explain;
pub mod format;
#[cfg(feature = "generate")]
mod generate;

pub use apply::apply;
pub use explain::explain;
pub use format::{MAGIC, format_of};
#[cfg(feature = "generate")]
pub use generate::{generate, generate_for_blocks};
