//! Sorts the bytes of a patch that has no compression of its own into sections and parts.

use std::io::{self, Write};

use crate::Result;
use crate::explanation::{Breakdown, Part, Section, rescale};

/// Bounds the memory of an explanation. Any further parts are listed as one.
const MAX_PARTS: usize = 100_000;
/// The zstd level that weighs a section. Higher ones change the proportions little.
const WEIGHING_LEVEL: i32 = 3;

/// Counts bytes exactly or, where an outer compression hides their cost, weighs them: a section by
/// its size when compressed alone, and a part by its share of each section's non-zero bytes.
pub struct Tally {
    meters: Vec<Meter>,
    parts: Vec<Part>,
}

struct Meter {
    name: &'static str,
    len: u64,
    compressor: Option<zstd::Encoder<'static, Length>>,
    /// The bytes that are shared out among parts: all, or the non-zero ones when weighing.
    load: u64,
    /// How much of `load` each part has caused.
    part_loads: Vec<u64>,
}

impl Tally {
    /// Sections are numbered in the order of their `names`.
    pub fn new(names: &[&'static str], weigh: bool) -> Result<Self> {
        let meters = names.iter().map(|&name| {
            let compressor = weigh.then(|| zstd::Encoder::new(Length(0), WEIGHING_LEVEL));
            let compressor = compressor.transpose()?;
            Ok(Meter { name, len: 0, compressor, load: 0, part_loads: Vec::new() })
        });
        Ok(Self { meters: meters.collect::<Result<_>>()?, parts: Vec::new() })
    }

    /// Lists a part, and returns its number.
    pub fn list(&mut self, part: Part) -> usize {
        if self.parts.len() <= MAX_PARTS {
            let rest = || Part::new("all further parts", "various", "too many to list", 0);
            self.parts.push(if self.parts.len() < MAX_PARTS { part } else { rest() });
            self.meters.iter_mut().for_each(|meter| meter.part_loads.push(0));
        }
        self.parts.len() - 1
    }

    pub fn add(&mut self, section: usize, part: Option<usize>, bytes: &[u8]) -> Result<()> {
        let meter = &mut self.meters[section];
        let mut load = bytes.len();
        if let Some(compressor) = &mut meter.compressor {
            compressor.write_all(bytes)?;
            load = bytes.iter().filter(|&&byte| byte != 0).count();
        }
        meter.len += bytes.len() as u64;
        meter.load += load as u64;
        if let Some(part) = part {
            meter.part_loads[part] += load as u64;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Breakdown> {
        let mut breakdown = Breakdown { parts: self.parts, ..Breakdown::default() };
        for Meter { name, len, compressor, load, mut part_loads } in self.meters {
            let bytes = match compressor {
                Some(compressor) => compressor.finish()?.0.min(len),
                None => len,
            };
            rescale(part_loads.iter_mut(), load, bytes);
            breakdown
                .parts
                .iter_mut()
                .zip(part_loads)
                .for_each(|(part, share)| part.bytes += share);
            breakdown.sections.push(Section::new(name, bytes));
        }
        Ok(breakdown)
    }
}

/// Keeps only the number of bytes written.
struct Length(u64);

impl Write for Length {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_past_the_limit_are_listed_as_one() {
        let mut tally = Tally::new(&["data"], false).unwrap();
        for _ in 0..MAX_PARTS + 7 {
            let part = tally.list(Part::new("part", "", "", 0));
            tally.add(0, Some(part), b"x").unwrap();
        }
        let parts = tally.finish().unwrap().parts;
        assert_eq!((parts.len(), parts[MAX_PARTS].bytes), (MAX_PARTS + 1, 7));
    }
}
