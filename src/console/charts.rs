//! Inline SVG. Lengths are percentages and labels are HTML, so a chart fits any width and its text
//! keeps its size. The figures always stand beside the picture, which screen readers skip.

use maud::{Markup, html};

/// The least length of a bar that is not empty, in percent. It trades truth for being seen.
const SLIVER: f64 = 0.6;

fn percent(value: f64) -> String {
    format!("{value:.2}%")
}

fn length(value: u64, whole: u64) -> String {
    let exact = 100.0 * value as f64 / whole.max(1) as f64;
    percent(if value == 0 { 0.0 } else { exact.clamp(SLIVER, 100.0) })
}

/// A bar of `value`, on a track that is `whole` long.
pub fn bar(value: u64, whole: u64) -> Markup {
    html! {
        svg.bar aria-hidden="true" {
            rect.track width="100%" height="100%" {}
            rect.fill width=(length(value, whole)) height="100%" {}
        }
    }
}

/// A bar of `spent`, which `saved` carries on to the full width.
pub fn split_bar(spent: u64, saved: u64) -> Markup {
    let whole = spent.saturating_add(saved);
    html! {
        svg.bar aria-hidden="true" {
            rect.(if whole == 0 { "track" } else { "saved" }) width="100%" height="100%" {}
            rect.fill width=(length(spent, whole)) height="100%" {}
        }
    }
}

/// A logarithmic axis of bytes, since a patch is often a thousandth of its file. Its ticks are the
/// powers of 32, which fall on 1 and 32 of each binary unit.
pub struct LogAxis {
    first: u32,
    last: u32,
}

impl LogAxis {
    const BITS: u32 = 5;

    pub fn covering(sizes: impl Iterator<Item = u64> + Clone) -> Self {
        let tick_below = |size: Option<u64>| size.unwrap_or(1).max(1).ilog2() / Self::BITS;
        Self { first: tick_below(sizes.clone().min()), last: tick_below(sizes.max()) + 1 }
    }

    fn place(&self, tick: f64) -> String {
        percent(100.0 * (tick - f64::from(self.first)) / f64::from(self.last - self.first))
    }

    fn x(&self, size: u64) -> String {
        self.place((size.max(1) as f64).log2() / f64::from(Self::BITS))
    }

    pub fn labels(&self) -> Markup {
        html! {
            svg.axis aria-hidden="true" {
                @for tick in self.first..=self.last {
                    text x=(self.place(tick.into())) y="12" {
                        (if tick % 2 == 0 { 1 } else { 32 }) " "
                        (["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][tick as usize / 2])
                    }
                }
            }
        }
    }

    /// A ring at the full size, and a line from there to a dot at the patch's.
    pub fn row(&self, patch: Option<u64>, full: u64) -> Markup {
        html! {
            svg.span aria-hidden="true" {
                @for x in (self.first..=self.last).map(|tick| self.place(tick.into())) {
                    line.grid x1=(x) x2=(x) y1="0" y2="100%" {}
                }
                @if let Some(patch) = patch {
                    line.gain x1=(self.x(patch)) x2=(self.x(full)) y1="50%" y2="50%" {}
                    circle.fill cx=(self.x(patch)) cy="50%" r="6" {}
                }
                circle.full cx=(self.x(full)) cy="50%" r="5" {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_axis_holds_any_sizes() {
        let axis = LogAxis::covering([1024, 1 << 19].into_iter());
        assert_eq!([1024, 1 << 15].map(|size| axis.x(size)), ["0.00%", "50.00%"]);
        for sizes in [&[][..], &[0], &[0, i64::MAX as u64]] {
            let axis = LogAxis::covering(sizes.iter().copied());
            assert!(axis.labels().0.contains("1 B") && axis.x(0) == "0.00%");
        }
    }
}
