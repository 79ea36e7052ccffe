//! How much faster huffing is than compressing the same data again with zlib at level 6.
//!
//! ```sh
//! HUFF_FILES=/a.apk:/b.tgz cargo test --release -p patchway-delta --lib benchmark_ -- --ignored --nocapture
//! ```
//!
//! It runs under the test harness because the deflate layer is private.

use std::hint::black_box;
use std::io;
use std::time::{Duration, Instant};

use crate::container::deflate_streams;
use crate::deflate::bits::{BitOffset, BitReader, BitWriter};
use crate::deflate::block::Block;
use crate::deflate::inflate;
use crate::deflate::puff::{huff, puff};
use crate::deflate::zlib::{Deflater, Settings, Strategy};

const LIMIT: u64 = 1 << 30;
/// The fastest of this many runs counts.
const RUNS: usize = 3;
const LEVEL_6: Settings = Settings { level: 6, strategy: Strategy::Default, wrapped: false };

#[test]
#[ignore = "needs zip or gzip files in HUFF_FILES"]
fn benchmark_huff_against_zlib() {
    for path in std::env::split_paths(&std::env::var_os("HUFF_FILES").expect("HUFF_FILES")) {
        let file = std::fs::read(&path).unwrap();
        let streams = deflate_streams(&file, LIMIT).unwrap();
        let (plains, puffs): (Vec<_>, Vec<_>) =
            streams.iter().filter_map(|stream| open(&stream.bytes(&file))).unzip();
        assert!(!plains.is_empty(), "{} holds no deflate stream", path.display());

        let huffing = fastest(&puffs, |puffed| {
            let mut bits = BitWriter::default();
            huff(puffed, &mut bits).unwrap();
            black_box(bits);
        });
        let deflating = fastest(&plains, |plain| {
            let mut deflater = Deflater::new(LEVEL_6).unwrap();
            deflater.write(plain, &mut io::sink()).unwrap();
            deflater.finish(&mut io::sink()).unwrap();
        });
        println!(
            "{}: {} streams, huff {huffing:.1?}, zlib {deflating:.1?}, {:.1} times as fast",
            path.display(),
            plains.len(),
            deflating.div_duration_f64(huffing),
        );
    }
}

/// A stream's content and its puff form, if it has both.
fn open(stream: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    let plain = inflate(stream, LIMIT).ok()?;
    let (mut bits, mut block) = (BitReader::new(stream, BitOffset(0)), Block::default());
    let mut puffed = Vec::new();
    while !block.is_last {
        block.read(&mut bits, usize::MAX).ok()?;
        puff(&block, &mut puffed).ok()?;
    }
    Some((plain, puffed))
}

fn fastest(inputs: &[Vec<u8>], work: impl Fn(&[u8])) -> Duration {
    let run = |_| {
        let start = Instant::now();
        inputs.iter().for_each(|input| work(input));
        start.elapsed()
    };
    (0..RUNS).map(run).min().expect("a run")
}
