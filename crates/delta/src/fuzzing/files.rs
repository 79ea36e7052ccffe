//! The parsers of releases.
//!
//! In mode `PARSE` the input is a file, and each parser is held to what it promises. The other modes
//! also diff that file with its pair's old one, in either direction, and apply the patch.

use std::io::Write;
use std::ops::Range;

use super::pairs::{self, Pair};
use super::{Input, MAX_LEN, Sink, Target, diff_options, round_trip, seed};
use crate::codec::CodecId;
use crate::codec::deflate::puff::{huff_stream, puff_stream};
use crate::codec::deflate::replay::{Replayer, analyse};
use crate::container::{
    self, Method, deflate_streams, embedded_deflate_streams, members, scan, tar,
};
use crate::executable::outline::Outline;
use crate::executable::{self, Reference};
use crate::native::open::flatten;
use crate::native::open::plan::plan;
use crate::native::parameters::Parameters;
use crate::native::rebuild::{Limits, Scatter, rebuild};
use crate::ranges::in_memory;
use crate::revision::Revision;
use crate::{Content, DiffOptions, Effort, Format};

const PARSE: u8 = 0;

/// Deflate: the input is a stream, a puff form, or a recipe and its content.
pub const DEFLATE: Target = Target { name: "deflate", body: deflate, seeds: deflate_seeds };

/// Zip, gzip, zlib, tar, ar, cpio, PNG, 7z and NSIS.
pub const CONTAINERS: Target = Target {
    name: "containers",
    body: |input| {
        let file = with_tar_checksums(input.rest);
        let input = Input { rest: &file, ..input };
        parse_containers(&input.pair().old, &file);
        diff_by_mode(&input, &[Format::Native, Format::FileByFile, Format::Puffin]);
    },
    seeds: || {
        let (archives, packed) = (pairs::archives(), pairs::packed());
        [seeds(archives, &archives[2], 3), seeds(packed, &packed[0], 1)].concat()
    },
};

/// ELF, PE, DEX, Mach-O, WebAssembly and firmware.
pub const EXECUTABLES: Target = Target {
    name: "executables",
    body: |input| {
        parse_executable(input.rest);
        diff_by_mode(&input, &[Format::Native, Format::Zucchini]);
    },
    seeds: || {
        let pairs = pairs::programs();
        let (instruction_sets, mach_o) =
            (pairs::instruction_sets(), seed(PARSE, &pairs[0], &[mach_o()]));
        [seeds(pairs, &pairs[1], 2), seeds(instruction_sets, &instruction_sets[1], 1), vec![mach_o]]
            .concat()
    },
};

/// ext2, ext3 and ext4.
pub const EXT4: Target = Target {
    name: "ext4",
    body: |input| {
        list_files(input.rest);
        diff_by_mode(&input, &[Format::Native, Format::Crau]);
    },
    seeds: || seeds(pairs::images(), &pairs::images()[0], 2),
};

/// squashfs, EROFS, and the disks that hold file systems.
pub const FILE_SYSTEMS: Target = Target {
    name: "file_systems",
    body: |input| {
        list_files(input.rest);
        parse_containers(&input.pair().old, input.rest);
        diff_by_mode(&input, &[Format::Native]);
    },
    seeds: || seeds(pairs::file_systems(), &pairs::file_systems()[4], 1),
};

fn list_files(image: &[u8]) {
    let pieces = container::files(image, Revision::NEWEST).into_iter().flat_map(|file| file.bytes);
    let mut pieces: Vec<_> = pieces.map(|piece| in_memory(&piece)).collect();
    pieces.sort_by_key(|piece| piece.start);
    assert_apart(pieces, image);
}

/// Diffing is slow, so only one pair starts out in those modes.
fn seeds(pairs: &[Pair], diffed: &Pair, formats: u8) -> Vec<Vec<u8>> {
    let parsed = pairs.iter().map(|pair| seed(PARSE, pair, &[&pair.new]));
    parsed.chain((1..=2 * formats).map(|mode| seed(mode, diffed, &[&diffed.new]))).collect()
}

fn diff_by_mode(input: &Input, formats: &[Format]) {
    let Some(mode) = input.mode.checked_sub(1) else { return };
    let (fixed, fuzzed) = (&input.pair().old[..], input.rest);
    let (old, new) = if mode % 2 == 0 { (fixed, fuzzed) } else { (fuzzed, fixed) };
    if let Some(&format) = formats.get(usize::from(mode / 2)) {
        round_trip(format, old, new);
    }
}

/// Insists that `ranges` lie in `file`, in order and apart.
fn assert_apart(ranges: impl IntoIterator<Item = Range<usize>>, file: &[u8]) {
    let edges = ranges.into_iter().flat_map(|range| [range.start, range.end]);
    assert!(edges.chain([file.len()]).is_sorted(), "ranges overlap, or leave the file");
}

/// Fixes the checksum of each block that looks like a tar header.
fn with_tar_checksums(file: &[u8]) -> Vec<u8> {
    let mut file = file.to_vec();
    for header in file.chunks_exact_mut(tar::BLOCK_LEN).filter(|it| it[257..].starts_with(b"ust")) {
        let error = tar::octal(&header[tar::CHECKSUM]) ^ tar::checksum(header);
        tar::xor_octal(&mut header[tar::CHECKSUM], error);
    }
    file
}

