use patchway_fixtures::{Random, edit, medley, prose};

use super::compress::{Checked, bound};
use super::level::Level;
use super::liblz4::stock_frame;
use super::search::plain_levels;
use super::{Block, Clusters, Frame, Legacy};
use crate::codec::round_trip::*;
use crate::codec::{Codec, DecodeError};

const CEILING: usize = 8;
const FRAME_CEILING: usize = 16;
const HC: Level = Level::High(9);

fn block(level: Level, content: &[u8]) -> Vec<u8> {
    let (mut block, room) = (Vec::new(), bound(content.len() as u64) as usize);
    assert!(Checked::new(level).unwrap().compress(content, room, &mut block));
    block
}

fn legacy(level: Level, content: &[u8]) -> Vec<u8> {
    let mut stream = Legacy.magics()[0].to_vec();
    for block in content.chunks(8 << 20).map(|content| block(level, content)) {
        stream.extend([&(block.len() as u32).to_le_bytes()[..], &block].concat());
    }
    stream
}

/// A frame with blocks of 64 KiB × 4 to the `size`, and with `extras` all its optional fields.
/// A negative `level` is an acceleration.
fn frame(level: i32, size: i32, is_linked: bool, extras: bool, content: &[u8]) -> Vec<u8> {
    let (independent, extra) = (i32::from(!is_linked), i32::from(extras));
    stock_frame(
        [4 + size, independent, extra, 0, extra, 0, 0, extra, level, 0, 0, 0, 0, 0],
        content,
    )
}

/// As `mkfs.erofs` lays out a file, given at most `max_extent` bytes for a cluster.
fn clusters(level: Level, cluster_len: usize, max_extent: usize, mut content: &[u8]) -> Vec<u8> {
    let mut stream = Vec::new();
    while !content.is_empty() {
        let ahead = &content[..content.len().min(max_extent)];
        let (block, mut len) = Checked::new(level).unwrap().fill(ahead, cluster_len);
        let padded_len = block.len().next_multiple_of(4096);
        if len > padded_len {
            stream.extend([vec![0; padded_len - block.len()], block].concat());
        } else {
            len = content.len().min(4096);
            stream.extend([&content[..len], &vec![0; 4096 - len]].concat());
        }
        content = &content[len..];
    }
    stream
}

fn small_clusters(level: Level, content: &[u8]) -> Vec<u8> {
    clusters(level, 4096, usize::MAX, content)
}

#[test]
fn the_bundled_liblz4_is_stock() {
    Checked::new(Level::DEFAULT).unwrap();
    Checked::new(HC).unwrap();
}

#[test]
fn every_level_is_found_again() {
    let accelerated = [2, 17].map(|acceleration| Level::Fast { acceleration });
    for content in [medley(1, 8000), medley(1, 100_000)] {
        for level in plain_levels().chain(accelerated) {
            recipe_of(&Block, &block(level, &content), &content, CEILING);
        }
    }
    recipe_of(&Block, &block(HC, &[]), &[], CEILING);
}

#[test]
fn like_blocks_have_one_recipe() {
    let recipe = |len| recipe_with(&Block, &block(Level::DEFAULT, &prose(2, len)), hints());
    assert_eq!(recipe(3000), recipe(128 << 10));
}

#[test]
fn every_kind_of_frame_is_redone() {
    let content = [medley(3, 200_000), Random(3).bytes(140_000), prose(3, 10_000)].concat();
    for (level, size, extras) in
        [(1, 0, false), (-4, 1, true), (4, 0, true), (9, 1, false), (1, 3, true)]
    {
        for is_linked in [false, true] {
            let stream = frame(level, size, is_linked, extras, &content);
            recipe_of(&Frame, &stream, &content, 2 * FRAME_CEILING);
        }
    }
    recipe_of(&Frame, &frame(1, 0, false, true, &[]), &[], FRAME_CEILING);
}

#[test]
fn every_way_of_linking_is_found_again() {
    let content = medley(4, 50_000).repeat(90);
    let adjoining = recipe_of(&Frame, &frame(1, 0, true, false, &content), &content, FRAME_CEILING);
    for linking in [0, 2] {
        // It follows the two bytes of the descriptor, and the level.
        let recipe = [&adjoining[..3], &[linking], &adjoining[4..]].concat();
        let stream = replayed(&Frame, &recipe, None, &content).unwrap();
        assert_eq!(recipe_of(&Frame, &stream, &content, FRAME_CEILING), recipe);
    }
}

