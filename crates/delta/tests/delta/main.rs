//! The crate through its public interface.

mod awkward;
mod bsdiff;
mod containers;
mod content;
mod crau;
mod crau_in_place;
mod explain;
mod file_by_file;
mod fixtures;
mod golden;
mod harness;
mod images;
mod native;
mod native_images;
mod outside;
mod programs;
mod properties;
mod puffin;
mod zucchini;
