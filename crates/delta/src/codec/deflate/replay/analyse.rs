//! Finds the settings that explain a stream best, and writes its recipe.

use std::cmp::Reverse;

use super::predictor::{Predictor, Step};
use super::settings::{Family, Settings};
use super::split::len_of;
use super::survey::Survey;
use super::view::View;
use crate::Effort;
use crate::codec::deflate::block::Coding;
use crate::codec::deflate::token::Token;
use crate::coding::Encoder;

/// For a stream that no model fits. It indexes every position, so corrections can name distances
/// by rank.
const FALLBACK_LEVEL: u8 = 7;
/// So many suspects are ranked: those whose first wrong guess came latest.
const MAX_RANKED: usize = 64;
/// The rounds that rank the suspects: the wrong guesses that end a trial, and how many go on.
const ROUNDS: [(u64, usize); 2] = [(12, 5), (400, 1)];

/// The recipe from which a [`Replayer`](super::Replayer) makes `stream` again. `None` unless
/// `stream` is exactly one raw deflate stream, and `plain` its content.
pub fn analyse(stream: &[u8], plain: &[u8], effort: Effort) -> Option<Vec<u8>> {
    let survey = Survey::new(stream, plain)?;
    let prefix = match effort {
        Effort::Fast => 128 << 10,
        Effort::Default => 512 << 10,
        Effort::Best => 8 << 20,
    };
    let mut suspects = if survey.is_foreign() { Vec::new() } else { survey.suspects() };

    // Most streams have an exact model, and a wrong one soon shows. One that is right throughout the
    // prefix goes on, with a little slack, rather than start again.
    let (mut best, mut spare): (Option<Vec<u8>>, _) = (None, 2 * plain.len() as u64 + 8 * prefix);
    let mut tried = Vec::new();
    for &settings in &suspects {
        let allowed = |at| if at < prefix || best.is_some() { 0 } else { ROUNDS[0].0 };
        let trial = Trial::run(&survey, settings, |at, misses| misses > allowed(at))?;
        match trial.recipe {
            Some(recipe) if trial.misses == 0 => return Some(recipe),
            Some(recipe) => best = Some(recipe),
            None => {}
        }
        tried.push((Reverse(trial.reached), settings));
        spare = spare.saturating_sub(trial.reached);
        if spare == 0 {
            break;
        }
    }
    if best.is_some() {
        return best;
    }

    if tried.len() == suspects.len() {
        tried.sort_by_key(|it| it.0);
        suspects = tried.iter().take(MAX_RANKED).map(|it| it.1).collect();
    }
    suspects.push(Settings::new(Family::Zlib, FALLBACK_LEVEL));
    for (allowed, survivors) in ROUNDS {
        if suspects.len() == 1 {
            break;
        }
        let (mut ranking, mut allowed) = (Vec::new(), allowed);
        for &settings in &suspects {
            let trial =
                Trial::run(&survey, settings, |at, misses| misses > allowed || at > prefix)?;
            if trial.reached > prefix || trial.recipe.is_some() {
                allowed = trial.misses;
            }
            let len = trial.recipe.map_or(usize::MAX, |it| it.len());
            ranking.push(((len, Reverse(trial.reached.min(prefix)), trial.misses), settings));
        }
        ranking.sort_by_key(|it| it.0);
        let survivors = if ranking[0].0.0 < usize::MAX { 1 } else { survivors };
        suspects = ranking.iter().take(survivors).map(|it| it.1).collect();
    }
    Trial::run(&survey, suspects[0], |_, _| false)?.recipe
}

/// How far one model got.
pub(super) struct Trial {
    /// If it got to the end.
    pub recipe: Option<Vec<u8>>,
    reached: u64,
    /// The wrong guesses, except about flushes, which are the same for every model.
    misses: u64,
}

impl Trial {
    /// Follows the stream until `gives_up`, which is told the position and the misses.
    pub fn run(
        survey: &Survey,
        settings: Settings,
        gives_up: impl Fn(u64, u64) -> bool,
    ) -> Option<Self> {
        let view = View { bytes: survey.plain, start: 0 };
        let mut predictor = Predictor::new(settings, Encoder::default());
        predictor.next_span(survey.span(settings, 0, predictor.span()));
        let (mut excused, mut phase) = (predictor.corrections.misses, 0);
        let mut blocks = survey.blocks().peekable();
        while let Some((block, end)) = blocks.next() {
            let is_stored = matches!(block.coding, Coding::Stored { .. });
            let stored_end = predictor.position() + block.tokens.len() as u64;
            let (mut tokens, mut is_open) = (&block.tokens[..], false);
            loop {
                let (at, misses) = (predictor.position(), predictor.corrections.misses - excused);
                if gives_up(at, misses) {
                    return Some(Self { recipe: None, reached: at, misses });
                }
                // A stored block hides the tokens that were chosen for it, so any that fit will do.
                let truth = |guess: Option<Token>| match is_stored {
                    false => tokens.first().copied(),
                    true if at == stored_end => None,
                    true => (guess.filter(|&it| at + len_of(it) as u64 <= stored_end))
                        .or(Some(Token::literal(view.byte(at)))),
                };
                let ends_block = match predictor.step(view, truth).ok()? {
                    Step::Token(_) => {
                        tokens = &tokens[1..];
                        continue;
                    }
                    Step::Overflow => false,
                    Step::End => true,
                };
                if !std::mem::replace(&mut is_open, true) {
                    predictor.header(view, phase, &block).ok()?;
                }
                predictor.end_part(ends_block);
                if ends_block {
                    break;
                }
            }
            phase = end.phase();
            let Some((next, _)) = blocks.peek() else { break };
            let before = predictor.corrections.misses;
            if predictor.passes_flush(phase, next.is_last || !next.tokens.is_empty()) {
                predictor.next_span(survey.span(settings, predictor.position(), predictor.span()));
            }
            excused += predictor.corrections.misses - before;
        }
        let misses = predictor.corrections.misses - excused;
        predictor.padding(survey.padding);
        let recipe = [settings.to_bytes(), predictor.corrections.finish()].concat();
        let recipe = (!gives_up(view.end(), misses)).then_some(recipe);
        Some(Self { recipe, reached: view.end(), misses })
    }
}
