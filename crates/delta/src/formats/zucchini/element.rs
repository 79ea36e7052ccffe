//! Turns matches into the streams of one element.

use std::collections::HashSet;
use std::ops::Range;

use super::format::{Element, Equivalence};
use super::program::{Program, Site, pair_sites};
use super::projection::{Pool, Projection, pool_tags, types_in};
use crate::bytes::{put_signed_varint, put_varint};
use crate::executable::Reference;
use crate::matching::{Match, common_prefix};

/// A shorter piece of a match costs more to name than to send.
const MIN_EQUIVALENCE_LEN: usize = 7;
const MAX_ELF_RELOCATION_LEN: usize = 24;

/// An element of raw bytes. Its ranges start at zero, for the caller to move.
pub fn raw(old: &[u8], new: &[u8], matches: &[Match]) -> Element<Vec<u8>> {
    let equivalences = matches.iter().map(|it| Equivalence {
        src: it.old as u32,
        dst: it.new as u32,
        len: it.len as u32,
    });
    let equivalences = equivalences.collect();
    let mut element: Element<Vec<u8>> =
        Element { old: 0..old.len(), new: 0..new.len(), equivalences, ..Element::default() };
    let (mut written, mut skip) = (0, 0);
    for matched in matches {
        element.extra_data.extend(&new[written..matched.new]);
        written = matched.new_range().end;
        let (mut old, mut new) = (&old[matched.old_range()], &new[matched.new_range()]);
        loop {
            let same = common_prefix(old, new);
            skip += same as u64;
            let Some(byte) = new.get(same) else { break };
            put_varint(&mut element.raw_skips, std::mem::take(&mut skip));
            element.raw_diffs.push(byte.wrapping_sub(old[same]));
            (old, new) = (&old[same + 1..], &new[same + 1..]);
        }
    }
    element.extra_data.extend(&new[written..]);
    element
}

/// An executable element. With `untied`, no two of its equivalences start at one old offset.
pub fn executable(
    old: &Program,
    new: &Program,
    matches: &[Match],
    untied: bool,
) -> Element<Vec<u8>> {
    let mut fitter = Fitter {
        old,
        new,
        staged: new.image.to_vec(),
        starts: untied.then(HashSet::new),
        matches: Vec::new(),
        moves: vec![Vec::new(); old.disassembler.types().len()],
    };
    matches.iter().for_each(|matched| fitter.fit(matched));

    let mut element = raw(old.image, &fitter.staged, &fitter.matches);
    element.kind = Some(old.disassembler.kind());
    let projection = Projection::new(&element.equivalences, old.image.len(), new.image.len());
    let types = old.disassembler.types();
    for tag in pool_tags(types) {
        let moves = || types_in(tag, types).flat_map(|index| &fitter.moves[index]);
        let carried = Pool::new(projection.carry(old.pools[usize::from(tag)].targets()));
        let needed =
            moves().map(|it| it.to).filter(|it| carried.targets().binary_search(it).is_err());
        let extra = Pool::new(needed.collect());
        let pool = Pool::new([carried.targets(), extra.targets()].concat());
        for &Move { from, to } in moves() {
            let delta = match projection.estimate(from) {
                estimate if estimate == to => 0,
                estimate => pool.nearest_key(to) as i64 - pool.nearest_key(estimate) as i64,
            };
            put_signed_varint(&mut element.reference_deltas, delta);
        }

        let (mut skips, mut from) = (Vec::new(), 0);
        for &target in extra.targets() {
            put_varint(&mut skips, (target - from).into());
            from = target + 1;
        }
        element.extra_targets.push((tag, skips));
    }
    element
}

/// The old and the new target of a copied reference.
#[derive(Clone, Copy)]
struct Move {
    from: u32,
    to: u32,
}

/// Cuts matches into equivalences. The applier rewrites every old reference that it copies, so each
/// must be copied whole, and onto a new reference of its type.
struct Fitter<'a> {
    old: &'a Program<'a>,
    new: &'a Program<'a>,
    /// The new image as it is before the applier points the references.
    staged: Vec<u8>,
    /// The old offsets at which equivalences start, if they must differ.
    starts: Option<HashSet<usize>>,
    matches: Vec<Match>,
    /// By type.
    moves: Vec<Vec<Move>>,
}

