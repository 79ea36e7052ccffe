//! The exception table of a function, or LSDA: its call sites, each with a landing pad and an
//! action, then those actions, and the types that they catch.

use super::pointer::{OMITTED, Pointer};
use crate::program_table::walker::{Packing, Storage, U32};
use crate::program_table::{Field, Walker};

const PLACE: Field = Field::number(15);
/// The encodings of the landing pads' base, and of the types.
const ENCODINGS: Field = Field::number(16);
const SITE_ENCODING: Field = Field::number(17);
/// How many bytes a length takes.
const LEN_OF_LEN: Field = Field::number(18);
/// Zero after the last call site, and else [`PRESENT`] with other bits.
const SITE: Field = Field::number(19);
const SITE_START: Field = Field::start(20);
const SITE_END: Field = Field::start(21);
const NEW_PAD: Field = Field::key(22);
const ACTION: Field = Field::number(23);
const ACTION_RECORD: Field = Field::number(24);
const TYPE_PADDING: Field = Field::number(25);
const HAS_TYPE: Field = Field::number(26);
const TYPE: Field = Field::address(27);
const SPECIFICATION: Field = Field::number(35);

const PRESENT: u32 = 1;
/// It starts where the last one ended.
const ADJOINS: u32 = 2;
const ENDS_FUNCTION: u32 = 4;
/// The bits from this one up are 0 for no landing pad, 1 for a new one, or else 2 more than its
/// place among the recent ones.
const PAD_SHIFT: u32 = 3;
const RECENT_PADS: usize = 30;

/// Walks the tables in the order of their functions, in which they also lie.
pub struct LandingPads {
    end: u32,
    places: Packing,
    type_padding: Packing,
}

impl LandingPads {
    pub fn new(start: u32) -> Self {
        Self { end: start, places: Packing::default(), type_padding: Packing::default() }
    }

    /// Codes the address of the next table.
    pub fn locate(&mut self, walker: &mut Walker, table: u32) -> u32 {
        self.places.next(walker, PLACE, self.end, table)
    }

    /// Walks the table at `address`, unless that is done.
    pub fn walk(&mut self, walker: &mut Walker, address: u32, start: u32, end: Option<u32>) {
        if walker.is_fresh(address) {
            self.end = walker.visit(address, |walker| self.table(walker, start, end));
        }
    }

    /// Likewise for a table that follows a `head`, if that says so.
    pub fn walk_after(
        &mut self,
        walker: &mut Walker,
        address: u32,
        head: fn(&mut Walker) -> bool,
        start: u32,
    ) {
        if walker.is_fresh(address) {
            self.end = walker.visit(address, |walker| {
                if head(walker) {
                    self.table(walker, start, None);
                }
            });
        }
    }

    fn table(&mut self, walker: &mut Walker, start: u32, end: Option<u32>) {
        let [pad_base, type_encoding, ..] = walker.number(ENCODINGS, 2).to_le_bytes();
        if pad_base != OMITTED {
            return;
        }
        let types = (type_encoding != OMITTED).then(|| Length::skip(walker));
        let storage = match walker.number(SITE_ENCODING, 1) {
            0x01 => Storage::Leb,
            0x03 | 0x0b => U32,
            _ => return,
        };
        let sites = Length::skip(walker);
        let last_action = call_sites(walker, storage, sites.known_end, start, end);
        sites.put(walker, walker.at);

        // An action is one more than the offset of its record, which is a filter and a link.
        // A filter is the number of a type, or if negative an exception specification.
        let (actions, mut type_count, mut has_specification) = (walker.at, 0, false);
        while walker.at.wrapping_sub(actions) < last_action && walker.has(2) {
            let filter = walker.leb(ACTION_RECORD);
            type_count = type_count.max(if filter < 0x40 { filter } else { 0 });
            has_specification |= filter >= 0x40;
            walker.leb(ACTION_RECORD.given(1u8));
        }
        if let Some((types, pointer)) = types.zip(Pointer::of(type_encoding, walker.word_len())) {
            let known = types.known_end.wrapping_sub(type_count * pointer.len);
            let (end, first) =
                (walker.at, self.type_padding.next(walker, TYPE_PADDING, walker.at, known));
            if let len @ 1..4 = first.wrapping_sub(end) {
                walker.derive(Storage::Bytes(len), 0);
            }
            walker.at = first;
            for _ in 0..type_count {
                if walker.flag(HAS_TYPE, walker.get(walker.at, U32) != 0) {
                    walker.address(TYPE, 0, pointer.storage, pointer.origin(walker.at));
                } else {
                    walker.derive(pointer.plain(), 0);
                }
            }
            types.put(walker, walker.at);
            while has_specification && walker.has(1) && walker.leb(SPECIFICATION) != 0 {}
        }
    }
}