fn parse_containers(old: &[u8], file: &[u8]) {
    Content::of(file, file);
    assert_apart(members(file, MAX_LEN).into_iter().flatten().map(|it| it.data), file);
    let listed = deflate_streams(file, MAX_LEN).unwrap_or_default();
    listed.iter().chain(&embedded_deflate_streams(file)).for_each(|it| drop(it.bytes(file)));
    let records = scan(file, Revision::NEWEST).records;
    assert_apart(
        records.iter().flat_map(|it| [it.start..it.body.start, it.body.end..it.end]),
        file,
    );

    let options = DiffOptions { effort: Effort::Fast, ..diff_options(Format::Native) };
    let (old_tree, tree) = plan(old, file, Revision::NEWEST, &options);
    let originals = &old_tree.originals();
    let flat = flatten(&tree, originals, Parameters::new(Revision::NEWEST));
    if flat.transforms != 0 {
        let mut made = Vec::new();
        let bytes = flat.bytes.joined(0..flat.bytes.len());
        let limits = &Limits::new(flat.memory, u64::MAX, flat.work);
        let out = &mut Scatter::new(&tree.arrangement, &mut made);
        rebuild(&mut &bytes[..], flat.needs, originals, limits, out).unwrap();
        assert!(made == file, "the flat form rebuilds other bytes");
    }
}

fn parse_executable(file: &[u8]) {
    if let Some(outline) = Outline::parse(file, Revision::NEWEST) {
        outline.anchors(file);
        let ends = outline.sections.iter().map(|it| it.bytes.end as usize);
        assert!(ends.max() <= Some(outline.len) && outline.len <= file.len());
    }
    let Some(whole) = executable::parse(file) else { return };
    let mut image = file[..whole.size()].to_vec();
    let program = executable::parse(&image).expect("an executable that is cut to its size");
    assert_eq!((program.kind(), program.size()), (whole.kind(), whole.size()));
    for (index, references) in program.references(&image).into_iter().enumerate() {
        assert!(references.is_sorted_by_key(|it| it.location));
        let width = usize::from(program.types()[index].width);
        let targets = references.iter().rev().map(|it| it.target);
        for (&Reference { location, .. }, target) in references.iter().zip(targets) {
            program.blank(index, &mut image[location as usize..][..width]);
            program.write(&mut image, index, Reference { location, target });
        }
    }
}

/// A 64-bit program with one segment, which has one section.
fn mach_o() -> Vec<u8> {
    let words = |words: &[u32]| words.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>();
    let name = |name: &str| format!("{name:\0<16}").into_bytes();
    let mut image = [
        words(&[0xfeed_facf, 0x0100_000c, 0, 2, 1, 152, 0, 0, 0x19, 152]),
        name("__TEXT"),
        words(&[0, 1, 1024, 0, 0, 0, 1024, 0, 5, 5, 1, 0]),
        name("__text"),
        name("__TEXT"),
        words(&[256, 1, 512, 0, 256, 2, 0, 0, 0x8000_0400, 0, 0, 0]),
    ]
    .concat();
    image.resize(1024, 0x94);
    image
}

const STREAM: u8 = 0;
const PUFFED: u8 = 1;
const RECIPE: u8 = 2;

fn deflate(mut input: Input) {
    match input.mode {
        RECIPE => _ = replay(input.field(), input.rest, Sink::default()),
        PUFFED => huff_stream(input.rest).iter().for_each(|stream| take_apart(stream)),
        _ => take_apart(input.rest),
    }
}

fn replay<W: Write>(recipe: &[u8], plain: &[u8], out: W) -> crate::Result<W> {
    let mut replayer = Replayer::new(recipe, out)?;
    replayer.write_all(plain)?;
    replayer.finish()
}

/// Whatever can be puffed or analysed must come back bit for bit.
fn take_apart(bytes: &[u8]) {
    if let Ok(puffed) = puff_stream(bytes, MAX_LEN as usize) {
        let huffed = huff_stream(&puffed).unwrap();
        let (last, rest) = huffed.split_last().unwrap();
        assert!(bytes.starts_with(rest) && last & !bytes[rest.len()] == 0, "huffed to other bits");
    }
    let mut plain = Vec::new();
    let decoded = CodecId::DEFLATE.decode(bytes, MAX_LEN, &mut |chunk| plain.extend(chunk));
    let Ok(stream) = decoded.map(|lengths| &bytes[..lengths.stream]) else { return };
    if let Some(recipe) = analyse(stream, &plain, Effort::Fast) {
        assert!(replay(&recipe, &plain, Vec::new()).unwrap() == stream, "replayed to other bits");
    }
}

fn deflate_seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for pair in pairs::archives().iter().chain([pairs::compressors()]) {
        for record in scan(&pair.new, Revision::One)
            .records
            .into_iter()
            .filter(|it| it.method == Method::DEFLATE)
        {
            let stream = &pair.new[record.body];
            let Ok(plain) = CodecId::DEFLATE.content(stream, MAX_LEN) else { continue };
            seeds.push(seed(STREAM, pair, &[stream]));
            seeds.extend(puff_stream(stream, usize::MAX).map(|it| seed(PUFFED, pair, &[it])));
            let recipe = analyse(stream, &plain, Effort::Fast);
            seeds.extend(recipe.map(|recipe| seed(RECIPE, pair, &[recipe, plain])));
        }
    }
    seeds
}
