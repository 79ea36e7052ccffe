//! A server of its own for each test, and the means to talk to it.

mod app;
mod backend;
pub mod faults;
pub mod fixtures;
mod http;
mod nginx;
mod process;

use std::time::{Duration, Instant};

pub use app::{TestApp, command, listening};
pub use backend::{Backend, POSTGRES, PREFIX, S3, variable};
pub use http::{Reply, request};
pub use nginx::Nginx;
pub use process::{Process, is_running, signal};

/// Far longer than anything takes on a loaded machine. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Polls until `probe` finds something.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The formats of a plan's options, in order.
pub fn formats(plan: &patchway_client::wire::Plan) -> Vec<&str> {
    plan.options.iter().map(|option| option.format.as_str()).collect()
}
