//! Compresses independent blocks on several threads, and hands the results over in order.

use std::collections::VecDeque;
use std::sync::LazyLock;
use std::thread::{self, JoinHandle};

use crate::Result;

/// Jobs run side by side while they fit in this. Trades a device's memory for its time.
const SHARED_MEMORY: u64 = 320 << 20;
pub const MAX_JOBS: u64 = 8;

/// Twice the cores, so that they have work while the oldest job is waited for.
static USEFUL_JOBS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, |cores| 2 * cores.get()));

/// How many jobs of `job_memory` bytes may be under way, whatever the device.
fn most_jobs(job_memory: u64) -> u64 {
    (SHARED_MEMORY / job_memory.max(1)).clamp(1, MAX_JOBS)
}

/// The most memory that a [`Queue`] of at most `count` jobs takes. The input that the caller is
/// gathering for the next job is not counted.
pub fn memory(job_memory: u64, count: u64) -> u64 {
    job_memory.saturating_mul(most_jobs(job_memory).min(count))
}

/// Results in the order in which they were asked for.
pub struct Queue<T> {
    entries: VecDeque<Entry<T>>,
    jobs: usize,
}

enum Entry<T> {
    Ready(T),
    Running(JoinHandle<Result<T>>),
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { entries: VecDeque::new(), jobs: 0 }
    }
}

impl<T: Send + 'static> Queue<T> {
    /// Starts `job`, first passing results to `take` until there is room for it. No job of this
    /// queue so far takes more than `job_memory` bytes, with its input and its result.
    pub fn start(
        &mut self,
        job_memory: u64,
        job: impl FnOnce() -> Result<T> + Send + 'static,
        take: &mut dyn FnMut(T) -> Result<()>,
    ) -> Result<()> {
        while self.jobs >= USEFUL_JOBS.min(most_jobs(job_memory) as usize) {
            self.pass_on(take)?;
        }
        self.entries.push_back(Entry::Running(thread::Builder::new().spawn(job)?));
        self.jobs += 1;
        Ok(())
    }

    /// Adds a result that is known already. It waits in memory while any job is before it.
    pub fn add(&mut self, result: T, take: &mut dyn FnMut(T) -> Result<()>) -> Result<()> {
        self.entries.push_back(Entry::Ready(result));
        if self.jobs == 0 { self.drain(take) } else { Ok(()) }
    }

    /// Whether every result has been passed on.
    pub fn is_idle(&self) -> bool {
        self.entries.is_empty()
    }

    /// Waits for every result.
    pub fn drain(&mut self, take: &mut dyn FnMut(T) -> Result<()>) -> Result<()> {
        while !self.is_idle() {
            self.pass_on(take)?;
        }
        Ok(())
    }

    fn pass_on(&mut self, take: &mut dyn FnMut(T) -> Result<()>) -> Result<()> {
        match self.entries.pop_front() {
            Some(Entry::Ready(result)) => take(result),
            Some(Entry::Running(job)) => {
                self.jobs -= 1;
                take(job.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
            }
            None => Ok(()),
        }
    }
}

/// No thread outlives a failed replay.
impl<T> Drop for Queue<T> {
    fn drop(&mut self) {
        for entry in self.entries.drain(..) {
            if let Entry::Running(job) = entry {
                drop(job.join());
            }
        }
    }
}
