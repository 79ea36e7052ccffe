//! Deflate streams (RFC 1951): inflating them, and making the very same bytes again.

mod inflate;
pub mod zlib;

#[cfg(feature = "generate")]
pub use inflate::measure;
pub use inflate::{InflateError, inflate};
