//! Native patches that devices may hold. They must apply for good, so none is ever written again.
//!
//! In `tests/golden`, `NAME.base` makes an old file from nothing and `NAME.patch` makes a new one
//! from that. Each carries the SHA-256 of its result, which `apply` checks.
//!
//! `codecs`, `digests`, `firmware`, `folders`, `instruction-sets` and `tables` are of revision 2, and
//! may be written again until that is released. `codecs` redoes a stream of each codec, so it also
//! fails if an upgrade changes what a linked compressor writes.

use std::fs;

use crate::harness::apply;

const NAMES: &str = "addresses choices codecs compressors containers digests ext4 families firmware \
                     folders instruction-sets programs signed tables windows xz zstd";

#[test]
fn every_golden_patch_still_applies() {
    for name in NAMES.split(' ') {
        let read = |extension| {
            fs::read(format!("{}/tests/golden/{name}.{extension}", env!("CARGO_MANIFEST_DIR")))
                .unwrap()
        };
        let old = apply(b"", &read("base")).unwrap_or_else(|error| panic!("{name}.base: {error}"));
        let new =
            apply(&old, &read("patch")).unwrap_or_else(|error| panic!("{name}.patch: {error}"));
        assert!(old != new, "{name}");
    }
}
