//! Sums each stream over the elements, and each element over its streams.

use super::format::{Element, Header, read_buffer};
use crate::Result;
use crate::bytes::Reader;
use crate::executable::Kind;
use crate::explanation::{Breakdown, Part};
use crate::formats::tally::Tally;

const SECTIONS: [&str; 6] =
    ["header", "equivalences", "extra data", "raw deltas", "reference deltas", "extra targets"];
const HEADER: usize = 0;
const EXTRA_TARGETS: usize = 5;
/// The section of each buffer that follows an element's ranges, type and version.
const BUFFERS: [usize; 7] = [1, 1, 1, 2, 3, 3, 4];
const ELEMENT_HEADER_LEN: u64 = 22;

pub fn explain(patch: &[u8], encoded: bool) -> Result<Breakdown> {
    let mut tally = Tally::new(&SECTIONS, encoded)?;
    let mut patch = Reader::new(patch, "the Zucchini patch");
    let (header, bytes) = patch.spanned(Header::read)?;
    tally.add(HEADER, None, bytes)?;
    for _ in 0..header.element_count {
        let (element, bytes) = patch.spanned(|patch| Element::read(patch, &header))?;
        let part = Some(tally.list(describe(&element)));
        let mut bytes = Reader::new(bytes, "an element");
        tally.add(HEADER, part, bytes.take(ELEMENT_HEADER_LEN)?)?;
        for section in BUFFERS {
            tally.add(section, part, bytes.spanned(read_buffer)?.1)?;
        }
        tally.add(EXTRA_TARGETS, part, bytes.remaining())?;
    }
    patch.finish()?;
    tally.finish()
}

fn describe<B>(element: &Element<B>) -> Part {
    let name = format!("bytes {:?}", element.new);
    let method = match element.kind {
        None => return Part::new(name, "raw", "not paired with an old executable", 0),
        Some(Kind::PeX86) => "PE x86",
        Some(Kind::PeX64) => "PE x64",
        Some(Kind::ElfX86) => "ELF x86",
        Some(Kind::ElfX64) => "ELF x64",
        Some(Kind::ElfArm32) => "ELF AArch32",
        Some(Kind::ElfArm64) => "ELF AArch64",
        Some(Kind::Dex) => "DEX",
    };
    Part::new(name, method, format!("paired with the executable at old bytes {:?}", element.old), 0)
}
