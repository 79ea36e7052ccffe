//! Predicts the matches that zstd chooses, strategy by strategy. Every hash, limit and tie-break
//! here is part of the native format, and so is frozen.
//!
//! A parser never learns what the frame really has, except for the repeat offsets at the start of
//! each span. So a misprediction costs a correction, and cannot derail it.

mod chains;
mod double_fast;
mod fast;
mod lazy;
mod lazy_tree;
mod matches;
mod optimal;
mod prices;
mod rows;
mod search;
mod tree;

use self::lazy::Lazy;
use super::format::symbols::{REPEAT_CODES, Repeats};
use super::levels::{Parameters, Strategy};
use super::window::View;

/// zstd does not parse a shorter span.
pub const MIN_SPAN_LEN: usize = 7;

/// A match that a frame is expected to have. Those of a span are in order, and do not overlap.
#[derive(Clone, Copy)]
pub struct Guess {
    pub start: u32,
    pub len: u32,
    pub distance: u32,
    /// The offset value if that is a repeat code, or else zero.
    pub repeat_code: u32,
}

impl Guess {
    #[inline]
    pub fn new(start: usize, len: usize, distance: u32, offset_value: u32) -> Self {
        let repeat_code = if offset_value <= REPEAT_CODES { offset_value } else { 0 };
        Self { start: start as u32, len: len as u32, distance, repeat_code }
    }

    #[inline]
    pub fn end(self) -> usize {
        (self.start + self.len) as usize
    }
}

pub trait Parser {
    /// Indexes the overlap of a job, which is all that `view` has.
    fn load(&mut self, view: View);

    /// Adds the matches of a span to `guesses`.
    fn parse(&mut self, view: View, repeats: Repeats, guesses: &mut Vec<Guess>);

    /// Follows the window, whose positions have fallen `by` so much.
    fn slide(&mut self, by: usize);
}

pub fn new(parameters: &Parameters) -> Box<dyn Parser> {
    match parameters.strategy {
        Strategy::Fast => Box::new(fast::Fast::new(parameters)),
        Strategy::DoubleFast => Box::new(double_fast::DoubleFast::new(parameters)),
        _ if parameters.uses_rows() => match parameters.search_log {
            ..=4 => Box::new(Lazy::<rows::Rows<16>>::new(parameters)),
            5 => Box::new(Lazy::<rows::Rows<32>>::new(parameters)),
            _ => Box::new(Lazy::<rows::Rows<64>>::new(parameters)),
        },
        Strategy::Greedy | Strategy::Lazy | Strategy::Lazy2 => {
            Box::new(Lazy::<chains::Chains>::new(parameters))
        }
        Strategy::BtLazy2 => Box::new(Lazy::<lazy_tree::LazyTree>::new(parameters)),
        _ => Box::new(optimal::Optimal::new(parameters)),
    }
}

/// The most bytes that the tables of a parser take.
pub fn memory(parameters: &Parameters) -> u64 {
    let (heads, links) = (4 << parameters.hash_log, 4 << parameters.chain_log);
    match parameters.strategy {
        Strategy::Fast => heads,
        // Each entry has a tag, and each row a cursor.
        _ if parameters.uses_rows() => heads + heads / 4 + heads / 64,
        Strategy::BtOpt | Strategy::BtUltra | Strategy::BtUltra2 => heads + links + optimal::MEMORY,
        _ => heads + links,
    }
}

/// About how many nanoseconds a byte takes to parse and code.
pub fn nanos_per_byte(parameters: &Parameters) -> u64 {
    let depth = u64::from(parameters.search_log.min(7));
    let nanos = match parameters.strategy {
        Strategy::Fast => 4,
        Strategy::DoubleFast => 6,
        Strategy::Greedy => 13,
        Strategy::Lazy => 5 * depth,
        Strategy::Lazy2 => 2 * depth * depth,
        Strategy::BtLazy2 => 24 * depth,
        Strategy::BtOpt => 30 * depth,
        Strategy::BtUltra | Strategy::BtUltra2 => 50 * depth,
    };
    // The trees of a small frame are shallow, and stay in the cache.
    let is_small_tree = parameters.strategy >= Strategy::BtLazy2 && parameters.window_log <= 14;
    if is_small_tree { nanos / 3 } else { nanos }
}
