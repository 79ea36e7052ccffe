//! Folders' manifests, archives and patches.

use std::io::{self, Write};
use std::sync::LazyLock;

use patchway_fixtures::prose;

use super::{Input, Target, apply_and_explain, apply_options, diff, diff_options, round_trip};
use crate::folder::{Digest, Manifest, Packer, Patch, Receiver, unpack};
use crate::native::{NamedFile, generate_for_files};
use crate::{Effort, Format, folder, native};

/// A manifest or an archive; a patch's fates and its listing; a script that makes two folders.
pub const FOLDERS: Target = Target { name: "folders", body, seeds };

const ARCHIVE: u8 = 0;
const PATCH: u8 = 1;
const SCRIPT: u8 = 2;

static ARCHIVES: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
    [&b"\0\0\x01\x01\x02\x02\x03\x03\x02\x04"[..], b"\0\0\x01\x01\x02\x06\x04\x00\x02\x02\x03\x04"]
        .map(scripted)
});

fn body(mut input: Input) {
    let first = input.field();
    match input.mode % 3 {
        ARCHIVE => read(first),
        PATCH => apply_and_explain(&ARCHIVES[0], &patch(first, input.field()), &apply_options()),
        _ => round_trip(Format::Native, &scripted(first), &scripted(input.field())),
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let [old, new] = &*ARCHIVES;
    let (manifest, patch) = (Manifest::parse(old).unwrap(), genuine());
    let (patch, listing) =
        (Patch::parse(&patch).unwrap(), folder::patch::listing::of_old(&manifest));
    let sources = patch.sources(&manifest).unwrap().into_iter();
    let sources = sources.map(|index| manifest.content_in(old, index));
    let (segments, mut fresh) =
        (Vec::from_iter([&listing[..]].into_iter().chain(sources)), Vec::new());
    native::apply(&segments, patch.inner, &mut fresh, &apply_options()).unwrap();
    let seed = |mode, fields: &[&[u8]]| [&[mode, 0][..], &fields.join(super::SEPARATOR)].concat();
    vec![
        seed(ARCHIVE, &[new]),
        seed(ARCHIVE, &[manifest.as_bytes()]),
        seed(PATCH, &[patch.fates, &fresh]),
        seed(SCRIPT, &[b"\x02\x01\0\0\x02\x05", b"\0\0\x03\x01\x01\x01"]),
    ]
}

fn genuine() -> Vec<u8> {
    diff(&ARCHIVES[0], &ARCHIVES[1], &diff_options(Format::Native)).unwrap()
}

fn read(bytes: &[u8]) {
    // The trailer's length is made up for.
    let start = &bytes[..bytes.len().saturating_sub(Manifest::TRAILER_LEN)];
    let alone = [start, &((start.len() + Manifest::TRAILER_LEN) as u64).to_le_bytes(), b"PWAYDIR1"]
        .concat();
    if let Ok(manifest) = Manifest::parse(&alone) {
        let mut names =
            manifest.entries().iter().flat_map(|it| it.path.split(|&byte| byte == b'/'));
        assert!(names.all(|name| !matches!(name, b"" | b"." | b"..")));
    }
    let unpacked = unpack(&mut &bytes[..], &mut Discard, &apply_options());
    if let (Ok(manifest), Ok(unpacked)) = (Manifest::of_archive(bytes), unpacked) {
        assert_eq!(manifest.sha256(), unpacked.sha256());
    }
}

/// The genuine patch, with other fates and other output of its inner patch.
fn patch(fates: &[u8], fresh: &[u8]) -> Vec<u8> {
    static GENUINE: LazyLock<Vec<u8>> = LazyLock::new(genuine);
    let (old, mut patch) =
        (Manifest::parse(&ARCHIVES[0]).unwrap(), Patch::parse(&GENUINE).unwrap());
    patch.fates = fates;
    let (listing, sources) =
        (folder::patch::listing::of_old(&old), patch.sources(&old).unwrap_or_default());
    let sources = sources.into_iter().map(|it| old.content_in(&ARCHIVES[0], it));
    let file = |bytes| NamedFile { name: b"", bytes };
    let sources = Vec::from_iter([&listing[..]].into_iter().chain(sources).map(file));
    let options = crate::DiffOptions { effort: Effort::Fast, ..diff_options(Format::Native) };
    let inner = generate_for_files(&sources, &[file(fresh)], &options).unwrap();
    Patch::to_bytes(&Patch { inner: &inner, ..patch })
}

/// The archive that pairs of bytes describe: each a kind of entry or a step up, and its content.
fn scripted(script: &[u8]) -> Vec<u8> {
    let (mut archive, mut folder) = (Vec::new(), Vec::new());
    let mut packer = Packer::new(&mut archive);
    for (&[kind, content], name) in script.as_chunks().0.iter().zip(b'a'..=b'z') {
        let (path, text) = (
            [&folder[..], &[name]].concat(),
            prose((content % 4).into(), 40 * usize::from(content)),
        );
        match kind % 5 {
            0 => packer.folder(&path).map(|()| folder = [&path[..], b"/"].concat()),
            1 => packer.link(&path, &[content | 1]),
            4 => packer.folder(&path).map(|()| folder.clear()),
            kind => packer.file(&path, kind == 3, text.len() as u64, &mut &text[..]),
        }
        .unwrap();
    }
    packer.finish().unwrap();
    archive
}

struct Discard;

impl Write for Discard {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Receiver for Discard {
    fn end_file(&mut self, _: Digest) -> io::Result<()> {
        Ok(())
    }
}
