//! The crate through its public interface.

mod awkward;
mod bsdiff;
mod cancel;
mod content;
mod crau;
mod crau_in_place;
mod explain;
mod file_by_file;
mod folders;
mod golden;
mod harness;
mod native;
mod native_code;
mod native_codecs;
mod native_digests;
mod native_file_systems;
mod native_images;
mod native_instruction_sets;
mod options;
mod outside;
mod packers;
mod properties;
mod puffin;
mod zucchini;
