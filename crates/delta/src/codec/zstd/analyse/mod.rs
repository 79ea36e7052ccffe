//! Finds the recipe of a frame.
//!
//! 1. The last frame's settings are attempted, and then each candidate that passes a probe of the
//!    first bytes. An attempt ends at its first mispredictions, and the first to get through wins.
//! 2. If none does, the closest is attempted with corrections, and so are the original's matches.

mod attempt;
mod candidates;
mod outline;

use std::cmp::Reverse;
use std::hash::Hasher;

use twox_hash::XxHash64;

use self::attempt::{Attempt, Layout, Tolerance};
use self::candidates::{Probe, candidates, layouts};
use self::outline::Outline;
use super::format::frame::Header;
use super::inherited::{Inherited, old_matches};
use super::levels::{Parameters, Settings};
use super::recipe::{Body, MAX_INHERITED_LEN, Recipe};
use super::window::SPAN_UNIT;
use crate::codec::{Hints, MAX_DICTIONARY};
use crate::matching::{Costs, Matcher};

/// Corrections up to this share of the frame are too few to be worth aligning the contents.
const SMALL_SHARE: usize = 64;
/// Failed attempts may do the work of the whole frame, and of so many sequences more.
const SPARE_WORK: usize = 200_000;
/// So much content is about as much work as one sequence.
const BYTES_PER_WORK: usize = 64;
/// A shorter piece of alignment costs more than the matches in it.
const MIN_PIECE_LEN: usize = 24;

pub fn analyse(stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
    let outline = Outline::new(stream, content).filter(has_its_own_ends)?;
    let mut search = Search { outline: &outline, hints, closest: None, work: 0 };
    if let Some(recipe) = search.exact() {
        return Some(recipe);
    }
    let Fit { settings, layout, .. } = search.closest?;
    let corrected = |budget| {
        let body =
            Attempt::new(&outline, hints, settings, Tolerance::Evenly(budget)).parse(layout)?;
        Some(Recipe { settings, header: outline.header, body }.to_bytes())
    };
    // The content has to be patched too, so a recipe must save a fair part of the frame.
    let budget = stream.len() - stream.len() / 4;
    if hints.original.is_none() {
        return corrected(budget);
    }
    corrected(stream.len() / SMALL_SHARE).or_else(|| {
        let inherited = inherited(&outline, hints, settings, budget);
        let corrected = corrected(inherited.as_ref().map_or(budget, Vec::len));
        corrected.into_iter().chain(inherited).min_by_key(Vec::len)
    })
}

/// Whether a replay would write the header and the checksum that the frame has.
fn has_its_own_ends(outline: &Outline) -> bool {
    let Outline { stream, content, header, blocks, .. } = outline;
    let mut hasher = XxHash64::default();
    if header.checksum_len() > 0 {
        hasher.write(content);
    }
    header.window_len() <= MAX_DICTIONARY
        && stream.starts_with(&header.to_bytes())
        && blocks.last().is_some_and(|last| stream[last.bytes.end..] == header.checksum(&hasher))
}

/// Whether a recipe of `len` bytes has more corrections than the lengths of blocks explain.
fn is_inexact(header: Header, len: usize) -> bool {
    len as u64 > 64 + header.content_len / SPAN_UNIT as u64
}

/// How well a candidate did.
#[derive(Clone, Copy)]
struct Fit {
    settings: Settings,
    layout: Layout,
    /// How much content it got through, which is none if it failed the probe.
    content: usize,
    misses: u64,
}

struct Search<'a> {
    outline: &'a Outline<'a>,
    hints: Hints<'a>,
    closest: Option<Fit>,
    /// What failed attempts have done, in sequences.
    work: usize,
}

impl Search<'_> {
    fn exact(&mut self) -> Option<Vec<u8>> {
        let outline = self.outline;
        let last =
            self.hints.last.and_then(|bytes| Some((Recipe::parse(bytes).ok()?, bytes.len())));
        let was_inexact = last.as_ref().is_some_and(|(it, len)| is_inexact(it.header, *len));
        let last = last.map(|(recipe, _)| recipe.settings);
        if let Some(recipe) = last.and_then(|last| self.attempt(last)) {
            return Some(recipe);
        }
        let probe = Probe::new(outline);
        // An image from an unknown release has thousands of frames, and one search is enough.
        if was_inexact && last.is_some_and(|last| 2 * probe.misses(last) < probe.matches()) {
            return None;
        }
        // Otherwise the last settings take their turn with the others.
        (self.closest, self.work) = (None, 0);
        for settings in candidates(outline, last) {
            self.hints.monitor.check().ok()?;
            if self.work > outline.sequences + outline.content.len() / BYTES_PER_WORK + SPARE_WORK {
                break;
            }
            match probe.misses(settings) as u64 {
                0 => match self.attempt(settings) {
                    None => {}
                    recipe => return recipe,
                },
                misses => self.note(Fit {
                    settings,
                    layout: layouts(outline, settings)[0],
                    content: 0,
                    misses,
                }),
            }
        }
        None
    }

    /// Attempts `settings` in each layout that could make a difference.
    fn attempt(&mut self, settings: Settings) -> Option<Vec<u8>> {
        let header = self.outline.header;
        for layout in layouts(self.outline, settings) {
            let mut attempt = Attempt::new(self.outline, self.hints, settings, Tolerance::Exact);
            if let Some(body) = attempt.parse(layout) {
                return Some(Recipe { settings, header, body }.to_bytes());
            }
            let progress = attempt.progress;
            self.work += progress.sequences + progress.content / BYTES_PER_WORK;
            self.note(Fit { settings, layout, content: progress.content, misses: progress.misses });
            if (1..=Parameters::new(settings, header).window_len()).contains(&progress.content) {
                break;
            }
        }
        None
    }

    fn note(&mut self, fit: Fit) {
        let rank = |fit: &Fit| (Reverse(fit.content), fit.misses);
        self.closest = self.closest.into_iter().chain([fit]).min_by_key(rank);
    }
}

/// The recipe that predicts from the original. `settings` serve for the entropy tables.
fn inherited(
    outline: &Outline,
    hints: Hints,
    settings: Settings,
    budget: usize,
) -> Option<Vec<u8>> {
    let is_short = |content: &[u8]| (content.len() as u64) < MAX_INHERITED_LEN;
    let original = hints.original.filter(|it| is_short(it.content) && is_short(outline.content))?;
    let matches = old_matches(original, usize::MAX)?;
    let matcher = Matcher::new(Costs::BSDIFF, hints.effort, hints.monitor);
    let mut alignment = matcher.align(original.content, outline.content).ok()?;
    alignment.retain(|piece| piece.len >= MIN_PIECE_LEN);
    let mut attempt = Attempt::new(outline, hints, settings, Tolerance::Anywhere(budget));
    let corrections = attempt.inherit(Inherited::new(&matches, &alignment))?;
    let body = Body::Inherited { old_matches: matches.len() as u64, alignment, corrections };
    Some(Recipe { settings, header: outline.header, body }.to_bytes())
        .filter(|it| it.len() <= budget)
}

/// The recipe under `settings`, however long it is.
#[cfg(test)]
pub fn force(stream: &[u8], content: &[u8], hints: Hints, settings: Settings) -> Option<Vec<u8>> {
    let outline = Outline::new(stream, content).filter(has_its_own_ends)?;
    let mut attempt = Attempt::new(&outline, hints, settings, Tolerance::Anywhere(usize::MAX));
    let body = attempt.parse(layouts(&outline, settings)[0])?;
    Some(Recipe { settings, header: outline.header, body }.to_bytes())
}
