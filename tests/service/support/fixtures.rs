//! Seeded files to publish.

/// Bytes that neither compress nor resemble those of another seed.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut state = seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) | 1;
    let mut bytes = Vec::with_capacity(len + 8);
    while bytes.len() < len {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        bytes.extend_from_slice(&state.to_le_bytes());
    }
    bytes.truncate(len);
    bytes
}

/// `count` files of 32 KiB that differ from one another in a few bytes.
pub fn versions(count: u64) -> Vec<Vec<u8>> {
    let version = |n| {
        let mut file = noise(1, 32 << 10);
        file[1000..1100].copy_from_slice(&noise(100 + n, 100));
        file
    };
    (0..count).map(version).collect()
}

/// Two disk images by their magic. The second has grown, and has moved and changed blocks.
pub fn images() -> [Vec<u8>; 2] {
    let old = [b"hsqs", &noise(1, (256 << 10) - 4)[..]].concat();
    let mut new = [&old[..], &[0; 4096], &noise(2, 4096)].concat();
    new[64 << 10..256 << 10].rotate_left(80 << 10);
    new[1000..1100].fill(7);
    [old, new]
}

/// Two files whose diff runs for long enough to be interrupted, and needs tens of megabytes.
pub fn slow_pair() -> [Vec<u8>; 2] {
    let old = noise(1, 12 << 20);
    // Pieces this short are all sorted.
    let new = old.chunks(200).rev().collect::<Vec<_>>().concat();
    [old, new]
}

/// An APK in outline. Its versions differ by a few bytes throughout a deflated entry, which
/// changes nearly all of that entry's compressed bytes.
pub fn apk(version: u8) -> Vec<u8> {
    let mut code: Vec<u8> = noise(2, 300 << 10).iter().map(|byte| b'a' + byte % 16).collect();
    code.iter_mut().step_by(10_000).for_each(|byte| *byte = version);
    let manifest = format!("<manifest versionCode=\"{version}\"/>").into_bytes();
    archive(&[
        ("AndroidManifest.xml", &manifest),
        ("classes.dex", &code),
        ("res/icon.png", &noise(3, 20 << 10)),
    ])
}

/// A zip whose entries are deflated by stock zlib, as Android's tools do it.
pub fn archive(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let (mut zip, mut directory) = (Vec::new(), Vec::new());
    for (name, bytes) in entries {
        let deflated = deflate(bytes);
        let fields = [
            // Version 2.0, no flags, deflated, 1 January 1980.
            &[20, 0, 0, 0, 8, 0, 0, 0, 0x21, 0][..],
            &crc32fast::hash(bytes).to_le_bytes(),
            &le32(deflated.len()),
            &le32(bytes.len()),
            // The name's length, and no extra field.
            &le32(name.len()),
        ]
        .concat();
        let (name, offset) = (name.as_bytes(), le32(zip.len()));
        directory.extend([&b"PK\x01\x02\x14\0"[..], &fields, &[0; 10], &offset, name].concat());
        zip.extend([&b"PK\x03\x04"[..], &fields, name, &deflated].concat());
    }
    let count = (entries.len() as u16).to_le_bytes();
    let (size, offset) = (le32(directory.len()), le32(zip.len()));
    [&zip[..], &directory, b"PK\x05\x06\0\0\0\0", &count, &count, &size, &offset, &[0; 2]].concat()
}

fn le32(value: usize) -> [u8; 4] {
    (value as u32).to_le_bytes()
}

/// flate2 may run on a zlib whose output a client cannot reproduce.
#[allow(unsafe_code)]
fn deflate(bytes: &[u8]) -> Vec<u8> {
    let mut zlib = vec![0; 2 * bytes.len() + 64];
    let mut len = zlib.len() as _;
    // SAFETY: each pointer goes with the length of its own buffer.
    let status = unsafe {
        libz_sys::compress2(zlib.as_mut_ptr(), &mut len, bytes.as_ptr(), bytes.len() as _, 6)
    };
    assert_eq!(status, libz_sys::Z_OK);
    // Without zlib's header and checksum.
    zlib[2..len as usize - 4].to_vec()
}
