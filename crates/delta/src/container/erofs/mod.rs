//! EROFS, as in Android's partitions and in container images.
//!
//! The blocks of each file are an extent, under its path. What lies between them is metadata and
//! inlined tails, in extents that are searched like any stored body.

mod volume;

use self::volume::{SUPERBLOCK_LEN, Volume};
use super::record::in_order_and_apart;
use super::{Build, Container, Kind, Method, Record, Scanner};
use crate::ranges::complement;
use crate::revision::Revision;

const EXTENT: Kind = Kind(14);
const MAGIC: &[u8] = b"\xe2\xe1\xf5\xe0";

pub struct Erofs;

impl Container for Erofs {
    fn kinds(&self) -> &'static [Kind] {
        &[EXTENT]
    }

    fn signatures(&self, _: Revision) -> Vec<&'static [u8]> {
        vec![MAGIC]
    }

    fn records_at(&self, scanner: &mut Scanner, at: usize) -> Vec<Record> {
        let Some(volume) = Volume::open(scanner.bytes, at) else { return Vec::new() };
        let mut records = Vec::new();
        let walked = volume.walk(
            |len| scanner.spend(len),
            |inode, path| {
                records.extend(volume.extent(inode).map(|it| Record { path: Some(path), ..it }));
            },
        );
        // An image with no compressed file is searched as it lies.
        if walked.is_none() || records.iter().all(|record| record.method == Method::Stored) {
            return Vec::new();
        }
        records.retain(|record| record.start >= at + SUPERBLOCK_LEN);
        records = in_order_and_apart(records);
        let taken = records.iter().map(|it| it.start..it.end).chain(Some(0..at + SUPERBLOCK_LEN));
        let between = complement(taken, volume.bytes.len()).into_iter();
        let path = || Some(b"(file system)"[..].into());
        records
            .extend(between.map(|range| Record { path: path(), ..Record::extent(EXTENT, range) }));
        in_order_and_apart(records)
    }

    fn build(&self, _: Kind) -> Build {
        Build::Extent
    }

    /// Only the uncompressed files whose tails lie apart from their blocks.
    #[cfg(feature = "generate")]
    fn files(&self, image: &[u8]) -> Vec<super::File> {
        let volume = Volume::open(image, volume::SUPERBLOCK_AT)
            .filter(|_| image[volume::SUPERBLOCK_AT..].starts_with(MAGIC));
        let Some(volume) = volume else { return Vec::new() };
        let (mut files, mut claims) = (Vec::new(), super::claims::Claims::default());
        volume.walk(
            |_| Some(()),
            |inode, path| {
                let is_split = |pieces: &[std::ops::Range<usize>; 2]| {
                    pieces.iter().all(|it| !it.is_empty() && it.end <= image.len())
                };
                if let Some(pieces) = volume.flat_data(inode).filter(is_split) {
                    let bytes = pieces
                        .into_iter()
                        .flat_map(|it| claims.take(it.start as u64..it.end as u64))
                        .collect();
                    files.push(super::File {
                        path: path.into(),
                        len: inode.len,
                        bytes,
                        is_among_records: true,
                    });
                }
            },
        );
        files
    }
}
