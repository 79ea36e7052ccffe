use patchway_fixtures::programs::dex::{mix, releases};

use super::*;

const TYPE_DESCRIPTOR: usize = 0;
const CODE_TO_STRING: usize = 5;
const BRANCH_8: usize = 34;

fn sample() -> (Vec<u8>, Dex) {
    let (.., image) = releases().pop().unwrap();
    let dex = Dex(Sections::parse(&image).unwrap());
    (image, dex)
}

fn with(image: &[u8], at: usize, bytes: &[u8]) -> Vec<u8> {
    let mut changed = image.to_vec();
    changed[at..at + bytes.len()].copy_from_slice(bytes);
    changed
}

fn body(type_index: usize, reference: Reference) -> std::ops::Range<usize> {
    let at = reference.location as usize;
    at..at + usize::from(TYPES[type_index].width)
}

#[test]
fn finds_every_type_that_a_version_has() {
    let absent: [&[usize]; 4] = [&[15, 18, 21, 24, 25, 41], &[15, 18, 21, 24, 25, 41], &[25], &[]];
    for ((name, _, old, new), absent) in releases().into_iter().zip(absent) {
        for image in [old, new] {
            let lists = parse(&image).unwrap().references(&image);
            let empty: Vec<_> = (0..lists.len()).filter(|&index| lists[index].is_empty()).collect();
            assert_eq!(empty, absent, "{name}");
            assert!(is_regular(&image), "{name}");
        }
    }
}

#[test]
fn finds_the_references_that_stock_zucchini_lists() {
    let (image, dex) = sample();
    let found = dex.references(&image).concat();
    let words = found.iter().flat_map(|found| [found.location, found.target]);
    let bytes: Vec<u8> = words.flat_map(u32::to_le_bytes).collect();
    // The count and CRC of the pairs from `zucchini -read -dump`.
    assert_eq!((found.len(), crc32fast::hash(&bytes)), (6009, 0x9ae9_95be));
}

#[test]
fn writing_restores_blanked_bodies() {
    let (image, dex) = sample();
    for (index, list) in dex.references(&image).into_iter().enumerate() {
        let mut copy = image.clone();
        list.iter().for_each(|&found| dex.blank(index, &mut copy[body(index, found)]));
        assert!(copy != image, "type {index}");
        assert!(parse(&copy).is_some(), "type {index}");
        list.iter().for_each(|&found| dex.write(&mut copy, index, found));
        assert!(copy == image, "type {index}");
    }
}

#[test]
fn a_written_target_is_read_back() {
    let (mut image, dex) = sample();
    let mut lists = dex.references(&image);
    for (index, list) in lists.iter_mut().enumerate() {
        let targets: Vec<_> = list.iter().rev().map(|found| found.target).collect();
        for (found, other) in list.iter_mut().zip(targets) {
            found.target = match TYPES[index].site {
                // Moving a payload would change where the code ends.
                Site::Code(_) if image[found.location as usize - 2] == 0x26 => found.target,
                _ if matches!(TYPES[index].pool, Pool::Code) => found.target - 20,
                _ => other,
            };
            dex.write(&mut image, index, *found);
        }
    }
    assert!(dex.references(&image) == lists);
}

#[test]
fn what_cannot_be_encoded_changes_nothing() {
    let (image, dex) = sample();
    let lists = dex.references(&image);
    let (string, branch) = (lists[CODE_TO_STRING][0], lists[BRANCH_8][0]);
    let mut copy = image.clone();
    for (index, location, target) in [
        (CODE_TO_STRING, string.location, 0),
        (CODE_TO_STRING, string.location, dex.0.table(Structure::TypeId).offset),
        (CODE_TO_STRING, image.len() as u32 - 1, string.target),
        (CODE_TO_STRING, u32::MAX, string.target),
        (BRANCH_8, branch.location, branch.location + 254),
        (BRANCH_8, branch.location, branch.location - 260),
        (TYPES.len(), string.location, string.target),
    ] {
        dex.write(&mut copy, index, Reference { location, target });
        assert!(copy == image, "type {index} from {location} to {target}");
    }
}

#[test]
fn a_bad_index_ends_a_table_but_is_skipped_in_code() {
    let (image, dex) = sample();
    let lists = dex.references(&image);

    let bad = with(&image, lists[TYPE_DESCRIPTOR][3].location as usize, &[0xff; 2]);
    assert_eq!(dex.references(&bad)[TYPE_DESCRIPTOR], lists[TYPE_DESCRIPTOR][..3]);
    assert!(!is_regular(&bad));

    let bad = with(&image, lists[CODE_TO_STRING][0].location as usize, &[0xff; 2]);
    assert_eq!(dex.references(&bad)[CODE_TO_STRING], lists[CODE_TO_STRING][1..]);
    assert!(is_regular(&bad));
}

#[test]
fn the_header_gives_the_size() {
    let (image, _) = sample();
    assert_eq!(parse(&[&image[..], b"more"].concat()).unwrap().size(), image.len());
    assert!((0..image.len()).all(|length| parse(&image[..length]).is_none()));
}

#[test]
fn other_versions_and_broken_maps_are_refused() {
    let (image, _) = sample();
    let map = image.u32_at(0x34).unwrap() as usize;
    let entry = |code| (map + 4..).step_by(12).find(|&at| image.u16_at(at) == Some(code)).unwrap();
    for (what, at, bytes) in [
        ("version 36", 4, &b"036"[..]),
        ("version 40", 4, b"040"),
        ("a map inside the header", 0x34, &[8, 0, 0, 0]),
        ("a section listed twice", entry(2), &[1]),
        ("a table longer than the file", entry(1) + 4, &[0xff; 4]),
        ("no code", entry(0x2001) + 4, &[0; 4]),
    ] {
        assert!(parse(&with(&image, at, bytes)).is_none(), "{what}");
    }
}

#[test]
fn damaged_files_give_ordered_references_within_bounds() {
    let (image, _) = sample();
    let mut accepted = 0;
    for seed in 0..2000 {
        let mut damaged = image.clone();
        for change in 0..=seed % 8 {
            // Half of the changes go to the map, which ends the file.
            let reach = if mix(seed, change).is_multiple_of(2) { 250 } else { image.len() };
            damaged[image.len() - 1 - mix(seed, change + 8) % reach] = mix(seed, change + 16) as u8;
        }
        let Some(dex) = parse(&damaged) else { continue };
        accepted += 1;
        for (index, list) in dex.references(&damaged).into_iter().enumerate() {
            assert!(list.is_sorted_by(|a, b| a.location < b.location), "seed {seed}");
            for found in list {
                assert!(body(index, found).end <= dex.size(), "seed {seed}");
                let target = found.target ^ (1 << (mix(seed, found.location as usize) % 32));
                dex.write(&mut damaged, index, Reference { target, ..found });
            }
        }
    }
    assert!((200..1800).contains(&accepted), "{accepted} were accepted");
}
