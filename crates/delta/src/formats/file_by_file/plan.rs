//! Decides which deflate streams to inflate on each side.
//!
//! A new stream is opened when it changed, zlib can make it again, and the budget allows. An old
//! stream is opened when an opened or stored new member has its name or some of its content.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

use rayon::prelude::*;

use crate::codec::deflate::zlib::{self, Settings};
use crate::container::{self, Member, Method};
use crate::error::check_limit;
use crate::matching::resemblance::{Sketch, Wanted};
use crate::options::Stage;
use crate::{DiffOptions, Effort, Result};

/// The shared bytes that make it worth naming one more old stream in the header.
const MIN_SHARED: usize = 128;
/// How many unchanged bytes a client may be asked to recompress for each shared byte gained.
const RECOMPRESSED_PER_SHARED: usize = 32;

/// A deflate stream to be replaced by its content.
pub struct Opened {
    pub range: Range<usize>,
    pub plain: Vec<u8>,
}

/// The streams to open, in ascending order on each side.
pub struct Plan {
    pub old: Vec<Opened>,
    pub new: Vec<(Opened, Settings)>,
}

pub fn plan(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Plan> {
    let limit = options.max_expanded;
    let (old_members, new_members) =
        rayon::join(|| container::members(old, limit), || container::members(new, limit));
    let (old_members, new_members) = (old_members?, new_members?);

    // A stream that stands unchanged in the old archive is copied from there, so both stay closed.
    let mut originals = HashMap::new();
    for member in &old_members {
        originals.entry(member.stored_bytes(old)).or_insert(member.data.start);
    }
    let mut copies: HashMap<usize, Vec<&Member>> = HashMap::new();
    let mut changed = Vec::new();
    for member in &new_members {
        match originals.get(member.stored_bytes(new)) {
            Some(&original) => copies.entry(original).or_default().push(member),
            None => changed.push(member),
        }
    }

    let old_names: HashSet<_> = old_members.iter().map(|member| member.name).collect();
    // Under a tight budget, members with a predecessor gain the most.
    changed.sort_by_key(|member| (!old_names.contains(member.name), Reverse(member.data.len())));
    let (deflated, others): (Vec<_>, Vec<_>) =
        changed.into_iter().partition(|member| member.method == Method::DEFLATE);
    let mut opener = Opener::new(new, options);
    let opened = opener.open(&deflated)?;

    let stored = others.iter().filter(|member| member.method == Method::Stored);
    let stored = stored.map(|member| (member.name, member.stored_bytes(new)));
    let inflated = opened.iter().map(|(member, opened, _)| (member.name, &opened.plain[..]));
    let targets: Vec<_> = stored.chain(inflated).collect();
    let sources = choose_sources(old, &old_members, &targets, &copies, &mut opener)?;

    let opened = opened.into_iter().map(|(_, opened, settings)| (opened, settings));
    let mut plan = Plan { old: sources.old, new: opened.chain(sources.new).collect() };
    plan.old.sort_by_key(|opened| opened.range.start);
    plan.new.sort_by_key(|(opened, _)| opened.range.start);
    Ok(plan)
}

/// Opens the old streams that the `targets`, by name and content, can draw on. Opening a stream
/// that the new archive copies means opening its copies too.
fn choose_sources(
    old: &[u8],
    members: &[Member],
    targets: &[(&[u8], &[u8])],
    copies: &HashMap<usize, Vec<&Member>>,
    opener: &mut Opener,
) -> Result<Plan> {
    let options = opener.options;
    let names: HashSet<_> = targets.iter().map(|target| target.0).collect();
    let is_copied = |member: &Member| copies.contains_key(&member.data.start);
    let deflated = members.iter().filter(|member| member.method == Method::DEFLATE);
    let (same_named, mut others): (Vec<_>, Vec<_>) =
        deflated.partition(|member| names.contains(member.name) && !is_copied(member));

    let expansion = same_named.iter().fold(0, |sum, member| member.plain_len.saturating_add(sum));
    check_limit("the old archive's expansion", expansion, options.max_expanded)?;
    let mut plan = Plan { old: Vec::new(), new: Vec::new() };
    plan.old.par_extend(same_named.par_iter().filter_map(|member| open(member, old)));

    options.monitor().check()?;
    let sketches: Vec<_> = targets.par_iter().map(|target| Sketch::of(target.1)).collect();
    let mut wanted = Wanted::new(&sketches);
    let stored = members.iter().filter(|member| member.method == Method::Stored);
    let mut at_hand: Vec<_> = stored.map(|member| member.stored_bytes(old)).collect();
    at_hand.extend(plan.old.iter().map(|opened| &opened.plain[..]));
    for sketch in at_hand.into_par_iter().map(Sketch::of).collect::<Vec<_>>() {
        wanted.supply(&sketch);
    }

    let mut room = options.max_expanded - expansion;
    others.retain(|member| {
        let worth_a_look = options.effort != Effort::Fast || !is_copied(member);
        worth_a_look && !targets.is_empty() && spend(&mut room, member.plain_len)
    });
    let sketched = others.into_par_iter().filter_map(|member| {
        options.monitor().check().ok()?;
        let sketch = Sketch::of(&member.inflate(old)?);
        Some((wanted.found_in(&sketch), member, sketch))
    });
    let mut sketched: Vec<_> = sketched.filter(|found| found.0 >= MIN_SHARED).collect();
    options.monitor().check()?;
    sketched.sort_by_key(|&(shared, member, _)| (is_copied(member), Reverse(shared)));

    for (_, member, sketch) in sketched {
        options.monitor().check()?;
        let copies = copies.get(&member.data.start).map_or(&[][..], Vec::as_slice);
        let cost =
            copies.len() * (2 * MIN_SHARED + member.plain_len as usize / RECOMPRESSED_PER_SHARED);
        if wanted.found_in(&sketch) >= MIN_SHARED + cost
            && let Some(reopened) = opener.open_all(copies)
            && let Some(opened) = open(member, old)
        {
            wanted.supply(&sketch);
            plan.old.push(opened);
            plan.new.extend(reopened);
        }
    }
    Ok(plan)
}

fn open(member: &Member, archive: &[u8]) -> Option<Opened> {
    Some(Opened { range: member.data.clone(), plain: member.inflate(archive)? })
}

/// Takes `amount` out of `room`, if there is enough.
fn spend(room: &mut u64, amount: u64) -> bool {
    room.checked_sub(amount).map(|left| *room = left).is_some()
}

/// Opens streams of the new archive, within the recompression budget.
struct Opener<'a> {
    archive: &'a [u8],
    options: &'a DiffOptions<'a>,
    budget: u64,
}

