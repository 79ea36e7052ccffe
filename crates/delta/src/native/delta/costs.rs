//! Adds up about what each part of a window costs, and each section of its programs, for the notes.

use std::ops::Range;
use std::sync::Arc;

use crate::executable::outline::Outline;
use crate::native::matching::script::Script;

/// A section of a new program: its bytes in the window, and its name.
pub type Section<'a> = (Range<usize>, &'a [u8]);

pub struct Costs {
    /// Those of the bytes before the first part, and then of each part.
    pub parts: Vec<u64>,
    /// For each section: the number of its part among those, its name, and its share of that cost.
    pub sections: Vec<(usize, Vec<u8>, u64)>,
}

/// Those that have a name and bytes, in order and apart.
pub fn sections<'a>(
    script: &Script,
    outlines: &'a [Option<[Arc<Outline>; 2]>],
) -> Vec<Section<'a>> {
    let programs = script.programs.iter().zip(outlines).filter_map(|(program, outlines)| {
        Some((program.new.bytes.start, &outlines.as_ref()?[1].sections))
    });
    let mut sections = Vec::from_iter(programs.flat_map(|(start, sections)| {
        let place =
            move |bytes: &Range<u32>| start + bytes.start as usize..start + bytes.end as usize;
        sections.iter().map(move |it| (place(&it.bytes), &it.name[..]))
    }));
    sections.retain(|(bytes, name)| {
        !bytes.is_empty() && name.first().is_some_and(u8::is_ascii_graphic)
    });
    sections.sort_by_key(|section| section.0.start);
    sections.dedup_by(|next, last| next.0.start < last.0.end);
    sections
}

/// The borders of the parts and of the sections.
pub struct Marks<'a> {
    parts: &'a [usize],
    sections: &'a [Section<'a>],
    all: Vec<usize>,
}

impl<'a> Marks<'a> {
    /// `parts` are ascending offsets.
    pub fn new(parts: &'a [usize], sections: &'a [Section<'a>]) -> Self {
        let borders = sections.iter().flat_map(|(bytes, _)| [bytes.start, bytes.end]);
        let mut all = Vec::from_iter(parts.iter().copied().chain(borders));
        all.sort_unstable();
        Self { parts, sections, all }
    }

    pub fn meter(&self) -> CostMeter<'_> {
        CostMeter { marks: &self.all, costs: vec![0; self.all.len() + 1], spent: 0 }
    }

    pub fn total(&self, meters: &[CostMeter]) -> Costs {
        let mut costs = Costs { parts: vec![0; self.parts.len() + 1], sections: Vec::new() };
        for (index, &start) in [0].iter().chain(&self.all).enumerate() {
            let cost = meters.iter().map(|meter| u64::from(meter.costs[index])).sum();
            let part = self.parts.partition_point(|&mark| mark <= start);
            costs.parts[part] += cost;
            let section = self.sections.get(self.sections.partition_point(|it| it.0.end <= start));
            if let Some((_, name)) = section.filter(|it| it.0.start <= start && cost > 0) {
                costs.sections.push((part, name.to_vec(), cost));
            }
        }
        costs
    }
}

/// Charges a stream's bytes to the ranges between marks.
pub struct CostMeter<'a> {
    marks: &'a [usize],
    costs: Vec<u32>,
    spent: usize,
}

impl CostMeter<'_> {
    /// Notes that the stream has grown to `spent` bytes on account of `bytes`, all alike.
    pub fn note(&mut self, bytes: Range<usize>, spent: usize) {
        let cost = spent - std::mem::replace(&mut self.spent, spent);
        self.charge(bytes, cost);
    }

    pub fn charge(&mut self, bytes: Range<usize>, mut left: usize) {
        let (mut at, mut index) =
            (bytes.start, self.marks.partition_point(|&mark| mark <= bytes.start));
        while left > 0 && at < bytes.end {
            let end = self.marks.get(index).map_or(bytes.end, |&mark| mark.min(bytes.end));
            let share = (left as u128 * (end - at) as u128 / (bytes.end - at) as u128) as usize;
            self.costs[index] = self.costs[index].saturating_add(share as u32);
            (left, at, index) = (left - share, end, index + 1);
        }
    }
}
