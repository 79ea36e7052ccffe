//! Divides a payload by kind of operation, and lists the operations that have data.

use std::collections::BTreeMap;

use super::format::{Kind, Listing, Operation};
use super::reader::PayloadReader;
use crate::error::ensure;
use crate::explanation::{Breakdown, Part, Section};
use crate::{ApplyOptions, Result};

pub fn explain(payload: &[u8]) -> Result<Breakdown> {
    let mut input = payload;
    let (reader, manifest) = PayloadReader::open(&mut input, &ApplyOptions::default())?;
    let (mut by_kind, mut parts) = (BTreeMap::<_, u64>::new(), Vec::new());
    for Listing { name: image, operations, .. } in manifest.listings() {
        for operation in operations.iter().filter(|it| it.data_length() > 0) {
            let (method, bytes) = (operation.kind_name(), operation.data_length());
            *by_kind.entry(method.clone()).or_default() += bytes;
            parts.push(Part::new(place(image, operation), method, reason(operation), bytes));
        }
    }
    let mut sections = vec![Section::new("manifest", reader.metadata_len)];
    sections.extend(by_kind.into_iter().map(|(kind, bytes)| Section::new(kind, bytes)));
    if manifest.signatures_size() > 0 {
        sections.push(Section::new("signature", manifest.signatures_size()));
    }
    let listed = sections.iter().fold(0, |sum: u64, it| sum.saturating_add(it.bytes));
    ensure!(listed <= payload.len() as u64, "the payload is truncated");
    if listed < payload.len() as u64 {
        sections.push(Section::new("other", payload.len() as u64 - listed));
    }
    Ok(Breakdown { sections, parts, estimated: false })
}

fn place(image: &str, operation: &Operation) -> String {
    let extents = &operation.dst_extents;
    let count = extents.iter().fold(0, |sum: u64, it| sum.saturating_add(it.num_blocks()));
    let first = extents.first().map_or(0, |it| it.start_block());
    format!("{image}: {count} blocks from block {first}")
}

fn reason(operation: &Operation) -> &'static str {
    match Kind::try_from(operation.kind) {
        Ok(Kind::Replace) => "new data that does not compress",
        Ok(Kind::ReplaceBz | Kind::ReplaceXz) => "new data",
        Ok(Kind::Bsdiff | Kind::SourceBsdiff | Kind::BrotliBsdiff) => "resembles old blocks",
        Ok(Kind::Puffdiff) => "holds deflate streams",
        Ok(Kind::Zucchini) => "holds executables",
        _ => "the payload does not say",
    }
}
