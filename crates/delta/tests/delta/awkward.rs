//! The shapes that have broken other delta tools.

use std::fs;
use std::process::Command;

use patchway_delta::Format;

use crate::harness::round_trip_if_possible;
use crate::outside::run;

#[test]
#[ignore = "needs python3"]
fn every_awkward_pair_round_trips_in_every_format_and_keeps_its_native_ceiling() {
    let folder = tempfile::tempdir().unwrap();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../benches/corpus/make_awkward.py");
    run(Command::new("python3").arg(script).arg(folder.path()));

    let cases = fs::read_to_string(folder.path().join("cases.tsv")).unwrap();
    let rows: Vec<Vec<_>> = cases.lines().skip(1).map(|row| row.split('\t').collect()).collect();
    assert_eq!(rows.len(), 20);
    for row in rows {
        let (name, ceiling) = (row[0], row[1].parse().unwrap_or(usize::MAX));
        let [old, new] =
            ["old", "new"].map(|it| fs::read(folder.path().join(name).join(it)).unwrap());
        for &format in Format::ALL {
            let len = round_trip_if_possible(format, &old, &new).map(|patch| patch.len());
            println!("{name} as {format}: {len:?}");
            assert!(format != Format::Native || len <= Some(ceiling), "{name} is over {ceiling}");
        }
    }
}
