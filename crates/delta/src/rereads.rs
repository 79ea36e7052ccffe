//! Keeps the work of applying a patch in proportion to its files.
//!
//! A few bytes of a patch can have the applier parse or hash much of the old file, and write almost
//! nothing for it. Appliers refuse a patch that does so over and over, and generators write none.

use crate::Result;
use crate::error::ensure;

/// Chromium pairs at most this many executables, each of which could be the whole old file.
const MAX_TIMES: u64 = 256;

/// Counts the old bytes that the parts of one patch read as a whole.
pub struct Rereads {
    old_len: u64,
    read: u64,
}

impl Rereads {
    pub fn new(old_len: u64) -> Self {
        Self { old_len, read: 0 }
    }

    /// Counts a part that reads `len` old bytes after `written` new ones, unless that is too much.
    pub fn count(&mut self, len: u64, written: u64) -> Result<()> {
        let read = self.read.saturating_add(len);
        ensure!(
            read / MAX_TIMES <= self.old_len.saturating_add(written),
            "it reads the old file over {MAX_TIMES} times"
        );
        self.read = read;
        Ok(())
    }
}
