//! Opens the streams of every codec but deflate. Their compressors are slow, so a stream is opened
//! only if the bytes that this saves are worth a device's time.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use rayon::prelude::*;

use super::Candidate;
use super::saving::{Ancestor, saving};
use crate::codec::stream::{Found, Opened, Recipe, analyse};
use crate::codec::{CodecId, DecodeError, Hints};
use crate::matching::resemblance::{Library, Sketch};
use crate::native::notes::Closed;
use crate::native::open::tree::{Body, Level};
use crate::options::Stage;
use crate::revision::Revision;
use crate::{DiffOptions, Effort};

/// The bytes that each second of replaying must save: what a very slow link carries in that time.
const BYTES_PER_SECOND: u64 = 16 << 10;
const BYTES_PER_SECOND_AT_BEST: u64 = 1 << 10;
/// Half of what an applier allows by default.
const MAX_WORK: Duration = Duration::from_mins(30);
/// Streams are analysed in batches that double up to this, each starting from the settings that the
/// last found. Their borders do not depend on the threads, so neither do the recipes.
const MAX_BATCH: usize = 256;
/// Sketching a longer old file would take too much memory.
const MAX_SKETCHED: usize = 1 << 30;

pub struct Replays<'a> {
    /// As much of the old file, or of each of several, as is sketched. By address.
    old_files: Vec<&'a [u8]>,
    /// The sketch of the old file, and of the content of its streams in the rounds so far.
    known: Option<Sketch>,
    revision: Revision,
    options: &'a DiffOptions<'a>,
    /// The last recipe of each codec.
    examples: HashMap<CodecId, Vec<u8>>,
    /// In nanoseconds.
    work_left: u64,
    /// The addresses of the old streams that recipes name.
    pub originals: HashSet<usize>,
}

/// What has become of a new stream.
struct Outcome {
    result: Result<(Vec<u8>, Level, Found), Closed>,
    /// The old stream that it descends from, and all that share content with it.
    partner: Option<usize>,
    sources: Vec<usize>,
}

/// The old streams of one round.
struct Sources<'a> {
    opened: Vec<Opened<'a>>,
    /// The place of the only stream that has a name and a codec, if there are not several.
    by_name: HashMap<(&'a [u8], CodecId), Option<usize>>,
    library: Library,
    /// All that the old file has so far, compressed or not.
    known: Sketch,
    /// The codecs of the old streams that a later round will open.
    deeper: HashSet<CodecId>,
}

impl<'a> Replays<'a> {
    pub fn new(old: &[&'a [u8]], revision: Revision, options: &'a DiffOptions) -> Self {
        let mut room = MAX_SKETCHED;
        let start = |file: &&'a [u8]| {
            let len = file.len().min(room);
            room -= len;
            &file[..len]
        };
        let mut old_files = Vec::from_iter(old.iter().map(start));
        old_files.sort_by_key(|file| file.as_ptr());
        let (known, examples, originals) = Default::default();
        let work_left = MAX_WORK.as_nanos() as u64;
        Self { old_files, known, revision, options, examples, work_left, originals }
    }

    /// The `old` streams have been decoded. One whose only use was a stream that stays closed is
    /// closed again, so that its bytes can be matched.
    pub fn open(&mut self, old: &mut [Candidate], mut new: &mut [Candidate]) {
        // Deflate alone needs no sketches. Any other old stream may be wanted in a later round.
        if new.is_empty() && old.iter().all(|stream| stream.codec == CodecId::DEFLATE) {
            return;
        }
        let total = new.iter().map(|stream| stream.plain_len).sum();
        let mut monitor = self.options.monitor();
        monitor.progress.take_if(|_| total == 0);
        let stage = Stage::start(monitor, "analysing", total);
        let (sources, mut batch_len) = (self.sources(old), 1);
        let (mut drawn_on, mut abandoned) = (HashSet::new(), Vec::new());
        while let Some(batch) =
            new.split_off_mut(..batch_len.min(new.len())).filter(|it| !it.is_empty())
        {
            let outcomes = batch.par_iter().with_max_len(1).map(|stream| {
                let outcome = self.consider(stream, &sources);
                stage.advance(stream.plain_len as usize).ok();
                outcome
            });
            let outcomes: Vec<_> = outcomes.collect();
            for (stream, Outcome { result, partner, sources }) in batch.iter_mut().zip(outcomes) {
                *stream.body = self.keep(stream.codec, result, partner.map(|it| old[it].address()));
                match stream.body {
                    Body::Closed(_) => abandoned.extend(partner),
                    _ => drawn_on.extend(sources.into_iter().chain(partner)),
                }
            }
            batch_len = MAX_BATCH.min(2 * batch_len);
        }
        self.known = Some(sources.known);
        for partner in abandoned.into_iter().filter(|it| !drawn_on.contains(it)) {
            *old[partner].body = Body::Closed(Closed::NoGain);
        }
    }

