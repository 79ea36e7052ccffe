//! Work on the whole catalog and store. It is safe beside running servers and workers.

mod collect;
mod verify;

pub use collect::{Collected, Collection, collect};
pub use verify::{Damage, repair_command, verify};
