use patchway_fixtures::Random;
use patchway_fixtures::programs::{elf, pe};

use super::{FIRST_DISPLACEMENT, POINTER, RELOCATION};
use crate::bytes::Fields;
use crate::executable::{Disassembler, Reference, parse};

fn programs() -> impl Iterator<Item = (&'static str, Vec<u8>)> {
    elf::releases().into_iter().chain(pe::releases()).map(|(name, _, old, _)| (name, old))
}

fn program(wanted: &str) -> Vec<u8> {
    programs().find(|(name, _)| *name == wanted).unwrap().1
}

fn all_references(disassembler: &dyn Disassembler, image: &[u8]) -> Vec<(usize, Reference)> {
    let lists = disassembler.references(image).into_iter().enumerate();
    lists.flat_map(|(index, list)| list.into_iter().map(move |found| (index, found))).collect()
}

fn body(disassembler: &dyn Disassembler, index: usize, of: Reference) -> std::ops::Range<usize> {
    of.location as usize..of.location as usize + usize::from(disassembler.types()[index].width)
}

#[test]
fn references_are_those_that_chromium_finds() {
    // From `zucchini -read -dump`: each type's count, and a CRC of all locations and targets.
    let expected: [(&[usize], u32); 7] = [
        (&[505, 505, 1928], 0xED78_DB6C),
        (&[221, 221, 2202], 0x0E47_74E2),
        (&[509, 509, 1991, 0, 0, 0, 0], 0xD02F_CFD9),
        (&[494, 494, 0, 607, 191, 255, 807], 0x8DA3_1E13),
        (&[464, 464, 275, 596, 1099], 0x25A3_08F2),
        (&[505, 505, 1928], 0xADB9_DB4C),
        (&[221, 221, 2202], 0xE6F5_C99B),
    ];
    for ((name, image), (counts, crc)) in programs().zip(expected) {
        let disassembler = parse(&image).unwrap();
        assert_eq!(disassembler.size(), image.len(), "{name}");
        let lists = disassembler.references(&image);
        assert_eq!(lists.iter().map(Vec::len).collect::<Vec<_>>(), counts, "{name}");
        let offsets = lists.iter().flatten().flat_map(|found| [found.location, found.target]);
        let bytes: Vec<u8> = offsets.flat_map(u32::to_le_bytes).collect();
        assert_eq!(crc32fast::hash(&bytes), crc, "{name}");
    }
}

#[test]
fn writing_restores_what_blanking_clears() {
    for (name, image) in programs() {
        let disassembler = &*parse(&image).unwrap();
        let references = all_references(disassembler, &image);
        let mut copy = image.clone();
        for &(index, reference) in &references {
            disassembler.blank(index, &mut copy[body(disassembler, index, reference)]);
        }
        assert!(copy != image, "{name}");
        for &(index, reference) in &references {
            disassembler.write(&mut copy, index, reference);
        }
        assert!(copy == image, "{name}");
    }
}

#[test]
fn a_written_target_is_read_back_and_blanks_the_same() {
    for (name, image) in programs() {
        let disassembler = &*parse(&image).unwrap();
        for (index, list) in disassembler.references(&image).iter().enumerate() {
            for found in list.iter().skip(1).step_by(40) {
                // Both targets are near enough for every encoding, and aligned for it.
                let near = if index < FIRST_DISPLACEMENT { found.target } else { found.location };
                let reference = Reference { target: near & !3 ^ 4, ..*found };
                let (mut before, mut after) = (image.clone(), image.clone());
                disassembler.write(&mut after, index, reference);
                let found = &disassembler.references(&after)[index];
                assert!(found.contains(&reference), "{name}, type {index}: {reference:?}");
                for copy in [&mut before, &mut after] {
                    disassembler.blank(index, &mut copy[body(disassembler, index, reference)]);
                }
                assert!(before == after, "{name}, type {index}: {reference:?}");
            }
        }
    }
}

#[test]
fn targets_that_cannot_be_encoded_change_nothing() {
    let (thumb8, arm24) = (FIRST_DISPLACEMENT + 1, FIRST_DISPLACEMENT);
    // Too far, misaligned, in another page, and nowhere.
    for (name, index, shift) in [
        ("elf-thumb2", thumb8, 1000),
        ("elf-arm32", arm24, 1),
        ("pe-x86", RELOCATION, 5000),
        ("pe-x64", POINTER, 1 << 30),
    ] {
        let image = program(name);
        let disassembler = parse(&image).unwrap();
        let first = disassembler.references(&image)[index][0];
        let mut copy = image.clone();
        disassembler.write(&mut copy, index, Reference { target: first.target + shift, ..first });
        assert!(copy == image, "{name}");
    }
}

#[test]
fn zeroed_variables_of_a_pe_file_lie_past_its_end() {
    let image = program("pe-x86");
    let pointers = &parse(&image).unwrap().references(&image)[POINTER];
    assert!(pointers.iter().any(|pointer| pointer.target as usize > image.len()));
}

#[test]
fn trailing_bytes_are_left_out_and_missing_ones_are_fatal() {
    for (name, image) in programs() {
        let longer = [&image[..], b"a signature"].concat();
        assert_eq!(parse(&longer).unwrap().size(), image.len(), "{name}");
        assert!(parse(&image[..image.len() - 1]).is_none(), "{name}");
    }
}

/// Go's linker makes such files.
#[test]
fn an_elf_file_whose_size_leaves_out_its_section_names_is_rejected() {
    let mut image = program("elf-x86");
    let (len, last_header) = (image.len(), image.len() - 40);
    let [at, names_len] = [16, 20].map(|field| image.u32_at(last_header + field).unwrap() as usize);
    image.extend_from_within(at..at + names_len);
    image[last_header + 16..][..4].copy_from_slice(&(len as u32).to_le_bytes());
    assert!(parse(&image).is_none());
}

#[test]
fn a_pile_of_code_sections_is_rejected_rather_than_scanned_many_times() {
    let mut image = program("elf-x86");
    let text_header = image.len() - 5 * 40;
    for _ in 0..100 {
        image.extend_from_within(text_header..text_header + 40);
    }
    assert!(parse(&image).is_some());
    image[48] += 100;
    assert!(parse(&image).is_none());
}

#[test]
fn damaged_headers_give_sorted_bodies_within_bounds() {
    let random = &mut Random(1);
    for (name, intact) in programs() {
        let mut accepted = 0;
        for _ in 0..500 {
            let mut image = intact.clone();
            for _ in 0..1 + random.below(4) {
                // The headers and the relocations lie at the two ends.
                let depth = random.below(450);
                let at = [depth, image.len() - 1 - depth][random.below(2)];
                image[at] = [0, 0xFF, image[at] ^ 1 << random.below(8)][random.below(3)];
            }
            let Some(disassembler) = parse(&image) else { continue };
            accepted += 1;
            let references = all_references(&*disassembler, &image);
            assert!(references.is_sorted_by_key(|(index, of)| (*index, of.location)), "{name}");
            for &(index, reference) in &references {
                assert!(body(&*disassembler, index, reference).end <= disassembler.size());
            }
            for index in 0..=disassembler.types().len() {
                let mut offset =
                    || [random.below(image.len() + 9) as u32, u32::MAX][random.below(2)];
                let reference = Reference { location: offset(), target: offset() };
                disassembler.write(&mut image, index, reference);
            }
        }
        assert!((50..500).contains(&accepted), "{name}: {accepted}");
    }
}
