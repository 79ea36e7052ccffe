//! What every instruction set must uphold, whatever the bytes.

use patchway_fixtures::Random;

use super::{InstructionSet, Registers, Site};
use crate::bytes::word_at;

/// Noise in which half the bytes are opcodes of one set or another.
fn hostile_code(seed: u64) -> Vec<u8> {
    const OPCODES: &[u8] = b"\x00\x00\x02\x03\x0b\x10\x13\x17\x23\x28\x41\x42\x6f\x94\xe8\xeb\xf0";
    let mut random = Random(seed);
    let mut byte = || match random.below(2) {
        0 => OPCODES[random.below(OPCODES.len())],
        _ => random.below(256) as u8,
    };
    (0..1 << 16).map(|_| byte()).collect()
}

#[test]
fn rewritten_calls_can_be_restored() {
    for (&set, address) in InstructionSet::ALL.iter().flat_map(|it| [(it, 0), (it, u32::MAX - 6)]) {
        let code = hostile_code(address.into());
        let mut copy = code.clone();
        set.rewrite_calls(&mut copy, address, u32::wrapping_add);
        assert_eq!(copy != code, set.has_calls(), "{set:?}");
        set.rewrite_calls(&mut copy, address, |origin, target| target.wrapping_sub(origin));
        assert!(copy == code, "{set:?}");
    }
}

#[test]
fn the_quick_ways_pass_no_reference() {
    let code = &hostile_code(1);
    for &set in InstructionSet::ALL {
        let (mut registers, mut next) = (Registers::default(), 0);
        for at in 0..code.len() {
            let site = Site { code, at, word: word_at(code, at), address: at as u32, moved: 6 };
            if next < at {
                next = set.search(code, at..code.len()).unwrap_or(at);
            }
            let is_passed = at < next || !set.may_refer(site);
            assert!(!(set.reference(site, &mut registers).is_some() && is_passed), "{set:?}");
        }
    }
}
