//! Windows libraries. Their zeroed variables have no bytes in the file, so pointers to them dangle.

use super::Release;
use super::machine::{self, Machine, PAGE, Program, TEXT_ADDRESS, ZEROED_LEN};

const BASE: usize = 0x1000_0000;
const FILE_ALIGNMENT: usize = 0x200;

pub fn releases() -> Vec<Release> {
    let libraries = [("pe-x86", b"Px86", Machine::X86), ("pe-x64", b"Px64", Machine::X64)];
    Vec::from(libraries.map(|(name, exe_type, machine)| {
        let [old, new] = machine::releases(machine, BASE).map(|program| file(&program, machine));
        (name, *exe_type, old, new)
    }))
}

fn fields<const N: usize>(values: [usize; N]) -> Vec<u8> {
    values.iter().flat_map(|&value| (value as u32).to_le_bytes()).collect()
}

/// One block for each page that has pointers, padded to whole words.
fn relocation_table(program: &Program, relocation: usize) -> Vec<u8> {
    let mut table = Vec::new();
    for pointers in program.pointers.chunk_by(|a, b| a.0 / PAGE == b.0 / PAGE) {
        let entry = |&(address, _): &(usize, _)| (relocation * PAGE + address % PAGE) as u16;
        let mut entries: Vec<u8> = pointers.iter().map(entry).flat_map(u16::to_le_bytes).collect();
        entries.resize(entries.len().next_multiple_of(4), 0);
        table.extend(fields([pointers[0].0 / PAGE * PAGE, 8 + entries.len()]));
        table.extend(entries);
    }
    table
}

fn file(program: &Program, machine: Machine) -> Vec<u8> {
    let (number, magic, directories, relocation) = match machine {
        Machine::X64 => (0x8664, 0x20B, 112, 10),
        _ => (0x14C, 0x10B, 96, 3),
    };
    let table = relocation_table(program, relocation);
    let table_address = (program.zeroed_address() + ZEROED_LEN).next_multiple_of(PAGE);
    let sections = [
        (b".text\0\0\0", TEXT_ADDRESS, &program.text, 0, 0x6000_0020),
        (b".data\0\0\0", program.data_address, &program.data, ZEROED_LEN, 0xC000_0040),
        (b".reloc\0\0", table_address, &table, 0, 0x4200_0040),
    ];

    let mut image = vec![0; 2 * FILE_ALIGNMENT];
    let mut headers = Vec::new();
    for (name, address, bytes, zeroed_len, flags) in sections {
        headers.extend(name);
        headers.extend(fields([bytes.len() + zeroed_len, address, bytes.len(), image.len()]));
        headers.extend(fields([0, 0, 0, flags]));
        image.extend(bytes);
        image.resize(image.len().next_multiple_of(FILE_ALIGNMENT), 0);
    }
    // The file ends where its last section does.
    image.truncate(image.len() - table.len().next_multiple_of(FILE_ALIGNMENT) + table.len());

    let (signature, optional, optional_len) = (64, 88, directories + 16 * 8);
    let memory_size = (table_address + table.len()).next_multiple_of(PAGE);
    let mut put = |at: usize, bytes: &[u8]| image[at..][..bytes.len()].copy_from_slice(bytes);
    put(0, b"MZ");
    put(60, &fields([signature]));
    put(signature, b"PE\0\0");
    put(
        signature + 4,
        &fields([sections.len() << 16 | number, 0, 0, 0, 0x2002 << 16 | optional_len]),
    );
    put(optional, &fields([magic]));
    put(optional + 32 - machine.word_len(), &machine.word(BASE));
    put(optional + 32, &fields([PAGE, FILE_ALIGNMENT]));
    put(optional + 56, &fields([memory_size, 2 * FILE_ALIGNMENT]));
    put(optional + directories - 4, &fields([16]));
    put(optional + directories + 5 * 8, &fields([table_address, table.len()]));
    put(optional + optional_len, &headers);
    image
}
