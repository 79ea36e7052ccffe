//! The real program, driven as a user drives it.
#![cfg(unix)]

mod access;
mod channels;
mod folders;
mod full_disk;
mod images;
mod limits;
mod lists;
mod offline;
mod online;
mod proxies;
mod root;
mod sandbox;
mod server;
#[path = "../common/shell.rs"]
mod shell;
mod signing;
mod tls;
mod values;
