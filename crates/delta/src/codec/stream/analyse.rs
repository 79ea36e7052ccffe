//! Finds the recipe of a stream or a series, and adds up what replaying it takes.

use std::collections::HashMap;

use rayon::prelude::*;

use super::{Opened, Recipe};
use crate::codec::Hints;
use crate::codec::series::{self, BlockRecipe, Jobs, Series};

/// A series is given up if none of its first few compressed blocks has a recipe.
const FIRST_BLOCKS: usize = 2;

pub struct Found {
    pub recipe: Recipe,
    /// A recipe of the codec itself, for [`Hints::last`].
    pub example: Option<Vec<u8>>,
}

/// `hints` get their original from `original`.
pub fn analyse(new: &Opened, original: Option<&Opened>, hints: Hints) -> Option<Found> {
    if let Some(series) = new.stream.series {
        return analyse_series(new, series, original, hints);
    }
    let (codec, hints) =
        (new.stream.codec, Hints { original: original.and_then(Opened::whole), ..hints });
    let recipe = codec.analyse(new.stream.bytes, new.content, hints)?;
    let cost = codec.cost(&recipe);
    let (work, example) = (cost.work(new.content.len() as u64), Some(recipe.clone()));
    Some(Found {
        recipe: Recipe { bytes: recipe, work, memory: cost.memory, ..Recipe::default() },
        example,
    })
}

fn analyse_series(
    new: &Opened,
    series: &Series,
    original: Option<&Opened>,
    hints: Hints,
) -> Option<Found> {
    let (codec, shape) = (new.stream.codec, series.shape);
    let mut blocks = without_replays(new, series, original);
    let changed = Vec::from_iter((0..blocks.len()).filter(|&it| blocks[it].is_none()));
    let replay = |index: usize, last: Option<&[u8]>| {
        hints.monitor.check().ok()?;
        let (block, original) =
            (new.block_for(index, shape)?, original.and_then(|it| it.block_for(index, shape)));
        let hints = Hints { effort: hints.effort, last, original, monitor: hints.monitor };
        codec
            .analyse(block.stream, block.content, hints)
            .filter(|it| it.len() <= shape.max_stored_len())
    };
    let mut first = changed.iter().take(FIRST_BLOCKS);
    let found = first.find_map(|&index| Some((index, replay(index, hints.last)?)));
    (found.is_some() || changed.is_empty()).then_some(())?;
    let recipes = changed.par_iter().with_max_len(1).map(|&index| {
        let (first, example) = found.as_ref()?;
        if index == *first { Some(example.clone()) } else { replay(index, Some(example)) }
    });

    let (mut work, mut jobs) = (0, Jobs::default());
    for (&index, recipe) in changed.iter().zip(recipes.collect::<Vec<_>>()) {
        let block = new.block(index)?;
        if let Some(cost) = recipe.as_ref().map(|recipe| codec.cost(recipe)) {
            work += cost.work(block.content.len() as u64);
            jobs = jobs.and(shape.job(cost.memory));
        }
        blocks[index] = Some(
            recipe.map_or_else(|| BlockRecipe::Given(block.stream.to_vec()), BlockRecipe::Replayed),
        );
    }
    let recipe = series::recipe(shape, &Vec::from_iter(blocks.into_iter().flatten()));
    let recipe = Recipe { bytes: recipe, work, jobs, ..Recipe::default() };
    Some(Found { recipe, example: found.map(|it| it.1) })
}

/// The recipe of each block that needs no compressor.
fn without_replays(
    new: &Opened,
    series: &Series,
    original: Option<&Opened>,
) -> Vec<Option<BlockRecipe<Vec<u8>>>> {
    let old_count = original.and_then(|it| it.stream.series).map_or(0, |it| it.blocks.len());
    let old_block = |index| original?.block(index).map(|block| block.stream);
    let places: HashMap<_, _> =
        (0..old_count).filter_map(|index| Some((old_block(index)?, index))).collect();
    let recipe_of = |index: usize| match new.block(index) {
        None if series.blocks[index].is_stored => Some(BlockRecipe::Stored),
        None => Some(BlockRecipe::Given(Vec::new())),
        Some(block) if old_block(index) == Some(block.stream) => Some(BlockRecipe::Copied(0)),
        Some(block) => Some(BlockRecipe::Copied(*places.get(block.stream)? as i64 - index as i64)),
    };
    (0..series.blocks.len()).map(recipe_of).collect()
}
