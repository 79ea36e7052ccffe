//! Where the bytes of a native patch went.

use std::time::Duration;

use super::format::{MAGIC, Patch};
use super::{delta, notes};
use crate::explanation::{Breakdown, Part, Section, rescale};
use crate::{Result, folder};

pub fn explain(bytes: &[u8]) -> Result<Breakdown> {
    if !folder::Patch::is_one(bytes) {
        return explain_file(bytes);
    }
    let inner = folder::Patch::parse(bytes)?.inner;
    let mut breakdown = explain_file(inner)?;
    let envelope = Section::new("folder's header and fates", (bytes.len() - inner.len()) as u64);
    breakdown.sections.insert(0, envelope);
    Ok(breakdown)
}

fn explain_file(bytes: &[u8]) -> Result<Breakdown> {
    let patch = Patch::parse(bytes)?;
    let mut sections = vec![
        Section::new("header", 0),
        Section::new("old streams to open", patch.choices.runs.len() as u64),
        Section::new("notes", patch.notes.len() as u64),
    ];
    if !patch.digests.is_empty() {
        sections.push(Section::new("derived digests", patch.digests.len() as u64));
    }
    for window in &patch.windows {
        for (name, len) in delta::sections(window.delta)? {
            match sections.iter_mut().find(|section| section.name == name) {
                Some(section) => section.bytes += len,
                None => sections.push(Section::new(name, len)),
            }
        }
    }
    sections[0].bytes += bytes.len() as u64 - sections.iter().map(|it| it.bytes).sum::<u64>();

    let mut parts = notes::read(patch.notes)?;
    let noted = parts.iter().fold(0, |sum, part| part.bytes.saturating_add(sum));
    let deltas = patch.windows.iter().map(|window| window.delta.len() as u64).sum();
    if noted > deltas {
        rescale(parts.iter_mut().map(|part| &mut part.bytes), noted, deltas);
    } else if !parts.is_empty() {
        parts.push(Part::new("all other parts", "various", "each costs less", deltas - noted));
    }
    Ok(Breakdown { sections, parts, estimated: false })
}

/// The memory and the work that `patch` states, if it is a native patch.
pub fn needs(patch: &[u8]) -> Option<(u64, Option<Duration>)> {
    let patch = folder::Patch::parse(patch).map_or(patch, |folder| folder.inner);
    let patch = Patch::parse(Some(patch).filter(|patch| patch.starts_with(MAGIC))?).ok()?;
    Some((patch.memory.total(), patch.work))
}
