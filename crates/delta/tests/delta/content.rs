//! Telling kinds of file apart.

use patchway_delta::Content;
use patchway_fixtures::{gzip, prose, small_zips};

#[test]
fn a_file_is_judged_by_its_bytes() {
    let zip = small_zips().0;
    let with = |head: &[u8], at: usize, magic: &[u8]| {
        let mut file = [head, &[0; 2048]].concat();
        file[at..at + magic.len()].copy_from_slice(magic);
        file
    };
    for (file, content) in [
        ([b"\x7fELF launcher", &zip[..]].concat(), Content::Zip),
        (zip[..200].to_vec(), Content::Zip),
        (b"\x78\x9c\x03\0".to_vec(), Content::Zlib),
        (b"\x89PNG\r\n\x1a\n".to_vec(), Content::Zlib),
        (gzip(b"text"), Content::Gzip),
        (b"\x7fELF\x02\x01".to_vec(), Content::Executable),
        (with(b"MZ", 0x3c, b"\x40\0\0\0PE\0\0"), Content::Executable),
        (b"MZ is not enough".to_vec(), Content::Other),
        (with(b"", 0x438, b"\x53\xef"), Content::Image),
        (prose(1, 5000), Content::Other),
        (Vec::new(), Content::Other),
    ] {
        assert_eq!(Content::of(&file, &file), content);
    }
}
