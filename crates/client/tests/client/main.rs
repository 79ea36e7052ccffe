//! The client against a scripted server on loopback.

mod cancel;
mod fleet;
mod mock;
mod network;
mod publish;
mod replacing;
mod trust;
mod update;
