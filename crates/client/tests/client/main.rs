//! The client against a scripted server on loopback.

mod mock;
mod publish;
mod update;
