//! Finds the manifests in a flat form, the digests in them, and what those may be digests of.
//!
//! Nothing here need be right: a digest is derived only once a source has been found to give it.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use memchr::memmem;

use super::asar::Asar;
use super::notation::{Algorithm, Alphabet, FOLD, Notation};
use crate::native::notes::Treatment;
use crate::native::open::Flat;

/// Hashing more than this takes a device longer than the 30 bytes saved are worth.
const MAX_SOURCE_LEN: usize = 4 << 20;
/// A wheel's RECORD has a digest within so many bytes of its start.
const RECORD_PROBE_LEN: usize = 4 << 10;

/// A hash of what a source is called, which pairs a new one with an old one.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Name(u64);

impl Name {
    pub fn and(self, part: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        (self, part).hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// Bytes that a manifest may hold the digest of. Offsets are in the flat form.
pub struct Source<'a> {
    pub name: Name,
    pub at: usize,
    pub bytes: &'a [u8],
}

/// Text that reads as a digest.
pub struct Text {
    pub at: usize,
    pub notation: Notation,
    pub digest: Vec<u8>,
}

pub struct Manifest {
    pub range: Range<usize>,
    pub texts: Vec<Text>,
}

#[derive(Default)]
pub struct Inventory<'a> {
    /// In order and apart.
    pub manifests: Vec<Manifest>,
    /// In the order of their starts.
    pub sources: Vec<Source<'a>>,
}

impl<'a> Inventory<'a> {
    /// Manifests are known by their content, since the files of an old folder have no names.
    pub fn of(flat: &'a Flat) -> Self {
        let open = flat.parts.iter().filter(|(at, note)| {
            *at < flat.bytes.len()
                && matches!(note.treatment, Treatment::Plain | Treatment::Replayed)
        });
        let parts = Vec::from_iter(open.map(|&(at, note)| Source {
            name: Name::default().and(note.name),
            at,
            bytes: flat.bytes.piece_at(at).1,
        }));
        let (mut inventory, mut by_address) = (Self::default(), None);
        for part @ Source { bytes, .. } in &parts {
            let probe = &bytes[..bytes.len().min(RECORD_PROBE_LEN)];
            if let Some(asar) = Asar::read(bytes, flat.bytes.len()) {
                let by_address = by_address.get_or_insert_with(|| {
                    BTreeMap::from_iter(parts.iter().map(|it| (it.bytes.as_ptr().addr(), it)))
                });
                inventory.add_manifest(
                    part.at + asar.index.start,
                    &bytes[asar.index],
                    Alphabet::Hex,
                );
                let blocks = asar.blocks.into_iter();
                inventory.sources.extend(blocks.filter_map(|it| locate(part, it, by_address)));
            } else if bytes.starts_with(b"Manifest-Version:") {
                inventory.add_manifest(part.at, bytes, Alphabet::Base64);
                inventory.sources.extend(sections(part));
            } else if bytes.starts_with(b"Signature-Version:") {
                inventory.add_manifest(part.at, bytes, Alphabet::Base64);
            } else if memmem::find(probe, b",sha256=").is_some() {
                inventory.add_manifest(part.at, bytes, Alphabet::Base64Url);
            }
        }
        inventory.sources.extend(parts);
        inventory.sources.retain(|source| source.bytes.len() <= MAX_SOURCE_LEN);
        inventory.sources.sort_by_key(|source| source.at);
        inventory
    }

    /// Takes every run of the alphabet's characters that is as long as a digest for one.
    fn add_manifest(&mut self, start: usize, bytes: &[u8], alphabet: Alphabet) {
        let run = |at: usize| {
            &bytes[at..][..bytes[at..].iter().take_while(|&&it| alphabet.has(it)).count()]
        };
        let (mut texts, mut at) = (Vec::new(), 0);
        while at < bytes.len() {
            let first = run(at);
            let end = at + first.len();
            let is_folded = !first.is_empty() && bytes[end..].starts_with(FOLD);
            let rest = if is_folded { run(end + FOLD.len()) } else { &[] };
            texts.extend(text(start + at, [first, rest], alphabet));
            at = end + if rest.is_empty() { 1 } else { FOLD.len() + rest.len() };
        }
        self.manifests.push(Manifest { range: start..start + bytes.len(), texts });
    }
}

/// The digest that stands at `at` on one line, or on two.
fn text(at: usize, [first, rest]: [&[u8]; 2], alphabet: Alphabet) -> Option<Text> {
    // From SHA-1 in base64 to SHA-512 in hex.
    if !(27..=128).contains(&(first.len() + rest.len())) {
        return None;
    }
    let digest = alphabet.decode(&[first, rest].concat())?;
    let algorithm = Algorithm::ALL.into_iter().find(|it| it.digest_len() == digest.len())?;
    let fold = if rest.is_empty() { 0 } else { first.len() as u8 };
    Some(Text { at, notation: Notation { algorithm, alphabet, fold }, digest })
}

/// The sections of a JAR manifest, each with the empty line that ends it. A signature file has their
/// digests.
fn sections<'a>(&Source { at, bytes, .. }: &Source<'a>) -> impl Iterator<Item = Source<'a>> {
    let mut start = 0;
    memmem::find_iter(bytes, b"\r\n\r\n").map(move |last| {
        let start = std::mem::replace(&mut start, last + 4);
        let bytes = &bytes[start..last + 4];
        let before_digest = &bytes[..memmem::find(bytes, b"-Digest").unwrap_or(0)];
        Source { name: Name::default().and(before_digest), at: at + start, bytes }
    })
}

/// A block of the archive that `first` starts. Records inside an archive cut it into parts, which the
/// flat form moves together but which lie in memory as they do in the archive.
fn locate<'a>(
    first: &Source,
    (name, block): (Name, Range<usize>),
    parts: &BTreeMap<usize, &Source<'a>>,
) -> Option<Source<'a>> {
    let address = first.bytes.as_ptr().addr().checked_add(block.start)?;
    let (start, part) = parts.range(..=address).next_back()?;
    let bytes = part.bytes.get(address - start..)?.get(..block.len())?;
    Some(Source { name, at: part.at + (address - start), bytes })
}