/// A length in LEB128 that counts from its own end, and is put once what it spans has been walked.
struct Length {
    address: u32,
    len: u32,
    known_end: u32,
}

impl Length {
    fn skip(walker: &mut Walker) -> Self {
        let address = walker.at;
        let len = walker.token(LEN_OF_LEN, walker.leb_len(address)).clamp(1, 4);
        walker.skip(len);
        Self { address, len, known_end: walker.at.wrapping_add(walker.get(address, Storage::Leb)) }
    }

    fn put(&self, walker: &mut Walker, end: u32) {
        let value = end.wrapping_sub(self.address).wrapping_sub(self.len);
        walker.put(self.address, Storage::PaddedLeb(self.len), value);
    }
}

/// Each is a start, a length and a landing pad, counted from the function's start, and an action.
/// Returns the highest action.
fn call_sites(
    walker: &mut Walker,
    storage: Storage,
    known_end: u32,
    function: u32,
    function_end: Option<u32>,
) -> u32 {
    let (mut last_end, mut last_action) = (function, 0);
    let (mut pads, mut last_pad) =
        (Vec::with_capacity(RECENT_PADS + 1), function_end.unwrap_or(function));
    while walker.has(1) {
        let mut at = walker.at;
        let [start, len, pad] = [(); 3].map(|()| {
            let next = at.wrapping_add(if storage == U32 { 4 } else { walker.leb_len(at) });
            walker.get(std::mem::replace(&mut at, next), storage)
        });
        let (start, pad_address) = (function.wrapping_add(start), function.wrapping_add(pad));
        let end = start.wrapping_add(len);
        let place = pads.iter().position(|&it| it == pad_address).map_or(1, |it| it as u32 + 2);
        let site = PRESENT
            | (u32::from(start == last_end) * ADJOINS)
            | (u32::from(Some(end) == function_end) * ENDS_FUNCTION)
            | (u32::from(pad != 0) * place) << PAD_SHIFT;
        let field = SITE.given(Some(last_end) == function_end);
        let site = walker.token(field, if walker.at < known_end { site } else { 0 });
        if site == 0 {
            break;
        }

        let start = match site & ADJOINS {
            0 => walker.token_after(SITE_START, last_end, start),
            _ => last_end,
        };
        last_end = match function_end.filter(|_| site & ENDS_FUNCTION != 0) {
            Some(end) => end,
            None => walker.end_after(SITE_END.given(site.min(8)), start, end),
        };
        let pad = match (site >> PAD_SHIFT) as usize {
            0 => function,
            place => {
                if (2..pads.len() + 2).contains(&place) {
                    pads[..=place - 2].rotate_right(1);
                } else {
                    last_pad =
                        walker.token_after(NEW_PAD.given(pads.is_empty()), last_pad, pad_address);
                    pads.insert(0, last_pad);
                    pads.truncate(RECENT_PADS);
                }
                pads[0]
            }
        };
        walker.derive(storage, start.wrapping_sub(function));
        walker.derive(storage, last_end.wrapping_sub(start));
        walker.derive(storage, pad.wrapping_sub(function));
        last_action = last_action.max(walker.leb(ACTION.given((site >> PAD_SHIFT).min(2))));
    }
    last_action
}
