//! The recipe of a frame, and what replaying it takes. `docs/native-zstd.md` has its layout.

use super::format::frame::Header;
use super::inherited::Inherited;
use super::levels::{Parameters, Settings, Version};
use super::parsers;
use super::presets::MAX_LEVEL;
use super::rewriter::Job;
use crate::bytes::Reader;
#[cfg(feature = "generate")]
use crate::bytes::{put_counted, put_signed_varint, put_varint};
use crate::codec::{Cost, queue};
use crate::error::ensure;
use crate::matches::Match;
use crate::{Error, Result};

/// zstd's bounds on the length of a job. Only the last is shorter.
const MIN_JOB_LEN: u64 = 512 << 10;
const MAX_JOB_LEN: u64 = 1 << 30;
/// Positions in both contents of an inherited frame fit in this, on any device.
pub const MAX_INHERITED_LEN: u64 = 1 << 31;
/// About how many nanoseconds a byte takes when its matches are inherited.
const INHERITED_NANOS: u64 = 15;
/// The most bytes that reading one block of the original takes.
const READER_MEMORY: u64 = 2 << 20;
/// What a job takes in a growing list, and in the queue, on any machine.
const PART_MEMORY: u64 = 256;

// The first byte of a recipe: the version, a flag, and the kind of body.
const VERSION_MASK: u8 = 7;
const KNOWS_LEN: u8 = 1 << 3;
const BODY_SHIFT: u32 = 4;

// The kinds of body.
const WHOLE: u8 = 0;
const RING: u8 = 1;
const JOBS: u8 = 2;
const INHERITED: u8 = 3;

/// `B` holds corrections: the analysis owns them, and the replay borrows them.
pub struct Recipe<B> {
    pub settings: Settings,
    pub header: Header,
    pub body: Body<B>,
}

pub enum Body<B> {
    /// The compressor had the whole content in one buffer.
    Whole(B),
    /// It had it in the ring of the streaming interface.
    Ring(B),
    /// It was the multi-threaded one.
    Jobs(Vec<Part<B>>),
    /// The matches are predicted from the original, which has `old_matches`.
    Inherited { old_matches: u64, alignment: Vec<Match>, corrections: B },
}

/// One job of the multi-threaded compressor.
pub struct Part<B> {
    /// The length of its content.
    pub len: u64,
    pub source: Source<B>,
}

pub enum Source<B> {
    Corrections(B),
    /// Its blocks are these bytes of the original stream.
    Copy {
        start: u64,
        len: u64,
    },
}

/// The most bytes that the blocks of a job may take, which wait in memory for their turn.
pub fn max_job_output(len: u64) -> u64 {
    len + len / 64 + 1024
}

/// Reads the start of a recipe: its settings, and the kind of its body.
fn read_settings(reader: &mut Reader<&[u8]>) -> Result<(Settings, u8)> {
    let [first, level] = reader.array()?;
    let version = Version::ALL.get(usize::from(first & VERSION_MASK));
    match (version, level as i8) {
        (Some(&version), level @ ..=MAX_LEVEL) if level != 0 => Ok((
            Settings { version, level, knows_len: first & KNOWS_LEN != 0 },
            first >> BODY_SHIFT,
        )),
        _ => Err(Error::unsupported("a zstd recipe names an unknown version or level")),
    }
}

impl<'a> Recipe<&'a [u8]> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let reader = &mut Reader::new(bytes, "a zstd recipe");
        let (settings, kind) = read_settings(reader)?;
        let header = Header::read_short(reader)?;
        let body = match kind {
            WHOLE => Body::Whole(reader.remaining()),
            RING => Body::Ring(reader.remaining()),
            JOBS => {
                let overlap = Parameters::new(settings, header).overlap() as u64;
                Body::Jobs(read_parts(reader, header.content_len, overlap)?)
            }
            INHERITED => Body::Inherited {
                old_matches: reader.varint()?,
                alignment: read_alignment(reader, header.content_len)?,
                corrections: reader.remaining(),
            },
            _ => return Err(Error::unsupported("a zstd recipe is of an unknown kind")),
        };
        Ok(Self { settings, header, body })
    }

    pub fn cost(&self) -> Cost {
        let (parameters, len) =
            (Parameters::new(self.settings, self.header), self.header.content_len);
        let (rewriter, nanos_per_byte) =
            (Job::memory(&parameters, len), parsers::nanos_per_byte(&parameters));
        match &self.body {
            Body::Whole(_) | Body::Ring(_) => Cost {
                memory: rewriter + parsers::memory(&parameters),
                nanos_per_byte,
                ..Cost::default()
            },
            Body::Jobs(parts) => {
                let is_copy = |part: &&Part<_>| matches!(part.source, Source::Copy { .. });
                let redone = parts.len() - parts.iter().filter(is_copy).count();
                let job = job_memory(&parameters, parts);
                // While the next job is gathered, the one before it is still there.
                let gathered = 2 * parameters.overlap() as u64 + longest(parts);
                let listed = PART_MEMORY * parts.len() as u64;
                let memory = queue::memory(job, redone as u64) + gathered + listed;
                Cost {
                    memory,
                    nanos_per_byte,
                    copied: parts.iter().filter(is_copy).map(|it| it.len).sum(),
                    ..Cost::default()
                }
            }
            Body::Inherited { old_matches, alignment, .. } => {
                let inherited = Inherited::memory(*old_matches, alignment.len() as u64);
                let memory = inherited.saturating_add(rewriter + READER_MEMORY);
                Cost { memory, nanos_per_byte: INHERITED_NANOS, ..Cost::default() }
            }
        }
    }
}

