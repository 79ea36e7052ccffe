//! The first segment on each side of the inner patch. Names are matched like any other bytes, so a
//! renamed folder costs little.
//!
//! The old listing has the *name* of every old entry. The new one has the sizes of the rewritten
//! files, the names of the added entries, and where each added file's content comes from.

use std::io::BufRead;

use super::{Change, Fate};
use crate::bytes::Reader;
use crate::error::ensure;
use crate::folder::entry::code;
use crate::folder::rules::{MAX_PATH_LEN, MAX_TEXT_LEN, Rules};
use crate::folder::{Entry, File, Kind, MAX_ENTRIES, Manifest, compare_paths};
use crate::{Error, Result};

/// An entry of the new folder.
pub struct Planned {
    /// A fresh file has no hash yet.
    pub entry: Entry,
    pub origin: Origin,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// It has the content of the old entry with this index.
    Old(usize),
    /// Its content, if it is a file, comes out of the inner patch.
    Fresh,
}

pub fn of_old(old: &Manifest) -> Vec<u8> {
    let mut out = Vec::new();
    old.entries().iter().for_each(|entry| put_name(&mut out, entry));
    out
}

/// `rewritten` has the old and the new size of each such file.
#[cfg(feature = "generate")]
pub fn of_new(rewritten: &[(u64, u64)], added: &[(&Entry, Origin)]) -> Vec<u8> {
    use crate::bytes::{put_signed_varint, put_varint};

    let mut out = Vec::new();
    for &(old, new) in rewritten {
        put_signed_varint(&mut out, new.wrapping_sub(old) as i64);
    }
    put_varint(&mut out, added.len() as u64);
    added.iter().for_each(|(entry, _)| put_name(&mut out, entry));
    let mut last_copied = 0;
    for (entry, origin) in added.iter().filter(|(entry, _)| entry.file().is_some()) {
        match *origin {
            Origin::Fresh => put_signed_varint(&mut out, 2 * entry.size() as i64),
            Origin::Old(index) => {
                put_signed_varint(&mut out, 2 * (index as i64 - last_copied) + 1);
                last_copied = index as i64;
            }
        }
    }
    out
}

/// Reads the new listing, and gives every entry of the new folder in order.
pub(super) fn read(
    reader: &mut Reader<impl BufRead>,
    old: &Manifest,
    fates: &[Fate],
) -> Result<Vec<Planned>> {
    let mut plan = Vec::new();
    for (index, (entry, fate)) in old.entries().iter().zip(fates).enumerate() {
        let mut planned = Planned { entry: entry.clone(), origin: Origin::Old(index) };
        if let (Change::Rewritten, Kind::File(file)) = (fate.change, &mut planned.entry.kind) {
            file.size = file.size.wrapping_add_signed(reader.signed_varint()?);
            planned.origin = Origin::Fresh;
        }
        plan.extend((fate.change != Change::Removed).then_some(planned));
    }

    let (first_added, count, mut room) = (plan.len(), reader.varint()?, MAX_TEXT_LEN);
    ensure!(count <= MAX_ENTRIES as u64, "it adds too many entries");
    for _ in 0..count {
        plan.push(Planned { entry: read_name(reader, &mut room)?, origin: Origin::Fresh });
    }
    let mut last_copied = 0usize;
    for Planned { entry, origin } in &mut plan[first_added..] {
        let Kind::File(file) = &mut entry.kind else { continue };
        let number = reader.signed_varint()?;
        if number & 1 == 0 {
            file.size = (number >> 1) as u64;
            continue;
        }
        last_copied = last_copied.wrapping_add_signed((number >> 1) as isize);
        let copied = old.entries().get(last_copied).and_then(Entry::file);
        let copied =
            copied.ok_or_else(|| Error::corrupt("it copies a file that does not exist"))?;
        *file = File { is_executable: file.is_executable, ..*copied };
        *origin = Origin::Old(last_copied);
    }

    plan.sort_by(|one, other| compare_paths(&one.entry.path, &other.entry.path));
    let mut rules = Rules::default();
    plan.iter().try_for_each(|planned| rules.admit(&planned.entry))?;
    Ok(plan)
}

/// Its kind, its path and a link's target, each text with a NUL after it.
fn put_name(out: &mut Vec<u8>, Entry { path, kind }: &Entry) {
    out.push(kind.code());
    out.extend(path.iter().chain(&[0]));
    if let Kind::Link(target) = kind {
        out.extend(target.iter().chain(&[0]));
    }
}

/// Takes the length of its texts out of `room`.
fn read_name(reader: &mut Reader<impl BufRead>, room: &mut usize) -> Result<Entry> {
    let code = reader.u8()?;
    let mut text = || {
        let mut text = Vec::new();
        while let byte @ 1.. = reader.u8()? {
            ensure!(text.len() < MAX_PATH_LEN.min(*room), "its paths are too long");
            text.push(byte);
        }
        *room -= text.len();
        Ok(text)
    };
    let path = text()?;
    let kind = match code {
        code::FOLDER => Kind::Folder,
        code::LINK => Kind::Link(text()?),
        code::FILE | code::EXECUTABLE => Kind::unhashed(0, code == code::EXECUTABLE),
        _ => return Err(Error::corrupt("it adds an entry of an unknown kind")),
    };
    Ok(Entry { path, kind })
}
