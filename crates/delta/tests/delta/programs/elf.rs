//! ELF shared libraries.

use super::Release;
use super::machine::{self, Machine, PAGE, Program, TEXT_ADDRESS, ZEROED_LEN};

pub fn releases() -> Vec<Release> {
    // With the numbers of each machine and of its relative relocation.
    let libraries = [
        ("elf-x86", b"Ex86", Machine::X86, 3, 8),
        ("elf-x64", b"Ex64", Machine::X64, 62, 8),
        ("elf-arm32", b"EA32", Machine::Arm, 40, 23),
        ("elf-thumb2", b"EA32", Machine::Thumb, 40, 23),
        ("elf-arm64", b"EA64", Machine::Arm64, 183, 1027),
    ];
    Vec::from(libraries.map(|(name, exe_type, machine, number, relocation)| {
        let [old, new] = machine::releases(machine, 0)
            .map(|program| file(&program, machine, number, relocation));
        (name, *exe_type, old, new)
    }))
}

/// Each section lies at the offset that is its address, and the relocations come last.
fn file(program: &Program, machine: Machine, number: u16, relocation: usize) -> Vec<u8> {
    let width = machine.word_len();
    let words = |values: &[usize]| values.iter().flat_map(|&value| machine.word(value)).collect();
    // 64-bit machines repeat the pointer's value in its relocation.
    let (table_kind, entry_words) = if width == 8 { (4, 3) } else { (9, 2) };
    let entry = |&(address, value)| words(&[address, relocation, value][..entry_words]);
    let table: Vec<u8> = program.pointers.iter().flat_map(entry).collect();
    let table_address = program.zeroed_address() + ZEROED_LEN;

    let mut image = vec![0; TEXT_ADDRESS];
    image.extend(&program.text);
    image.resize(program.data_address, 0);
    image.extend(&program.data);
    image.resize(table_address, 0);
    image.extend(&table);
    let names_at = image.len();
    let names = b"\0.text\0.data\0.bss\0.reloc\0.shstrtab\0\0\0\0\0\0";
    image.extend(names);

    let headers_at = image.len();
    let sections = [
        (0, 0, 0, 0, 0, 0),
        (1, 1, 6, TEXT_ADDRESS, program.text.len(), 0),
        (7, 1, 3, program.data_address, program.data.len(), 0),
        (13, 8, 3, program.zeroed_address(), ZEROED_LEN, 0),
        (18, table_kind, 2, table_address, table.len(), entry_words * width),
        (25, 3, 0, names_at, names.len(), 0),
    ];
    for (name, kind, flags, offset, len, entry_len) in sections {
        let address = if flags == 0 { 0 } else { offset };
        image.extend([name, kind].map(u32::to_le_bytes).as_flattened());
        image.extend::<Vec<u8>>(words(&[flags, address, offset, len]));
        image.extend([0; 8]);
        image.extend(words(&[1, entry_len]));
    }

    // One segment loads everything. The classes differ in where it keeps its flags.
    let (header_len, segment_len, section_len) = (40 + 3 * width, 8 + 6 * width, 16 + 6 * width);
    let segment = match width {
        8 => [[1, 0, 0, 0, 7, 0, 0, 0].to_vec(), words(&[0, 0, 0, names_at, names_at, PAGE])]
            .concat(),
        _ => words(&[1, 0, 0, 0, names_at, names_at, 7, PAGE]),
    };
    let counts = [header_len, segment_len, 1, section_len, sections.len(), sections.len() - 1];
    let header = [
        &[0x7F, b'E', b'L', b'F', width as u8 / 4, 1, 1][..],
        &[0; 9],
        [3, number, 1, 0].map(u16::to_le_bytes).as_flattened(),
        &words(&[TEXT_ADDRESS, header_len, headers_at]),
        &[0; 4],
        counts.map(|count| (count as u16).to_le_bytes()).as_flattened(),
        &segment,
    ]
    .concat();
    image[..header.len()].copy_from_slice(&header);
    image
}
