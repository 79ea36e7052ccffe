//! Charges each stretch of the delta to the recompression that it feeds.

use std::io::BufRead;

use super::format::{Header, Recompression};
use crate::bytes::Reader;
use crate::error::check_limit;
use crate::explanation::{Breakdown, Part};
use crate::formats::bsdiff;
use crate::formats::tally::Tally;
use crate::{ApplyOptions, Result};

pub fn explain(
    mut patch: Reader<impl BufRead>,
    encoded: bool,
    options: &ApplyOptions,
) -> Result<Breakdown> {
    let header = Header::read(&mut patch, options.max_expanded.max(1 << 20))?;
    check_limit("the decompressed patch", header.delta_len, options.max_expanded)?;
    let mut tally = Tally::new(&bsdiff::SECTIONS, encoded)?;
    tally.add(0, None, &header.to_bytes())?;

    let reason = "metadata, and entries that are stored, unchanged or left compressed";
    let rest = tally.list(Part::new("everything else", "bsdiff", reason, 0));
    let operations = &header.recompressions;
    let parts: Vec<_> = operations.iter().map(|it| tally.list(describe(it))).collect();
    bsdiff::tally_interleaved(&mut patch, header.delta_len, &mut tally, |at| {
        let index = operations.partition_point(|it| it.range.end <= at);
        match operations.get(index) {
            Some(it) if it.range.start <= at => (parts[index], it.range.end),
            next => (rest, next.map_or(u64::MAX, |it| it.range.start)),
        }
    })?;
    patch.finish()?;
    tally.finish()
}

fn describe(Recompression { range, settings }: &Recompression) -> Part {
    let reason = format!(
        "zlib level {}, strategy {} reproduces it",
        settings.level, settings.strategy as u8
    );
    Part::new(format!("inflated bytes {range:?}"), "bsdiff, then deflate", reason, 0)
}
