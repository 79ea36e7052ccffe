//! Deflate streams (RFC 1951): taking them apart, and making the very same bits again.
//!
//! - [`inflate`] gives a stream's content, and [`zlib`] recompresses it if stock zlib wrote it.
//! - [`block`] stops half way, at tokens and tables, which works for any compressor. [`puff`] lays
//!   those out as bytes.
//! - [`replay`] goes all the way for any compressor, by predicting its choices.

#[cfg(all(test, feature = "generate"))]
mod benchmarks;
pub mod bits;
pub mod block;
mod huffman;
mod inflate;
pub mod puff;
pub mod replay;
pub mod table;
pub mod token;
pub mod zlib;

pub use inflate::{InflateError, inflate, measure};

/// What is wrong with a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);
