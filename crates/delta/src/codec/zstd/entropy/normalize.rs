//! Scales the counts of symbols to shares of a power of two, as zstd does.

use crate::codec::zstd::format::fse::{Distribution, MIN_LOG, RARE};

/// The fraction bits of the fixed-point numbers here, with those of the log.
const PRECISION: u32 = 62;
/// For a share below 8: the fraction, in 2^-20, above which it is rounded up.
const ROUNDING_THRESHOLDS: [u64; 8] =
    [0, 473_195, 504_333, 520_860, 550_000, 700_000, 750_000, 830_000];

/// The accuracy for a `total` of two or more occurrences of so many `symbols`. It leaves about
/// `1 << sparing` occurrences to a state.
pub fn table_log(max_log: u32, total: usize, symbols: usize, sparing: u32) -> u32 {
    let affordable = (total - 1).ilog2().checked_sub(sparing).unwrap_or(max_log);
    let needed = (total.ilog2() + 1).min((symbols - 1).ilog2() + 2);
    max_log.min(affordable).max(needed).max(MIN_LOG)
}

/// The distribution of `counts`, of which the last and at least one other are not zero.
pub fn normalize(counts: &[u32], log: u32, marks_rare: bool) -> Option<Distribution> {
    let total: u64 = counts.iter().map(|&count| u64::from(count)).sum();
    let (scale, unit) = (PRECISION - log, (1 << PRECISION) / total);
    let least = if marks_rare { RARE } else { 1 };
    let is_rare = |count: u32| u64::from(count) <= total >> log;
    let share = |&count: &u32| match count {
        0 => 0,
        _ if is_rare(count) => least,
        _ => {
            let exact = u64::from(count) * unit;
            let (whole, fraction) = (exact >> scale, exact & ((1 << scale) - 1));
            let threshold = ROUNDING_THRESHOLDS.get(whole as usize);
            whole as i16 + i16::from(threshold.is_some_and(|it| fraction > it << (scale - 20)))
        }
    };
    let mut shares: Vec<_> = counts.iter().map(share).collect();
    let left = (1 << log) - shares.iter().map(|share| share.abs()).sum::<i16>();
    let common = (0..counts.len()).filter(|&symbol| !is_rare(counts[symbol]));
    let largest = common.rev().max_by_key(|&symbol| shares[symbol]).unwrap_or(0);
    if -left < shares[largest] >> 1 {
        shares[largest] += left;
    } else {
        shares = apportion(counts, total, log, least)?;
    }
    let is_whole = shares.iter().map(|share| share.abs()).sum::<i16>() == 1 << log;
    let covers = counts.iter().zip(&shares).all(|(&count, &it)| count == 0 || it > 0 || it == RARE);
    (is_whole && covers).then_some(Distribution { log, shares })
}

/// For when rounding overdraws by more than the largest share can make up: gives each uncommon
/// symbol one state, and divides the rest in proportion.
fn apportion(counts: &[u32], total: u64, log: u32, least: i16) -> Option<Vec<i16>> {
    let counts: Vec<_> = counts.iter().map(|&count| u64::from(count)).collect();
    // The occurrences and the states that are left, once the counts up to `bound` have one each.
    let left_above = |bound: u64| {
        let single = counts.iter().filter(|count| (1..=bound).contains(count));
        Some((
            total - single.clone().sum::<u64>(),
            (1_u64 << log).checked_sub(single.count() as u64)?,
        ))
    };
    let mut bound = (3 * total) >> (log + 1);
    let (mut occurrences, mut states) = left_above(bound)?;
    if occurrences.checked_div(states)? > bound {
        bound = 3 * occurrences / (2 * states);
        (occurrences, states) = left_above(bound)?;
    }
    let single = |&count: &u64| match count {
        0 => 0,
        _ if count <= total >> log => least,
        _ => 1,
    };
    let mut shares: Vec<_> = counts.iter().map(single).collect();
    let scale = PRECISION - log;
    let mut position = (1 << (scale - 1)) - 1;
    if let Some(unit) = ((states << scale) + position).checked_div(occurrences) {
        for (share, count) in shares.iter_mut().zip(&counts).filter(|(_, count)| **count > bound) {
            let start = position >> scale;
            position += count * unit;
            *share = ((position >> scale) - start) as i16;
        }
    } else if counts.contains(&0) {
        let takers: Vec<_> = (0..shares.len()).filter(|&symbol| shares[symbol] > 0).collect();
        takers.iter().cycle().take(states as usize).for_each(|&symbol| shares[symbol] += 1);
    } else {
        shares[(0..counts.len()).rev().max_by_key(|&symbol| counts[symbol])?] += states as i16;
    }
    Some(shares)
}
