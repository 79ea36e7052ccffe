//! Makes a deflate stream again from its content and a recipe, whoever wrote it.
//!
//! A recipe names a compressor's settings, then corrects each decision that our model of that
//! compressor guesses wrong. [`analyse`] and [`Replayer`] drive the same `predictor`, which asks
//! the `matcher` for tokens, `split` for the ends of blocks and `header` for their tables.
//!
//! The method is preflate's: predict the compressor's tokens and tables from the content, and store
//! only the mispredictions. Here it covers several families of compressor.
//!
//! A *guess* is one prediction, and the *truth* is what the stream really has. A *span* is the
//! content between two flushes, and the *horizon* is the end of the span or of the content.
//!
//! Every guess is part of the format, so a change to one needs a new family number. This code is
//! normative; `docs/native-deflate.md` describes it.

#[cfg(feature = "generate")]
mod analyse;
mod chains;
mod config;
mod corrections;
mod header;
mod matcher;
mod predictor;
mod replayer;
mod rules;
mod settings;
mod split;
#[cfg(feature = "generate")]
mod survey;
#[cfg(test)]
mod tests;
mod trees;
mod view;

#[cfg(feature = "generate")]
pub use self::analyse::analyse;
pub use self::replayer::Replayer;

/// The most memory that a [`Replayer`] takes, in bytes.
pub const MEMORY: u64 = 8 << 20;
