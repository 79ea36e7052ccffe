//! Folders on a disk: packing one as a release, and turning one into another release.
//!
//! [`Client::update`](crate::Client::update) and [`Client::publish`](crate::Client::publish) take a
//! folder as they take a file. This module has what needs no server: [`pack`], [`apply`], and
//! [`switch`] for an update that was [only downloaded](crate::UpdateOptions::download_only).
//!
//! ```no_run
//! // First thing in `main`, before any other file of the folder is opened:
//! if patchway_client::folder::switch("/opt/notes".as_ref())?.is_some() {
//!     // The folder is the new release now. Start that.
//! }
//! # Ok::<(), patchway_client::Error>(())
//! ```

// The `record` says what the folder had, and a `survey` what it has. New content gathers in the
// `stock`. `changes` compares, `staging` turns that into `steps`, and a `stand_in` makes them atomic,
// with a `ledger` to tell what the user did meanwhile. Every access goes through a `tree`, which follows no link.
mod changes;
mod cursor;
mod displace;
mod installation;
mod ledger;
mod names;
mod offline;
mod pack;
mod patching;
mod place;
mod record;
mod staging;
mod stand_in;
mod steps;
mod stock;
mod survey;
mod system;
mod tree;

use std::path::PathBuf;

pub(crate) use self::changes::Changes;
pub(crate) use self::installation::Installation;
pub use self::names::warnings;
pub use self::offline::{Settings, apply, switch};
pub(crate) use self::pack::identify;
pub use self::pack::{Exclude, pack, pack_to_temporary_file};
pub(crate) use self::place::Place;
use crate::Warning;
pub use patchway_delta::folder::{Entry, File, Kind, Manifest};

/// What an update did to a folder.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Changed {
    /// How many files, links and folders it made or replaced.
    pub written: usize,
    /// How many of the old release's it removed.
    pub removed: usize,
    /// Those of the written ones that the two releases share, but were missing or damaged.
    pub repaired: Vec<PathBuf>,
    /// Nothing has been changed yet: the above waits for [`switch`].
    pub is_waiting: bool,
    /// The user's files that were moved aside, and what replaced files could not keep.
    pub warnings: Vec<Warning>,
}
