//! Ceilings on the recipes of what real compressors write.

use patchway_fixtures::{edit, prose};

use super::*;

#[test]
fn every_level_of_one_call_costs_a_few_bytes() {
    // Each length has its own table of levels.
    for (len, levels) in [(8 << 10, 22), (100 << 10, 19), (150 << 10, 16), (300 << 10, 16)] {
        let content = medley(len as u64, len);
        for level in [-5, -1].into_iter().chain(1..=levels) {
            let recipe = recipe_of(&one_shot(&content, level), None);
            assert!(recipe.len() <= 18, "{} bytes for {len} at level {level}", recipe.len());
        }
    }
}

#[test]
fn a_stream_is_followed_round_its_ring() {
    let content = [medley(1, 300_000), echoes(2, 1_200_000, 400)].concat();
    for level in [1, 3, 5, 6, 9, 13, 16] {
        let frame = streamed([&content[..]], level, &[CParameter::WindowLog(17)]);
        let recipe = recipe_of(&frame, None);
        assert!(recipe.len() <= 40, "{} bytes at level {level}", recipe.len());
    }
}

#[test]
fn flushes_cost_their_lengths() {
    let content = medley(3, 700_000);
    for level in [1, 3, 7] {
        let frame = streamed(content.chunks(33_333), level, &[CParameter::WindowLog(17)]);
        let recipe = recipe_of(&frame, None);
        assert!(recipe.len() <= 80, "{} bytes at level {level}", recipe.len());
    }
}

#[test]
fn frames_of_earlier_releases_cost_a_few_bytes() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/frames");
    let names = folder.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap());
    let names: Vec<_> = names.filter(|name| name.starts_with("zstd-1.5.")).collect();
    assert!(names.len() >= 12);
    for name in names {
        let recipe = recipe_of(&stored(&name), None);
        let ceiling = if name.contains("call") { 5 } else { 21 };
        assert!(recipe.len() <= ceiling, "{} bytes for {name}", recipe.len());
    }
}

#[test]
fn the_last_settings_are_kept_while_they_fit() {
    let last = recipe_of(&one_shot(&medley(1, 9000), 15), None);
    let hints = Hints { last: Some(&last), ..hints(None) };
    let zeros = [0; 9000];
    assert_eq!(Zstd.analyse(&one_shot(&zeros, 15), &zeros, hints).unwrap()[..2], last[..2]);
    let text = prose(2, 9000);
    assert!(Zstd.analyse(&one_shot(&text, 1), &text, hints).unwrap().len() <= 6);
}

#[test]
fn settings_that_nearly_fit_are_kept_without_a_search() {
    let [first, second] = [1, 2].map(|seed| medley(seed, 50_000));
    let frame = |content: &[u8]| streamed([content], 9, &[CParameter::SearchLog(1)]);
    let last = forced_recipe(&frame(&first), Version::V1_5_2, 10);
    let hints = Hints { last: Some(&last), ..hints(None) };
    let recipe = Zstd.analyse(&frame(&second), &second, hints).unwrap();
    assert_eq!(recipe[..2], last[..2]);
    assert!(replay(&recipe, &second, None).unwrap() == frame(&second));
}

#[test]
fn jobs_that_did_not_change_are_copied() {
    let frame = stored("zstd-1.5.4-jobs-3.zst");
    let content = content_of(&frame);
    // The old frame differs in its first job.
    let mut old = frame.clone();
    old[100] ^= 1;
    let original = Original { stream: &old, content: &content };
    let recipe = recipe_of(&frame, Some(original));
    assert_eq!(Zstd.cost(&recipe).copied, content.len() as u64 - (1 << 20));
    assert!(matches!(replay(&recipe, &content, None), Err(crate::Error::Corrupt { .. })));
}

/// What no level does.
pub const UNUSUAL: [CParameter; 3] =
    [CParameter::MinMatch(7), CParameter::SearchLog(1), CParameter::HashLog(11)];

#[test]
fn an_unknown_compressor_is_predicted_from_the_original() {
    let content = medley(4, 400_000);
    let [old, new] = [&content, &edit(&content)].map(|it| streamed([&it[..]], 7, &UNUSUAL));
    let inherited = recipe_of(&new, Some(Original { stream: &old, content: &content }));
    assert!(inherited.len() * 50 < new.len(), "{} of {} bytes", inherited.len(), new.len());
}

#[test]
fn a_frame_that_nothing_predicts_has_no_recipe() {
    let mut random = Random(5);
    let content: Vec<_> = (0..200_000).map(|_| random.below(4) as u8).collect();
    let frame = streamed([&content[..]], 7, &[CParameter::SearchLog(1), CParameter::MinMatch(4)]);
    assert!(Zstd.analyse(&frame, &content, hints(None)).is_none());
}

#[test]
fn memory_follows_the_window_and_small_frames_take_little() {
    let memory = |frame: &[u8]| Zstd.cost(&recipe_of(frame, None)).memory;
    assert!(memory(&one_shot(&medley(1, 8192), 15)) < 3 << 20);
    assert!(memory(&streamed([&echoes(1, 12 << 20, 9000)[..]], 1, &[])) < 8 << 20);
}