fn longest<B>(parts: &[Part<B>]) -> u64 {
    parts.iter().map(|part| part.len).max().unwrap_or(0)
}

/// The most bytes that one of the `parts` takes while it is redone, with its input and its result.
pub fn job_memory(parameters: &Parameters, parts: &[Part<&[u8]>]) -> u64 {
    let corrections = parts.iter().map(|part| match part.source {
        Source::Corrections(bytes) => bytes.len() as u64,
        Source::Copy { .. } => 0,
    });
    let (len, tables) = (longest(parts), parsers::memory(parameters));
    let input = parameters.overlap() as u64 + len;
    input
        + corrections.max().unwrap_or(0)
        + Job::memory(parameters, input)
        + tables
        + max_job_output(len)
}

fn read_parts<'a>(
    reader: &mut Reader<&'a [u8]>,
    mut left: u64,
    overlap: u64,
) -> Result<Vec<Part<&'a [u8]>>> {
    let mut parts = Vec::new();
    while left > 0 || parts.is_empty() {
        let tagged = reader.varint()?;
        let (len, is_copy) = (tagged >> 1, tagged & 1 == 1);
        let lens = overlap.max(MIN_JOB_LEN).min(left).max(1)..=left.min(MAX_JOB_LEN);
        ensure!(lens.contains(&len), "a zstd recipe has a job of {len} bytes");
        let source = match is_copy {
            true => Source::Copy { start: reader.varint()?, len: reader.varint()? },
            false => Source::Corrections(reader.counted()?),
        };
        parts.push(Part { len, source });
        left -= len;
    }
    reader.finish()?;
    Ok(parts)
}

fn read_alignment(reader: &mut Reader<&[u8]>, content_len: u64) -> Result<Vec<Match>> {
    ensure!(content_len < MAX_INHERITED_LEN, "a zstd recipe aligns too much content");
    let (mut alignment, mut end, mut shift) = (Vec::new(), 0_u64, 0_i64);
    for _ in 0..reader.varint()? {
        let (new, len) = (end.saturating_add(reader.varint()?), reader.varint()?);
        shift = shift.saturating_add(reader.signed_varint()?);
        let old = new.checked_add_signed(shift).unwrap_or(u64::MAX);
        end = new.saturating_add(len);
        let fits = len > 0 && end <= content_len && old.saturating_add(len) < MAX_INHERITED_LEN;
        ensure!(fits, "a zstd recipe aligns bytes that are not there");
        alignment.push(Match { old: old as usize, new: new as usize, len: len as usize });
    }
    Ok(alignment)
}

#[cfg(feature = "generate")]
impl Recipe<Vec<u8>> {
    pub fn to_bytes(&self) -> Vec<u8> {
        let Settings { version, level, knows_len } = self.settings;
        let mut bytes = vec![version as u8 | if knows_len { KNOWS_LEN } else { 0 }, level as u8];
        self.header.write_short(&mut bytes);
        let kind = self.body.write(&mut bytes);
        bytes[0] |= kind << BODY_SHIFT;
        bytes
    }
}

#[cfg(feature = "generate")]
impl Body<Vec<u8>> {
    /// Returns its kind.
    fn write(&self, out: &mut Vec<u8>) -> u8 {
        match self {
            Self::Whole(corrections) | Self::Ring(corrections) => {
                out.extend(corrections);
                if matches!(self, Self::Ring(_)) { RING } else { WHOLE }
            }
            Self::Jobs(parts) => {
                for Part { len, source } in parts {
                    put_varint(out, len << 1 | u64::from(matches!(source, Source::Copy { .. })));
                    match *source {
                        Source::Corrections(ref corrections) => put_counted(out, corrections),
                        Source::Copy { start, len } => {
                            [start, len].into_iter().for_each(|it| put_varint(out, it))
                        }
                    }
                }
                JOBS
            }
            Self::Inherited { old_matches, alignment, corrections } => {
                put_varint(out, *old_matches);
                put_varint(out, alignment.len() as u64);
                let (mut end, mut shift) = (0, 0);
                for piece in alignment {
                    put_varint(out, (piece.new - end) as u64);
                    put_varint(out, piece.len as u64);
                    put_signed_varint(out, (piece.shift() - shift) as i64);
                    (end, shift) = (piece.new_range().end, piece.shift());
                }
                out.extend(corrections);
                INHERITED
            }
        }
    }
}