#[test]
fn a_legacy_frame_ends_before_what_is_no_block() {
    for len in [1000, 8 << 20, (8 << 20) + 1000] {
        let content = &prose(5, 1000).repeat(9000)[..len];
        let stream = legacy(Level::DEFAULT, content);
        recipe_of(&Legacy, &stream, content, CEILING);
        for after in [&(len as u32).to_le_bytes()[..], &[0; 512], &stream] {
            let measured = Legacy.measure(&[&stream, after].concat(), u64::MAX);
            assert_eq!(measured.map(|it| it.stream), Ok(stream.len()));
        }
    }
    assert_eq!(Legacy.measure(Legacy.magics()[0], 0).err(), Some(DecodeError::Broken));
}

#[test]
fn unchanged_blocks_and_clusters_are_copied() {
    let old = prose(6, 4 << 16);
    let mut new = old.clone();
    new[100_000] ^= 1;
    let [old_frame, new_frame] = [&old, &new].map(|content| frame(1, 0, false, true, content));
    assert_eq!(copied(&Frame, &old_frame, &new_frame), 3 << 16);
    assert!(copied(&Clusters, &small_clusters(HC, &old), &small_clusters(HC, &new)) > 90_000);
}

#[test]
fn a_lone_foreign_block_goes_verbatim_but_many_do_not() {
    // Only literals, as no level would leave them.
    let foreign = [&17u32.to_le_bytes()[..], &[0xf0, 0], &[b'a'; 15]].concat();
    let stream = frame(1, 0, false, false, &prose(7, 200_000));
    let (header, blocks) = stream.split_at(7);
    assert!(recipe_with(&Frame, &[header, &foreign, blocks].concat(), hints()).len() < 64);
    assert_eq!(Block.analyse(&foreign[4..], &[b'a'; 15], hints()), None);
}

#[test]
fn clusters_of_files_of_any_length_have_one_recipe() {
    for level in [Level::DEFAULT, HC] {
        let recipes = (0..8).map(|step| {
            let content = prose(8, 20_000 + 1111 * step);
            let stream = small_clusters(level, &content);
            assert!(decoded(&Clusters, &stream, u64::MAX).unwrap().1.starts_with(&content));
            recipe_with(&Clusters, &stream, hints())
        });
        let recipes: Vec<_> = recipes.collect();
        assert!(recipes.iter().all(|recipe| *recipe == recipes[0] && recipe.len() <= CEILING));
    }
}

#[test]
fn raw_big_and_cut_clusters_are_redone() {
    let parts = [prose(9, 90_000), Random(9).bytes(40_000), vec![0; 2_500_000], prose(9, 90_000)];
    let content = parts.concat();
    for (cluster_len, max_extent) in [(4096, usize::MAX), (16_384, usize::MAX), (4096, 1 << 19)] {
        let stream = clusters(HC, cluster_len, max_extent, &content);
        assert!(decoded(&Clusters, &stream, u64::MAX).unwrap().1.starts_with(&content));
        assert!(recipe_with(&Clusters, &stream, hints()).len() <= 8 * CEILING);
    }
    assert_eq!(Clusters.measure(&parts[1][..8192], u64::MAX).err(), Some(DecodeError::Broken));
}

#[test]
fn damage_does_no_harm() {
    let (same, content) = (prose(10, 256).repeat(256), medley(10, 3000));
    let (old, new) = ([&same[..], &content].concat(), [same, edit(&content)].concat());
    for is_linked in [false, true] {
        let [old, new] = [&old, &new].map(|content| frame(1, 0, is_linked, false, content));
        survives_damage(&Frame, &old, &new, 200);
    }
    survives_damage(&Block, &block(HC, &content), &block(HC, &edit(&content)), 200);
    survives_damage(&Legacy, &legacy(HC, &content), &legacy(HC, &edit(&content)), 200);
    let [old, new] = [old, new].map(|it| small_clusters(HC, &[it, prose(10, 20_000)].concat()));
    survives_damage(&Clusters, &old, &new, 100);
}

#[test]
#[cfg(target_pointer_width = "64")]
fn the_fast_compressor_is_that_of_liblz4() {
    use super::liblz4::stock_fast;

    let (mut random, bytes) = (Random(3), [medley(2, 300_000), vec![0; 30_000]].concat());
    for case in 0..3000 {
        let len = [random.below(40), random.below(9000), 65_540 + random.below(14)][case % 3];
        let content = &bytes[random.below(bytes.len() - len)..][..len];
        let acceleration = [1, 1, 2, 17][random.below(4)];
        let (level, whole) = (
            Level::Fast { acceleration },
            stock_fast(acceleration, content, 2 * len + 16, false).0,
        );
        let room =
            1 + random.below(whole.len() + 20).max(whole.len().saturating_sub(3) * (case % 2));
        let mut block = Vec::new();
        Checked::new(level).unwrap().compress(content, room, &mut block);
        assert!(block == stock_fast(acceleration, content, room, false).0, "case {case}");
        let filled = Checked::new(Level::DEFAULT).unwrap().fill(content, room);
        assert!(filled == stock_fast(1, content, room, true), "case {case}, filling");
    }
}
