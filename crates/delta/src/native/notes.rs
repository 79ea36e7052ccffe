//! What the costliest parts cost and why, so that a patch can be explained on its own.

use crate::Result;
use crate::bytes::Reader;
use crate::codec::{CodecId, DecodeError};
use crate::explanation::Part;
use crate::revision::Revision;

/// The notes name an executable's sections from this revision on, though any can read them.
#[cfg(feature = "generate")]
pub const SECTIONS_SINCE: Revision = Revision::Two;

/// What is said of a part of the new file.
#[derive(Clone, Copy, Default)]
#[cfg_attr(not(feature = "generate"), allow(dead_code))]
pub struct Note<'a> {
    /// That of the innermost record that has one, or else the path in a disk image or the name of a
    /// section.
    pub name: &'a [u8],
    pub treatment: Treatment,
    /// The name of its innermost compression, unless that is deflate.
    pub compression: &'static str,
}

impl Note<'_> {
    /// For `bytes` in which no record was found, though they may start like a stream.
    pub fn unless_broken(self, bytes: &[u8], revision: Revision) -> Self {
        let is_here = |codec: &CodecId| codec.starts(bytes);
        let Some(codec) = CodecId::all(revision).find(is_here) else { return self };
        let reason = match (self.treatment, codec.measure(bytes, 0)) {
            (Treatment::Closed(reason), _) => reason,
            (_, Err(DecodeError::TooWide)) => Closed::TooWide,
            _ => Closed::Broken,
        };
        Self { treatment: Treatment::Closed(reason), compression: codec.name(), ..self }
    }
}

/// What was done with a part of the new file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Treatment {
    #[default]
    Plain,
    Replayed,
    Puffed,
    Closed(Closed),
}

/// Why a body is left as it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Closed {
    Unchanged,
    NoCodec,
    Broken,
    TooLarge,
    TooDeep,
    NoGain,
    NoRecipe,
    TooWide,
    TooSlow,
}

/// Each treatment in the order of its number, with its method and its reason.
const TREATMENTS: [(Treatment, &str, &str); 12] = [
    (Treatment::Plain, "delta", "not compressed"),
    (Treatment::Replayed, "inflated", "changed, and its compressor can be replayed"),
    (Treatment::Puffed, "puffed", "replaying its compressor would cost more"),
    (Treatment::Closed(Closed::Unchanged), "copied", "unchanged"),
    (
        Treatment::Closed(Closed::NoCodec),
        "delta",
        "left compressed: encrypted, or no codec opens it",
    ),
    (Treatment::Closed(Closed::Broken), "delta", "left compressed: the stream is broken"),
    (Treatment::Closed(Closed::TooLarge), "delta", "left compressed: over the expansion limit"),
    (Treatment::Closed(Closed::TooDeep), "delta", "not searched: over the depth limit"),
    (Treatment::Closed(Closed::NoGain), "delta", "left compressed: opening it would cost more"),
    (
        Treatment::Closed(Closed::NoRecipe),
        "delta",
        "left compressed: no known compressor writes these bytes",
    ),
    (
        Treatment::Closed(Closed::TooWide),
        "delta",
        "left compressed: its dictionary is over 128 MiB",
    ),
    (
        Treatment::Closed(Closed::TooSlow),
        "delta",
        "left compressed: too little is saved for the time to redo it",
    ),
];
/// With this bit in a treatment's number, the name of a compression follows.
const NAMES_COMPRESSION: u8 = 0x80;

/// The one name under which unchanged parts are noted.
const ALL_UNCHANGED: &[u8] = b"*";

