//! cpio archives: an initramfs, and the payload of an rpm. Each entry is found by its own magic, so
//! archives may follow one another, or lie inside a kernel.

use std::ops::Range;

use super::predictor::{Clock, Facts, Predictor, Timestamp, hex, number, xor};
use super::{Container, Kind, Record, Scanner};
use crate::revision::Revision;

const ENTRY: Kind = Kind(12);
/// A sixth digit tells the formats apart: 1 and 2 are `newc`, and 7 is `odc`.
const MAGIC: &[u8] = b"07070";

/// The fields of `newc`, in hexadecimal. Its head and its body are padded to four bytes.
const HEADER_LEN: usize = 110;
const INODE: Range<usize> = 6..14;
const TIME: Range<usize> = 46..54;
const SIZE: Range<usize> = 54..62;
const NAME_LEN: Range<usize> = 94..102;
/// Those of `odc`, in octal. Nothing in it is padded, or derived.
const ODC_HEADER_LEN: usize = 76;
const ODC_NAME_LEN: Range<usize> = 59..65;
const ODC_SIZE: Range<usize> = 65..76;

fn is_newc(head: &[u8]) -> bool {
    head.len() >= HEADER_LEN && matches!(head[MAGIC.len()], b'1' | b'2')
}

fn name(head: &[u8]) -> &[u8] {
    let start = if is_newc(head) { HEADER_LEN } else { ODC_HEADER_LEN };
    head.get(start..).and_then(|rest| rest.split(|&byte| byte == 0).next()).unwrap_or_default()
}

pub struct Cpio;

impl Container for Cpio {
    fn kinds(&self) -> &'static [Kind] {
        &[ENTRY]
    }

    fn signatures(&self, _: Revision) -> Vec<&'static [u8]> {
        vec![MAGIC]
    }

    fn record_at(&self, scanner: &mut Scanner, at: usize) -> Option<Record> {
        let rest = &scanner.bytes[at..];
        let (header_len, radix, name_len, size, alignment) = match rest.get(MAGIC.len())? {
            b'1' | b'2' => (HEADER_LEN, 16, NAME_LEN, SIZE, 4),
            b'7' => (ODC_HEADER_LEN, 8, ODC_NAME_LEN, ODC_SIZE, 1),
            _ => return None,
        };
        let header = rest.get(..header_len).filter(|it| it.iter().all(u8::is_ascii_hexdigit))?;
        let name_len = u16::try_from(number(&header[name_len], radix)?).ok()?;
        let (name_end, len) = (header_len + usize::from(name_len), number(&header[size], radix)?);
        (*rest.get(name_end - 1)? == 0).then_some(())?;
        let head = at..at + name_end.next_multiple_of(alignment);
        scanner.record(ENTRY, head, len, len.wrapping_neg() as usize % alignment)
    }

    fn name<'a>(&self, _: Kind, head: &'a [u8]) -> &'a [u8] {
        name(head)
    }

    fn predictor(&self) -> Box<dyn Predictor> {
        Box::new(Entries::default())
    }
}

#[derive(Default)]
struct Entries {
    /// The last masked head, without its name.
    last: Vec<u8>,
    next_inode: u64,
    /// The case of the last letter in a header.
    is_upper: bool,
}

impl Predictor for Entries {
    fn predict_head(&self, _: Kind, _: u64) -> Vec<u8> {
        self.last.clone()
    }

    fn saw_masked_head(&mut self, masked: &[u8]) {
        let len = if is_newc(masked) { HEADER_LEN } else { ODC_HEADER_LEN };
        self.last = masked[..len.min(masked.len())].to_vec();
    }

    fn has_sizes(&self, head: &[u8]) -> bool {
        is_newc(head)
    }

    fn mask_sizes(&self, head: &mut [u8], facts: Facts) {
        if is_newc(head) {
            xor(&mut head[SIZE], &hex(facts.stored_len, self.is_upper));
        }
    }

    fn mask_own(&self, _: Kind, head: &mut [u8]) {
        if is_newc(head) {
            let name_len = name(head).len() as u64 + 1;
            xor(&mut head[NAME_LEN], &hex(name_len, self.is_upper));
            xor(&mut head[INODE], &hex(self.next_inode, self.is_upper));
        }
    }

    fn timestamps(&self, _: Kind, head: &[u8]) -> Vec<Timestamp> {
        let clock = if self.is_upper { Clock::UpperHex } else { Clock::LowerHex };
        Vec::from_iter(is_newc(head).then_some(Timestamp(clock, TIME)))
    }

    fn predict_tail(&self, head: &[u8], facts: Facts) -> Vec<u8> {
        vec![0; if is_newc(head) { facts.stored_len.wrapping_neg() as usize % 4 } else { 0 }]
    }

    fn saw(&mut self, _: Kind, _: u64, head: &[u8], _: &[u8]) -> u64 {
        if is_newc(head) {
            let letter = head[..HEADER_LEN].iter().rfind(|byte| byte.is_ascii_alphabetic());
            self.is_upper = letter.map_or(self.is_upper, u8::is_ascii_uppercase);
            self.next_inode = number(&head[INODE], 16).map_or(0, |inode| inode + 1);
        }
        0
    }
}
