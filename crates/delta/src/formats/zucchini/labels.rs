//! Matches two executables by what their references mean, not by how they are encoded.
//!
//! The matcher runs on *encoded images*, in which each reference's body shows only its type and
//! its target's *label*. An old and a new target share a label when the last round's matches
//! associate them. The first round knows no labels, and each later one knows more.
//!
//! Labelling targets is Courgette's method, which Zucchini took over.

use std::cmp::Reverse;

use super::program::{Program, Site, pair_sites};
use crate::Result;
use crate::matching::{Match, Matcher};

/// A match with less affinity is too likely to be chance.
const MIN_AFFINITY: isize = 16;

pub fn align(old: &Program, new: &Program, matcher: &Matcher, rounds: u32) -> Result<Vec<Match>> {
    let (mut old, mut new) = (Labelled::new(old), Labelled::new(new));
    let mut matches = Vec::new();
    for round in 0..rounds {
        if round > 0 {
            associate(&mut old, &mut new, &matches);
        }
        rayon::join(|| old.encode(), || new.encode());
        matches = matcher.align(&old.encoded, &new.encoded)?;
    }
    Ok(matches)
}

struct Labelled<'a> {
    program: &'a Program<'a>,
    /// By pool, then key. Zero for a target without a counterpart.
    labels: Vec<Vec<u32>>,
    encoded: Vec<u8>,
}

impl<'a> Labelled<'a> {
    fn new(program: &'a Program) -> Self {
        let labels = program.pools.iter().map(|pool| vec![0; pool.targets().len()]).collect();
        Self { program, labels, encoded: program.image.to_vec() }
    }

    fn label(&self, site: &Site) -> u32 {
        self.labels[usize::from(site.pool)][site.key as usize]
    }

    fn encode(&mut self) {
        for site in &self.program.sites {
            // The label takes two bytes, so that the matcher prices a wrong one at about what a
            // reference delta costs. The type, which no delta can fix, takes them all.
            let label = self.label(site).wrapping_mul(0x9e37_79b1).to_be_bytes();
            let mark = site.type_index.wrapping_mul(59) ^ 0xa5;
            let body = &mut self.encoded[site.body()];
            body.copy_from_slice(&self.program.image[site.body()]);
            self.program.disassembler.blank(site.type_index.into(), body);
            body.iter_mut().for_each(|byte| *byte ^= mark);
            body.iter_mut().zip(&label[..2]).for_each(|(byte, label)| *byte ^= label);
        }
    }
}

/// How far a match can be trusted: its equal bytes, less those of unlabelled references, which
/// would be equal anywhere, and less a penalty for its differences.
fn affinity(old: &Labelled, new: &Labelled, matched: &Match) -> isize {
    let pairs = old.encoded[matched.old_range()].iter().zip(&new.encoded[matched.new_range()]);
    let differing = pairs.filter(|(old, new)| old != new).count();
    let sites = new.program.sites_in(matched.new_range()).iter();
    let blind: usize =
        sites.filter(|site| new.label(site) == 0).map(|site| site.body().len()).sum();
    matched.len as isize - blind as isize - 2 * differing as isize
}

/// Labels the targets that `matches` associate, the most trusted matches first.
fn associate(old: &mut Labelled, new: &mut Labelled, matches: &[Match]) {
    let mut trusted: Vec<_> = matches.iter().map(|it| (affinity(old, new, it), it)).collect();
    trusted.retain(|&(affinity, _)| affinity >= MIN_AFFINITY);
    trusted.sort_by_key(|&(affinity, _)| Reverse(affinity));

    let (old_program, new_program) = (old.program, new.program);
    old.labels.iter_mut().chain(&mut new.labels).for_each(|labels| labels.fill(0));
    let mut link = |pool: usize, old_key: usize, new_key: usize| {
        let (old_label, new_label) =
            (&mut old.labels[pool][old_key], &mut new.labels[pool][new_key]);
        if (*old_label, *new_label) == (0, 0) {
            *old_label = new_key as u32 + 1;
            *new_label = *old_label;
        }
    };

    // Targets that lie at the same place in a match.
    for (_, matched) in &trusted {
        for (pool, (old_pool, new_pool)) in
            old_program.pools.iter().zip(&new_program.pools).enumerate()
        {
            let (old_targets, new_targets) = (old_pool.targets(), new_pool.targets());
            let mut new_key = new_targets.partition_point(|&it| (it as usize) < matched.new);
            let first = old_targets.partition_point(|&it| (it as usize) < matched.old);
            for (old_key, &target) in old_targets.iter().enumerate().skip(first) {
                if target as usize >= matched.old_range().end {
                    break;
                }
                let moved = (target as isize - matched.shift()) as u32;
                new_key += new_targets[new_key..].iter().take_while(|&&it| it < moved).count();
                if new_targets.get(new_key) == Some(&moved) {
                    link(pool, old_key, new_key);
                }
            }
        }
    }
    // Targets that lie in no trusted match, but whose references do.
    for (_, matched) in &trusted {
        let sites =
            (old_program.sites_in(matched.old_range()), new_program.sites_in(matched.new_range()));
        for (old_site, new_site) in pair_sites(sites.0, sites.1, matched.shift()) {
            if let Some(new_site) = new_site {
                link(old_site.pool.into(), old_site.key as usize, new_site.key as usize);
            }
        }
    }
}
