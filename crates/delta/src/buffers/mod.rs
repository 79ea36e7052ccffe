//! Holding and passing on bytes that are too many to copy.

pub mod pieces;
pub mod pipe;
pub mod prefetch;
pub mod source;
pub mod tap;
