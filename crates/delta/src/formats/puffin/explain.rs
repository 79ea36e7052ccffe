//! The header's size, and the body as its own format explains it.

use super::format::{Body, Patch};
use crate::explanation::{Breakdown, Section};
use crate::formats::{bsdiff, zucchini};
use crate::{ApplyOptions, Result};

pub fn explain(bytes: &[u8], options: &ApplyOptions) -> Result<Breakdown> {
    let patch = Patch::parse(bytes)?;
    let mut breakdown = match patch.body_type {
        Body::Bsdiff => bsdiff::explain(patch.body)?,
        Body::Zucchini => zucchini::explain(&patch.zucchini_body(options.max_expanded)?, true)?
            .compressed_to(patch.body.len() as u64),
    };
    breakdown.sections.iter_mut().for_each(|section| section.name.insert_str(0, "body: "));
    // The body's offsets are those of the puff streams.
    breakdown.parts.iter_mut().for_each(|part| part.name.insert_str(0, "puffed "));
    breakdown.sections.insert(0, Section::new("header", (bytes.len() - patch.body.len()) as u64));
    Ok(breakdown)
}
