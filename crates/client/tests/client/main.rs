//! The client against a scripted server on loopback.

mod fleet;
mod mock;
mod network;
mod publish;
mod trust;
mod update;