/// The layout, then the noted parts.
pub fn read(notes: &[u8]) -> Result<Vec<Part>> {
    let (mut reader, mut parts) = (Reader::new(notes, "the list of notes"), Vec::new());
    if let Some(cost @ 1..) = (!notes.is_empty()).then(|| reader.varint()).transpose()? {
        let reason = "names, and the sizes and times that cannot be derived";
        parts.push(Part::new("container metadata", "predicted", reason, cost));
    }
    while !reader.remaining().is_empty() {
        let number = reader.u8()?;
        let known = TREATMENTS.get(usize::from(number & !NAMES_COMPRESSION));
        let (method, reason) = known.map_or(("unknown", "unknown"), |it| (it.1, it.2));
        let is_plain = known.is_some_and(|it| it.0 == Treatment::Plain);
        let reason = match number & NAMES_COMPRESSION {
            0 => reason.to_owned(),
            _ => format!("{}, {reason}", String::from_utf8_lossy(reader.counted()?)),
        };
        let cost = reader.varint()?;
        let name = match reader.counted()? {
            [] if is_plain => "bytes outside any entry".into(),
            [] => "unnamed compressed data".into(),
            ALL_UNCHANGED => "all unchanged parts".into(),
            name => String::from_utf8_lossy(name),
        };
        parts.push(Part::new(name, method, reason, cost));
    }
    Ok(parts)
}

/// Notes on the costliest of `parts` and of the `sections` of an executable, each with its cost.
#[cfg(feature = "generate")]
pub fn write<'a>(
    layout_cost: u64,
    parts: impl Iterator<Item = (Note<'a>, u64)>,
    sections: &[(Note<'a>, u64)],
) -> Vec<u8> {
    use crate::bytes::{put_counted, put_varint};

    /// The notes take half a percent of the patch, within these bounds.
    const MIN_LEN: usize = 56;
    const MAX_LEN: usize = 1024;
    /// Only the end of a longer name is kept.
    const MAX_NAME_LEN: usize = 40;

    let mut costs = std::collections::BTreeMap::<_, u64>::new();
    for (Note { name, treatment, compression }, cost) in parts.chain(sections.iter().copied()) {
        let number = TREATMENTS.iter().take_while(|it| it.0 != treatment).count() as u8;
        let unchanged = treatment == Treatment::Closed(Closed::Unchanged);
        let key = if unchanged { (ALL_UNCHANGED, number, "") } else { (name, number, compression) };
        *costs.entry(key).or_default() += cost;
    }
    let mut costs = Vec::from_iter(costs);
    if matches!(costs[..], [] | [((b"", 0, _), _)]) && layout_cost == 0 {
        return Vec::new();
    }
    costs.sort_by_key(|&(_, cost)| std::cmp::Reverse(cost));
    let total = layout_cost + costs.iter().map(|part| part.1).sum::<u64>();
    // Those of a lone executable must not make a small patch much larger.
    let is_executable = layout_cost == 0 && !sections.is_empty();
    let least = if is_executable { MIN_LEN.min(total as usize / 100) } else { MIN_LEN };
    let room = (total as usize / 200).clamp(least, MAX_LEN);

    let mut out = Vec::new();
    put_varint(&mut out, layout_cost);
    for ((name, number, compression), cost) in costs {
        let mut note = vec![number];
        if !compression.is_empty() {
            note[0] |= NAMES_COMPRESSION;
            put_counted(&mut note, compression.as_bytes());
        }
        put_varint(&mut note, cost);
        match name.len().checked_sub(MAX_NAME_LEN) {
            Some(cut @ 3..) => put_counted(&mut note, &[b"..", &name[cut..]].concat()),
            _ => put_counted(&mut note, name),
        }
        // A part that costs less than its note, or a thousandth of the patch, explains nothing.
        if out.len() + note.len() > room || cost < (total / 1000).max(note.len() as u64) {
            break;
        }
        out.extend(note);
    }
    if is_executable && out.len() == 1 {
        out.clear();
    }
    out
}

#[cfg(all(test, feature = "generate"))]
mod tests {
    use super::*;

    #[test]
    fn a_part_without_a_name_is_called_what_it_is() {
        let unchanged = Treatment::Closed(Closed::Unchanged);
        let parts = [
            (&b""[..], Treatment::Plain, 90),
            (b"", Treatment::Replayed, 80),
            (b"a", unchanged, 70),
        ];
        let parts =
            parts.map(|(name, treatment, cost)| (Note { name, treatment, compression: "" }, cost));
        let parts = read(&write(0, parts.into_iter(), &[])).unwrap();
        assert_eq!(
            Vec::from_iter(parts.iter().map(|part| &part.name)),
            ["bytes outside any entry", "unnamed compressed data", "all unchanged parts"]
        );
    }
}
