//! Recipe sizes, and speed beside zlib. A zip or gzip file is measured as it is, and any other file
//! as each compressor writes it.
//!
//! ```sh
//! REPLAY_FILES=/a.txt:/b.tgz cargo test --release -p patchway-delta --lib benchmark_replay -- --ignored --nocapture
//! ```

use std::time::{Duration, Instant};

use super::analyse;
use super::tests::replay;
use crate::Effort;
use crate::container::deflate_streams;
use crate::deflate::compressors::{self, Tuning};
use crate::deflate::{inflate, measure};

const LIMIT: u64 = 1 << 30;

#[test]
#[ignore = "needs files in REPLAY_FILES, gzip, pigz, libdeflate-gzip, node and go"]
fn benchmark_replay() {
    for path in std::env::split_paths(&std::env::var_os("REPLAY_FILES").expect("REPLAY_FILES")) {
        let file = std::fs::read(&path).unwrap();
        println!("{}", path.display());
        if file.starts_with(b"PK") || file.starts_with(b"\x1f\x8b") {
            let streams = deflate_streams(&file, LIMIT).unwrap();
            let whole = |bytes: &[u8]| Some(bytes[..measure(bytes, LIMIT).ok()?.0].to_vec());
            report("as it is", streams.iter().filter_map(|it| whole(&it.bytes(&file))).collect());
            continue;
        }
        for (name, stream) in compressors::all(&file) {
            report(&name, vec![stream]);
        }
        for name in ["node", "gzip", "pigz -n -p2", "libdeflate-gzip", "go"] {
            for level in [1, 2, 4, 6, 9] {
                report(&format!("{name} {level}"), vec![compressors::program(name, level, &file)]);
            }
        }
    }
}

fn report(name: &str, streams: Vec<Vec<u8>>) {
    let (mut times, mut recipe_len, mut head) = ([Duration::ZERO; 3], 0, 0);
    for stream in &streams {
        let plain = inflate(stream, LIMIT).unwrap();
        let recipe = timed(&mut times[0], || analyse(stream, &plain, Effort::Default).unwrap());
        assert!(timed(&mut times[1], || replay(&recipe, &plain).unwrap()) == *stream);
        let level = if recipe[0] & 15 == 15 { recipe[1] } else { recipe[0] } & 15;
        timed(&mut times[2], || Tuning::level(level.into()).deflate(&plain));
        (recipe_len, head) = (recipe_len + recipe.len(), recipe[0]);
    }
    let (count, len) = (streams.len(), streams.iter().map(Vec::len).sum::<usize>());
    let [analysing, replaying, zlib] = times;
    println!(
        "  {name}: {count} of {len} B, recipes {recipe_len} B ({head:02x}), \
         analyse {analysing:.0?}, replay {replaying:.0?}, zlib {zlib:.0?}"
    );
}

/// Adds the faster of two runs to `total`.
fn timed<T>(total: &mut Duration, work: impl Fn() -> T) -> T {
    let run = || {
        let start = Instant::now();
        (work(), start.elapsed())
    };
    let (first, second) = (run(), run());
    *total += first.1.min(second.1);
    second.0
}