impl<'a> Opener<'a> {
    fn new(archive: &'a [u8], options: &'a DiffOptions<'a>) -> Self {
        Self { archive, options, budget: options.recompress_budget.min(options.max_expanded) }
    }

    /// Opens as many of `members` as it can, the earlier ones first.
    fn open<'m>(
        &mut self,
        members: &[&'m Member<'m>],
    ) -> Result<Vec<(&'m Member<'m>, Opened, Settings)>> {
        let expansion = members.iter().fold(0, |sum, member| member.plain_len.saturating_add(sum));
        check_limit("the new archive's expansion", expansion, self.options.max_expanded)?;
        zlib::check_fingerprint()?;
        let stage = Stage::start(self.options.monitor(), "inflating", expansion);
        let affordable =
            members.par_iter().with_max_len(1).filter(|member| member.plain_len <= self.budget);
        let attempts = affordable.map(|&member| {
            let found = self.reproduce(member);
            stage.advance(member.plain_len as usize)?;
            Ok(found.map(|(opened, settings)| (member, opened, settings)))
        });
        let mut opened = attempts.filter_map(Result::transpose).collect::<Result<Vec<_>>>()?;
        opened.retain(|(member, ..)| spend(&mut self.budget, member.plain_len));
        Ok(opened)
    }

    /// Opens every one of `members`, or none.
    fn open_all(&mut self, members: &[&Member]) -> Option<Vec<(Opened, Settings)>> {
        let mut budget = self.budget;
        let opened = members.iter().map(|member| {
            spend(&mut budget, member.plain_len).then(|| self.reproduce(member)).flatten()
        });
        let opened = opened.collect::<Option<_>>()?;
        self.budget = budget;
        Some(opened)
    }

    fn reproduce(&self, member: &Member) -> Option<(Opened, Settings)> {
        let opened = open(member, self.archive).filter(|opened| !opened.plain.is_empty())?;
        let settings = zlib::find_settings(&opened.plain, member.stored_bytes(self.archive))?;
        Some((opened, settings))
    }
}
