//! What a stored recipe means never changes. If one of these fails, so would stored patches.

use super::*;
use crate::bytes::put_varint;

#[test]
fn stored_corrections_still_give_their_frames() {
    let frame = stored("zstd-1.5.5-call-19.zst");
    assert!(replay(&stored("corrected.recipe"), &content_of(&frame), None).unwrap() == frame);

    let [old, frame] = ["zstd-1.5.2-ring-7.zst", "zstd-1.5.7-jobs-8.zst"].map(stored);
    let original = Some(Original { stream: &old, content: &content_of(&old) });
    assert!(replay(&stored("inherited.recipe"), &content_of(&frame), original).unwrap() == frame);
}

#[test]
fn every_release_and_level_still_predicts_the_same() {
    let content = content_of(&stored("zstd-1.5.2-ring-1.zst"));
    let mut checksum = crc32fast::Hasher::new();
    for version in Version::ALL {
        for level in [-1_i8].into_iter().chain(1..=19) {
            // A ring with a window of 128 KiB. Zeros say that everything is as predicted.
            let mut recipe = vec![0x10 | version as u8, level as u8, 0, 7 << 3];
            put_varint(&mut recipe, content.len() as u64);
            recipe.extend([0; 8]);
            let frame = replay(&recipe, &content, None).unwrap();
            assert!(content_of(&frame) == content);
            checksum.update(&frame);
        }
    }
    assert_eq!(checksum.finalize(), 513_046_234);
}
