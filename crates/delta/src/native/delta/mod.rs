//! The delta at the heart of a native patch; `docs/native-delta.md` specifies it.
//!
//! - The [`script`] lists approximate matches, and the [`program`]s that lie in both files.
//! - The [`mends`] turn each match's old bytes into its new ones. In a program, most differences
//!   are [`field`]s that hold an address, and the matches say where that address [`moves`].
//! - The [`literals`] fill the gaps between the matches, with the old file as their context.

mod arm;
mod decode;
mod dex;
#[cfg(feature = "generate")]
mod encode;
mod field;
pub mod layout;
mod literals;
mod mends;
mod moves;
mod odds;
mod program;
#[cfg(feature = "generate")]
mod realign;
mod scan;
pub mod script;
mod signature;
#[cfg(feature = "generate")]
mod survey;
#[cfg(all(test, feature = "generate"))]
mod tests;
mod text;
#[cfg(feature = "generate")]
mod trial;
mod walk;

pub use self::decode::decode;
#[cfg(feature = "generate")]
pub use self::encode::encode;
pub use self::layout::sections;
