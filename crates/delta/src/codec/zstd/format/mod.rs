//! The Zstandard format, as RFC 8878 defines it. Nothing here depends on a compressor.
//!
//! Literals are written but never decoded: whoever reads a block has its content already.

pub mod block;
pub mod frame;
pub mod fse;
pub mod huffman;
pub mod literals;
pub mod sequences;
pub mod symbols;

mod bits;
