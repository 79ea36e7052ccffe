//! Finds the fields in a stretch of an old program, by the readings of its region.

use super::field::{ADDRESS, ANCHORED, Bits, Field, RELATIVE, Rule};
use super::program::{Reading, Region};
use super::{arm, dex};
use crate::bytes::Fields;

/// A stretch of old bytes that is copied as one, and lies within one region and one segment.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    /// The old bytes around it. Nothing outside them is looked at.
    pub around: &'a [u8],
    pub start: usize,
    pub len: usize,
    pub region: Option<&'a Region>,
    /// Where it starts in the old program's file, in its memory, and in the new program's memory.
    pub offset: u32,
    pub address: u32,
    pub new_address: u32,
    pub address_bound: u32,
}

impl Stretch<'_> {
    /// The word that starts `at` bytes in, with zeros for what is not there.
    #[inline]
    pub fn word(&self, at: usize) -> u32 {
        word_at(self.around, self.start + at)
    }

    /// Whether a field counts from itself to a target that moves with it, and so stays as it is.
    #[inline]
    pub fn contains_both_ends(&self, field: &Field) -> bool {
        let moved = self.new_address.wrapping_sub(self.address);
        matches!(field.rule, Rule::Distance { origin_move } if origin_move == moved)
            && field.space == ADDRESS
            && (field.target.wrapping_sub(self.address) as usize) < self.len
    }

    /// The four bytes before `at`, the nearest highest.
    #[inline]
    pub fn before(&self, at: usize) -> u32 {
        (self.start + at).checked_sub(4).map_or(0, |at| word_at(self.around, at))
    }
}

#[inline]
pub fn word_at(bytes: &[u8], at: usize) -> u32 {
    bytes.u32_at(at).unwrap_or_else(|| {
        bytes
            .get(at..)
            .unwrap_or_default()
            .iter()
            .rfold(0, |word, &byte| word << 8 | u32::from(byte))
    })
}

/// Whether an x86 displacement may follow two bytes: a call, a jump, or a ModRM byte.
#[inline]
fn ends_x86_opcode(first: u8, second: u8) -> bool {
    (second & 0xfe == 0xe8) | (second & 0xc7 == 0x05) | ((first == 0x0f) & (second & 0xf0 == 0x80))
}

/// What the readings remember from earlier bytes of one program.
pub struct Scanner {
    arm: arm::State,
    /// The page of the current block of relocations.
    page: u32,
    dex: Vec<dex::Site>,
    next_site: usize,
    /// Fields in the current stretch start at multiples of this.
    step: u32,
}

impl Scanner {
    pub fn new(dex: Vec<dex::Site>) -> Self {
        Self { arm: arm::State::new(), page: 0, dex, next_site: 0, step: 1 }
    }

    pub fn enter(&mut self, stretch: &Stretch) {
        self.next_site = self.dex.partition_point(|site| site.location < stretch.offset);
        let step = |reading: &Reading| match reading {
            Reading::X86 | Reading::Dex => 1,
            Reading::Thumb | Reading::Relocations => 2,
            _ => 4,
        };
        let aligned = stretch.region.filter(|region| !region.is_packed);
        self.step = aligned.and_then(|region| region.readings.iter().map(step).min()).unwrap_or(1);
    }

    /// The first offset from `at` on at which a field may start, or else `limit`. This only saves
    /// time: [`Scanner::fields`] would find nothing before it.
    #[inline]
    pub fn skip(&mut self, stretch: &Stretch, at: usize, limit: usize) -> usize {
        let Some(region) = stretch.region else { return limit };
        let readings = &region.readings[..];
        if readings == [Reading::Dex] {
            let next =
                self.dex_site(stretch, at).map(|site| (site.location - stretch.offset) as usize);
            return next.map_or(limit, |next| next.min(limit));
        }
        if readings == [Reading::X86] && stretch.start + at >= 4 {
            let mut pairs =
                stretch.around[stretch.start + at - 2..stretch.start + limit].windows(2);
            return pairs
                .position(|pair| ends_x86_opcode(pair[0], pair[1]))
                .map_or(limit, |skipped| limit.min(at + skipped));
        }
        let step = self.step;
        let mut at =
            at + (stretch.address.wrapping_add(at as u32).wrapping_neg() & (step - 1)) as usize;
        while at < limit {
            let (word, address) = (stretch.word(at), stretch.address.wrapping_add(at as u32));
            let reaches = |origin: u32, distance: u32| {
                word != 0 && origin.wrapping_add(distance) < stretch.address_bound
            };
            let may_start = |reading: &Reading| match *reading {
                Reading::X86 => {
                    matches!(stretch.before(at).to_le_bytes(), [.., first, second] if ends_x86_opcode(first, second))
                }
                Reading::Anchored((anchor, _)) => reaches(anchor, word),
                Reading::Relative => reaches(address, ((word << 1) as i32 >> 1) as u32),
                // What is left is arithmetic between registers, vectors, and pairs on the stack.
                Reading::Arm64 => word & 0x1000_0000 != 0,
                _ => true,
            };
            if readings.iter().any(may_start) {
                return at;
            }
            at += step as usize;
        }
        limit
    }

