//! CrAU major version 1: one image, changed in place, through any interruption.

use std::cell::Cell;
use std::io;

use patchway_delta::crau::{Disk, Image, Journal, apply_in_place};
use patchway_delta::{ApplyOptions, Format, Result};
use patchway_fixtures::{Random, prose};
use proptest::prelude::*;

use crate::harness::{assert_at_most, assert_fails, round_trip};

const BLOCK: usize = 4096;
/// What a disk writes whole or not at all.
const SECTOR: usize = 512;

/// How many more changes succeed before the power fails.
struct Power(Cell<usize>);

impl Power {
    fn draw(&self) -> io::Result<()> {
        let left = self.0.get().checked_sub(1).ok_or_else(|| io::Error::other("power cut"))?;
        self.0.set(left);
        Ok(())
    }
}

/// A disk whose writes are safe only once they are synced.
struct Drive<'a> {
    power: &'a Power,
    cached: Vec<u8>,
    durable: Vec<u8>,
    /// The offsets and bytes written since the last sync.
    unsynced: Vec<(usize, Vec<u8>)>,
    longest: usize,
}

impl<'a> Drive<'a> {
    fn new(power: &'a Power, image: &[u8]) -> Self {
        Self { power, cached: image.into(), durable: image.into(), unsynced: vec![], longest: 0 }
    }

    /// Keeps any of the unsynced sectors, tears some, and may lose a change of length.
    fn lose_power(&mut self, random: &mut Random) {
        if random.below(2) == 0 {
            self.durable.resize(self.cached.len(), 0);
        }
        for (at, bytes) in self.unsynced.drain(..) {
            let place = self.durable.get_mut(at..).unwrap_or_default();
            for (place, sector) in place.chunks_mut(SECTOR).zip(bytes.chunks(SECTOR)) {
                let len = place.len().min(sector.len());
                match random.below(8) {
                    0 => place[..len].fill(0xee),
                    1..4 => place[..len].copy_from_slice(&sector[..len]),
                    _ => {}
                }
            }
        }
        self.cached.clone_from(&self.durable);
    }
}

impl Image for Drive<'_> {
    fn size(&self) -> io::Result<u64> {
        self.cached.size()
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.cached.read_at(at, buffer)
    }
}

impl Disk for Drive<'_> {
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        let power = self.power.draw();
        let bytes = if power.is_ok() { bytes } else { &bytes[..bytes.len() / 2] };
        self.unsynced.push((at as usize, bytes.into()));
        self.cached.write_at(at, bytes)?;
        self.longest = self.longest.max(self.cached.len());
        power
    }

    fn set_len(&mut self, len: u64) -> io::Result<()> {
        self.power.draw()?;
        Disk::set_len(&mut self.cached, len)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.power.draw()?;
        self.durable.resize(self.cached.len(), 0);
        for (at, bytes) in self.unsynced.drain(..) {
            let range = at.min(self.cached.len())..self.cached.len().min(at + bytes.len());
            self.durable[range.clone()].copy_from_slice(&self.cached[range]);
        }
        Ok(())
    }
}

/// A journal whose record, when the power fails, is the old one or the new one.
struct Notes<'a>(&'a Power, Vec<u8>);

impl Journal for Notes<'_> {
    fn load(&mut self) -> io::Result<Vec<u8>> {
        self.1.load()
    }

    fn store(&mut self, record: &[u8]) -> io::Result<()> {
        self.0.draw()?;
        self.1.store(record)?;
        self.0.draw()
    }
}

fn run(image: &mut dyn Disk, mut payload: &[u8], journal: &mut dyn Journal) -> Result<()> {
    apply_in_place(image, &mut payload, journal, &ApplyOptions::default())
}

fn payload(old: &[u8], new: &[u8]) -> Vec<u8> {
    round_trip(Format::CrauInPlace, old, new)
}

/// `blocks` blocks that differ from each other, and that are quick to compress.
fn image(seed: u64, blocks: usize) -> Vec<u8> {
    let mut random = Random(seed | 1);
    (0..blocks).flat_map(|_| [random.bytes(256), vec![0; BLOCK - 256]].concat()).collect()
}

