//! Dalvik instructions: how long each is, and which operands name something else.

use std::ops::Range;

use crate::bytes::Fields;

/// Instructions are measured in units of this many bytes.
pub const UNIT: usize = 2;

/// An index into a table, or a branch's signed distance in units. Indices have 16 bits but for one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operand {
    String,
    String32,
    Type,
    Proto,
    Field,
    Method,
    CallSite,
    MethodHandle,
    Branch8,
    Branch16,
    Branch32,
}

impl Operand {
    pub const COUNT: usize = Self::Branch32 as usize + 1;
}

#[derive(Clone, Copy)]
struct Shape {
    /// In bytes; 0 for an opcode that is not assigned.
    length: u8,
    operand: Option<Operand>,
}

const fn shape(opcode: u8) -> Shape {
    let (units, operand) = match opcode {
        0x1a => (2, Some(Operand::String)),
        0x1b => (3, Some(Operand::String32)),
        0x1c | 0x1f | 0x20 | 0x22 | 0x23 => (2, Some(Operand::Type)),
        0x24 | 0x25 => (3, Some(Operand::Type)),
        0x28 => (1, Some(Operand::Branch8)),
        0x29 | 0x32..=0x3d => (2, Some(Operand::Branch16)),
        0x26 | 0x2a..=0x2c => (3, Some(Operand::Branch32)),
        0x52..=0x6d => (2, Some(Operand::Field)),
        0x6e..=0x72 | 0x74..=0x78 => (3, Some(Operand::Method)),
        0xfa | 0xfb => (4, Some(Operand::Method)),
        0xfc | 0xfd => (3, Some(Operand::CallSite)),
        0xfe => (2, Some(Operand::MethodHandle)),
        0xff => (2, Some(Operand::Proto)),
        // Moves, returns, constants and arithmetic.
        0x00 | 0x01 | 0x04 | 0x07 | 0x0a..=0x12 | 0x1d | 0x1e | 0x21 | 0x27 => (1, None),
        0x7b..=0x8f | 0xb0..=0xcf => (1, None),
        0x02 | 0x05 | 0x08 | 0x13 | 0x15 | 0x16 | 0x19 | 0x2d..=0x31 => (2, None),
        0x44..=0x51 | 0x90..=0xaf | 0xd0..=0xe2 => (2, None),
        0x03 | 0x06 | 0x09 | 0x14 | 0x17 => (3, None),
        0x18 => (5, None),
        0x3e..=0x43 | 0x73 | 0x79 | 0x7a | 0xe3..=0xf9 => (0, None),
    };
    Shape { length: units * UNIT as u8, operand }
}

static SHAPES: [Shape; 256] = {
    let mut shapes = [shape(0); 256];
    let mut opcode = 0;
    while opcode < shapes.len() {
        shapes[opcode] = shape(opcode as u8);
        opcode += 1;
    }
    shapes
};

/// `fill-array-data` and the switches point at data that follows the method's last instruction.
fn has_payload(opcode: u8) -> bool {
    matches!(opcode, 0x26 | 0x2b | 0x2c)
}

/// `invoke-polymorphic` ends with a second index, of a prototype.
fn is_polymorphic(opcode: u8) -> bool {
    matches!(opcode, 0xfa | 0xfb)
}

/// Calls `visit` with each operand in one method's `instructions`, and its offset in the image.
/// The scan ends at the first payload, or at an instruction that makes no sense.
#[inline]
pub fn scan(image: &[u8], instructions: Range<u32>, mut visit: impl FnMut(Operand, u32)) {
    let Some(code) = image.get(..instructions.end as usize) else { return };
    let (mut at, mut payloads) = (instructions.start as usize, code.len());
    while at < payloads {
        let opcode = code[at];
        let Shape { length, operand } = SHAPES[usize::from(opcode)];
        let next = at + usize::from(length);
        if length == 0 || next > code.len() {
            return;
        }
        if let Some(operand) = operand {
            if has_payload(opcode) {
                let payload = payload_of(code, at).filter(|to| (next..code.len()).contains(to));
                let Some(payload) = payload else { return };
                payloads = payloads.min(payload);
            }
            // The shortest branch shares its unit with the opcode.
            visit(operand, (at + if operand == Operand::Branch8 { 1 } else { UNIT }) as u32);
            if is_polymorphic(opcode) {
                visit(Operand::Proto, (next - UNIT) as u32);
            }
        }
        at = next;
    }
}

fn payload_of(code: &[u8], instruction: usize) -> Option<usize> {
    let units = usize::try_from(code.u32_at(instruction + UNIT)? as i32).ok()?;
    instruction.checked_add(units.checked_mul(UNIT)?)
}
