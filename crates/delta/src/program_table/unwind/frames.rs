//! `.eh_frame`: common information entries (CIEs), and a frame description entry (FDE) for each
//! function. Every entry starts with its length, and then zero or the distance back to its CIE.

use super::landing_pads::LandingPads;
use super::pointer::Pointer;
use super::{Function, instructions};
use crate::bytes::Reader;
use crate::program_table::walker::{Packing, U8, U32};
use crate::program_table::{Field, Walker};

const IS_FDE: Field = Field::number(3);
const LEN: Field = Field::number(4);
const BYTE: Field = Field::number(5);
const START: Field = Field::start(6);
const END: Field = Field::start(7);
/// Zero for the latest, or else one more than its number.
const CIE: Field = Field::number(8);
const AUGMENTATION_LEN: Field = Field::number(9);
const HAS_EXCEPTION_TABLE: Field = Field::number(10);
const PADDING: Field = Field::number(11);

/// No CIE says more that matters to its FDEs.
const MAX_CIE_LEN: u32 = 64;

/// What a CIE says of its FDEs.
#[derive(Clone, Copy)]
struct Cie {
    address: u32,
    /// Code is counted in units of this many bytes.
    code_unit: u32,
    is_augmented: bool,
    function: Pointer,
    exception_table: Option<Pointer>,
}

impl Cie {
    /// `body` follows the length and the zero.
    fn parse(address: u32, body: &[u8], word_len: u32) -> Option<Self> {
        let (letters, rest) = body.get(1..)?.split_at(memchr::memchr(0, body.get(1..)?)?);
        let mut reader = Reader::new(&rest[1..], "");
        let [code_unit, _data_unit, _return_register] = [(); 3].map(|()| reader.varint().ok());
        let mut cie = Self {
            address,
            code_unit: u32::try_from(code_unit?).ok()?.max(1),
            is_augmented: letters.starts_with(b"z"),
            function: Pointer::of(0, word_len)?,
            exception_table: None,
        };
        for letter in letters.iter().filter(|it| b"zRLP".contains(it)) {
            let pointer = Pointer::of(reader.u8().ok()?, word_len);
            match letter {
                b'R' => cie.function = pointer?,
                b'L' => cie.exception_table = pointer,
                b'P' => _ = reader.take(pointer?.len.into()).ok()?,
                _ => {}
            }
        }
        Some(cie)
    }
}

struct Frames<'a> {
    cies: Vec<Cie>,
    functions: Vec<Function>,
    padding: Packing,
    pads: &'a mut LandingPads,
}

/// Also walks the exception tables that the entries point at.
pub fn walk(walker: &mut Walker, pads: &mut LandingPads) -> Vec<Function> {
    let mut frames =
        Frames { cies: Vec::new(), functions: Vec::new(), padding: Packing::default(), pads };
    while walker.has(8) {
        let back = walker.at.wrapping_add(4);
        let cie = back.wrapping_sub(walker.get(back, U32));
        let cie = frames.cies.binary_search_by_key(&cie, |it| it.address).ok();
        if !frames.cies.is_empty() && walker.flag(IS_FDE, cie.is_some()) {
            frames.description(walker, cie.unwrap_or(0));
        } else {
            frames.other_entry(walker);
        }
    }
    frames.functions
}

impl Frames<'_> {
    /// A CIE, or an FDE whose own is not understood.
    fn other_entry(&mut self, walker: &mut Walker) {
        let (address, len) = (walker.at, walker.number(LEN, 4));
        let head = Vec::from_iter((0..len.min(MAX_CIE_LEN)).map(|_| walker.number(BYTE, 1) as u8));
        walker.bytes(BYTE, len.saturating_sub(MAX_CIE_LEN));
        let body = head.strip_prefix(&[0; 4]);
        self.cies.extend(body.and_then(|body| Cie::parse(address, body, walker.word_len())));
    }

    /// An FDE. Its function's start comes first, since that finds the old entry.
    fn description(&mut self, walker: &mut Walker, cie: usize) {
        let entry = walker.at;
        let entry_end = entry.wrapping_add(4).wrapping_add(walker.get(entry, U32));
        let start = self.cies[cie].function.get(walker, entry.wrapping_add(8));
        let start = walker.token_after(START, self.functions.last().map_or(0, |it| it.end), start);
        let last = self.cies.len() - 1;
        let number =
            walker.token(CIE, if cie == last { 0 } else { cie as u32 + 1 }).wrapping_sub(1);
        let cie = self.cies[last.min(number as usize)];

        walker.skip(4);
        walker.derive(U32, walker.at.wrapping_sub(cie.address));
        cie.function.derive(walker, start);
        let end = walker.end_after(END, start, start.wrapping_add(walker.get(walker.at, U32)));
        walker.derive(cie.function.plain(), end.wrapping_sub(start));
        let exception_table = self.augmentation(walker, &cie);

        instructions::walk(walker, start, cie.code_unit, entry_end);
        let used = walker.at.wrapping_sub(entry);
        let len = self.padding.next(walker, PADDING, used, entry_end.wrapping_sub(entry));
        while walker.at.wrapping_sub(entry) < len.min(used.saturating_add(16)) {
            walker.derive(U8, 0);
        }
        walker.put(entry, U32, len.wrapping_sub(4));

        self.pads.walk(walker, exception_table, start, Some(end));
        self.functions.push(Function { start, end, entry, exception_table });
    }

    /// Returns the address of the function's exception table, or zero.
    fn augmentation(&mut self, walker: &mut Walker, cie: &Cie) -> u32 {
        if !cie.is_augmented {
            return 0;
        }
        let len = walker.number(AUGMENTATION_LEN.given(cie.exception_table.is_some()), 1);
        match cie.exception_table.filter(|pointer| pointer.len == len) {
            Some(pointer) if walker.flag(HAS_EXCEPTION_TABLE, walker.get(walker.at, U32) != 0) => {
                let table = pointer.get(walker, walker.at);
                let table = self.pads.locate(walker, table);
                pointer.derive(walker, table);
                return table;
            }
            Some(pointer) => walker.derive(pointer.plain(), 0),
            None => walker.bytes(BYTE, len),
        }
        0
    }
}
