//! The envelope: a header, the choices for the old file, notes, windows and a checksum.

use std::ops::Range;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::layout::known_transforms;
use super::open::arrangement::Arrangement;
use super::open::choices::Choices;
use super::parameters::Parameters;
use crate::bytes::Reader;
#[cfg(feature = "generate")]
use crate::bytes::{put_counted, put_varint};
use crate::error::ensure;
use crate::revision::Revision;
use crate::{Error, Result};

pub const MAGIC: &[u8] = b"PWAY";

/// The revision that an applier of `patch` must know, if that is a native patch.
pub fn native_revision(patch: &[u8]) -> Option<u32> {
    let rest = patch.strip_prefix(MAGIC).or(patch.strip_prefix(crate::folder::patch::MAGIC))?;
    Reader::new(rest, "the patch").varint().ok()?.try_into().ok()
}

/// The revision of a patch for a file or for a folder, and what lies between that and its checksum.
pub fn open_envelope(patch: &[u8]) -> Result<(Revision, Reader<&[u8]>)> {
    let mut reader = Reader::new(patch, "the patch");
    reader.take(MAGIC.len() as u64)?;
    let revision = Revision::new(reader.varint()?)?;
    let body = reader.take(reader.remaining().len().saturating_sub(4) as u64)?;
    let checksum = reader.u32_le()?;
    ensure!(
        checksum == crc32fast::hash(&patch[..patch.len() - 4]),
        "it is truncated or damaged: its checksum does not match"
    );
    Ok((revision, Reader::new(body, "the patch")))
}

/// The flag that says that the header has an arrangement of each file.
const ARRANGED: u64 = 1;
/// The one that says that the old file is searched whole, before it is cut into segments.
const SEARCHED_WHOLE: u64 = 2;
/// The one that says that the header has a list of derived digests.
const DIGESTS: u64 = 4;
/// Revision 1 has no field for flags, and keeps the first at this bit of its transforms.
const FLAGS_IN_TRANSFORMS: u32 = 9;

/// Memory is stated in whole units of this many bytes.
const MEMORY_UNIT: u64 = 64 << 10;
/// What an applier needs for its buffers, whatever the patch.
const BASE_MEMORY: u64 = 8 << 20;

/// What identifies a file.
#[derive(PartialEq, Eq)]
pub struct Identity {
    pub len: u64,
    pub sha256: [u8; 32],
}

impl Identity {
    /// That of `pieces`, joined.
    pub fn of(pieces: &[&[u8]]) -> Self {
        let sha256 = pieces.iter().fold(Sha256::new(), Sha256::chain_update).finalize().into();
        Self { len: pieces.iter().map(|piece| piece.len() as u64).sum(), sha256 }
    }
}

/// The bytes that each stage of applying needs. A stage that takes more finds the patch corrupt.
pub struct Memory {
    /// For the old file's flat form.
    pub old: u64,
    pub delta: u64,
    /// For rebuilding the new file.
    pub new: u64,
}

impl Memory {
    pub fn total(&self) -> u64 {
        [self.old, self.delta, self.new].into_iter().fold(BASE_MEMORY, u64::saturating_add)
    }
}

/// A part of flat new, as a delta from some ranges of flat old.
pub struct Window<'a> {
    pub len: u64,
    /// Ascending and apart. None stands for the whole of flat old.
    pub sources: Vec<Range<usize>>,
    pub delta: &'a [u8],
}

pub struct Patch<'a> {
    pub parameters: Parameters,
    /// A bit for each transform in flat new. With none, flat new has no layout.
    pub transforms: u64,
    pub old: Identity,
    pub new: Identity,
    pub memory: Memory,
    /// What all replays take of one core, in whole milliseconds. Revision 1 does not say.
    pub work: Option<Duration>,
    pub old_arrangement: Arrangement,
    pub new_arrangement: Arrangement,
    /// The list of derived digests, or nothing.
    pub digests: &'a [u8],
    pub choices: Choices<'a>,
    pub notes: &'a [u8],
    pub windows: Vec<Window<'a>>,
}

