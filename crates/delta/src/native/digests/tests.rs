//! Lists that no generator writes.

use std::io::Write;
use std::ops::Range;

use patchway_fixtures::Random;

use super::Filler;
use super::list::{self, Digest};
use super::notation::Notation;
use crate::Result;
use crate::buffers::tap::tap;
use crate::native::parameters::{Allowance, Parameters};
use crate::revision::Revision;

const LEN: usize = 3000;

fn read(list: &[u8], flat_len: u64, memory: u64) -> Result<(Vec<Digest>, list::Demand)> {
    list::read(list, flat_len, Parameters::new(Revision::Two), &Allowance::new(memory))
}

/// Writes `flat` in pieces of any length, and checks that no more waits than the list demands.
fn fill(list: &[u8], flat: &[u8], random: &mut Random) -> Result<Vec<u8>> {
    let (digests, demand) = read(list, flat.len() as u64, 1 << 20)?;
    let (mut out, passed, mut at) = (Vec::new(), std::cell::Cell::new(0), 0);
    let mut counted = tap(&mut out, |bytes| {
        passed.set(passed.get() + bytes.len());
        Ok(())
    });
    let mut filler = Filler::new(&mut counted, &digests, demand)?;
    while at < flat.len() {
        let end = flat.len().min(at + 1 + random.below(90));
        filler.write_all(&flat[std::mem::replace(&mut at, end)..end])?;
        assert!((at - passed.get()) as u64 <= demand.held);
    }
    drop(filler);
    drop(counted);
    Ok(out)
}

fn any_digest(random: &mut Random) -> Digest {
    let (start, target) = (random.below(LEN - 300) as u64, random.below(LEN - 140) as u64);
    let number = random.below(12) + 16 * random.below(2) * random.below(60);
    let source = Some(start..start + 1 + random.below(300) as u64);
    Digest { source, target, notation: Notation::numbered(number as u64).unwrap() }
}

#[test]
fn streaming_gives_what_deriving_each_digest_in_turn_gives() {
    let mut random = Random(1);
    for _ in 0..300 {
        let flat = random.bytes(LEN);
        let (mut expected, mut digests, mut is_used) = (flat.clone(), Vec::new(), [false; LEN]);
        for _ in 0..12 {
            let digest = any_digest(&mut random);
            let source = crate::ranges::in_memory(digest.source.as_ref().unwrap());
            let mut hasher = digest.notation.algorithm.hasher();
            hasher.update(&expected[source.clone()]);
            let text = digest.notation.text(&hasher.finalize());
            let target = digest.target as usize..digest.target as usize + text.len();
            is_used[source].fill(true);
            if !is_used[target.clone()].contains(&true) {
                is_used[target.clone()].fill(true);
                expected[target].copy_from_slice(&text);
                digests.push(digest);
            }
        }
        assert!(fill(&list::write(&digests), &flat, &mut random).unwrap() == expected);
    }
}

#[test]
fn overlapping_texts_and_sources_keep_the_length() {
    let mut random = Random(2);
    for _ in 0..300 {
        let mut digests = Vec::from_iter((0..20).map(|_| any_digest(&mut random)));
        digests.iter_mut().step_by(3).for_each(|digest| digest.source = None);
        let filled = fill(&list::write(&digests), &[0; LEN], &mut random);
        assert!(filled.ok().is_none_or(|it| it.len() == LEN));
    }
}

#[test]
fn a_list_that_asks_too_much_is_refused() {
    let refusal = |source: Range<u64>, target, count, memory| {
        let notation = Notation::numbered(1).unwrap();
        let digests = (0..count).map(|_| Digest { source: Some(source.clone()), target, notation });
        read(&list::write(&Vec::from_iter(digests)), 1 << 30, memory).err().unwrap().to_string()
    };
    assert!(refusal(0..1 << 31, 0, 1, u64::MAX).contains("outside"));
    assert!(refusal(0..9, u64::MAX - 9, 1, u64::MAX).contains("outside"));
    assert!(refusal(0..999, 999, 5, u64::MAX).contains("too much"));
    assert!(refusal(99..1 << 25, 0, 1, u64::MAX).contains("too much"));
    assert!(refusal(99..1 << 20, 0, 1, 1 << 19).contains("more memory"));
}