    #[inline]
    fn dex_site(&mut self, stretch: &Stretch, at: usize) -> Option<dex::Site> {
        let offset = stretch.offset + at as u32;
        self.next_site +=
            self.dex[self.next_site..].iter().take_while(|it| it.location < offset).count();
        self.dex.get(self.next_site).copied()
    }

    /// Adds the fields that start `at` bytes into the stretch and end within it.
    #[inline]
    pub fn fields(&mut self, stretch: &Stretch, at: usize, fields: &mut Vec<Field>) {
        let Some(region) = stretch.region else { return };
        let place = Place {
            word: stretch.word(at),
            address: stretch.address.wrapping_add(at as u32),
            moved: stretch.new_address.wrapping_sub(stretch.address),
        };
        let is_aligned = place.address.is_multiple_of(4);
        let is_even = place.address.is_multiple_of(2);
        for (reading, index) in region.readings.iter().zip(0..) {
            let field = match *reading {
                Reading::X86
                    if let [.., first, second] = stretch.before(at).to_le_bytes()
                        && ends_x86_opcode(first, second) =>
                {
                    Some(place.relative(0, Bits::WORD, 0, 4))
                }
                Reading::Arm64 if is_aligned => self.arm.arm64(stretch, at, place),
                Reading::Arm32 if is_aligned => self.arm.arm32(place),
                Reading::Thumb if is_even => arm::thumb(place),
                Reading::Relative if (is_aligned || region.is_packed) && place.word != 0 => {
                    Some(place.relative(RELATIVE, Bits::Run { low: 0, len: 31 }, 0, 0))
                }
                Reading::Relocations if is_even => self.relocation(stretch, at, place),
                Reading::Dex => {
                    let site = self
                        .dex_site(stretch, at)
                        .filter(|it| it.location == stretch.offset + at as u32);
                    site.map(|site| site.field(place.word, place.moved))
                }
                Reading::Anchored((old, new))
                    if (is_aligned || region.is_packed) && place.word != 0 =>
                {
                    Some(Field {
                        rule: Rule::Distance { origin_move: new.wrapping_sub(old) },
                        target: old.wrapping_add(place.word),
                        ..place.relative(ANCHORED + index, Bits::WORD, 0, 0)
                    })
                }
                _ => None,
            };
            let fits = |field: &Field| {
                field.target < stretch.address_bound && at + usize::from(field.width) <= stretch.len
            };
            fields.extend(field.filter(fits));
        }
    }

    /// A block is a page's address, its own short length, and an entry for each place in the page.
    fn relocation(&mut self, stretch: &Stretch, at: usize, place: Place) -> Option<Field> {
        if place.address.is_multiple_of(4)
            && place.word.is_multiple_of(1 << 12)
            && stretch.word(at + 4) < 0x3000
        {
            self.page = place.word;
            return None;
        }
        let field = place.relative(7, Bits::Run { low: 0, len: 12 }, 0, 0);
        let target = self.page | place.word & 0xfff;
        (place.word & 0xffff >= 0x3000).then_some(Field {
            width: 2,
            rule: Rule::InPage,
            target,
            ..field
        })
    }
}

/// An old word, its address, and how far it has moved.
#[derive(Clone, Copy)]
pub struct Place {
    pub word: u32,
    pub address: u32,
    pub moved: u32,
}

impl Place {
    /// A field that counts from `bias` bytes past its own address.
    #[inline]
    pub fn relative(self, sort: u8, bits: Bits, scale: u8, bias: u32) -> Field {
        let target = self
            .address
            .wrapping_add(bias)
            .wrapping_add_signed(bits.signed(bits.get(self.word)) << scale);
        Field {
            sort,
            width: 4,
            bits,
            scale,
            rule: Rule::Distance { origin_move: self.moved },
            space: ADDRESS,
            target,
        }
    }
}