impl<'a> Patch<'a> {
    pub fn parse(patch: &'a [u8]) -> Result<Self> {
        let (revision, mut reader) = open_envelope(patch)?;
        let reader = &mut reader;
        let (mut parameters, mut transforms) = (Parameters::new(revision), reader.varint()?);
        let mut flags = transforms >> FLAGS_IN_TRANSFORMS & ARRANGED;
        if revision == Revision::One {
            transforms ^= flags << FLAGS_IN_TRANSFORMS;
        } else {
            flags = reader.varint()?;
            parameters = parameters.with_sizes(reader.counted()?)?;
        }
        refuse_unknown("transform", transforms & !known_transforms(revision))?;
        refuse_unknown("flag", flags & !(ARRANGED | SEARCHED_WHOLE | DIGESTS))?;
        let mut identity =
            || Ok::<_, Error>(Identity { len: reader.varint()?, sha256: reader.array()? });
        let (old, new) = (identity()?, identity()?);
        let mut need = || reader.varint().map(|units| units.saturating_mul(MEMORY_UNIT));
        let memory = Memory { old: need()?, delta: need()?, new: need()? };
        let work = (revision > Revision::One).then(|| reader.varint()).transpose()?;
        let mut arrangement = |file: &Identity| match flags & ARRANGED {
            0 => Ok(Arrangement::default()),
            _ => Arrangement::parse(reader, file.len),
        };
        let (mut old_arrangement, new_arrangement) = (arrangement(&old)?, arrangement(&new)?);
        old_arrangement.is_searched_whole = flags & SEARCHED_WHOLE != 0;
        let digests = if flags & DIGESTS == 0 { &[] } else { reader.counted()? };
        let (choices, notes) = (Choices::new(reader.counted()?, revision), reader.counted()?);
        let mut windows = Vec::new();
        while !reader.remaining().is_empty() {
            windows.push(Window::parse(reader)?);
        }
        Ok(Self {
            parameters,
            transforms,
            old,
            new,
            memory,
            work: work.map(Duration::from_millis),
            old_arrangement,
            new_arrangement,
            digests,
            choices,
            notes,
            windows,
        })
    }

    #[cfg(feature = "generate")]
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        put_varint(&mut out, self.parameters.revision as u64);
        let arrangements = [&self.old_arrangement, &self.new_arrangement];
        let is_arranged = arrangements.iter().any(|arrangement| !arrangement.segments.is_empty());
        let flags = (u64::from(is_arranged) * ARRANGED)
            | (u64::from(self.old_arrangement.is_searched_whole) * SEARCHED_WHOLE)
            | (u64::from(!self.digests.is_empty()) * DIGESTS);
        if self.parameters.revision == Revision::One {
            put_varint(&mut out, self.transforms | flags << FLAGS_IN_TRANSFORMS);
        } else {
            [self.transforms, flags].into_iter().for_each(|field| put_varint(&mut out, field));
            put_counted(&mut out, self.parameters.sizes());
        }
        for file in [&self.old, &self.new] {
            put_varint(&mut out, file.len);
            out.extend(file.sha256);
        }
        for need in [self.memory.old, self.memory.delta, self.memory.new] {
            put_varint(&mut out, need.div_ceil(MEMORY_UNIT));
        }
        if self.parameters.revision > Revision::One {
            put_varint(
                &mut out,
                self.work.unwrap_or_default().as_nanos().div_ceil(1_000_000) as u64,
            );
        }
        if is_arranged {
            arrangements.iter().for_each(|arrangement| arrangement.put(&mut out));
        }
        if !self.digests.is_empty() {
            put_counted(&mut out, self.digests);
        }
        put_counted(&mut out, self.choices.runs);
        put_counted(&mut out, self.notes);
        for window in &self.windows {
            put_varint(&mut out, window.len);
            put_varint(&mut out, window.sources.len() as u64);
            let mut at = 0;
            for edge in window.sources.iter().flat_map(|range| [range.start, range.end]) {
                put_varint(&mut out, (edge - std::mem::replace(&mut at, edge)) as u64);
            }
            put_counted(&mut out, window.delta);
        }
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out
    }
}

/// Names the first of `bits`, if there is any.
fn refuse_unknown(what: &str, bits: u64) -> Result<()> {
    let unknown = || Error::unsupported(format!("native {what} {}", bits.trailing_zeros()));
    if bits == 0 { Ok(()) } else { Err(unknown()) }
}

impl<'a> Window<'a> {
    fn parse(reader: &mut Reader<&'a [u8]>) -> Result<Self> {
        let (len, count) = (reader.varint()?, reader.varint()?);
        ensure!(len > 0, "a window is empty");
        let mut at = 0usize;
        let mut edge = || {
            let next = usize::try_from(reader.varint()?).ok().and_then(|step| at.checked_add(step));
            at = next.ok_or_else(|| Error::corrupt("a window's source is out of range"))?;
            Ok::<_, Error>(at)
        };
        let sources = (0..count).map(|_| Ok(edge()?..edge()?)).collect::<Result<_>>()?;
        Ok(Self { len, sources, delta: reader.counted()? })
    }
}
