use std::io::Write;

use libz_sys::{Z_FULL_FLUSH, Z_PARTIAL_FLUSH, Z_SYNC_FLUSH};
use patchway_fixtures::compressors::{self, Tuning};
use patchway_fixtures::{Random, medley, prose};

use super::analyse::Attempt;
use super::settings::{Family, Settings};
use super::survey::Survey;
use super::*;
use crate::codec::CodecId;
use crate::codec::deflate::bits::BitWriter;
use crate::codec::deflate::block::{Block, Coding};
use crate::codec::deflate::token::{LONG_FORM_258, Token};
use crate::{Effort, Error, Result};

pub fn replay(recipe: &[u8], plain: &[u8]) -> Result<Vec<u8>> {
    let mut replayer = Replayer::new(recipe, Vec::new())?;
    plain.chunks(50_001).try_for_each(|piece| replayer.write_all(piece))?;
    replayer.finish()
}

/// The recipe of a stream, which is seen to work.
#[track_caller]
fn recipe_of(stream: &[u8], plain: &[u8]) -> Vec<u8> {
    let recipe = analyse(stream, plain, Effort::Default).unwrap();
    assert!(replay(&recipe, plain).unwrap() == stream);
    recipe
}

/// Checks each recipe against its ceiling, and names all that are over.
#[track_caller]
fn assert_ceilings(plain: &[u8], streams: impl IntoIterator<Item = (String, Vec<u8>, usize)>) {
    let sizes =
        streams.into_iter().map(|(name, it, most)| (name, recipe_of(&it, plain).len(), most));
    let over: Vec<_> = sizes.filter(|(_, len, most)| len > most).collect();
    assert!(over.is_empty(), "{over:?}");
}

#[test]
fn each_library_has_a_small_recipe() {
    for len in [0, 1, 300, 5000, 150_000] {
        let plain = medley(1, len);
        let streams = compressors::all(&plain).into_iter().map(|(name, stream)| {
            let most = match name.as_str() {
                "zopfli" | "libdeflate 12" => 30 + stream.len() / 5,
                _ if name.starts_with("zlib 0") => 24,
                _ if name.starts_with("zlib ") => 3,
                _ => 24,
            };
            (format!("{name} of {len}"), stream, most)
        });
        assert_ceilings(&plain, streams);
    }
}

#[test]
fn the_same_settings_give_the_same_recipe_at_any_length() {
    for (level, len) in
        [(6, 10), (6, 3000), (6, 1_300_000), (1, 1_300_000), (9, 600_000), (0, 200_000)]
    {
        let plain = medley(2, len);
        assert_eq!(recipe_of(&Tuning::level(level).deflate(&plain), &plain), [level as u8]);
    }
}

#[test]
fn any_tuning_of_zlib_takes_three_bytes() {
    let (mut random, plain) = (Random(3), medley(3, 120_000));
    let mut pick = |first: i32, last: i32| first + random.below((last - first + 1) as usize) as i32;
    let streams = (0..60).map(|_| {
        let (window_bits, memory_level, strategy) = (pick(9, 15), pick(1, 9), pick(-3, 4).max(0));
        let tuning = Tuning { window_bits, memory_level, strategy, ..Tuning::level(pick(1, 9)) };
        (format!("{tuning:?}"), tuning.deflate(&plain), 3)
    });
    assert_ceilings(&plain, streams);
}

#[test]
fn regular_flushes_cost_a_few_bytes_in_all() {
    let plain = prose(4, 700_000);
    let flushes = [Z_SYNC_FLUSH, Z_FULL_FLUSH, Z_PARTIAL_FLUSH].into_iter();
    let streams =
        flushes.flat_map(|it| [(1, 32_768, it), (6, 10_000, it)]).map(|(level, len, how)| {
            let tuning = Tuning { flush: (len, how), ..Tuning::level(level) };
            (format!("{tuning:?}"), tuning.deflate(&plain), 20)
        });
    assert_ceilings(&plain, streams);
}

