//! File systems whose blocks are smaller than a payload's, so that files share its blocks.

use patchway_fixtures::images::{Ext4, Map};

use super::*;

/// Gzip files of these lengths, with a plain file after every third. Those at `edited` change.
fn files(lens: &[usize], edited: impl Fn(usize) -> bool) -> Vec<(String, Vec<u8>)> {
    let file = |(index, &len): (usize, &usize)| {
        let text = prose(index as u64 + 1, len);
        let archive = gzip(&if edited(index) { edit(&text) } else { text });
        let plain = (format!("{index}.txt"), prose(99, 700 * index + 1));
        [(format!("{index}.gz"), archive)].into_iter().chain((index % 3 == 2).then_some(plain))
    };
    lens.iter().enumerate().flat_map(file).collect()
}

#[test]
fn archives_cost_what_they_do_in_whole_blocks() {
    let lens = [300_000, 9000, 41_000, 2000, 2500, 150_000, 70_000, 23_000];
    for edited in [|_| true, |index| index % 2 == 1] {
        let cost = |block_len| {
            let ext4 = Ext4 { block_len, ..Ext4::default() };
            // A new first file moves the others by a part of a block.
            let new = [vec![("0".into(), vec![1; 1000])], files(&lens, edited)].concat();
            payload(&ext4.image(&files(&lens, |_| false)), &ext4.image(&new))
        };
        let whole_blocks = cost(4096).len();
        for block_len in [1024, 2048] {
            assert_at_most(&cost(block_len), whole_blocks * 5 / 4);
        }
    }
}

#[test]
fn any_layout_gives_the_exact_image() {
    let lens = [30_000, 900, 4100, 200, 25_000];
    for (map, scattered) in [(Map::Extents, true), (Map::Pointers, true), (Map::Pointers, false)] {
        let ext4 = Ext4 { block_len: 1024, map, scattered };
        let [old, new] = [false, true].map(|edited| ext4.image(&files(&lens, |_| edited)));
        payload(&old, &new);
        round_trip(Format::CrauInPlace, &old, &new);
    }
}