    fn sources<'b>(&mut self, old: &'b [Candidate]) -> Sources<'b> {
        let files = &self.old_files;
        let sketch = |it: &Candidate| {
            let start = it.bytes.as_ptr();
            let file = files[..files.partition_point(|file| file.as_ptr() <= start)].last();
            let is_in_file = file.is_some_and(|file| file.as_ptr_range().contains(&start));
            (Sketch::of(it.plain()), Sketch::of(if is_in_file { &[] } else { it.bytes }))
        };
        let earlier = self.known.take();
        let (earlier, (of_contents, of_streams)): (_, (Vec<_>, Vec<_>)) = rayon::join(
            || {
                earlier.unwrap_or_else(|| {
                    Sketch::union(
                        &files.par_iter().map(|file| Sketch::of(file)).collect::<Vec<_>>(),
                    )
                })
            },
            || old.par_iter().map(sketch).unzip(),
        );
        let mut deeper = HashSet::new();
        for stream in old {
            if let Body::Decoded { plain, inner, .. } = &*stream.body {
                inner.visit(plain, &mut |node, _| deeper.extend(node.record.method.codec()));
            }
        }
        let mut by_name = HashMap::new();
        for (place, stream) in old.iter().enumerate().filter(|(_, it)| !it.plain().is_empty()) {
            by_name
                .entry((stream.name, stream.codec))
                .and_modify(|it| *it = None)
                .or_insert(Some(place));
        }
        Sources {
            opened: old.iter().map(|stream| Opened::new(stream.stream, stream.plain())).collect(),
            by_name,
            library: Library::new(&of_contents),
            known: Sketch::union(of_contents.iter().chain(&of_streams).chain([&earlier])),
            deeper,
        }
    }

    fn consider(&self, stream: &Candidate, old: &Sources) -> Outcome {
        let same_named = old.by_name.get(&(stream.name, stream.codec)).copied().flatten();
        let cancelled = self.options.monitor().check().map_err(|_| DecodeError::Broken);
        let plain = match cancelled.and_then(|()| stream.decode()) {
            Ok(plain) => plain,
            Err(error) => {
                let reason =
                    if error == DecodeError::TooWide { Closed::TooWide } else { Closed::Broken };
                return Outcome { result: Err(reason), partner: same_named, sources: Vec::new() };
            }
        };
        let (sketch, inner) = rayon::join(
            || Sketch::of(&plain),
            || Level::inside(stream.record, &plain, stream.depth, self.revision),
        );
        let sources = Vec::from_iter(old.library.ranked(&sketch).into_iter().map(|it| it.0));
        let alike = sources.iter().copied().find(|&it| old.opened[it].stream.codec == stream.codec);
        let partner =
            if stream.name.is_empty() { alike.or(same_named) } else { same_named.or(alike) };

        let ancestor = match partner {
            Some(_) => Ancestor::Known,
            None if old.deeper.contains(&stream.codec) => Ancestor::PerhapsDeeper,
            None => Ancestor::None,
        };
        let saving = saving(stream, (&plain, &sketch, &inner), &old.known, ancestor);
        let original = partner.map(|partner| &old.opened[partner]);
        let found = self.analyse(&Opened::new(stream.stream, &plain), original, saving);
        Outcome { result: found.map(|found| (plain, inner, found)), partner, sources }
    }

    /// The recipe, if it is worth its bytes and its time beside the `saving`.
    fn analyse(
        &self,
        new: &Opened,
        original: Option<&Opened>,
        saving: u64,
    ) -> Result<Found, Closed> {
        if saving == 0 {
            return Err(Closed::NoGain);
        }
        let (effort, monitor) = (self.options.effort, self.options.monitor());
        let last = self.examples.get(&new.stream.codec).map(Vec::as_slice);
        let found = analyse(new, original, Hints { effort, last, original: None, monitor });
        let found = found.ok_or(Closed::NoRecipe)?;
        let saving = saving.checked_sub(found.recipe.bytes.len() as u64).ok_or(Closed::NoGain)?;
        let rate = if effort == Effort::Best { BYTES_PER_SECOND_AT_BEST } else { BYTES_PER_SECOND };
        let is_worth_it = saving >= found.recipe.work / (1_000_000_000 / rate);
        is_worth_it.then_some(found).ok_or(Closed::TooSlow)
    }

    fn keep(
        &mut self,
        codec: CodecId,
        result: Result<(Vec<u8>, Level, Found), Closed>,
        original: Option<usize>,
    ) -> Body {
        let (plain, inner, Found { recipe, example }) = match result {
            Ok(opened) if opened.2.recipe.work <= self.work_left => opened,
            Ok(_) => return Body::Closed(Closed::TooSlow),
            Err(reason) => return Body::Closed(reason),
        };
        self.work_left -= recipe.work;
        self.examples.extend(example.map(|example| (codec, example)));
        self.originals.extend(original);
        Body::Decoded { plain, inner, recipe: Recipe { original, ..recipe } }
    }
}
