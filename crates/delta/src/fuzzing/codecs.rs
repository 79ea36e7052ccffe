//! Every codec but deflate, which has a target of its own. An input's pair number picks the codec.

use std::io::Write;

use patchway_fixtures::disks::{FILE_SYSTEMS, sparse};
use patchway_fixtures::{codecs, edit, prose};

use super::{Input, MAX_LEN, MAX_MEMORY, SEPARATOR, Sink, Target};
use crate::codec::{CodecId, Hints, Original};
use crate::container::scan;
use crate::revision::Revision;
use crate::{Effort, Result};

/// The input is a stream.
const STREAM: u8 = 0;
/// It is a recipe, its content, and the stream of its original.
const RECIPE: u8 = 1;

/// xz, LZMA, bzip2, lz4, zstd, zlib, PNG and Android's sparse images.
pub const CODECS: Target = Target { name: "codecs", body, seeds };

fn body(mut input: Input) {
    let Some(codec) = CodecId::all(Revision::NEWEST).nth(input.pair.into()) else { return };
    if input.mode != RECIPE {
        return take_apart(codec, input.rest);
    }
    let (recipe, content, stream) = (input.field(), input.field(), input.rest);
    let old = codec.content(stream, MAX_LEN);
    if codec.cost(recipe).memory <= MAX_MEMORY {
        let original = old.as_ref().ok().map(|content| Original { stream, content });
        _ = replay(codec, recipe, original, content, &mut Sink::default());
    }
}

fn replay(
    codec: CodecId,
    recipe: &[u8],
    original: Option<Original>,
    content: &[u8],
    out: &mut dyn Write,
) -> Result<()> {
    codec.replay(recipe, original, out, &mut |out| Ok(out.write_all(content)?))
}

fn analyse(
    codec: CodecId,
    stream: &[u8],
    content: &[u8],
    original: Option<Original>,
) -> Option<Vec<u8>> {
    let hints = Hints { effort: Effort::Fast, last: None, original, monitor: Default::default() };
    codec.analyse(stream, content, hints)
}

/// Measuring agrees with decoding, and whatever can be analysed comes back bit for bit.
fn take_apart(codec: CodecId, bytes: &[u8]) {
    let (measured, mut content) = (codec.measure(bytes, 64 * MAX_LEN), Vec::new());
    assert!(!measured.is_ok_and(|it| it.stream > bytes.len()), "the stream leaves its bytes");
    let Ok(decoded) = codec.decode(bytes, MAX_LEN, &mut |chunk| content.extend(chunk)) else {
        return;
    };
    assert!(!measured.is_ok_and(|it| it.stream != decoded.stream || it.content < decoded.content));
    let stream = &bytes[..decoded.stream];
    if let Some(recipe) = analyse(codec, stream, &content, None) {
        let mut made = Vec::new();
        replay(codec, &recipe, None, &content, &mut made).unwrap();
        assert!(made == stream, "replayed to other bits");
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let text = prose(1, 1500);
    let streams = codecs::ALL.map(|(_, compress)| [compress(&text), compress(&edit(&text))]);
    let images = FILE_SYSTEMS.map(|(_, old, new)| [old.to_vec(), new.to_vec()]);
    let mut seeds = Vec::new();
    for files in streams.into_iter().chain(images).chain([[&text, &text].map(|it| sparse(it))]) {
        // The first stream of each file, or the first block of its series.
        let [Some((_, old)), Some((codec, new))] = files.each_ref().map(|file| {
            scan(file, Revision::NEWEST).records.iter().find_map(|record| {
                let stream = record.stream(file)?;
                let first = stream.series.and_then(|series| series.ranges().next());
                Some((
                    stream.codec,
                    &file[record.body.clone()][first.unwrap_or(0..stream.bytes.len())],
                ))
            })
        }) else {
            panic!("a seed has no stream")
        };
        let [before, after] = [old, new].map(|stream| codec.content(stream, MAX_LEN).unwrap());
        let recipe = analyse(codec, new, &after, Some(Original { stream: old, content: &before }));
        let fields = [&recipe.expect("a recipe")[..], &after, old].join(SEPARATOR);
        seeds.push([&[STREAM, codec.number() as u8], new].concat());
        seeds.push([&[RECIPE, codec.number() as u8][..], &fields].concat());
    }
    seeds
}
