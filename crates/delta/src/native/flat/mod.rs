//! The flat form of a file: a *layout* of all its metadata, then the *content* of all its parts.
//!
//! [`flatten`] and [`collapse`] are each other's inverse. Both keep a [`model`] that predicts
//! metadata, and the layout holds only the difference, so it is much the same in every release.

mod collapse;
mod flatten;
mod layout;
mod model;
mod times;
mod zip;

pub use collapse::collapse;
pub use flatten::flatten;
pub use layout::KNOWN_TRANSFORMS;
