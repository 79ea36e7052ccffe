//! Which settings could have written a stream.

use super::Survey;
use crate::codec::deflate::replay::config::Config;
use crate::codec::deflate::replay::predictor::PARALLEL_SPAN;
use crate::codec::deflate::replay::rules::WINDOW_MARGIN;
use crate::codec::deflate::replay::settings::{Family, Settings};
use crate::codec::deflate::zlib::{LEVELS, Strategy};

/// Stored blocks up to about this long may come from any level, for data that did not compress.
const MAX_INCOMPRESSIBLE_LEN: usize = 34_000;

impl Survey<'_> {
    /// Whether the stream's first table is of a kind that no model makes.
    pub fn has_unknown_builder(&self) -> bool {
        self.builders.as_ref().is_some_and(Vec::is_empty)
    }

    /// The settings that the stream's statistics allow, the likeliest first.
    pub fn candidates(&self) -> Vec<Settings> {
        let zlib = |level| Settings::new(Family::Zlib, level);
        let mut candidates = Vec::new();
        if self.has_type == [true, false, false] {
            candidates.extend([zlib(0), Settings::new(Family::Go, 0)]);
            // Fed in pieces, level 0 writes a window at a time.
            if self.longest_stored > MAX_INCOMPRESSIBLE_LEN || self.longest_stored == 32768 {
                return candidates;
            }
        }
        // zlib's blocks have up to 64 << memory_level tokens, less one.
        let memory_levels = [8, 9, 7, 6, 5, 4, 3, 2, 1].into_iter();
        let mut memory_levels: Vec<u8> =
            memory_levels.filter(|it| self.most_tokens < 64 << it).collect();
        if let Some(&level) = memory_levels.iter().find(|&&it| self.most_tokens + 1 == 64 << it) {
            memory_levels = vec![level];
        }
        let least_window = (self.farthest + WINDOW_MARGIN).next_power_of_two().ilog2().max(9) as u8;
        let mut windows = vec![15];
        windows.extend((least_window..15).filter(|&bits| self.plain.len() > 2 << bits).take(2));

        let mut tuned = Vec::new();
        for (rank, &memory_level) in memory_levels.iter().enumerate() {
            for &window_bits in &windows {
                let families =
                    [Family::Zlib, Family::Chromium, Family::ChromiumCrc, Family::ZlibNg];
                for family in families.into_iter().take(if rank < 2 { 4 } else { 1 }) {
                    let sized = Settings { memory_level, window_bits, ..Settings::new(family, 1) };
                    let list = if rank == 0 { &mut candidates } else { &mut tuned };
                    list.extend(self.variants(sized));
                }
            }
        }
        let is_parallel = self.plain.len() as u64 > PARALLEL_SPAN && self.has_parallel_spans();
        if is_parallel || self.flushes.len() > 1 {
            let pigz = self.variants(Settings::new(Family::Pigz, 1));
            let at = if is_parallel { 0 } else { candidates.len() };
            candidates.splice(at..at, pigz);
        }
        for family in [Family::Gzip, Family::Go, Family::Libdeflate, Family::Miniz] {
            candidates.extend(LEVELS.map(|level| Settings::new(family, level)));
        }
        if !self.has_type[2] {
            candidates.push(Settings::new(Family::ZlibNg, 1));
        }
        candidates.extend(tuned);
        candidates.retain(|&settings| self.allows(settings));
        candidates
    }

    /// `base` at each level and strategy that the kinds of token and block allow.
    fn variants(&self, base: Settings) -> Vec<Settings> {
        let with = |strategy, level| Settings { strategy, level, ..base };
        let mut variants = LEVELS.map(|level| with(Strategy::Default, level)).to_vec();
        if self.shortest > 5 {
            variants.extend([6, 9, 5, 4, 7, 8].map(|level| with(Strategy::Filtered, level)));
        }
        if !self.has_type[2] && self.has_type[1] {
            variants.extend(LEVELS.map(|level| with(Strategy::FixedCodes, level)));
        }
        match self.farthest {
            0 => variants.push(with(Strategy::HuffmanOnly, 1)),
            1 => variants.push(with(Strategy::RunLength, 1)),
            _ => {}
        }
        variants
    }

    fn allows(&self, settings: Settings) -> bool {
        let config = Config::new(settings);
        let finds_triples = !matches!(
            (settings.family, settings.level),
            (Family::Go, _) | (Family::ZlibNg, ..9) | (Family::Libdeflate, 1)
        );
        (finds_triples || self.shortest > 3)
            && (self.farthest <= config.rules.max_distance || settings.family == Family::Miniz)
            && self.builders.as_ref().is_none_or(|it| it.contains(&config.builder))
    }
}
