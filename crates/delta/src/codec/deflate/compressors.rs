//! Other people's compressors, for tests.

use std::io::Write;

use libz_sys as z;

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

/// Everything that stock zlib can be told, under its own numbers.
#[derive(Debug, Clone, Copy)]
pub struct Tuning {
    pub level: i32,
    pub window_bits: i32,
    pub memory_level: i32,
    pub strategy: i32,
    /// After how many bytes to flush, and how.
    pub flush: (usize, i32),
}

impl Tuning {
    pub fn level(level: i32) -> Self {
        Self { level, window_bits: 15, memory_level: 8, strategy: 0, flush: (usize::MAX, 0) }
    }

    #[allow(unsafe_code)]
    pub fn deflate(self, plain: &[u8]) -> Vec<u8> {
        let Self { level, window_bits, memory_level, strategy, flush } = self;
        let pieces = plain.chunks(flush.0).map(|piece| (piece, flush.1));
        let mut out = vec![0; plain.len() * 2 + 16 * pieces.len() + 64];
        let mut stream = std::mem::MaybeUninit::<z::z_stream>::zeroed();
        let (at, size) = (stream.as_mut_ptr(), size_of::<z::z_stream>() as i32);
        let pieces: Vec<_> = if flush.1 == 0 {
            vec![(plain, z::Z_FINISH)]
        } else {
            pieces.chain([(&[][..], z::Z_FINISH)]).collect()
        };
        // SAFETY: the stream is zeroed and stays in place, and every buffer outlives it.
        unsafe {
            z::deflateInit2_(
                at,
                level,
                8,
                -window_bits,
                memory_level,
                strategy,
                z::zlibVersion(),
                size,
            );
            ((*at).next_out, (*at).avail_out) = (out.as_mut_ptr(), out.len() as u32);
            for (piece, flush) in pieces {
                ((*at).next_in, (*at).avail_in) = (piece.as_ptr().cast_mut(), piece.len() as u32);
                assert!(z::deflate(at, flush) >= z::Z_OK);
            }
            out.truncate((*at).total_out as usize);
            assert_eq!(z::deflateEnd(at), z::Z_OK);
        }
        out
    }
}

const NODE: &str = "const level = +process.argv[2];
    process.stdout.write(require('zlib').gzipSync(require('fs').readFileSync(0), {level}));";
const GO: &str = r#"package main
    import ("compress/gzip"; "io"; "os"; "strconv")
    func main() {
        level, _ := strconv.Atoi(os.Args[1])
        out, _ := gzip.NewWriterLevel(os.Stdout, level)
        io.Copy(out, os.Stdin)
        out.Close()
    }"#;

/// The raw stream that a program makes of `plain`: `node`, `go`, or one with gzip's options.
pub fn program(name: &str, level: u8, plain: &[u8]) -> Vec<u8> {
    let line = match name {
        "node" => format!("node gzip.js {level}"),
        "go" => format!("go run gzip.go {level}"),
        _ => format!("{name} -c -{level}"),
    };
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in [("gzip.js", NODE.as_bytes()), ("gzip.go", GO.as_bytes()), ("in", plain)] {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    let mut words = line.split(' ');
    let mut command = std::process::Command::new(words.next().unwrap());
    command.args(words).current_dir(&folder);
    command.stdin(std::fs::File::open(folder.path().join("in")).unwrap());
    let output = command.output().unwrap_or_else(|error| panic!("{line}: {error}"));
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(output.stdout[3], 0, "{line} wrote a header with options");
    output.stdout[10..output.stdout.len() - 8].to_vec()
}
