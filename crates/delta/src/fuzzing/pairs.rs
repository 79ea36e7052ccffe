//! The old files that patches are applied to, and the new ones from which seeds are made.

use std::sync::LazyLock;

use patchway_fixtures::{digests, instruction_sets, small};

use crate::ApplyOptions;

pub struct Pair {
    pub number: u8,
    pub old: Vec<u8>,
    pub new: Vec<u8>,
    /// The golden patch between them, if there is one.
    pub golden: Option<&'static [u8]>,
}

macro_rules! golden {
    ($name:literal) => {
        golden(
            include_bytes!(concat!("../../tests/golden/", $name, ".base")),
            include_bytes!(concat!("../../tests/golden/", $name, ".patch")),
        )
    };
}

/// A wheel, an APK and an asar archive.
const DIGEST_PAIRS: usize = 3;

/// Kept inputs name a pair by its number, so a new one goes last.
pub static PAIRS: LazyLock<Vec<Pair>> = LazyLock::new(|| {
    let plain = |(old, new)| pair(old, new);
    let mut pairs = Vec::from(small::archives().map(plain));
    pairs.push(golden!("containers"));
    pairs.extend(small::images().map(plain));
    pairs.extend([golden!("windows"), golden!("signed")]);
    pairs.extend(patchway_fixtures::programs::releases().into_iter().map(|it| pair(it.2, it.3)));
    pairs.push(golden!("compressors"));
    pairs.extend(small::packed().map(plain));
    pairs.extend(small::file_systems().into_iter().map(plain));
    let instruction_sets =
        [instruction_sets::riscv(), instruction_sets::wasm(), instruction_sets::cortex_m()];
    pairs.extend(instruction_sets.map(|[old, new]| pair(old, new)));
    pairs.extend(
        digests::ARCHIVES[..DIGEST_PAIRS].iter().map(|it| plain(digests::releases(it.1, 4, 2))),
    );
    pairs.into_iter().zip(0..).map(|(pair, number)| Pair { number, ..pair }).collect()
});

pub fn archives() -> &'static [Pair] {
    &PAIRS[..11]
}

pub fn images() -> &'static [Pair] {
    &PAIRS[11..13]
}

pub fn programs() -> &'static [Pair] {
    &PAIRS[14..26]
}

/// Long streams from every compressor that can be replayed.
pub fn compressors() -> &'static Pair {
    &PAIRS[26]
}

/// cpio, PNG, 7z and NSIS.
pub fn packed() -> &'static [Pair] {
    &PAIRS[27..31]
}

/// squashfs and EROFS, and then disks.
pub fn file_systems() -> &'static [Pair] {
    &PAIRS[31..40]
}

/// RISC-V, WebAssembly and firmware.
pub fn instruction_sets() -> &'static [Pair] {
    &PAIRS[40..43]
}

/// All but the larger programs.
pub fn small() -> &'static [Pair] {
    &PAIRS[..16]
}

fn pair(old: Vec<u8>, new: Vec<u8>) -> Pair {
    Pair { number: 0, old, new, golden: None }
}

fn golden(base: &[u8], patch: &'static [u8]) -> Pair {
    let (mut old, mut new, options) = (Vec::new(), Vec::new(), ApplyOptions::default());
    crate::apply(b"", base, &mut old, &options).unwrap();
    crate::apply(&old, patch, &mut new, &options).unwrap();
    Pair { golden: Some(patch), ..pair(old, new) }
}
