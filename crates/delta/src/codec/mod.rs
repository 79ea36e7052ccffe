//! Codecs.

pub mod deflate;
