use patchway_fixtures::{Random, edit, programs, prose};
use sha2::{Digest, Sha256};

use super::streams::Streams;
use super::{decode, encode, sections};
use crate::buffers::pieces::Pieces;
use crate::coding::{Encoder, Number};
use crate::matches::Match;
use crate::native::matching::script::Script;
use crate::native::parameters::{Frame, Parameters};
use crate::native::references::program::{Image, Program};
use crate::revision::Revision;
use crate::{DiffOptions, Effort, Error, Format, Result};

fn frame(old_len: usize, new_len: usize) -> Frame {
    Frame { parameters: Parameters::new(Revision::One), old_len, new_len, max_memory: 64 << 20 }
}

/// `bytes` in pieces of `len`.
fn pieces(bytes: &[u8], len: usize) -> Pieces<'_> {
    let mut pieces = Pieces::default();
    bytes.chunks(len).for_each(|piece| pieces.push(piece));
    pieces
}

fn decoded(old: &Pieces, delta: &[u8], len: usize) -> Result<Vec<u8>> {
    let mut new = Vec::new();
    decode(old, delta, frame(old.len(), len), &mut new).map(|()| new)
}

#[track_caller]
fn round_trip(old: &Pieces, new: &[u8], effort: Effort) -> Vec<u8> {
    let options = DiffOptions { effort, ..DiffOptions::new(Format::Bsdiff) };
    let delta = encode(old, new, &[], Parameters::new(Revision::One), &options).unwrap().bytes;
    assert!(decoded(old, &delta, new.len()).unwrap() == new);
    assert_eq!(sections(&delta).unwrap().iter().map(|it| it.1).sum::<u64>(), delta.len() as u64);
    delta
}

#[test]
fn every_program_is_read_and_costs_less_than_with_bsdiff() {
    for (name, _, old, new) in programs::releases() {
        let mut bsdiff = Vec::new();
        crate::diff(&old, &new, &mut bsdiff, &DiffOptions::new(Format::Bsdiff)).unwrap();
        let len = round_trip(&pieces(&old, usize::MAX), &new, Effort::Default).len();
        assert!(
            len <= 1900 && len * 3 < bsdiff.len() * 2,
            "{name}: {len} against {}",
            bsdiff.len()
        );
    }
}

#[test]
fn programs_round_trip_in_any_pieces_at_any_effort() {
    for (_, _, old, new) in programs::releases() {
        let [old, new] = [old, new].map(|program| [&prose(1, 777), &program[..], b"tail"].concat());
        for (&effort, piece_len) in Effort::ALL.iter().zip([5, 1001, 30_000]) {
            round_trip(&pieces(&old, piece_len), &new, effort);
        }
    }
}

#[test]
fn malformed_programs_round_trip() {
    let mut random = Random(1);
    for (_, _, mut old, mut new) in programs::releases() {
        for _ in 0..4 {
            for file in [&mut old, &mut new] {
                // Section headers lie at one end or the other.
                let at = (file.len() + random.below(1400) - 700) % file.len();
                file[at] = [0, 0xff, random.below(256) as u8][random.below(3)];
            }
            round_trip(&pieces(&old, usize::MAX), &new, Effort::Default);
        }
    }
}

/// A Mach-O file with one segment of `code`, and then the hash of each page.
fn signed_mach_o(code: &[u8]) -> Vec<u8> {
    let (pages, words) = (code.len() / 4096 + 1, |words: &[u32]| {
        words.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>()
    });
    let len = pages as u32 * (4096 + 32);
    let header = words(&[0xfeed_facf, 0x0100_000c, 0, 6, 1, 72, 0, 0, 0x19, 72, 0, 0, 0, 0]);
    let mut file =
        [header, words(&[0, 0, len, 0, 0, 0, len, 0, 5, 5, 0, 0]), code.to_vec()].concat();
    file.resize(pages * 4096, 0);
    let hashes: Vec<_> = file.chunks(4096).flat_map(Sha256::digest).collect();
    [file, hashes].concat()
}

