//! The layout of a patch. Fixed-width integers are little-endian.

use std::ops::Range;

use crate::bytes::Reader;
#[cfg(feature = "generate")]
use crate::bytes::{put_signed_varint, put_varint};
use crate::error::ensure;
use crate::executable::Kind;
use crate::{Error, Result};

pub const MAGIC: &[u8] = b"Zucc";
/// The magic with major version 1.
pub const V1_MAGIC: &[u8] = b"Zucc\x01\0";
/// Every offset lies below this, the made-up ones past a file's end included.
pub const OFFSET_BOUND: u32 = i32::MAX as u32;

const DISASSEMBLER_VERSION: u16 = 1;
const ELEMENT_TYPES: [(&[u8; 4], Option<Kind>); 8] = [
    (b"NoOp", None),
    (b"Px86", Some(Kind::PeX86)),
    (b"Px64", Some(Kind::PeX64)),
    (b"Ex86", Some(Kind::ElfX86)),
    (b"Ex64", Some(Kind::ElfX64)),
    (b"EA32", Some(Kind::ElfArm32)),
    (b"EA64", Some(Kind::ElfArm64)),
    (b"DEX ", Some(Kind::Dex)),
];

/// A file's size and CRC-32.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Check {
    pub len: u32,
    pub crc: u32,
}

pub struct Header {
    pub major_version: u16,
    pub old: Check,
    pub new: Check,
    pub element_count: u32,
}

impl Header {
    pub fn read(patch: &mut Reader<&[u8]>) -> Result<Self> {
        ensure!(patch.take(4)? == MAGIC, "the Zucchini magic is missing");
        let (major_version, minor_version) = (patch.u16_le()?, patch.u16_le()?);
        if !(1..=2).contains(&major_version) {
            let reason = format!("Zucchini version {major_version}.{minor_version}");
            return Err(Error::unsupported(reason));
        }
        let mut check = || Ok::<_, Error>(Check { len: patch.u32_le()?, crc: patch.u32_le()? });
        let (old, new) = (check()?, check()?);
        ensure!(old.len.max(new.len) <= OFFSET_BOUND, "a size is more than Zucchini allows");
        Ok(Self { major_version, old, new, element_count: patch.u32_le()? })
    }

    #[cfg(feature = "generate")]
    pub fn to_bytes(&self) -> Vec<u8> {
        let Self { major_version, old, new, element_count } = *self;
        let fields = [major_version.into(), old.len, old.crc, new.len, new.crc, element_count];
        [MAGIC, fields.map(u32::to_le_bytes).as_flattened()].concat()
    }
}

/// `len` bytes at `src` in the old element that are copied to `dst` in the new one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Equivalence {
    pub src: u32,
    pub dst: u32,
    pub len: u32,
}

impl Equivalence {
    pub fn src_end(&self) -> u32 {
        self.src + self.len
    }

    pub fn dst_end(&self) -> u32 {
        self.dst + self.len
    }

    /// Where the byte at `src` goes.
    pub fn project(&self, src: u32) -> u32 {
        src - self.src + self.dst
    }
}

/// One element. `B` holds the streams, borrowed from a patch or owned by the generator.
#[derive(Default)]
pub struct Element<B> {
    pub old: Range<usize>,
    pub new: Range<usize>,
    /// `None` for raw bytes.
    pub kind: Option<Kind>,
    /// In ascending order of `dst`.
    pub equivalences: Vec<Equivalence>,
    pub extra_data: B,
    /// Varints: the copied bytes to pass over before each raw delta.
    pub raw_skips: B,
    pub raw_diffs: B,
    /// Signed varints, by pool, then type, then equivalence, then location.
    pub reference_deltas: B,
    /// For each pool's tag, varints: the skips between the targets that no old one projects to.
    pub extra_targets: Vec<(u8, B)>,
}

