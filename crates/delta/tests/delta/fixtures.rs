//! Seeded content, and archives of it.

use std::io::{Cursor, Write};

pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound
    }

    pub fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| self.below(256) as u8).collect()
    }
}

/// Text that deflates to about half. Texts of different seeds share no words.
pub fn prose(seed: u64, len: usize) -> Vec<u8> {
    let mut random = Random(seed);
    let words: Vec<Vec<u8>> = (0..2000)
        .map(|_| (0..2 + random.below(8)).map(|_| b"etaoinshrdlucmfw"[random.below(16)]).collect())
        .collect();
    let mut text = Vec::new();
    while text.len() < len {
        text.extend(&words[random.below(words.len())]);
        text.push(b' ');
    }
    text.truncate(len);
    text
}

pub fn edit(text: &[u8]) -> Vec<u8> {
    [&text[..100], b" a small edit ", &text[100..]].concat()
}

/// A raw deflate stream from stock zlib.
pub fn zlib(plain: &[u8], level: i32, strategy: i32) -> Vec<u8> {
    let mut out = vec![0; plain.len() * 2 + 64];
    let mut stream = std::mem::MaybeUninit::<libz_sys::z_stream>::zeroed();
    let z = stream.as_mut_ptr();
    #[allow(unsafe_code)]
    // SAFETY: the stream is zeroed and stays in place, and both buffers outlive it.
    unsafe {
        let (version, size) = (libz_sys::zlibVersion(), size_of::<libz_sys::z_stream>() as i32);
        assert_eq!(libz_sys::deflateInit2_(z, level, 8, -15, 8, strategy, version, size), 0);
        ((*z).next_in, (*z).avail_in) = (plain.as_ptr().cast_mut(), plain.len() as u32);
        ((*z).next_out, (*z).avail_out) = (out.as_mut_ptr(), out.len() as u32);
        assert_eq!(libz_sys::deflate(z, libz_sys::Z_FINISH), libz_sys::Z_STREAM_END);
        out.truncate((*z).total_out as usize);
        libz_sys::deflateEnd(z);
    }
    out
}

pub fn gzip(plain: &[u8]) -> Vec<u8> {
    gzip_of(plain, &zlib(plain, 6, 0))
}

pub fn gzip_of(plain: &[u8], deflated: &[u8]) -> Vec<u8> {
    let trailer = [crc32fast::hash(plain), plain.len() as u32].map(u32::to_le_bytes);
    [b"\x1f\x8b\x08\x08\0\0\0\0\0\x03name\0", deflated, trailer.as_flattened()].concat()
}

#[derive(Clone)]
pub struct Entry {
    pub name: String,
    pub plain: Vec<u8>,
    /// `None` for a stored entry.
    pub deflated: Option<Vec<u8>>,
}

impl Entry {
    pub fn new(name: &str, plain: &[u8]) -> Self {
        Self::tuned(name, plain, 6, 0)
    }

    pub fn tuned(name: &str, plain: &[u8], level: i32, strategy: i32) -> Self {
        Self { deflated: Some(zlib(plain, level, strategy)), ..Self::stored(name, plain) }
    }

    pub fn stored(name: &str, plain: &[u8]) -> Self {
        Self { name: name.to_owned(), plain: plain.to_vec(), deflated: None }
    }
}

pub fn zip(entries: &[Entry]) -> Vec<u8> {
    write_zip(entries, false)
}

/// Every size and offset is in the zip64 records alone.
pub fn zip64(entries: &[Entry]) -> Vec<u8> {
    write_zip(entries, true)
}

fn write_zip(entries: &[Entry], wide: bool) -> Vec<u8> {
    /// Appends each value in its number of bytes.
    fn put(out: &mut Vec<u8>, fields: &[(usize, usize)]) {
        fields.iter().for_each(|&(value, len)| out.extend(&(value as u64).to_le_bytes()[..len]));
    }
    let narrow = |value| (if wide { usize::MAX } else { value }, 4);
    let (mut out, mut directory) = (Vec::new(), Vec::new());
    for Entry { name, plain, deflated } in entries {
        let data = deflated.as_ref().unwrap_or(plain);
        let mut extra = Vec::new();
        if wide {
            put(&mut extra, &[(1, 2), (24, 2), (plain.len(), 8), (data.len(), 8), (out.len(), 8)]);
        }
        let (method, crc) = (8 * usize::from(deflated.is_some()), crc32fast::hash(plain) as usize);
        let mut shared = Vec::new();
        put(&mut shared, &[(45, 2), (0, 2), (method, 2), (0x0021_0000, 4), (crc, 4)]);
        put(
            &mut shared,
            &[narrow(data.len()), narrow(plain.len()), (name.len(), 2), (extra.len(), 2)],
        );
        directory.extend([b"PK\x01\x02\x2d\0", &shared[..], &[0; 10]].concat());
        put(&mut directory, &[narrow(out.len())]);
        directory.extend([name.as_bytes(), &extra].concat());
        out.extend([b"PK\x03\x04", &shared[..], name.as_bytes(), &extra, data].concat());
    }
    let (start, count, len) = (out.len(), entries.len(), directory.len());
    out.extend(directory);
    if wide {
        put(&mut out, &[(0x0606_4b50, 4), (44, 8), (45, 2), (45, 2), (0, 8)]);
        put(&mut out, &[(count, 8), (count, 8), (len, 8), (start, 8)]);
        put(&mut out, &[(0x0706_4b50, 4), (0, 4), (start + len, 8), (1, 4)]);
    }
    put(
        &mut out,
        &[(0x0605_4b50, 4), (0, 4), (count, 2), (count, 2), narrow(len), narrow(start), (0, 2)],
    );
    out
}

/// An archive from the `zip` crate, with data descriptors and a compressor that is not zlib.
pub fn foreign_zip(name: &str, plain: &[u8]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new_stream(Cursor::new(Vec::new()));
    writer.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
    writer.write_all(plain).unwrap();
    writer.finish().unwrap().into_inner().into_inner()
}

/// Two small releases of an archive, with a changed, an unchanged and a stored entry.
pub fn small_zips() -> (Vec<u8>, Vec<u8>) {
    let release = |main: &[u8]| {
        let fixed = Entry::new("fixed", &prose(2, 1500));
        zip(&[Entry::new("main", main), fixed, Entry::stored("stored", &main[..300])])
    };
    (release(&prose(1, 3000)), release(&edit(&prose(1, 3000))))
}
