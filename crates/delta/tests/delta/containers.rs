//! Sets of files, and every container that the native format opens.

use crate::fixtures::*;

pub type Files = Vec<(String, Vec<u8>)>;

pub fn files(count: u64, len: usize) -> Files {
    let text = prose(7, count as usize * len);
    text.chunks(len).enumerate().map(|(at, it)| (format!("lib/{at}.txt"), it.to_vec())).collect()
}

pub fn edited(files: &Files) -> Files {
    files.iter().map(|(name, content)| (name.clone(), edit(content))).collect()
}

pub fn zip_of(files: &Files) -> Vec<u8> {
    zip(&Vec::from_iter(files.iter().map(|(name, content)| Entry::new(name, content))))
}

pub fn tar(files: &Files, time: u64) -> Vec<u8> {
    let mut out = Vec::new();
    for (name, content) in files {
        let numbers = format!("0000644\00000000\00000000\0{:011o}\0{time:011o}\0", content.len());
        let mut header = format!("{name:\0<100}{numbers}        0{:\0<100}ustar", "").into_bytes();
        header.resize(512, 0);
        let sum: u32 = header.iter().map(|&byte| u32::from(byte)).sum();
        header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
        out.extend([&header[..], content].concat());
        out.resize(out.len().next_multiple_of(512), 0);
    }
    [out, vec![0; 1024]].concat()
}

pub fn ar(files: &Files) -> Vec<u8> {
    let mut out = b"!<arch>\n".to_vec();
    for (name, content) in files {
        out.extend(format!("{name:<16}{:<32}{:<10}`\n", 1_700_000_000, content.len()).bytes());
        out.extend(content);
        out.resize(out.len().next_multiple_of(2), b'\n');
    }
    out
}

pub fn zlib_stream(plain: &[u8]) -> Vec<u8> {
    [&[0x78, 0x9c], &zlib(plain, 6, 0)[..], &adler2::adler32_slice(plain).to_be_bytes()].concat()
}

/// An archive from the `zip` crate, written in one pass or with seeking.
pub fn written_zip(
    files: &Files,
    options: zip::write::SimpleFileOptions,
    streamed: bool,
) -> Vec<u8> {
    use std::io::{Cursor, Seek, Write};
    fn fill<W: Write + Seek>(
        mut writer: zip::ZipWriter<W>,
        files: &Files,
        options: zip::write::SimpleFileOptions,
    ) -> W {
        for (name, content) in files {
            writer.start_file(name, options).unwrap();
            writer.write_all(content).unwrap();
        }
        writer.finish().unwrap()
    }
    match streamed {
        true => fill(zip::ZipWriter::new_stream(Vec::new()), files, options).into_inner(),
        false => fill(zip::ZipWriter::new(Cursor::new(Vec::new())), files, options).into_inner(),
    }
}

pub fn stored() -> zip::write::SimpleFileOptions {
    zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored)
}

pub fn zopfli(plain: &[u8]) -> Vec<u8> {
    let options = zopfli::Options { iteration_count: 1.try_into().unwrap(), ..Default::default() };
    let mut stream = Vec::new();
    zopfli::compress(options, zopfli::Format::Deflate, plain, &mut stream).unwrap();
    stream
}
