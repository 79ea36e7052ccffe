//! Codes what a frame really has, given what was predicted.
//!
//! Each model is written once, against [`Coder`]: the analysis passes in the truth, the replay
//! passes in nothing, and both go on with what comes back.

mod blocks;
mod sequences;

pub use self::blocks::BlockModel;
#[cfg(feature = "generate")]
pub use self::blocks::halvings;
pub use self::sequences::SequenceModel;
use crate::coding::{Coder, Counter, Learner};

/// How many correct predictions a flag has seen when it is new. Trades the cost of the first miss
/// for that of a small frame without any.
const PRIMING: usize = 6;

/// A flag that is expected to be clear.
#[derive(Clone, Copy)]
struct Unlikely(Counter);

impl Default for Unlikely {
    fn default() -> Self {
        let mut counter = Counter::default();
        (0..PRIMING).for_each(|_| _ = counter.code(&mut Learner, false));
        Self(counter)
    }
}

impl Unlikely {
    #[inline]
    fn code(&mut self, coder: &mut impl Coder, is_set: bool) -> bool {
        self.0.code(coder, is_set)
    }
}
