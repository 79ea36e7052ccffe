//! Huffing and replaying, timed beside zlib. They run under the test harness because this layer is
//! private.
//!
//! ```sh
//! HUFF_FILES=/a.apk:/b.tgz cargo test --release -p patchway-delta --lib benchmark_huff -- --ignored --nocapture
//! REPLAY_FILES=/a.txt:/b.tgz cargo test --release -p patchway-delta --lib benchmark_replay -- --ignored --nocapture
//! ```

use std::hint::black_box;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use patchway_fixtures::compressors::{self, Tuning};

use super::bits::BitWriter;
use super::puff::{huff, puff_stream};
use super::replay::{Replayer, analyse};
use super::zlib::{Deflater, Settings, Strategy};
use crate::Effort;
use crate::codec::CodecId;
use crate::container::deflate_streams;

const LIMIT: u64 = 1 << 30;
/// The fastest of this many runs counts.
const RUNS: usize = 3;
const LEVEL_6: Settings = Settings { level: 6, strategy: Strategy::Default, wrapped: false };

/// How much faster huffing is than compressing the same data again at level 6.
#[test]
#[ignore = "needs zip or gzip files in HUFF_FILES"]
fn benchmark_huff_against_zlib() {
    for (name, file) in files_in("HUFF_FILES") {
        let open = |stream: &Vec<u8>| {
            CodecId::DEFLATE
                .content(stream, LIMIT)
                .ok()
                .zip(puff_stream(stream, LIMIT as usize).ok())
        };
        let (plains, puffs): (Vec<_>, Vec<_>) = streams_of(&file).iter().filter_map(open).unzip();
        assert!(!plains.is_empty(), "{name} holds no deflate stream");

        let huffing = fastest(&puffs, |puffed| {
            let mut bits = BitWriter::default();
            huff(puffed, &mut bits).unwrap();
            bits
        });
        let deflating = fastest(&plains, |plain| {
            let mut deflater = Deflater::new(LEVEL_6).unwrap();
            deflater.write(plain, &mut io::sink()).unwrap();
            deflater.finish(&mut io::sink()).unwrap();
        });
        println!(
            "{name}: {} streams, huff {huffing:.1?}, zlib {deflating:.1?}, {:.1} times as fast",
            plains.len(),
            deflating.div_duration_f64(huffing),
        );
    }
}

/// Recipe sizes and speed. A zip or gzip file is measured as it is, and any other file as each
/// compressor writes it.
#[test]
#[ignore = "needs files in REPLAY_FILES, gzip, pigz, libdeflate-gzip, node and go"]
fn benchmark_replay() {
    for (name, file) in files_in("REPLAY_FILES") {
        println!("{name}");
        if file.starts_with(b"PK") || file.starts_with(b"\x1f\x8b") {
            report_replay("as it is", &streams_of(&file));
            continue;
        }
        for (name, stream) in compressors::all(&file) {
            report_replay(&name, &[stream]);
        }
        for name in ["node", "gzip", "pigz -n -p2", "libdeflate-gzip", "go"] {
            for level in [1, 2, 4, 6, 9] {
                let stream = compressors::program(name, level, &file);
                report_replay(&format!("{name} {level}"), &[stream]);
            }
        }
    }
}

fn report_replay(name: &str, streams: &[Vec<u8>]) {
    let recipe_of = |stream: &[u8], plain: &[u8]| analyse(stream, plain, Effort::Default).unwrap();
    let opened = streams.iter().map(|stream| {
        let plain = CodecId::DEFLATE.content(stream, LIMIT).unwrap();
        (stream, recipe_of(stream, &plain), plain)
    });
    let opened = Vec::from_iter(opened);
    let analysing = fastest(&opened, |(stream, _, plain)| recipe_of(stream, plain));
    let replaying = fastest(&opened, |(stream, recipe, plain)| {
        let mut replayer = Replayer::new(recipe, Vec::new()).unwrap();
        replayer.write_all(plain).unwrap();
        assert!(replayer.finish().unwrap() == **stream);
    });
    let zlib = fastest(&opened, |(_, recipe, plain)| {
        let level = if recipe[0] & 15 == 15 { recipe[1] } else { recipe[0] } & 15;
        Tuning::level(level.into()).deflate(plain)
    });
    println!(
        "  {name}: {} of {} B, recipes {} B ({:02x}), \
         analyse {analysing:.0?}, replay {replaying:.0?}, zlib {zlib:.0?}",
        streams.len(),
        streams.iter().map(Vec::len).sum::<usize>(),
        opened.iter().map(|(_, recipe, _)| recipe.len()).sum::<usize>(),
        opened.last().map_or(0, |(_, recipe, _)| recipe[0]),
    );
}

/// The name and bytes of each file that an environment variable lists.
fn files_in(variable: &str) -> Vec<(String, Vec<u8>)> {
    let paths = std::env::var_os(variable).expect(variable);
    let paths = std::env::split_paths(&paths);
    paths.map(|path| (path.display().to_string(), std::fs::read(&path).unwrap())).collect()
}

/// The sound deflate streams of an archive.
fn streams_of(file: &[u8]) -> Vec<Vec<u8>> {
    let whole = |bytes: &[u8]| {
        Some(bytes[..CodecId::DEFLATE.decode(bytes, LIMIT, &mut |_| ()).ok()?.stream].to_vec())
    };
    deflate_streams(file, LIMIT).unwrap().iter().filter_map(|it| whole(&it.bytes(file))).collect()
}

fn fastest<T, R>(inputs: &[T], work: impl Fn(&T) -> R) -> Duration {
    let run = |_| {
        let start = Instant::now();
        for input in inputs {
            black_box(work(input));
        }
        start.elapsed()
    };
    (0..RUNS).map(run).min().expect("a run")
}
