//! The list of derived digests in a patch, and the bounds on what it may ask of an applier.

use std::ops::Range;

use super::notation::Notation;
use crate::coding::{Coder, Decoder, Number};
use crate::error::ensure;
use crate::native::parameters::{Allowance, Parameters, Size};
use crate::{Error, Result};

/// What is stated for each digest: its place in the list, and its text while that waits.
const DIGEST_MEMORY: u64 = 384;
/// A manifest is hashed whole and section by section, and some are signed with two algorithms.
const MAX_PASSES: u64 = 4;

/// Offsets are in flat new.
pub struct Digest {
    /// What is hashed, with the texts of earlier digests in place. With none, this is the last
    /// digest again.
    pub source: Option<Range<u64>>,
    /// Where the text starts.
    pub target: u64,
    pub notation: Notation,
}

/// What the digests of a list so far ask of an applier.
#[derive(Clone, Copy, Default)]
pub struct Demand {
    count: u64,
    hashed: u64,
    /// The furthest end of a source.
    reached: u64,
    /// The most bytes that wait at one time.
    pub held: u64,
}

impl Demand {
    /// The bytes that wait for the sake of `digest`, if it comes next: its source for those before
    /// it, and its text for those and for its own.
    pub fn held_for(self, digest: &Digest) -> u64 {
        let source = digest.source.clone().unwrap_or(self.reached..self.reached);
        let for_text = self.reached.max(source.end).saturating_sub(digest.target);
        for_text.max(self.reached.saturating_sub(source.start))
    }

    /// With `digest` added, unless that is more than a patch may ask.
    pub fn and(self, digest: &Digest, parameters: Parameters) -> Option<Self> {
        let source = digest.source.clone().unwrap_or_default();
        let sum = Self {
            count: self.count + 1,
            hashed: self.hashed.checked_add(source.end - source.start)?,
            reached: self.reached.max(source.end),
            held: self.held.max(self.held_for(digest)),
        };
        let is_proportionate = sum.hashed <= sum.reached.saturating_mul(MAX_PASSES);
        (is_proportionate && sum.held <= parameters.most(Size::Held) as u64).then_some(sum)
    }

    pub fn memory(self) -> u64 {
        self.count.saturating_mul(DIGEST_MEMORY).saturating_add(self.held)
    }
}

/// A digest as it differs from the last one.
#[derive(Default)]
struct Fields {
    /// The source's length, or 0 for none.
    len: u64,
    /// From the end of the last source to its start.
    skip: i64,
    /// From the last target to this one.
    step: i64,
    notation: i64,
}

#[derive(Default)]
struct Model {
    len: Number,
    skip: Number,
    /// Without a source, and with one.
    step: [Number; 2],
    notation: Number,
}

impl Model {
    fn code(&mut self, coder: &mut impl Coder, known: Fields) -> Fields {
        let len = self.len.code(coder, known.len);
        Fields {
            len,
            skip: if len > 0 { self.skip.code_signed(coder, known.skip) } else { 0 },
            step: self.step[usize::from(len > 0)].code_signed(coder, known.step),
            notation: self.notation.code_signed(coder, known.notation),
        }
    }
}

/// No digests take no bytes.
#[cfg(feature = "generate")]
pub fn write(digests: &[Digest]) -> Vec<u8> {
    if digests.is_empty() {
        return Vec::new();
    }
    let (mut coder, mut model) = (crate::coding::Encoder::default(), Model::default());
    Number::default().code(&mut coder, digests.len() as u64);
    let (mut end, mut target, mut notation) = (0, 0, 0);
    for digest in digests {
        let source = digest.source.clone().unwrap_or(end..end);
        let fields = Fields {
            len: source.end - source.start,
            skip: source.start.wrapping_sub(end) as i64,
            step: digest.target.wrapping_sub(target) as i64,
            notation: digest.notation.number().wrapping_sub(notation) as i64,
        };
        model.code(&mut coder, fields);
        (end, target, notation) = (source.end, digest.target, digest.notation.number());
    }
    coder.finish()
}

/// The digests of a flat form of `flat_len` bytes. Takes from `memory` all that they will need.
pub fn read(
    bytes: &[u8],
    flat_len: u64,
    parameters: Parameters,
    memory: &Allowance,
) -> Result<(Vec<Digest>, Demand)> {
    let (mut digests, mut demand) = (Vec::new(), Demand::default());
    let (mut coder, mut model) = (Decoder::new(bytes), Model::default());
    let count = if bytes.is_empty() { 0 } else { Number::default().code(&mut coder, 0) };
    let (mut end, mut target, mut number) = (0u64, 0u64, 0u64);
    for _ in 0..count {
        let fields = model.code(&mut coder, Fields::default());
        ensure!(!coder.has_run_dry(), "its list of digests is truncated");
        number = number.wrapping_add_signed(fields.notation);
        let notation = Notation::numbered(number)
            .ok_or_else(|| Error::unsupported(format!("native digest notation {number}")))?;
        let start = end.wrapping_add_signed(fields.skip);
        target = target.wrapping_add_signed(fields.step);
        let fits = |start: u64, len: u64| start.checked_add(len).is_some_and(|it| it <= flat_len);
        ensure!(
            fits(start, fields.len) && fits(target, notation.blank().len() as u64),
            "a digest lies outside the new file"
        );
        end = start + fields.len;
        let digest = Digest { source: (start < end).then_some(start..end), target, notation };
        let sum = demand.and(&digest, parameters);
        let sum = sum.ok_or_else(|| Error::corrupt("its digests hash or hold back too much"))?;
        memory.take(sum.memory() - demand.memory())?;
        demand = sum;
        digests.push(digest);
    }
    Ok((digests, demand))
}
