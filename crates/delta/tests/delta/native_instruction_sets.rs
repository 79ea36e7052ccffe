//! The instruction sets of revision 2: RISC-V, WebAssembly, and firmware with no headers.

use patchway_delta::{DiffOptions, Effort, Format, native_revision};
use patchway_fixtures::{Random, edit, instruction_sets, medley};

use crate::harness::{apply, assert_at_most, round_trip, round_trip_with};

fn pairs() -> [[Vec<u8>; 2]; 3] {
    [instruction_sets::riscv(), instruction_sets::wasm(), instruction_sets::cortex_m()]
}

fn under_revision_1(old: &[u8], new: &[u8]) -> Vec<u8> {
    let mut options = DiffOptions::new(Format::Native);
    options.revision = 1;
    round_trip_with(old, new, &options)
}

#[track_caller]
fn assert_follows_references([old, new]: [Vec<u8>; 2], ceiling: usize) {
    let (patch, plain) = (round_trip(Format::Native, &old, &new), under_revision_1(&old, &new));
    assert_at_most(&patch, ceiling);
    assert_eq!([native_revision(&patch), native_revision(&plain)], [Some(2), Some(1)]);
}

#[test]
fn riscv_references_are_followed() {
    assert_follows_references(instruction_sets::riscv(), 400);
}

#[test]
fn wasm_indices_and_pointers_are_followed() {
    assert_follows_references(instruction_sets::wasm(), 550);
}

#[test]
fn firmware_is_found_by_its_content() {
    assert_follows_references(instruction_sets::cortex_m(), 560);
}

#[test]
fn a_module_is_found_inside_another_file() {
    let embed = |module| [Random(1).bytes(1001), module, Random(2).bytes(500)].concat();
    assert_follows_references(instruction_sets::wasm().map(embed), 560);
}

#[test]
fn other_data_is_not_taken_for_firmware() {
    for old in [Random(1).bytes(200_000), medley(2, 200_000), [0xf0, 0xb5].repeat(9000)] {
        let new = edit(&old);
        assert!(round_trip(Format::Native, &old, &new) == under_revision_1(&old, &new));
    }
}

#[test]
fn damaged_programs_round_trip_at_every_effort() {
    let mut random = Random(3);
    for pair in pairs() {
        for effort in [Effort::Fast, Effort::Default, Effort::Best].repeat(4) {
            let [old, new] = pair.clone().map(|mut file| {
                for _ in 0..1 << random.below(8) {
                    let at = random.below(file.len());
                    file[at] = random.below(256) as u8;
                }
                file.truncate(file.len() - random.below(4) / 3 * random.below(file.len()));
                file
            });
            let mut options = DiffOptions::new(Format::Native);
            options.effort = effort;
            round_trip_with(&old, &new, &options);
        }
    }
}

#[test]
fn a_damaged_patch_never_makes_other_bytes() {
    for [old, new] in pairs() {
        let patch = round_trip(Format::Native, &old, &new);
        for at in 0..patch.len() {
            let mut damaged = patch.clone();
            damaged[at] ^= 1 << (at % 8);
            assert!(apply(&old, &damaged).ok().is_none_or(|made| made == new));
        }
    }
}
