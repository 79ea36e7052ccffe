//! The literals section of a compressed block.

use super::bits::bits_at;
use super::block::{Mode, TableChoice};
use super::huffman::{self, Code};
use crate::bytes::Fields;

/// Four streams start with the lengths of the first three.
pub const JUMP_TABLE_LEN: usize = 6;
/// The size format of Huffman-coded literals that lie in one stream.
pub const SINGLE_STREAM: u8 = 0;

/// How a section is coded.
#[derive(Clone, Default, PartialEq)]
pub struct Choice {
    pub table: TableChoice,
    /// Two bits that say how wide the sizes are, and how many streams there are.
    pub size_format: u8,
}

/// The bit fields of a section's header.
struct Layout {
    /// The bits before the sizes: the mode, and the size format.
    lead: u32,
    /// The width of each size.
    width: u32,
    len: usize,
}

impl Layout {
    fn new(mode: Mode, size_format: u8) -> Self {
        let (lead, width, len) = match (mode, size_format) {
            (Mode::Plain | Mode::Rle, 0 | 2) => (3, 5, 1),
            (Mode::Plain | Mode::Rle, 1) => (4, 12, 2),
            (Mode::Plain | Mode::Rle, _) => (4, 20, 3),
            (_, 0 | 1) => (4, 10, 3),
            (_, 2) => (4, 14, 4),
            (_, _) => (4, 18, 5),
        };
        Self { lead, width, len }
    }
}

pub struct Section {
    pub choice: Choice,
    /// How many literals it holds.
    pub count: usize,
    pub len: usize,
}

/// Reads the section that `body` starts with.
pub fn parse(body: &[u8]) -> Option<Section> {
    let mode = Mode::from_bits(*body.first()?);
    let layout = Layout::new(mode, body[0] >> 2 & 3);
    let size_format = bits_at(body, 2, layout.lead - 2) as u8;
    let size = |n: u32| bits_at(body, (layout.lead + n * layout.width) as usize, layout.width);
    let count = size(0) as usize;
    let payload_len = match mode {
        Mode::Plain => count,
        Mode::Rle => 1,
        Mode::Described | Mode::Repeat => size(1) as usize,
    };
    let payload = body.slice_at(layout.len, payload_len)?;
    let description = match mode {
        Mode::Described => payload.get(..huffman::description_len(*payload.first()?))?,
        _ => &[],
    };
    let choice = Choice { table: TableChoice::new(mode, description.to_vec()), size_format };
    Some(Section { choice, count, len: layout.len + payload_len })
}

/// The literals of each of four streams.
pub fn quarters(literals: &[u8]) -> [&[u8]; 4] {
    let mut quarters = literals.chunks(literals.len().div_ceil(4).max(1));
    std::array::from_fn(|_| quarters.next().unwrap_or_default())
}

/// Writes a section, unless `choice` cannot hold the literals.
pub fn write(
    literals: &[u8],
    choice: &Choice,
    code: Option<&Code>,
    out: &mut Vec<u8>,
) -> Option<()> {
    let layout = Layout::new(choice.table.mode, choice.size_format);
    let start = out.len();
    out.resize(start + layout.len, 0);
    match choice.table.mode {
        Mode::Plain => out.extend(literals),
        Mode::Rle => out.push(literals.first().copied().unwrap_or(0)),
        Mode::Described | Mode::Repeat => {
            out.extend(&choice.table.description);
            match choice.size_format {
                SINGLE_STREAM => code?.write(literals, out),
                _ => write_four_streams(literals, code?, out)?,
            }
        }
    }
    let field = |size: usize| (size >> layout.width == 0).then_some(size as u64);
    let payload_len = match choice.table.mode {
        Mode::Plain | Mode::Rle => 0,
        Mode::Described | Mode::Repeat => out.len() - start - layout.len,
    };
    let sizes = field(payload_len)? << layout.width | field(literals.len())?;
    let header =
        sizes << layout.lead | u64::from(choice.size_format << 2 | choice.table.mode as u8);
    out[start..][..layout.len].copy_from_slice(&header.to_le_bytes()[..layout.len]);
    Some(())
}

fn write_four_streams(literals: &[u8], code: &Code, out: &mut Vec<u8>) -> Option<()> {
    let table = out.len();
    out.extend([0; JUMP_TABLE_LEN]);
    let [first @ .., last] = quarters(literals);
    for (index, quarter) in first.into_iter().enumerate() {
        let start = out.len();
        code.write(quarter, out);
        let len = u16::try_from(out.len() - start).ok()?;
        out[table + 2 * index..][..2].copy_from_slice(&len.to_le_bytes());
    }
    code.write(last, out);
    Some(())
}
