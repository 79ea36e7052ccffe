//! Other people's compressors, for tests.

use std::io::Write;

use super::zlib::{self, Settings, Strategy};

/// Raw deflate streams of `plain`, each with its maker's name.
pub fn all(plain: &[u8]) -> Vec<(String, Vec<u8>)> {
    let mut streams = Vec::new();
    let strategies = Strategy::ALL.into_iter().chain([Strategy::RunLength, Strategy::FixedCodes]);
    for (level, strategy) in strategies.flat_map(|it| (0..=9).map(move |level| (level, it))) {
        let mut stream = Vec::new();
        zlib::deflate(plain, Settings { level, strategy, wrapped: false }, &mut stream).unwrap();
        streams.push((format!("zlib {level} {strategy:?}"), stream));
    }
    for level in [1, 3, 6, 9] {
        streams
            .push((format!("miniz {level}"), miniz_oxide::deflate::compress_to_vec(plain, level)));
        let level = flate2::Compression::new(level.into());
        let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), level);
        encoder.write_all(plain).unwrap();
        streams.push((format!("zlib-ng {}", level.level()), encoder.finish().unwrap()));
    }
    for level in [1, 6, 9, 12] {
        let mut compressor =
            libdeflater::Compressor::new(libdeflater::CompressionLvl::new(level).unwrap());
        let mut stream = vec![0; compressor.deflate_compress_bound(plain.len())];
        let len = compressor.deflate_compress(plain, &mut stream).unwrap();
        streams.push((format!("libdeflate {level}"), stream[..len].to_vec()));
    }
    let options = zopfli::Options { iteration_count: 1.try_into().unwrap(), ..Default::default() };
    let mut stream = Vec::new();
    zopfli::compress(options, zopfli::Format::Deflate, plain, &mut stream).unwrap();
    streams.push(("zopfli".into(), stream));
    streams
}
