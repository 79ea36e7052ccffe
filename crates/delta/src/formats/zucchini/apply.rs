//! Rebuilds the new file, element by element.

use std::io::Write;

use super::format::{Check, Element, Header};
use super::projection::{Pool, Projection, pool_tags, types_in};
use crate::buffers::source::Source;
use crate::bytes::Reader;
use crate::error::{check_limit, ensure};
use crate::executable::{self, Disassembler, Kind, Reference};
use crate::options::Stage;
use crate::rereads::Rereads;
use crate::{ApplyOptions, Error, Result};

pub fn apply(
    old: &mut dyn Source,
    patch: &[u8],
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<()> {
    let mut patch = Reader::new(patch, "the Zucchini patch");
    let header = Header::read(&mut patch)?;
    check_old(old, header.old)?;
    check_limit("the new file", header.new.len.into(), options.max_output)?;

    let mut has_ties = false;
    let mut rebuild_all = || {
        let stage = Stage::start(options.monitor(), "applying", header.new.len.into());
        let (mut written, mut crc) = (0, crc32fast::Hasher::new());
        let mut emit = |bytes: &[u8]| {
            crc.update(bytes);
            stage.advance(bytes.len())?;
            Ok(out.write_all(bytes)?)
        };
        let mut rereads = Rereads::new(old.size());
        for _ in 0..header.element_count {
            let element = Element::read(&mut patch, &header)?;
            ensure!(element.new.start == written, "the elements do not tile the new file");
            written = element.new.end;
            let old_range = element.old.start as u64..element.old.end as u64;
            if element.kind.is_none() {
                ensure!(element.reference_deltas.is_empty(), "a raw element has reference deltas");
                copy_and_correct(old, old_range.start, &element, &mut emit)?;
            } else {
                let longest = element.old.len().max(element.new.len());
                check_limit("an executable", longest as u64, options.max_expanded)?;
                rereads.count(element.old.len() as u64, element.new.start as u64)?;
                has_ties |= header.major_version == 1 && element.has_ties();
                emit(&rebuild_executable(&old.read(old_range)?, &element)?)?;
            }
        }
        patch.finish()?;
        ensure!(written == header.new.len as usize, "the elements do not tile the new file");
        ensure!(crc.finalize() == header.new.crc, "the result has the wrong CRC-32");
        Ok(())
    };
    match rebuild_all() {
        Err(Error::Corrupt { reason }) if has_ties => Err(Error::corrupt(format!(
            "{reason}; the likely cause is that this Zucchini 1.0 patch has tied source offsets, \
             whose meaning depends on its generator's C++ library"
        ))),
        result => result,
    }
}

fn check_old(old: &mut dyn Source, expected: Check) -> Result<()> {
    let Check { len, crc } = expected;
    if old.size() != u64::from(len) {
        return Err(Error::wrong_old(format!("it has {} bytes instead of {len}", old.size())));
    }
    let mut hasher = crc32fast::Hasher::new();
    old.visit(0..old.size(), |bytes| {
        hasher.update(bytes);
        Ok(())
    })?;
    match hasher.finalize() {
        actual if actual == crc => Ok(()),
        actual => Err(Error::wrong_old(format!("its CRC-32 is {actual:08x} instead of {crc:08x}"))),
    }
}

impl<B> Element<B> {
    fn has_ties(&self) -> bool {
        let sources = self.equivalences.iter().map(|it| it.src).collect();
        Pool::new(sources).targets().len() < self.equivalences.len()
    }
}

/// The new bytes of an executable element, given its old ones.
pub fn rebuild_executable(old: &[u8], element: &Element<impl AsRef<[u8]>>) -> Result<Vec<u8>> {
    let mut new = Vec::with_capacity(element.new.len());
    copy_and_correct(&mut &*old, 0, element, &mut |bytes| Ok(new.write_all(bytes)?))?;
    point_references(old, &mut new, element)?;
    Ok(new)
}

/// Emits the element as its equivalences, extra data and raw deltas make it. Its old bytes
/// start at `base`.
fn copy_and_correct(
    old: &mut dyn Source,
    base: u64,
    element: &Element<impl AsRef<[u8]>>,
    emit: &mut dyn FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut extra = Reader::new(element.extra_data.as_ref(), "the extra data");
    let mut skips = Reader::new(element.raw_skips.as_ref(), "the list of raw deltas");
    let mut diffs = element.raw_diffs.as_ref().iter();
    // Each raw delta with its offset among the copied bytes, which is at least `from`.
    let mut next_delta = |from: u64| match diffs.next() {
        Some(&diff) => skips.varint().map(|skip| Some((from.saturating_add(skip), diff))),
        None => skips.finish().map(|()| None),
    };
    let mut delta = next_delta(0)?;
    let (mut written, mut copied, mut buffer) = (0, 0, Vec::new());
    for equivalence in &element.equivalences {
        emit(extra.take((equivalence.dst - written).into())?)?;
        let src = base + u64::from(equivalence.src);
        old.visit(src..src + u64::from(equivalence.len), |chunk| {
            chunk.clone_into(&mut buffer);
            let start = copied;
            copied += chunk.len() as u64;
            while let Some((at, diff)) = delta.filter(|delta| delta.0 < copied) {
                let byte = &mut buffer[(at - start) as usize];
                *byte = byte.wrapping_add(diff);
                delta = next_delta(at + 1)?;
            }
            emit(&buffer)
        })?;
        written = equivalence.dst_end();
    }
    ensure!(delta.is_none(), "a raw delta lies past the copied bytes");
    emit(extra.remaining())
}

fn disassemble(image: &[u8], kind: Option<Kind>, side: &str) -> Result<Box<dyn Disassembler>> {
    let fits = |it: &dyn Disassembler| Some(it.kind()) == kind && it.size() == image.len();
    executable::parse(image).filter(|it| fits(it.as_ref())).ok_or_else(|| {
        Error::corrupt(format!("the {side} side of an element is not the executable it should be"))
    })
}

fn point_references(old: &[u8], new: &mut [u8], element: &Element<impl AsRef<[u8]>>) -> Result<()> {
    let (reader, writer) =
        (disassemble(old, element.kind, "old")?, disassemble(new, element.kind, "new")?);
    let (types, references) = (reader.types(), reader.references(old));
    let projection = Projection::new(&element.equivalences, old.len(), new.len());
    let mut deltas = Reader::new(element.reference_deltas.as_ref(), "the list of reference deltas");

    for tag in pool_tags(types) {
        let mut targets = projection.carry(Pool::of(tag, types, &references).targets());
        for (_, skips) in element.extra_targets.iter().filter(|it| it.0 == tag) {
            read_extra_targets(skips.as_ref(), &mut targets)?;
        }
        let pool = Pool::new(targets);

        for type_index in types_in(tag, types) {
            let all = &references[type_index];
            for equivalence in &element.equivalences {
                let from = &all[all.partition_point(|it| it.location < equivalence.src)..];
                for copied in from.iter().take_while(|it| it.location < equivalence.src_end()) {
                    let expected = pool.nearest_key(projection.estimate(copied.target));
                    let key =
                        usize::try_from(deltas.signed_varint()?.saturating_add(expected as i64));
                    let Some(&target) = key.ok().and_then(|key| pool.targets().get(key)) else {
                        return Err(Error::corrupt("a reference delta leads out of its pool"));
                    };
                    let location = equivalence.project(copied.location);
                    writer.write(new, type_index, Reference { location, target });
                }
            }
        }
    }
    deltas.finish()
}

fn read_extra_targets(skips: &[u8], targets: &mut Vec<u32>) -> Result<()> {
    let mut skips = Reader::new(skips, "the list of extra targets");
    let mut from = 0;
    while !skips.remaining().is_empty() {
        let target = skips.varint()?.saturating_add(from);
        ensure!(target < u32::MAX.into(), "an extra target overflows");
        targets.push(target as u32);
        from = target + 1;
    }
    Ok(())
}
