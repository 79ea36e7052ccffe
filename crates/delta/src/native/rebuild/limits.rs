//! What rebuilding may take.

use std::cell::Cell;

use crate::Result;
use crate::error::{check_limit, ensure};
use crate::native::parameters::Allowance;

pub struct Limits {
    pub memory: Allowance,
    /// The content of all replayed streams, and the most that it may come to.
    content: Cell<u64>,
    max_content: u64,
    /// What is left of the nanoseconds that the patch states.
    work: Cell<u64>,
}

impl Limits {
    pub fn new(memory: u64, max_content: u64, work: u64) -> Self {
        Self { memory: Allowance::new(memory), content: 0.into(), max_content, work: work.into() }
    }

    /// Counts `len` bytes of content, before they are replayed at the cost of `work`.
    pub fn replay(&self, len: usize, work: u64) -> Result<()> {
        self.content.set(self.content.get().saturating_add(len as u64));
        check_limit("the new file's expansion", self.content.get(), self.max_content)?;
        ensure!(work <= self.work.get(), "it needs more work than its header states");
        self.work.set(self.work.get() - work);
        Ok(())
    }
}
