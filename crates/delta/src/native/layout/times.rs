//! Timestamps, which mostly repeat a recent one.

use crate::Result;
use crate::bytes::{Reader, put_signed_varint, put_varint};
use crate::container::predictor::{Clock, Timestamp, hex, number, xor};
use crate::container::tar;

/// How many timestamps of each clock are remembered.
const RECENT: usize = 16;

impl Timestamp {
    fn get(&self, head: &[u8]) -> u64 {
        let field = &head[self.1.clone()];
        match self.0 {
            Clock::Tar => tar::octal(field),
            Clock::LowerHex | Clock::UpperHex => number(field, 16).unwrap_or(0),
            // The date is the upper half of a DOS time, so this grows as time passes.
            _ => field.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte)),
        }
    }

    fn xor(&self, head: &mut [u8], time: u64) {
        let field = &mut head[self.1.clone()];
        match self.0 {
            Clock::Tar => tar::xor_octal(field, time),
            Clock::LowerHex => xor(field, &hex(time, false)),
            Clock::UpperHex => xor(field, &hex(time, true)),
            _ => xor(field, &time.to_le_bytes()),
        }
    }
}

/// The recent timestamps of each clock, the latest first.
#[derive(Default)]
pub struct Times([[u64; RECENT]; 6]);

impl Times {
    /// Moves a timestamp out of `head` and into `column`, leaving zero.
    pub fn extract(&mut self, field: &Timestamp, head: &mut [u8], column: &mut Vec<u8>) {
        let (recent, time) = (&mut self.0[field.0 as usize], field.get(head));
        let rank = recent.iter().take_while(|&&other| other != time).count();
        put_varint(column, rank as u64);
        if rank == RECENT {
            put_signed_varint(column, time.wrapping_sub(recent[0]) as i64);
        }
        promote(recent, rank, time);
        field.xor(head, time);
    }

    pub fn restore(
        &mut self,
        field: &Timestamp,
        head: &mut [u8],
        column: &mut Reader<&[u8]>,
    ) -> Result<()> {
        let (recent, rank) = (&mut self.0[field.0 as usize], usize::from(column.u8()?));
        let time = match recent.get(rank) {
            Some(&time) => time,
            None => recent[0].wrapping_add_signed(column.signed_varint()?),
        };
        promote(recent, rank, time);
        field.xor(head, time);
        Ok(())
    }
}

fn promote(recent: &mut [u64; RECENT], rank: usize, time: u64) {
    recent.copy_within(..rank.min(RECENT - 1), 1);
    recent[0] = time;
}
