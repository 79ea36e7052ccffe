//! The layout of a flat form: all of a file's metadata, as differences from what its containers
//! predict. So it is much the same in every release. `open` writes it, and `rebuild` reads it.

mod times;

pub use self::times::Times;
use crate::bytes::{Reader, put_signed_varint, put_varint};
use crate::codec::CodecId;
use crate::codec::series::Jobs;
use crate::container::predictor::{Predictor, xor};
use crate::container::{Kind, MAX_FRAMING_LEN};
use crate::error::ensure;
use crate::revision::Revision;
use crate::{Error, Result};

/// How many records deep a file is searched. A `.tar.gz` takes two.
pub const MAX_DEPTH: u32 = 8;

/// Like values lie together, so that a change in one column leaves the others in one match.
#[derive(Default)]
pub struct Columns<T> {
    pub steps: T,
    pub lengths: T,
    /// Heads and tails, as differences from their predictions.
    pub framing: T,
    pub times: T,
    pub recipes: T,
}

impl<T> Columns<T> {
    pub fn in_order(&mut self) -> [&mut T; 5] {
        [&mut self.steps, &mut self.lengths, &mut self.framing, &mut self.times, &mut self.recipes]
    }
}

/// The step that ends a level, and the step for bytes outside any record.
pub const END: u8 = 0;
pub const BYTES: u8 = 1;
/// A record's step is a byte: `padded`, `held`, two bits of form and four of kind. With this kind,
/// the kind, the form and the codec follow as varints. Otherwise the codec is deflate.
const ESCAPE: u8 = 15;
const HELD: u8 = 0x40;
const PADDED: u8 = 0x80;

/// Transforms 0 and 1 are replaying and huffing. The rest have the numbers of their kinds.
pub fn known_transforms(revision: Revision) -> u64 {
    (2..64).filter(|&it| Kind::numbered(it, revision).is_some()).fold(3, |all, it| all | 1 << it)
}

/// What is stated for huffing: the puff form, a block's tokens, and the stream twice.
pub fn puff_memory(len: u64) -> u64 {
    len.saturating_mul(8)
}

/// The most bytes that wait for blocks before them to be replayed.
pub const MAX_WAITING: u64 = 4 << 20;

/// What is stated for the jobs of a level.
pub fn queue_memory(jobs: Jobs) -> u64 {
    if jobs.count == 0 { 0 } else { jobs.memory().saturating_add(MAX_WAITING) }
}

/// How a record's body stands in the flat form.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Closed,
    Stored,
    Replayed(CodecId),
    Puffed(CodecId),
    /// Replayed block by block.
    Series(CodecId),
}

#[derive(Clone, Copy)]
pub struct Step {
    pub kind: Kind,
    pub form: Form,
    /// Whether the head is derived from the body, which the applier must then hold back.
    pub held: bool,
    /// Whether zeros at the head's end align the body.
    pub padded: bool,
}

impl Step {
    /// The form's number, and its codec.
    fn form_parts(self) -> (u8, CodecId) {
        match self.form {
            Form::Closed => (0, CodecId::DEFLATE),
            Form::Stored => (1, CodecId::DEFLATE),
            Form::Replayed(codec) => (2, codec),
            Form::Puffed(codec) => (3, codec),
            Form::Series(codec) => (4, codec),
        }
    }

    pub fn put(self, steps: &mut Vec<u8>) {
        let (kind, (form, codec)) = (self.kind.number(), self.form_parts());
        let flags = (u8::from(self.held) * HELD) | (u8::from(self.padded) * PADDED);
        if kind < ESCAPE.into() && codec == CodecId::DEFLATE {
            return steps.push(flags | form << 4 | kind as u8);
        }
        steps.push(flags | ESCAPE);
        [kind, form.into(), codec.number()].into_iter().for_each(|it| put_varint(steps, it));
    }

    /// Reads the step that starts with `byte`.
    pub fn read(byte: u8, steps: &mut Reader<&[u8]>, revision: Revision) -> Result<Self> {
        let [kind, form, codec] = match byte & !(HELD | PADDED) {
            ESCAPE if revision > Revision::One => {
                [steps.varint()?, steps.varint()?, steps.varint()?]
            }
            short => [(short & 15).into(), (short >> 4).into(), CodecId::DEFLATE.number()],
        };
        let codec = CodecId::all(revision)
            .find(|it| it.number() == codec)
            .ok_or_else(|| Error::unsupported(format!("native codec {codec}")))?;
        let forms = [
            Form::Closed,
            Form::Stored,
            Form::Replayed(codec),
            Form::Puffed(codec),
            Form::Series(codec),
        ];
        let known = Kind::numbered(kind, revision).zip(forms.get(form.min(5) as usize));
        let (kind, &form) =
            known.ok_or_else(|| Error::corrupt(format!("the layout has step {byte}")))?;
        Ok(Self { kind, form, held: byte & HELD != 0, padded: byte & PADDED != 0 })
    }

    pub fn transforms(self) -> u64 {
        1 << self.kind.number() | [0, 0, 1, 2, 1][usize::from(self.form_parts().0)]
    }

    /// The lowest revision that can read it.
    pub fn needs(self) -> Revision {
        self.kind.since().max(self.form_parts().1.since())
    }
}

/// The predictors of one level: one for each container that has a record there, under its first
/// kind.
#[derive(Default)]
pub struct Predictors(Vec<(Kind, Box<dyn Predictor>)>);

impl Predictors {
    pub fn of(&mut self, kind: Kind) -> &mut dyn Predictor {
        let container = kind.container();
        let first = container.kinds()[0];
        let place = self.0.iter().take_while(|(kind, _)| *kind != first).count();
        if place == self.0.len() {
            self.0.push((first, container.predictor()));
        }
        &mut *self.0[place].1
    }
}

/// Writes `actual` in two bytes if it is as `predicted`.
pub fn put_difference(out: &mut Vec<u8>, actual: &[u8], predicted: &[u8]) {
    let mut difference = actual.to_vec();
    xor(&mut difference, predicted);
    let kept = difference.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    put_varint(out, kept as u64);
    out.extend(&difference[..kept]);
    put_signed_varint(out, actual.len() as i64 - kept.max(predicted.len()) as i64);
}

pub fn read_difference(column: &mut Reader<&[u8]>, predicted: &[u8]) -> Result<Vec<u8>> {
    let mut actual = column.counted()?.to_vec();
    let len =
        (actual.len().max(predicted.len()) as u64).wrapping_add_signed(column.signed_varint()?);
    ensure!(len <= MAX_FRAMING_LEN as u64, "the layout has a header of {len} bytes");
    actual.resize(len as usize, 0);
    xor(&mut actual, predicted);
    Ok(actual)
}
