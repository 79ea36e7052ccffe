//! Finds the level of a block, which nothing in a stream tells.
//!
//! liblz4 cannot be stopped at the first wrong byte, but it stops when its output is full. So the
//! levels are screened with little room, and with more while several are left.

use super::compress::Checked;
use super::level::Level;
use super::sequences::sequences;

/// The levels of HC, the most common first.
const LIKELY_HIGH_LEVELS: [u8; 10] = [9, 12, 3, 4, 6, 5, 7, 8, 10, 11];
/// Trades the time to refuse a stream for the rare ones that were made with more.
const MAX_TRIED_ACCELERATION: u32 = 128;
const FIRST_ROOM: usize = 512;
const ROOM_GROWTH: usize = 4;

/// The levels that need no acceleration, the most common first.
pub fn plain_levels() -> impl Iterator<Item = Level> {
    [Level::DEFAULT].into_iter().chain(LIKELY_HIGH_LEVELS.map(Level::High))
}

pub fn all_levels() -> impl Iterator<Item = Level> {
    plain_levels()
        .chain((2..=MAX_TRIED_ACCELERATION).map(|acceleration| Level::Fast { acceleration }))
}

/// The levels that may turn `content` into `block`. The others are only screened if the `hint` is
/// not enough.
pub fn candidates(
    content: &[u8],
    block: &[u8],
    hint: Option<Level>,
) -> impl Iterator<Item = Level> {
    let is_worth_it = move |room: usize| ROOM_GROWTH * room < block.len();
    let passes = move |level, room| starts_alike(level, content, block, room);
    let others = std::iter::once_with(move || {
        let mut levels: Vec<_> = all_levels().filter(|&level| Some(level) != hint).collect();
        let mut room = FIRST_ROOM;
        while levels.len() > 1 && is_worth_it(room) {
            levels.retain(|&level| passes(level, room));
            room *= ROOM_GROWTH;
        }
        levels
    });
    let hint =
        hint.filter(|&hint| !is_worth_it(ROOM_GROWTH * FIRST_ROOM) || passes(hint, FIRST_ROOM));
    hint.into_iter().chain(others.flatten())
}

/// Whether `level` agrees with `block` for `room` bytes.
fn starts_alike(level: Level, content: &[u8], block: &[u8], room: usize) -> bool {
    let Ok(level) = Checked::new(level) else { return false };
    let (start, _) = level.fill(content, room);
    // The last two sequences are cut to fit.
    let (settled, _) = sequences(&start, 0).fold((0, 0), |(_, last), next| (last, next.start));
    block.starts_with(&start[..settled])
}
