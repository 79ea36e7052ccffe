//! Frames of every valid shape: their ends are found, and they come back bit for bit.

use super::*;
use crate::codec::DecodeError;
use crate::codec::zstd::format::frame::MAGIC;

/// A frame with a window of 1 KiB, of blocks that each have a type, a size and a body.
fn frame_of(blocks: &[(u32, u32, &[u8])]) -> Vec<u8> {
    let mut frame = [MAGIC, &[0, 0]].concat();
    for (index, &(kind, size, body)) in blocks.iter().enumerate() {
        let header = size << 3 | kind << 1 | u32::from(index + 1 == blocks.len());
        frame.extend(header.to_le_bytes()[..3].iter().chain(body));
    }
    frame
}

#[test]
fn odd_blocks_come_back() {
    let raw: (u32, u32, &[u8]) = (0, 3, b"abc");
    let frames = [
        one_shot(&[], 3),
        frame_of(&[(0, 0, b""), raw, (0, 0, b""), (1, 0, b"x"), (1, 9, b"y"), (0, 0, b"")]),
        // Two literals, under a longer header than they need.
        frame_of(&[(2, 5, &[0x24, 0, b'a', b'b', 0])]),
        // One match in RLE mode, whose count takes two bytes.
        frame_of(&[raw, (2, 8, &[0, 0x80, 1, 0x54, 0, 2, 1, 0b101])]),
    ];
    for frame in frames {
        for level in [1, 19] {
            forced_recipe(&frame, Version::V1_5_7, level);
        }
    }
}

#[test]
fn any_frame_comes_back_under_any_settings() {
    let mut random = Random(6);
    for seed in 0..150 {
        let content = medley(seed, 200 << random.below(9));
        let window = [CParameter::WindowLog(10 + random.below(8) as u32)];
        let pieces = content.chunks(1 + random.below(2 * content.len()));
        let frame = streamed(pieces, random.below(16) as i32 - 3, &window);
        let level = Some(random.below(26) as i8 - 3).filter(|&level| level != 0).unwrap_or(-128);
        forced_recipe(&frame, Version::ALL[random.below(5)], level);
    }
}

#[test]
fn a_frame_is_measured_without_what_follows_it() {
    let content = medley(7, 400_000);
    let frames = [
        (one_shot(&content, 3), 1),
        (streamed([&content[..]], 3, &[]), 3),
        (streamed(content.chunks(500), 3, &[]), 1),
    ];
    for (frame, most_overstated) in frames {
        let (bytes, len) = ([&frame[..], &frame].concat(), content.len() as u64);
        let measured = Zstd.measure(&bytes, u64::MAX).unwrap();
        assert_eq!(measured.stream, frame.len());
        assert!((len..=most_overstated * len).contains(&measured.content));
        assert_eq!(Zstd.decode(&bytes, len, &mut |_| ()).unwrap().stream, frame.len());
        assert_eq!(Zstd.measure(&bytes, len).unwrap().content, len);

        let cut = &frame[..frame.len() - 1];
        for (bytes, limit, error) in
            [(&bytes[..], len - 1, DecodeError::TooLong), (cut, len, DecodeError::Broken)]
        {
            assert_eq!(Zstd.measure(bytes, limit).err(), Some(error));
            assert_eq!(Zstd.decode(bytes, limit, &mut |_| ()).err(), Some(error));
        }
    }
}

#[test]
fn a_wide_window_and_a_dictionary_are_refused() {
    let error = |header: &[u8]| {
        Zstd.decode(&[MAGIC, header, &[1, 0, 0]].concat(), u64::MAX, &mut |_| ()).err()
    };
    assert_eq!(error(&[0, 17 << 3]), None);
    assert_eq!(error(&[0, 17 << 3 | 1]), Some(DecodeError::TooWide));
    assert_eq!(error(&[1, 0, 0]), None);
    assert_eq!(error(&[1, 0, 7]), Some(DecodeError::Broken));
}
