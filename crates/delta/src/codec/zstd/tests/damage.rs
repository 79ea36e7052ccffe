//! Damaged frames and recipes are refused or carried out, and never panic.

use patchway_fixtures::edit;

use super::sizes::UNUSUAL;
use super::*;
use crate::Error;

/// A replay that states more memory is not run, as a device would not.
const MEMORY_LIMIT: u64 = 64 << 20;

fn damage(bytes: &[u8], random: &mut Random) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    // Headers and tables come first, and deserve more of the blows.
    let reach = bytes.len().min(8 << random.below(10));
    let at = random.below(reach);
    match random.below(8) {
        0 => bytes.truncate(at),
        1 => bytes.insert(at, random.below(256) as u8),
        2 => bytes.extend(random.bytes(40)),
        3 => bytes[at] = random.below(256) as u8,
        _ => bytes[at] ^= 1 << random.below(8),
    }
    bytes
}

#[test]
fn a_damaged_frame_is_refused_or_comes_back() {
    let mut random = Random(8);
    let content = medley(8, 3000);
    let frames = [1, 5, 19].map(|level| one_shot(&content, level));
    for round in 0..3000 {
        let frame = damage(&frames[round % frames.len()], &mut random);
        let measured = Zstd.measure(&frame, 1 << 20);
        match Zstd.decode(&frame, 1 << 20, &mut |_| ()) {
            Ok(lengths) => {
                assert_eq!(measured.unwrap().stream, lengths.stream);
                forced_recipe(&frame[..lengths.stream], Version::V1_5_7, 3);
            }
            Err(_) if round % 8 == 0 => {
                let recipe = Zstd.analyse(&frame, &content, hints(None));
                assert!(recipe.is_none_or(|it| replay(&it, &content, None).unwrap() == frame));
            }
            Err(_) => {}
        }
    }
}

fn replay_damaged(recipe: &[u8], content: &[u8], original: Option<Original>, rounds: u64) {
    let mut random = Random(rounds);
    for _ in 0..rounds {
        let recipe = damage(recipe, &mut random);
        // Every other time the original is damaged too.
        let stream =
            original.filter(|_| random.below(2) == 0).map(|it| damage(it.stream, &mut random));
        let original =
            original.map(|it| Original { stream: stream.as_deref().unwrap_or(it.stream), ..it });
        if Zstd.cost(&recipe).memory <= MEMORY_LIMIT {
            let result = replay(&recipe, content, original);
            assert!(matches!(
                result,
                Ok(_) | Err(Error::Corrupt { .. } | Error::Unsupported { .. })
            ));
        }
    }
}

#[test]
fn a_damaged_recipe_is_refused_or_writes_something() {
    let content = medley(9, 5000);
    for level in [1, 3, 6, 10, 19] {
        let frame = streamed(content.chunks(2000), 4, &[CParameter::WindowLog(17)]);
        replay_damaged(&forced_recipe(&frame, Version::V1_5_5, level), &content, None, 400);
    }

    let new = edit(&content);
    let [old_frame, frame] = [&content, &new].map(|it| streamed([&it[..]], 7, &UNUSUAL));
    let original = Some(Original { stream: &old_frame, content: &content });
    replay_damaged(&recipe_of(&frame, original), &new, original, 1000);

    let frame = stored("zstd-1.5.4-jobs-3.zst");
    replay_damaged(&recipe_of(&frame, None), &content_of(&frame), None, 60);
}

#[test]
fn content_of_another_length_is_refused() {
    let content = medley(10, 5000);
    let recipe = recipe_of(&one_shot(&content, 3), None);
    for other in [&content[1..], &edit(&content)] {
        assert!(matches!(replay(&recipe, other, None), Err(Error::Corrupt { .. })));
    }
}

#[test]
fn an_unknown_release_level_or_kind_is_unsupported() {
    for start in [[5, 3], [0, 23], [0, 0], [0x40, 3]] {
        let result = replay(&[&start[..], &[0x20, 0]].concat(), &[], None);
        assert!(matches!(result, Err(Error::Unsupported { .. })));
    }
}
