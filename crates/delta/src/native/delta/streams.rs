//! The streams of a delta, and the coders that wrote them.

use crate::bytes::Reader;
use crate::compression::Compressor;
use crate::{Error, Result};

/// The models of the script, the skips and the corrections, in the high half of the first byte.
const MODELS: u8 = 1;
/// Those that revision 2 brought, which follow the instructions of machine code.
const CODE_MODELS: u8 = 2;
/// With this bit of the low half, which revision 2 brought, there is a stream of stored literals.
const HAS_STORED: u8 = 8;
/// With this bit of the high half, likewise, there is a stream of program tables.
const HAS_TABLES: u8 = 0x80;
/// The coders of the literals, by their number in the low half. `None` is the mixing model.
const LITERAL_CODERS: [Option<Compressor>; 3] =
    [None, Some(Compressor::Xz), Some(Compressor::Zstd)];

pub struct Streams<'a> {
    pub models_code: bool,
    pub literal_compressor: Option<Compressor>,
    pub script: &'a [u8],
    pub skips: &'a [u8],
    pub corrections: &'a [u8],
    pub stored: &'a [u8],
    pub tables: &'a [u8],
    pub literals: &'a [u8],
}

impl<'a> Streams<'a> {
    pub fn parse(delta: &'a [u8]) -> Result<Self> {
        let mut reader = Reader::new(delta, "the delta");
        let coders = reader.u8()?;
        let (models @ (MODELS | CODE_MODELS), Some(&literal_compressor)) =
            (coders >> 4 & 7, LITERAL_CODERS.get(usize::from(coders & 7)))
        else {
            let reason = format!("delta model {} with literal coder {}", coders >> 4, coders & 15);
            return Err(Error::unsupported(reason));
        };
        let mut stream = || reader.varint().and_then(|len| reader.take(len));
        let (script, skips, corrections) = (stream()?, stream()?, stream()?);
        let stored = if coders & HAS_STORED == 0 { &[] } else { stream()? };
        let tables = if coders & HAS_TABLES == 0 { &[] } else { stream()? };
        Ok(Self {
            models_code: models == CODE_MODELS,
            literal_compressor,
            script,
            skips,
            corrections,
            stored,
            tables,
            literals: reader.remaining(),
        })
    }

    #[cfg(feature = "generate")]
    pub fn to_bytes(&self) -> Vec<u8> {
        let coder = LITERAL_CODERS.iter().position(|it| *it == self.literal_compressor);
        let models = if self.models_code { CODE_MODELS } else { MODELS };
        let mut bytes = vec![models << 4 | coder.expect("a literal coder") as u8];
        let stored = Some(self.stored).filter(|stored| !stored.is_empty());
        bytes[0] |= stored.map_or(0, |_| HAS_STORED);
        let tables = Some(self.tables).filter(|tables| !tables.is_empty());
        bytes[0] |= tables.map_or(0, |_| HAS_TABLES);
        for stream in
            [self.script, self.skips, self.corrections].into_iter().chain(stored).chain(tables)
        {
            crate::bytes::put_varint(&mut bytes, stream.len() as u64);
            bytes.extend(stream);
        }
        bytes.extend(self.literals);
        bytes
    }
}

/// The parts of a delta, whose sizes add up to its own.
pub fn sections(delta: &[u8]) -> Result<Vec<(&'static str, u64)>> {
    let streams = Streams::parse(delta)?;
    let (corrections, literals) = (
        streams.skips.len() + streams.corrections.len(),
        streams.stored.len() + streams.literals.len(),
    );
    let sizes = [
        ("matches", delta.len() - corrections - literals - streams.tables.len()),
        ("changed bytes", corrections),
        ("new bytes", literals),
    ];
    let tables = Some(("program tables", streams.tables.len())).filter(|it| it.1 > 0);
    Ok(sizes.into_iter().chain(tables).map(|(name, len)| (name, len as u64)).collect())
}
