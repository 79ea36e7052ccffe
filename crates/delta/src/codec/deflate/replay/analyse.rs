//! Finds the settings that explain a stream best, and writes its recipe.

use std::cmp::Reverse;

use super::predictor::{Outcome, Predictor};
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
/// So many candidates are ranked: those whose first wrong guess came latest.
const MAX_RANKED: usize = 64;
/// For each round of ranking: the mispredictions that end an attempt, and how many candidates stay.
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
    let mut candidates =
        if survey.has_unknown_builder() { Vec::new() } else { survey.candidates() };

    // Most streams have an exact model, and a wrong one soon shows. One that is right throughout the
    // prefix goes on, with a little slack, rather than start again.
    let (mut best, mut spare): (Option<Vec<u8>>, _) = (None, 2 * plain.len() as u64 + 8 * prefix);
    let mut tried = Vec::new();
    for &settings in &candidates {
        let allowed = |at| if at < prefix || best.is_some() { 0 } else { ROUNDS[0].0 };
        let attempt = Attempt::run(&survey, settings, |at, wrong| wrong > allowed(at))?;
        match attempt.recipe {
            Some(recipe) if attempt.mispredictions == 0 => return Some(recipe),
            Some(recipe) => best = Some(recipe),
            None => {}
        }
        tried.push((Reverse(attempt.reached), settings));
        spare = spare.saturating_sub(attempt.reached);
        if spare == 0 {
            break;
        }
    }
    if best.is_some() {
        return best;
    }

    if tried.len() == candidates.len() {
        tried.sort_by_key(|it| it.0);
        candidates = tried.iter().take(MAX_RANKED).map(|it| it.1).collect();
    }
    candidates.push(Settings::new(Family::Zlib, FALLBACK_LEVEL));
    for (allowed, survivors) in ROUNDS {
        if candidates.len() == 1 {
            break;
        }
        let (mut ranking, mut allowed) = (Vec::new(), allowed);
        for &settings in &candidates {
            let attempt =
                Attempt::run(&survey, settings, |at, wrong| wrong > allowed || at > prefix)?;
            if attempt.reached > prefix || attempt.recipe.is_some() {
                allowed = attempt.mispredictions;
            }
            let len = attempt.recipe.map_or(usize::MAX, |it| it.len());
            ranking.push((
                (len, Reverse(attempt.reached.min(prefix)), attempt.mispredictions),
                settings,
            ));
        }
        ranking.sort_by_key(|it| it.0);
        let survivors = if ranking[0].0.0 < usize::MAX { 1 } else { survivors };
        candidates = ranking.iter().take(survivors).map(|it| it.1).collect();
    }
    Attempt::run(&survey, candidates[0], |_, _| false)?.recipe
}

/// The result of predicting a stream under one candidate's settings.
pub(super) struct Attempt {
    /// If it got to the end.
    pub recipe: Option<Vec<u8>>,
    /// How far into the content it got.
    reached: u64,
    /// The wrong guesses, except about flushes, which are the same for every model.
    mispredictions: u64,
}

impl Attempt {
    /// Follows the stream until `gives_up`, which is given the position and the mispredictions so
    /// far.
    pub fn run(
        survey: &Survey,
        settings: Settings,
        gives_up: impl Fn(u64, u64) -> bool,
    ) -> Option<Self> {
        let view = View { bytes: survey.plain, start: 0 };
        let mut predictor = Predictor::new(settings, Encoder::default());
        predictor.next_span(survey.span(settings, 0, predictor.span()));
        let (mut at_flushes, mut phase) = (predictor.corrections.mispredictions, 0);
        let mut blocks = survey.blocks().peekable();
        while let Some((block, end)) = blocks.next() {
            let is_stored = matches!(block.coding, Coding::Stored { .. });
            let stored_end = predictor.position() + block.tokens.len() as u64;
            let (mut tokens, mut is_open) = (&block.tokens[..], false);
            loop {
                let (at, mispredictions) =
                    (predictor.position(), predictor.corrections.mispredictions - at_flushes);
                if gives_up(at, mispredictions) {
                    return Some(Self { recipe: None, reached: at, mispredictions });
                }
                // A stored block hides the tokens that were chosen for it, so any that fit will do.
                let truth = |guess: Option<Token>| match is_stored {
                    false => tokens.first().copied(),
                    true if at == stored_end => None,
                    true => (guess.filter(|&it| at + len_of(it) as u64 <= stored_end))
                        .or(Some(Token::literal(view.byte(at)))),
                };
                let ends_block = match predictor.step(view, truth).ok()? {
                    Outcome::Token(_) => {
                        tokens = &tokens[1..];
                        continue;
                    }
                    Outcome::Overflow => false,
                    Outcome::End => true,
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
            let before = predictor.corrections.mispredictions;
            if predictor.passes_flush(phase, next.is_last || !next.tokens.is_empty()) {
                predictor.next_span(survey.span(settings, predictor.position(), predictor.span()));
            }
            at_flushes += predictor.corrections.mispredictions - before;
        }
        let mispredictions = predictor.corrections.mispredictions - at_flushes;
        predictor.padding(survey.padding);
        let recipe = [settings.to_bytes(), predictor.corrections.finish()].concat();
        let recipe = (!gives_up(view.end(), mispredictions)).then_some(recipe);
        Some(Self { recipe, reached: view.end(), mispredictions })
    }
}
