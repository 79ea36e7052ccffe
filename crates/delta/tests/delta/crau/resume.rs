//! Updates that are interrupted.

use std::io;

use patchway_delta::crau::{Disk, Image};

use super::*;

/// A disk that fails after some writes, and then forgets all that was not synced.
#[derive(Default)]
struct Fragile {
    cached: Vec<u8>,
    durable: Vec<u8>,
    writes_left: usize,
    written: usize,
}

impl Image for Fragile {
    fn size(&self) -> io::Result<u64> {
        self.cached.size()
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.cached.read_at(at, buffer)
    }
}

impl Disk for Fragile {
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        if self.writes_left == 0 {
            self.cached = self.durable.clone();
            return Err(io::Error::other("power cut"));
        }
        self.writes_left -= 1;
        self.written += bytes.len();
        self.cached.write_at(at, bytes)
    }

    fn set_len(&mut self, len: u64) -> io::Result<()> {
        Disk::set_len(&mut self.cached, len)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.durable = self.cached.clone();
        Ok(())
    }
}

fn run(old: &[u8], mut payload: &[u8], disk: &mut dyn Disk, journal: &mut Vec<u8>) -> Result<()> {
    apply_ab(&old, &mut payload, disk, journal, &ApplyOptions::default())
}

#[test]
fn a_power_cut_at_any_write_repeats_only_the_operation_that_it_cut() {
    let (old, new) = images();
    let payload = payload(&old, &new);
    let blocks = |it: &Operation| it.dst_extents.iter().map(Extent::num_blocks).sum::<u64>();
    let longest = operations(&payload).iter().map(blocks).max().unwrap() as usize * BLOCK;
    for writes_left in 0.. {
        let (mut disk, mut journal) = (Fragile { writes_left, ..Fragile::default() }, Vec::new());
        if run(&old, &payload, &mut disk, &mut journal).is_ok() {
            assert!(writes_left >= 3);
            break;
        }
        disk.writes_left = usize::MAX;
        run(&old, &payload, &mut disk, &mut journal).unwrap();
        assert!(disk.durable == new && journal.is_empty());
        assert!(disk.written < new.len() + longest);
    }
}

/// The disk and the journal after a full payload of `new` stopped in its last operation.
fn interrupted(new: &[u8]) -> (Vec<u8>, Vec<u8>, Vec<u8>) {
    let (payload, mut disk, mut journal) = (payload(b"", new), Vec::new(), Vec::new());
    assert_fails(run(b"", &payload[..payload.len() - 1], &mut disk, &mut journal), "truncated");
    assert!(!journal.is_empty());
    (payload, disk, journal)
}

#[test]
fn a_journal_counts_only_for_its_own_payload_and_disk() {
    let new = [images().1, vec![0; 3 << 20]].concat();
    let (full, disk, journal) = interrupted(&new);
    let other = images().0;
    for (payload, mut disk, expected) in [
        (&full, disk.clone(), &new),
        (&full, Vec::new(), &new),
        (&payload(b"", &other), disk.clone(), &other),
    ] {
        run(b"", payload, &mut disk, &mut journal.clone()).unwrap();
        assert!(disk == *expected);
    }

    let (mut disk, mut journal) = (disk, journal);
    disk[0] ^= 1;
    assert_fails(run(b"", &full, &mut disk, &mut journal), "apply it again");
    run(b"", &full, &mut disk, &mut journal).unwrap();
    assert!(disk == new);
}
