//! What is said of where the bytes of a patch went.

use std::time::Duration;

use crate::Format;

/// A patch's size, divided in two ways: by kind of data, and by part of the new file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// The patch's format.
    pub format: Format,
    /// Its outer compression: `none`, `xz`, `zstd` or `gzip`.
    pub encoding: &'static str,
    /// Its size, in bytes.
    pub size: u64,
    /// The sections are compressed together, so each one's share is an estimate: it follows the
    /// size that a quick compressor gives that section alone.
    pub estimated: bool,
    /// The kinds of data in the patch. They add up to `size`.
    pub sections: Vec<Section>,
    /// The parts of the new file that the patch treats apart, if any. They add up to at most `size`.
    pub parts: Vec<Part>,
    /// The bytes of memory that applying takes, if the patch states that.
    pub memory: Option<u64>,
    /// About how long one desktop core compresses while applying, if the patch states that.
    pub work: Option<Duration>,
}

/// One kind of data in a patch.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Section {
    /// What the format calls it.
    pub name: String,
    /// Its share of the patch.
    pub bytes: u64,
}

/// One part of the new file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Part {
    /// Its name or its place. It may come from the patch, so escape it before showing it.
    pub name: String,
    /// How it is rebuilt.
    pub method: String,
    /// Why in that way.
    pub reason: String,
    /// Its share of the patch.
    pub bytes: u64,
}

impl Section {
    pub(crate) fn new(name: impl Into<String>, bytes: u64) -> Self {
        Self { name: name.into(), bytes }
    }
}

impl Part {
    pub(crate) fn new(
        name: impl Into<String>,
        method: impl Into<String>,
        reason: impl Into<String>,
        bytes: u64,
    ) -> Self {
        Self { name: name.into(), method: method.into(), reason: reason.into(), bytes }
    }
}

/// What a format says of one of its patches.
#[derive(Default)]
pub struct Breakdown {
    pub sections: Vec<Section>,
    pub parts: Vec<Part>,
    pub estimated: bool,
}

impl Breakdown {
    /// Shares out `size` compressed bytes in proportion to the present figures.
    pub fn compressed_to(mut self, size: u64) -> Self {
        let total = self.sections.iter().map(|section| section.bytes).sum();
        rescale(self.sections.iter_mut().map(|section| &mut section.bytes), total, size);
        rescale(self.parts.iter_mut().map(|part| &mut part.bytes), total, size);
        Self { estimated: true, ..self }
    }
}

/// Scales `figures` by `to / from`. Rounding the running sum keeps the total exact.
pub fn rescale<'a>(figures: impl Iterator<Item = &'a mut u64>, from: u64, to: u64) {
    let (mut sum, mut given) = (0u64, 0);
    for figure in figures {
        sum = sum.saturating_add(*figure).min(from);
        let due = (u128::from(sum) * u128::from(to) / u128::from(from.max(1))) as u64;
        (*figure, given) = (due - given, due);
    }
}
