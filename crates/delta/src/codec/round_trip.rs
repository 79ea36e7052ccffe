//! What the tests ask of every codec.

use std::io::Write;

use patchway_fixtures::Random;

use super::{Codec, DecodeError, Hints, Original};
use crate::options::Monitor;
use crate::{Effort, Result};

/// A damaged recipe that states more is refused before it is replayed.
const MEMORY_LIMIT: u64 = 64 << 20;

pub fn hints<'a>() -> Hints<'a> {
    Hints { effort: Effort::default(), last: None, original: None, monitor: Monitor::default() }
}

pub fn decoded(
    codec: &dyn Codec,
    bytes: &[u8],
    limit: u64,
) -> Result<(usize, Vec<u8>), DecodeError> {
    let mut content = Vec::new();
    let lengths = codec.decode(bytes, limit, &mut |piece| content.extend_from_slice(piece));
    assert!(content.len() as u64 <= limit);
    let lengths = lengths?;
    assert_eq!(lengths.content, content.len() as u64);
    Ok((lengths.stream, content))
}

/// Feeds the content in pieces of all sizes.
pub fn replayed(
    codec: &dyn Codec,
    recipe: &[u8],
    original: Option<Original>,
    mut content: &[u8],
) -> Result<Vec<u8>> {
    let (mut stream, mut random) = (Vec::new(), Random(1));
    codec.replay(recipe, original, &mut stream, &mut |out: &mut dyn Write| {
        while !content.is_empty() {
            let longest = 1 << random.below(19);
            out.write_all(
                content.split_off(..random.below(longest + 1).min(content.len())).unwrap(),
            )?;
        }
        Ok(())
    })?;
    Ok(stream)
}

/// The recipe of `stream`, which is seen to decode within its exact limit, and to be redone.
#[track_caller]
pub fn recipe_with(codec: &dyn Codec, stream: &[u8], hints: Hints) -> Vec<u8> {
    let lengths = codec.measure(stream, u64::MAX).unwrap();
    let (len, content) = decoded(codec, stream, lengths.content).unwrap();
    assert_eq!((lengths.stream, len), (stream.len(), stream.len()));
    if let Some(too_few) = lengths.content.checked_sub(1) {
        assert_eq!(decoded(codec, stream, too_few).err(), Some(DecodeError::TooLong));
    }
    let recipe = codec.analyse(stream, &content, hints).expect("a recipe");
    assert!(replayed(codec, &recipe, hints.original, &content).unwrap() == stream);
    recipe
}

/// The recipe of `stream`, which is seen to hold `content`, and which is at most `ceiling` bytes.
#[track_caller]
pub fn recipe_of(codec: &dyn Codec, stream: &[u8], content: &[u8], ceiling: usize) -> Vec<u8> {
    // Where a stream can be found by its magic, other bytes may follow it.
    let followed =
        [stream, codec.magics().first().copied().map_or(&[][..], |_| &[0xa5; 40])].concat();
    assert!(decoded(codec, &followed, u64::MAX) == Ok((stream.len(), content.to_vec())));
    let recipe = recipe_with(codec, stream, hints());
    assert!(recipe.len() <= ceiling, "a recipe of {} bytes", recipe.len());
    recipe
}

/// How many bytes of the content of `new` need no compressing, given `old`.
#[track_caller]
pub fn copied(codec: &dyn Codec, old: &[u8], new: &[u8]) -> u64 {
    let (_, content) = decoded(codec, old, u64::MAX).unwrap();
    let original = Some(Original { stream: old, content: &content });
    codec.cost(&recipe_with(codec, new, Hints { original, ..hints() })).copied
}

/// A damaged stream is refused or redone exactly, and a damaged recipe does no harm.
pub fn survives_damage(codec: &dyn Codec, old: &[u8], new: &[u8], cases: usize) {
    let [old_content, content] = [old, new].map(|it| decoded(codec, it, u64::MAX).unwrap().1);
    let original = Some(Original { stream: old, content: &old_content });
    let hints = Hints { original, ..hints() };
    let (recipe, mut random) = (recipe_with(codec, new, hints), Random(7));
    for _ in 0..cases {
        let (stream, recipe) = (damaged(new, &mut random), damaged(&recipe, &mut random));
        if codec.cost(&recipe).memory <= MEMORY_LIMIT {
            drop(replayed(codec, &recipe, original, &content));
        }
        let limit = 2 * content.len() as u64;
        codec.decoder_memory(&stream);
        if let Ok((len, content)) = decoded(codec, &stream, limit) {
            assert_eq!(codec.measure(&stream, limit).map(|it| it.stream), Ok(len));
            let hints = Hints { last: Some(&recipe), ..hints };
            if let Some(recipe) = codec.analyse(&stream[..len], &content, hints) {
                assert!(replayed(codec, &recipe, original, &content).unwrap() == stream[..len]);
            }
        }
    }
}

/// `bytes` with one fault, which is as likely near an end, where the headers are, as elsewhere.
fn damaged(bytes: &[u8], random: &mut Random) -> Vec<u8> {
    let (mut bytes, near) = (bytes.to_vec(), random.below(bytes.len().min(32)));
    let at = [near, bytes.len() - 1 - near, random.below(bytes.len())][random.below(3)];
    match random.below(6) {
        0 => bytes.truncate(at),
        1 => drop(bytes.splice(at..at, [0xff; 9])),
        2 => bytes[at] = [0, 1, 0x7f, 0xff][random.below(4)],
        _ => bytes[at] ^= 1 << random.below(8),
    }
    bytes
}
