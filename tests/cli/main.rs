//! The real program, driven as a user drives it.
#![cfg(unix)]

mod access;
mod channels;
mod images;
mod lists;
mod offline;
mod online;
mod sandbox;
mod server;
mod signing;
