//! The sizes of a delta's streams.

use std::io::BufRead;

use super::format::{Control, INTERLEAVED_MAGIC, Patch};
use crate::Result;
use crate::buffers::source::PIECE_LEN;
use crate::bytes::Reader;
use crate::error::ensure;
use crate::explanation::{Breakdown, Section};
use crate::formats::tally::Tally;

pub const SECTIONS: [&str; 4] = ["header", "control", "diff", "extra"];
const HEADER: usize = 0;
const CONTROL: usize = 1;
const DIFF: usize = 2;
const EXTRA: usize = 3;

/// Explains a `BSDIFF40` or `BSDF2` patch.
pub fn explain(patch: &[u8]) -> Result<Breakdown> {
    let [control, diff, extra] = Patch::parse(patch)?.streams.map(|stream| stream.1.len());
    let lens = [patch.len() - control - diff - extra, control, diff, extra];
    let sections = SECTIONS.into_iter().zip(lens).map(|(name, len)| Section::new(name, len as u64));
    Ok(Breakdown { sections: sections.collect(), ..Breakdown::default() })
}

/// Adds an `ENDSLEY/BSDIFF43` delta of `len` bytes to a tally of [`SECTIONS`]. Given an offset in the
/// delta's output, `part_at` returns the part that holds it and where that part ends.
pub fn tally_interleaved(
    patch: &mut Reader<impl BufRead>,
    len: u64,
    tally: &mut Tally,
    part_at: impl Fn(u64) -> (usize, u64),
) -> Result<()> {
    let mut left = len;
    let mut spend = |bytes: u64| {
        ensure!(bytes <= left, "the delta is longer than its header says");
        left -= bytes;
        Ok(left)
    };
    let header: [u8; 24] = patch.array()?;
    ensure!(header.starts_with(INTERLEAVED_MAGIC), "the inner delta's magic is missing");
    tally.add(HEADER, None, &header)?;

    let (mut at, mut buffer) = (0, vec![0; PIECE_LEN]);
    let mut more = spend(header.len() as u64)? > 0;
    while more {
        let control = Control::read(patch)?;
        spend(Control::LEN as u64)?;
        more = spend(control.diff_len + control.extra_len)? > 0;
        tally.add(CONTROL, Some(part_at(at).0), &control.to_bytes())?;
        for (section, len) in [(DIFF, control.diff_len), (EXTRA, control.extra_len)] {
            let end = at + len;
            while at < end {
                let (part, part_end) = part_at(at);
                let piece = &mut buffer[..(end.min(part_end) - at).min(PIECE_LEN as u64) as usize];
                patch.fill(piece)?;
                tally.add(section, Some(part), piece)?;
                at += piece.len() as u64;
            }
        }
    }
    Ok(())
}
