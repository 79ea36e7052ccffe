//! What kind of file a release is, judged by its bytes.

use crate::bytes::Fields;
use crate::codec::{png, zlib};
use crate::container::{gzip, zip};
use crate::executable::magic::Magic;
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
        /// A [folder](crate::folder)'s archive. Only its publisher can say that a release is one.
        Folder = "folder",
    }
}

/// The offset and the bytes of each magic number. The first that fits wins.
const MAGICS: &[(usize, &[u8], Content)] = &[
    (0, zip::LOCAL_HEADER, Content::Zip),
    (0, png::MAGIC, Content::Zlib),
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
        // Two bytes are too few to go by, and a Java class has its version after the magic.
        let is_executable = Magic::of(head).is_some_and(|format| match format {
            Magic::Pe => head.u32_at(0x3c).is_some_and(|at| has(at as usize, b"PE\0\0")),
            Magic::Universal => has(4, &[0; 3]),
            _ => true,
        });
        if has(0, gzip::MAGIC) {
            Self::Gzip
        } else if ends_like_zip(tail) {
            Self::Zip
        } else if is_executable {
            Self::Executable
        } else {
            let found = MAGICS.iter().find(|(at, magic, _)| has(*at, magic));
            let otherwise = if zlib::has_header(head) { Self::Zlib } else { Self::Other };
            found.map_or(otherwise, |&(_, _, content)| content)
        }
    }
}

/// Whether an end-of-central-directory record and its comment reach exactly to the end.
fn ends_like_zip(tail: &[u8]) -> bool {
    memchr::memmem::rfind_iter(tail, zip::END).any(|at| {
        tail.u16_at(at + 20).is_some_and(|comment| at + 22 + usize::from(comment) == tail.len())
    })
}
