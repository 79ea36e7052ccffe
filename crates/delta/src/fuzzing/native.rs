//! The native applier.

use super::pairs::{self, PAIRS, Pair};
use super::{
    Input, MAX_LEN, MAX_MEMORY, Sink, Target, apply_and_explain, apply_options, diff, diff_options,
    seed,
};
use crate::coding::{Coder, Decoder, Encoder};
use crate::native::delta::streams::Streams;
use crate::native::format::Patch;
use crate::native::matching::script::Script;
use crate::native::open::flatten;
use crate::native::open::plan::plan;
use crate::native::parameters::{Frame, Parameters};
use crate::native::rebuild::{Limits, rebuild};
use crate::revision::Revision;
use crate::{Format, Result};

/// The input is a patch without its checksum.
const WHOLE: u8 = 0;
/// It is such a patch without its scripts, then each script in [`Plain`] bits.
const OPENED: u8 = 1;
/// It is the flat form of a new file, as if a delta had made it.
const FLAT: u8 = 2;

/// Lets a script's matches lie anywhere, so that the applier is the one to refuse them.
const ANY_LEN: usize = usize::MAX;

/// The native format.
pub const NATIVE: Target = Target { name: "native", body, seeds };

fn body(mut input: Input) {
    let patch = match input.mode {
        FLAT => {
            let (limits, out) = (&Limits::new(MAX_MEMORY, MAX_LEN, u64::MAX), &mut Sink::default());
            return drop(rebuild(&mut input.rest, Revision::NEWEST, &[], limits, out));
        }
        OPENED => pack(&mut input).unwrap_or_default(),
        _ => sealed(input.rest),
    };
    apply_and_explain(&input.pair().old, &patch, &apply_options());
}

fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for pair in PAIRS.iter() {
        let made = diff(&pair.old, &pair.new, &diff_options(Format::Native)).unwrap();
        let patch = pair.golden.unwrap_or(&made);
        seeds.extend([seed(WHOLE, pair, &[unsealed(patch)]), seed(OPENED, pair, &open(patch))]);
    }
    let flat = |pair: &Pair| {
        let (_, tree) = plan(&pair.old, &pair.new, Revision::NEWEST, &diff_options(Format::Native));
        let flat = flatten(&tree, &[], Parameters::new(Revision::NEWEST)).bytes;
        seed(FLAT, pair, &[flat.joined(0..flat.len())])
    };
    let (packed, file_systems) = (&pairs::packed()[..2], &pairs::file_systems()[..6]);
    seeds.extend(pairs::archives()[1..].iter().chain(packed).chain(file_systems).map(flat));
    seeds
}

fn sealed(patch: &[u8]) -> Vec<u8> {
    [patch, &crc32fast::hash(patch).to_le_bytes()].concat()
}

fn unsealed(patch: &[u8]) -> &[u8] {
    &patch[..patch.len() - 4]
}

fn open(patch: &[u8]) -> Vec<Vec<u8>> {
    let mut scripts = Vec::new();
    let patch = replace_scripts(patch, |streams, len| {
        let mut plain = Plain::<true>::default();
        recode(&mut Decoder::new(streams.script), &mut plain, streams, len)?;
        scripts.push(plain.bytes);
        Ok(Vec::new())
    });
    [vec![unsealed(&patch.unwrap()).to_vec()], scripts].concat()
}

fn pack(input: &mut Input) -> Result<Vec<u8>> {
    replace_scripts(&sealed(input.field()), |streams, len| {
        let mut encoder = Encoder::default();
        recode(
            &mut Plain::<false> { bytes: input.field().to_vec(), at: 0 },
            &mut encoder,
            streams,
            len,
        )?;
        Ok(encoder.finish())
    })
}

/// `replace` is given each window's streams and length.
fn replace_scripts(
    patch: &[u8],
    mut replace: impl FnMut(&Streams, usize) -> Result<Vec<u8>>,
) -> Result<Vec<u8>> {
    let (mut deltas, mut patch) = (Vec::new(), Patch::parse(patch)?);
    for window in &patch.windows {
        let streams = Streams::parse(window.delta)?;
        let script = &replace(&streams, window.len.min(4 * MAX_LEN) as usize)?;
        deltas.push(Streams { script, ..streams }.to_bytes());
    }
    patch.windows.iter_mut().zip(&deltas).for_each(|(window, delta)| window.delta = delta);
    Ok(patch.to_bytes())
}

fn recode(
    from: &mut impl Coder,
    to: &mut impl Coder,
    streams: &Streams,
    new_len: usize,
) -> Result<()> {
    let parameters = Parameters::new(Revision::NEWEST);
    let frame = Frame { parameters, old_len: ANY_LEN, new_len, max_memory: MAX_MEMORY };
    let mut script = Script { models_code: streams.models_code, ..Script::default() };
    script.code(from, frame, |_, _| ())?;
    script.code(to, frame, |_, _| ())
}

/// Keeps bits as they are. A mutation of them changes one number, where one of arithmetic code
/// would garble all that follows.
#[derive(Default)]
struct Plain<const ENCODES: bool> {
    bytes: Vec<u8>,
    at: usize,
}

impl<const ENCODES: bool> Coder for Plain<ENCODES> {
    const ENCODES: bool = ENCODES;

    fn has_run_dry(&self) -> bool {
        self.at > 8 * self.bytes.len()
    }

    fn code(&mut self, bit: bool, _: u32) -> bool {
        let (index, shift) = (self.at / 8, self.at % 8);
        self.at += 1;
        if ENCODES {
            self.bytes.resize(index + 1, 0);
            self.bytes[index] |= u8::from(bit) << shift;
        }
        self.bytes.get(index).is_some_and(|byte| byte >> shift & 1 == 1)
    }
}
