//! The settings that may have made a frame, the likeliest first, and a quick test of each.

use std::collections::HashSet;

use super::attempt::Layout;
use super::outline::{Outline, blocks_in_span};
use crate::codec::zstd::format::block::Tables;
use crate::codec::zstd::format::frame::{Blocks, MIN_WINDOW_LOG};
use crate::codec::zstd::format::symbols::{MIN_MATCH, Repeats};
use crate::codec::zstd::levels::{Parameters, Settings, Strategy, Version, ceil_log2};
use crate::codec::zstd::parsers::{self, Guess, MIN_SPAN_LEN};
use crate::codec::zstd::presets::preset;
use crate::codec::zstd::window::{FIRST_POSITION, View, Window};

/// The defaults of packers first. Those after 19 are tried only with their own windows.
const LEVELS: [i8; 29] = [
    3, 15, 19, 1, 9, 6, 10, 12, 2, 4, 5, 7, 8, 11, 13, 14, 16, 17, 18, -1, -2, -3, -4, -5, -6, -7,
    20, 21, 22,
];
const MAX_ORDINARY_LEVEL: i8 = 19;
/// A parser that may choose matches of three bytes has mostly done so within so many sequences.
const SEQUENCES_PER_TRIPLE: usize = 5000;
/// How much of the first span is compared. Trades the time of a probe for that of failed attempts.
const PROBE_LEN: usize = 8 << 10;
/// The parser goes on for so much more, because it behaves otherwise near where it stops.
const PROBE_MARGIN: usize = 1 << 10;

/// Without two that behave alike. The level of `last` comes first.
pub fn candidates(outline: &Outline, last: Option<Settings>) -> Vec<Settings> {
    let header = outline.header;
    let knows_lens: &[bool] = if header.declares_len() { &[true] } else { &[false, true] };
    let mut all = Vec::new();
    for &knows_len in knows_lens {
        for level in last.map(|last| last.level).into_iter().chain(LEVELS) {
            all.extend(
                Version::ALL.map(|version| Settings { version, level, knows_len }).iter().rev(),
            );
        }
    }
    let takes_triples = |it: &Settings| Parameters::new(*it, header).min_match == MIN_MATCH;
    if outline.has_triples {
        all.retain(takes_triples);
    } else if outline.sequences >= SEQUENCES_PER_TRIPLE {
        all.sort_by_key(takes_triples);
    }
    let has_own_window = |it: &Settings| {
        own_window_log(it, header.content_len) == Parameters::new(*it, header).window_log
    };
    if all.iter().any(has_own_window) {
        all.retain(has_own_window);
    } else {
        all.retain(|it| it.level <= MAX_ORDINARY_LEVEL);
    }
    let mut seen = HashSet::new();
    all.retain(|&settings| seen.insert(behaviour(Parameters::new(settings, header))));
    all
}

/// The window that `settings` have if none is asked for.
fn own_window_log(settings: &Settings, len: u64) -> u32 {
    let (_, window_log, ..) = preset(settings.level, settings.knows_len.then_some(len));
    let most = if settings.knows_len { ceil_log2(len).max(MIN_WINDOW_LOG) } else { u32::MAX };
    most.min(window_log.into())
}

/// `parameters`, with the first version that does the same with them.
fn behaviour(parameters: Parameters) -> Parameters {
    use Version::*;
    let changes: &[Version] = match parameters.strategy {
        Strategy::Fast => &[V1_5_4],
        Strategy::DoubleFast => &[V1_5_7],
        Strategy::Greedy | Strategy::Lazy | Strategy::Lazy2 => &[V1_5_5],
        Strategy::BtLazy2 => &[V1_5_4],
        Strategy::BtOpt | Strategy::BtUltra | Strategy::BtUltra2 => &[V1_5_4, V1_5_6],
    };
    let version = changes.iter().copied().rfind(|&it| it <= parameters.version).unwrap_or(V1_5_2);
    Parameters { version, ..parameters }
}

/// The layouts that are possible, the likeliest first. They agree for the first window.
pub fn layouts(outline: &Outline, settings: Settings) -> Vec<Layout> {
    let parameters = Parameters::new(settings, outline.header);
    let mut layouts = vec![Layout::Whole];
    if outline.content.len() > parameters.window_len() {
        layouts.insert(usize::from(settings.knows_len), Layout::Ring);
    }
    if outline.jobs(&parameters).is_some() {
        layouts.insert(0, Layout::Jobs);
    }
    layouts
}

/// Counts the matches at the start of a frame that settings do not predict.
pub struct Probe<'a> {
    outline: &'a Outline<'a>,
    truth: Vec<Guess>,
}

impl<'a> Probe<'a> {
    pub fn new(outline: &'a Outline) -> Self {
        let first = Blocks::new(outline.stream, outline.header.len()).next();
        let first = first.and_then(|raw| Tables::default().read(raw)).unwrap_or_default();
        let (mut repeats, mut at) = (Repeats::INITIAL, FIRST_POSITION);
        let matches = first.sequences.iter().map(|sequence| {
            let distance = repeats.advance(sequence.offset_value, sequence.literals);
            let guess =
                Guess::new(at + sequence.literals as usize, sequence.len as usize, distance, 0);
            at = guess.end();
            guess
        });
        Self { outline, truth: matches.take_while(|it| it.end() < PROBE_LEN).collect() }
    }

    /// How many matches it compares.
    pub fn matches(&self) -> usize {
        self.truth.len()
    }

    pub fn misses(&self, settings: Settings) -> usize {
        let Outline { blocks, content, header, .. } = self.outline;
        let parameters = Parameters::new(settings, *header);
        let count = if parameters.splits_spans() { blocks_in_span(blocks) } else { 1 };
        let span = &content[..blocks[count - 1].content.end];
        if self.truth.is_empty() || span.len() < MIN_SPAN_LEN {
            return 0;
        }
        let mut window = Window::new(&parameters, false, &[], span.len() as u64);
        window.push(span);
        let (view, mut guesses) =
            (View { stop: PROBE_LEN + PROBE_MARGIN, ..window.view() }, Vec::new());
        parsers::new(&parameters).parse(view, Repeats::INITIAL, &mut guesses);
        let key = |it: &Guess| (it.start, it.len, it.distance);
        self.truth.iter().filter(|it| guesses.binary_search_by_key(&key(it), key).is_err()).count()
    }
}