impl Fitter<'_> {
    fn fit(&mut self, matched: &Match) {
        let (old, new) = (self.old, self.new);
        let (old_range, new_range) = (matched.old_range(), matched.new_range());
        let in_new = |at: usize| at.saturating_add_signed(-matched.shift());
        let mut start = matched.new;
        let mut pairs = Vec::new();
        let sites = (old.sites_in(old_range.clone()), new.sites_in(new_range.clone()));
        for (site, counterpart) in pair_sites(sites.0, sites.1, matched.shift()) {
            let body = site.body();
            let is_whole = old_range.start <= body.start && body.end <= old_range.end;
            match counterpart.filter(|counterpart| is_whole && self.can_point(site, counterpart)) {
                Some(counterpart) => pairs.push((site, counterpart)),
                None => {
                    self.keep(matched, start..in_new(body.start), &pairs);
                    pairs.clear();
                    start = in_new(body.end);
                }
            }
        }
        self.keep(matched, start..new_range.end, &pairs);
    }

    /// The bytes from which the applier makes `new_site`: its own, but for the old target bits,
    /// which then need no raw delta.
    fn stage(&mut self, old_site: &Site, new_site: &Site) {
        let (old_body, new_body) =
            (&self.old.image[old_site.body()], &self.new.image[new_site.body()]);
        let blanked = |body: &[u8]| {
            let mut bytes = [0; 8];
            bytes[..body.len()].copy_from_slice(body);
            self.old.disassembler.blank(old_site.type_index.into(), &mut bytes[..body.len()]);
            u64::from_le_bytes(bytes)
        };
        let other_bits = (blanked(old_body) ^ blanked(new_body)).to_le_bytes();
        for ((staged, old), other) in
            self.staged[new_site.body()].iter_mut().zip(old_body).zip(other_bits)
        {
            *staged = old ^ other;
        }
    }

    /// Whether pointing the staged bytes gives exactly the new ones.
    fn can_point(&mut self, old_site: &Site, new_site: &Site) -> bool {
        self.stage(old_site, new_site);
        let reference =
            Reference { location: new_site.location, target: self.new.target(new_site) };
        self.new.disassembler.write(&mut self.staged, new_site.type_index.into(), reference);
        let (made, wanted) = (&mut self.staged[new_site.body()], &self.new.image[new_site.body()]);
        let exact = made == wanted;
        made.copy_from_slice(wanted);
        exact
    }

    /// Keeps the part of `matched` in `range` of the new image, with the references in it.
    fn keep(&mut self, matched: &Match, mut range: Range<usize>, mut pairs: &[(&Site, &Site)]) {
        // The stock applier can overlook an ELF relocation entry in which an equivalence ends.
        if let Some(last) = pairs.iter().rposition(|(site, _)| self.old.is_elf_relocation(site))
            && range.end < pairs[last].1.body().start + MAX_ELF_RELOCATION_LEN
        {
            range.end = pairs[last].1.body().start;
            pairs = &pairs[..last];
        }
        let mut part = matched.within(range.clone());
        while part.len > 0 && self.starts.as_ref().is_some_and(|starts| starts.contains(&part.old))
        {
            range.start = match pairs.split_first() {
                Some(((_, first), rest)) if first.body().start == part.new => {
                    pairs = rest;
                    first.body().end
                }
                _ => part.new + 1,
            };
            part = matched.within(range.clone());
        }
        if part.len < MIN_EQUIVALENCE_LEN {
            return;
        }
        if let Some(starts) = &mut self.starts {
            starts.insert(part.old);
        }
        self.matches.push(part);
        for (old_site, new_site) in pairs {
            self.stage(old_site, new_site);
            let (from, to) = (self.old.target(old_site), self.new.target(new_site));
            self.moves[usize::from(old_site.type_index)].push(Move { from, to });
        }
    }
}
