//! The delta of one window, which `docs/native-delta.md` describes: a script, its corrections and
//! its literals, each in [`streams`] of its own.

#[cfg(feature = "generate")]
mod costs;
mod decode;
#[cfg(feature = "generate")]
mod encode;
pub mod streams;
#[cfg(all(test, feature = "generate"))]
mod tests;

pub use self::decode::decode;
#[cfg(feature = "generate")]
pub use self::encode::encode;
pub use self::streams::sections;
