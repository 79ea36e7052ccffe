//! The fields in ARM, Thumb-2 and AArch64 instructions.

use super::field::{Bits, Field, Rule};
use super::scan::{Place, Stretch};

/// How many instructions after an `ADRP` the rest of its address is looked for.
const ADRP_REACH: usize = 12;
const LITERAL_SLOTS: usize = 1024;

/// What is remembered of earlier instructions, for the addresses that take two.
pub struct State {
    /// For each register: the page that `ADRP` put there, or the address of the literal it holds.
    registers: [Option<u32>; 32],
    /// Addresses of literals, each with the program counter that was added to it.
    literals: Box<[(u32, u32); LITERAL_SLOTS]>,
}

impl State {
    pub fn new() -> Self {
        Self { registers: [None; _], literals: Box::new([(0, 0); _]) }
    }

    #[inline]
    pub fn arm64(&mut self, stretch: &Stretch, at: usize, place: Place) -> Option<Field> {
        let word = place.word;
        let run = |low, len| Bits::Run { low, len };
        if word & 0x7c00_0000 == 0x1400_0000 {
            Some(place.relative(0, run(0, 26), 2, 0))
        } else if word & 0xff00_0000 == 0x5400_0000
            || word & 0x7e00_0000 == 0x3400_0000
            || word & 0x3b00_0000 == 0x1800_0000
        {
            Some(place.relative(1, run(5, 19), 2, 0))
        } else if word & 0x7e00_0000 == 0x3600_0000 {
            Some(place.relative(1, run(5, 14), 2, 0))
        } else if word & 0x9f00_0000 == 0x1000_0000 {
            Some(place.relative(2, Bits::Adr, 0, 0))
        } else if word & 0x9f00_0000 == 0x9000_0000 {
            let field = place.relative(3, Bits::Adr, 12, 0);
            let page = field.target & !0xfff;
            self.registers[word as usize % 32] = Some(page);
            let later = (1..=ADRP_REACH).map(|step| stretch.word(at + 4 * step));
            let within = later.filter(|later| later >> 5 & 31 == word & 31).find_map(page_offset);
            let rule = Rule::Page { origin: place.address.wrapping_add(place.moved) };
            Some(Field { rule, target: page + within.map_or(0, |it| it.0), ..field })
        } else {
            let (within, scale) = page_offset(word)?;
            let base = word as usize >> 5 & 31;
            let page = self.registers[base]?;
            // An addition or a load into the same register uses the page up.
            if base == word as usize % 32 {
                self.registers[base] = None;
            }
            Some(Field {
                rule: Rule::InPage,
                target: page.wrapping_add(within),
                ..place.relative(4, run(10, 12), scale, 0)
            })
        }
    }

    #[inline]
    pub fn arm32(&mut self, place: Place) -> Option<Field> {
        let Place { word, address, .. } = place;
        let slot = |address: u32| address as usize / 4 % LITERAL_SLOTS;
        if let (literal, counter) = self.literals[slot(address)]
            && literal == address
        {
            return Some(place.relative(2, Bits::WORD, 0, counter.wrapping_sub(address)));
        }
        if word & 0x0e00_0000 == 0x0a00_0000 {
            return Some(place.relative(0, Bits::Run { low: 0, len: 24 }, 2, 8));
        }
        if word & 0x0fff_0000 == 0x059f_0000 {
            let field = Field {
                target: address.wrapping_add(8 + (word & 0xfff)),
                ..place.relative(1, Bits::Run { low: 0, len: 12 }, 0, 8)
            };
            self.registers[word as usize >> 12 & 15] = Some(field.target);
            return Some(field);
        }
        // `ADD Rd, PC, Rm` or `LDR Rd, [PC, Rm]`.
        if matches!(word & 0x0fff_0ff0, 0x008f_0000 | 0x079f_0000) {
            let literal = self.registers[word as usize & 15]?;
            self.literals[slot(literal)] = (literal, address.wrapping_add(8));
        }
        None
    }
}

pub fn thumb(place: Place) -> Option<Field> {
    let short =
        |len| Some(Field { width: 2, ..place.relative(4, Bits::Run { low: 0, len }, 1, 4) });
    match place.word & 0xffff {
        0xd000..0xde00 => short(8),
        0xe000..0xe800 => short(11),
        0xf000..0xf800 if place.word >> 31 == 1 => {
            let is_conditional = place.word & 0x5000_0000 == 0;
            Some(place.relative(
                5,
                if is_conditional { Bits::ThumbCondition } else { Bits::ThumbBranch },
                1,
                4,
            ))
        }
        _ => None,
    }
}

/// The offset and the scale of an `ADD`, a load or a store with an unsigned immediate.
#[inline]
fn page_offset(word: u32) -> Option<(u32, u8)> {
    let scale = match word {
        _ if word & 0xffc0_0000 == 0x9100_0000 => 0,
        _ if word & 0xff80_0000 == 0x3d80_0000 => 4,
        _ if word & 0x3b00_0000 == 0x3900_0000 => word >> 30,
        _ => return None,
    };
    Some(((word >> 10 & 0xfff) << scale, scale as u8)).filter(|it| it.0 < 1 << 12)
}
