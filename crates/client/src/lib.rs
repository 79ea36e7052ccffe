//! The client side of Patchway.
//!
//! [`wire`] holds the types that client and server exchange, and [`files`] the ways in which both
//! read and write large files.

pub mod files;
pub mod wire;
