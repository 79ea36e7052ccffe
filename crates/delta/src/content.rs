//! What kind of file a release is, judged by its bytes.

use crate::bytes::Fields;
use crate::names::named_enum;

named_enum! {
    /// The kind of a file, which decides the formats that suit it.
    #[non_exhaustive]
    Content("content") {
        /// A zip archive, such as an APK, a JAR or a wheel, perhaps behind a launcher.
        Zip = "zip",
        /// One or more gzip members.
        Gzip = "gzip",
        /// A zlib stream, bare or in a PNG image.
        Zlib = "zlib",
        /// An ELF, PE, Mach-O or DEX file.
        Executable = "executable",
        /// A file system or a partitioned disk.
        Image = "image",
        /// Anything else.
        Other = "other",
    }
}

pub const PNG_MAGIC: &[u8] = b"\x89PNG\r\n\x1a\n";

/// The offset and the bytes of each magic number. The first that fits wins.
const MAGICS: &[(usize, &[u8], Content)] = &[
    (0, b"PK\x03\x04", Content::Zip),
    (0, PNG_MAGIC, Content::Zlib),
    (0, b"\x7fELF", Content::Executable),
    (0, b"dex\n", Content::Executable),
    (0, b"\xcf\xfa\xed\xfe", Content::Executable),
    (0, b"\xce\xfa\xed\xfe", Content::Executable),
    (0, b"\xca\xfe\xba\xbe\0\0\0", Content::Executable),
    (0, b"hsqs", Content::Image),
    (1024, b"\xe2\xe1\xf5\xe0", Content::Image),
    (0x438, b"\x53\xef", Content::Image),
    (510, b"\x55\xaa", Content::Image),
];

impl Content {
    /// How much of each end of a file [`Content::of`] wants.
    pub const PROBE_LEN: usize = 128 << 10;

    /// Judges a file by its first and last [`PROBE_LEN`](Self::PROBE_LEN) bytes, which may overlap.
    pub fn of(head: &[u8], tail: &[u8]) -> Self {
        let has =
            |at: usize, magic: &[u8]| head.get(at..).is_some_and(|rest| rest.starts_with(magic));
        if has(0, b"\x1f\x8b\x08") {
            Self::Gzip
        } else if ends_like_zip(tail) {
            Self::Zip
        } else if has(0, b"MZ") && head.u32_at(0x3c).is_some_and(|at| has(at as usize, b"PE\0\0")) {
            Self::Executable
        } else {
            let found = MAGICS.iter().find(|(at, magic, _)| has(*at, magic));
            let otherwise = if starts_like_zlib(head) { Self::Zlib } else { Self::Other };
            found.map_or(otherwise, |&(_, _, content)| content)
        }
    }
}

/// Whether an end-of-central-directory record and its comment reach exactly to the end.
fn ends_like_zip(tail: &[u8]) -> bool {
    memchr::memmem::rfind_iter(tail, b"PK\x05\x06").any(|at| {
        tail.u16_at(at + 20).is_some_and(|comment| at + 22 + usize::from(comment) == tail.len())
    })
}

/// Whether `bytes` start with the header of a zlib stream (RFC 1950) that has no preset dictionary.
pub fn starts_like_zlib(bytes: &[u8]) -> bool {
    let header = bytes.array_at(0).map(u16::from_be_bytes);
    header.is_some_and(|header| header & 0x8f20 == 0x0800 && header % 31 == 0)
}
