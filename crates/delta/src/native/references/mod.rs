//! The references of an old program, and where their targets have moved.
//!
//! A [`program`] says which reference types to look for in which region. The [`scan`] finds them in
//! one [`stretch`] at a time, and [`shifts`] says how each target has probably moved.

pub mod dex;
pub mod program;
pub mod scan;
pub mod shifts;
pub mod stretch;