impl<'a> Element<&'a [u8]> {
    /// Reads an element whose equivalences and extra data exactly fill its new range.
    pub fn read(patch: &mut Reader<&'a [u8]>, header: &Header) -> Result<Self> {
        let (old, new) = (read_range(patch, header.old.len)?, read_range(patch, header.new.len)?);
        let (name, version) = (patch.array()?, patch.u16_le()?);
        let known =
            ELEMENT_TYPES.iter().find(|it| *it.0 == name && version == DISASSEMBLER_VERSION);
        let Some(&(_, kind)) = known else {
            let name = name.escape_ascii();
            return Err(Error::unsupported(format!("element type \"{name}\", version {version}")));
        };
        let equivalences = read_equivalences(patch, old.len(), new.len())?;
        let extra_data = read_buffer(patch)?;
        let copied: usize = equivalences.iter().map(|it| it.len as usize).sum();
        ensure!(copied + extra_data.len() == new.len(), "the extra data do not fill their element");
        let (raw_skips, raw_diffs) = (read_buffer(patch)?, read_buffer(patch)?);
        let reference_deltas = read_buffer(patch)?;
        let mut extra_targets: Vec<(u8, _)> = Vec::new();
        for _ in 0..patch.u32_le()? {
            let pool = patch.u8()?;
            ensure!(extra_targets.iter().all(|it| it.0 != pool), "pool {pool} is listed twice");
            extra_targets.push((pool, read_buffer(patch)?));
        }
        Ok(Self {
            old,
            new,
            kind,
            equivalences,
            extra_data,
            raw_skips,
            raw_diffs,
            reference_deltas,
            extra_targets,
        })
    }
}

fn read_range(patch: &mut Reader<&[u8]>, file_len: u32) -> Result<Range<usize>> {
    let (start, len) = (patch.u32_le()?, patch.u32_le()?);
    ensure!(len > 0, "an element is empty");
    ensure!(
        start.checked_add(len).is_some_and(|end| end <= file_len),
        "an element lies outside its file"
    );
    Ok(start as usize..(start + len) as usize)
}

pub fn read_buffer<'a>(patch: &mut Reader<&'a [u8]>) -> Result<&'a [u8]> {
    let len = patch.u32_le()?;
    patch.take(len.into())
}

fn read_equivalences(
    patch: &mut Reader<&[u8]>,
    old_len: usize,
    new_len: usize,
) -> Result<Vec<Equivalence>> {
    let mut stream = || read_buffer(patch).map(|it| Reader::new(it, "the list of equivalences"));
    let (mut src_skips, mut dst_skips, mut lens) = (stream()?, stream()?, stream()?);
    let mut equivalences = Vec::new();
    let mut last = Equivalence { src: 0, dst: 0, len: 0 };
    while !lens.remaining().is_empty() {
        let src = i128::from(last.src_end()) + i128::from(src_skips.signed_varint()?);
        let dst = i128::from(last.dst_end()) + i128::from(dst_skips.varint()?);
        let len = i128::from(lens.varint()?);
        ensure!(
            src >= 0 && src + len <= old_len as i128 && dst + len <= new_len as i128,
            "an equivalence lies outside its element"
        );
        last = Equivalence { src: src as u32, dst: dst as u32, len: len as u32 };
        equivalences.push(last);
    }
    src_skips.finish().and(dst_skips.finish())?;
    Ok(equivalences)
}

#[cfg(feature = "generate")]
impl Element<Vec<u8>> {
    pub fn write(&self, out: &mut Vec<u8>) {
        fn put_buffer(out: &mut Vec<u8>, buffer: &[u8]) {
            out.extend((buffer.len() as u32).to_le_bytes());
            out.extend(buffer);
        }
        for field in [self.old.start, self.old.len(), self.new.start, self.new.len()] {
            out.extend((field as u32).to_le_bytes());
        }
        out.extend(ELEMENT_TYPES.iter().filter(|it| it.1 == self.kind).flat_map(|it| it.0));
        out.extend(DISASSEMBLER_VERSION.to_le_bytes());

        let (mut src_skips, mut dst_skips, mut lens) = (Vec::new(), Vec::new(), Vec::new());
        let mut last = Equivalence { src: 0, dst: 0, len: 0 };
        for &next in &self.equivalences {
            put_signed_varint(&mut src_skips, i64::from(next.src) - i64::from(last.src_end()));
            put_varint(&mut dst_skips, (next.dst - last.dst_end()).into());
            put_varint(&mut lens, next.len.into());
            last = next;
        }
        let Self { extra_data, raw_skips, raw_diffs, reference_deltas, .. } = self;
        for buffer in
            [&src_skips, &dst_skips, &lens, extra_data, raw_skips, raw_diffs, reference_deltas]
        {
            put_buffer(out, buffer);
        }
        out.extend((self.extra_targets.len() as u32).to_le_bytes());
        for (pool, targets) in &self.extra_targets {
            out.push(*pool);
            put_buffer(out, targets);
        }
    }
}