#[test]
fn page_hashes_cost_nothing() {
    let code = Random(1).bytes(400_000);
    let (old, new) = (signed_mach_o(&code), signed_mach_o(&edit(&code)));
    let len = round_trip(&pieces(&old, usize::MAX), &new, Effort::Default).len();
    assert!(len < 100, "{len} bytes");
}

#[test]
fn the_old_file_makes_new_text_cheaper() {
    let model = prose(1, 110_000);
    let (old, addition) = model.split_at(100_000);
    let alone = round_trip(&Pieces::default(), addition, Effort::Default).len();
    let appended = round_trip(&pieces(old, usize::MAX), &model, Effort::Default).len();
    assert!(appended * 10 < alone * 8, "{appended} bytes against {alone}");
}

#[test]
fn many_new_bytes_go_to_a_faster_coder() {
    let delta = round_trip(&Pieces::default(), &prose(1, 300_000), Effort::Fast);
    assert_eq!(delta[0], 0x12);
}

#[test]
fn an_unknown_coder_is_refused_by_number() {
    let error = decoded(&Pieces::default(), &[0x17, 0, 0, 0], 0).unwrap_err();
    assert_eq!(error.to_string(), "unsupported: delta model 1 with literal coder 7");
}

#[test]
fn a_mutated_delta_gives_its_length_or_a_named_error() {
    let mut random = Random(2);
    for (_, _, old, new) in programs::releases() {
        let old = pieces(&old, 20_000);
        let delta = round_trip(&old, &new, Effort::Fast);
        for _ in 0..30 {
            let mut mutated = delta.clone();
            mutated[random.below(delta.len())] ^= 1 << random.below(8);
            match decoded(&old, &mutated, new.len()) {
                Ok(output) => assert_eq!(output.len(), new.len()),
                Err(error) => assert!(!matches!(error, Error::Io(_)), "{error}"),
            }
        }
    }
}

/// Why a delta is refused that makes `new_len` bytes of 64 KiB.
fn refusal(mut script: Script, new_len: usize, literals: &[u8]) -> String {
    let mut coder = Encoder::default();
    script
        .code(&mut coder, Frame { max_memory: u64::MAX, ..frame(usize::MAX, new_len) }, |_, _| ())
        .unwrap();
    let script = &coder.finish();
    let delta = Streams {
        models_code: false,
        literal_compressor: None,
        script,
        skips: &[],
        corrections: &[],
        stored: &[],
        tables: &[],
        literals,
    }
    .to_bytes();
    decoded(&pieces(&[0; 1 << 16], usize::MAX), &delta, new_len).unwrap_err().to_string()
}

fn program(old: Image, new: std::ops::Range<usize>) -> Program {
    Program { old, new: Image { bytes: new, mappings: Vec::new() }, ..Program::default() }
}

#[test]
fn many_short_programs_cannot_each_name_a_long_one() {
    let old = Image { bytes: 0..1 << 16, mappings: Vec::new() };
    let programs = (0..1000).map(|at| program(old.clone(), at..at + 1)).collect();
    let script = Script { programs, ..Script::default() };
    assert!(refusal(script, 1000, &[]).ends_with("it reads the old file over 256 times"));
}

#[test]
fn mappings_cannot_cut_matches_into_more_than_memory_holds() {
    let old = Image { bytes: 0..256, mappings: (0..256).map(|at| (at, 2 * at)).collect() };
    let matches = (0..10_000).map(|index| Match { old: 0, new: 256 * index, len: 256 }).collect();
    let script =
        Script { matches, programs: vec![program(old, 0..2_560_000)], ..Script::default() };
    assert!(refusal(script, 2_560_000, &[]).starts_with("the memory for shifts is over"));
}

#[test]
fn one_new_byte_cannot_have_a_long_priming() {
    let mut coder = Encoder::default();
    Number::default().code(&mut coder, 1 << 16);
    assert!(refusal(Script::default(), 1, &coder.finish()).contains("the priming is too long"));
}
