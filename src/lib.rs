//! Patchway's server, worker and command line.
//!
//! `cli` turns arguments into `settings` and starts a `node`: one process's handles on the
//! `catalog` (all SQL), the `store` (all blobs) and the `metrics`. On a node, `api` translates HTTP
//! into calls on the `service`, which does what the pure `planner` decides, while each `worker`
//! takes jobs from the catalog and runs them in a child process.

mod api;
mod by_name;
mod catalog;
pub mod cli;
mod console;
mod import;
mod labels;
mod memo;
mod metrics;
mod node;
mod owner_only;
mod planner;
mod service;
mod settings;
mod store;
pub mod token_file;
mod upkeep;
mod worker;