/// The runs of `run` blocks of `image` in a random order. `edits` in four have every block changed.
fn shuffled(image: &[u8], run: usize, edits: usize, random: &mut Random) -> Vec<u8> {
    let mut runs: Vec<_> = image.chunks(run * BLOCK).map(<[u8]>::to_vec).collect();
    for at in 0..runs.len() {
        runs.swap(at, random.below(at + 1));
    }
    for run in runs.iter_mut().filter(|_| random.below(4) < edits) {
        run.iter_mut().step_by(BLOCK).for_each(|byte| *byte ^= 1);
    }
    runs.concat()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        rng_seed: proptest::test_runner::RngSeed::Fixed(6),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    })]

    #[test]
    fn dense_cycles_end_at_the_exact_image_however_often_the_power_fails(
        seed: u64,
        blocks in 1100..2600usize,
        run_len in prop::sample::select(vec![1, 3, 20, 70]),
        edits in 0..3usize,
        free in prop::sample::select(vec![0, 0, 2, 600]),
        growth in prop::sample::select(vec![0, 0, 0, -40_000, 100, 40_000isize]),
    ) {
        let mut random = Random(seed | 1);
        let (mut old, free) = (image(seed, blocks), vec![0; free * BLOCK]);
        let mut new = shuffled(&old, run_len, edits, &mut random);
        old.extend(&free);
        new.extend(&free);
        new.resize(new.len().strict_add_signed(growth), 7);
        let payload = payload(&old, &new);

        let power = Power(Cell::new(usize::MAX));
        run(&mut Drive::new(&power, &old), &payload, &mut Notes(&power, vec![])).unwrap();
        let changes = usize::MAX - power.0.get();

        let (mut drive, mut notes) = (Drive::new(&power, &old), Notes(&power, vec![]));
        for _ in 0..8 {
            let reach = [8, changes / 3 + 1][random.below(2)];
            power.0.set(random.below(reach));
            let Err(error) = run(&mut drive, &payload, &mut notes) else { break };
            prop_assert_eq!(error.to_string(), "power cut");
            // Otherwise only the process was killed.
            if random.below(3) > 0 {
                drive.lose_power(&mut random);
            }
        }
        power.0.set(usize::MAX);
        run(&mut drive, &payload, &mut notes).unwrap();
        prop_assert!(drive.durable == new && notes.1.is_empty());
        prop_assert!(drive.longest <= old.len().max(new.len()));
    }
}

#[test]
fn the_power_may_fail_at_every_single_change() {
    let text = prose(1, 60 * BLOCK + 99);
    let edited = [b"shifted", &text[..40 * BLOCK]].concat();
    for (old, new) in [(&text, &edited), (&edited, &text)] {
        let payload = payload(old, new);
        for changes in 0.. {
            let power = Power(Cell::new(changes));
            let (mut drive, mut notes) = (Drive::new(&power, old), Notes(&power, vec![]));
            let was_cut = run(&mut drive, &payload, &mut notes).is_err();
            drive.lose_power(&mut Random(changes as u64 + 1));
            power.0.set(usize::MAX);
            run(&mut drive, &payload, &mut notes).unwrap();
            assert!(drive.durable == *new, "after {changes} changes");
            if !was_cut {
                break;
            }
        }
    }
}

#[test]
fn cycles_cost_no_data_with_free_space_and_a_part_of_it_without() {
    let old = image(2, 2048);
    let new = shuffled(&old, 16, 0, &mut Random(3));
    assert_at_most(&payload(&old, &new), 2048 * 256 / 3);
    let [old, new] = [old, new].map(|image| [image, vec![0; 1024 * BLOCK]].concat());
    assert_at_most(&payload(&old, &new), 5000);
}

#[test]
fn an_unchanged_image_takes_no_operation() {
    let image = image(4, 600);
    assert_at_most(&payload(&image, &image), 110);
}

/// The old and the new image, their payload, and the image and journal of an apply cut short.
fn half_applied() -> [Vec<u8>; 5] {
    let old = image(5, 1500);
    let new = [&old[..50 * BLOCK], &shuffled(&old[50 * BLOCK..], 50, 4, &mut Random(7))].concat();
    let payload = payload(&old, &new);
    let (mut half, mut journal) = (old.clone(), Vec::new());
    assert_fails(run(&mut half, &payload[..payload.len() - 1], &mut journal), "truncated");
    assert!(half != old && half != new);
    [old, new, payload, half, journal]
}

#[test]
fn a_journal_serves_only_its_own_payload_and_image() {
    let [old, new, own, half, journal] = half_applied();
    let refuses = |image: &[u8], payload: &[u8], journal: &[u8]| {
        let (mut disk, mut notes) = (image.to_vec(), journal.to_vec());
        assert_fails(run(&mut disk, payload, &mut notes), "wrong old file");
        assert!(disk == image && notes == journal);
    };
    refuses(&half, &payload(&old, &new[..new.len() - 1]), &journal);
    refuses(&half, &own, &[]);
    refuses(&image(9, 1500), &own, &journal);
    let mut damaged = journal.clone();
    damaged[71] ^= 1;
    refuses(&half, &own, &damaged);

    for mut image in [half, old, new.clone()] {
        run(&mut image, &own, &mut journal.clone()).unwrap();
        assert!(image == new);
    }
}

#[test]
fn a_longer_file_is_not_cut_down_to_the_image() {
    let old = prose(6, 3 * BLOCK);
    let mut longer = [&old[..], b"more"].concat();
    assert_fails(run(&mut longer, &payload(&old, &old[9..]), &mut vec![]), "bytes instead of");
    assert!(longer.ends_with(b"more"));
}
