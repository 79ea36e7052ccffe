//! The real program, driven as a user drives it.
#![cfg(unix)]

mod images;
mod offline;
mod online;
mod sandbox;