#[test]
fn any_model_is_corrected_into_any_stream() {
    let plain = medley(5, 6000);
    let mut streams = compressors::all(&plain);
    streams.drain(..48);
    for flush in [(1, Z_SYNC_FLUSH), (700, Z_FULL_FLUSH), (2, Z_PARTIAL_FLUSH)] {
        streams.push((format!("{flush:?}"), Tuning { flush, ..Tuning::level(2) }.deflate(&plain)));
    }
    let mut random = Random(5);
    for (name, stream) in streams {
        let survey = Survey::new(&stream, &plain).unwrap();
        for family in Family::ALL {
            let settings = Settings::new(family, random.below(10) as u8);
            let recipe = Attempt::run(&survey, settings, |_, _| false).unwrap().recipe.unwrap();
            assert!(replay(&recipe, &plain).unwrap() == stream, "{name} by {settings:?}");
        }
    }
}

#[test]
fn oddities_that_no_compressor_writes_survive() {
    let mut tokens = vec![Token::literal(7); 700_000];
    tokens.extend([Token { value: LONG_FORM_258, distance: 1 }; 100]);
    let mut bits = BitWriter::default();
    let blocks = [
        Block { is_last: false, coding: Coding::Stored { padding: 21 }, tokens: Vec::new() },
        Block { is_last: false, coding: Coding::Fixed, tokens },
        Block { is_last: true, coding: Coding::Fixed, tokens: Vec::new() },
    ];
    blocks.iter().for_each(|block| block.write(&mut bits).unwrap());
    bits.put_padding(0xff);
    let stream = bits.drain(<[u8]>::to_vec);
    recipe_of(&stream, &CodecId::DEFLATE.content(&stream, 1 << 20).unwrap());
}

#[test]
fn only_a_whole_stream_of_the_content_is_analysed() {
    let plain = prose(6, 2000);
    let stream = Tuning::level(6).deflate(&plain);
    let (longer, other) = ([&stream[..], &[0]].concat(), prose(7, 2000));
    let pairs = [
        (&stream[..500], &plain[..]),
        (&longer, &plain),
        (&stream, &plain[..1999]),
        (&stream, &other),
    ];
    assert!(pairs.iter().all(|(stream, plain)| analyse(stream, plain, Effort::Fast).is_none()));
}

#[test]
fn an_unknown_model_is_refused_by_name() {
    let refusal = |recipe: &[u8]| replay(recipe, b"").unwrap_err().to_string();
    assert_eq!(refusal(&[0xe6]), "unsupported: deflate model family 14");
    assert_eq!(refusal(&[0x0f, 0x56, 0xf8]), "unsupported: deflate model strategy 5");
    assert_eq!(refusal(&[0x0f]), "corrupt patch: a deflate recipe is truncated");
}

#[test]
fn a_damaged_recipe_is_an_error_or_another_stream_of_the_same_content() {
    let (mut random, plain) = (Random(8), medley(8, 4000));
    let recipe = recipe_of(&compressors::all(&plain).pop().unwrap().1, &plain);
    let mut refused = 0;
    for round in 0..3000 {
        let mut damaged =
            if round % 2 == 0 { recipe.clone() } else { random.bytes(1 + round % 40) };
        let at = random.below(damaged.len());
        damaged[at] = random.below(256) as u8;
        match replay(&damaged, &plain) {
            // We allow incomplete codes, which an inflater may not.
            Ok(stream) => assert!(Survey::new(&stream, &plain).is_some()),
            Err(Error::Corrupt { .. } | Error::Unsupported { .. }) => refused += 1,
            Err(error) => panic!("{error}"),
        }
    }
    assert!(refused > 1500, "only {refused} refused");
}

#[track_caller]
fn assert_program(name: &str, levels: &[u8], most: usize) {
    let plain = medley(9, 700_000);
    let stream =
        |&level| (format!("{name} {level}"), compressors::program(name, level, &plain), most);
    assert_ceilings(&plain, levels.iter().map(stream));
}

#[test]
#[ignore = "needs gzip, pigz and libdeflate-gzip"]
fn the_gzip_programs_have_small_recipes() {
    assert_program("gzip", &[1, 3, 6, 9], 8);
    assert_program("pigz -n -p2", &[1, 6, 9], 8);
    assert_program("libdeflate-gzip", &[1, 2, 6, 9], 64);
}

#[test]
#[ignore = "needs node"]
fn node_has_small_recipes() {
    assert_program("node", &[1, 4, 6, 9], 8);
}

#[test]
#[ignore = "needs go"]
fn go_has_small_recipes() {
    assert_program("go", &[2, 4, 6, 9], 16);
    let plain = prose(9, 700_000);
    assert_ceilings(&plain, [("go 1".into(), compressors::program("go", 1, &plain), 8)]);
}
